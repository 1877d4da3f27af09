//! ASTM D6968.

use assayline_schemas::alarm::{AlarmKind, AlarmSeverity};
use assayline_schemas::result::Status;

use super::*;

pub(crate) const SULFUR: TestMethod = TestMethod::of("astm-d6968");

fn peak(component: &str, channel: &str, area: f64) -> Value {
    json!({ "component": component, "channel": channel, "area": area })
}

/// F is 0.002 on sulfur and 0.001 on carbon, times `factor`.
pub(crate) fn standard(factor: f64) -> Value {
    let peaks = [("S181", 500.0), ("C179", 2000.0)]
        .map(|(channel, area)| merged(peak("DMS", channel, area), json!({ "rt": 6.77 })));
    json!({ "kind": "calibration", "standard": { "DMS": factor }, "peaks": peaks })
}

fn sample(peaks: Value) -> Vec<Value> {
    vec![standard(1.0), json!({ "peaks": peaks })]
}

#[test]
fn the_factors_of_a_channel_lie_within_ten_percent() {
    SULFUR.assert_limit(Code::EquimolarResponse, [1.04, 1.05, 1.06], |amount| {
        vec![json!({ "kind": "calibration", "standard": { "DMS": 0.95, "COS": amount }, "peaks": [peak("DMS", "S181", 500.0), peak("COS", "S181", 500.0)] })]
    });
}

#[test]
fn a_factor_that_moves_marks_the_samples_between_as_new_revisions() {
    let series = |factor| vec![standard(1.0), json!({ "peaks": [peak("DMS", "S181", 500.0)] }), standard(factor)];
    SULFUR.assert_limit(Code::ResponseDrift, [1.049, 1.05, 1.051], series);
    SULFUR.assert_limit(Code::ResponseDrift, [0.951, 0.95, 0.949], series);
    let between = SULFUR.run(&series(1.06)).results.remove(1);
    assert_eq!((between.revision, between.status, value(&between, "dimethyl-sulfide")), (1, Status::Suspect, 1.0));
    let is_critical = |factor| {
        SULFUR
            .run(&series(factor))
            .alarms
            .iter()
            .any(|alarm| (alarm.alarm, alarm.severity) == (AlarmKind::ResponseDrift, AlarmSeverity::Critical))
    };
    assert_eq!([1.099, 1.10, 1.101].map(is_critical), [false, false, true]);
}

#[test]
fn a_calibration_is_stale_after_half_a_day() {
    SULFUR.assert_limit(Code::CalibrationStale, [719.0, 720.0, 721.0], |minutes| {
        vec![standard(1.0), json!({ "time": at(minutes), "peaks": [peak("DMS", "S181", 500.0)] })]
    });
}

#[test]
fn carbon_confirms_a_sulfur_compound() {
    let with_carbon = |area| sample(json!([peak("DMS", "S181", 500.0), peak("DMS", "C179", area)]));
    SULFUR.assert_limit(Code::Identity, [2399.0, 2400.0, 2401.0], with_carbon);
    SULFUR.assert_limit(Code::Identity, [1601.0, 1600.0, 1599.0], with_carbon);
}

#[test]
fn repeat_injections_agree_within_five_percent_or_a_scaled_r() {
    let twice = |component, first: f64| {
        move |second| {
            [
                vec![standard(1.0)],
                [first, second].map(|area| json!({ "sample": "S", "peaks": [peak(component, "S181", area)] })).into(),
            ]
            .concat()
        }
    };
    SULFUR.assert_limit(Code::Repeatability, [10_249.0, 10_250.0, 10_251.0], twice("thiophene", 9750.0));
    // r is 0.30 at a mean of 4.00.
    SULFUR.assert_limit(Code::Repeatability, [4.14, 4.15, 4.16], |second| {
        [3.85, second].map(|amount| json!({ "sample": "S", "values": { "DMS": amount } })).into()
    });
    assert!(has(
        &SULFUR.last(&[20.0, 30.0].map(|amount| json!({ "sample": "S", "values": { "DMS": amount } }))),
        Code::NoLimit
    ));
}

#[test]
fn a_spike_is_recovered_over_the_unspiked_run() {
    let spiked = |area| {
        let run = |area| json!({ "sample": "S", "peaks": [peak("DMS", "S181", area)] });
        vec![standard(1.0), run(500.0), merged(run(area), json!({ "kind": "spike", "standard": { "DMS": 2 } }))]
    };
    SULFUR.assert_limit(Code::Recovery, [1401.0, 1400.0, 1399.0], spiked);
    SULFUR.assert_limit(Code::Recovery, [1599.0, 1600.0, 1601.0], spiked);
}

#[test]
fn much_propane_interferes_with_carbonyl_sulfide() {
    // 500 ppmv has 1,500 of carbon, which passes for 1,500 / 30,000 = 5 % of 1 ppmv of sulfur.
    SULFUR.assert_limit(Code::Interference, [499.0, 500.0, 501.0], |propane| {
        vec![json!({ "values": { "COS": 1, "propane": propane } })]
    });
}

#[test]
fn valleys_times_pressures_and_holding_have_their_limits() {
    let neighbours = |valley| {
        sample(
            json!([{ "rt": 3.23, "channel": "S181", "area": 500, "height": 80, "valley": valley }, { "rt": 3.43, "channel": "S181", "area": 900, "height": 150 }]),
        )
    };
    SULFUR.assert_limit(Code::Resolution, [3.9, 4.0, 4.1], neighbours);
    SULFUR.assert_limit(Code::RetentionShift, [6.81, 6.82, 6.83], |rt| {
        sample(json!([{ "rt": rt, "channel": "S181", "area": 500 }]))
    });
    let with_conditions = |conditions| {
        vec![
            standard(1.0),
            json!({ "time": at(10.0), "peaks": [peak("DMS", "S181", 500.0)], "conditions": conditions }),
        ]
    };
    SULFUR.assert_limit(Code::Conditions, [13.4, 13.3, 13.2], |pressure| {
        with_conditions(json!({ "pressure_kpa": pressure, "ambient_kpa": 100 }))
    });
    SULFUR.assert_limit(Code::HoldingTime, [6.99, 7.0, 7.01], |days| {
        with_conditions(json!({ "sampled": at(10.0 - days * 1440.0) }))
    });
    let in_bags = SULFUR.with("checks.holding_time.days_by_container = { bag = 1 }");
    in_bags.assert_limit(Code::HoldingTime, [0.99, 1.0, 1.01], |days| {
        with_conditions(json!({ "container": "Bag", "sampled": at(10.0 - days * 1440.0) }))
    });
}

#[test]
fn unknowns_and_groups_count_once_in_the_totals() {
    let at = |rt: f64, channel: &str, area: f64| json!({ "rt": rt, "channel": channel, "area": area });
    let result = SULFUR.last(&sample(json!([
        at(5.2, "S181", 250.0),
        at(11.45, "S181", 1000.0),
        at(11.45, "C179", 2000.0),
        at(9.5, "C179", 12_000.0),
        at(10.06, "C179", 6000.0)
    ])));
    let expected = [
        ("unknown-sulfur", 0.5),
        ("dimethyl-disulfide", 1.0),
        ("c6-c7", 2.0),
        ("benzene", 1.0),
        ("total-sulfur", 2.5),
        ("total-carbon", 20.0),
    ];
    for (component, amount) in expected {
        assert_close(value(&result, component), amount);
    }
}

#[test]
fn mass_concentration_follows_the_reference_conditions() {
    let at_zero = SULFUR.with("mass_concentration.temperature_c = 0").last(&[json!({ "values": { "H2S": 1 } })]);
    assert!((at_zero.results[0].mg_m3.unwrap() - 34.081 / 22.414).abs() < 1e-4);
    let from_mass = SULFUR.last(&[json!({ "unit": "mg/m3", "values": { "H2S": 34.081 } })]);
    assert!((value(&from_mass, "hydrogen-sulfide") - 24.055).abs() < 1e-3);
}

#[test]
fn a_diluted_standard_run_as_a_sample_gives_its_certificate() {
    let diluted = json!({ "conditions": { "dilution": 10 } });
    let runs =
        [standard(10.0), json!({ "peaks": [peak("DMS", "S181", 500.0)] })].map(|run| merged(run, diluted.clone()));
    assert_close(value(&SULFUR.last(&runs), "dimethyl-sulfide"), 10.0);
}

#[test]
fn standards_that_were_injected_apart_are_equimolar_too() {
    let joined = |amount: f64| {
        let second =
            json!({ "kind": "calibration", "standard": { "COS": amount }, "peaks": [peak("COS", "S181", 500.0)] });
        vec![standard(0.95), second, json!({ "peaks": [peak("DMS", "S181", 500.0)] })]
    };
    SULFUR.assert_limit(Code::EquimolarResponse, [1.04, 1.05, 1.06], joined);
    assert!(has(&SULFUR.run(&joined(1.06)).results[1], Code::EquimolarResponse));
}

#[test]
fn a_compound_in_one_replicate_only_is_no_repeat() {
    let dms = peak("DMS", "S181", 2000.0);
    let h2s = peak("H2S", "S181", 5000.0);
    let differ = |first: Value, second: Value| {
        let [first, second] = [first, second].map(|peaks| json!({ "sample": "S", "peaks": peaks }));
        has(&SULFUR.last(&[standard(1.0), first, second]), Code::Repeatability)
    };
    assert!(differ(json!([dms, h2s]), json!([dms])) && differ(json!([dms]), json!([dms, h2s])));
    assert!(!differ(json!([dms, peak("H2S", "S181", 50.0)]), json!([dms])), "near the detection limit");
    assert!(!differ(json!([h2s]), json!([peak("propane", "C179", 90_000.0)])), "one channel a run");
}

#[test]
fn a_xylene_is_reported_singly() {
    assert_close(value(&SULFUR.last(&sample(json!([peak("p-xylene", "C179", 8000.0)]))), "p-xylene"), 1.0);
}
