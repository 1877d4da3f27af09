//! Which files hold a chain's rows: a pure function of its records.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::ChainId;
use crate::segment::{Segment, Span};
use crate::{Error, Table};

const LONG_SPAN: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Files {
    /// Rows that are committed and not sealed, or whose seal is not finished.
    pub(crate) segments: Vec<Segment>,
    pub(super) sealing: Option<Seal>,
    /// The files of the seals up to this number are all under `history/`. Any later ones repeat `segments`.
    pub(crate) sealed_until: u64,
    /// How many those are, so that a lost one is noticed.
    pub(crate) sealed: BTreeMap<Table, usize>,
    /// The folders in which they lie, by what follows the chain's name. Those of format 1 lie under that name alone.
    #[serde(default)]
    pub(crate) months: BTreeMap<Table, BTreeMap<String, Month>>,
    /// Whether the last writer may still believe that the chain is its own.
    #[serde(default)]
    pub(super) is_held: bool,
    /// The records that took the chain from such a writer. They are never deleted, so its next write always fails.
    #[serde(default)]
    pub(super) takeovers: Vec<u64>,
}

/// A folder of sealed files. A reader lists only those whose span it needs, so old years cost it nothing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Month {
    pub(crate) files: usize,
    pub(crate) span: Span,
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
    /// A writer's first record, with its number.
    Claim(u64),
    /// The writer will write nothing more without a new claim.
    Release,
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
                    for (table, _, path) in &seal.copies {
                        self.count_sealed(*table, path);
                    }
                }
            }
            Change::Snapshot(files) => *self = files,
            Change::Claim(number) => {
                if self.is_held {
                    self.takeovers.push(number);
                }
                self.is_held = true;
            }
            Change::Release => self.is_held = false,
        }
    }

    fn count_sealed(&mut self, table: Table, path: &str) {
        *self.sealed.entry(table).or_default() += 1;
        let Some(name) = SealedName::parse(path) else { return };
        let folder = name.month();
        if path.rsplit('/').nth(1).is_some_and(|parent| parent.ends_with(&format!("_{folder}"))) {
            let month =
                self.months.entry(table).or_default().entry(folder).or_insert(Month { files: 0, span: name.span });
            month.files += 1;
            month.span = month.span.union(name.span);
        }
    }

    /// How many of a table's sealed files lie in no month's folder.
    pub(crate) fn sealed_of_format_1(&self, table: Table) -> usize {
        let in_months: usize = self.months.get(&table).into_iter().flatten().map(|(_, month)| month.files).sum();
        self.sealed.get(&table).map_or(0, |all| all.saturating_sub(in_months))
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
        let month = self.month();
        format!("{}/{chain}_{month}/{seal:012}_{first}_{last}_{checksum:016x}{mark}.parquet", table.folder())
    }

    /// The month of its last row, in UTC. A file that reaches far back lies apart, or it would widen the month's span.
    fn month(self) -> String {
        let Span { first, last, .. } = self.span;
        let month = Timestamp::from_microsecond(last).unwrap_or(Timestamp::UNIX_EPOCH).strftime("%Y-%m");
        let is_long = i128::from(last.saturating_sub(first)) > LONG_SPAN.as_micros();
        if is_long { format!("{month}-long") } else { month.to_string() }
    }

    /// Fails unless a file has the checksum that its name gives.
    pub(crate) fn check(path: &str, bytes: &[u8]) -> Result<(), Error> {
        let is_sound = Self::parse(path).is_some_and(|name| name.checksum == xxh3_64(bytes));
        if is_sound { Ok(()) } else { Err(Error::damaged(path, "its checksum is wrong")) }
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
