//! An instrument's checkpoints, and the correction that is being applied with them, one short step at a time.
//!
//! A correction brings the timeline up to date, makes a copy of it, and brings that up to date with the correction in
//! it. It then compares the stretches in which the two differ, and the copy becomes the timeline. All of this is stored
//! between any two steps, so it goes on after a kill. Runs that arrive meanwhile are taken in by a further round.

use assayline_history::{CheckpointFile, CheckpointPlace, Decision, Error, StoredRun};
use assayline_processors::{Arrivals, Fleet, LiveCheckpoint, Name};
use assayline_schemas::Text;
use assayline_schemas::correction::Change;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::comparison::revision;
use super::progress::Progress;
use super::refresh::{cut, in_only_one};
use super::replay::{Replayer, Request, Side, add_checkpoint};
use super::timeline::Timeline;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Checkpoints {
    timeline: Timeline,
    /// The timeline with the correction that is under way.
    corrected: Option<Timeline>,
    tally: Tally,
}

/// What the correction that is under way has done so far.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Tally {
    rounds: usize,
    revised: usize,
    revised_until: Option<Timestamp>,
    /// The ids of the alarms that its revisions name.
    cited: Vec<Text>,
}

pub(crate) enum Step {
    Replayed,
    /// Each run as it is stored, and as it will be.
    Compared(Vec<(StoredRun, StoredRun)>),
    /// A checkpoint is gone and will be made again. Stretches that were compared may be compared once more.
    LostCheckpoint,
    RoundEnded,
}

/// What the live instrument takes on at the end of a correction.
pub(crate) struct Ending {
    /// Without the correction, and with it.
    pub(crate) fleets: [Fleet; 2],
    /// No result is left that lacks the calibration of its day.
    pub(crate) is_all_calibrated: bool,
}

impl Checkpoints {
    pub(crate) fn new(decisions: &[Decision]) -> Self {
        Self { timeline: Timeline::new(decisions), corrected: None, tally: Tally::default() }
    }

    /// Whether the decision at this place in the register is behind it.
    pub(crate) fn has_applied(&self, place: usize) -> bool {
        self.timeline.decided > place
    }

    /// The time of the last checkpoint before the tail.
    pub(crate) fn last(&self) -> Option<Timestamp> {
        self.timeline.start_of(self.timeline.tail())
    }

    /// How many rounds the correction that is under way has begun.
    pub(crate) fn rounds(&self) -> usize {
        self.tally.rounds
    }

    pub(crate) fn append(&mut self, checkpoint: LiveCheckpoint, file: &mut CheckpointFile) -> Result<(), Error> {
        if checkpoint.start == self.last() {
            self.timeline.append(checkpoint.until, add_checkpoint(file, &checkpoint.state)?, checkpoint.aftermath);
        }
        Ok(())
    }

    pub(crate) fn places_mut(&mut self) -> impl Iterator<Item = &mut CheckpointPlace> {
        [&mut self.timeline].into_iter().chain(&mut self.corrected).flat_map(Timeline::places_mut)
    }

    /// Takes in the runs and decisions that have come, and clears `arrivals`.
    pub(crate) fn take_in(&mut self, name: &Name, arrivals: &mut Arrivals, decisions: &[Decision]) {
        for timeline in [&mut self.timeline].into_iter().chain(&mut self.corrected) {
            timeline.begin_round(name, arrivals, decisions);
        }
        arrivals.clear();
    }

    /// As [`Self::take_in`], for a correction.
    pub(crate) fn begin_round(&mut self, name: &Name, arrivals: &mut Arrivals, decisions: &[Decision]) {
        self.take_in(name, arrivals, decisions);
        self.tally.rounds += 1;
    }

    /// Whether no correction is under way, or its round has ended.
    pub(crate) fn is_between_rounds(&self) -> bool {
        let is_up_to_date = |timeline: &Timeline| timeline.first_stale().is_none() && timeline.are_aliases_checked;
        let has_ended = |corrected: &Timeline| is_up_to_date(corrected) && corrected.first_uncompared().is_none();
        self.tally.rounds == 0 || (is_up_to_date(&self.timeline) && self.corrected.as_ref().is_some_and(has_ended))
    }

    /// Forgets a correction that is under way, to preview another. Its revisions so far stay in the history.
    pub(super) fn forget_correction(&mut self) {
        if self.corrected.take().is_some() {
            self.timeline.mark_stale(Timestamp::MIN, self.tally.revised_until.unwrap_or(Timestamp::MIN));
        }
        self.tally = Tally::default();
    }

    pub(crate) fn progress(&self, decision: usize) -> Progress {
        let timeline = self.corrected.as_ref().unwrap_or(&self.timeline);
        let stale = timeline.first_stale();
        let reached = match stale.or(timeline.first_uncompared()) {
            Some(index) => timeline.start_of(index),
            None => timeline.newest,
        };
        Progress {
            decision,
            revised: self.tally.revised,
            reached,
            is_preparing: self.tally.rounds == 1 && stale.is_some(),
        }
    }

    /// If this fails, it can be called again.
    pub(crate) fn step(&mut self, replayer: &mut Replayer<'_, '_>) -> Result<Step, Error> {
        replayer.revised_until = self.tally.revised_until;
        if let Some(index) = self.timeline.first_stale() {
            return self.refresh(index, replayer);
        }
        if !self.timeline.are_aliases_checked {
            return check_aliases(&mut self.timeline, replayer);
        }
        let Some(request) = replayer.request else { return Ok(Step::RoundEnded) };
        let corrected = self.corrected.get_or_insert_with(|| copy_for(request, &self.timeline));
        if let Some(index) = corrected.first_stale() {
            return refresh_corrected(corrected, index, &self.timeline, replayer);
        }
        if !corrected.are_aliases_checked {
            return check_aliases(corrected, replayer);
        }
        let Some(index) = corrected.first_uncompared() else { return Ok(Step::RoundEnded) };
        let step = compare([&mut self.timeline, &mut *corrected], index, request, replayer)?;
        if let Step::Compared(revised) = &step {
            self.tally.count(revised);
        }
        Ok(step)
    }

    /// Refreshes a stretch without the correction. Only here are stretches cut, so that both timelines have the same.
    fn refresh(&mut self, index: usize, replayer: &mut Replayer<'_, '_>) -> Result<Step, Error> {
        let timeline = &mut self.timeline;
        if timeline.reopen_confirmations(index) {
            return Ok(Step::Replayed);
        }
        let Some(fleet) = replayer.resume(timeline, index, Vec::new())? else { return Ok(Step::LostCheckpoint) };
        let limit = 2 * replayer.rule.runs;
        let until = timeline.stretches[index].until;
        let mut versions = replayer.versions(timeline.start_of(index), until, limit)?;
        if let Some(time) = cut(&versions, limit, index == timeline.tail(), replayer.rule).filter(|time| *time < until)
        {
            versions.retain(|(key, _)| key.time <= time);
            for timeline in [&mut *timeline].into_iter().chain(&mut self.corrected) {
                timeline.split(index, time);
            }
        }
        if index == timeline.tail() {
            timeline.newest = versions.last().map(|(key, _)| key.time);
        }
        if let Some(corrected) = &mut self.corrected {
            corrected.newest = timeline.newest;
            corrected.stretches[index].is_stale = true;
        }
        let inputs = replayer.inputs(timeline, index, Some(versions))?;
        replayer.refresh(timeline, (index, fleet), &inputs, Side::Without)?;
        Ok(Step::Replayed)
    }

    /// Ends a correction whose last round has ended. `None` if a checkpoint is gone, so that there are more steps.
    pub(crate) fn end(&mut self, replayer: &mut Replayer<'_, '_>) -> Result<Option<Ending>, Error> {
        let Some(corrected) = &mut self.corrected else { return Ok(None) };
        let end = corrected.stretches.len();
        let needs_stored_alarms = !self.tally.cited.is_empty() || corrected.cleared_before(end).next().is_some();
        let stored_alarms = if needs_stored_alarms { replayer.stored_alarms()?.to_vec() } else { Vec::new() };
        let without = replayer.resume(&mut self.timeline, end, Vec::new())?;
        let Some((without, mut with)) = without.zip(replayer.resume(corrected, end, stored_alarms)?) else {
            return Ok(None);
        };
        with.note_cited(replayer.name, &self.tally.cited);
        let is_all_calibrated = corrected.stretches.iter().all(|stretch| stretch.is_all_calibrated);
        std::mem::swap(&mut self.timeline, corrected);
        self.timeline.decided += 1;
        self.corrected = None;
        self.tally = Tally::default();
        Ok(Some(Ending { fleets: [without, with], is_all_calibrated }))
    }
}

impl Tally {
    fn count(&mut self, revised: &[(StoredRun, StoredRun)]) {
        self.revised += revised.len();
        for (_, new) in revised {
            self.revised_until = self.revised_until.max(Some(new.result.time));
            for id in new.result.findings.iter().filter_map(|finding| finding.alarm.as_ref()) {
                if !self.cited.contains(id) {
                    self.cited.push(id.clone());
                }
            }
        }
    }
}

/// A copy of the timeline in which the stretches that the correction names are stale.
fn copy_for(request: Request<'_>, timeline: &Timeline) -> Timeline {
    let mut copy = timeline.clone();
    copy.doubt_hindsight();
    match request.change {
        Change::Void(run) | Change::Replace { run, .. } => copy.mark_stale(run.time, run.time),
        Change::Reprocess { from, to, .. } | Change::Recertify { from, to, .. } => copy.mark_stale(*from, *to),
    }
    copy
}

fn check_aliases(timeline: &mut Timeline, replayer: &mut Replayer<'_, '_>) -> Result<Step, Error> {
    let end = timeline.stretches.len();
    let Some(at_end) = replayer.resume(timeline, end, Vec::new())? else { return Ok(Step::LostCheckpoint) };
    replayer.check_aliases(timeline, &at_end)?;
    Ok(Step::Replayed)
}

fn refresh_corrected(
    corrected: &mut Timeline,
    index: usize,
    uncorrected: &Timeline,
    replayer: &mut Replayer<'_, '_>,
) -> Result<Step, Error> {
    if corrected.reopen_confirmations(index) {
        return Ok(Step::Replayed);
    }
    let Some(fleet) = replayer.resume(corrected, index, Vec::new())? else { return Ok(Step::LostCheckpoint) };
    let inputs = replayer.inputs(corrected, index, None)?;
    let former = corrected.stretches[index].aftermath.amendments.clone();
    replayer.refresh(corrected, (index, fleet), &inputs, Side::With)?;
    corrected.stretches[index].is_uncompared = true;

    // Earlier results are affected by what this stretch says about them, if it says something else than without the
    // correction. In a later round they may also have been revised by what it no longer says.
    let with = corrected.stretches[index].aftermath.amendments.clone();
    let without = &uncorrected.stretches[index].aftermath.amendments;
    let dropped = former.iter().filter(|amendment| !with.contains(amendment));
    let start = corrected.start_of(index).unwrap_or(Timestamp::MIN);
    for amendment in in_only_one(&with, without).chain(dropped) {
        for stretch in corrected.between(amendment.from, amendment.to.min(start)) {
            stretch.is_uncompared = true;
        }
    }
    Ok(Step::Replayed)
}

fn compare(
    [uncorrected, corrected]: [&mut Timeline; 2],
    index: usize,
    request: Request<'_>,
    replayer: &mut Replayer<'_, '_>,
) -> Result<Step, Error> {
    let inputs = replayer.inputs(corrected, index, None)?;
    let results_of = |timeline: &mut Timeline, side| {
        let Some(fleet) = replayer.resume(timeline, index, Vec::new())? else { return Ok(None) };
        let mut results = replayer.replay(fleet, (timeline, index), &inputs, side)?.results;
        for amendment in timeline.amendments_to(index) {
            results.amend(amendment);
        }
        Ok::<_, Error>(Some(results.results))
    };
    let Some((without, with)) = results_of(uncorrected, Side::Without)?.zip(results_of(corrected, Side::With)?) else {
        return Ok(Step::LostCheckpoint);
    };
    let mut revised = Vec::new();
    let mut is_all_calibrated = true;
    for ((input, without), with) in inputs.iter().zip(&without).zip(&with) {
        match revision(&input.latest, without, with, request.by) {
            Some(new) => revised.push((input.latest.clone(), new)),
            None => is_all_calibrated &= input.has_calibration_of(&with.0),
        }
    }
    let stretch = &mut corrected.stretches[index];
    stretch.is_all_calibrated = is_all_calibrated;
    stretch.is_uncompared = false;
    Ok(Step::Compared(revised))
}
