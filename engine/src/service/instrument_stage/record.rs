//! A revision's way out: into the history, onto the topics, and to stage 2.

use assayline_history::{Revision, StoredRun};
use assayline_ingest::log::{Message, Topic};
use assayline_processors::Measurement;
use assayline_schemas::finding::{Code, Finding, RunFinding};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::MAX_RUN_BYTES;

use crate::failure::Result;
use crate::revisions::run_of;
use crate::service::stage::{Batch, pack};
use crate::storage::keyed;

pub(super) fn add(revision: &Revision<'_>, batch: &mut Batch<'_>) -> Result<()> {
    let result = revision.result;
    batch.commit.rows.add_revision(revision)?;
    batch.announce(|| Ok(keyed(Topic::Results, &result.lab, &result.instrument, as_message(result)?)))?;
    result.run_findings().try_for_each(|finding| batch.add_finding(&finding))?;
    Measurement::of(result).map_or(Ok(()), |measurement| compare(&measurement, batch))
}

/// The next revision of a stored run.
pub(super) fn add_next(old: &RunResult, new: &StoredRun, batch: &mut Batch<'_>) -> Result<()> {
    let StoredRun { result, digest, raw, sent_by, peak_components, calibration } = new;
    Measurement::retracting(old, result).map_or(Ok(()), |retraction| compare(&retraction, batch))?;
    withdrawals(old, result).iter().try_for_each(|withdrawal| batch.add_finding(withdrawal))?;
    let peaks = if result.is_void() { Vec::new() } else { run_of(new)?.peaks };
    let (sent_by, calibration) = (sent_by.as_deref(), calibration.as_deref());
    add(&Revision { result, digest: *digest, raw, sent_by, peaks: &peaks, peak_components, calibration }, batch)
}

/// For those who follow the findings topic: what stood against the old revision, and does not against the new.
fn withdrawals(old: &RunResult, new: &RunResult) -> Vec<RunFinding> {
    let ground = |finding: &Finding| (finding.code, finding.component.clone(), finding.alarm.clone());
    let mut withdrawals = Vec::new();
    for gone in old.run_findings().filter(|found| found.finding.is_grave()) {
        if new.findings.iter().any(|standing| ground(standing) == ground(&gone.finding)) {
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

pub(super) fn compare(measurement: &Measurement, batch: &mut Batch<'_>) -> Result<()> {
    let key = Some(measurement.material.as_bytes().to_vec());
    batch.relay(Topic::Materials, Message { key, payload: pack(measurement)?, ..Message::default() });
    Ok(())
}

fn as_message(result: &RunResult) -> Result<Vec<u8>> {
    let mut json = Vec::with_capacity(768 + 112 * result.results.len());
    serde_json::to_writer(&mut json, result)?;
    if json.len() <= MAX_RUN_BYTES {
        return Ok(json);
    }
    // The broker would refuse it for ever. The history and the findings topic have what is left out.
    let (unknown_peaks, linearity, findings) = Default::default();
    Ok(serde_json::to_vec(&RunResult { unknown_peaks, linearity, findings, ..result.clone() })?)
}
