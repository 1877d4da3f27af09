//! Computes one stretch of an instrument's stored runs again, in the order of their times, as they are or with a correction.

use std::collections::VecDeque;
use std::rc::Rc;

use assayline_history::{
    CheckpointFile, CheckpointPlace, Decision, Error, Folder, Selection, StoredRun, Version, View,
};
use assayline_processors::{Aftermath, Amendment, Checkpoint, Checkpointing, Fleet, Name};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, Signature};
use assayline_schemas::correction::{Change, Target};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use jiff::{SignedDuration, Timestamp};

use super::MethodCache;
use super::comparison::without_revision;
use super::edit::recertify;
use super::timeline::{Timeline, checkpointing, concerns, replay_time};
use crate::revisions::{Revisable, run_of};

/// A small correction comes back to the same few stretches.
const MAX_CACHED_STRETCHES: usize = 4;

/// What a correction asks of one instrument.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) target: &'a Target,
    pub(crate) change: &'a Change,
    pub(crate) by: &'a Signature,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    Without,
    With,
}

/// A stored run, ready to be replayed.
pub(super) struct Input {
    pub(super) latest: StoredRun,
    /// The revision from before this correction, if an earlier slice of it has revised the run.
    uncorrected: Option<Box<StoredRun>>,
    run: Run,
}

/// What is stored with a result, and what the correction has to do with its run.
#[derive(Default)]
pub(super) struct Details {
    /// What each peak was found to be.
    pub(super) peak_components: Vec<Option<Text>>,
    /// The calibration that the run completed, as JSON.
    pub(super) calibration: Option<String>,
    pub(super) is_named: bool,
    /// The new JSON, if the correction changes the run itself.
    pub(super) raw: Option<String>,
}

pub(super) type Computed = (RunResult, Details);
/// The times after which, and up to which, a stretch has runs.
type TimeRange = [Option<Timestamp>; 2];

/// One stretch, computed again.
pub(super) struct Replayed {
    pub(super) fleet: Fleet,
    /// One for each input.
    pub(super) results: Revisable<Details>,
    pub(super) aftermath: Aftermath,
    /// For how long after a run its methods look for a replicate.
    pub(super) replicate_hours: f64,
    start: Option<Timestamp>,
}

/// Reads and replays the stretches of one instrument, from one view of the history.
pub(crate) struct Replayer<'a, 'b> {
    pub(super) name: &'a Name,
    pub(super) request: Option<Request<'a>>,
    pub(super) rule: Checkpointing,
    /// What people did to it, the earliest first.
    pub(super) interventions: Vec<&'a Decision>,
    /// Up to this time, runs may have a revision by this correction.
    pub(super) revised_until: Option<Timestamp>,
    folder: &'a Folder,
    view: &'a View,
    method_cache: &'a mut MethodCache<'b>,
    file: &'a mut CheckpointFile,
    cached: VecDeque<(TimeRange, Rc<[Input]>)>,
    stored_alarms: Option<Vec<Alarm>>,
}

impl Input {
    fn original(&self) -> &StoredRun {
        self.uncorrected.as_deref().unwrap_or(&self.latest)
    }

    /// Whether the stored result rests on the calibration that it has in a replay.
    pub(super) fn has_calibration_of(&self, replayed: &RunResult) -> bool {
        replayed.kind == Kind::Calibration || self.latest.result.calibration == replayed.calibration
    }
}

impl Replayed {
    fn compute(&mut self, run: &Run, stored: &StoredRun, method: &Method, details: Details) {
        let outcome = self.fleet.replay(run, stored.digest, method);
        let calibration = outcome.calibration.and_then(|calibration| serde_json::to_string(&calibration).ok());
        let details = Details { peak_components: outcome.peak_components, calibration, ..details };
        self.results.results.push((outcome.result, details));
        self.replicate_hours = self.replicate_hours.max(method.soundness.replicate_hours.0);
        self.follow(&outcome.alarms, &outcome.amendments);
    }

    fn follow(&mut self, steps: &[Alarm], amendments: &[Amendment]) {
        self.aftermath.note(self.start, steps, amendments);
        for amendment in amendments {
            for amended in self.results.amend(amendment) {
                self.fleet.revise(&self.results.results[amended.index].0);
            }
        }
    }

    fn record_void(&mut self, tombstone: RunResult, stored: &StoredRun, details: Details) {
        self.fleet.record_void_run(&tombstone, stored.digest);
        self.results.results.push((tombstone, details));
    }

    fn intervene(&mut self, name: &Name, decision: &Decision) {
        if let Some(intervention) = decision.intervention() {
            let consequences = self.fleet.replay_intervention(name, intervention, &decision.by);
            self.follow(&consequences.alarms, &consequences.amendments);
        }
    }
}

impl<'a, 'b> Replayer<'a, 'b> {
    /// New checkpoints go into `file`.
    pub(crate) fn new(
        (folder, view): (&'a Folder, &'a View),
        name: &'a Name,
        request: Option<Request<'a>>,
        decisions: &'a [Decision],
        method_cache: &'a mut MethodCache<'b>,
        file: &'a mut CheckpointFile,
    ) -> Result<Self, Error> {
        for hash in request.iter().flat_map(|request| request.target.methods.values()) {
            method_cache.fetch(view, hash)?;
        }
        let mut interventions: Vec<&Decision> = decisions.iter().filter(|decision| concerns(decision, name)).collect();
        interventions.sort_by_key(|decision| replay_time(decision));
        Ok(Self {
            name,
            request,
            rule: checkpointing(decisions),
            interventions,
            revised_until: None,
            folder,
            view,
            method_cache,
            file,
            cached: VecDeque::new(),
            stored_alarms: None,
        })
    }

    /// The last step of each of the instrument's alarms in the history.
    pub(super) fn stored_alarms(&mut self) -> Result<&[Alarm], Error> {
        if self.stored_alarms.is_none() {
            self.stored_alarms = Some(self.view.alarms(&Selection::of_instrument(&self.name.0, &self.name.1))?);
        }
        Ok(self.stored_alarms.get_or_insert_default())
    }

    pub(super) fn read_checkpoint(&self, place: Option<&CheckpointPlace>) -> Result<Option<Vec<u8>>, Error> {
        place.map_or(Ok(None), |place| self.file.read(&self.folder.store, place))
    }

    pub(super) fn add_checkpoint(&mut self, checkpoint: &Checkpoint) -> Result<CheckpointPlace, Error> {
        add_checkpoint(self.file, checkpoint)
    }

    /// The instrument as it is before a stretch, or at the end if `index` is past the tail. If the checkpoint is gone,
    /// the stretch that ends in it becomes stale, and this returns `None`.
    pub(super) fn resume(
        &self,
        timeline: &mut Timeline,
        index: usize,
        stored_alarms: Vec<Alarm>,
    ) -> Result<Option<Fleet>, Error> {
        let mut checkpoint = Checkpoint::default();
        if let Some(before) = timeline.stretches[..index].last_mut() {
            let Some(bytes) = self.read_checkpoint(before.checkpoint.as_ref())? else {
                before.checkpoint = None;
                before.is_stale = true;
                return Ok(None);
            };
            checkpoint = rmp_serde::from_slice(&bytes).map_err(|error| Error::Bug(error.to_string()))?;
        }
        let cleared = timeline.cleared_before(index);
        Ok(Some(Fleet::resume(self.name, checkpoint, cleared, timeline.hindsight(), stored_alarms)))
    }

    /// The latest revisions of the `limit` earliest runs after `start` and up to `until`.
    pub(super) fn versions(
        &self,
        start: Option<Timestamp>,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<Version>, Error> {
        let from = start.map_or(Timestamp::MIN, |start| start + SignedDuration::from_micros(1));
        self.view.earliest(&Selection::of_instrument(&self.name.0, &self.name.1).between(from, until), limit)
    }

    /// The runs of a stretch in the order of a replay. `versions` are theirs, if the caller has looked them up.
    pub(super) fn inputs(
        &mut self,
        timeline: &Timeline,
        index: usize,
        versions: Option<Vec<Version>>,
    ) -> Result<Rc<[Input]>, Error> {
        let range @ [start, end] = [timeline.start_of(index), timeline.end_of(index)];
        if let Some((_, inputs)) = self.cached.iter().find(|(cached, _)| *cached == range) {
            return Ok(inputs.clone());
        }
        let versions = match (versions, end) {
            (Some(versions), _) => versions,
            (None, Some(end)) => self.versions(start, end, usize::MAX)?,
            (None, None) => Vec::new(),
        };
        let mut inputs = Vec::with_capacity(versions.len());
        for (latest, uncorrected) in self.view.stored_runs(&versions)?.into_iter().zip(self.uncorrected(&versions)?) {
            let original = uncorrected.as_deref().unwrap_or(&latest);
            self.method_cache.fetch(self.view, &original.result.method_hash)?;
            inputs.push(Input { run: run_of(original)?, latest, uncorrected });
        }
        inputs.sort_by_key(|input| (input.run.time, input.original().result.kind != Kind::Calibration));
        let inputs = Rc::<[Input]>::from(inputs);
        self.cached.truncate(MAX_CACHED_STRETCHES - 1);
        self.cached.push_front((range, inputs.clone()));
        Ok(inputs)
    }

    /// For each run that this correction has revised already, the revision before that.
    fn uncorrected(&self, versions: &[Version]) -> Result<Vec<Option<Box<StoredRun>>>, Error> {
        let may_be_revised = |(key, latest): &Version| *latest > 0 && Some(key.time) <= self.revised_until;
        let mut all = Vec::new();
        for (key, latest) in versions.iter().filter(|version| may_be_revised(version)) {
            all.extend((0..=*latest).map(|revision| (key.clone(), revision)));
        }
        let mut all = if all.is_empty() { Vec::new() } else { self.view.stored_runs(&all)? }.into_iter();
        let by = self.request.map(|request| request.by);
        let uncorrected = |version: &Version| {
            let count = if may_be_revised(version) { version.1 as usize + 1 } else { 0 };
            let mut revisions: Vec<StoredRun> = all.by_ref().take(count).collect();
            revisions.truncate(revisions.iter().position(|run| run.result.correction.as_deref() == by)?);
            revisions.pop().map(Box::new)
        };
        Ok(versions.iter().map(uncorrected).collect())
    }

    /// Takes `fleet` through the runs and the interventions of a stretch.
    pub(super) fn replay(
        &self,
        fleet: Fleet,
        (timeline, index): (&Timeline, usize),
        inputs: &[Input],
        side: Side,
    ) -> Result<Replayed, Error> {
        let start = timeline.start_of(index);
        let until = timeline.stretches[index].until;
        let is_within = |decision: &&&Decision| start < Some(replay_time(decision)) && replay_time(decision) <= until;
        let mut interventions = self.interventions.iter().filter(is_within).peekable();
        let mut replayed = Replayed {
            fleet,
            results: Revisable::default(),
            aftermath: Aftermath::default(),
            replicate_hours: 0.0,
            start,
        };
        for input in inputs {
            while let Some(decision) = interventions.next_if(|decision| replay_time(decision) < input.run.time) {
                replayed.intervene(self.name, decision);
            }
            self.replay_run(&mut replayed, input, self.request.filter(|_| side == Side::With))?;
        }
        for decision in interventions {
            replayed.intervene(self.name, decision);
        }
        Ok(replayed)
    }

    fn replay_run(&self, replayed: &mut Replayed, input: &Input, request: Option<Request<'_>>) -> Result<(), Error> {
        let stored = input.original();
        let run = &input.run;
        let method = self.method_cache.method(&stored.result.method_hash)?;
        let is_void = stored.result.is_void();
        let Some(Request { target, change, by }) = request.filter(|request| request.change.names(run, request.target))
        else {
            if is_void {
                replayed.record_void(without_revision(&stored.result), stored, Details::default());
            } else {
                replayed.compute(run, stored, method, Details::default());
            }
            return Ok(());
        };

        let raw = match change {
            Change::Replace { raw, .. } => Some(raw.clone()),
            Change::Reprocess { certificate: Some(certificate), .. } if !is_void => recertify(run, certificate, method),
            _ => None,
        };
        let mut corrected = match &raw {
            Some(raw) => run_of(&StoredRun { raw: raw.clone(), ..stored.clone() })?,
            None => run.clone(),
        };
        corrected.recalled = change.recalled(run, &corrected, is_void, target);
        // A run that the new method can't take keeps the method that it had.
        let new_method = |hash| self.method_cache.library(hash).ok()?.for_run(&corrected).ok();
        let new_method = target.methods.get(&corrected.method).and_then(new_method).unwrap_or(method);
        let stays_void = is_void && raw.is_none();
        let details = Details { is_named: true, raw, ..Details::default() };
        if stays_void {
            replayed.record_void(without_revision(&stored.result), stored, details);
        } else if matches!(change, Change::Void(_)) {
            let mut tombstone = RunResult::empty(run, method);
            tombstone.flag(Finding::fail(Code::Void, format!("voided by {}: {}", by.who, by.why)));
            replayed.record_void(tombstone, stored, details);
        } else {
            replayed.compute(&corrected, stored, new_method, details);
        }
        Ok(())
    }
}

pub(super) fn add_checkpoint(file: &mut CheckpointFile, checkpoint: &Checkpoint) -> Result<CheckpointPlace, Error> {
    file.add(&rmp_serde::to_vec(checkpoint).map_err(|error| Error::Bug(error.to_string()))?)
}
