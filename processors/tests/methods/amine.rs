//! The T/CIESC draft for amine solutions.

use assayline_schemas::result::Status;

use super::*;

pub(crate) const AMINE: TestMethod = TestMethod::of("t-ciesc-amine");

/// With these masses and areas, RRF = 1000 · c / (0.5 · A), and c = RRF · A / 2000.
pub(crate) fn injection(area: f64) -> Value {
    json!({ "conditions": { "sample_mass_g": 10, "istd_mass_g": 0.1, "istd_percent": 50 }, "peaks": areas(&[("acetic-acid", area), ("ISTD", 1000.0)]) })
}

pub(crate) fn standard(certified: f64) -> Value {
    merged(injection(1000.0), json!({ "kind": "calibration", "standard": { "acetic-acid": certified } }))
}

fn calibrated(runs: impl IntoIterator<Item = Value>) -> Vec<Value> {
    [standard(0.5), standard(0.5)].into_iter().chain(runs).collect()
}

fn duplicates(areas: &[f64]) -> Vec<Value> {
    calibrated(areas.iter().map(|area| merged(injection(*area), json!({ "sample": "A" }))))
}

#[test]
fn two_factors_agree_within_ten_percent_of_their_mean() {
    AMINE.assert_limit(Code::CalibrationRepeatability, [0.524, 0.525, 0.526], |certified| {
        vec![standard(0.475), standard(certified)]
    });
}

#[test]
fn duplicates_agree_within_ten_percent_and_within_r() {
    AMINE.assert_limit(Code::DuplicateAgreement, [209.0, 210.0, 211.0], |area| duplicates(&[190.0, area]));
    AMINE.assert_limit(Code::Repeatability, [2039.0, 2040.0, 2041.0], |area| duplicates(&[2000.0, area]));
}

#[test]
fn a_sample_is_pending_until_two_consecutive_results_agree() {
    let results = AMINE.run(&duplicates(&[200.0, 240.0, 260.0])).results;
    let outcomes: Vec<_> =
        results[2..].iter().map(|result| (result.status, result.results[0].final_reported.as_deref())).collect();
    // The mean of 0.12 and 0.13 is a tie, which goes to the even digit.
    assert_eq!(outcomes, [(Status::Pending, None), (Status::Suspect, None), (Status::Ok, Some("0.12"))]);
}

#[test]
fn after_a_dirty_blank_results_are_suspect_until_a_clean_one() {
    let blank = |area| json!({ "kind": "blank", "peaks": areas(&[("acetic-acid", area)]) });
    let results = AMINE
        .run(&calibrated([blank(0.0), injection(200.0), blank(0.1), injection(200.0), blank(0.0), injection(200.0)]))
        .results;
    assert_eq!(
        results[2..].iter().map(|result| has(result, Code::Blank)).collect::<Vec<_>>(),
        [false, false, true, true, false, false]
    );
}

#[test]
fn a_missing_internal_standard_or_mass_fails_by_name() {
    let without_peak =
        AMINE.last(&calibrated([merged(injection(200.0), json!({ "peaks": areas(&[("acetic-acid", 200.0)]) }))]));
    assert!(has(&without_peak, Code::InternalStandard) && without_peak.status == Status::Invalid);
    let without_mass = AMINE.last(&calibrated([merged(
        injection(200.0),
        json!({ "conditions": { "istd_mass_g": 0.1, "istd_percent": 50 } }),
    )]));
    assert!(
        without_mass.results.is_empty()
            && without_mass.findings.iter().any(|found| found.message.contains("sample_mass_g"))
    );
}

#[test]
fn labs_agree_within_the_power_law_but_never_less_than_r() {
    let two_labs = |component: &'static str, mean: f64| {
        move |apart: f64| {
            [("north", -0.5), ("south", 0.5)]
                .map(|(lab, side)| json!({ "lab": lab, "material": "M", "values": { component: mean + side * apart } }))
                .into()
        }
    };
    // At X = 1, R = a.
    AMINE.assert_limit(Code::Reproducibility, [0.3873, 0.3874, 0.3875], two_labs("acetic-acid", 1.0));
    // The law gives 0.008 here.
    AMINE.assert_limit(Code::Reproducibility, [0.019, 0.02, 0.021], two_labs("n-n-dimethylethanolamine", 0.05));
}

#[test]
fn a_final_result_inherits_the_doubt_about_its_other_half() {
    let blank = |area| json!({ "kind": "blank", "peaks": areas(&[("acetic-acid", area)]) });
    let run = || merged(injection(200.0), json!({ "sample": "A" }));
    let results = AMINE.run(&calibrated([blank(5.0), run(), blank(0.0), run(), run()])).results;
    assert_eq!([5, 6].map(|index| has(&results[index], Code::Blank)), [true, false]);
}

#[test]
fn replicates_in_any_order_of_arrival_end_as_in_the_order_of_time() {
    // 0.50, 0.52 and 0.50; then 0.50, 0.53 and 0.515, of which only the first two differ by more than r.
    let cases = [
        ([1000.0, 1040.0, 1000.0], [(Status::Pending, None), (Status::Ok, Some("0.51")), (Status::Ok, None)]),
        ([1000.0, 1060.0, 1030.0], [(Status::Suspect, None), (Status::Suspect, None), (Status::Ok, Some("0.52"))]),
    ];
    for (areas, expected) in cases {
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let timed = |index: usize| {
                merged(injection(areas[index]), json!({ "sample": "A", "time": at(60.0 + index as f64) }))
            };
            let mut results = AMINE.run(&calibrated(order.map(timed))).results.split_off(2);
            results.sort_by_key(|result| result.time);
            let outcomes: Vec<_> =
                results.iter().map(|result| (result.status, result.results[0].final_reported.as_deref())).collect();
            assert_eq!(outcomes, expected, "{order:?}");
        }
    }
}

#[test]
fn a_replicate_whose_neighbours_are_forgotten_says_so() {
    let timed = |minute: f64| merged(injection(1000.0), json!({ "sample": "A", "time": at(minute) }));
    let late = AMINE.last(&calibrated((60..80).map(f64::from).chain([61.5]).map(timed)));
    assert!(
        late.status == Status::Pending
            && late.findings.iter().any(|finding| finding.message.contains("was not compared"))
    );
}
