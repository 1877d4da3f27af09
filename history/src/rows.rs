//! The rows of one commit, gathered column by column.

#[cfg(test)]
mod tests;

use arrow_array::RecordBatch;
use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::RunFinding;
use assayline_schemas::method::Method;
use assayline_schemas::rejection::Rejection;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Digest, Peak};

use crate::details::Details;
use crate::table::columns::{alarms, calibrations, findings, methods, peaks, rejected, results, runs};
use crate::{Error, Table};

/// A table has no builder until it gets a row, since builders reserve memory.
#[derive(Default)]
pub struct Rows {
    results: Option<Box<results::Builder>>,
    runs: Option<Box<runs::Builder>>,
    peaks: Option<Box<peaks::Builder>>,
    findings: Option<Box<findings::Builder>>,
    alarms: Option<Box<alarms::Builder>>,
    rejected: Option<Box<rejected::Builder>>,
    calibrations: Option<Box<calibrations::Builder>>,
    methods: Option<Box<methods::Builder>>,
    run_count: i64,
}

/// One revision of a run, on its way to the history.
#[derive(Clone, Copy)]
pub struct Revision<'a> {
    pub result: &'a RunResult,
    /// The digest of the run as it first came.
    pub digest: Digest,
    pub raw: &'a str,
    pub sent_by: Option<&'a str>,
    pub peaks: &'a [Peak],
    /// What each peak was found to be.
    pub peak_components: &'a [Option<Text>],
    /// The calibration that the run completed, as JSON, so that a late run can be given it.
    pub calibration: Option<&'a str>,
}

impl Rows {
    /// Adds all that there is of a revision, to `runs`, `results`, `peaks` and `calibrations`.
    ///
    /// # Errors
    /// If its details can't be written as JSON.
    pub fn add_revision(&mut self, revision: &Revision<'_>) -> Result<(), Error> {
        let run = self.add_run(revision)?;
        self.add_results(run, revision.result);
        self.add_peaks(run, revision);
        if let Some(record) = revision.calibration {
            self.add_calibration(revision.result, record);
        }
        Ok(())
    }

    /// Returns the index of the new row, by which its results and peaks refer to it.
    fn add_run(&mut self, revision: &Revision<'_>) -> Result<i64, Error> {
        let result = revision.result;
        let details = serde_json::to_string(&Details::of(result)).map_err(Error::bug)?;
        let calibration_ids = result.calibration.join(", ");
        let properties = result.properties.as_ref();
        let correction = result.correction.as_deref();
        self.runs.get_or_insert_default().push(runs::Row {
            run_id: Some(&result.id),
            revision: result.revision.into(),
            time: result.time,
            lab: Some(&result.lab),
            instrument: Some(&result.instrument),
            method: Some(&result.method),
            kind: Some(result.kind.as_str()),
            sample: result.sample.as_deref(),
            material: result.material.as_deref(),
            status: Some(result.status.as_str()),
            study: result.study.as_deref(),
            stream: result.stream.as_deref(),
            operator: result.operator.as_deref(),
            method_version: Some(&result.method_version),
            method_hash: Some(&result.method_hash),
            calibration: if calibration_ids.is_empty() { None } else { Some(&calibration_ids) },
            raw_total: result.raw_total,
            gross_mj_m3: properties.map(|gas| gas.gross_mj_m3),
            net_mj_m3: properties.map(|gas| gas.net_mj_m3),
            wobbe_mj_m3: properties.map(|gas| gas.wobbe_mj_m3),
            net_wobbe_mj_m3: properties.map(|gas| gas.net_wobbe_mj_m3),
            gross_kj_mol: properties.map(|gas| gas.gross_kj_mol),
            gross_mj_kg: properties.map(|gas| gas.gross_mj_kg),
            density_kg_m3: properties.map(|gas| gas.density_kg_m3),
            relative_density: properties.map(|gas| gas.relative_density),
            compression_factor: properties.map(|gas| gas.compression_factor),
            molar_mass: properties.map(|gas| gas.molar_mass),
            combustion_c: properties.map(|gas| gas.combustion_c),
            metering_c: properties.map(|gas| gas.metering_c),
            pressure_kpa: properties.map(|gas| gas.pressure_kpa),
            sent_by: revision.sent_by,
            corrected_by: correction.map(|signature| signature.who.as_str()),
            correction: correction.map(|signature| signature.why.as_str()),
            digest: Some(&revision.digest.derived_id(1)),
            raw: Some(revision.raw),
            details: Some(&details),
        });
        let run = self.run_count;
        self.run_count += 1;
        Ok(run)
    }

    fn add_results(&mut self, run: i64, result: &RunResult) {
        for amount in &result.results {
            self.results.get_or_insert_default().push(results::Row {
                run,
                component: Some(&amount.component),
                value: amount.value,
                reported: Some(&amount.reported),
                unit: Some(&amount.unit),
                final_reported: amount.final_reported.as_deref(),
                final_value: amount.final_value,
                mg_m3: amount.mg_m3,
                recovery_percent: amount.recovery_percent,
            });
        }
    }

    fn add_peaks(&mut self, run: i64, revision: &Revision<'_>) {
        for (index, peak) in revision.peaks.iter().enumerate() {
            self.peaks.get_or_insert_default().push(peaks::Row {
                run,
                peak: index as i64 + 1,
                component: revision.peak_components.get(index).and_then(Option::as_deref),
                channel: peak.channel.as_deref(),
                rt: peak.rt,
                area: peak.area,
                height: peak.height,
                width: peak.width,
            });
        }
    }

    fn add_calibration(&mut self, result: &RunResult, record: &str) {
        self.calibrations.get_or_insert_default().push(calibrations::Row {
            run_id: Some(&result.id),
            revision: result.revision.into(),
            time: result.time,
            lab: Some(&result.lab),
            instrument: Some(&result.instrument),
            method: Some(&result.method),
            record: Some(record),
        });
    }

    pub fn add_finding(&mut self, found: &RunFinding) {
        let finding = &found.finding;
        self.findings.get_or_insert_default().push(findings::Row {
            run_id: Some(&found.run_id),
            revision: found.revision.into(),
            time: found.time,
            lab: Some(&found.lab),
            instrument: Some(&found.instrument),
            method: Some(&found.method),
            id: Some(&found.id),
            material: found.material.as_deref(),
            code: Some(finding.code.as_str()),
            severity: Some(finding.severity.as_str()),
            component: finding.component.as_deref(),
            clause: finding.clause.as_deref(),
            message: Some(&finding.message),
            withdraws: found.withdraws.as_deref(),
        });
    }

    /// `json` is the alarm as it is published.
    pub fn add_alarm(&mut self, alarm: &Alarm, json: &str) {
        self.alarms.get_or_insert_default().push(alarms::Row {
            run_id: Some(&alarm.run_id),
            revision: alarm.revision.into(),
            time: alarm.time,
            lab: Some(&alarm.lab),
            instrument: Some(&alarm.instrument),
            method: Some(&alarm.method),
            id: Some(&alarm.id),
            material: alarm.material.as_deref(),
            alarm: Some(alarm.alarm.as_str()),
            severity: Some(alarm.severity.as_str()),
            state: Some(alarm.state.as_str()),
            opened: alarm.opened,
            cause: alarm.cause.map(|cause| cause.as_str()),
            message: Some(&alarm.message),
            resolution: alarm.resolution.as_deref(),
            record: Some(json),
        });
    }

    pub fn add_rejection(&mut self, rejection: &Rejection, payload: &[u8]) {
        self.rejected.get_or_insert_default().push(rejected::Row {
            id: Some(&rejection.id),
            time: rejection.time,
            topic: Some(&rejection.topic),
            partition: rejection.partition.into(),
            offset: rejection.offset,
            key: rejection.key.as_deref(),
            reason: Some(rejection.reason.as_str()),
            message: Some(&rejection.message),
            payload,
        });
    }

    pub(crate) fn add_method(&mut self, method: &Method) {
        self.methods.get_or_insert_default().push(methods::Row {
            method: Some(&method.id),
            method_version: Some(&method.version),
            method_hash: Some(&method.hash),
            text: Some(&method.text),
        });
    }

    /// The tables that got rows, in the order of [`Table::ALL`].
    pub(crate) fn finish(mut self) -> Result<Vec<(Table, RecordBatch)>, Error> {
        let mut batches = Vec::new();
        for table in Table::ALL {
            let arrays = match table {
                Table::Results => self.results.take().map(|builder| builder.into_arrays()),
                Table::Runs => self.runs.take().map(|builder| builder.into_arrays()),
                Table::Peaks => self.peaks.take().map(|builder| builder.into_arrays()),
                Table::Findings => self.findings.take().map(|builder| builder.into_arrays()),
                Table::Alarms => self.alarms.take().map(|builder| builder.into_arrays()),
                Table::Rejected => self.rejected.take().map(|builder| builder.into_arrays()),
                Table::Calibrations => self.calibrations.take().map(|builder| builder.into_arrays()),
                Table::Methods => self.methods.take().map(|builder| builder.into_arrays()),
            };
            if let Some(arrays) = arrays {
                let columns = table.stored_columns().iter().zip(arrays).map(|((name, _), array)| (name, array, true));
                batches.push((table, RecordBatch::try_from_iter_with_nullable(columns).map_err(Error::bug)?));
            }
        }
        Ok(batches)
    }
}
