//! Control runs: each material's components are charted, and a move that matters to the method raises an alarm.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, Move};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::{Kind, MAX_COMPONENTS, Run};
use assayline_schemas::time::hours_between;
use assayline_stats::drift::{Chart, Shift, wanders};
use assayline_stats::{LIMIT_FACTOR, median};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::bias::{self, Biases, PassRecord};
use super::trend::{RecentValues, Trend};
use super::{cause, drift};
use crate::alarms::{AlarmDetails, Alarms};
use crate::compact::push_exact;
use crate::cursor::Cursor;
use crate::injection::certified_amounts;

/// A material that has not been run for this long, while others have, is out of use.
const RETIRED_AFTER_HOURS: f64 = 30.0 * 24.0;
const MAX_MATERIALS: usize = 32;
const MAX_DECIMALS: i32 = 12;
/// How far a move has gone by now is judged by the median of so many results.
const LATEST_RESULTS: usize = 5;

/// One instrument's control materials, the least recently used first.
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
    record: PassRecord,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Series {
    component: Text,
    unit: Text,
    chart: Chart,
    /// The most decimals that a value had while the chart warmed up.
    decimals: i32,
    /// The lower bound on the chart's σ at the last result.
    floor: f64,
    #[serde(with = "crate::compact")]
    recent: RecentValues,
}

impl Controls {
    pub(crate) fn scores(&self) -> impl Iterator<Item = (&Text, f64)> {
        self.0.iter().flat_map(|control| &control.series).map(|series| (&series.component, series.chart.score()))
    }

    pub(crate) fn materials(&self) -> impl Iterator<Item = &Text> {
        self.0.iter().filter_map(|control| control.material.as_ref())
    }

    pub(crate) fn trends(&self, method: &Text) -> impl Iterator<Item = Trend> {
        let all = self.0.iter().flat_map(|control| control.series.iter().map(move |series| (control, series)));
        all.map(|(control, series)| Trend {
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
            control.record = PassRecord::default();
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

    /// Whether a control run shows what its certificate says, or else what its material has shown so far. The `needed`
    /// components must be among those that can be checked.
    pub(crate) fn is_as_expected(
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
        let mut cursor = Cursor::default();
        let mut offsets = Vec::with_capacity(expected.len());
        offsets.extend(expected.iter().filter_map(|(id, level)| bias::offset(id, *level, method, result, &mut cursor)));
        let is_checked = |id: &Text| offsets.iter().any(|offset| offset.component == *id && offset.limit.is_some());
        result.is_valid()
            && !offsets.is_empty()
            && offsets.iter().all(bias::is_within_limit)
            && needed.iter().all(is_checked)
    }

    /// Checks a control run, and charts it. A run that is late, invalid or from before the last maintenance gets its
    /// findings, but is not charted. `calibrated` is the time of its calibration.
    pub(crate) fn watch(
        &mut self,
        run: &Run,
        is_after_maintenance: bool,
        calibrated: Option<Timestamp>,
        method: &Method,
        alarms: &mut Alarms<'_>,
        result: &mut RunResult,
    ) {
        let offsets = bias::check(run, method, result);
        if result.is_valid() {
            let index = self.0.iter().position(|control| control.material == run.material);
            let is_in_order = index.is_none_or(|index| self.0[index].last <= run.time);
            if is_after_maintenance && is_in_order {
                let mut control = self.take_or_start(index, run, &offsets, alarms);
                control.chart(run, offsets, calibrated, method, alarms, result);
                push_exact(&mut self.0, control);
                self.retire_unused(run.time, alarms);
            } else if let Some(index) = index {
                self.0[index].observe_late(offsets, calibrated, alarms);
            }
        }
        flag_open_drift(run, method, alarms, result);
    }

    /// Takes the control at `index` out of the list. A new material, or one with a new certificate, starts afresh.
    fn take_or_start(&mut self, index: Option<usize>, run: &Run, offsets: &[Move], alarms: &mut Alarms<'_>) -> Control {
        let certificate: Vec<(Text, f64)> =
            offsets.iter().map(|offset| (offset.component.clone(), offset.from)).collect();
        let mut control = match index.map(|index| self.0.remove(index)) {
            Some(refilled) if refilled.contradicts(&certificate) => {
                refilled.retire("the cylinder has a new certificate", alarms);
                Control::new(run)
            }
            Some(control) => control,
            None => Control::new(run),
        };
        if !certificate.is_empty() {
            control.certificate = certificate;
        }
        control
    }

    /// The material that was run at `time` is the last in the list, and always stays.
    fn retire_unused(&mut self, time: Timestamp, alarms: &mut Alarms<'_>) {
        while self.0.len() > MAX_MATERIALS || hours_between(self.0[0].last, time) > RETIRED_AFTER_HOURS {
            self.0.remove(0).retire("the material is no longer in use", alarms);
        }
    }
}

/// Gives a control run a finding for each drift alarm that was open at its time.
fn flag_open_drift(run: &Run, method: &Method, alarms: &Alarms<'_>, result: &mut RunResult) {
    for alarm in alarms.open.iter().filter(|alarm| alarm.alarm == AlarmKind::Drift) {
        if alarm.method == method.id && alarm.opened <= run.time {
            let severity = if alarm.in_doubt_from.is_some() { Severity::Suspect } else { Severity::Note };
            let message = format!("drift alarm {} is open: {}", alarm.id, alarm.message);
            result.flag(Finding { alarm: Some(alarm.id.clone()), ..Finding::new(Code::Drift, severity, message) });
        }
    }
}

impl Control {
    fn new(run: &Run) -> Self {
        Self {
            material: run.material.clone(),
            last: run.time,
            certificate: Vec::new(),
            series: Vec::new(),
            biases: Biases::default(),
            record: PassRecord::default(),
        }
    }

    /// Adds a run to the charts, and raises or clears the drift and bias alarms.
    fn chart(
        &mut self,
        run: &Run,
        offsets: Vec<Move>,
        calibrated: Option<Timestamp>,
        method: &Method,
        alarms: &mut Alarms<'_>,
        result: &mut RunResult,
    ) {
        self.observe(method, result);
        let details = self.details(method, run.time);
        result.drift = details.as_ref().map(|details| details.moves.clone()).unwrap_or_default();
        let is_drifting = details.as_ref().is_some_and(|details| details.in_doubt_from.is_some());
        drift::report(run.material.as_ref(), details, alarms);
        self.record.observe(&offsets, run.time, calibrated);
        self.biases.watch(offsets, self.record, run.material.as_ref(), is_drifting, alarms);
    }

    fn observe_late(&mut self, offsets: Vec<Move>, calibrated: Option<Timestamp>, alarms: &mut Alarms<'_>) {
        let points = self.series.first().map(|series| series.recent.points()).unwrap_or_default();
        let charted: Vec<Timestamp> = points.into_iter().map(|(time, _)| time).collect();
        self.record.observe_late(offsets, &charted, calibrated, alarms);
    }

    fn contradicts(&self, certificate: &[(Text, f64)]) -> bool {
        certificate.iter().any(|(component, value)| {
            self.certificate.iter().any(|(known, before)| known == component && before != value)
        })
    }

    fn retire(self, why: &str, alarms: &mut Alarms<'_>) {
        drift::withdraw(self.material.as_ref(), why, alarms);
        alarms.clear(AlarmKind::ControlBias, self.material.as_ref(), why);
    }

    fn observe(&mut self, method: &Method, result: &RunResult) {
        self.last = result.time;
        let mut is_wandering = None;
        for (place, amount) in result.results.iter().enumerate() {
            // Half the detection limit is charted, so that a component that appears or vanishes is a move too.
            let Some(value) = amount.value.or_else(|| Some(amount.detection_limit()? / 2.0)) else { continue };
            let Some(index) = self.find_or_add_series(place, amount) else { continue };
            let level = self.series[index].chart.mean().unwrap_or(value);
            let floor = match method.limit(Measure::Repeatability, &amount.component, level, result.time) {
                // Real analysers wander by amounts that are significant and don't matter: σ is at least half of s_r.
                Some(r) => r.value / LIMIT_FACTOR / 2.0,
                None => {
                    let charts = self.series.iter().map(|series| &series.chart);
                    let is_wandering = *is_wandering.get_or_insert_with(|| wanders(charts));
                    if is_wandering { level.abs() * method.drift.wander_percent.0 / 100.0 } else { 0.0 }
                }
            };
            self.series[index].observe(result.time, value, floor);
        }
    }

    /// The index of an amount's series, which is usually the amount's `place` in the result. Returns `None` if there
    /// is no room for another series.
    fn find_or_add_series(&mut self, place: usize, amount: &Amount) -> Option<usize> {
        let matches = |series: &Series| series.component == amount.component && series.unit == amount.unit;
        if self.series.get(place).is_some_and(matches) {
            return Some(place);
        }
        if let Some(index) = self.series.iter().position(matches) {
            return Some(index);
        }
        if self.series.len() >= MAX_COMPONENTS {
            return None;
        }
        push_exact(
            &mut self.series,
            Series {
                component: amount.component.clone(),
                unit: amount.unit.clone(),
                chart: Chart::default(),
                decimals: 0,
                floor: 0.0,
                recent: RecentValues::default(),
            },
        );
        Some(self.series.len() - 1)
    }

    /// Describes the drift. Returns `None` while no chart has found a move.
    fn details(&self, method: &Method, time: Timestamp) -> Option<AlarmDetails> {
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
        Some(AlarmDetails {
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
            self.decimals = (self.decimals..MAX_DECIMALS).find(is_whole).unwrap_or(MAX_DECIMALS);
        }
        // Rounded values can be constant for weeks; a flicker of their last digit is no move.
        let of_rounding = 0.5 / 10f64.powi(self.decimals);
        self.floor = if floor > 0.0 { floor } else { of_rounding };
        self.chart.observe(time.as_microsecond(), value, self.floor);
        self.recent.add(time, value);
    }
}
