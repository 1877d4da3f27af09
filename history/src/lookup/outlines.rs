//! Runs without their figures, for a reader that goes through years of them.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_schemas::result::Status;
use assayline_schemas::run::{Kind, RunKey};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use super::{Row, Version};
use crate::{Error, Selection, Stage, Table, View};

/// Slices of time begin at a multiple of this.
const SLICE_STEP_SECONDS: i64 = 600;
pub(super) const OUTLINE_COLUMNS: [&str; 5] = ["method", "kind", "sample", "stream", "status"];

/// What one revision of a run is of, and how it came out.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RunOutline {
    pub key: RunKey,
    pub revision: u32,
    pub method: Text,
    pub kind: Kind,
    pub sample: Option<Text>,
    pub stream: Option<Text>,
    pub status: Status,
}

impl RunOutline {
    pub(super) fn read(row: Row<'_>) -> Result<Self, Error> {
        Ok(Self {
            key: row.key(),
            revision: row.revision(),
            method: row.label("method"),
            kind: row.parsed("kind")?,
            sample: row.optional("sample"),
            stream: row.optional("stream"),
            status: row.parsed("status")?,
        })
    }

    pub fn version(&self) -> Version {
        (self.key.clone(), self.revision)
    }
}

impl View {
    /// Cuts a selection into slices of time, the earliest first. Each has up to `max_runs` runs, or ten minutes' worth.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn slices(&self, selection: &Selection, max_runs: usize) -> Result<Vec<Selection>, Error> {
        let step_of = |time: Timestamp| time.as_microsecond().div_euclid(SLICE_STEP_SECONDS * 1_000_000);
        let mut runs_by_step = BTreeMap::<i64, usize>::new();
        self.each(Table::Runs, selection, &[], |row| {
            *runs_by_step.entry(step_of(row.time())).or_default() += 1;
            Ok(())
        })?;
        let mut slices = Vec::new();
        let mut from = selection.from;
        let mut runs_in_slice = 0;
        for (step, runs) in runs_by_step {
            if runs_in_slice > 0 && runs_in_slice + runs > max_runs {
                let start = Some(Timestamp::from_second(step * SLICE_STEP_SECONDS).map_err(Error::bug)?);
                slices.push(Selection { from, before: start, ..selection.clone() });
                from = start;
                runs_in_slice = 0;
            }
            runs_in_slice += runs;
        }
        if runs_in_slice > 0 {
            slices.push(Selection { from, ..selection.clone() });
        }
        Ok(slices)
    }

    /// Visits the latest revision of each selected run, in no order.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn each_outline(&self, selection: &Selection, mut visit: impl FnMut(RunOutline)) -> Result<(), Error> {
        self.each_latest(Table::Runs, selection, &OUTLINE_COLUMNS, |row| {
            visit(RunOutline::read(row)?);
            Ok(())
        })
    }

    /// As [`Self::each_outline`], with the JSON that each was computed from.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn each_raw(&self, selection: &Selection, mut visit: impl FnMut(RunOutline, &str)) -> Result<(), Error> {
        self.each_latest(Table::Runs, selection, &[&OUTLINE_COLUMNS[..], &["raw"]].concat(), |row| {
            visit(RunOutline::read(row)?, row.text("raw").unwrap_or_default());
            Ok(())
        })
    }

    /// The revisions that a finding across labs makes unusable, whatever their status. The selection may name a lab and
    /// an instrument.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn objected_to(&self, selection: &Selection) -> Result<HashSet<Version>, Error> {
        let mut objections = HashMap::<Text, Version>::default();
        let mut withdrawn = HashSet::<Text>::default();
        let across_labs = self.only(|chain| chain.stage == Stage::Second);
        across_labs.each(Table::Findings, selection, &["id", "severity", "withdraws"], |row| {
            if let Some(id) = row.optional("withdraws") {
                withdrawn.insert(id);
            } else if row.text("severity") != Some("note") {
                objections.insert(row.label("id"), (row.key(), row.revision()));
            }
            Ok(())
        })?;
        Ok(objections.into_iter().filter(|(id, _)| !withdrawn.contains(id)).map(|(_, version)| version).collect())
    }
}
