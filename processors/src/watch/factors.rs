//! Response factors, against the last calibration and against a fixed baseline, so that recalibrating hides no trend.
//!
//! What all factors do together follows the weather, and has a wide limit. What one does against the others has not.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Factor, RunResult};
use assayline_schemas::run::{MOST_COMPONENTS, Run};
use assayline_stats::{Line, median};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::course::{Course, Recent};
use super::persistence::Anchor;
use crate::alarms::{Alarms, Story};

const BASELINE_CALIBRATIONS: u32 = 5;
/// The slope against air pressure is learnt from this many calibrations, and then stays fixed.
const WEATHER_CALIBRATIONS: std::ops::Range<usize> = 10..60;
const LEAST_PRESSURE_RANGE_KPA: f64 = 1.0;
/// An alarm clears below this share of the limit.
const BACK: f64 = 0.7;
const OVER: f64 = 1.0 + 1e-9;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Factors {
    tracks: Vec<Track>,
    /// Air pressure, and the common part of the factors.
    weather: Vec<(f64, f64)>,
    /// The last calibration that was sound.
    sound: Option<Timestamp>,
}

/// Logarithms of one factor.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Track {
    component: Text,
    channel: Option<Text>,
    baseline: Anchor,
    last: f64,
    /// Of the factor itself.
    recent: Recent,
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
    fn track(&self, factor: &Factor) -> Option<usize> {
        self.tracks.iter().position(|track| track.component == factor.component && track.channel == factor.channel)
    }

    pub(crate) fn courses(&self, method: &Text) -> impl Iterator<Item = Course> {
        self.tracks.iter().map(|track| Course {
            method: method.clone(),
            material: None,
            component: track.component.clone(),
            channel: track.channel.clone(),
            unit: Text::default(),
            points: track.recent.points(),
            baseline: Some(track.baseline.so_far().1.exp()),
            limits: None,
            moved: None,
        })
    }

    /// The common part that air pressure accounts for, once that is known.
    fn by_weather(&self, pressure: Option<f64>) -> Option<f64> {
        let pressures = || self.weather.iter().map(|(pressure, _)| *pressure);
        let range = pressures().reduce(f64::max)? - pressures().reduce(f64::min)?;
        let line = Line::fit(&self.weather)
            .filter(|_| self.weather.len() >= WEATHER_CALIBRATIONS.start && range >= LEAST_PRESSURE_RANGE_KPA)?;
        Some(line.intercept + line.slope * pressure?)
    }

    pub(crate) fn watch(
        &mut self,
        run: &Run,
        method: &Method,
        result: &RunResult,
        sound_control: Option<Timestamp>,
        alarms: &mut Alarms<'_>,
    ) {
        let pressure = run.condition(|conditions| conditions.ambient_kpa);
        let known: Vec<(&Factor, &Track)> =
            result.factors.iter().filter_map(|factor| Some((factor, &self.tracks[self.track(factor)?]))).collect();
        let (own_limit, common_limit) = (method.drift.factor_percent.0 / 100.0, method.drift.common_percent.0 / 100.0);
        let against = |reference: &'static str, before: fn(&Track) -> f64, expected: Option<f64>| {
            let changes: Vec<(&Factor, f64)> =
                known.iter().map(|(factor, track)| (*factor, factor.factor.ln() - before(track))).collect();
            let of_channel = |own: &Factor| {
                median(changes.iter().filter(|(other, _)| other.channel == own.channel).map(|(_, by)| *by))
                    .unwrap_or(0.0)
            };
            let departures = changes.iter().flat_map(|&(factor, by)| {
                let (common, limit) =
                    (of_channel(factor), if expected.is_some() { common_limit / 2.0 } else { common_limit });
                let together =
                    Departure { factor, by: common - expected.unwrap_or(0.0), limit, is_common: true, reference };
                [Departure { factor, by: by - common, limit: own_limit, is_common: false, reference }, together]
            });
            (departures.collect::<Vec<_>>(), median(changes.iter().map(|(_, by)| *by)))
        };
        let (from_baseline, common) =
            against("its baseline", |track| track.baseline.so_far().1, self.by_weather(pressure));
        let is_open = alarms.position(AlarmKind::ResponseTrend, None).is_some();
        let excess = |departure: &Departure<'_>| departure.by.exp_m1().abs() / departure.limit;
        let (mut from_last, _) = against("the last calibration", |track| track.last, None);
        // Calibrating makes up for a slow trend of all factors. A jump, or one factor alone, may be the standard's fault.
        let of_single_factors = from_baseline.iter().filter(|departure| !departure.is_common);
        let bears_on_results = of_single_factors.chain(&from_last).any(|departure| excess(departure) > OVER);
        let last_calibration = self.tracks.iter().filter_map(|track| track.recent.last_time()).max();
        let last_sound = if is_open { last_calibration } else { self.sound }.max(sound_control);
        if is_open {
            // The way back to the baseline is a jump too.
            from_last.clear();
        }
        match from_last
            .into_iter()
            .chain(from_baseline)
            .max_by(|a, b| excess(a).total_cmp(&excess(b)))
            .filter(|worst| excess(worst) > if is_open { BACK } else { OVER })
        {
            // The method's own check has said it.
            Some(_) if alarms.position(AlarmKind::ResponseDrift, None).is_some() => {}
            Some(worst) => {
                let in_doubt_from = if bears_on_results { last_sound } else { None };
                let story = worst.story(run.time, in_doubt_from);
                match alarms.position(AlarmKind::ResponseTrend, None) {
                    None => alarms.add(AlarmKind::ResponseTrend, None, AlarmSeverity::Warning, story),
                    Some(index) if bears_on_results && alarms.open[index].in_doubt_from.is_none() => {
                        alarms.step(index, |alarm| story.tell(alarm));
                    }
                    Some(_) => {}
                }
            }
            None => {
                alarms.clear(AlarmKind::ResponseTrend, None, "the response factors are back at their baseline");
                self.sound = Some(run.time);
                self.weather.extend(pressure.zip(common).filter(|_| self.weather.len() < WEATHER_CALIBRATIONS.end));
            }
        }
        result.factors.iter().for_each(|factor| self.remember(factor, run.time, self.sound == Some(run.time)));
    }

    fn remember(&mut self, factor: &Factor, time: Timestamp, is_sound: bool) {
        let last = factor.factor.ln();
        if self.track(factor).is_none() && self.tracks.len() < MOST_COMPONENTS {
            self.tracks.push(Track {
                component: factor.component.clone(),
                channel: factor.channel.clone(),
                baseline: Anchor::default(),
                last,
                recent: Recent::default(),
            });
        }
        let Some(track) = self.track(factor).map(|index| &mut self.tracks[index]) else { return };
        track.last = last;
        track.recent.add(time, factor.factor);
        if track.baseline.so_far().0 < if is_sound { BASELINE_CALIBRATIONS } else { 1 } {
            track.baseline.learn(last);
        }
    }
}

impl Departure<'_> {
    fn story(&self, time: Timestamp, in_doubt_from: Option<Timestamp>) -> Story {
        let (component, to, percent, limit) =
            (&self.factor.component, self.factor.factor, 100.0 * self.by.exp_m1(), 100.0 * self.limit);
        let what = if self.is_common {
            "the response factors are".to_owned()
        } else {
            format!("against the others, the response factor of {component} is")
        };
        let from = to / self.by.exp();
        Story {
            what: format!("{what} {percent:+.1} % from {} (the limit is {limit:.1} %)", self.reference),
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
