//! What the service itself reads from the history, straight from Arrow and without polars.

mod outlines;
mod row;
mod run_ids;
mod runs;
mod stream_news;

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::alarm::Alarm;
use assayline_schemas::rejection::{Echo, Rejection};
use assayline_schemas::run::{Digest, RunKey};
use assayline_schemas::{SCHEMA_VERSION, Text};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use serde::de::DeserializeOwned;

pub use self::outlines::RunOutline;
pub(crate) use self::row::Row;
pub use self::run_ids::RunIdIndexer;
pub use self::runs::{StoredRun, Version};
pub use self::stream_news::{Bookmark, StreamNews};
use crate::{Error, Selection, Table, View};

const KEY: [&str; 5] = ["run_id", "revision", "time", "lab", "instrument"];

/// One component of one result.
#[derive(Debug, Clone)]
pub struct StudyRow {
    pub run: RunKey,
    pub method: Text,
    pub material: Option<Text>,
    pub sample: Option<Text>,
    pub component: Text,
    pub value: Option<f64>,
    pub reported: Text,
    pub unit: Text,
    pub is_suspect: bool,
}

/// The latest revision of each run that was revised.
struct LatestRevisions(HashMap<RunKey, u32>);

impl LatestRevisions {
    fn is_latest(&self, row: Row<'_>) -> bool {
        self.0.is_empty() || self.0.get(&row.key()).is_none_or(|latest| *latest == row.revision())
    }
}

impl View {
    /// Visits the selected rows, the latest source first. `visit` may return a time before which it wants no more rows;
    /// sources that end before that time are then not read.
    fn visit(
        &self,
        table: Table,
        selection: &Selection,
        columns: &[&str],
        mut visit: impl FnMut(Row<'_>) -> Result<Option<Timestamp>, Error>,
    ) -> Result<(), Error> {
        let columns = [&KEY, columns].concat();
        let mut wanted_from = None;
        for (span, source) in self.sources_for(table, selection)? {
            if wanted_from > Some(span.last) {
                break;
            }
            self.read(table, &source, selection, &columns, &mut |batch| {
                for index in 0..batch.num_rows() {
                    wanted_from = visit(Row { batch, index })?.map(Timestamp::as_microsecond);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    pub(crate) fn each(
        &self,
        table: Table,
        selection: &Selection,
        columns: &[&str],
        mut visit: impl FnMut(Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.visit(table, selection, columns, |row| {
            visit(row)?;
            Ok(None)
        })
    }

    fn latest_revisions(&self, selection: &Selection) -> Result<LatestRevisions, Error> {
        // A revision may change any label but those that identify the run, so only those can narrow the search.
        let mut wider = selection.clone();
        wider.labels.retain(|(column, _)| KEY.contains(column));
        let mut latest = HashMap::<RunKey, u32>::default();
        let sources = self.sources_for(Table::Runs, &wider)?;
        for (_, source) in sources.iter().filter(|(span, _)| span.has_revisions) {
            self.read(Table::Runs, source, &wider, &KEY, &mut |batch| {
                for row in (0..batch.num_rows()).map(|index| Row { batch, index }).filter(|row| row.revision() > 0) {
                    let revision = latest.entry(row.key()).or_default();
                    *revision = row.revision().max(*revision);
                }
                Ok(())
            })?;
        }
        Ok(LatestRevisions(latest))
    }

    /// Visits the selected rows that are of their run's latest revision.
    fn each_latest(
        &self,
        table: Table,
        selection: &Selection,
        columns: &[&str],
        mut visit: impl FnMut(Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let latest = self.latest_revisions(selection)?;
        self.each(table, selection, columns, |row| if latest.is_latest(row) { visit(row) } else { Ok(()) })
    }

    /// The digests of those runs that are stored.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn digests(&self, keys: &HashSet<RunKey>) -> Result<Vec<(RunKey, Digest)>, Error> {
        let mut found = Vec::new();
        self.each(Table::Runs, &Selection::around(keys.iter()), &["digest"], |row| {
            if let Some(key) = keys.get(&row.key()) {
                found.push((key.clone(), row.digest()?));
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The calibrations of the latest revisions, for each selected lab, instrument and method for which `is_wanted` holds.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn calibrations<T: DeserializeOwned>(
        &self,
        selection: &Selection,
        is_wanted: impl Fn(&[Text; 3]) -> bool,
    ) -> Result<HashMap<[Text; 3], Vec<T>>, Error> {
        let mut found = HashMap::<_, Vec<T>>::default();
        self.each_latest(Table::Calibrations, selection, &["method", "record"], |row| {
            let owner = ["lab", "instrument", "method"].map(|column| row.label(column));
            if is_wanted(&owner) {
                found.entry(owner).or_default().push(row.json("record")?);
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The selected calibrations of every revision, each with the run that completed it.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn all_calibrations<T: DeserializeOwned>(&self, selection: &Selection) -> Result<Vec<(Version, T)>, Error> {
        let mut found = Vec::new();
        self.each(Table::Calibrations, selection, &["record"], |row| {
            found.push(((row.key(), row.revision()), row.json("record")?));
            Ok(())
        })?;
        Ok(found)
    }

    /// The lab, instrument and method of the selected runs, each once.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn owners(&self, selection: &Selection) -> Result<BTreeSet<[Text; 3]>, Error> {
        let mut owners = BTreeSet::new();
        self.each_latest(Table::Runs, selection, &["method"], |row| {
            owners.insert(["lab", "instrument", "method"].map(|column| row.label(column)));
            Ok(())
        })?;
        Ok(owners)
    }

    /// The `limit` newest rejections, newest first, and how many there are.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn rejections(&self, selection: &Selection, limit: usize) -> Result<(Vec<Rejection>, usize), Error> {
        let mut newest = BTreeMap::new();
        let mut total = 0;
        let columns: Vec<&str> = Table::Rejected.columns().map(|(name, _)| *name).collect();
        self.each(Table::Rejected, selection, &columns, |row| {
            let partition = row.integer("partition") as u32;
            let offset = row.integer("offset");
            let rejection = Rejection {
                schema: SCHEMA_VERSION,
                id: row.label("id"),
                time: row.time(),
                topic: row.label("topic").into(),
                partition,
                offset,
                key: row.text("key").map(str::to_owned),
                reason: row.parsed("reason")?,
                message: row.text("message").unwrap_or_default().to_owned(),
                echo: Echo::of(row.bytes("payload").unwrap_or_default(), 4_096),
            };
            newest.insert((row.time(), partition, offset), rejection);
            if newest.len() > limit {
                newest.pop_first();
            }
            total += 1;
            Ok(())
        })?;
        Ok((newest.into_values().rev().collect(), total))
    }

    /// The latest revision of each selected alarm, the newest first.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn alarms(&self, selection: &Selection) -> Result<Vec<Alarm>, Error> {
        let mut latest = HashMap::<Text, Alarm>::default();
        self.each(Table::Alarms, selection, &["id", "record"], |row| {
            if latest.get(&row.label("id")).is_none_or(|known| known.revision < row.revision()) {
                latest.insert(row.label("id"), row.json("record")?);
            }
            Ok(())
        })?;
        let mut alarms: Vec<Alarm> = latest.into_values().collect();
        alarms.sort_by(|a, b| (b.opened, &b.id).cmp(&(a.opened, &a.id)));
        Ok(alarms)
    }

    /// Each revision of one alarm, the oldest first.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn alarm_steps(&self, id: &str) -> Result<Vec<Alarm>, Error> {
        let mut steps = Vec::<Alarm>::new();
        self.each(Table::Alarms, &Selection::default().with("id", id), &["record"], |row| {
            steps.push(row.json("record")?);
            Ok(())
        })?;
        steps.sort_by_key(|step| step.revision);
        Ok(steps)
    }

    /// Calls `on_row` with the amounts of the selected runs, leaving out the invalid runs, whose number it returns.
    /// `is_wanted` is asked of each run's kind, material and sample.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn study_rows(
        &self,
        selection: &Selection,
        is_wanted: impl Fn(&str, Option<&str>, Option<&str>) -> bool,
        mut on_row: impl FnMut(StudyRow),
    ) -> Result<usize, Error> {
        let is_wanted =
            |row: Row<'_>| is_wanted(row.text("kind").unwrap_or_default(), row.text("material"), row.text("sample"));
        let is_invalid = |row: Row<'_>| row.text("status") == Some("invalid");
        let mut invalid = 0;
        self.each_latest(Table::Runs, selection, &["kind", "material", "sample", "status"], |row| {
            if is_wanted(row) && is_invalid(row) {
                invalid += 1;
            }
            Ok(())
        })?;
        let columns = ["method", "kind", "material", "sample", "status", "component", "value", "reported", "unit"];
        self.each_latest(Table::Results, selection, &columns, |row| {
            if is_wanted(row) && !is_invalid(row) {
                on_row(StudyRow {
                    run: row.key(),
                    method: row.label("method"),
                    material: row.optional("material"),
                    sample: row.optional("sample"),
                    component: row.label("component"),
                    value: row.number("value"),
                    reported: row.label("reported"),
                    unit: row.label("unit"),
                    is_suspect: row.text("status") == Some("suspect"),
                });
            }
            Ok(())
        })?;
        Ok(invalid)
    }

    /// The text of the method with this hash.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn method_text(&self, hash: &str) -> Result<Option<String>, Error> {
        let mut text = None;
        self.each(Table::Methods, &Selection::default(), &["method_hash", "text"], |row| {
            if text.is_none() && row.text("method_hash") == Some(hash) {
                text = row.text("text").map(str::to_owned);
            }
            Ok(())
        })?;
        Ok(text)
    }
}
