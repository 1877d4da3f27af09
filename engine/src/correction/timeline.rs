//! An instrument's life, cut into stretches of about a thousand runs. Each ends in a checkpoint of the state that a replay
//! in the order of time has there. Whatever changes a stretch marks it as stale, until it is replayed.

use assayline_history::{Action, CheckpointPlace, Decision};
use assayline_processors::{Aftermath, Amendment, Arrivals, Checkpointing, Hindsight, Name};
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmName, Intervention};
use assayline_schemas::{Text, stable_id};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Fewer would make corrections cheaper, and the stream dearer.
const RUNS_PER_STRETCH: usize = if cfg!(test) { 12 } else { 1_024 };
/// Another release may compute otherwise, so its checkpoints are not believed.
const RELEASE: &str = env!("CARGO_PKG_VERSION");

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Timeline {
    /// By time. The last, the tail, has no end.
    pub(super) stretches: Vec<Stretch>,
    /// The time of the last run that the tail had when it was replayed.
    pub(super) newest: Option<Timestamp>,
    pub(super) confirmations: Vec<Confirmation>,
    pub(super) aliases: Vec<Alias>,
    /// Whether the aliases were looked over after the last replay, and how often they have changed in this round.
    pub(super) are_aliases_checked: bool,
    pub(super) alias_changes: u8,
    release: Text,
    /// How many adoptions of limits, and how many decisions in all, it accounts for.
    adoptions: usize,
    pub(super) decided: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stretch {
    /// It has the runs and interventions after the stretch before it, up to this time.
    pub(super) until: Timestamp,
    pub(super) checkpoint: Option<CheckpointPlace>,
    pub(super) aftermath: Aftermath,
    /// No stored result in it lacks the calibration of its day.
    pub(super) is_all_calibrated: bool,
    pub(super) is_stale: bool,
    /// While a correction is applied: its stored results may need new revisions.
    pub(super) is_uncompared: bool,
}

/// A held calibration that was confirmed later, and that a replay therefore puts in force at once.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Confirmation {
    pub(super) method: Text,
    pub(super) time: Timestamp,
    /// The end of the stretch that confirmed it.
    pub(super) known_by: Timestamp,
    /// It was found in this round, and need not be found again.
    pub(super) is_fresh: bool,
}

/// The id that an alarm of the replay takes, so that findings name an alarm of the history.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Alias {
    pub(super) usual: Text,
    pub(super) taken: Text,
    pub(super) opened: Timestamp,
    pub(super) is_fresh: bool,
}

impl Stretch {
    fn stale(until: Timestamp) -> Self {
        Self {
            until,
            checkpoint: None,
            aftermath: Aftermath::default(),
            is_all_calibrated: true,
            is_stale: true,
            is_uncompared: false,
        }
    }
}

/// From when each of the plant's adopted limits holds.
fn adoptions(decisions: &[Decision]) -> impl Iterator<Item = Timestamp> {
    decisions.iter().filter_map(|decision| match &decision.action {
        Action::AdoptLimits(adoption) => Some(adoption.from),
        _ => None,
    })
}

/// How checkpoints are kept after these decisions.
pub(crate) fn checkpointing(decisions: &[Decision]) -> Checkpointing {
    let id = stable_id(&[RELEASE, &adoptions(decisions).count().to_string()]);
    Checkpointing { runs: RUNS_PER_STRETCH, basis: u64::from_str_radix(&id[..8], 16).unwrap_or_default() }
}

/// An intervention is replayed after the last run that came before it.
pub(super) fn replay_time(decision: &Decision) -> Timestamp {
    decision.after.unwrap_or(decision.by.time)
}

/// Whether the decision is an intervention that may bear on the instrument.
pub(super) fn concerns(decision: &Decision, name: &Name) -> bool {
    let is_named = |lab: &Text, instrument: &Text| (lab, instrument) == (&name.0, &name.1);
    match decision.intervention() {
        None => false,
        Some(Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, .. })) => true,
        Some(Intervention::ClearAsFalse(alarm)) => is_named(&alarm.lab, &alarm.instrument),
        Some(
            Intervention::Acknowledge(AlarmName { lab, instrument, .. })
            | Intervention::Clear(AlarmName { lab, instrument, .. })
            | Intervention::Maintenance { lab, instrument, .. },
        ) => is_named(lab, instrument),
    }
}

impl Timeline {
    pub(super) fn new(decisions: &[Decision]) -> Self {
        Self {
            stretches: vec![Stretch::stale(Timestamp::MAX)],
            newest: None,
            confirmations: Vec::new(),
            aliases: Vec::new(),
            are_aliases_checked: false,
            alias_changes: 0,
            release: Text::new_static(RELEASE),
            adoptions: adoptions(decisions).count(),
            decided: 0,
        }
    }

    pub(super) fn tail(&self) -> usize {
        self.stretches.len() - 1
    }

    /// The time of the checkpoint from which a stretch starts.
    pub(super) fn start_of(&self, index: usize) -> Option<Timestamp> {
        Some(self.stretches[index.checked_sub(1)?].until)
    }

    /// The time up to which a stretch has runs. Those that have come since the tail was replayed wait for the next round.
    pub(super) fn end_of(&self, index: usize) -> Option<Timestamp> {
        if index == self.tail() { self.newest } else { Some(self.stretches[index].until) }
    }

    pub(super) fn first_stale(&self) -> Option<usize> {
        self.stretches.iter().position(|stretch| stretch.is_stale)
    }

    pub(super) fn first_uncompared(&self) -> Option<usize> {
        self.stretches.iter().position(|stretch| stretch.is_uncompared)
    }

    /// The stretches that have a time in the range.
    pub(super) fn between(&mut self, from: Timestamp, to: Timestamp) -> &mut [Stretch] {
        let [first, last] = [from, to].map(|time| self.stretches.partition_point(|stretch| stretch.until < time));
        self.stretches.get_mut(first..=last).unwrap_or_default()
    }

    pub(super) fn mark_stale(&mut self, from: Timestamp, to: Timestamp) {
        for stretch in self.between(from, to) {
            stretch.is_stale = true;
        }
    }

    /// Cuts a stretch in two, the first of which ends at `time`. Both are stale.
    pub(super) fn split(&mut self, index: usize, time: Timestamp) {
        self.stretches[index].is_stale = true;
        self.stretches.insert(index, Stretch::stale(time));
    }

    /// Cuts off the start of the tail, with a checkpoint that is known to be right.
    pub(super) fn append(&mut self, until: Timestamp, checkpoint: CheckpointPlace, aftermath: Aftermath) {
        let stretch = Stretch { checkpoint: Some(checkpoint), aftermath, is_stale: false, ..Stretch::stale(until) };
        self.stretches.insert(self.tail(), stretch);
    }

    /// Marks what has been outdated by new runs and by the `decisions` that it does not know yet.
    pub(super) fn begin_round(&mut self, name: &Name, arrivals: &Arrivals, decisions: &[Decision]) {
        let count = adoptions(decisions).count();
        if self.release != RELEASE || self.adoptions > count {
            self.mark_stale(Timestamp::MIN, Timestamp::MAX);
        }
        if let Some(from) = adoptions(decisions).skip(self.adoptions).min() {
            self.mark_stale(from, Timestamp::MAX);
        }
        for decision in decisions.iter().skip(self.decided).filter(|decision| concerns(decision, name)) {
            self.mark_stale(replay_time(decision), replay_time(decision));
        }
        if let Some((earliest, latest)) = arrivals.late() {
            self.mark_stale(earliest, latest);
        }
        if arrivals.runs() > 0 {
            self.mark_stale(Timestamp::MAX, Timestamp::MAX);
        }
        self.release = Text::new_static(RELEASE);
        self.adoptions = count;
        self.decided = decisions.len();
        self.doubt_hindsight();
    }

    /// What earlier replays have learnt is to be checked again.
    pub(super) fn doubt_hindsight(&mut self) {
        for confirmation in &mut self.confirmations {
            confirmation.is_fresh = false;
        }
        for alias in &mut self.aliases {
            alias.is_fresh = false;
        }
        self.are_aliases_checked = false;
        self.alias_changes = 0;
    }

    pub(super) fn hindsight(&self) -> Hindsight {
        Hindsight::new(
            self.confirmations.iter().map(|confirmation| (confirmation.method.clone(), confirmation.time)).collect(),
            self.aliases.iter().map(|alias| (alias.usual.clone(), alias.taken.clone())).collect(),
        )
    }

    /// The steps with which alarms have cleared before a stretch.
    pub(super) fn cleared_before(&self, index: usize) -> impl Iterator<Item = &Alarm> {
        self.stretches[..index].iter().flat_map(|stretch| &stretch.aftermath.cleared)
    }

    /// What later stretches change in the results of this one, in their order.
    pub(super) fn amendments_to(&self, index: usize) -> impl Iterator<Item = &Amendment> {
        let start = self.start_of(index);
        let until = self.stretches[index].until;
        let later = self.stretches[index + 1..].iter().flat_map(|stretch| &stretch.aftermath.amendments);
        later.filter(move |amendment| amendment.from <= until && start < Some(amendment.to))
    }

    pub(super) fn places_mut(&mut self) -> impl Iterator<Item = &mut CheckpointPlace> {
        self.stretches.iter_mut().filter_map(|stretch| stretch.checkpoint.as_mut())
    }
}
