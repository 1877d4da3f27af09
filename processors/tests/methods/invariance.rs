//! What must not matter.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::amine::AMINE;
use super::natural_gas::GAS;
use super::sulfur::SULFUR;
use super::*;

const NAMES: [&str; 7] = ["nitrogen", "methane", "ethane", "propane", "isopentane", "n-pentane", "hexanes-plus"];

fn gas_standard() -> Value {
    let standard: serde_json::Map<_, _> = NAMES[..6].iter().map(|name| ((*name).to_owned(), json!(1))).collect();
    let peaks: Value =
        (1..).zip(&NAMES[..6]).map(|(rt, name)| json!({ "component": name, "rt": rt, "area": 10 + rt })).collect();
    json!({ "kind": "calibration", "standard": standard, "peaks": peaks })
}

/// Crowded, so that windows overlap and names come twice.
fn peaks() -> impl Strategy<Value = Vec<Value>> {
    let names = prop::option::of(prop::sample::select([&NAMES[..], &["DMS", "COS", "acetic-acid", "ISTD"]].concat()));
    let peak = (names, 95..700u32, prop::sample::select(vec!["S181", "C179"]), 0..100_000u32);
    prop::collection::vec(peak.prop_map(|(name, rt, channel, area)| json!({ "component": name, "rt": f64::from(rt) / 100.0, "channel": channel, "area": area })), 1..24)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(13_610), cases: 48, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn scaling_every_area_leaves_a_normalised_composition_alone(sizes in prop::array::uniform7(0.1..1e4f64), scale in 1e-3..1e3f64) {
        let run = |scale: f64| json!({ "peaks": areas(&NAMES.into_iter().zip(sizes.map(|area| area * scale)).collect::<Vec<_>>()) });
        let results = GAS.run(&[gas_standard(), gas_standard(), run(1.0), run(scale)]).results;
        for name in NAMES {
            assert_close(value(&results[3], name), value(&results[2], name));
        }
        let hundredths: i64 = results[3].results.iter().map(|amount| amount.reported.replace('.', "").parse::<i64>().unwrap()).sum();
        prop_assert_eq!(hundredths, 10_000);
    }

    #[test]
    fn the_order_of_peaks_never_matters((ordered, shuffled) in peaks().prop_flat_map(|peaks| (Just(peaks.clone()), Just(peaks).prop_shuffle()))) {
        for (method, standard) in [(GAS, gas_standard()), (SULFUR, sulfur::standard(1.0)), (AMINE, amine::standard(0.5))] {
            let conditions = json!({ "sample_mass_g": 10, "istd_mass_g": 0.1, "istd_percent": 50 });
            let result = |peaks: &[Value]| method.last(&[standard.clone(), standard.clone(), json!({ "peaks": peaks, "conditions": conditions })]);
            prop_assert_eq!(result(&ordered), result(&shuffled));
        }
    }
}
