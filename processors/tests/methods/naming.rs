//! Peaks named by their time, on a column that ages.

use assayline_schemas::result::Status;

use super::natural_gas::GAS;
use super::*;

const COLUMN: [(&str, f64, f64); 4] =
    [("nitrogen", 1.30, 2.0), ("methane", 1.62, 90.0), ("ethane", 4.00, 7.0), ("propane", 4.25, 1.0)];

fn calibrated(runs: impl IntoIterator<Item = Vec<(f64, f64)>>) -> Vec<Value> {
    let peaks = COLUMN.map(|(component, rt, amount)| json!({ "component": component, "rt": rt, "area": amount }));
    let standard = json!({ "kind": "calibration", "peaks": peaks, "standard": { "nitrogen": 2, "methane": 90, "ethane": 7, "propane": 1 } });
    let unnamed = |peaks: Vec<(f64, f64)>| json!({ "peaks": peaks.iter().map(|(rt, area)| json!({ "rt": rt, "area": area })).collect::<Value>() });
    [standard.clone(), standard].into_iter().chain(runs.into_iter().map(unnamed)).collect()
}

fn usual_and(more: &[(f64, f64)]) -> Vec<(f64, f64)> {
    COLUMN.iter().map(|(_, rt, area)| (*rt, *area)).chain(more.iter().copied()).collect()
}

#[test]
fn a_creep_of_a_thousandth_a_run_is_followed() {
    // After 61 runs ethane comes when propane once did.
    let runs =
        (1..=120).map(|run| usual_and(&[]).into_iter().map(|(rt, area)| (rt * 1.001f64.powi(run), area)).collect());
    for result in &GAS.run(&calibrated(runs)).results[2..] {
        // So large a move since the calibration opens `retention_drift`, but no name is in doubt.
        assert!(result.findings.iter().all(|found| !found.is_grave() || found.code == Code::InDoubt), "{result:#?}");
        assert_close(value(result, "ethane"), 7.0);
    }
}

#[test]
fn a_missing_peak_does_not_take_its_neighbours_name() {
    let result = GAS.last(&calibrated([vec![(1.30, 2.0), (1.62, 97.0), (4.25, 1.0)]]));
    assert_eq!((result.amount("ethane").unwrap().value, value(&result, "propane")), (None, 1.0));
}

#[test]
fn a_large_unknown_in_a_small_peaks_window_is_kept_apart_and_said() {
    let result = GAS.last(&calibrated([usual_and(&[(4.31, 50.0)])]));
    assert_close(value(&result, "propane"), 1.0);
    assert!(has(&result, Code::AmbiguousPeak) && result.status == Status::Suspect && result.unknown_peaks.len() == 1);
}

#[test]
fn the_window_ends_at_two_percent() {
    GAS.assert_limit(Code::UnknownPeak, [4.33, 4.335, 4.34], |rt| {
        calibrated([vec![(1.30, 2.0), (1.62, 90.0), (4.0, 7.0), (rt, 1.0)]])
    });
}

#[test]
fn a_slip_in_a_field_that_would_change_the_result_is_flagged() {
    let is_flagged = |fields| {
        let run = merged(json!({ "values": { "ethane": 4.0 } }), fields);
        has(&TestMethod::of("gb-t-13610").last(&[run]), Code::UnreadField)
    };
    for slip in [
        json!({ "units": "ppm" }),
        json!({ "Kind": "blank" }),
        json!({ "dilution": 2 }),
        json!({ "condition": { "dilution": 2 } }),
        json!({ "conditions": { "dilutoin": 2 } }),
        json!({ "conditions": { "DilutionFactor": 2 } }),
        json!({ "conditions": { "pressure_kPa": 50, "ambient_kpa": 100 } }),
    ] {
        assert!(is_flagged(slip.clone()), "{slip}");
    }
    for harmless in [
        json!({ "vendor": "x", "uid": 7, "init": true, "material_lot": "A" }),
        json!({ "units": "mol%", "unit": "mol%" }),
        json!({ "dilution": 1, "conditions": { "room_c": 21 } }),
    ] {
        assert!(!is_flagged(harmless.clone()), "{harmless}");
    }
}

#[test]
fn padding_does_not_make_a_second_sample() {
    let run = |sample, ethane| json!({ "sample": sample, "values": { "ethane": ethane } });
    assert!(has(&TestMethod::of("gb-t-13610").last(&[run("S-1", 4.0), run(" S-1\u{a0} ", 5.0)]), Code::Repeatability));
}

#[test]
fn a_column_that_jumps_swaps_no_names_in_silence() {
    let is_doubted = |ethane, propane| {
        let result = GAS.last(&calibrated([vec![(1.30, 2.0), (1.62, 96.0), (ethane, 1.5), (propane, 0.5)]]));
        has(&result, Code::AmbiguousPeak)
    };
    assert!(is_doubted(4.22, 4.48) && is_doubted(3.76, 4.01), "each has its neighbour's time");
    assert!(is_doubted(4.0, 4.36), "just outside its window");
    assert!(!is_doubted(4.0, 6.0) && !is_doubted(4.25, 6.0), "the unknown is far off");
}

#[test]
fn a_misspelt_name_at_a_lost_components_time_is_said() {
    let mut runs = calibrated([usual_and(&[])]);
    runs[2]["peaks"][3]["component"] = "Propan".into();
    assert!(has(&GAS.last(&runs), Code::AmbiguousPeak));
}
