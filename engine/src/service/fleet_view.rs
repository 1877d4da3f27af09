//! How the whole fleet stands, whichever worker has each partition. It follows the chains, when somebody asks.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_history::{ChainId, Folder, Follower, Stage};
use assayline_processors::{Fleet, InstrumentStatus, Name, RecentActivity};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmSeverity, AlarmState};
use assayline_study::natural;
use foldhash::HashMap;

use super::stage::unpack;
use super::status::{MaterialStatus, Notice};
use crate::failure::{Failure, Result};

pub struct FleetView {
    folder: Folder,
    chains: BTreeMap<ChainId, (Follower, HashMap<Text, Notice>)>,
    lists: Lists,
}

/// Kept in order, so that a page costs its own rows and not the fleet's.
#[derive(Default)]
struct Lists {
    /// With its names in lower case, to search in.
    instruments: BTreeMap<Rank, (Arc<InstrumentStatus>, String)>,
    materials: BTreeMap<Recency, Arc<MaterialStatus>>,
    labs: HashMap<Text, usize>,
}

/// Those with an open alarm come first, then those measured last.
type Recency = (bool, std::cmp::Reverse<Option<jiff::Timestamp>>, Text);

/// Trouble first, then by lab and instrument.
#[derive(PartialEq, Eq)]
struct Rank(u8, Text, Text);

impl Rank {
    fn of(own: &InstrumentStatus) -> Self {
        let urgency = |alarm: &Alarm| match (alarm.state, alarm.severity) {
            (AlarmState::Open, AlarmSeverity::Critical) => 0,
            (AlarmState::Open, AlarmSeverity::Warning) => 1,
            _ => 2,
        };
        Self(own.alarms.iter().map(urgency).min().unwrap_or(3), own.lab.clone(), own.instrument.clone())
    }
}

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0).then_with(|| natural(&self.1, &other.1)).then_with(|| natural(&self.2, &other.2))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Lists {
    fn set(&mut self, notice: &Notice, is_there: bool) {
        match notice {
            Notice::Instrument(own) if is_there => {
                let words = format!("{}/{}", own.lab, own.instrument).to_lowercase();
                self.instruments.insert(Rank::of(own), (own.clone(), words));
                *self.labs.entry(own.lab.clone()).or_default() += 1;
            }
            Notice::Instrument(own) => {
                self.instruments.remove(&Rank::of(own));
                self.labs.entry(own.lab.clone()).and_modify(|count| *count -= 1);
            }
            Notice::Material(own) => {
                let place = (own.alarms.is_empty(), std::cmp::Reverse(own.last_run), notice.key());
                if is_there {
                    self.materials.insert(place, own.clone())
                } else {
                    self.materials.remove(&place)
                };
            }
        }
    }
}

impl FleetView {
    pub fn new(folder: &Folder) -> Self {
        let chains = folder.chains().map(|id| (id, (Follower::new(&folder.store, id), HashMap::default()))).collect();
        Self { folder: folder.clone(), chains, lists: Lists::default() }
    }

    pub fn catch_up(&mut self) -> Result<()> {
        for (follower, notices) in self.chains.values_mut() {
            for news in follower.catch_up()? {
                if news.is_whole {
                    notices.drain().for_each(|(_, old)| self.lists.set(&old, false));
                }
                for (key, notice) in news.notices {
                    let notice: Notice = unpack(&notice)?;
                    notices.insert(key, notice.clone()).iter().for_each(|old| self.lists.set(old, false));
                    self.lists.set(&notice, true);
                }
                news.forgotten.iter().filter_map(|key| notices.remove(key)).for_each(|old| self.lists.set(&old, false));
            }
        }
        Ok(())
    }

    /// Trouble first.
    pub fn instruments(&self) -> impl ExactSizeIterator<Item = &Arc<InstrumentStatus>> {
        self.lists.instruments.values().map(|(own, _)| own)
    }

    /// Those whose `lab/instrument` holds these words, in any case.
    pub fn search(&self, words: &str) -> impl Iterator<Item = &Arc<InstrumentStatus>> {
        let words = words.trim().to_lowercase();
        self.lists.instruments.values().filter(move |(_, own)| own.contains(&words)).map(|(own, _)| own)
    }

    pub fn labs(&self) -> usize {
        self.lists.labs.len()
    }

    pub fn materials(&self) -> impl ExactSizeIterator<Item = &Arc<MaterialStatus>> {
        self.lists.materials.values()
    }

    /// Those of cylinders first.
    pub fn open_alarms(&self) -> impl Iterator<Item = &Alarm> {
        let of_materials = self.materials().map(|own| &own.alarms).take_while(|alarms| !alarms.is_empty());
        of_materials.chain(self.instruments().map(|own| &own.alarms).take_while(|alarms| !alarms.is_empty())).flatten()
    }

    /// `None` if there is no such instrument.
    pub fn portrait(&mut self, name: &Name) -> Result<Option<(Arc<InstrumentStatus>, RecentActivity)>> {
        // A seal may have moved its state since the last look.
        self.read_portrait(name).or_else(|_| self.catch_up().and_then(|()| self.read_portrait(name)))
    }

    fn read_portrait(&self, name: &Name) -> Result<Option<(Arc<InstrumentStatus>, RecentActivity)>> {
        let id = ChainId { stage: Stage::First, partition: crate::storage::home(&self.folder, name) };
        let (follower, notices) = self.chains.get(&id).ok_or_else(|| Failure::failed("there is no such partition"))?;
        let Some(Notice::Instrument(status)) = notices.get(&Notice::key_of_instrument(&name.0, &name.1)) else {
            return Ok(None);
        };
        let mut fleet = Fleet::default();
        for part in follower.fetch(&Fleet::keys(name).collect::<Vec<_>>())? {
            fleet.restore(unpack(&part)?);
        }
        Ok(fleet.recent_activity(name).map(|portrait| (status.clone(), portrait)))
    }
}
