//! The worked cases in `tests/cases`. Annex E's figures are GB/T 13610's; the rest were computed apart from this code.

use serde_json::Value;

use crate::servers::Service;
use crate::support::{Desk, codes, items, lines, near, project};

pub(crate) const CASES: [&str; 4] = ["gb-t-13610-annex-e", "gb-t-13610-checks", "astm-d6968", "t-ciesc-amine"];

pub(crate) fn runs_of(case: &str) -> String {
    project(&format!("tests/cases/{case}.jsonl"))
}

pub(crate) fn count(case: &str) -> usize {
    std::fs::read_to_string(runs_of(case)).unwrap().lines().count()
}

/// A result's amount of a component, or `null`.
fn amount_of<'a>(result: &'a Value, component: &str) -> &'a Value {
    items(&result["results"]).iter().find(|amount| amount["component"] == component).unwrap_or(&Value::Null)
}

/// The name is `component`, or `component/channel`.
fn factor_of<'a>(result: &'a Value, name: &str) -> &'a Value {
    let (component, channel) = match name.split_once('/') {
        Some((component, channel)) => (component, Some(channel)),
        None => (name, None),
    };
    let is_named = |factor: &&Value| factor["component"] == component && factor["channel"].as_str() == channel;
    &items(&result["factors"]).iter().find(is_named).unwrap()["factor"]
}

fn check_field(result: &Value, field: &str, wanted: &Value, what: &str) {
    match field {
        "id" | "why" => {}
        "status" => assert_eq!(result["status"], *wanted, "{what}"),
        "raw_total" => near(&result["raw_total"], wanted.as_f64().unwrap(), 1e-6, what),
        "values" => {
            for (component, value) in wanted.as_object().unwrap() {
                let found = &amount_of(result, component)["value"];
                match value.as_f64() {
                    Some(value) => near(found, value, 1e-6, what),
                    None => assert!(found.is_null(), "{what}"),
                }
            }
        }
        "mg_m3" => {
            for (component, value) in wanted.as_object().unwrap() {
                near(&amount_of(result, component)["mg_m3"], value.as_f64().unwrap(), 1e-3, what);
            }
        }
        "reported" | "final" => {
            for (component, text) in wanted.as_object().unwrap() {
                assert_eq!(amount_of(result, component)[field], *text, "{what}");
            }
        }
        "has" | "lacks" => {
            for code in items(wanted) {
                assert_eq!(codes(result).contains(&code.as_str().unwrap()), field == "has", "{what}");
            }
        }
        "factors" => {
            for (name, value) in wanted.as_object().unwrap() {
                near(factor_of(result, name), value.as_f64().unwrap(), 1e-6, what);
            }
        }
        other => panic!("{other} is expected, but is not checked: {what}"),
    }
}

pub(crate) fn check(case: &str, results: &[Value]) {
    assert_eq!(results.len(), count(case));
    for expected in lines(&std::fs::read_to_string(project(&format!("tests/cases/{case}.expected.jsonl"))).unwrap()) {
        let result = results.iter().find(|result| result["id"] == expected["id"]).unwrap();
        let what = format!("{case}, {}: {}\n{result}", expected["id"], expected["why"]);
        for (field, wanted) in expected.as_object().unwrap() {
            check_field(result, field, wanted, &what);
        }
    }
}

/// As the API shows them, with what stage 2 found.
pub(crate) fn stored_results(service: &Service) -> Vec<Value> {
    items(&service.json("/api/v1/results?limit=10000")["results"]).to_vec()
}

#[test]
fn through_quantify() {
    for case in CASES {
        check(case, items(&Desk::new().json(&["quantify", &runs_of(case)])));
    }
}

#[test]
fn through_the_embedded_log() {
    for case in CASES {
        let desk = Desk::new();
        desk.store(&runs_of(case));
        check(case, &stored_results(&Service::ready(&desk, &[])));
    }
}

#[test]
fn a_restart_after_every_run_changes_no_result() {
    for case in CASES {
        let desk = Desk::new();
        for run in std::fs::read_to_string(runs_of(case)).unwrap().lines() {
            desk.write("run.json", run).store("run.json");
        }
        let by_run = |mut results: Vec<Value>| {
            results.sort_by_key(|result| ["lab", "instrument", "time", "id"].map(|field| result[field].to_string()));
            results
        };
        assert_eq!(
            by_run(stored_results(&Service::ready(&desk, &[]))),
            by_run(items(&desk.json(&["quantify", &runs_of(case)])).to_vec())
        );
    }
}
