//! GB/T 13610, and the gas properties of ISO 6976.

use assayline_schemas::alarm::{AlarmKind, AlarmState};
use assayline_schemas::result::Status;

use super::*;

pub(crate) const GAS: TestMethod = TestMethod::of("gb-t-13610");
/// Each area is 100 times its amount.
const STANDARD: [(&str, f64); 5] =
    [("nitrogen", 200.0), ("methane", 9000.0), ("ethane", 700.0), ("isopentane", 50.0), ("n-pentane", 50.0)];

fn injection(peaks: &[(&str, f64)]) -> Value {
    json!({ "kind": "calibration", "standard": { "nitrogen": 2, "methane": 90, "ethane": 7, "isopentane": 0.5, "n-pentane": 0.5 }, "peaks": areas(peaks) })
}

/// The standard's peaks, with this area for one component.
fn standard_with(component: &'static str, area: f64) -> Vec<(&'static str, f64)> {
    STANDARD.into_iter().filter(|(id, _)| *id != component).chain([(component, area)]).collect()
}

fn calibrated(run: Value) -> Vec<Value> {
    vec![injection(&STANDARD), injection(&STANDARD), run]
}

fn sample(peaks: &[(&str, f64)]) -> Vec<Value> {
    calibrated(json!({ "peaks": areas(peaks) }))
}

fn with_conditions(conditions: Value) -> Vec<Value> {
    calibrated(json!({ "peaks": areas(&STANDARD), "conditions": conditions }))
}

#[test]
fn the_raw_total_lies_within_one_of_100() {
    GAS.assert_limit(Code::Total, [9099.0, 9100.0, 9101.0], |area| sample(&standard_with("methane", area)));
    GAS.assert_limit(Code::Total, [8901.0, 8900.0, 8899.0], |area| sample(&standard_with("methane", area)));
    GAS.assert_limit(Code::Total, [100.9, 101.0, 101.01], |total| {
        vec![json!({ "values": { "methane": 100 }, "raw_total": total })]
    });
}

#[test]
fn two_injections_agree_within_one_percent_of_their_mean() {
    GAS.assert_limit(Code::CalibrationRepeatability, [703.4, 703.5, 703.6], |area| {
        vec![injection(&standard_with("ethane", 696.5)), injection(&standard_with("ethane", area))]
    });
}

#[test]
fn a_rejected_calibration_alarms_until_one_is_accepted() {
    let output = GAS.run(&[
        injection(&STANDARD),
        injection(&standard_with("ethane", 720.0)),
        injection(&standard_with("ethane", 702.0)),
    ]);
    let steps: Vec<_> = output.alarms.iter().map(|alarm| (alarm.alarm, alarm.state)).collect();
    assert_eq!(
        steps,
        [(AlarmKind::CalibrationRejected, AlarmState::Open), (AlarmKind::CalibrationRejected, AlarmState::Cleared)]
    );
    assert_eq!(output.results[2].calibration, ["r0", "r2"]);
    assert_close(
        output.results[2].factors.iter().find(|factor| factor.component == "ethane").unwrap().factor,
        7.0 / 701.0,
    );
}

#[test]
fn a_calibration_is_stale_after_a_day() {
    GAS.assert_limit(Code::CalibrationStale, [1439.0, 1440.0, 1441.0], |minutes| {
        calibrated(json!({ "peaks": areas(&STANDARD), "time": at(10.0 + minutes) }))
    });
}

#[test]
fn the_standard_must_be_like_the_sample() {
    // Methane makes up the difference, so that the total stays 100.
    let with = |component, usual: f64| {
        move |area: f64| {
            let mut peaks = standard_with(component, area);
            peaks.iter_mut().find(|(id, _)| *id == "methane").unwrap().1 = 9000.0 + usual - area;
            sample(&peaks)
        }
    };
    GAS.assert_limit(Code::StandardMismatch, [399.0, 400.0, 401.0], with("nitrogen", 200.0));
    GAS.assert_limit(Code::StandardMismatch, [1399.0, 1400.0, 1401.0], with("ethane", 700.0));
    GAS.assert_limit(Code::StandardMismatch, [0.11, 0.10, 0.09], |amount| {
        vec![json!({ "kind": "calibration", "standard": { "ethane": amount }, "peaks": areas(&[("ethane", 10.0)]) })]
    });
}

#[test]
fn a_value_outside_the_range_is_noted() {
    GAS.assert_limit(Code::OutOfRange, [1.99, 2.0, 2.01], |amount| vec![json!({ "values": { "n-pentane": amount } })]);
    GAS.assert_limit(Code::OutOfRange, [0.011, 0.01, 0.009], |amount| {
        vec![json!({ "values": { "n-pentane": amount } })]
    });
}

#[test]
fn replicates_agree_within_r() {
    for (first, figures) in [
        (0.05, [0.059, 0.06, 0.061]),
        (0.5, [0.53, 0.54, 0.55]),
        (2.0, [2.06, 2.07, 2.08]),
        (7.0, [7.07, 7.08, 7.09]),
        (91.14, [91.33, 91.34, 91.35]),
    ] {
        GAS.assert_limit(Code::Repeatability, figures, |second| {
            [first, second].map(|amount| json!({ "sample": "S", "values": { "ethane": amount } })).into()
        });
    }
}

#[test]
fn neighbours_are_resolved_and_the_run_ends_in_time() {
    let pair = |rt| json!([{ "component": "nitrogen", "rt": 1.0, "width": 0.2, "area": 200 }, { "component": "methane", "rt": rt, "width": 0.2, "area": 9800 }]);
    GAS.assert_limit(Code::Resolution, [1.31, 1.30, 1.29], |rt| calibrated(json!({ "peaks": pair(rt) })));
    GAS.assert_limit(Code::Resolution, [39.9, 40.0, 40.1], |rt| calibrated(json!({ "peaks": pair(rt) })));
}

#[test]
fn temperatures_and_flow_hold_steady() {
    GAS.assert_limit(Code::Conditions, [60.2, 60.3, 60.4], |high| with_conditions(json!({ "oven_c": [60.0, high] })));
    GAS.assert_limit(Code::Conditions, [150.2, 150.3, 150.4], |high| {
        with_conditions(json!({ "detector_c": [150.0, high] }))
    });
    GAS.assert_limit(Code::Conditions, [20.09, 20.1, 20.11], |high| {
        with_conditions(json!({ "carrier_ml_min": [19.9, high] }))
    });
    GAS.assert_limit(Code::Conditions, [60.1, 60.0, 59.9], |detector| {
        with_conditions(json!({ "oven_c": [60.0, 60.0], "detector_c": [detector, detector] }))
    });
    assert!(!has(
        &GAS.last(&with_conditions(json!({ "oven_c": [40.0, 200.0], "oven_programmed": true }))),
        Code::Conditions
    ));
}

#[test]
fn linearity_is_reported_and_judged_by_a_plants_limit() {
    let point = |pressure: f64, area: f64| json!({ "kind": "linearity", "standard": { "methane": 100 }, "conditions": { "pressure_kpa": pressure, "ambient_kpa": 100 }, "peaks": areas(&[("methane", area)]) });
    // y/A is 0.0099, then 0.0100: (0.0099 − 0.0100) / 0.0099 · 100.
    let table = GAS.last(&[point(49.5, 5000.0), point(90.0, 9000.0)]);
    assert_close(table.linearity[0].points[1].deviation_percent.unwrap(), -100.0 / 99.0);
    assert_eq!(table.status, Status::Ok);
    let strict = GAS.with("checks.linearity.deviation_percent = 1");
    strict.assert_limit(Code::Linearity, [90.8, 90.9, 91.0], |pressure| {
        vec![point(50.0, 5000.0), point(pressure, 9000.0)]
    });
}

#[test]
fn heights_are_brought_to_one_attenuation_and_never_mixed_with_areas() {
    let standard = json!({ "kind": "calibration", "standard": { "methane": 90, "ethane": 10 }, "peaks": [
        { "component": "methane", "height": 45, "attenuation": 64 }, { "component": "ethane", "height": 50, "attenuation": 8 }] });
    let with = |ethane: Value| {
        GAS.last(&[
            standard.clone(),
            standard.clone(),
            json!({ "peaks": [{ "component": "methane", "height": 95, "attenuation": 32 }, ethane] }),
        ])
    };
    assert_close(value(&with(json!({ "component": "ethane", "height": 100, "attenuation": 2 })), "ethane"), 5.0);
    let mixed = with(json!({ "component": "ethane", "area": 200 }));
    assert!(has(&mixed, Code::MissingData) && mixed.status == Status::Invalid && mixed.results.is_empty());
}

#[test]
fn air_at_reduced_pressure_calibrates_oxygen() {
    // 20.9 % at 5 of 100 kPa is 1.045 %.
    let air = json!({ "kind": "calibration", "standard": { "oxygen": 20.9 }, "conditions": { "pressure_kpa": 5, "ambient_kpa": 100 }, "peaks": areas(&[("oxygen", 209.0)]) });
    let gas = json!({ "peaks": areas(&[standard_with("methane", 8950.0), vec![("oxygen", 100.0)]].concat()) });
    assert_close(value(&GAS.last(&[injection(&STANDARD), injection(&STANDARD), air.clone(), air, gas]), "oxygen"), 0.5);

    let diluted = json!({ "kind": "calibration", "conditions": { "diluted_air": true }, "peaks": areas(&[("nitrogen", 100.0), ("oxygen", 20.0)]) });
    let factors = GAS.last(&[injection(&STANDARD), injection(&STANDARD), diluted.clone(), diluted]).factors;
    assert_close(factors.iter().find(|factor| factor.component == "oxygen").unwrap().factor, 0.268 * 1.0 / 20.0);
}

#[test]
fn methane_by_difference_and_a_partial_analysis_are_not_normalised() {
    let by_difference = GAS.with("composition.closure = \"difference\"").last(&sample(&standard_with("methane", 0.0)));
    assert_eq!((value(&by_difference, "methane"), by_difference.status), (90.0, Status::Ok));
    assert!(by_difference.properties.is_some());
    let partial = GAS.with("composition.closure = \"partial\"").last(&sample(&[("ethane", 650.0)]));
    assert_close(value(&partial, "ethane"), 6.5);
    assert!(partial.status == Status::Ok && partial.properties.is_none());
}

#[test]
fn the_heavies_follow_from_the_pentanes_and_split_by_molar_mass() {
    let heavy = GAS.last(&sample(&standard_with("hexanes-plus", 23.0)));
    assert_close(heavy.raw_total.unwrap(), 100.0 + 1.0 * 23.0 * 72.0 / (100.0 * 92.0));
    let split = GAS.last(&sample(&[("hexanes", 172.0), ("heptanes", 100.0), ("octanes-plus", 120.0)])).heavies.unwrap();
    assert_eq!(split.fractions.iter().map(|part| part.fraction).collect::<Vec<_>>(), [0.5, 0.25, 0.25]);
    assert_close(split.molar_mass, 98.0);
}

#[test]
fn a_scrubbed_sample_is_labelled_and_gets_no_properties() {
    let scrubbed = GAS.last(&with_conditions(json!({ "acid_gas_free": true })));
    assert!(scrubbed.acid_gas_free && scrubbed.properties.is_none());
}

#[test]
fn the_certificate_can_cap_the_reported_figures() {
    let capped = GAS.with("report.certificate_figures = true").last(&sample(&[("methane", 9266.0), ("ethane", 734.0)]));
    assert_eq!(capped.amount("ethane").unwrap().reported, "7");
}

#[test]
fn what_is_missing_or_zero_is_named_and_never_a_figure() {
    let dead = GAS.last(&[injection(&standard_with("ethane", 0.0))]);
    assert!(
        dead.findings
            .iter()
            .any(|found| found.code == Code::StandardResponse && found.component.as_deref() == Some("ethane"))
    );
    let no_ambient = GAS.last(&with_conditions(json!({ "pressure_kpa": 50 })));
    assert!(no_ambient.status == Status::Invalid && no_ambient.findings[0].message.contains("ambient_kpa"));
    assert!(has(&GAS.last(&calibrated(json!({}))), Code::MissingData));
    assert!(has(&GAS.last(&sample(&standard_with("propane", 5.0))), Code::NotCalibrated));
    assert!(has(&GAS.last(&sample(&standard_with("nitrogen", -1.0))), Code::Negative));
    let undetected = GAS.last(&sample(&[("methane", 10_000.0), ("ethane", 0.0)]));
    assert_eq!(
        undetected.amount("ethane").map(|amount| (amount.value, amount.reported.as_str())),
        Some((None, "<0.01"))
    );
}

#[test]
fn the_properties_of_iso_6976_example_1() {
    let gas =
        json!({ "methane": 93.3212, "ethane": 2.5656, "propane": 1.5368, "nitrogen": 1.035, "carbon-dioxide": 1.5414 });
    let found = GAS
        .with("properties = { combustion_c = 15, metering_c = 15 }")
        .last(&[json!({ "values": gas })])
        .properties
        .unwrap();
    assert_eq!(
        format!("{:.6} {:.8} {:.6}", found.molar_mass, found.compression_factor, found.gross_mj_m3),
        "17.388430 0.99776224 38.410611"
    );
}

#[test]
fn hexanes_plus_counts_as_the_setting_says() {
    let gas = |heavy: Value| [json!({ "values": merged(json!({ "methane": 99 }), heavy) })];
    let grouped = GAS
        .with("properties.count_as.hexanes-plus = { n-hexane = 0.5, n-octane = 0.5 }")
        .last(&gas(json!({ "C6+": 1 })));
    let apart = GAS.last(&gas(json!({ "n-hexane": 0.5, "n-octane": 0.5 })));
    assert_close(grouped.properties.unwrap().gross_mj_m3, apart.properties.unwrap().gross_mj_m3);
}

#[test]
fn a_dead_detector_is_not_pure_methane() {
    let by_difference = GAS.with("[composition]\nclosure = \"difference\"");
    for peaks in [areas(&[("methane", 0.0), ("ethane", 0.0)]), json!([{ "rt": 30, "area": 5 }])] {
        let result = by_difference.last(&calibrated(json!({ "peaks": peaks })));
        assert!(result.status == Status::Invalid && result.results.is_empty(), "{result:#?}");
    }
    assert_close(value(&by_difference.last(&sample(&[("methane", 9999.0)])), "methane"), 100.0);
}

#[test]
fn a_group_beside_its_own_part_is_suspect_and_gets_no_properties() {
    let with = |whole: &str, part: &str| GAS.last(&[json!({ "values": { "methane": 99.5, whole: 0.3, part: 0.2 } })]);
    for result in [with("C6+", "hexanes"), with("C7+", "C8+"), with("C6+", "n-heptane")] {
        assert!(has(&result, Code::AmbiguousPeak) && result.properties.is_none(), "{result:#?}");
    }
    assert!(with("C7+", "hexanes").properties.is_some());
    let peaks = [&STANDARD[..], &[("C7+", 10.0), ("heptanes", 6.0), ("C8+", 4.0)]].concat();
    assert!(has(&GAS.last(&sample(&peaks)), Code::AmbiguousPeak));
}

#[test]
fn values_are_no_more_than_the_whole_and_their_total_may_be_in_their_unit() {
    GAS.assert_limit(Code::Total, [10.9, 11.0, 11.01], |ethane| {
        vec![json!({ "values": { "methane": 90, "ethane": ethane } })]
    });
    for total in [0.998, 99.8] {
        let result = GAS.last(&[json!({ "unit": "mol/mol", "values": { "methane": 1 }, "raw_total": total })]);
        assert_eq!((result.status, result.raw_total), (Status::Ok, Some(99.8)));
    }
    assert!(has(&GAS.last(&[json!({ "values": { "ethane": 5, "flow": 20 } })]), Code::UnknownPeak));
}

#[test]
fn a_calibration_that_its_analyser_doubts_does_not_come_into_force() {
    for doubt in [json!({ "fault": "detector failure" }), json!({ "incomplete": "channel B" })] {
        let bad = merged(injection(&standard_with("ethane", 630.0)), doubt);
        let runs = [calibrated(bad.clone()), vec![bad, json!({ "peaks": areas(&STANDARD) })]].concat();
        let output = GAS.run(&runs);
        assert_close(value(&output.results[4], "ethane"), 7.0);
        assert_eq!(output.alarms[0].alarm, AlarmKind::CalibrationRejected);
    }
}
