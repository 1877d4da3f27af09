//! What has come to a live instrument since its checkpoints were brought up to date.
//!
//! As long as its runs have come in the order of their times and no person has stepped in, the live state is just what
//! a replay would find, so checkpoints are copied from it. After that they must be made by replaying.

use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Activity, Checkpoint, Instrument, Outcome};
use crate::amendment::Amendment;

/// An instrument with few runs has them spread over many files, so its checkpoints follow the calendar.
const LONG_STRETCH: SignedDuration = SignedDuration::from_hours(7 * 24);
const SHARE_OF_RUNS_IN_LONG_STRETCH: usize = 16;

/// How checkpoints are kept.
#[derive(Debug, Clone, Copy)]
pub struct Checkpointing {
    /// How many runs lie between two of them.
    pub runs: usize,
    /// Stands for all else that results depend on: the release, and the limits that the plant has adopted.
    pub basis: u64,
}

impl Checkpointing {
    /// Whether so many runs, from the time `first` to `last`, call for a checkpoint.
    pub fn is_due(self, runs: usize, first: Timestamp, last: Timestamp) -> bool {
        runs >= self.runs
            || (runs * SHARE_OF_RUNS_IN_LONG_STRETCH >= self.runs && last.duration_since(first) >= LONG_STRETCH)
    }
}

/// What the runs between two checkpoints leave behind, besides the state.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Aftermath {
    /// The amendments that reach results from before the first of the two checkpoints.
    pub amendments: Vec<Amendment>,
    /// The steps with which alarms cleared, as far as they bear on doubt.
    pub cleared: Vec<Alarm>,
}

impl Aftermath {
    /// Keeps what matters of one run's or decision's consequences. `start` is the time of the checkpoint before it.
    pub fn note(&mut self, start: Option<Timestamp>, steps: &[Alarm], amendments: &[Amendment]) {
        self.amendments.extend(amendments.iter().filter(|amendment| Some(amendment.from) <= start).cloned());
        let bears_on_doubt = |step: &&Alarm| {
            step.state == AlarmState::Cleared && (step.in_doubt_from.is_some() || step.cleared.is_some())
        };
        self.cleared.extend(steps.iter().filter(bears_on_doubt).cloned());
    }
}

/// A checkpoint that was copied from the live state.
#[derive(Debug)]
pub struct LiveCheckpoint {
    /// The time of the checkpoint before it, and that of its own last run.
    pub start: Option<Timestamp>,
    pub until: Timestamp,
    pub state: Checkpoint,
    pub aftermath: Aftermath,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Arrivals {
    runs: usize,
    /// The time of the first of them.
    first: Option<Timestamp>,
    /// The time of the last checkpoint.
    checkpointed_until: Option<Timestamp>,
    /// The earliest and the latest time of the runs that have fallen before it.
    late: Option<(Timestamp, Timestamp)>,
    /// While the live state is that of a replay: on which basis, and what the runs have left behind.
    in_step: Option<(u64, Aftermath)>,
    /// A replay has begun to bring the checkpoints up to date, and has not ended.
    is_being_replayed: bool,
}

impl Arrivals {
    pub fn runs(&self) -> usize {
        self.runs
    }

    /// The range of times in which runs have come after a later checkpoint was made.
    pub fn late(&self) -> Option<(Timestamp, Timestamp)> {
        self.late
    }

    pub fn is_being_replayed(&self) -> bool {
        self.is_being_replayed
    }

    /// Forgets the runs, because the caller has marked the checkpoints that they outdate.
    pub fn clear(&mut self) {
        *self = Self { checkpointed_until: self.checkpointed_until, ..Self::default() };
    }

    /// Notes how far a replay has brought the checkpoints.
    pub fn follow_replay(&mut self, checkpointed_until: Option<Timestamp>, has_ended: bool) {
        self.checkpointed_until = checkpointed_until;
        self.is_being_replayed = !has_ended;
    }

    pub(super) fn fall_out_of_step(&mut self) {
        self.in_step = None;
    }
}

impl Instrument {
    pub(crate) fn arrivals(&self) -> &Arrivals {
        &self.activity.value.arrivals
    }

    pub(crate) fn arrivals_mut(&mut self) -> &mut Arrivals {
        self.activity.has_changed = true;
        &mut self.activity.value.arrivals
    }

    /// Counts a new run before it is processed, and returns the checkpoint that is due before it.
    pub(crate) fn count_arrival(&mut self, time: Timestamp, rule: Checkpointing) -> Option<LiveCheckpoint> {
        let Activity { arrivals, last_run, .. } = &mut self.activity.value;
        if last_run.is_none() {
            arrivals.in_step = Some((rule.basis, Aftermath::default()));
        }
        let is_in_order = *last_run < Some(time);
        arrivals.in_step.take_if(|(basis, _)| !is_in_order || *basis != rule.basis);
        if Some(time) <= arrivals.checkpointed_until {
            let (earliest, latest) = arrivals.late.unwrap_or((time, time));
            arrivals.late = Some((earliest.min(time), latest.max(time)));
        }
        let checkpoint = self.take_due_checkpoint(rule);
        let arrivals = &mut self.activity.value.arrivals;
        arrivals.runs += 1;
        arrivals.first.get_or_insert(time);
        checkpoint
    }

    fn take_due_checkpoint(&mut self, rule: Checkpointing) -> Option<LiveCheckpoint> {
        let Activity { arrivals, last_run, alarms, .. } = &mut self.activity.value;
        let until = (*last_run)?;
        // A replay has no clock, and so no alarm for silence.
        if !rule.is_due(arrivals.runs, arrivals.first?, until)
            || alarms.iter().any(|alarm| alarm.alarm == AlarmKind::Silent)
        {
            return None;
        }
        // A replay puts a calibration in force at once if it is confirmed later.
        if self.calibrations.value.values().any(|calibrations| !calibrations.confirmed().is_empty()) {
            arrivals.fall_out_of_step();
        }
        let aftermath = std::mem::take(&mut arrivals.in_step.as_mut()?.1);
        let start = arrivals.checkpointed_until.replace(until);
        arrivals.runs = 0;
        arrivals.first = None;
        Some(LiveCheckpoint { start, until, state: self.checkpoint(), aftermath })
    }

    /// Notes what a new run has left behind, and says whether the checkpoints must be brought up to date by a replay.
    pub(crate) fn note_aftermath(&mut self, outcome: &Outcome, rule: Checkpointing) -> bool {
        let arrivals = &mut self.activity.value.arrivals;
        if let Some((_, aftermath)) = &mut arrivals.in_step {
            aftermath.note(arrivals.checkpointed_until, &outcome.alarms, &outcome.amendments);
            return false;
        }
        let is_due = arrivals.first.is_some_and(|first| rule.is_due(arrivals.runs, first, outcome.result.time));
        is_due || arrivals.late.is_some() || arrivals.is_being_replayed
    }
}
