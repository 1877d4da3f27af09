//! What changes an instrument's alarms between its runs: silence, and people's interventions.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Intervention, Signature};
use assayline_schemas::decimal::Figure;
use assayline_schemas::time::hours_between;
use jiff::Timestamp;

use super::{Consequences, Instrument};
use crate::alarms::{AlarmDetails, AlarmOrigin, Alarms};

/// An instrument whose newest run is older than this sends old data, to which a person's clock does not apply.
const LIVE_HOURS: f64 = 7.0 * 24.0;

/// Whether maintenance clears this alarm, by starting the baselines anew.
fn rests_on_baseline(alarm: &Alarm) -> bool {
    use AlarmKind::{CalibrationLate, CalibrationOverdue, CalibrationRejected, CylinderExpiry, Silent, Specification};
    !matches!(
        alarm.alarm,
        CalibrationLate | CalibrationOverdue | CalibrationRejected | CylinderExpiry | Silent | Specification
    )
}

impl Instrument {
    /// Lets `action` work on the open alarms, and returns what follows.
    pub(super) fn with_alarms(
        &mut self,
        (lab, instrument): &(Text, Text),
        time: Timestamp,
        action: impl FnOnce(&mut Self, &mut Alarms<'_>),
    ) -> Consequences {
        self.activity.has_changed = true;
        let at = AlarmOrigin {
            lab: lab.clone(),
            instrument: instrument.clone(),
            method: Text::default(),
            run_id: Text::default(),
            time,
        };
        let mut open = std::mem::take(&mut self.activity.value.alarms);
        let mut alarms = Alarms { ids: self.alarm_ids(), ..Alarms::new(at, &mut open) };
        action(self, &mut alarms);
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
    pub(crate) fn record_arrival(&mut self, time: Timestamp, now: Timestamp) -> Option<f64> {
        self.activity.value.cadence.record_arrival(time, now);
        self.silent_after_hours()
    }

    pub(super) fn silent_after_hours(&self) -> Option<f64> {
        let activity = &self.activity.value;
        let has_alarm = activity.alarms.iter().any(|alarm| alarm.alarm == AlarmKind::Silent);
        if has_alarm || !activity.cadence.is_live {
            return None;
        }
        activity.cadence.max_quiet_hours(activity.last_run?)
    }

    pub(crate) fn raise_silence(&mut self, name: &(Text, Text), now: Timestamp) -> Vec<Alarm> {
        let Some(hours) = self.silent_after_hours() else { return Vec::new() };
        let since = self.activity.value.last_run;
        let what = format!("no run has come for over {} hours", Figure((hours * 1e4).round() / 1e4));
        let details = AlarmDetails { what, since, ..AlarmDetails::default() };
        self.with_alarms(name, now, |_, alarms| alarms.add(AlarmKind::Silent, None, AlarmSeverity::Critical, details))
            .alarms
    }

    pub(crate) fn intervene(
        &mut self,
        name: &(Text, Text),
        intervention: &Intervention,
        by: &Signature,
    ) -> Consequences {
        self.arrivals_mut().fall_out_of_step();
        // Runs from before the intervention may still be on their way.
        let last_run = self.activity.value.last_run;
        let is_live = last_run.is_some_and(|last| hours_between(last, by.time) <= LIVE_HOURS);
        let until = if is_live { last_run.max(Some(by.time)) } else { last_run };
        self.with_alarms(name, by.time, |instrument, alarms| match intervention {
            Intervention::Acknowledge(target) => alarms.acknowledge(&target.id, by),
            Intervention::Clear(target) if target.alarm == AlarmKind::Cylinder => {
                instrument.blame_cylinder(target.material.as_ref(), by, alarms);
            }
            Intervention::Clear(target) => {
                for cleared in alarms.dismiss("cleared", by, until, |alarm| alarm.id == target.id) {
                    instrument.accept(&cleared, alarms);
                }
            }
            Intervention::ClearAsFalse(target) => instrument.clear_as_false(target, by, alarms),
            Intervention::Maintenance { at, .. } => {
                instrument.maintain(*at, alarms);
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

    fn clear_as_false(&mut self, target: &Alarm, by: &Signature, alarms: &mut Alarms<'_>) {
        const ACTION: &str = "cleared as false";
        if let Some(index) = alarms.position_of(&target.id) {
            let alarm = alarms.open[index].clone();
            alarms.dismiss_as_false(ACTION, by, |alarm| alarm.id == target.id);
            match alarm.alarm {
                AlarmKind::ResponseTrend | AlarmKind::ResponseDrift if self.holds_calibration(&alarm.method) => {
                    self.calibrations.change(&alarm.method).reject_held(ACTION, alarms);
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
        // The alarm is no longer open. It is opened again for one step, which takes back its doubt.
        let remembered = self.doubts.value.cleared().iter().filter(|alarm| alarm.id == target.id);
        let last_step = [target].into_iter().chain(remembered).max_by_key(|alarm| alarm.revision).unwrap_or(target);
        if last_step.resolution.is_some() && last_step.may_prove_false() {
            alarms.open.push(last_step.clone());
            alarms.dismiss_as_false(ACTION, by, |alarm| alarm.id == target.id);
        }
    }

    fn holds_calibration(&self, method: &Text) -> bool {
        self.calibrations.value.get(method).is_some_and(|calibrations| calibrations.is_held_at(Timestamp::MAX))
    }

    /// Starts all baselines anew.
    fn maintain(&mut self, at: Option<Timestamp>, alarms: &Alarms<'_>) {
        if alarms.open.iter().any(|alarm| alarm.alarm == AlarmKind::Clock) {
            self.accept_clock();
        }
        let activity = &mut self.activity.value;
        activity.maintained = at;
        for method_state in activity.methods.values_mut() {
            method_state.monitors = Default::default();
            method_state.sources = Default::default();
        }
        for calibrations in self.calibrations.value.values_mut() {
            calibrations.record_maintenance(at, activity.last_run);
        }
        self.controls.value.clear();
        self.factors.value.clear();
        self.mark_changed();
    }

    fn accept_clock(&mut self) {
        let clock = std::mem::take(&mut self.activity.value.clock);
        if let Some(time) = clock.time_if_behind() {
            self.turn_back_to(time);
        }
    }

    /// Starts a new baseline for what a person has cleared, which would otherwise alarm again at once.
    fn accept(&mut self, alarm: &Alarm, alarms: &mut Alarms<'_>) {
        match alarm.alarm {
            AlarmKind::Drift => {
                for moved in &alarm.moves {
                    self.controls.change(&alarm.method).forget(moved.material.as_ref());
                }
            }
            AlarmKind::ControlBias => self.controls.change(&alarm.method).forget_bias(alarm.material.as_ref()),
            AlarmKind::ResponseTrend | AlarmKind::ResponseDrift => {
                self.confirm_calibration(&alarm.method, "a person confirms the calibration", alarms);
                *self.factors.change(&alarm.method) = Default::default();
            }
            AlarmKind::Clock => self.accept_clock(),
            AlarmKind::Silent => self.activity.value.cadence.is_live = false,
            _ => {}
        }
        if let Some(method_state) = self.activity.value.methods.get_mut(&alarm.method) {
            method_state.monitors.forget(alarm);
        }
    }
}
