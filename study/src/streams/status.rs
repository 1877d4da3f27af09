//! The latest usable values of a stream.

use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::RunKey;
use jiff::Timestamp;

use super::{Level, Quantity, levels_of};

/// How one stream of one instrument stands.
#[derive(Debug, Clone)]
pub struct StreamStatus {
    pub lab: Text,
    pub instrument: Text,
    pub stream: Text,
    /// Of its newest run, usable or not.
    pub last_run: Timestamp,
    /// The newest first.
    pub runs: Vec<Arc<UsableRun>>,
}

#[derive(Debug)]
pub struct UsableRun {
    key: RunKey,
    levels: Vec<(Quantity, Level)>,
}

impl UsableRun {
    pub fn of(result: &RunResult) -> Self {
        Self { key: result.key(), levels: levels_of(result) }
    }

    pub fn time(&self) -> Timestamp {
        self.key.time
    }
}

pub struct LatestValue<'a> {
    pub quantity: &'a Quantity,
    pub level: Level,
    pub run: &'a RunKey,
}

impl StreamStatus {
    pub fn last_usable(&self) -> Option<&RunKey> {
        self.runs.first().map(|run| &run.key)
    }

    pub fn value(&self, id: &str) -> Option<LatestValue<'_>> {
        self.values().into_iter().find(|value| value.quantity.id == id)
    }

    /// The run that a value is from, if usable runs without that quantity have come since.
    pub fn earlier_run_of(&self, id: &str) -> Option<&RunKey> {
        let newest = self.last_usable()?;
        self.value(id).map(|value| value.run).filter(|run| run.time < newest.time)
    }

    /// Whether runs that are not usable have come since the last that is.
    pub fn is_behind(&self) -> bool {
        self.last_usable().is_none_or(|run| run.time < self.last_run)
    }

    /// Each quantity once, from the newest usable run that has it.
    pub fn values(&self) -> Vec<LatestValue<'_>> {
        let mut seen = foldhash::HashSet::default();
        let mut values = Vec::new();
        for run in &self.runs {
            for (quantity, level) in run.levels.iter().filter(|(quantity, _)| seen.insert(&quantity.id)) {
                values.push(LatestValue { quantity, level: *level, run: &run.key });
            }
        }
        values
    }
}
