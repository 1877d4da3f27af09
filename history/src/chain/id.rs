//! Which chain is which, and where its files are.

use super::record::{Head, Sections};
use super::{Files, Progress};
use crate::{Error, Store, Table};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stage {
    /// The stage that is partitioned by instrument.
    First,
    /// The stage that is partitioned by material.
    Second,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChainId {
    pub stage: Stage,
    pub partition: u32,
}

/// The numbers at which a replay of a chain began and ended.
pub(super) struct Replayed {
    pub(super) snapshot: u64,
    pub(super) last_record: u64,
}

impl Stage {
    pub fn number(self) -> u8 {
        self as u8 + 1
    }
}

impl std::fmt::Display for ChainId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "stage{}-{:04}", self.stage.number(), self.partition)
    }
}

impl ChainId {
    pub(super) fn folder(self, kind: &str) -> String {
        format!("chains/{self}/{kind}")
    }

    /// Every file of a chain starts with the number of the record that it belongs to.
    pub(super) fn path(self, kind: &str, number: u64) -> String {
        format!("{}/{number:016}", self.folder(kind))
    }

    pub(super) fn numbered_files(self, store: &Store, kind: &str) -> Result<Vec<(u64, String)>, Error> {
        let numbered = |path: String| Some((path.rsplit('/').next()?.get(..16)?.parse().ok()?, path));
        Ok(store.list(&self.folder(kind))?.into_iter().filter_map(numbered).collect())
    }

    pub(super) fn newest_snapshot(self, store: &Store) -> Result<u64, Error> {
        Ok(self.numbered_files(store, "snapshots")?.last().map_or(0, |(number, _)| *number))
    }

    /// Calls `read` with what follows the record `known`: the newest snapshot if that is later, and the records after it.
    /// Its second argument is how many records are still to come.
    pub(super) fn replay(
        self,
        store: &Store,
        known: u64,
        mut read: impl FnMut(Sections<'_>, u64) -> Result<(), Error>,
    ) -> Result<Replayed, Error> {
        let snapshot = self.newest_snapshot(store)?;
        let last = self.numbered_files(store, "records")?.last().map_or(0, |(number, _)| *number).max(snapshot);
        if snapshot > known {
            read(Sections::open(store, &self.path("snapshots", snapshot))?, last - snapshot)?;
        }
        for number in snapshot.max(known) + 1..=last {
            read(Sections::open(store, &self.path("records", number))?, last - number)?;
        }
        let is_lost = last == 0 && self.has_sealed_files(store)?;
        // After a newer snapshot, a freed number may hold the record of a worker that was replaced.
        if self.newest_snapshot(store)? != snapshot {
            return Err(Error::Missing(self.path("snapshots", snapshot)));
        }
        if is_lost && self.numbered_files(store, "records")?.is_empty() {
            return Err(Error::damaged(&format!("chains/{self}"), "it is gone, though the history has its rows"));
        }
        Ok(Replayed { snapshot, last_record: last })
    }

    fn has_sealed_files(self, store: &Store) -> Result<bool, Error> {
        let table = if self.stage == Stage::First { Table::Runs } else { Table::Findings };
        Ok(!store.list(&format!("{}/{self}", table.folder()))?.is_empty())
    }

    /// Loads what a reader of rows needs, without the state.
    pub(crate) fn load_files_and_progress(self, store: &Store) -> Result<(Files, Progress), Error> {
        let mut files = Files::default();
        let mut progress = Progress::default();
        self.replay(store, 0, |mut sections, _| {
            let head: Head = sections.next()?;
            progress = head.progress;
            files.apply(head.change);
            Ok(())
        })?;
        Ok((files, progress))
    }
}
