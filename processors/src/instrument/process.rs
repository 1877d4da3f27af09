//! The steps that one run goes through, in the order of `Instrument::process`.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind};
use assayline_schemas::finding::Code;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Digest, Kind, Run};
use assayline_schemas::working::Working;
use jiff::Timestamp;

use super::{Consequences, Instrument, Outcome, plant};
use crate::alarms::{AlarmOrigin, Alarms};
use crate::amendment::Amendment;
use crate::calibration::{Calibration, Calibrations, Past, Standard};
use crate::identify::{Chromatogram, Retention};
use crate::uncertainty::Budgets;
use crate::watch::Controls;
use crate::{checks, cylinder, equimolar, injection, properties, quantify};

/// A run that is being processed, and what it has produced so far.
struct RunInProgress<'a> {
    run: &'a Run,
    method: &'a Method,
    result: RunResult,
    peak_components: Vec<Option<Text>>,
    budgets: Option<Budgets<'a>>,
    /// The instrument's open alarms, and the steps that they make.
    alarms: Alarms<'a>,
    amendments: Vec<Amendment>,
}

impl Instrument {
    pub(crate) fn process(&mut self, run: &Run, digest: Digest, method: &Method, working: Working) -> Outcome {
        self.activity.has_changed = true;
        let mut open: Vec<Alarm> = std::mem::take(&mut self.activity.value.alarms);
        let mut result = RunResult { working, ..RunResult::empty(run, method) };
        let certified = cylinder::with_certificate(run, method, &mut result);
        let run = certified.as_ref().unwrap_or(run);
        let mut current = RunInProgress {
            run,
            method,
            result,
            peak_components: Vec::new(),
            budgets: None,
            alarms: Alarms { ids: self.alarm_ids(), ..Alarms::new(AlarmOrigin::of(run), &mut open) },
            amendments: Vec::new(),
        };
        checks::faults_reported_by_sender(run, &mut current.result);
        self.check_clock(&mut current);
        self.try_held_calibration(&mut current);
        let injection = self.measure(&mut current);
        self.check(&mut current);
        let calibration = self.calibrate(injection, &mut current);
        properties::attach(run, method, current.budgets.take(), &mut current.result);
        self.watch_source(&mut current);
        let duplicate = self.compare_replicates(&mut current);
        self.chart_control(&mut current);
        self.monitor_measurement(&mut current);
        self.end_silence(&mut current);

        let RunInProgress { mut result, peak_components, alarms, amendments, .. } = current;
        let Alarms { steps, refuted, .. } = alarms;
        let mut consequences = Consequences { alarms: Vec::new(), amendments };
        self.spread_doubt(steps, &refuted, &mut consequences);
        self.doubts.value.mark(&open, duplicate, &mut result);

        let activity = &mut self.activity.value;
        let labels = activity.labels.check(&mut result);
        plant::judge(run, method, &mut result);
        activity.alarms = open;
        activity.dedup_window.record(&result, digest);
        activity.last_run = activity.last_run.max(Some(run.time));
        *activity.runs.entry(result.status).or_default() += 1;
        let Consequences { mut alarms, mut amendments } = consequences;
        alarms.extend(self.watch_for_plant(run, method, &result));
        if calibration.is_some() {
            let confirmation = self.confirm_with_hindsight(run);
            alarms.extend(confirmation.alarms);
            amendments.extend(confirmation.amendments);
        }
        Outcome { result, peak_components, alarms, amendments, calibration, labels }
    }

    fn check_clock(&mut self, RunInProgress { run, method, result, alarms, .. }: &mut RunInProgress<'_>) {
        let activity = &mut self.activity.value;
        if activity.clock.is_back_from_leap(run.time, activity.last_run, method) {
            self.turn_back_to(run.time);
        }
        let activity = &mut self.activity.value;
        let charted_until = self.controls.value.get(&method.id).and_then(|controls| controls.charted_until(run));
        activity.clock.check(run, activity.last_run, charted_until, method, alarms, result);
    }

    /// Lets the charts go on from a time before their last.
    pub(super) fn turn_back_to(&mut self, time: Timestamp) {
        let activity = &mut self.activity.value;
        activity.last_run = activity.last_run.min(Some(time));
        activity.maintained = activity.maintained.min(Some(time));
        for method_state in activity.methods.values_mut() {
            method_state.retention.turn_back_to(time);
            method_state.sources = Default::default();
        }
        self.controls.has_changed = true;
        for controls in self.controls.value.values_mut() {
            controls.turn_back_to(time);
        }
    }

    /// A control that comes out right with only one of the two calibrations says which is the right one.
    fn try_held_calibration(&mut self, RunInProgress { run, method, alarms, .. }: &mut RunInProgress<'_>) {
        let Some(in_force) = self.calibrations.value.get(&method.id) else { return };
        if run.kind != Kind::Control || run.peaks.is_empty() || !in_force.is_held_at(run.time) {
            return;
        }
        let Some((confirmed, jumped)) = in_force.if_confirmed() else { return };
        let is_right_with = |calibrations: &Calibrations| {
            let mut trial = RunResult::empty(run, method);
            let mut peaks = Chromatogram::identify(run, method, calibrations, &mut Retention::default(), &mut trial);
            quantify::peaks(run, &mut peaks, method, calibrations, &mut trial);
            Controls::is_as_expected(self.controls.value.get(&method.id), run, method, &trial, jumped)
        };
        match (is_right_with(in_force), is_right_with(&confirmed)) {
            (false, true) => self.confirm_calibration(&method.id, "a sound control confirms the calibration", alarms),
            (true, false) => {
                let resolution = "a control shows that the calibration in force is the right one";
                self.calibrations.change(&method.id).reject_held(resolution, alarms);
            }
            _ => {}
        }
    }

    pub(super) fn confirm_calibration(&mut self, method: &Text, resolution: &str, alarms: &mut Alarms<'_>) {
        let Some(alarm) = self.calibrations.change(method).confirm() else { return };
        *self.factors.change(method) = Default::default();
        self.activity.value.methods.get_or_default(method).overdue.calibrated(alarms);
        // A response drift alarm stays open, because the method itself calls for maintenance then.
        if let Some(index) = alarms.position_of(&alarm)
            && alarms.open[index].alarm == AlarmKind::ResponseTrend
        {
            alarms.close(index, resolution, None);
        }
    }

    /// Names and quantifies the peaks, or takes the values. For a standard, it returns the factors.
    fn measure(&mut self, current: &mut RunInProgress<'_>) -> Option<Standard> {
        let RunInProgress { run, method, result, budgets, alarms, amendments, .. } = current;
        let last_run = self.activity.value.last_run;
        let method_state = self.activity.value.methods.get_or_default(&method.id);
        if !run.values.is_empty() {
            *budgets = quantify::values(run, method, result);
            amendments.extend(method_state.blanks.check(run, None, last_run, method, result));
            return None;
        }
        let uncalibrated = Calibrations::default();
        let calibrations = self.calibrations.value.get(&method.id).unwrap_or(&uncalibrated);
        let mut peaks = Chromatogram::identify(run, method, calibrations, &mut method_state.retention, result);
        checks::separation(&peaks, method, result);
        let mut injection = None;
        match run.kind {
            Kind::Calibration => injection = injection::measure(run, &peaks, method, calibrations.at(run.time), result),
            Kind::Linearity => self.linearity.change(&method.id).add(run, &peaks, method, result),
            Kind::Blank if method.checks.blank.is_some() => {}
            _ => {
                method_state.usage.record(calibrations.at(run.time), run.time);
                if !run.peaks.is_empty() && !calibrations.is_held_at(run.time) {
                    method_state.overdue.watch(calibrations.newest_time(), method, alarms);
                }
                *budgets = quantify::peaks(run, &mut peaks, method, calibrations, result);
                if !result.results.is_empty()
                    && let Some(calibration) = calibrations.at(run.time)
                {
                    checks::channels(&peaks, calibration, method, result);
                    checks::large_unknowns(&peaks, calibration, method, result);
                    checks::nonlinearity_error(self.linearity.value.get(&method.id), run, calibration, method, result);
                }
            }
        }
        amendments.extend(method_state.blanks.check(run, Some(&peaks), last_run, method, result));
        current.peak_components = peaks.finish(result);
        injection
    }

    fn check(&self, RunInProgress { run, method, result, .. }: &mut RunInProgress<'_>) {
        checks::unread_fields(run, result);
        checks::stated_uncertainty(run, method, result);
        checks::conditions(run, method, result);
        checks::plausible_conditions(run, method, result);
        checks::certificate(run, method, result);
        checks::amounts(run, method, result);
        checks::possible_amounts(run, method, result);
        checks::air(run, method, result);
    }

    /// Returns the calibration that the run completes.
    fn calibrate(&mut self, injection: Option<Standard>, current: &mut RunInProgress<'_>) -> Option<Calibration> {
        let RunInProgress { run, method, result, alarms, amendments, .. } = current;
        if run.kind != Kind::Calibration || !run.values.is_empty() {
            return None;
        }
        let activity = &mut self.activity.value;
        let method_state = activity.methods.get_or_default(&method.id);
        let past = Past { usage: &method_state.usage, sound_control: method_state.sound_control };
        let calibrations = self.calibrations.change(&method.id);
        let completed = calibrations.calibrate(run, injection, method, past, alarms, result)?;
        amendments.extend(completed.amendment);
        equimolar::check_joined_standards(&completed.calibration, method, result);
        checks::linearity_is_known(self.linearity.value.get(&method.id), run, method, result);
        if completed.is_in_force && calibrations.newest_time() == Some(completed.calibration.time) {
            method_state.overdue.calibrated(alarms);
            if completed.is_charted && activity.maintained <= Some(run.time) {
                self.factors.change(&method.id).watch(run, method, result, method_state.sound_control, alarms);
            }
        }
        Some(completed.calibration)
    }

    fn watch_source(&mut self, RunInProgress { run, method, result, amendments, .. }: &mut RunInProgress<'_>) {
        if run.kind.is_measurement() && result.is_valid() {
            let method_state = self.activity.value.methods.get_or_default(&method.id);
            amendments.extend(method_state.sources.watch(run, method, result));
        }
    }

    /// Returns the time of the other injection in the run's final figures, if it has any.
    fn compare_replicates(&mut self, current: &mut RunInProgress<'_>) -> Option<Timestamp> {
        let RunInProgress { run, method, result, alarms, amendments, .. } = current;
        if !result.is_valid() {
            return None;
        }
        match run.kind {
            Kind::Spike => {
                amendments.extend(checks::recovery(self.replicates.value.get(&method.id), run, method, result));
            }
            Kind::Sample | Kind::Control if run.sample.is_some() => {
                let doubts_at = |time| self.doubts.value.at(alarms.open, &method.id, time);
                let compared = self.replicates.change(&method.id).compare(run, method, &doubts_at, result);
                amendments.extend(compared.amendments);
                return compared.duplicate;
            }
            Kind::Sample => checks::lone_injection(run, method, result),
            _ => {}
        }
        None
    }

    /// Checks a control run, and adds it to its material's charts unless it is late.
    fn chart_control(&mut self, RunInProgress { run, method, result, alarms, .. }: &mut RunInProgress<'_>) {
        if run.kind != Kind::Control {
            return;
        }
        let activity = &mut self.activity.value;
        let method_state = activity.methods.get_or_default(&method.id);
        let is_after_maintenance = activity.maintained <= Some(run.time);
        let calibrations = self.calibrations.value.get(&method.id);
        let calibrated = calibrations.and_then(|all| all.at(run.time)).map(|calibration| calibration.time);
        let awaits_confirmation = calibrations
            .is_some_and(|all| all.awaits_confirmation() && all.newest_time() == calibrated && !run.peaks.is_empty());
        let controls = self.controls.change(&method.id);
        let is_as_expected = Controls::is_as_expected(Some(controls), run, method, result, &[]);
        controls.watch(run, is_after_maintenance, calibrated, method, alarms, result);
        let has_fault = result.findings.iter().any(|finding| finding.is_grave() && finding.code != Code::InDoubt);
        if is_as_expected && !has_fault {
            method_state.sound_control = method_state.sound_control.max(Some(run.time));
            if awaits_confirmation {
                self.calibrations.change(&method.id).confirm();
            }
        }
    }

    /// Watches the retention times, the raw total and the air in a sample or control, unless it is late.
    fn monitor_measurement(
        &mut self,
        RunInProgress { run, method, result, peak_components, alarms, .. }: &mut RunInProgress<'_>,
    ) {
        let activity = &mut self.activity.value;
        let is_current = activity.maintained <= Some(run.time) && activity.last_run <= Some(run.time);
        if run.kind.is_measurement() && is_current {
            let method_state = activity.methods.get_or_default(&method.id);
            let calibration = self.calibrations.value.get(&method.id).and_then(|all| all.at(run.time));
            method_state.monitors.watch(run, peak_components, calibration, method, result, alarms);
        }
    }

    /// Clears a silence alarm, and learns how long the instrument pauses between runs.
    fn end_silence(&mut self, RunInProgress { run, method, alarms, .. }: &mut RunInProgress<'_>) {
        let silence = alarms.open.iter().position(|alarm| alarm.alarm == AlarmKind::Silent);
        if let Some(index) = silence {
            alarms.close(index, "a run has come", None);
        }
        let activity = &mut self.activity.value;
        activity.cadence.observe(run.time, activity.last_run, silence.is_some(), method);
    }
}
