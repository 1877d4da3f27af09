//! Labs and instruments on one material, in the stream.

use super::natural_gas::GAS;
use super::*;

fn measured(lab: &str, instrument: &str, ethane: f64) -> Value {
    json!({ "lab": lab, "instrument": instrument, "material": "RM", "values": { "ethane": ethane } })
}

#[test]
fn two_labs_or_two_instruments_agree_within_big_r() {
    GAS.assert_limit(Code::Reproducibility, [4.09, 4.10, 4.11], |ethane| {
        vec![measured("north", "1", 4.0), measured("south", "1", ethane)]
    });
    GAS.assert_limit(Code::InstrumentAgreement, [4.09, 4.10, 4.11], |ethane| {
        vec![measured("north", "1", 4.0), measured("north", "2", ethane)]
    });
}

#[test]
fn one_bad_lab_among_three_or_more_draws_the_finding_wherever_it_comes() {
    for (labs, bad) in (3..=5).flat_map(|labs| (0..labs).map(move |bad| (labs, bad))) {
        let runs: Vec<Value> = (0..labs)
            .map(|lab| measured(&lab.to_string(), "1", if lab == bad { 4.5 } else { 4.0 + 0.01 * f64::from(lab) }))
            .collect();
        let blamed: Vec<String> = GAS
            .run(&runs)
            .results
            .iter()
            .filter(|result| has(result, Code::Reproducibility))
            .map(|result| result.lab.to_string())
            .collect();
        assert_eq!(blamed, [bad.to_string()], "of {labs}");
    }
}

#[test]
fn both_of_two_labs_are_marked_whichever_came_first() {
    let runs = [merged(measured("north", "1", 4.0), json!({ "time": at(60.0) })), measured("south", "1", 4.5)];
    assert_eq!(
        GAS.run(&runs).results.iter().map(|result| has(result, Code::Reproducibility)).collect::<Vec<_>>(),
        [true, true]
    );
}

#[test]
fn runs_are_compared_within_thirty_days() {
    let apart = |days: f64| {
        has(
            &GAS.last(&[
                measured("north", "1", 4.0),
                merged(measured("south", "1", 4.5), json!({ "time": at(days * 1440.0) })),
            ]),
            Code::Reproducibility,
        )
    };
    assert_eq!([29.9, 30.0, 30.1].map(apart), [true, true, false]);
}

#[test]
fn not_detected_counts_as_near_as_its_limit_allows() {
    let below = |limit: &str| json!({ "lab": "south", "material": "RM", "values": { "ethane": limit } });
    GAS.assert_limit(Code::Reproducibility, [0.029, 0.03, 0.031], |ethane| {
        vec![measured("north", "1", ethane), below("<0.01")]
    });
    GAS.assert_limit(Code::Reproducibility, [0.029, 0.03, 0.031], |ethane| {
        vec![below("<0.01"), measured("north", "1", ethane)]
    });
    assert!(!has(&GAS.last(&[measured("north", "1", 0.02), below("<0.5")]), Code::Reproducibility));
}
