//! The status of the whole fleet, whichever worker has each partition. It catches up with the chains on each request.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_history::{ChainId, Folder, Follower, Stage};
use assayline_processors::{Fleet, InstrumentStatus, Name, RecentActivity};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmSeverity, AlarmState};
use assayline_study::natural;
use foldhash::HashMap;
use jiff::Timestamp;

use super::stage::unpack;
use super::status::{MaterialStatus, StatusRecord};
use crate::failure::{Failure, Result};
use crate::storage::home;

pub struct FleetView {
    folder: Folder,
    chains: BTreeMap<ChainId, (Follower, HashMap<Text, StatusRecord>)>,
    lists: Lists,
}

/// Kept in order, so that a page costs its own rows and not the fleet's.
#[derive(Default)]
struct Lists {
    /// Each has its `lab/instrument` in lower case beside it, to search in.
    instruments: BTreeMap<Rank, (Arc<InstrumentStatus>, String)>,
    materials: BTreeMap<Recency, Arc<MaterialStatus>>,
    labs: HashMap<Text, usize>,
}

/// Those with an open alarm come first, then those measured last.
type Recency = (bool, Reverse<Option<Timestamp>>, Text);

/// Trouble first, then by lab and instrument.
#[derive(PartialEq, Eq)]
struct Rank {
    urgency: u8,
    lab: Text,
    instrument: Text,
}

impl Rank {
    fn of(status: &InstrumentStatus) -> Self {
        let urgency = |alarm: &Alarm| match (alarm.state, alarm.severity) {
            (AlarmState::Open, AlarmSeverity::Critical) => 0,
            (AlarmState::Open, AlarmSeverity::Warning) => 1,
            _ => 2,
        };
        Self {
            urgency: status.alarms.iter().map(urgency).min().unwrap_or(3),
            lab: status.lab.clone(),
            instrument: status.instrument.clone(),
        }
    }
}

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        self.urgency
            .cmp(&other.urgency)
            .then_with(|| natural(&self.lab, &other.lab))
            .then_with(|| natural(&self.instrument, &other.instrument))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

fn recency(material: &MaterialStatus, key: Text) -> Recency {
    (material.alarms.is_empty(), Reverse(material.last_run), key)
}

impl Lists {
    fn insert(&mut self, record: &StatusRecord) {
        match record {
            StatusRecord::Instrument(status) => {
                let search_text = format!("{}/{}", status.lab, status.instrument).to_lowercase();
                self.instruments.insert(Rank::of(status), (status.clone(), search_text));
                *self.labs.entry(status.lab.clone()).or_default() += 1;
            }
            StatusRecord::Material(status) => {
                self.materials.insert(recency(status, record.key()), status.clone());
            }
        }
    }

    fn remove(&mut self, record: &StatusRecord) {
        match record {
            StatusRecord::Instrument(status) => {
                self.instruments.remove(&Rank::of(status));
                if let Some(count) = self.labs.get_mut(&status.lab) {
                    *count -= 1;
                }
            }
            StatusRecord::Material(status) => {
                self.materials.remove(&recency(status, record.key()));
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
        for (follower, records) in self.chains.values_mut() {
            for update in follower.catch_up()? {
                if update.is_whole {
                    for (_, old) in records.drain() {
                        self.lists.remove(&old);
                    }
                }
                for (key, bytes) in update.notices {
                    let record: StatusRecord = unpack(&bytes)?;
                    if let Some(old) = records.insert(key, record.clone()) {
                        self.lists.remove(&old);
                    }
                    self.lists.insert(&record);
                }
                for key in &update.forgotten {
                    if let Some(old) = records.remove(key) {
                        self.lists.remove(&old);
                    }
                }
            }
        }
        Ok(())
    }

    /// Trouble first.
    pub fn instruments(&self) -> impl ExactSizeIterator<Item = &Arc<InstrumentStatus>> {
        self.lists.instruments.values().map(|(status, _)| status)
    }

    /// Those whose `lab/instrument` holds these words, in any case.
    pub fn search(&self, words: &str) -> impl Iterator<Item = &Arc<InstrumentStatus>> {
        let words = words.trim().to_lowercase();
        self.lists
            .instruments
            .values()
            .filter(move |(_, search_text)| search_text.contains(&words))
            .map(|(status, _)| status)
    }

    pub fn labs(&self) -> usize {
        self.lists.labs.len()
    }

    pub fn materials(&self) -> impl ExactSizeIterator<Item = &Arc<MaterialStatus>> {
        self.lists.materials.values()
    }

    /// The alarms of materials come before those of instruments.
    pub fn open_alarms(&self) -> impl Iterator<Item = &Alarm> {
        // Both lists have those with alarms first.
        let of_materials = self.materials().map(|status| &status.alarms).take_while(|alarms| !alarms.is_empty());
        let of_instruments = self.instruments().map(|status| &status.alarms).take_while(|alarms| !alarms.is_empty());
        of_materials.chain(of_instruments).flatten()
    }

    /// An instrument's status and recent activity, or `None` if there is no such instrument.
    pub fn instrument_detail(&mut self, name: &Name) -> Result<Option<(Arc<InstrumentStatus>, RecentActivity)>> {
        // A seal may have moved its state since the last look.
        self.read_instrument_detail(name).or_else(|_| self.catch_up().and_then(|()| self.read_instrument_detail(name)))
    }

    fn read_instrument_detail(&self, name: &Name) -> Result<Option<(Arc<InstrumentStatus>, RecentActivity)>> {
        let id = ChainId { stage: Stage::First, partition: home(&self.folder, name) };
        let (follower, records) = self.chains.get(&id).ok_or_else(|| Failure::failed("there is no such partition"))?;
        let Some(StatusRecord::Instrument(status)) = records.get(&StatusRecord::key_of_instrument(&name.0, &name.1))
        else {
            return Ok(None);
        };
        let mut fleet = Fleet::default();
        for part in follower.fetch(&Fleet::part_keys(name).collect::<Vec<_>>())? {
            fleet.restore(unpack(&part)?);
        }
        Ok(fleet.recent_activity(name).map(|activity| (status.clone(), activity)))
    }
}
