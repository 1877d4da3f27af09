//! Results that a later run may still revise.

use std::collections::BTreeMap;

use assayline_history::{Error, StoredRun};
use assayline_processors::Amendment;
use assayline_schemas::Text;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Recalled, Run, RunKey};

/// The latest revision of each run, with whatever its holder keeps beside it.
#[derive(Debug)]
pub(crate) struct Revisable<T> {
    pub results: Vec<(RunResult, T)>,
    /// Brought up to date only when an amendment comes, which is rare.
    indices_by_key: BTreeMap<RunKey, usize>,
    /// How many of the results are in `indices_by_key`.
    indexed: usize,
}

/// A result that an amendment has changed.
pub(crate) struct Amended {
    /// Where the new revision is in [`Revisable::results`].
    pub index: usize,
    pub old: RunResult,
}

impl<T> Default for Revisable<T> {
    fn default() -> Self {
        Self { results: Vec::new(), indices_by_key: BTreeMap::new(), indexed: 0 }
    }
}

impl<T> Revisable<T> {
    fn update_index(&mut self) {
        for (index, (result, _)) in self.results.iter().enumerate().skip(self.indexed) {
            self.indices_by_key.insert(result.key(), index);
        }
        self.indexed = self.results.len();
    }

    /// Revises what the amendment changes, and returns those results in the order of their keys.
    pub(crate) fn amend(&mut self, amendment: &Amendment) -> Vec<Amended> {
        self.update_index();
        let first = RunKey {
            lab: amendment.lab.clone(),
            instrument: amendment.instrument.clone(),
            time: amendment.from,
            id: Text::default(),
        };
        let is_in_range =
            |key: &RunKey| (&key.lab, &key.instrument) == (&first.lab, &first.instrument) && key.time <= amendment.to;
        let mut amended = Vec::new();
        for (_, &index) in self.indices_by_key.range(&first..).take_while(|(key, _)| is_in_range(key)) {
            let (result, _) = &mut self.results[index];
            if let Some(new) = amendment.revise(result) {
                let old = std::mem::replace(result, new);
                amended.push(Amended { index, old });
            }
        }
        amended
    }
}

/// The run that a stored revision was computed from, bound to the certificate and the specifications of that revision.
pub(crate) fn run_of(stored: &StoredRun) -> Result<Run, Error> {
    let id = stored.result.id.clone();
    let damaged = |cause: String| Error::Damaged { path: format!("the history's `raw` of run {id}"), cause };
    let run = Run::from_json(stored.raw.as_bytes()).map_err(|refusal| damaged(refusal.to_string()))?;
    Ok(Run { id, recalled: Recalled::of(&stored.result), ..run })
}
