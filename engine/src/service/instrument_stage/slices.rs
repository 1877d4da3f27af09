//! The work that stage 1 does in slices between its batches of runs: corrections, and keeping checkpoints up to date.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::{Duration, Instant};

use assayline_history::{CheckpointFile, Decision, Selection, View};
use assayline_processors::{CorrectionContext, Fleet, Name};
use assayline_schemas::correction::{Change, Correction};
use jiff::Timestamp;

use super::{BatchResults, InstrumentStage, record};
use crate::correction::{Checkpoints, Ending, MethodCache, Progress, Replayer, Request, Step, checkpointing, names};
use crate::failure::{Failure, Result};
use crate::service::stage::{Batch, unpack};
use crate::storage::home;

/// Runs that keep coming call for round after round. After this many, the next is done in one slice.
const MAX_ROUNDS: usize = 8;
const LOG_EVERY: Duration = Duration::from_secs(10);

/// The checkpoints that one commit changes.
#[derive(Default)]
struct Changed {
    file: CheckpointFile,
    checkpoints: BTreeMap<Name, Checkpoints>,
}

/// Where the correction at hand stands. After a load it is found again from what is stored.
#[derive(Default)]
pub(super) struct Cursor {
    /// How many of its targets are done, or are at home elsewhere.
    targets_done: usize,
    next_log: Option<Instant>,
}

fn stored_checkpoints(name: &Name, decisions: &[Decision], batch: &Batch<'_>) -> Result<Checkpoints> {
    let mut stored = None;
    batch.fetch(&[Fleet::timeline_key(name)], |part| unpack(part).map(|part| stored = Some(part)))?;
    Ok(stored.unwrap_or_else(|| Checkpoints::new(decisions)))
}

impl Changed {
    /// The file is written first, so that the commit names only what exists.
    fn store(mut self, batch: &mut Batch<'_>) -> Result<()> {
        let places = self.checkpoints.values_mut().flat_map(Checkpoints::places_mut);
        self.file.write(&batch.context.storage.folder.store, places)?;
        for (name, checkpoints) in &self.checkpoints {
            batch.store(Fleet::timeline_key(name), checkpoints)?;
        }
        Ok(())
    }
}

/// What the instruments of one slice of a correction share.
struct Slice<'a> {
    view: View,
    /// The decisions before the correction.
    earlier: &'a [Decision],
    method_cache: MethodCache<'a>,
    changed: Changed,
    results: BatchResults<'a>,
    deadline: Instant,
}

impl InstrumentStage {
    /// Stores the checkpoints that this batch has copied from the live state.
    pub(super) fn store_live_checkpoints(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        let mut changed = Changed::default();
        for (name, checkpoint) in self.fleet.take_live_checkpoints() {
            let checkpoints = match changed.checkpoints.entry(name) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    let stored = stored_checkpoints(entry.key(), batch.context.decisions, batch)?;
                    entry.insert(stored)
                }
            };
            checkpoints.append(checkpoint, &mut changed.file)?;
        }
        changed.store(batch)
    }

    /// Replays what late runs and decisions have outdated, so that the next correction need not.
    pub(super) fn refresh_checkpoints(&mut self, batch: &mut Batch<'_>, deadline: Instant) -> Result<()> {
        let folder = &batch.context.storage.folder;
        let view = batch.history();
        let decisions = &batch.context.decisions[..batch.commit.progress.decided];
        let mut method_cache = MethodCache::after_first(decisions.len(), batch.context.decisions);
        let mut changed = Changed::default();
        while let Some(name) = self.fleet.next_outdated().cloned() {
            self.restore_state([name.clone()].into_iter(), batch)?;
            let mut checkpoints = stored_checkpoints(&name, decisions, batch)?;
            let mut arrivals = self.fleet.arrivals(&name);
            if !arrivals.is_being_replayed() {
                checkpoints.take_in(&name, &mut arrivals, decisions);
            }
            let mut replayer =
                Replayer::new((folder, &view), &name, None, decisions, &mut method_cache, &mut changed.file)?;
            let has_ended = loop {
                match checkpoints.step(&mut replayer).map_err(Failure::from) {
                    Ok(Step::RoundEnded) => break true,
                    Ok(_) if Instant::now() >= deadline => break false,
                    Ok(_) => {}
                    Err(transient @ Failure::Transient(_)) => return Err(transient),
                    // New runs do not need old ones, so a damaged file must not stop them.
                    Err(failure) => {
                        tracing::warn!("the stored runs of {}/{} can't be replayed: {failure}", name.0, name.1);
                        break true;
                    }
                }
            };
            arrivals.follow_replay(checkpoints.last(), has_ended);
            self.fleet.set_arrivals(&name, arrivals);
            if has_ended {
                self.fleet.mark_up_to_date(&name);
            }
            changed.checkpoints.insert(name, checkpoints);
            if Instant::now() >= deadline {
                break;
            }
        }
        changed.store(batch)
    }

    /// Works on the correction that is due until the `deadline`, and says whether it is done.
    pub(super) fn correct(
        &mut self,
        (decision, correction): (&Decision, &Correction),
        batch: &mut Batch<'_>,
        deadline: Instant,
    ) -> Result<bool> {
        let folder = &batch.context.storage.folder;
        let earlier = &batch.context.decisions[..batch.commit.progress.decided];
        let mut slice = Slice {
            view: batch.history(),
            earlier,
            method_cache: MethodCache::after_first(earlier.len(), batch.context.decisions),
            changed: Changed::default(),
            results: BatchResults::default(),
            deadline,
        };
        for (target, name) in correction.targets.iter().zip(names(correction)).skip(self.cursor.targets_done) {
            let request = Request { target, change: &correction.change, by: &decision.by };
            let is_elsewhere = home(folder, &name) != batch.partition;
            if !is_elsewhere && !self.correct_instrument(&name, request, &mut slice, batch)? {
                break;
            }
            self.cursor.targets_done += 1;
            if !is_elsewhere && Instant::now() >= deadline {
                break;
            }
        }
        slice.changed.store(batch)?;
        let is_done = self.cursor.targets_done == correction.targets.len();
        if is_done {
            self.cursor = Cursor::default();
        }
        Ok(is_done)
    }

    /// Says whether the instrument's part of the correction is done.
    fn correct_instrument(
        &mut self,
        name: &Name,
        request: Request<'_>,
        slice: &mut Slice<'_>,
        batch: &mut Batch<'_>,
    ) -> Result<bool> {
        let place = slice.earlier.len();
        let mut checkpoints = stored_checkpoints(name, slice.earlier, batch)?;
        if checkpoints.has_applied(place) {
            return Ok(true);
        }
        self.restore_state([name.clone()].into_iter(), batch)?;
        let mut arrivals = self.fleet.arrivals(name);
        let mut is_last_round = false;
        if checkpoints.is_between_rounds() {
            let are_few = arrivals.runs() <= checkpointing(slice.earlier).runs && arrivals.late().is_none();
            is_last_round = (checkpoints.rounds() > 0 && are_few) || checkpoints.rounds() >= MAX_ROUNDS;
            checkpoints.begin_round(name, &mut arrivals, slice.earlier);
        }

        let history = (&batch.context.storage.folder, &slice.view);
        let mut replayer = Replayer::new(
            history,
            name,
            Some(request),
            slice.earlier,
            &mut slice.method_cache,
            &mut slice.changed.file,
        )?;
        let mut has_revised = false;
        let mut progress;
        let ending = loop {
            let step = checkpoints.step(&mut replayer)?;
            progress = checkpoints.progress(place);
            match step {
                Step::RoundEnded if arrivals.runs() > 0 => break None,
                Step::RoundEnded => break checkpoints.end(&mut replayer)?,
                // A stretch that is compared again must find its revisions in the history.
                Step::LostCheckpoint if has_revised => break None,
                Step::LostCheckpoint | Step::Replayed => {}
                Step::Compared(revised) => {
                    for (old, new) in revised {
                        record::add_next(&old.result, &new, batch)?;
                        slice.results.revised.insert(new.result.key(), new);
                        has_revised = true;
                    }
                }
            }
            let is_about_to_end = arrivals.runs() == 0 && checkpoints.is_between_rounds();
            if Instant::now() >= slice.deadline && !is_last_round && !is_about_to_end {
                break None;
            }
        };

        let is_done = ending.is_some();
        arrivals.follow_replay(checkpoints.last(), is_done);
        self.fleet.set_arrivals(name, arrivals);
        match ending {
            Some(ending) => {
                self.adopt(name, request, ending, slice, batch)?;
                self.refresh_recent_runs(name, checkpoints.last(), slice)?;
                self.fleet.mark_up_to_date(name);
                progress.reached = None;
            }
            None => self.log(name, progress),
        }
        batch.store(Fleet::progress_key(name), &progress)?;
        slice.changed.checkpoints.insert(name.clone(), checkpoints);
        Ok(is_done)
    }

    fn adopt(
        &mut self,
        name: &Name,
        Request { change, by, .. }: Request<'_>,
        Ending { fleets, is_all_calibrated }: Ending,
        slice: &mut Slice<'_>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        let is_reprocessing = matches!(change, Change::Reprocess { .. });
        let consequences = self.fleet.adopt(name, fleets, CorrectionContext { by, is_reprocessing, is_all_calibrated });
        self.apply_consequences(&consequences, &mut slice.results, batch)
    }

    /// The state shows the status of its recent runs. Where they lie before the last checkpoint, it has missed what
    /// later runs have made of them.
    fn refresh_recent_runs(&mut self, name: &Name, checkpoint: Option<Timestamp>, slice: &Slice<'_>) -> Result<()> {
        let Some((from, until)) = self.fleet.recent_runs_from(name).zip(checkpoint) else { return Ok(()) };
        if from <= until {
            let versions = slice.view.versions(&Selection::of_instrument(&name.0, &name.1).between(from, until))?;
            for stored in slice.view.stored_runs(&versions)? {
                self.fleet.revise(&slice.results.revised.get(&stored.result.key()).unwrap_or(&stored).result);
            }
        }
        Ok(())
    }

    fn log(&mut self, (lab, instrument): &Name, progress: Progress) {
        let now = Instant::now();
        if now >= *self.cursor.next_log.get_or_insert(now + LOG_EVERY) {
            self.cursor.next_log = Some(now + LOG_EVERY);
            tracing::info!("correcting {lab}/{instrument}: {progress}");
        }
    }
}
