//! The drift promise, measured: for assayline's own alarms, and for Westgard's rules on each component.

use std::collections::BTreeMap;

use assayline_processors::Fleet;
use assayline_schemas::method::Library;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{ByComponent, Kind, Reading, Run};
use assayline_stats::control::{self, Process};
use assayline_stats::median;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Each component's level, and r there by GB/T 13610.
#[rustfmt::skip]
const GAS: [(&str, f64, f64); 12] = [
    ("ethane", 4.0, 0.07), ("methane", 89.0, 0.20), ("propane", 1.5, 0.07), ("nitrogen", 2.5, 0.07),
    ("carbon-dioxide", 1.3, 0.07), ("isobutane", 0.4, 0.04), ("n-butane", 0.4, 0.04), ("isopentane", 0.2, 0.04),
    ("n-pentane", 0.2, 0.04), ("hexanes-plus", 0.2, 0.04), ("helium", 0.05, 0.01), ("oxygen", 0.25, 0.04),
];
const RUNS_PER_STRETCH: usize = 400;
/// Runs before a step or a ramp.
const RUNS_BEFORE_ONSET: usize = 100;

/// Runs, each with its components' values. Ethane is the first.
pub(crate) type Series = Vec<Vec<f64>>;

static LIBRARY: std::sync::LazyLock<Library> = std::sync::LazyLock::new(|| Library::new(&[]).unwrap());

fn control_run(method: &str, hour: i64, values: &[f64]) -> Run {
    let values = GAS.iter().zip(values).map(|((id, ..), value)| ((*id).into(), Reading::Value(*value))).collect();
    Run {
        time: jiff::Timestamp::from_second(3600 * hour).unwrap(),
        method: method.into(),
        kind: Kind::Control,
        material: Some("C".into()),
        values: ByComponent(values),
        ..Run::default()
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Rule {
    /// By this method.
    Ours(&'static str),
    /// With the centre and σ of the first 20 runs.
    Westgard,
}

/// Whether a run raised an alarm, and whether one was open at that run.
#[derive(Clone, Copy, Default)]
struct AlarmStatus {
    is_raised: bool,
    is_open: bool,
}

fn westgard_alarms(series: &[Vec<f64>]) -> Vec<AlarmStatus> {
    let mut alarms = vec![AlarmStatus::default(); series.len()];
    for component in 0..series[0].len() {
        let values: Vec<Vec<f64>> = series.iter().map(|run| vec![run[component]]).collect();
        let cell = assayline_stats::Cells::from_groups([values[..20].concat()]).as_slice()[0].clone();
        let scores = Process { center: cell.mean, sigma: cell.sd.unwrap() }.scores(&values[20..]);
        for (index, _) in control::westgard(&scores) {
            alarms[20 + index] = AlarmStatus { is_raised: true, is_open: true };
        }
    }
    alarms
}

impl Rule {
    fn alarms(self, series: &[Vec<f64>]) -> Vec<AlarmStatus> {
        let Self::Ours(method) = self else { return westgard_alarms(series) };
        let mut fleet = Fleet::default();
        let mut alarms = Vec::with_capacity(series.len());
        for (hour, values) in (0..).zip(series) {
            let run = control_run(method, hour, values);
            let outcome = fleet.process(&run, run.digest(), LIBRARY.get(method).unwrap()).unwrap().unwrap();
            alarms.push(AlarmStatus {
                is_raised: outcome.alarms.iter().any(|alarm| alarm.revision == 0),
                is_open: !outcome.result.drift.is_empty(),
            });
        }
        alarms
    }

    /// The share of results that stay usable, in per cent, with a sample after each control.
    pub(crate) fn usable_percent(self, all: &[Series]) -> f64 {
        let Self::Ours(method) = self else {
            let rejected = all.iter().flat_map(|series| self.alarms(series)).filter(|alarm| alarm.is_open).count();
            return 100.0 - 100.0 * rejected as f64 / all.iter().map(Vec::len).sum::<usize>() as f64;
        };
        let mut usable = 0;
        let mut count = 0;
        for series in all {
            let mut fleet = Fleet::default();
            let mut results: Vec<RunResult> = Vec::new();
            for (hour, values) in (0..).zip(series) {
                let control = control_run(method, hour, values);
                let time = control.time + jiff::SignedDuration::from_mins(30);
                let sample =
                    Run { time, kind: Kind::Sample, material: None, stream: Some("1".into()), ..control.clone() };
                for run in [control, sample] {
                    let outcome = fleet.process(&run, run.digest(), LIBRARY.get(method).unwrap()).unwrap().unwrap();
                    results.push(outcome.result);
                    for amendment in &outcome.amendments {
                        for result in results.iter_mut().filter(|result| amendment.covers(result)) {
                            if let Some(revised) = amendment.revise(result) {
                                *result = revised;
                            }
                        }
                    }
                }
            }
            usable += results.iter().filter(|result| result.usable).count();
            count += results.len();
        }
        100.0 * usable as f64 / count as f64
    }

    pub(crate) fn false_alarms_in_1000(self, all: &[Series]) -> f64 {
        let alarms = all.iter().flat_map(|series| self.alarms(series)).filter(|alarm| alarm.is_raised).count();
        1000.0 * alarms as f64 / all.iter().map(Vec::len).sum::<usize>() as f64
    }

    /// The runs from `onset` to the alarm, with ethane moved by `change` of their number. `None` if one was open before.
    fn delay(self, series: &[Vec<f64>], onset: usize, change: impl Fn(f64) -> f64) -> Option<f64> {
        let mut moved = series.to_vec();
        for (count, run) in (1..).zip(&mut moved[onset..]) {
            run[0] += change(f64::from(count));
        }
        let alarms = self.alarms(&moved);
        if alarms[onset - 1].is_open {
            return None;
        }
        let first_open = alarms[onset..].iter().position(|alarm| alarm.is_open);
        Some(first_open.map_or(f64::INFINITY, |delay| delay as f64 + 1.0))
    }

    /// `change` is in σ.
    pub(crate) fn median_delay(self, trials: usize, runs: usize, change: impl Fn(f64) -> f64) -> f64 {
        median(
            stable(trials, RUNS_BEFORE_ONSET + runs)
                .iter()
                .filter_map(|series| self.delay(series, RUNS_BEFORE_ONSET, |count| change(count) * GAS[0].2 / 2.8)),
        )
        .unwrap()
    }

    /// Of steps of r, up and down, at every `stride` runs of each stretch.
    pub(crate) fn longest_delay(self, all: &[Series], stride: usize) -> f64 {
        let onsets =
            || (30..RUNS_PER_STRETCH - 20).step_by(stride).flat_map(|onset| [(onset, GAS[0].2), (onset, -GAS[0].2)]);
        all.iter()
            .flat_map(|series| onsets().filter_map(|(onset, step)| self.delay(&series[..onset + 20], onset, |_| step)))
            .fold(0.0, f64::max)
    }
}

/// Twelve components that scatter as the method allows, with σ = r / 2.8.
pub(crate) fn stable(count: usize, runs: usize) -> Vec<Series> {
    let mut random = ChaCha8Rng::seed_from_u64(5725);
    let mut run =
        || GAS.iter().map(|(_, level, r)| level + r / 2.8 * random.sample::<f64, _>(StandardNormal)).collect();
    (0..count).map(|_| (0..runs).map(|_| run()).collect()).collect()
}

/// Five years of a real analyser (Open Grid Europe, from the R package appac): each cylinder in stretches of 400 runs.
pub(crate) fn real_analyser() -> Option<Vec<Series>> {
    let shared = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared");
    if !std::path::Path::new(shared).exists() {
        return None;
    }
    let mut cylinders = BTreeMap::<String, Series>::new();
    for row in csv::Reader::from_path(format!("{shared}/data/drift/oge_plot_fid.csv"))
        .unwrap()
        .deserialize::<BTreeMap<String, String>>()
    {
        let row = row.unwrap();
        let moles = [("C2H6", 2.0), ("CH4", 1.0), ("C3H8", 3.0), ("n-C4H10", 4.0)]
            .map(|(name, carbon)| Some(row[&format!("area_{name}")].parse::<f64>().ok()? / carbon));
        let Some(total) = moles.into_iter().sum::<Option<f64>>() else { continue };
        cylinders
            .entry(row["cylinder"].clone())
            .or_default()
            .push(moles.into_iter().flatten().map(|amount| 100.0 * amount / total).collect());
    }
    Some(cylinders.values().flat_map(|series| series.chunks_exact(RUNS_PER_STRETCH)).map(<[_]>::to_vec).collect())
}
