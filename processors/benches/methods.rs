//! What a peak costs in each method, as a ratio to natural gas in the same run.
#![allow(clippy::unwrap_used)]

use std::time::Instant;

use assayline_processors::Fleet;
use assayline_schemas::method::Library;
use assayline_schemas::run::Run;
use serde_json::{Value, json};

const RUNS: i64 = 20_000;
const ROUNDS: usize = 9;

/// Component, channel, retention time, certified amount and area.
type Peak = (&'static str, Option<&'static str>, f64, f64, f64);

#[rustfmt::skip]
fn chromatograms() -> [(&'static str, Vec<Peak>); 3] {
    let sulfur = Some("S181");
    let carbon = Some("C179");
    [
        ("gb-t-13610", vec![
            ("oxygen", None, 1.0, 0.1, 95.0), ("nitrogen", None, 1.3, 2.0, 2e3), ("methane", None, 1.6, 90.1, 76e3), ("carbon-dioxide", None, 2.1, 1.0, 1e3),
            ("ethane", None, 2.6, 4.5, 5e3), ("propane", None, 3.1, 1.4, 2e3), ("isobutane", None, 3.5, 0.3, 530.0), ("n-butane", None, 3.8, 0.3, 550.0),
            ("isopentane", None, 4.4, 0.15, 300.0), ("n-pentane", None, 4.7, 0.15, 310.0),
        ]),
        ("astm-d6968", vec![
            ("hydrogen-sulfide", sulfur, 3.23, 2.0, 1e3), ("carbonyl-sulfide", sulfur, 3.43, 2.0, 1e3), ("methyl-mercaptan", sulfur, 4.67, 1.0, 500.0),
            ("dimethyl-sulfide", sulfur, 6.77, 4.0, 2e3), ("tetrahydrothiophene", sulfur, 12.81, 6.0, 3e3), ("n-pentane", carbon, 6.47, 20.0, 1e5),
            ("dimethyl-sulfide", carbon, 6.77, 4.0, 8e3), ("n-hexane", carbon, 8.75, 10.0, 6e4), ("benzene", carbon, 10.06, 10.0, 6e4), ("toluene", carbon, 11.76, 10.0, 7e4),
        ]),
        ("t-ciesc-amine", vec![
            ("acetic-acid", None, 3.34, 0.5, 500.0), ("ethylene-glycol", None, 5.49, 0.5, 800.0), ("diethylene-glycol", None, 6.52, 0.5, 700.0),
            ("n-methylethanolamine", None, 7.16, 0.5, 900.0), ("diethylene-glycol-monomethyl-ether", None, 16.86, 0.0, 1e3), ("n-n-dimethylethanolamine", None, 18.08, 0.5, 950.0),
        ]),
    ]
}

/// Two calibrations, then samples in duplicate.
fn runs(method: &str, peaks: &[Peak], is_named: bool) -> Vec<Run> {
    let run = |index: i64| {
        let peak = |(component, channel, rt, _, area): &Peak| json!({ "component": (is_named || index < 2).then_some(component), "channel": channel, "rt": rt, "area": area });
        let mut run = json!({
            "id": index, "time": jiff::Timestamp::from_second(index).unwrap(), "lab": "north", "instrument": "gc-1", "method": method, "sample": index / 2,
            "peaks": peaks.iter().map(peak).collect::<Value>(), "conditions": { "sample_mass_g": 10, "istd_mass_g": 0.1, "istd_percent": 50 },
        });
        if index < 2 {
            run["kind"] = json!("calibration");
            run["standard"] = peaks.iter().map(|(component, _, _, certified, _)| (*component, *certified)).collect();
        }
        Run::from_json(run.to_string().as_bytes()).unwrap()
    };
    (0..RUNS).map(run).collect()
}

fn nanoseconds_per_peak(runs: &[Run], library: &Library) -> f64 {
    let mut fleet = Fleet::default();
    let method = library.for_run(&runs[0]).unwrap();
    let digest = runs[0].digest();
    let started = Instant::now();
    for run in runs {
        let result = fleet.process(run, digest, method).unwrap().unwrap().result;
        assert!(result.status <= assayline_schemas::result::Status::Pending, "{result:?}");
    }
    started.elapsed().as_secs_f64() * 1e9 / (runs.len() * runs[0].peaks.len()) as f64
}

fn main() {
    let library = Library::new(&[]).unwrap();
    println!("| method | peaks | ns a peak | ratio to natural gas |\n|---|---|---|---|");
    for (is_named, how) in [(true, "named"), (false, "by time")] {
        let all = chromatograms().map(|(method, peaks)| runs(method, &peaks, is_named));
        let rounds: Vec<[f64; 3]> =
            (0..ROUNDS).map(|_| all.each_ref().map(|runs| nanoseconds_per_peak(runs, &library))).collect();
        for (index, runs) in all.iter().enumerate() {
            let median_of =
                |figure: &dyn Fn(&[f64; 3]) -> f64| assayline_stats::median(rounds.iter().map(figure)).unwrap();
            println!(
                "| {} | {how} | {:.0} | {:.2} |",
                runs[0].method,
                median_of(&|round| round[index]),
                median_of(&|round| round[index] / round[0])
            );
        }
    }
}
