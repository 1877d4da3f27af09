//! An instrument's newest runs, kept so that a run that is sent again is recognised without reading the history.

use assayline_schemas::Text;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::{Digest, Kind, Run};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

const MAX_RUNS: usize = 8;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct DedupWindow {
    newest: Vec<(RecentRun, Digest)>,
    /// The time of the newest run that is no longer kept.
    #[serde(with = "crate::compact::time")]
    horizon: Option<Timestamp>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
pub struct RecentRun {
    #[schemars(with = "assayline_schemas::time::Rfc3339")]
    #[serde(with = "crate::compact::time")]
    pub time: Timestamp,
    pub id: Text,
    pub kind: Kind,
    /// Its sample, or else its material.
    pub name: Option<Text>,
    pub status: Status,
}

impl DedupWindow {
    fn position(&self, time: Timestamp, id: &Text) -> Option<usize> {
        self.newest.iter().position(|(run, _)| run.time == time && run.id == *id)
    }

    pub(crate) fn find(&self, run: &Run) -> Option<Digest> {
        self.position(run.time, &run.id).map(|index| self.newest[index].1)
    }

    /// Whether only the history can tell if `run` is new.
    pub(crate) fn has_forgotten(&self, run: &Run) -> bool {
        self.horizon >= Some(run.time) && self.find(run).is_none()
    }

    pub(crate) fn record(&mut self, result: &RunResult, digest: Digest) {
        let RunResult { time, kind, status, .. } = *result;
        let id = result.id.clone();
        let name = result.sample.as_ref().or(result.material.as_ref()).cloned();
        let place = self.newest.partition_point(|(run, _)| run.time <= time);
        self.newest.reserve_exact(1);
        self.newest.insert(place, (RecentRun { time, id, kind, name, status }, digest));
        if self.newest.len() > MAX_RUNS {
            let (oldest, _) = self.newest.remove(0);
            self.horizon = self.horizon.max(Some(oldest.time));
        }
    }

    pub(crate) fn revise(&mut self, result: &RunResult) {
        if let Some(index) = self.position(result.time, &result.id) {
            let (run, _) = &mut self.newest[index];
            run.status = result.status;
        }
    }

    /// The newest first.
    pub(crate) fn runs(&self) -> Vec<RecentRun> {
        self.newest.iter().rev().map(|(run, _)| run.clone()).collect()
    }
}
