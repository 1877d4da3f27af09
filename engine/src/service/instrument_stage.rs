//! Stage 1: from the messages of one partition to results, by instrument.

mod admission;
mod record;

use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_history::{Revision, Selection, Stage, StoredRun};
use assayline_ingest::log::Topic;
use assayline_processors::{Amendment, Calibration, Consequences, CorrectionContext, Fleet, Name, Outcome};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::correction::{Change, Correction};
use assayline_schemas::run::{Digest, Run, RunKey};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use self::admission::{Admitted, read, reject};
use super::relay::Arrival;
use super::stage::{Batch, Received, StageLogic, unpack};
use super::status::{Notice, Update};
use crate::correction::{MethodCache, Replay};
use crate::failure::Result;
use crate::revisions::{Amended, Revisable};

#[derive(Default)]
pub(super) struct InstrumentStage {
    fleet: Fleet,
    has_silence: bool,
}

/// What the batch has done so far, for whatever revises earlier results.
#[derive(Default)]
struct Done<'a> {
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
    const MAX_CACHED: usize = 1_200;

    fn enrol(&mut self, notice: &Notice) {
        if let Notice::Instrument(status) = notice {
            self.fleet.register(status);
        }
    }

    fn size(&self) -> usize {
        self.fleet.size()
    }

    fn listen(&mut self, time: std::time::Duration) -> bool {
        self.has_silence = self.fleet.add_caught_up_time(time);
        self.has_silence
    }

    fn process(&mut self, messages: &[Received], batch: &mut Batch<'_>) -> Result<Update> {
        let revised = self.follow_decisions(batch)?;
        let (mut update, mut admitted) = (Update::default(), Vec::with_capacity(messages.len()));
        for received in messages {
            if batch.arrival(Self::TOPIC, received)? != Arrival::Repeat {
                match read(received, batch) {
                    Ok(run) => admitted.extend(run),
                    Err(refusal) => update.rejected.push(reject(received, &refusal, batch)?),
                }
            }
        }
        self.summon(admitted.iter().map(|own| (own.run.lab.clone(), own.run.instrument.clone())), batch)?;
        self.recall(&admitted, batch)?;

        let mut done = Done { new: Vec::with_capacity(admitted.len()), revised };
        for run in &admitted {
            match self.fleet.process(&run.run, run.digest, run.method) {
                Ok(Some(outcome)) => self.record(run, outcome, &mut done, batch)?,
                Ok(None) => update.duplicates += 1,
                Err(refusal) => update.rejected.push(reject(run.received, &refusal, batch)?),
            }
        }
        if std::mem::take(&mut self.has_silence) {
            let silent: Vec<Name> = self.fleet.silent().take(Self::MAX_CACHED).cloned().collect();
            self.summon(silent.iter().cloned(), batch)?;
            silent.iter().try_for_each(|name| batch.add_alarms(&self.fleet.raise_silence(name, batch.setting.now)))?;
        }
        let statuses = self.fleet.flush(batch.setting.room, |part| batch.store(part.key(), part))?;
        update.notices = statuses.into_iter().map(|status| Notice::Instrument(Arc::new(status))).collect();
        Ok(update)
    }
}

impl InstrumentStage {
    /// Brings back the state of those instruments that are not in memory.
    fn summon(&mut self, names: impl Iterator<Item = Name>, batch: &Batch<'_>) -> Result<()> {
        let away: HashSet<Name> = names.filter(|name| self.fleet.needs_restore(name)).collect();
        let keys: Vec<Text> = away.iter().flat_map(Fleet::keys).collect();
        batch.chain.fetch(&keys, |_, part| unpack(&part).map(|part| self.fleet.restore(part)))
    }

    /// Returns the revisions that they made.
    fn follow_decisions(&mut self, batch: &mut Batch<'_>) -> Result<BTreeMap<RunKey, StoredRun>> {
        let mut done = Done::default();
        for decision in batch.due {
            if let Some(intervention) = decision.intervention() {
                let names = self.fleet.affected_by(intervention);
                self.summon(names.iter().cloned(), batch)?;
                for name in &names {
                    let consequences = self.fleet.intervene(name, intervention, &decision.by);
                    self.carry_out(&consequences, &mut done, batch)?;
                }
            }
            if let Some(correction) = decision.correction() {
                self.correct(correction, &decision.by, &mut done, batch)?;
            }
        }
        Ok(done.revised)
    }

    fn carry_out(&mut self, consequences: &Consequences, done: &mut Done<'_>, batch: &mut Batch<'_>) -> Result<()> {
        batch.add_alarms(&consequences.alarms)?;
        consequences.amendments.iter().try_for_each(|amendment| self.amend(amendment, done, batch))
    }

    fn correct(
        &mut self,
        correction: &Correction,
        by: &Signature,
        done: &mut Done<'_>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        let (folder, change) = (&batch.setting.storage.folder, &correction.change);
        let (view, earlier) = (folder.view_of(batch.chain), &batch.setting.decisions[..batch.commit.progress.decided]);
        let mut method_cache = MethodCache::new(earlier);
        for target in &correction.targets {
            let name = (target.lab.clone(), target.instrument.clone());
            if crate::storage::home(folder, &name) != batch.partition {
                continue;
            }
            let Replay { revised, fleets, is_all_calibrated } =
                Replay::of(&view, &mut method_cache, earlier, target, change, by)?;
            for (old, new) in revised {
                record::add_next(&old.result, &new, batch)?;
                done.revised.insert(new.result.key(), new);
            }
            let is_reprocessing = matches!(change, Change::Reprocess { .. });
            self.summon([name.clone()].into_iter(), batch)?;
            let consequences =
                self.fleet.adopt(&name, fleets, CorrectionContext { by, is_reprocessing, is_all_calibrated });
            self.carry_out(&consequences, done, batch)?;
        }
        Ok(())
    }

    /// One look-up a batch for the runs, and one for the calibrations, that the state no longer holds.
    fn recall(&mut self, admitted: &[Admitted<'_>], batch: &Batch<'_>) -> Result<()> {
        let runs = || admitted.iter().map(|admitted| &admitted.run);
        let history = || batch.setting.storage.folder.view_of(batch.chain);
        let old: HashSet<_> = runs().filter(|run| self.fleet.prepare_dedup(run)).map(Run::key).collect();
        if !old.is_empty() {
            history().digests(&old)?.into_iter().for_each(|(key, digest)| self.fleet.restore_digest(key, digest));
        }
        let mut late = HashMap::<[Text; 3], Vec<Timestamp>>::default();
        for run in runs().filter(|run| self.fleet.needs_stored_calibration(run)) {
            late.entry([run.lab.clone(), run.instrument.clone(), run.method.clone()]).or_default().push(run.time);
        }
        if !late.is_empty() {
            let stored =
                history().calibrations::<Calibration>(&Selection::default(), |owner| late.contains_key(owner))?;
            for (owner, stored) in stored {
                let (times, [lab, instrument, method]) = (&late[&owner], owner);
                self.fleet.restore_calibrations((lab, instrument), &method, stored, times);
            }
        }
        Ok(())
    }

    fn record<'a>(
        &mut self,
        own: &'a Admitted<'a>,
        mut outcome: Outcome,
        done: &mut Done<'a>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        self.fleet.record_arrival(&own.run, batch.setting.now);
        let calibration = outcome.calibration.as_ref().map(serde_json::to_string).transpose()?;
        let revision = Revision {
            result: &outcome.result,
            digest: own.digest,
            raw: std::str::from_utf8(&own.received.message.payload).unwrap_or_default(),
            sent_by: own.received.message.sender.as_deref(),
            peaks: &own.run.peaks,
            peak_components: &outcome.peak_components,
            calibration: calibration.as_deref(),
        };
        record::add(&revision, batch)?;
        for label in &outcome.labels {
            record::compare(label, batch)?;
        }
        batch.add_alarms(&outcome.alarms)?;
        let amendments = std::mem::take(&mut outcome.amendments);
        done.new.push((own, outcome));
        amendments.iter().try_for_each(|amendment| self.amend(amendment, done, batch))
    }

    fn amend(&mut self, amendment: &Amendment, done: &mut Done<'_>, batch: &mut Batch<'_>) -> Result<()> {
        let mut candidates = Revisable::default();
        for run in runs_in_reach(amendment, done, batch)? {
            let latest = done.revised.get(&run.result.key()).cloned().unwrap_or(run);
            let StoredRun { result, digest, raw, sent_by, peak_components, calibration } = latest;
            candidates.results.push((result, RunDetails { digest, raw, sent_by, peak_components, calibration }));
        }
        for Amended { index, old } in candidates.amend(amendment) {
            let (result, details) = candidates.results[index].clone();
            let RunDetails { digest, raw, sent_by, peak_components, calibration } = details;
            let new = StoredRun { result, digest, raw, sent_by, peak_components, calibration };
            record::add_next(&old, &new, batch)?;
            self.fleet.revise(&new.result);
            done.revised.insert(new.result.key(), new);
        }
        Ok(())
    }
}

/// The runs that an amendment may change, from this batch and from the history.
fn runs_in_reach(amendment: &Amendment, done: &Done<'_>, batch: &Batch<'_>) -> Result<Vec<StoredRun>> {
    let mut runs = Vec::new();
    for (own, outcome) in done.new.iter().filter(|(_, outcome)| amendment.covers(&outcome.result)) {
        let Received { message, .. } = own.received;
        runs.push(StoredRun {
            result: outcome.result.clone(),
            digest: own.digest,
            raw: String::from_utf8_lossy(&message.payload).into_owned(),
            sent_by: message.sender.as_deref().map(Text::from),
            peak_components: outcome.peak_components.clone(),
            calibration: None,
        });
    }
    // A replicate is usually of the same batch, which spares the look at the history.
    if runs.is_empty() || amendment.run_id().is_none() {
        let view = batch.setting.storage.folder.view_of(batch.chain);
        let range =
            Selection::of_instrument(&amendment.lab, &amendment.instrument).between(amendment.from, amendment.to);
        runs.extend(view.stored_runs(&view.versions(&range)?)?);
    }
    Ok(runs)
}
