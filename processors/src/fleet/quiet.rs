//! How long instruments have been quiet, kept across restarts. Only time in which a worker was listening counts.

use assayline_schemas::Text;
use serde::{Deserialize, Serialize};

use super::{Fleet, key};
use crate::instrument::Name;

/// How long an instrument had been quiet when this was stored.
#[derive(Debug, Serialize, Deserialize)]
pub struct Quiet {
    name: Name,
    /// How many runs it had sent. The next run outdates this record, without a write.
    runs: u64,
    hours: f64,
}

impl Quiet {
    pub(super) fn key_of(name: &Name) -> Text {
        key(name, "Quiet")
    }

    pub fn key(&self) -> Text {
        Self::key_of(&self.name)
    }
}

impl Fleet {
    /// The storage keys of the [`Quiet`] records that may still count.
    pub fn quiet_keys(&self) -> Vec<Text> {
        let watched = self.summaries.iter().filter(|(_, summary)| summary.silent_after_hours.is_some());
        watched.map(|(name, _)| Quiet::key_of(name)).collect()
    }

    /// Goes on counting from a stored record, unless a run has come since.
    pub fn restore_quiet(&mut self, quiet: &Quiet) {
        if let Some(summary) = self.summaries.get_mut(&quiet.name)
            && summary.runs == quiet.runs
        {
            summary.last_arrival_hours = self.caught_up_hours - quiet.hours;
        }
    }

    /// A record for each instrument that is watched for silence and has been quiet for at least `time`.
    pub fn quiet_for(&self, time: std::time::Duration) -> impl Iterator<Item = Quiet> {
        // The hours are a sum of small steps, and may fall short by their rounding.
        let min_hours = 0.999 * time.as_secs_f64() / 3600.0;
        self.summaries.iter().filter_map(move |(name, summary)| {
            let hours = self.caught_up_hours - summary.last_arrival_hours;
            let counts = summary.silent_after_hours.is_some() && hours >= min_hours;
            counts.then(|| Quiet { name: name.clone(), runs: summary.runs, hours })
        })
    }
}
