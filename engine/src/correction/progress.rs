//! How far a long correction has come, and waiting for its end.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use assayline_history::{ChainId, Error, Folder, Follower, Stage};
use assayline_processors::{Fleet, Name};
use assayline_schemas::Text;
use assayline_schemas::correction::Correction;
use assayline_schemas::wording::counted;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::names;
use crate::failure::Result;
use crate::serve_lock;
use crate::storage::home;

pub(super) const REPORT_EVERY: Duration = Duration::from_secs(1);
/// A worker takes up a new decision within this time, unless it is held up.
const TIME_TO_BEGIN: Duration = Duration::from_secs(8);
/// Once it has begun, a correction may stand still for this long, as it does behind a seal.
const MAX_STANDSTILL: Duration = Duration::from_secs(60);
const SHORTEST_PAUSE: Duration = Duration::from_millis(15);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
const MAX_READ_ATTEMPTS: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The correction's place in the register of decisions, from 0.
    pub(super) decision: usize,
    pub revised: usize,
    /// The time of the last run that it has dealt with, in the instrument at hand.
    pub reached: Option<Timestamp>,
    /// It is still working out what changes in that instrument, and revises none of its runs yet.
    pub is_preparing: bool,
}

impl Progress {
    /// As it is told while nothing is stored yet.
    pub fn as_preview(self) -> String {
        format!("{} to revise so far{}", counted(self.revised, "run"), self.position())
    }

    fn position(self) -> String {
        let doing = if self.is_preparing { "working out what changes" } else { "comparing" };
        self.reached.map(|time| format!("; {doing}, at the runs of {}", time.strftime("%Y-%m-%d"))).unwrap_or_default()
    }
}

impl std::fmt::Display for Progress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} revised{}", counted(self.revised, "run"), self.position())
    }
}

/// Reads what the workers have stored for instruments.
pub(super) struct StateReader<'a> {
    folder: &'a Folder,
    followers: BTreeMap<u32, Follower>,
}

impl<'a> StateReader<'a> {
    pub(super) fn new(folder: &'a Folder) -> Self {
        Self { folder, followers: BTreeMap::new() }
    }

    /// What there is under the `keys` of a partition, as it was when this reader first looked.
    pub(super) fn read<T: DeserializeOwned>(&mut self, partition: u32, keys: &[Text]) -> Result<Vec<T>, Error> {
        let id = ChainId { stage: Stage::First, partition };
        let mut is_behind = !self.followers.contains_key(&partition);
        let follower = self.followers.entry(partition).or_insert_with(|| Follower::new(&self.folder.store, id));
        let mut attempts = 0;
        let parts = loop {
            if is_behind {
                follower.catch_up()?;
            }
            attempts += 1;
            match follower.fetch(keys) {
                // The worker has moved the state meanwhile.
                Err(Error::Missing(_)) if attempts < MAX_READ_ATTEMPTS => is_behind = true,
                outcome => break outcome?,
            }
        };
        let damaged = |error: rmp_serde::decode::Error| Error::Damaged {
            path: format!("the state in chains/{id}"),
            cause: error.to_string(),
        };
        parts.iter().map(|part| rmp_serde::from_slice(part).map_err(damaged)).collect()
    }
}

/// How far the workers have come with the correction at this place in the register. `None` if they have not begun.
fn progress_of(folder: &Folder, names: &[Name], decision: usize) -> Result<Option<Progress>> {
    let mut keys = BTreeMap::<u32, Vec<Text>>::new();
    for name in names {
        keys.entry(home(folder, name)).or_default().push(Fleet::progress_key(name));
    }
    let mut reader = StateReader::new(folder);
    let mut of_instruments = Vec::<Progress>::new();
    for (partition, keys) in keys {
        of_instruments.extend(reader.read::<Progress>(partition, &keys)?);
    }
    of_instruments.retain(|progress| progress.decision == decision);
    let revised = of_instruments.iter().map(|progress| progress.revised).sum();
    let at_hand = of_instruments.iter().find(|progress| progress.reached.is_some()).or(of_instruments.first());
    Ok(at_hand.map(|at_hand| Progress { revised, ..*at_hand }))
}

fn is_applied(folder: &Folder, names: &[Name], decision: usize) -> Result<bool> {
    for partition in names.iter().map(|name| home(folder, name)).collect::<BTreeSet<u32>>() {
        if folder.decisions_applied(partition)? <= decision {
            return Ok(false);
        }
    }
    Ok(true)
}

/// How a correction that is recorded stands.
pub enum Standing {
    Waiting,
    UnderWay(Progress),
    Applied,
}

/// `decision` is the correction's place in the register, from 0.
pub fn standing(folder: &Folder, correction: &Correction, decision: usize) -> Result<Standing> {
    let names = names(correction);
    if is_applied(folder, &names, decision)? {
        return Ok(Standing::Applied);
    }
    Ok(progress_of(folder, &names, decision)?.map_or(Standing::Waiting, Standing::UnderWay))
}

/// Says whether a running service has applied the correction. With `on_progress` it waits for as long as the work
/// goes on, and without it for a few seconds.
pub(super) fn await_correction(
    folder: &Folder,
    names: &[Name],
    decision: usize,
    mut on_progress: Option<&mut dyn FnMut(Progress)>,
) -> Result<bool> {
    let started = Instant::now();
    let mut deadline = started + TIME_TO_BEGIN;
    let mut next_report = started + REPORT_EVERY;
    let mut reported = None;
    while serve_lock::may_be_served(folder) && Instant::now() < deadline {
        std::thread::sleep((started.elapsed() / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        if is_applied(folder, names, decision)? {
            return Ok(true);
        }
        if let Some(on_progress) = &mut on_progress
            && Instant::now() >= next_report
        {
            next_report = Instant::now() + REPORT_EVERY;
            if let Some(progress) = progress_of(folder, names, decision)?
                && reported.replace(progress) != Some(progress)
            {
                deadline = Instant::now() + MAX_STANDSTILL;
                on_progress(progress);
            }
        }
    }
    Ok(false)
}
