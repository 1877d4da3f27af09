//! Which files hold a chain's rows: a pure function of its records.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::ChainId;
use crate::Table;
use crate::segment::{Segment, Span};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Files {
    /// Rows that are committed and not sealed, or whose seal is not finished.
    pub(crate) segments: Vec<Segment>,
    pub(super) sealing: Option<Seal>,
    /// The files of the seals up to this number are all under `history/`. Any later ones repeat `segments`.
    pub(crate) sealed_until: u64,
    /// How many those are, so that a lost one is noticed.
    pub(crate) sealed: BTreeMap<Table, usize>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Seal {
    pub(super) number: u64,
    /// How many of the oldest segments it holds.
    pub(super) segments: usize,
    /// For each table, the path where its file is staged and its path in the history.
    pub(super) copies: Vec<(Table, String, String)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Change {
    Batch(Option<Segment>),
    Seal(Seal),
    Sealed,
    Snapshot(Files),
}

impl Files {
    pub(super) fn apply(&mut self, change: Change) {
        match change {
            Change::Batch(Some(segment)) => self.segments.push(segment),
            Change::Batch(None) => {}
            Change::Seal(seal) => self.sealing = Some(seal),
            Change::Sealed => {
                if let Some(seal) = self.sealing.take() {
                    self.segments.drain(..seal.segments.min(self.segments.len()));
                    self.sealed_until = seal.number;
                    for (table, ..) in &seal.copies {
                        *self.sealed.entry(*table).or_default() += 1;
                    }
                }
            }
            Change::Snapshot(files) => *self = files,
        }
    }
}

/// What the name of a file in the history says, so that no index of old files is needed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SealedName {
    pub(crate) seal: u64,
    pub(crate) span: Span,
    pub(crate) checksum: u64,
}

impl SealedName {
    pub(super) fn path(self, table: Table, chain: ChainId) -> String {
        let Self { seal, span: Span { first, last, has_revisions }, checksum } = self;
        let mark = if has_revisions { "_revises" } else { "" };
        format!("{}/{chain}/{seal:012}_{first}_{last}_{checksum:016x}{mark}.parquet", table.folder())
    }

    pub(crate) fn parse(path: &str) -> Option<Self> {
        let mut parts = path.rsplit('/').next()?.strip_suffix(".parquet")?.split('_');
        let seal = parts.next()?.parse().ok()?;
        let first = parts.next()?.parse().ok()?;
        let last = parts.next()?.parse().ok()?;
        let checksum = u64::from_str_radix(parts.next()?, 16).ok()?;
        Some(Self { seal, span: Span { first, last, has_revisions: parts.next().is_some() }, checksum })
    }
}
