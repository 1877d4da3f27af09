//! A made-up analyser with an eventful life, from a seed.

use jiff::{SignedDuration, Timestamp};
use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value, json};

const COMPONENTS: [&str; 3] = ["nitrogen", "methane", "ethane"];
const STANDARD: [f64; 3] = [2.0, 93.5, 4.5];
const GAS: [f64; 3] = [1.8, 93.9, 4.3];
const RUNS_BETWEEN_CALIBRATIONS: usize = 40;

pub(super) fn time_of(step: usize) -> Timestamp {
    "2026-03-01T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_mins(10 * step as i64)
}

/// `has_faults` lets the response move for spells, which raises alarms and holds calibrations.
pub(super) fn runs(count: usize, has_faults: bool, random: &mut StdRng) -> Vec<Value> {
    let names_samples = random.random_bool(0.6);
    let mut response = [1.0; 3];
    let mut runs = Vec::new();
    for step in 0..count {
        if has_faults && random.random_bool(0.03) {
            response = match random.random_range(0..7) {
                0 => [1.0, 1.0, 1.04],
                1 => [1.015; 3],
                2 => [1.0, 1.0, 1.4],
                _ => [1.0; 3],
            };
        }
        let mut run = json!({
            "id": format!("r{step}"), "time": time_of(step), "lab": "north", "instrument": "gc-1", "method": "gb-t-13610",
        });
        let is_standard = step % RUNS_BETWEEN_CALIBRATIONS < 2;
        if is_standard {
            run["kind"] = "calibration".into();
            run["standard"] = COMPONENTS.into_iter().zip(STANDARD).collect();
        } else if step % 5 == 2 {
            run["kind"] = "control".into();
            run["material"] = "CTRL".into();
            run["standard"] = COMPONENTS.into_iter().zip(GAS).collect();
        } else if names_samples && step % 5 > 2 {
            run["sample"] = format!("S-{}", step / 5).into();
        }
        let amounts = if is_standard { STANDARD } else { GAS };
        let peak = |index: usize| {
            let area = 1_000.0 * amounts[index] * response[index] * random.random_range(0.999..1.001);
            json!({ "component": COMPONENTS[index], "area": area, "rt": (index + 1) as f64 * random.random_range(0.9999..1.0001) })
        };
        run["peaks"] = (0..3).map(peak).collect();
        runs.push(run);
    }
    runs
}

/// Lets some runs come late: by a few places, or by many.
pub(super) fn delay_some(runs: &mut [Value], random: &mut StdRng) {
    for _ in 0..runs.len() / 40 {
        let from = random.random_range(0..runs.len());
        let delay = if random.random_bool(0.5) { random.random_range(1..5) } else { random.random_range(5..100) };
        let end = (from + delay + 1).min(runs.len());
        runs[from..end].rotate_left(1);
    }
}
