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

fn number_of(path: &str) -> Option<u64> {
    path.rsplit('/').next()?.get(..16)?.parse().ok()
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
        Ok(store.list(&self.folder(kind))?.into_iter().filter_map(|path| Some((number_of(&path)?, path))).collect())
    }

    /// The record is at least the one that is `known`.
    fn newest_snapshot_and_record(self, store: &Store, known: u64) -> Result<(u64, u64), Error> {
        let newest = |paths: &[String], kind: &str| {
            let folder = self.folder(kind);
            paths.iter().filter(|path| path.starts_with(&folder)).filter_map(|path| number_of(path)).max().unwrap_or(0)
        };
        if store.local_root().is_some() {
            let snapshot = self.newest_snapshot(store)?;
            let records = store.list_after(&self.folder("records"), &self.path("records", snapshot.max(known)))?;
            return Ok((snapshot, newest(&records, "records").max(snapshot).max(known)));
        }
        // S3 lists in the order of the names, so one request gives the new records and then the snapshots.
        let paths = store.list_after(&format!("chains/{self}"), &self.path("records", known))?;
        let snapshot = newest(&paths, "snapshots");
        Ok((snapshot, newest(&paths, "records").max(snapshot).max(known)))
    }

    pub(super) fn newest_snapshot(self, store: &Store) -> Result<u64, Error> {
        Ok(self.numbered_files(store, "snapshots")?.last().map_or(0, |(number, _)| *number))
    }

    /// Calls `read` with what follows the record `known`: the newest snapshot if that is later, and the records after it.
    /// Its second argument is how many records are still to come.
    pub(super) fn replay(
        self,
        store: &Store,
        known: Option<u64>,
        mut read: impl FnMut(Sections<'_>, u64) -> Result<(), Error>,
    ) -> Result<Replayed, Error> {
        let (snapshot, last) = self.newest_snapshot_and_record(store, known.unwrap_or(0))?;
        if known == Some(last) {
            return Ok(Replayed { snapshot, last_record: last });
        }
        let known = known.unwrap_or(0);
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
        let (_, folders) = store.list_level(&table.folder())?;
        let of_chain = format!("{}/{self}", table.folder());
        for folder in folders.iter().filter(|folder| folder.starts_with(&of_chain)) {
            if !store.list(folder)?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Loads what a reader of rows needs, without the state.
    pub(crate) fn load_files_and_progress(self, store: &Store) -> Result<(Files, Progress), Error> {
        let mut files = Files::default();
        let mut progress = Progress::default();
        self.replay(store, None, |mut sections, _| {
            let head: Head = sections.next()?;
            progress = head.progress;
            files.apply(head.change);
            Ok(())
        })?;
        Ok((files, progress))
    }
}
