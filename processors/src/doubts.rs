//! How an alarm's doubt reaches results: those that come while it is open, those before it, and those that come late.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Kind;
use assayline_schemas::working::Step;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::amendment::Amendment;

const MAX_CLEARED_ALARMS: usize = 16;

/// What an instrument remembers of alarms that are no longer open.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Doubts {
    /// The last revision of each cleared alarm.
    cleared: Vec<Alarm>,
}

/// From when an alarm puts results in doubt, if it does.
fn doubt_begins(alarm: &Alarm) -> Option<Timestamp> {
    // Stored state of format 1 has no `in_doubt_from` for this kind of alarm.
    let is_open_response_drift = alarm.alarm == AlarmKind::ResponseDrift && alarm.state != AlarmState::Cleared;
    alarm.in_doubt_from.or(is_open_response_drift.then_some(alarm.opened))
}

fn bears_on(alarm: &Alarm, method: &Text, time: Timestamp) -> bool {
    let has_ended = match alarm.in_doubt_until {
        Some(until) => until < time,
        None => alarm.state == AlarmState::Cleared && alarm.time <= time,
    };
    alarm.method == *method && doubt_begins(alarm).is_some_and(|from| from <= time) && !has_ended
}

fn finding(alarm: &Alarm) -> Finding {
    let message = format!("{} alarm {} bears on this result: {}", alarm.alarm, alarm.id, alarm.message);
    Finding { alarm: Some(alarm.id.clone()), ..Finding::suspect(Code::InDoubt, message) }
}

impl Doubts {
    /// The finding of each alarm that bears on a result from `time`.
    pub(crate) fn at(&self, open: &[Alarm], method: &Text, time: Timestamp) -> Vec<Finding> {
        open.iter().chain(&self.cleared).filter(|alarm| bears_on(alarm, method, time)).map(finding).collect()
    }

    /// Flags a new result. `duplicate` is the time of the other injection in its final figures.
    pub(crate) fn mark(&self, open: &[Alarm], duplicate: Option<Timestamp>, result: &mut RunResult) {
        if !matches!(result.kind, Kind::Sample | Kind::Control | Kind::Spike) || !result.is_valid() {
            return;
        }
        for alarm in open.iter().chain(&self.cleared) {
            let mut times = [result.time].into_iter().chain(duplicate);
            let is_marked = result.findings.iter().any(|finding| finding.alarm.as_ref() == Some(&alarm.id));
            if !is_marked && times.any(|time| bears_on(alarm, &result.method, time)) {
                result.flag(finding(alarm));
            }
        }
        if !result.has_finding(Code::InDoubt) {
            let text = "no alarm bears on it, and it rests on no suspect calibration";
            result.working.show(|| Step::check(Code::InDoubt, true, text.to_owned()));
        }
    }

    /// Takes a new revision of an alarm, and returns what it changes in earlier results. `newest` is the time of the
    /// last result.
    pub(crate) fn follow(&mut self, step: &Alarm, newest: Option<Timestamp>) -> Option<Amendment> {
        let Some(from) = step.in_doubt_from else {
            // An alarm that has proved false replaces its earlier revision.
            if self.cleared.iter().any(|earlier| earlier.id == step.id) {
                self.remember(step);
            }
            return None;
        };
        if step.state != AlarmState::Cleared {
            let to = step.in_doubt_until.or(newest).filter(|to| from <= *to)?;
            return Some(Amendment::doubting(step, from, to, finding(step)));
        }
        self.remember(step);
        // The run that clears the alarm may arrive after samples that were measured later.
        let newest = newest?;
        let has_marked_later_results = step.in_doubt_until.is_none() && step.time < newest;
        if !has_marked_later_results {
            return None;
        }
        Some(Amendment::withdrawing(step, step.time, newest))
    }

    /// Takes back all the doubt that an alarm has cast.
    pub(crate) fn withdraw(alarm: &Alarm) -> Option<Amendment> {
        Some(Amendment::withdrawing(alarm, doubt_begins(alarm)?, Timestamp::MAX))
    }

    fn remember(&mut self, cleared: &Alarm) {
        self.cleared.retain(|earlier| earlier.id != cleared.id);
        self.cleared.push(cleared.clone());
    }

    pub(crate) fn trim(&mut self) {
        self.cleared.drain(..self.cleared.len().saturating_sub(MAX_CLEARED_ALARMS));
    }

    pub(crate) fn cleared(&self) -> &[Alarm] {
        &self.cleared
    }

    /// Gives the alarms their stored revision numbers. A replay counts from 0, but the next revision must follow the
    /// history's.
    pub(crate) fn renumber(&mut self, stored: &[Alarm]) {
        for alarm in &mut self.cleared {
            alarm.revision = stored.iter().find(|stored| stored.id == alarm.id).map_or(0, |stored| stored.revision);
        }
    }
}
