//! Adds a revision to the history, publishes it, and sends its measurement to stage 2.

use assayline_history::{Revision, StoredRun};
use assayline_ingest::log::{Message, Topic};
use assayline_processors::Measurement;
use assayline_schemas::finding::{Code, Finding, RunFinding};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::MAX_RUN_BYTES;

use crate::failure::Result;
use crate::revisions::run_of;
use crate::service::stage::{Batch, pack};
use crate::service::stream_view::note_stream;
use crate::storage::keyed;

pub(super) fn add(revision: &Revision<'_>, batch: &mut Batch<'_>) -> Result<()> {
    let result = revision.result;
    batch.commit.rows.add_revision(revision)?;
    if result.stream.is_some() {
        note_stream();
    }
    batch.announce(|| Ok(keyed(Topic::Results, &result.lab, &result.instrument, as_message(result)?)))?;
    for finding in result.run_findings() {
        batch.add_finding(&finding)?;
    }
    if let Some(measurement) = Measurement::of(result) {
        send_to_material_stage(&measurement, batch)?;
    }
    Ok(())
}

/// Adds the next revision of a stored run, and takes back what no longer holds of the old one.
pub(super) fn add_next(old: &RunResult, new: &StoredRun, batch: &mut Batch<'_>) -> Result<()> {
    let StoredRun { result, digest, raw, sent_by, peak_components, calibration } = new;
    if let Some(retraction) = Measurement::retracting(old, result) {
        send_to_material_stage(&retraction, batch)?;
    }
    for withdrawal in withdrawals(old, result) {
        batch.add_finding(&withdrawal)?;
    }
    let peaks = if result.is_void() { Vec::new() } else { run_of(new)?.peaks };
    let sent_by = sent_by.as_deref();
    let calibration = calibration.as_deref();
    add(&Revision { result, digest: *digest, raw, sent_by, peaks: &peaks, peak_components, calibration }, batch)
}

/// Tells readers of the findings topic which grave findings of the old revision the new one no longer has.
fn withdrawals(old: &RunResult, new: &RunResult) -> Vec<RunFinding> {
    let identity = |finding: &Finding| (finding.code, finding.component.clone(), finding.alarm.clone());
    let mut withdrawals = Vec::new();
    for gone in old.run_findings().filter(|found| found.finding.is_grave()) {
        if new.findings.iter().any(|standing| identity(standing) == identity(&gone.finding)) {
            continue;
        }
        let message = format!("`{}` no longer stands against revision {}", gone.finding.code, new.revision);
        let note = Finding { component: gone.finding.component, ..Finding::note(Code::Withdrawn, message) };
        let ordinal = new.findings.len() + withdrawals.len();
        let withdrawal = RunFinding::new(new.key(), new.revision, &new.method, new.material.as_ref(), ordinal, note);
        withdrawals.push(RunFinding { withdraws: Some(gone.id), ..withdrawal });
    }
    withdrawals
}

pub(super) fn send_to_material_stage(measurement: &Measurement, batch: &mut Batch<'_>) -> Result<()> {
    let key = Some(measurement.material.as_bytes().to_vec());
    batch.relay(Topic::Materials, Message { key, payload: pack(measurement)?, ..Message::default() });
    Ok(())
}

fn as_message(result: &RunResult) -> Result<Vec<u8>> {
    let mut json = Vec::with_capacity(768 + 112 * result.results.len());
    result.write_json(&mut json)?;
    if json.len() <= MAX_RUN_BYTES {
        return Ok(json);
    }
    // The broker would refuse it for ever. The history and the findings topic have what is left out.
    let shortened =
        RunResult { unknown_peaks: Vec::new(), linearity: Vec::new(), findings: Vec::new(), ..result.clone() };
    Ok(serde_json::to_vec(&shortened)?)
}
