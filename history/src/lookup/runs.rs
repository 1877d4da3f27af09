//! Runs and their results, put together again from their tables.

use std::collections::BTreeMap;

use assayline_schemas::finding::{Finding, RunFinding};
use assayline_schemas::result::{Amount, RunResult, Status};
use assayline_schemas::run::{Digest, RunKey};
use assayline_schemas::{SCHEMA_VERSION, Text};
use foldhash::HashMap;
use jiff::Timestamp;

use super::{KEY, Row};
use crate::details::{AmountUncertainties, Details, PROPERTIES, properties_from};
use crate::{Error, Selection, Stage, Table, View};

/// One revision of a run, with all that the history has of it.
#[derive(Debug, Clone)]
pub struct StoredRun {
    pub result: RunResult,
    /// The digest of the run as it first came.
    pub digest: Digest,
    /// The run that this revision was computed from.
    pub raw: String,
    pub sent_by: Option<Text>,
    /// What each peak was found to be.
    pub peak_components: Vec<Option<Text>>,
    /// The calibration that it completed, as JSON.
    pub calibration: Option<String>,
}

/// A run, and a revision of it.
pub type Version = (RunKey, u32);

/// The result without its amounts, and the uncertainties that they will need.
fn read_result(row: Row<'_>) -> Result<(RunResult, Vec<AmountUncertainties>), Error> {
    let RunKey { lab, instrument, time, id } = row.key();
    let details: Details<'_> = row.json("details")?;
    let status: Status = row.parsed("status")?;
    let result = RunResult {
        schema: SCHEMA_VERSION,
        id,
        time,
        lab,
        instrument,
        method: row.label("method"),
        method_version: row.label("method_version"),
        method_hash: row.label("method_hash"),
        kind: row.parsed("kind")?,
        sample: row.optional("sample"),
        material: row.optional("material"),
        study: row.optional("study"),
        stream: row.optional("stream"),
        operator: row.optional("operator"),
        revision: row.revision(),
        status,
        usable: status == Status::Ok,
        awaits_injection: status == Status::Pending || details.awaits_injection,
        calibration: details.calibration.into_owned(),
        raw_total: row.number("raw_total"),
        acid_gas_free: details.acid_gas_free,
        results: Vec::new(),
        reference: details.reference,
        properties: properties_from(PROPERTIES.map(|column| row.number(column)), details.property_uncertainties),
        factors: details.factors.into_owned(),
        curves: details.curves.into_owned(),
        single_point_errors: details.single_point_errors.into_owned(),
        linearity: details.linearity.into_owned(),
        heavies: details.heavies.map(std::borrow::Cow::into_owned),
        unknown_peaks: details.unknown_peaks.into_owned(),
        drift: details.drift.into_owned(),
        certificates: details.certificates.into_owned(),
        specifications: details.specifications.into_owned(),
        findings: details.findings.into_owned(),
        correction: details.correction.map(|signature| Box::new(signature.into_owned())),
        working: Default::default(),
    };
    Ok((result, details.uncertainties))
}

fn read_amount(row: Row<'_>) -> Amount {
    Amount {
        component: row.label("component"),
        value: row.number("value"),
        reported: row.label("reported"),
        unit: row.label("unit"),
        mg_m3: row.number("mg_m3"),
        final_reported: row.optional("final"),
        final_value: row.number("final_value"),
        recovery_percent: row.number("recovery_percent"),
        ..Amount::default()
    }
}

impl View {
    /// The latest revision of each selected run, by time.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn versions(&self, selection: &Selection) -> Result<Vec<Version>, Error> {
        let mut versions = Vec::new();
        self.each_latest(Table::Runs, selection, &[], |row| {
            versions.push((row.key(), row.revision()));
            Ok(())
        })?;
        versions.sort_by(|(a, _), (b, _)| (a.time, a).cmp(&(b.time, b)));
        Ok(versions)
    }

    /// As [`Self::versions`], of the `limit` earliest runs and of any others that share the time of the last of them.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn earliest(&self, selection: &Selection, limit: usize) -> Result<Vec<Version>, Error> {
        // The range is widened month by month, since listing all that follows would cost more than reading the runs.
        let ends = self.month_starts_within(selection);
        let mut months = 1;
        while let Some(end) = ends.get(months - 1) {
            let found = self.earliest_in(Selection { before: Some(*end), ..selection.clone() }, limit)?;
            if found.len() >= limit {
                return Ok(found);
            }
            months *= 4;
        }
        self.earliest_in(selection.clone(), limit)
    }

    fn earliest_in(&self, mut selection: Selection, limit: usize) -> Result<Vec<Version>, Error> {
        let mut sources = self.sources_for(Table::Runs, &selection)?;
        sources.sort_by_key(|(span, _)| span.first);
        let mut earliest = BTreeMap::<(Timestamp, RunKey), u32>::new();
        for (span, source) in sources {
            if !selection.may_be_in(span) {
                continue;
            }
            self.read(Table::Runs, &source, &selection, &KEY, &mut |batch| {
                for row in (0..batch.num_rows()).map(|index| Row { batch, index }) {
                    let revision = earliest.entry((row.time(), row.key())).or_default();
                    *revision = row.revision().max(*revision);
                }
                Ok(())
            })?;
            if let Some(&(last, _)) = earliest.keys().nth(limit.saturating_sub(1)) {
                earliest.retain(|(time, _), _| *time <= last);
                selection = selection.until(last);
            }
        }
        Ok(earliest.into_iter().map(|((_, key), revision)| (key, revision)).collect())
    }

    /// The latest revision of the `limit` newest runs, newest first, from the one after `below` on.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn newest(&self, selection: &Selection, below: Option<&RunKey>, limit: usize) -> Result<Vec<Version>, Error> {
        let mut selection = selection.clone();
        let end = below.and_then(|below| Selection::of_run(below).before);
        selection.before = [selection.before, end].into_iter().flatten().min();
        // The range is widened month by month, so that old years cost nothing where the last months have enough.
        let starts = self.month_starts_within(&selection);
        let mut months = 1;
        while let Some(start) = starts.len().checked_sub(months).map(|index| starts[index]) {
            let found = self.newest_in(&Selection { from: Some(start), ..selection.clone() }, below, limit)?;
            if found.len() >= limit {
                return Ok(found);
            }
            months *= 4;
        }
        self.newest_in(&selection, below, limit)
    }

    /// The times inside the selection at which the months' folders of runs begin, but for the earliest.
    fn month_starts_within(&self, selection: &Selection) -> Vec<Timestamp> {
        let is_inside =
            |time: &Timestamp| selection.from < Some(*time) && selection.before.is_none_or(|end| *time < end);
        self.month_starts(Table::Runs).into_iter().filter(is_inside).skip(1).collect()
    }

    fn newest_in(&self, selection: &Selection, below: Option<&RunKey>, limit: usize) -> Result<Vec<Version>, Error> {
        let latest = self.latest_revisions(selection)?;
        let mut newest = BTreeMap::<(Timestamp, RunKey), u32>::new();
        // Once there are enough runs, none that is older than all of them is of use.
        let cutoff = |newest: &BTreeMap<(Timestamp, RunKey), u32>| {
            if newest.len() < limit {
                return None;
            }
            newest.keys().next().map(|(time, _)| *time)
        };
        self.visit(Table::Runs, selection, &[], |row| {
            let is_new_enough = cutoff(&newest) <= Some(row.time());
            if is_new_enough && latest.is_latest(row) {
                let key = row.key();
                if below.is_none_or(|below| (key.time, &key) < (below.time, below)) {
                    newest.insert((key.time, key), row.revision());
                }
                if newest.len() > limit {
                    newest.pop_first();
                }
            }
            Ok(cutoff(&newest))
        })?;
        Ok(newest.into_iter().rev().map(|((_, key), revision)| (key, revision)).collect())
    }

    /// Calls `visit` with each row of `table` that belongs to one of the `versions`, with that version's index.
    fn each_of_versions(
        &self,
        table: Table,
        versions: &[Version],
        columns: &[&str],
        mut visit: impl FnMut(usize, Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let indexes: HashMap<&Version, usize> = versions.iter().zip(0..).collect();
        self.each(table, &Selection::around(versions.iter().map(|(key, _)| key)), columns, |row| {
            match indexes.get(&(row.key(), row.revision())) {
                Some(index) => visit(*index, row),
                None => Ok(()),
            }
        })
    }

    /// The results as stage 1 left them, each with what `read_extra` reads from its row in `runs`.
    fn stage_1_results<T>(
        &self,
        versions: &[Version],
        reads_raw: bool,
        read_extra: impl Fn(Row<'_>) -> Result<T, Error>,
    ) -> Result<Vec<(RunResult, T)>, Error> {
        let columns = |table: Table| table.columns().map(|(name, _)| *name).filter(|name| reads_raw || *name != "raw");
        let mut found: Vec<_> = versions.iter().map(|_| None).collect();
        self.each_of_versions(Table::Runs, versions, &columns(Table::Runs).collect::<Vec<_>>(), |index, row| {
            found[index] = Some((read_result(row)?, read_extra(row)?));
            Ok(())
        })?;
        let lost = || Error::damaged(&Table::Runs.folder(), "a revision of a run is missing");
        let mut found: Vec<_> = found.into_iter().collect::<Option<_>>().ok_or_else(lost)?;
        self.each_of_versions(Table::Results, versions, &columns(Table::Results).collect::<Vec<_>>(), |index, row| {
            let ((result, uncertainties), _) = &mut found[index];
            result.results.push(AmountUncertainties::restore(uncertainties, read_amount(row)));
            Ok(())
        })?;
        Ok(found.into_iter().map(|((result, _), extra)| (result, extra)).collect())
    }

    /// # Errors
    /// If the history can't be read, or lacks one of the `versions`.
    pub fn stored_runs(&self, versions: &[Version]) -> Result<Vec<StoredRun>, Error> {
        let read_extra =
            |row: Row<'_>| Ok((row.digest()?, row.text("raw").unwrap_or_default().to_owned(), row.optional("sent_by")));
        let run = |(result, (digest, raw, sent_by))| StoredRun {
            result,
            digest,
            raw,
            sent_by,
            peak_components: Vec::new(),
            calibration: None,
        };
        let mut runs: Vec<StoredRun> = self.stage_1_results(versions, true, read_extra)?.into_iter().map(run).collect();
        self.each_of_versions(Table::Peaks, versions, &["component"], |index, row| {
            runs[index].peak_components.push(row.optional("component"));
            Ok(())
        })?;
        self.each_of_versions(Table::Calibrations, versions, &["record"], |index, row| {
            runs[index].calibration = row.text("record").map(str::to_owned);
            Ok(())
        })?;
        Ok(runs)
    }

    /// The results of these versions, each with what stage 2 found.
    ///
    /// # Errors
    /// As [`Self::stored_runs`].
    pub fn results_of(&self, versions: &[Version]) -> Result<Vec<RunResult>, Error> {
        let mut stage_2_findings = vec![Vec::new(); versions.len()];
        let columns: Vec<&str> = Table::Findings.columns().map(|(name, _)| *name).collect();
        self.only(|chain| chain.stage == Stage::Second).each_of_versions(
            Table::Findings,
            versions,
            &columns,
            |index, row| {
                let finding = Finding {
                    code: row.parsed("code")?,
                    severity: row.parsed("severity")?,
                    component: row.optional("component"),
                    clause: row.optional("clause"),
                    message: row.text("message").unwrap_or_default().to_owned(),
                    alarm: None,
                };
                let found = RunFinding::new(row.key(), row.revision(), &row.label("method"), None, 0, finding);
                stage_2_findings[index].push(RunFinding {
                    id: row.label("id"),
                    withdraws: row.optional("withdraws"),
                    ..found
                });
                Ok(())
            },
        )?;
        let stage_1_results = self.stage_1_results(versions, false, |_| Ok(()))?;
        let mut results = Vec::with_capacity(versions.len());
        for ((mut result, ()), findings) in stage_1_results.into_iter().zip(stage_2_findings) {
            result.join(&findings);
            results.push(result);
        }
        Ok(results)
    }

    /// The `limit` newest results, newest first.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn results(&self, selection: &Selection, limit: usize) -> Result<Vec<RunResult>, Error> {
        self.results_of(&self.newest(selection, None, limit)?)
    }
}
