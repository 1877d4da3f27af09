//! A fleet of simulated analysers, each with its own cylinder and its own noise.
//!
//! The scatter of their results is a Monte Carlo evaluation of the whole chain (JCGM 101), which uses none of the
//! sensitivities behind `u`. And since the truth is known, it shows how often ±2·u covers that.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use super::{amount, quantify};
use crate::support::{Desk, items, run_at};

const ANALYSERS: usize = 1_000;

/// Without a generator it makes no errors, and the runs are those of the truth.
pub(crate) struct Noise(Option<ChaCha8Rng>);

impl Noise {
    pub(crate) fn on(&mut self, value: f64, percent: f64) -> f64 {
        let deviate: f64 = self.0.as_mut().map_or(0.0, |generator| generator.sample(StandardNormal));
        value * (1.0 + deviate * percent / 100.0)
    }
}

/// `runs` are one analyser's, the sample last. `figures` gives that sample's figures, each with its uncertainty.
pub(crate) fn assert_fleet_is_covered(
    method: &str,
    runs: impl Fn(&mut Noise) -> Vec<Value>,
    figures: impl Fn(&Value) -> Vec<(f64, f64)>,
) {
    let mut noise = Noise(Some(ChaCha8Rng::seed_from_u64(6974)));
    let mut all = Vec::new();
    for analyser in 0..=ANALYSERS {
        let of_analyser = if analyser == 0 { runs(&mut Noise(None)) } else { runs(&mut noise) };
        for (index, mut run) in of_analyser.into_iter().enumerate() {
            run["instrument"] = json!(format!("gc-{analyser}"));
            all.push(run_at(10 * index as i64, run));
        }
    }
    let results = quantify(&Desk::new(), method, all);
    let last_of_each = results.chunks(results.len() / (ANALYSERS + 1)).map(|runs| figures(runs.last().unwrap()));
    let samples: Vec<Vec<(f64, f64)>> = last_of_each.filter(|figures| !figures.is_empty()).collect();
    let (truth, fleet) = samples.split_first().unwrap();
    let count = fleet.len() as f64;
    assert!(count > 0.9 * ANALYSERS as f64, "only {count} analysers have figures");
    for (index, (true_value, u)) in truth.iter().enumerate() {
        let errors = || fleet.iter().map(|figures| (figures[index].0 - true_value, figures[index].1));
        let scatter = (errors().map(|(error, _)| error * error).sum::<f64>() / count).sqrt();
        let covered = errors().filter(|(error, u)| error.abs() <= 2.0 * u).count() as f64 / count;
        println!("figure {index}: u is {:.3} times the scatter, and covers {covered}", u / scatter);
        // Both limits are 3.5 standard errors of so many trials.
        assert!((u / scatter - 1.0).abs() < 0.08, "figure {index}: u is {u}, and the scatter {scatter}");
        assert!((covered - 0.9545).abs() < 0.023, "figure {index}: {covered} of the intervals cover the truth");
    }
}

pub(crate) fn pair(of: &Value, value: &str, u: &str) -> (f64, f64) {
    of[value].as_f64().zip(of[u].as_f64()).unwrap_or_else(|| panic!("no {value} with {u} in {of}"))
}

pub(crate) fn amounts(result: &Value) -> Vec<(f64, f64)> {
    items(&result["results"]).iter().map(|amount| pair(amount, "value", "u")).collect()
}

/// The fleet does not vary the tabled data, which give under a tenth of these variances.
fn amounts_and_properties(result: &Value) -> Vec<(f64, f64)> {
    let names = ["gross_mj_m3", "net_mj_m3", "wobbe_mj_m3", "density_kg_m3", "relative_density"];
    [amounts(result), names.map(|name| pair(&result["properties"], name, &format!("u_{name}"))).to_vec()].concat()
}

/// Each component with its true amount in the standard, the certificate's uncertainty in per cent of that, and its
/// amount in the sample.
const GAS: [(&str, f64, f64, f64); 7] = [
    ("nitrogen", 3.0, 2.0, 4.0),
    ("methane", 84.0, 0.1, 81.5),
    ("carbon-dioxide", 2.0, 1.5, 2.5),
    ("ethane", 7.0, 1.0, 7.5),
    ("propane", 3.0, 1.5, 3.0),
    ("isopentane", 0.5, 2.0, 0.7),
    ("n-pentane", 0.5, 2.0, 0.3),
];

fn gas_runs(noise: &mut Noise) -> Vec<Value> {
    let standard: Value = GAS.iter().map(|(id, amount, percent, _)| (*id, noise.on(*amount, *percent))).collect();
    let uncertainty: Value = GAS.iter().map(|(id, amount, percent, _)| (*id, amount * percent / 100.0)).collect();
    let mut peak = |id: &str, amount: f64| json!({ "component": id, "area": noise.on(1000.0 * amount, 0.12) });
    let mut runs = Vec::new();
    for _ in 0..2 {
        let peaks = GAS.map(|(id, amount, ..)| peak(id, amount));
        runs.push(json!({ "kind": "calibration", "standard": standard, "uncertainty": uncertainty, "peaks": peaks }));
    }
    let mut peaks = GAS.map(|(id, .., amount)| peak(id, amount)).to_vec();
    // This is 0.5 mol %, by 7.2.2.
    peaks.push(peak("hexanes-plus", 0.5 * 92.0 / 72.0));
    runs.push(json!({ "peaks": peaks }));
    runs
}

const GAS_METHOD: &str = "extends = 'gb-t-13610'\nuncertainty.repeatability_percent = 0.12\n";

#[test]
fn a_normalised_composition_and_its_properties() {
    assert_fleet_is_covered(GAS_METHOD, gas_runs, amounts_and_properties);
}

#[test]
fn a_composition_with_methane_by_difference() {
    assert_fleet_is_covered(
        &format!("{GAS_METHOD}composition.closure = 'difference'"),
        gas_runs,
        amounts_and_properties,
    );
}

#[test]
fn sulfur_compounds_and_their_total_by_mass() {
    let runs = |noise: &mut Noise| {
        let standard = json!({ "H2S": noise.on(5.0, 1.0), "DMS": noise.on(4.0, 0.8) });
        let mut peak = |id: &str, rt: f64, area: f64| json!({ "component": id, "channel": "S181", "rt": rt, "area": noise.on(area, 0.6) });
        let calibration = json!({
            "kind": "calibration", "standard": standard, "uncertainty": { "H2S": 0.05, "DMS": 0.032 },
            "peaks": [peak("H2S", 3.23, 2500.0), peak("DMS", 6.77, 2000.0)]
        });
        // Carbon disulfide takes the factor of DMS, and its own lies off that by chance.
        let mut peaks = vec![peak("H2S", 3.23, 1000.0), peak("DMS", 6.77, 1500.0), peak("CS2", 7.23, 2000.0)];
        peaks[2]["area"] = json!(noise.on(peaks[2]["area"].as_f64().unwrap(), 1.0));
        vec![calibration, json!({ "peaks": peaks, "conditions": { "dilution": 2 } })]
    };
    let method = "extends = 'astm-d6968'\nuncertainty = { repeatability_percent = 0.6, borrowed_factor_percent = 1 }";
    let figures =
        |result: &Value| [amounts(result), vec![pair(amount(result, "total-sulfur"), "mg_m3", "u_mg_m3")]].concat();
    assert_fleet_is_covered(method, runs, figures);
}

#[test]
fn the_mean_of_two_injections_with_an_internal_standard() {
    let runs = |noise: &mut Noise| {
        let standard = json!({ "acetic-acid": noise.on(0.5, 0.5) });
        let mut injection = |area: f64| {
            json!({
                "conditions": { "sample_mass_g": 10, "istd_mass_g": 0.1, "istd_percent": 50 },
                "peaks": [{ "component": "acetic-acid", "area": noise.on(area, 1.0) }, { "component": "ISTD", "area": 1000 }]
            })
        };
        let mut runs = [1000.0, 1000.0, 600.0, 600.0].map(&mut injection);
        for run in &mut runs[..2] {
            run["kind"] = json!("calibration");
            run["standard"] = standard.clone();
            run["uncertainty"] = json!({ "acetic-acid": 0.0025 });
        }
        for run in &mut runs[2..] {
            run["sample"] = json!("A");
        }
        runs.to_vec()
    };
    let figures = |result: &Value| {
        let acid = amount(result, "acetic-acid");
        vec![pair(acid, "value", "u"), pair(acid, "final_value", "u_final")]
    };
    assert_fleet_is_covered("extends = 't-ciesc-amine'\nuncertainty.repeatability_percent = 1", runs, figures);
}
