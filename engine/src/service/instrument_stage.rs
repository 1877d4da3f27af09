//! Stage 1: from the messages of one partition to results, by instrument.

mod admission;
mod record;
mod silence;
mod slices;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use assayline_history::{Chain, Decision, Folder, Revision, Selection, Stage, StoredRun};
use assayline_ingest::log::{Message, Topic};
use assayline_processors::{Amendment, Calibration, Consequences, Fleet, Name, Outcome};
use assayline_schemas::Text;
use assayline_schemas::run::{Digest, RunKey};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use self::admission::{Admitted, instrument_of, read, reject};
use self::silence::Listening;
use self::slices::Cursor;
use super::relay::Arrival;
use super::stage::{Batch, Received, StageLogic, unpack};
use super::status::{StatusRecord, Update};
use crate::correction::{checkpointing, names};
use crate::failure::Result;
use crate::revisions::{Amended, Revisable};
use crate::storage::home;

#[derive(Default)]
pub(super) struct InstrumentStage {
    fleet: Fleet,
    listening: Listening,
    cursor: Cursor,
}

/// What the batch has computed so far. An amendment needs it, since the history does not have it yet.
#[derive(Default)]
struct BatchResults<'a> {
    new: Vec<(&'a Admitted<'a>, Outcome)>,
    revised: BTreeMap<RunKey, StoredRun>,
}

/// The parts of a stored run that an amendment leaves as they are.
#[derive(Clone)]
struct RunDetails {
    digest: Digest,
    raw: String,
    sent_by: Option<Text>,
    peak_components: Vec<Option<Text>>,
    calibration: Option<String>,
}

impl StageLogic for InstrumentStage {
    const STAGE: Stage = Stage::First;
    const TOPIC: Topic = Topic::Runs;
    /// An instrument whose charts are full takes about 80 KB.
    const MAX_CACHED: usize = 1_200;
    const INSTRUMENT_OF: Option<fn(&Message) -> Option<Name>> = Some(instrument_of);

    fn register(&mut self, status: &StatusRecord) {
        if let StatusRecord::Instrument(status) = status {
            self.fleet.register(status);
        }
    }

    fn size(&self) -> usize {
        self.fleet.size()
    }

    fn load(&mut self, chain: &Chain) -> Result<()> {
        self.restore_quiet(chain)
    }

    fn add_caught_up_time(&mut self, time: Duration) -> bool {
        self.listen_for(time)
    }

    fn prepare_to_stop(&mut self) -> bool {
        self.ask_to_store_count()
    }

    fn takes_slices(decision: &Decision, folder: &Folder, partition: u32) -> bool {
        decision
            .correction()
            .is_some_and(|correction| names(correction).iter().any(|name| home(folder, name) == partition))
    }

    fn has_spare_work(&self) -> bool {
        self.fleet.next_outdated().is_some()
    }

    fn work_slice(&mut self, batch: &mut Batch<'_>, deadline: Instant) -> Result<Update> {
        match batch.due.first().and_then(|decision| Some((decision, decision.correction()?))) {
            Some(correction) => {
                if self.correct(correction, batch, deadline)? {
                    batch.commit.progress.decided += 1;
                }
            }
            None => self.refresh_checkpoints(batch, deadline)?,
        }
        Ok(Update { statuses: self.flush(batch)?, ..Update::default() })
    }

    fn process(&mut self, messages: &[Received], batch: &mut Batch<'_>) -> Result<Update> {
        self.fleet.keep_checkpoints(checkpointing(batch.context.decisions));
        let revised = self.apply_decisions(batch)?;
        let mut update = Update::default();
        let mut admitted = Vec::with_capacity(messages.len());
        for received in messages {
            if batch.arrival(Self::TOPIC, received)? != Arrival::Repeat {
                match read(received, batch) {
                    Ok(Some(run)) => admitted.push(run),
                    Ok(None) => {}
                    Err(refusal) => update.rejected.push(reject(received, &refusal, batch)?),
                }
            }
        }
        self.restore_state(
            admitted.iter().map(|Admitted { run, .. }| (run.lab.clone(), run.instrument.clone())),
            batch,
        )?;
        self.restore_digests(&admitted, batch)?;
        self.restore_calibrations(&admitted, batch)?;

        let mut results = BatchResults { new: Vec::with_capacity(admitted.len()), revised };
        for run in &admitted {
            batch.offset = run.received.offset;
            match self.fleet.process(&run.run, run.digest, run.method) {
                Ok(Some(outcome)) => self.record(run, outcome, &mut results, batch)?,
                Ok(None) => update.duplicates += 1,
                Err(refusal) => update.rejected.push(reject(run.received, &refusal, batch)?),
            }
        }
        self.raise_silence_alarms(batch)?;
        self.store_live_checkpoints(batch)?;
        update.statuses = self.flush(batch)?;
        self.store_count(batch)?;
        Ok(update)
    }
}

impl InstrumentStage {
    /// Stores the state that has changed, and returns the status of its instruments.
    fn flush(&mut self, batch: &mut Batch<'_>) -> Result<Vec<StatusRecord>> {
        let statuses = self.fleet.flush(batch.context.max_cached, |part| batch.store(part.key(), part))?;
        Ok(statuses.into_iter().map(|status| StatusRecord::Instrument(Arc::new(status))).collect())
    }

    /// Brings back the state of those instruments that are not in memory.
    fn restore_state(&mut self, names: impl Iterator<Item = Name>, batch: &Batch<'_>) -> Result<()> {
        let missing: HashSet<Name> = names.filter(|name| self.fleet.needs_restore(name)).collect();
        let keys: Vec<Text> = missing.iter().flat_map(Fleet::part_keys).collect();
        batch.fetch(&keys, |part| unpack(part).map(|part| self.fleet.restore(part)))
    }

    /// Applies the interventions that are due, and returns the revisions that they made.
    fn apply_decisions(&mut self, batch: &mut Batch<'_>) -> Result<BTreeMap<RunKey, StoredRun>> {
        let mut results = BatchResults::default();
        for decision in batch.due {
            if let Some(intervention) = decision.intervention() {
                let names = self.fleet.affected_by(intervention);
                self.restore_state(names.iter().cloned(), batch)?;
                for name in &names {
                    let consequences = self.fleet.intervene(name, intervention, &decision.by);
                    self.apply_consequences(&consequences, &mut results, batch)?;
                }
            }
        }
        Ok(results.revised)
    }

    fn apply_consequences(
        &mut self,
        consequences: &Consequences,
        results: &mut BatchResults<'_>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        batch.add_alarms(&consequences.alarms)?;
        for amendment in &consequences.amendments {
            self.amend(amendment, results, batch)?;
        }
        Ok(())
    }

    /// Looks up, once for the batch, whether the history has the runs that are too old for the state to recognise.
    fn restore_digests(&mut self, admitted: &[Admitted<'_>], batch: &Batch<'_>) -> Result<()> {
        let mut old = HashSet::default();
        for Admitted { run, .. } in admitted {
            if self.fleet.prepare_dedup(run) {
                old.insert(run.key());
            }
        }
        if old.is_empty() {
            return Ok(());
        }
        let history = batch.history();
        for (key, digest) in history.digests(&old)? {
            self.fleet.restore_digest(key, digest);
        }
        Ok(())
    }

    /// Looks up, once for the batch, the calibrations that late runs need and the state no longer holds.
    fn restore_calibrations(&mut self, admitted: &[Admitted<'_>], batch: &Batch<'_>) -> Result<()> {
        let mut late = HashMap::<[Text; 3], Vec<Timestamp>>::default();
        for Admitted { run, .. } in admitted {
            if self.fleet.needs_stored_calibration(run) {
                late.entry([run.lab.clone(), run.instrument.clone(), run.method.clone()]).or_default().push(run.time);
            }
        }
        if late.is_empty() {
            return Ok(());
        }
        let history = batch.history();
        let stored = history.calibrations::<Calibration>(&Selection::default(), |owner| late.contains_key(owner))?;
        for (owner, calibrations) in stored {
            let times = &late[&owner];
            let [lab, instrument, method] = owner;
            self.fleet.restore_calibrations((lab, instrument), &method, calibrations, times);
        }
        Ok(())
    }

    fn record<'a>(
        &mut self,
        admitted: &'a Admitted<'a>,
        mut outcome: Outcome,
        results: &mut BatchResults<'a>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        self.fleet.record_arrival(&admitted.run, batch.context.now);
        let calibration = outcome.calibration.as_ref().map(serde_json::to_string).transpose()?;
        let revision = Revision {
            result: &outcome.result,
            digest: admitted.digest,
            raw: std::str::from_utf8(&admitted.received.message.payload).unwrap_or_default(),
            sent_by: admitted.received.message.sender.as_deref(),
            peaks: &admitted.run.peaks,
            peak_components: &outcome.peak_components,
            calibration: calibration.as_deref(),
        };
        record::add(&revision, batch)?;
        for label in &outcome.labels {
            record::send_to_material_stage(label, batch)?;
        }
        batch.add_alarms(&outcome.alarms)?;
        let amendments = std::mem::take(&mut outcome.amendments);
        results.new.push((admitted, outcome));
        for amendment in &amendments {
            self.amend(amendment, results, batch)?;
        }
        Ok(())
    }

    fn amend(&mut self, amendment: &Amendment, results: &mut BatchResults<'_>, batch: &mut Batch<'_>) -> Result<()> {
        let mut candidates = Revisable::default();
        for run in runs_in_reach(amendment, results, batch)? {
            let latest = results.revised.get(&run.result.key()).cloned().unwrap_or(run);
            let StoredRun { result, digest, raw, sent_by, peak_components, calibration } = latest;
            candidates.results.push((result, RunDetails { digest, raw, sent_by, peak_components, calibration }));
        }
        for Amended { index, old } in candidates.amend(amendment) {
            let (result, details) = candidates.results[index].clone();
            let RunDetails { digest, raw, sent_by, peak_components, calibration } = details;
            let new = StoredRun { result, digest, raw, sent_by, peak_components, calibration };
            record::add_next(&old, &new, batch)?;
            self.fleet.revise(&new.result);
            results.revised.insert(new.result.key(), new);
        }
        Ok(())
    }
}

/// The runs that an amendment may change, from this batch and from the history.
fn runs_in_reach(amendment: &Amendment, results: &BatchResults<'_>, batch: &Batch<'_>) -> Result<Vec<StoredRun>> {
    let mut runs = Vec::new();
    for (admitted, outcome) in results.new.iter().filter(|(_, outcome)| amendment.covers(&outcome.result)) {
        let Received { message, .. } = admitted.received;
        runs.push(StoredRun {
            result: outcome.result.clone(),
            digest: admitted.digest,
            raw: String::from_utf8_lossy(&message.payload).into_owned(),
            sent_by: message.sender.as_deref().map(Text::from),
            peak_components: outcome.peak_components.clone(),
            calibration: None,
        });
    }
    // A replicate is usually of the same batch, so the history need not be read.
    if runs.is_empty() || amendment.run_id().is_none() {
        let view = batch.history();
        let range =
            Selection::of_instrument(&amendment.lab, &amendment.instrument).between(amendment.from, amendment.to);
        runs.extend(view.stored_runs(&view.versions(&range)?)?);
    }
    Ok(runs)
}
