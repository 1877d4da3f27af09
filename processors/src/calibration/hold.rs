//! A calibration whose factors have jumped may be right, or line gas may have been run as the standard. It is held
//! until maintenance, a control, another calibration or a person decides which.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::decimal::agree;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Step, Working};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Calibration, Calibrations};
use crate::alarms::{AlarmDetails, Alarms};
use crate::figures::signed_beside;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Held {
    calibration: Calibration,
    /// The components whose factors have jumped.
    components: Vec<Text>,
    /// The id of the alarm that reports the hold.
    alarm: Text,
}

pub(super) struct Jump {
    /// The largest first.
    moves: Vec<Move>,
    description: String,
    /// The time of the calibration in force.
    before: Timestamp,
}

pub(super) fn find_jump(new: &Calibration, before: &Calibration, method: &Method, working: &Working) -> Option<Jump> {
    let check = method.checks.calibration_jump.as_ref()?;
    let percent = check.percent.0;
    let mut moves = Vec::new();
    for now in new.factors() {
        let Some(then) = before.factors().find(|then| then.is_same_peak(now)) else { continue };
        let limit = then.factor * percent / 100.0;
        if !agree(now.factor, then.factor, limit) {
            moves.push(Move {
                component: now.component.clone(),
                material: None,
                from: then.factor,
                to: now.factor,
                limit: Some(limit),
                has_recovered: false,
            });
        }
    }
    moves.sort_by(|a, b| b.size().total_cmp(&a.size()));
    let Some(largest) = moves.first() else {
        let text = || format!("no factor is over {percent} % from that of {}", before.time);
        working.show(|| Step::check(Code::CalibrationJump, true, text()).clause(&check.clause));
        return None;
    };
    let description = format!(
        "the factor of {} has jumped by {} %, and the limit is {percent} %",
        named(&largest.component),
        signed_beside(100.0 * (largest.to / largest.from - 1.0), percent, 1)
    );
    Some(Jump { moves, description, before: before.time })
}

impl Jump {
    pub(super) fn finding(&self, method: &Method) -> Finding {
        let message = format!(
            "{}; the calibration of {} stays in force until maintenance, a sound control or a person confirms this one",
            self.description, self.before
        );
        let clause = method.checks.calibration_jump.as_ref().and_then(|check| check.clause.clone());
        let component = self.moves.first().map(|largest| largest.component.clone());
        Finding { component, clause, ..Finding::suspect(Code::CalibrationJump, message) }
    }
}

impl Calibrations {
    pub(super) fn hold(
        &mut self,
        calibration: Calibration,
        jump: Jump,
        sound_control: Option<Timestamp>,
        alarms: &mut Alarms<'_>,
    ) {
        let components = jump.moves.iter().map(|moved| moved.component.clone()).collect();
        let of_earlier_hold = self.held.as_ref().and_then(|held| alarms.position_of(&held.alarm));
        let index = of_earlier_hold.or(alarms.position(AlarmKind::ResponseDrift, None)).unwrap_or_else(|| {
            alarms.clear(AlarmKind::ResponseTrend, None, "a jump of the factors has its own alarm");
            let what = format!(
                "calibration {} is held, since {}. Clearing this alarm puts it in force, and clearing it as false discards it",
                alarms.at.run_id, jump.description
            );
            let in_doubt_from = sound_control.max(Some(jump.before));
            let details = AlarmDetails { what, cause: Some(Cause::Instrument), moves: jump.moves, since: None, in_doubt_from };
            alarms.add(AlarmKind::ResponseTrend, None, AlarmSeverity::Critical, details);
            alarms.open.len() - 1
        });
        self.held = Some(Held { calibration, components, alarm: alarms.open[index].id.clone() });
    }

    pub(crate) fn is_held_at(&self, time: Timestamp) -> bool {
        self.held.as_ref().is_some_and(|held| held.calibration.time <= time)
    }

    /// The finding for a run from `time`, whose factors may be the wrong ones.
    pub(crate) fn doubt_while_held(&self, time: Timestamp) -> Option<Finding> {
        let held = self.held.as_ref().filter(|held| held.calibration.time <= time)?;
        let message = format!(
            "calibration {} is held, and this result rests on the one before; see alarm {}, and `reprocess` if it is confirmed",
            held.calibration.standards.first()?.runs.join(" and "),
            held.alarm
        );
        Some(Finding { alarm: Some(held.alarm.clone()), ..Finding::suspect(Code::InDoubt, message) })
    }

    /// The calibrations as they would be with the held one in force, and the components on which that differs.
    pub(crate) fn if_confirmed(&self) -> Option<(Self, &[Text])> {
        let held = self.held.as_ref()?;
        Some((Self { accepted: vec![held.calibration.clone()], ..Self::default() }, &held.components))
    }

    /// Puts the held calibration in force, or else clears the newest of its drift. Returns the id of the held one's alarm.
    pub(crate) fn confirm(&mut self) -> Option<Text> {
        let mut alarm = None;
        if let Some(held) = self.held.take() {
            self.confirmed.push(held.calibration.time);
            self.accepted.insert(self.count_until(held.calibration.time), held.calibration);
            alarm = Some(held.alarm);
        }
        if self.awaits_confirmation() || alarm.is_some() {
            self.accepted.last_mut()?.clear_jump_and_drift();
            self.renewed = self.renewed.max(self.accepted.iter().rev().nth(1).map(|before| before.time));
        }
        alarm
    }

    /// Whether the calibration in force is suspect for having moved from the one before.
    pub(crate) fn awaits_confirmation(&self) -> bool {
        self.held.is_none() && self.accepted.last().is_some_and(|newest| newest.has_suspicion(Code::ResponseDrift))
    }

    /// Discards the held calibration. The factors in force were right all along, so its alarm was false.
    pub(crate) fn reject_held(&mut self, resolution: &str, alarms: &mut Alarms<'_>) {
        if let Some(index) = self.held.take().and_then(|held| alarms.position_of(&held.alarm)) {
            alarms.refute(index, resolution, None);
        }
    }

    /// Maintenance may change the response, so calibrations after it are not compared with those before. If its `time`
    /// is not known, that of the last run stands in.
    pub(crate) fn record_maintenance(&mut self, time: Option<Timestamp>, last_run: Option<Timestamp>) {
        let is_outdated = |calibration: &Calibration| time.is_some_and(|time| calibration.time < time);
        self.held.take_if(|held| is_outdated(&held.calibration));
        if self.held.is_some() || !self.accepted.last().is_some_and(is_outdated) {
            self.confirm();
        }
        self.renewed = self.renewed.max(time.or(last_run));
    }

    pub(crate) fn confirmed(&self) -> &[Timestamp] {
        &self.confirmed
    }
}
