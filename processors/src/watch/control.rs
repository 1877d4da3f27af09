//! Control runs: each material's components are charted, and a move that matters to the method raises an alarm.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, Move};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, MOST_COMPONENTS, Run};
use assayline_schemas::time::hours_between;
use assayline_stats::drift::{Chart, Shift, wanders};
use assayline_stats::{LIMIT_FACTOR, median};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::bias::{self, Biases, Record};
use super::course::{Course, Recent};
use super::{cause, drift};
use crate::alarms::{Alarms, Story};
use crate::injection::certified_amounts;

/// A material that has not been run for this long, while others have, is out of use.
const RETIRED_AFTER_HOURS: f64 = 30.0 * 24.0;
const MOST_MATERIALS: usize = 32;
const FINEST_DIGIT: i32 = 12;
/// How far a move has gone by now is judged by the median of so many results.
const LATEST_RESULTS: usize = 5;

/// One instrument's control materials, the longest unused first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Controls(Vec<Control>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Control {
    material: Option<Text>,
    last: Timestamp,
    /// A refilled cylinder keeps its name, and gets another certificate.
    certificate: Vec<(Text, f64)>,
    series: Vec<Series>,
    biases: Biases,
    #[serde(default)]
    record: Record,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Series {
    component: Text,
    unit: Text,
    chart: Chart,
    /// The most decimals that a value had while the chart warmed up.
    decimals: i32,
    /// The least σ, at the last result.
    floor: f64,
    recent: Recent,
}

impl Controls {
    pub(crate) fn scores(&self) -> impl Iterator<Item = (&Text, f64)> {
        self.0.iter().flat_map(|control| &control.series).map(|series| (&series.component, series.chart.score()))
    }

    pub(crate) fn materials(&self) -> impl Iterator<Item = &Text> {
        self.0.iter().filter_map(|control| control.material.as_ref())
    }

    pub(crate) fn courses(&self, method: &Text) -> impl Iterator<Item = Course> {
        let all = self.0.iter().flat_map(|control| control.series.iter().map(move |series| (control, series)));
        all.map(|(control, series)| Course {
            method: method.clone(),
            material: control.material.clone(),
            component: series.component.clone(),
            channel: None,
            unit: series.unit.clone(),
            points: series.recent.points(),
            baseline: series.chart.mean(),
            limits: series.chart.limits(series.floor),
            moved: series.chart.shift().and_then(|shift| Timestamp::from_microsecond(shift.since).ok()),
        })
    }

    pub(crate) fn has(&self, material: Option<&Text>) -> bool {
        self.0.iter().any(|control| control.material.as_ref() == material)
    }

    pub(crate) fn forget(&mut self, material: Option<&Text>) {
        self.0.retain(|control| control.material.as_ref() != material);
    }

    pub(crate) fn forget_bias(&mut self, material: Option<&Text>) {
        for control in self.0.iter_mut().filter(|control| control.material.as_ref() == material) {
            control.biases = Biases::default();
            control.record = Record::default();
        }
    }

    fn of_run(&self, run: &Run) -> Option<&Control> {
        self.0.iter().find(|control| run.kind == Kind::Control && control.material == run.material)
    }

    /// The time of the last run on the chart that `run` belongs to.
    pub(crate) fn charted_until(&self, run: &Run) -> Option<Timestamp> {
        self.of_run(run).map(|control| control.last)
    }

    pub(crate) fn turn_back_to(&mut self, time: Timestamp) {
        for control in &mut self.0 {
            control.last = control.last.min(time);
        }
    }

    /// Whether a control shows what it should, of the `needed` components among others: what its certificate says, or
    /// else what it has shown so far.
    pub(crate) fn bear_out(
        known: Option<&Self>,
        run: &Run,
        method: &Method,
        result: &RunResult,
        needed: &[Text],
    ) -> bool {
        let certificate = certified_amounts(run, method).unwrap_or_default();
        let mut expected: Vec<(&Text, f64)> = certificate.iter().map(|(id, certified)| (id, certified.value)).collect();
        if expected.is_empty()
            && let Some(control) = known.and_then(|controls| controls.of_run(run))
        {
            expected.extend(control.certificate.iter().map(|(id, certified)| (id, *certified)));
            if expected.is_empty() {
                expected
                    .extend(control.series.iter().filter_map(|series| Some((&series.component, series.chart.mean()?))));
            }
        }
        let offsets: Vec<Move> =
            expected.iter().filter_map(|(id, level)| bias::offset(id, *level, method, result)).collect();
        let is_checked = |id: &Text| offsets.iter().any(|offset| offset.component == *id && offset.limit.is_some());
        result.is_valid()
            && !offsets.is_empty()
            && offsets.iter().all(bias::is_within_limit)
            && needed.iter().all(is_checked)
    }

    /// A run that is late, invalid or not `is_current` gets its findings, but is not charted. `calibrated` is the
    /// time of its calibration.
    pub(crate) fn watch(
        &mut self,
        run: &Run,
        is_current: bool,
        calibrated: Option<Timestamp>,
        method: &Method,
        alarms: &mut Alarms<'_>,
        result: &mut RunResult,
    ) {
        let offsets = bias::check(run, method, result);
        let known = self.0.iter().position(|control| control.material == run.material);
        if is_current && result.is_valid() && known.is_none_or(|index| self.0[index].last <= run.time) {
            let certificate: Vec<(Text, f64)> = offsets.iter().map(|own| (own.component.clone(), own.from)).collect();
            let mut known = known.map(|index| self.0.remove(index));
            if let Some(emptied) = known.take_if(|control| control.contradicts(&certificate)) {
                emptied.retire("the cylinder has a new certificate", alarms);
            }
            let new = || Control {
                material: run.material.clone(),
                last: run.time,
                certificate: Vec::new(),
                series: Vec::new(),
                biases: Biases::default(),
                record: Record::default(),
            };
            let mut control = known.unwrap_or_else(new);
            if !certificate.is_empty() {
                control.certificate = certificate;
            }
            control.observe(method, result);
            let story = control.story(method, run.time);
            result.drift = story.as_ref().map(|story| story.moves.clone()).unwrap_or_default();
            let is_drifting = story.as_ref().is_some_and(|story| story.in_doubt_from.is_some());
            drift::report(run.material.as_ref(), story, alarms);
            control.record.observe(&offsets, run.time, calibrated);
            control.biases.watch(offsets, control.record, run.material.as_ref(), is_drifting, alarms);
            self.0.push(control);
            while self.0.len() > MOST_MATERIALS || hours_between(self.0[0].last, run.time) > RETIRED_AFTER_HOURS {
                self.0.remove(0).retire("the material is no longer in use", alarms);
            }
        } else if let Some(index) = known.filter(|_| result.is_valid()) {
            let control = &mut self.0[index];
            let points = control.series.first().map(|series| series.recent.points()).unwrap_or_default();
            let charted: Vec<Timestamp> = points.into_iter().map(|(time, _)| time).collect();
            control.record.observe_late(offsets, &charted, calibrated, alarms);
        }
        for alarm in alarms.open.iter().filter(|alarm| alarm.alarm == AlarmKind::Drift) {
            if alarm.method == method.id && alarm.opened <= run.time {
                let severity = if alarm.in_doubt_from.is_some() { Severity::Suspect } else { Severity::Note };
                let message = format!("drift alarm {} is open: {}", alarm.id, alarm.message);
                result.flag(Finding { alarm: Some(alarm.id.clone()), ..Finding::new(Code::Drift, severity, message) });
            }
        }
    }
}

impl Control {
    fn contradicts(&self, certificate: &[(Text, f64)]) -> bool {
        certificate
            .iter()
            .any(|(component, value)| self.certificate.iter().any(|(own, before)| own == component && before != value))
    }

    fn retire(self, why: &str, alarms: &mut Alarms<'_>) {
        drift::withdraw(self.material.as_ref(), why, alarms);
        alarms.clear(AlarmKind::ControlBias, self.material.as_ref(), why);
    }

    fn observe(&mut self, method: &Method, result: &RunResult) {
        self.last = result.time;
        let mut is_wandering = None;
        for (place, amount) in result.results.iter().enumerate() {
            // So that a component which appears, or vanishes, is a move too.
            let Some(value) = amount.value.or_else(|| Some(amount.detection_limit()? / 2.0)) else { continue };
            let is_own = |series: &Series| series.component == amount.component && series.unit == amount.unit;
            let index = self
                .series
                .get(place)
                .filter(|series| is_own(series))
                .map(|_| place)
                .or_else(|| self.series.iter().position(is_own));
            let Some(index) = index.or((self.series.len() < MOST_COMPONENTS).then_some(self.series.len())) else {
                continue;
            };
            if index == self.series.len() {
                self.series.push(Series {
                    component: amount.component.clone(),
                    unit: amount.unit.clone(),
                    chart: Chart::default(),
                    decimals: 0,
                    floor: 0.0,
                    recent: Recent::default(),
                });
            }
            let level = self.series[index].chart.mean().unwrap_or(value);
            let floor = match method.limit(Measure::Repeatability, &amount.component, level, result.time) {
                // Real analysers wander by amounts that are significant and don't matter: σ is at least half of s_r.
                Some(r) => r.value / LIMIT_FACTOR / 2.0,
                None if *is_wandering
                    .get_or_insert_with(|| wanders(self.series.iter().map(|series| &series.chart))) =>
                {
                    level.abs() * method.drift.wander_percent.0 / 100.0
                }
                None => 0.0,
            };
            self.series[index].observe(result.time, value, floor);
        }
    }

    /// `None` while no chart has found a move.
    fn story(&self, method: &Method, time: Timestamp) -> Option<Story> {
        let shifts = || self.series.iter().filter_map(|series| Some((series, series.chart.shift()?)));
        let first = shifts().map(|(_, shift)| shift).min_by_key(|shift| shift.since)?;
        let to_move = |(series, shift): (&Series, Shift)| {
            let limit = method.limit(Measure::Repeatability, &series.component, shift.from, time).map(|r| r.value);
            Move {
                component: series.component.clone(),
                material: self.material.clone(),
                from: shift.from,
                to: shift.to,
                limit,
                has_recovered: false,
            }
        };
        let mut moves: Vec<Move> = shifts().map(to_move).collect();
        moves.sort_by(|a, b| b.size().total_cmp(&a.size()));
        let leanings: Vec<Move> =
            self.series.iter().filter_map(|series| Some((series, series.chart.leaning()?))).map(to_move).collect();
        let since = Timestamp::from_microsecond(first.since).ok();
        let in_doubt_from = shifts().filter_map(|(series, shift)| series.matters_from(shift, method, time)).min();
        Some(Story {
            what: String::new(),
            cause: Some(cause::of(&moves, &leanings, method)),
            moves,
            since,
            in_doubt_from,
        })
    }
}

impl Series {
    /// The time of the last sound result, if the move is large enough to put others in doubt. A chart also finds
    /// moves that are far within what the method allows.
    fn matters_from(&self, shift: Shift, method: &Method, time: Timestamp) -> Option<Timestamp> {
        let r = match method.limit(Measure::Repeatability, &self.component, shift.from, time) {
            Some(stated) => stated.value,
            None => {
                let wander = shift.from.abs() * method.drift.wander_percent.0 / 100.0;
                LIMIT_FACTOR * wander.max(self.chart.sd()).max(self.floor)
            }
        };
        let matters = |level: f64| (level - shift.from).abs() >= method.drift.doubt_times_r.0 * r;
        let before_move = Timestamp::from_microsecond(shift.after).ok();
        if matters(shift.to) {
            return before_move;
        }
        let points = self.recent.points();
        let (earlier, latest) = points.split_last_chunk::<LATEST_RESULTS>()?;
        let level = median(latest.iter().map(|(_, value)| *value))?;
        if matters(level) { before_move.max(earlier.last().map(|(time, _)| *time)) } else { None }
    }

    fn observe(&mut self, time: Timestamp, value: f64, floor: f64) {
        if !self.chart.is_warm() {
            let is_whole = |decimals: &i32| {
                let scaled = value * 10f64.powi(*decimals);
                (scaled - scaled.round()).abs() <= 1e-12 * scaled.abs()
            };
            self.decimals = (self.decimals..FINEST_DIGIT).find(is_whole).unwrap_or(FINEST_DIGIT);
        }
        // Rounded values can be constant for weeks; a flicker of their last digit is no move.
        let of_rounding = 0.5 / 10f64.powi(self.decimals);
        self.floor = if floor > 0.0 { floor } else { of_rounding };
        self.chart.observe(time.as_microsecond(), value, self.floor);
        self.recent.add(time, value);
    }
}
