//! Reads every byte that a data folder's chains and history refer to.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use crate::chain::SealedName;
use crate::error::retry_if_missing;
use crate::view::Source;
use crate::{Chain, ChainId, Error, Folder, Selection, Table, View};

/// What was read of one chain, and what is wrong with it.
#[derive(Debug, Default)]
pub struct Verdict {
    pub state_parts: usize,
    pub files: usize,
    /// Each revision of a run counts as one.
    pub runs: usize,
    pub faults: Vec<String>,
}

impl Verdict {
    /// Records a fault and gives `None` for it. A missing file is returned as an error instead, to be tried again,
    /// since a running worker's clean-up may have moved it.
    fn record_fault<T>(&mut self, outcome: Result<T, Error>) -> Result<Option<T>, Error> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(missing @ Error::Missing(_)) => Err(missing),
            Err(fault) => {
                self.faults.push(fault.to_string());
                Ok(None)
            }
        }
    }
}

impl Folder {
    /// Checks one chain. It is safe to do so while the service runs.
    pub fn verify(&self, id: ChainId) -> Verdict {
        let check = || {
            let chain = Chain::load(&self.store, id)?;
            let mut verdict = Verdict::default();
            verdict.state_parts = verdict.record_fault(chain.check_state())?.unwrap_or(0);
            let view = self.view_of(&chain);
            for table in Table::ALL.into_iter().filter(|table| *table != Table::Methods) {
                for (_, source) in verdict.record_fault(view.sources(table))?.unwrap_or_default() {
                    verdict.files += 1;
                    verdict.record_fault(view.check(table, &source))?;
                }
            }
            if verdict.faults.is_empty() {
                verdict.runs = verdict.record_fault(view.count_runs())?.unwrap_or(0);
            }
            Ok(verdict)
        };
        retry_if_missing(check)
            .unwrap_or_else(|fault| Verdict { faults: vec![fault.to_string()], ..Verdict::default() })
    }
}

impl View {
    pub(crate) fn check(&self, table: Table, source: &Source<'_>) -> Result<(), Error> {
        match source {
            Source::Recent(segment) => {
                segment.read(&self.store, table)?;
            }
            Source::Sealed(path) => SealedName::check(path, &self.store.get(path)?)?,
        }
        Ok(())
    }

    /// Counts the revisions, and checks that none is there twice and that the method of each is kept.
    fn count_runs(&self) -> Result<usize, Error> {
        let mut seen = HashSet::default();
        let mut methods = HashSet::default();
        self.each(Table::Runs, &Selection::default(), &["method_hash"], |row| {
            let version = (row.key(), row.revision());
            methods.insert(row.label("method_hash"));
            // Two hashes take less memory than the key, and are too long to collide by chance.
            let hashes = [1, 2].map(|seed| FixedState::with_seed(seed).hash_one(&version));
            let is_new = seen.insert(hashes);
            if !is_new {
                return Err(Error::damaged(&Table::Runs.folder(), format!("run {} is there twice", version.0.id)));
            }
            Ok(())
        })?;
        for hash in methods {
            if self.method_text(&hash)?.is_none() {
                return Err(Error::damaged(&Table::Methods.folder(), format!("the text of method {hash} is gone")));
            }
        }
        Ok(seen.len())
    }
}
