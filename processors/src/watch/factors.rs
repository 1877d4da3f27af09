//! Response factors, against the last calibration and against a fixed baseline, so that recalibrating hides no trend.
//!
//! A change that all factors share follows the air pressure, and has a wide limit. A change of one factor against the
//! others has a narrow one.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Factor, RunResult};
use assayline_schemas::run::{MAX_COMPONENTS, Run};
use assayline_schemas::wording::named;
use assayline_stats::{Line, median};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::baseline::Baseline;
use super::trend::{RecentValues, Trend};
use crate::alarms::{AlarmDetails, Alarms};
use crate::compact::push_exact;
use crate::figures::with_limit;

const BASELINE_CALIBRATIONS: u32 = 5;
/// The slope against air pressure is learnt from this many calibrations, and then stays fixed.
const WEATHER_CALIBRATIONS: std::ops::Range<usize> = 10..60;
const MIN_PRESSURE_RANGE_KPA: f64 = 1.0;
/// An alarm clears below this share of the limit.
const CLEAR_BELOW: f64 = 0.7;
/// A factor that is exactly on its limit raises no alarm, whatever the rounding.
const ALARM_ABOVE: f64 = 1.0 + 1e-9;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Factors {
    tracks: Vec<FactorHistory>,
    /// Air pressure, and the common part of the factors.
    weather: Vec<(f64, f64)>,
    /// The last calibration that was sound.
    sound: Option<Timestamp>,
}

/// The history of one factor. `baseline` and `last` are logarithms.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct FactorHistory {
    component: Text,
    channel: Option<Text>,
    baseline: Baseline,
    last: f64,
    /// These are the factor itself, not its logarithm.
    #[serde(with = "crate::compact")]
    recent: RecentValues,
}

/// How far a factor is from where it was, as a logarithm, and how far it may be.
struct Departure<'a> {
    factor: &'a Factor,
    by: f64,
    limit: f64,
    is_common: bool,
    reference: &'static str,
}

impl Factors {
    fn position(&self, factor: &Factor) -> Option<usize> {
        self.tracks.iter().position(|track| track.component == factor.component && track.channel == factor.channel)
    }

    pub(crate) fn trends(&self, method: &Text) -> impl Iterator<Item = Trend> {
        self.tracks.iter().map(|track| Trend {
            method: method.clone(),
            material: None,
            component: track.component.clone(),
            channel: track.channel.clone(),
            unit: Text::default(),
            points: track.recent.points(),
            baseline: Some(track.baseline.mean().exp()),
            limits: None,
            moved: None,
        })
    }

    /// The common part that air pressure accounts for, once that is known.
    fn expected_from_pressure(&self, pressure: Option<f64>) -> Option<f64> {
        let pressures = || self.weather.iter().map(|(pressure, _)| *pressure);
        let range = pressures().reduce(f64::max)? - pressures().reduce(f64::min)?;
        let is_learnt = self.weather.len() >= WEATHER_CALIBRATIONS.start && range >= MIN_PRESSURE_RANGE_KPA;
        if !is_learnt {
            return None;
        }
        let line = Line::fit(&self.weather)?;
        Some(line.intercept + line.slope * pressure?)
    }

    /// The logarithm of each known factor's change since `before`.
    fn changes<'a>(&self, factors: &'a [Factor], before: fn(&FactorHistory) -> f64) -> Vec<(&'a Factor, f64)> {
        let change = |factor: &'a Factor| {
            let track = &self.tracks[self.position(factor)?];
            Some((factor, factor.factor.ln() - before(track)))
        };
        factors.iter().filter_map(change).collect()
    }

    /// Takes the factors of a new calibration, and raises or clears the response trend alarm.
    pub(crate) fn watch(
        &mut self,
        run: &Run,
        method: &Method,
        result: &RunResult,
        sound_control: Option<Timestamp>,
        alarms: &mut Alarms<'_>,
    ) {
        let pressure = run.condition(|conditions| conditions.ambient_kpa);
        let since_baseline = self.changes(&result.factors, |track| track.baseline.mean());
        let since_last = self.changes(&result.factors, |track| track.last);
        let from_baseline = departures(&since_baseline, "its baseline", self.expected_from_pressure(pressure), method);
        let mut from_last = departures(&since_last, "the last calibration", None, method);

        // Calibrating makes up for a slow trend of all factors. A jump, or one factor alone, may be the standard's fault.
        let of_single_factors = from_baseline.iter().filter(|departure| !departure.is_common);
        let bears_on_results =
            of_single_factors.chain(&from_last).any(|departure| departure.share_of_limit() > ALARM_ABOVE);
        let is_open = alarms.position(AlarmKind::ResponseTrend, None).is_some();
        if is_open {
            // The way back to the baseline is a jump too, and must not keep the alarm open.
            from_last.clear();
        }
        let threshold = if is_open { CLEAR_BELOW } else { ALARM_ABOVE };
        let worst =
            from_last.into_iter().chain(from_baseline).max_by(|a, b| a.share_of_limit().total_cmp(&b.share_of_limit()));
        if let Some(worst) = worst
            && worst.share_of_limit() > threshold
        {
            let last_trusted = if is_open { self.last_calibration() } else { self.sound };
            let in_doubt_from = if bears_on_results { last_trusted.max(sound_control) } else { None };
            raise_trend(worst.details(run.time, in_doubt_from), bears_on_results, alarms);
        } else {
            alarms.clear(AlarmKind::ResponseTrend, None, "the response factors are back at their baseline");
            self.sound = Some(run.time);
            if self.weather.len() < WEATHER_CALIBRATIONS.end
                && let Some(pressure) = pressure
                && let Some(common) = median(since_baseline.iter().map(|(_, change)| *change))
            {
                self.weather.push((pressure, common));
            }
        }
        let is_sound = self.sound == Some(run.time);
        for factor in &result.factors {
            self.remember(factor, run.time, is_sound);
        }
    }

    fn last_calibration(&self) -> Option<Timestamp> {
        self.tracks.iter().filter_map(|track| track.recent.last_time()).max()
    }

    fn remember(&mut self, factor: &Factor, time: Timestamp, is_sound: bool) {
        let last = factor.factor.ln();
        if self.position(factor).is_none() && self.tracks.len() < MAX_COMPONENTS {
            push_exact(
                &mut self.tracks,
                FactorHistory {
                    component: factor.component.clone(),
                    channel: factor.channel.clone(),
                    baseline: Baseline::default(),
                    last,
                    recent: RecentValues::default(),
                },
            );
        }
        let Some(track) = self.position(factor).map(|index| &mut self.tracks[index]) else { return };
        track.last = last;
        track.recent.add(time, factor.factor);
        // An unsound calibration counts towards the baseline only if there is none yet.
        let wanted = if is_sound { BASELINE_CALIBRATIONS } else { 1 };
        if track.baseline.count() < wanted {
            track.baseline.learn(last);
        }
    }
}

/// Splits each change into the part that its whole channel shares and the rest. `expected` is the shared part that air
/// pressure accounts for; where that is known, the limit on the shared part is halved.
fn departures<'a>(
    changes: &[(&'a Factor, f64)],
    reference: &'static str,
    expected: Option<f64>,
    method: &Method,
) -> Vec<Departure<'a>> {
    let single_limit = method.drift.factor_percent.0 / 100.0;
    let mut common_limit = method.drift.common_percent.0 / 100.0;
    if expected.is_some() {
        common_limit /= 2.0;
    }
    let mut departures = Vec::new();
    for &(factor, change) in changes {
        let of_channel = changes.iter().filter(|(other, _)| other.channel == factor.channel);
        let common = median(of_channel.map(|(_, change)| *change)).unwrap_or(0.0);
        let unexplained = common - expected.unwrap_or(0.0);
        departures.push(Departure { factor, by: change - common, limit: single_limit, is_common: false, reference });
        departures.push(Departure { factor, by: unexplained, limit: common_limit, is_common: true, reference });
    }
    departures
}

/// Opens the response trend alarm, or revises the open one when the trend begins to bear on results.
fn raise_trend(details: AlarmDetails, bears_on_results: bool, alarms: &mut Alarms<'_>) {
    // The method's own check has already raised an alarm for it.
    if alarms.position(AlarmKind::ResponseDrift, None).is_some() {
        return;
    }
    match alarms.position(AlarmKind::ResponseTrend, None) {
        None => alarms.add(AlarmKind::ResponseTrend, None, AlarmSeverity::Warning, details),
        Some(index) if bears_on_results && alarms.open[index].in_doubt_from.is_none() => {
            alarms.step(index, |alarm| details.write_to(alarm));
        }
        Some(_) => {}
    }
}

impl Departure<'_> {
    fn share_of_limit(&self) -> f64 {
        self.by.exp_m1().abs() / self.limit
    }

    fn details(&self, time: Timestamp, in_doubt_from: Option<Timestamp>) -> AlarmDetails {
        let component = &self.factor.component;
        let to = self.factor.factor;
        let [size, limit] = with_limit(100.0 * self.by.exp_m1().abs(), 100.0 * self.limit);
        let sign = if self.by < 0.0 { '-' } else { '+' };
        let what = if self.is_common {
            "the response factors are".to_owned()
        } else {
            format!("against the others, the response factor of {} is", named(component))
        };
        let from = to / self.by.exp();
        AlarmDetails {
            what: format!("{what} {sign}{size} % from {} (the limit is {limit} %)", self.reference),
            cause: Some(Cause::Instrument),
            moves: vec![Move {
                component: component.clone(),
                material: None,
                from,
                to,
                limit: Some(from * self.limit),
                has_recovered: false,
            }],
            since: Some(time),
            in_doubt_from,
        }
    }
}
