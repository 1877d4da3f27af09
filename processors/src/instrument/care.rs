//! What happens to an instrument's alarms between its runs: by the clock, and by people.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Intervention, Signature};
use assayline_schemas::decimal::Figure;
use assayline_schemas::time::hours_between;
use jiff::Timestamp;

use super::{Consequences, Instrument};
use crate::alarms::{Alarms, Occasion, Story};

/// An instrument whose newest run is older than this sends old data, to which a person's clock does not apply.
const LIVE_HOURS: f64 = 7.0 * 24.0;

impl Instrument {
    /// Lets `deed` work on the open alarms, and returns what follows.
    pub(super) fn with_alarms(
        &mut self,
        (lab, instrument): &(Text, Text),
        time: Timestamp,
        deed: impl FnOnce(&mut Self, &mut Alarms<'_>),
    ) -> Consequences {
        self.activity.has_changed = true;
        let at = Occasion {
            lab: lab.clone(),
            instrument: instrument.clone(),
            method: Text::default(),
            run_id: Text::default(),
            time,
        };
        let mut open = std::mem::take(&mut self.activity.value.alarms);
        let mut alarms = Alarms { ids: self.alarm_ids(), ..Alarms::new(at, &mut open) };
        deed(self, &mut alarms);
        let Alarms { steps, refuted, .. } = alarms;
        self.activity.value.alarms = open;

        // Only a run brings new doubt, so an alarm that stays open marks nothing here.
        let (cleared, still_open): (Vec<Alarm>, _) = steps.into_iter().partition(|step| step.resolution.is_some());
        let mut consequences = Consequences::default();
        self.spread_doubt(cleared, &refuted, &mut consequences);
        consequences.alarms.extend(still_open);
        consequences
    }

    /// Notes that a run from `time` has just arrived, and says how long the instrument may now be quiet.
    pub(crate) fn hear(&mut self, time: Timestamp, now: Timestamp) -> Option<f64> {
        self.activity.value.pulse.arrive(time, now);
        self.silent_after_hours()
    }

    pub(super) fn silent_after_hours(&self) -> Option<f64> {
        let activity = &self.activity.value;
        let is_said = activity.alarms.iter().any(|alarm| alarm.alarm == AlarmKind::Silent);
        activity.pulse.patience(activity.last_run?).filter(|_| activity.pulse.is_live && !is_said)
    }

    pub(crate) fn fall_silent(&mut self, name: &(Text, Text), now: Timestamp) -> Vec<Alarm> {
        let Some(patience) = self.silent_after_hours() else { return Vec::new() };
        let since = self.activity.value.last_run;
        let what = format!("no run has come for over {} hours", Figure((patience * 1e4).round() / 1e4));
        let story = Story { what, since, ..Story::default() };
        self.with_alarms(name, now, |_, alarms| alarms.add(AlarmKind::Silent, None, AlarmSeverity::Critical, story))
            .alarms
    }

    pub(crate) fn intervene(
        &mut self,
        name: &(Text, Text),
        intervention: &Intervention,
        by: &Signature,
    ) -> Consequences {
        // Runs from before the deed may still be on their way.
        let last_run = self.activity.value.last_run;
        let is_live = last_run.is_some_and(|last| hours_between(last, by.time) <= LIVE_HOURS);
        let until = if is_live { last_run.max(Some(by.time)) } else { last_run };
        self.with_alarms(name, by.time, |instrument, alarms| match intervention {
            Intervention::Acknowledge(meant) => alarms.acknowledge(&meant.id, by),
            Intervention::Clear(meant) if meant.alarm == AlarmKind::Cylinder => {
                instrument.blame_cylinder(meant.material.as_ref(), by, alarms);
            }
            Intervention::Clear(meant) => {
                for cleared in alarms.dismiss("cleared", by, until, |alarm| alarm.id == meant.id) {
                    instrument.accept(&cleared, alarms);
                }
            }
            Intervention::ClearAsFalse(meant) => instrument.clear_as_false(meant, by, alarms),
            Intervention::Maintenance { at, .. } => {
                instrument.maintain(*at, alarms);
                use AlarmKind::{CalibrationLate, CalibrationOverdue, CalibrationRejected, Silent};
                let rests_on_baseline = |alarm: &Alarm| {
                    !matches!(alarm.alarm, CalibrationLate | CalibrationOverdue | CalibrationRejected | Silent)
                };
                let until = if at.is_some() { last_run.max(*at) } else { until };
                alarms.dismiss("maintenance", by, until, rests_on_baseline);
            }
        })
    }

    /// It was the cylinder that moved, so nothing was wrong with the instrument's results.
    fn blame_cylinder(&mut self, material: Option<&Text>, by: &Signature, alarms: &mut Alarms<'_>) {
        if !self.controls.value.values().any(|controls| controls.has(material)) {
            return;
        }
        self.controls.has_changed = true;
        for controls in self.controls.value.values_mut() {
            controls.forget(material);
        }
        alarms.dismiss_as_false("cleared with its cylinder's alarm", by, |alarm| {
            matches!(alarm.alarm, AlarmKind::Drift | AlarmKind::ControlBias)
                && alarm.moves.iter().all(|moved| moved.material.as_ref() == material)
        });
    }

    fn clear_as_false(&mut self, meant: &Alarm, by: &Signature, alarms: &mut Alarms<'_>) {
        const DEED: &str = "cleared as false";
        if let Some(index) = alarms.position_of(&meant.id) {
            let alarm = alarms.open[index].clone();
            alarms.dismiss_as_false(DEED, by, |alarm| alarm.id == meant.id);
            match alarm.alarm {
                AlarmKind::ResponseTrend | AlarmKind::ResponseDrift if self.holds_calibration(&alarm.method) => {
                    self.calibrations.change(&alarm.method).reject_held(DEED, alarms);
                }
                AlarmKind::Clock => self.activity.value.clock = Default::default(),
                AlarmKind::ResponseDrift => {
                    self.calibrations.change(&alarm.method).withdraw_doubt(&alarm.id);
                    self.accept(&alarm, alarms);
                }
                _ => self.accept(&alarm, alarms),
            }
            return;
        }
        let remembered = self.doubts.value.cleared().iter().filter(|alarm| alarm.id == meant.id);
        let last_step = [meant].into_iter().chain(remembered).max_by_key(|alarm| alarm.revision).unwrap_or(meant);
        if last_step.resolution.is_some() && last_step.may_prove_false() {
            alarms.open.push(last_step.clone());
            alarms.dismiss_as_false(DEED, by, |alarm| alarm.id == meant.id);
        }
    }

    fn holds_calibration(&self, method: &Text) -> bool {
        self.calibrations.value.get(method).is_some_and(|calibrations| calibrations.is_held_at(Timestamp::MAX))
    }

    /// All baselines start anew.
    fn maintain(&mut self, at: Option<Timestamp>, alarms: &Alarms<'_>) {
        if alarms.open.iter().any(|alarm| alarm.alarm == AlarmKind::Clock) {
            self.accept_clock();
        }
        let activity = &mut self.activity.value;
        activity.maintained = at;
        for bench in activity.benches.values_mut() {
            bench.vitals = Default::default();
            bench.sources = Default::default();
        }
        for calibrations in self.calibrations.value.values_mut() {
            calibrations.renew(at, activity.last_run);
        }
        self.controls.value.clear();
        self.factors.value.clear();
        self.mark_changed();
    }

    fn accept_clock(&mut self) {
        if let Some(time) = std::mem::take(&mut self.activity.value.clock).shows() {
            self.turn_back_to(time);
        }
    }

    /// Starts a new baseline for what a person has cleared, which would otherwise alarm again at once.
    fn accept(&mut self, alarm: &Alarm, alarms: &mut Alarms<'_>) {
        match alarm.alarm {
            AlarmKind::Drift => {
                alarm.moves.iter().for_each(|own| self.controls.change(&alarm.method).forget(own.material.as_ref()))
            }
            AlarmKind::ControlBias => self.controls.change(&alarm.method).forget_bias(alarm.material.as_ref()),
            AlarmKind::ResponseTrend | AlarmKind::ResponseDrift => {
                self.confirm_calibration(&alarm.method, "a person confirms the calibration", alarms);
                *self.factors.change(&alarm.method) = Default::default();
            }
            AlarmKind::Clock => self.accept_clock(),
            AlarmKind::Silent => self.activity.value.pulse.is_live = false,
            _ => {}
        }
        self.activity.value.benches.entry(alarm.method.clone()).and_modify(|bench| bench.vitals.forget(alarm));
    }
}
