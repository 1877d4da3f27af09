//! Calibration curves.

use serde_json::{Value, json};

use crate::support::{Desk, codes, items, near, project, run_at};
use crate::uncertainty::simulation::{Noise, amounts, assert_fleet_is_covered};
use crate::uncertainty::{amount, example, quantify, working};

/// One injection calibrates, and nothing is normalised.
fn method(curve: &str) -> String {
    format!(
        "extends = 'gb-t-13610'\nremove = ['calibration.pair']\ncomposition.closure = 'partial'\n\
         uncertainty.repeatability_percent = 0.2\ncalibration.curve = {{ {curve} }}"
    )
}

fn injection(area: f64) -> Value {
    json!({ "peaks": [{ "component": "ethane", "area": area }] })
}

fn standard(amount: f64, u: f64, area: f64) -> Value {
    let mut run = injection(area);
    run["kind"] = json!("calibration");
    run["standard"] = json!({ "ethane": amount });
    run["uncertainty"] = json!({ "ethane": u });
    run
}

/// The detector saturates: x = H / 1000 + (H / 10000)².
fn true_amount(area: f64) -> f64 {
    area / 1000.0 + (area / 10_000.0).powi(2)
}

const AREAS: [f64; 5] = [1000.0, 20_000.0, 5000.0, 15_000.0, 10_000.0];

fn standards() -> Vec<Value> {
    AREAS.map(|area| standard(true_amount(area), 0.002 * true_amount(area), area)).to_vec()
}

fn in_turn(runs: impl IntoIterator<Item = Value>) -> Vec<Value> {
    runs.into_iter().zip(0..).map(|(run, index)| run_at(10 * index, run)).collect()
}

fn last(curve: &str, runs: impl IntoIterator<Item = Value>) -> Value {
    quantify(&Desk::new(), &method(curve), in_turn(runs)).pop().unwrap()
}

#[track_caller]
fn assert_in_doubt(result: &Value, words: &str) {
    let says_so = |finding: &Value| {
        finding["code"] == "calibration_curve" && finding["message"].as_str().unwrap().contains(words)
    };
    assert!(items(&result["findings"]).iter().any(says_so) && result["usable"] == false, "{result}");
    assert!(amount(result, "ethane").get("u").is_none(), "{result}");
}

const QUADRATIC: &str = "function = 'quadratic'";

#[test]
fn a_sample_is_read_from_the_curve_only_where_that_is_asked_for() {
    let runs = || standards().into_iter().chain([injection(2000.0)]);
    let result = last(QUADRATIC, runs());
    near(&amount(&result, "ethane")["value"], 2.04, 1e-9, "on the curve");
    assert_eq!((codes(&result), items(&result["calibration"]).len()), (vec![], 5));

    for curve in
        ["function = 'quadratic', evaluate_only = true", "function = 'linear', function_of.ethane = 'single-point'"]
    {
        let result = last(curve, runs());
        near(&amount(&result, "ethane")["value"], 11.0 * 0.2, 1e-12, curve);
        assert_eq!((&result["usable"], &result["calibration"]), (&json!(true), &json!(["m40"])));
    }
}

#[test]
fn standards_at_other_levels_raise_no_alarm_but_a_jump_of_one_standard_does() {
    let desk = Desk::new();
    let results = quantify(&desk, &method(QUADRATIC), in_turn([standards(), standards()].concat()));
    assert!(results.iter().all(|result| result["usable"] == true), "{results:?}");
    assert_eq!(items(&results[9]["curves"][0]["points"]).len(), 5);
    assert_eq!(desk.run(&["quantify", "runs.jsonl", "--methods", "plant.toml"]).err, "");

    let result = last(QUADRATIC, standards().into_iter().chain([standard(true_amount(5000.0), 0.01, 6000.0)]));
    assert!(codes(&result).contains(&"calibration_jump"), "{result}");
}

#[test]
fn no_number_passes_without_a_curve_that_holds() {
    let with_sample = |standards: Vec<Value>, area| standards.into_iter().chain([injection(area)]);
    assert_in_doubt(&last("function = 'linear'", with_sample(standards(), 2000.0)), "misses a standard by");
    assert_in_doubt(&last(QUADRATIC, with_sample(standards()[1..].to_vec(), 6000.0)), "needs 5");
    assert_in_doubt(&last("function = 'quadratic', session_hours = 0.6", with_sample(standards(), 6000.0)), "needs 5");
    let mut uncertified = standards();
    uncertified[2]["uncertainty"] = Value::Null;
    assert_in_doubt(&last(QUADRATIC, with_sample(uncertified, 2000.0)), "run m20 has no `uncertainty`");
    let falling = [(1.0, 3000.0), (2.0, 2000.0), (3.0, 1000.0)].map(|(amount, area)| standard(amount, 0.01, area));
    assert_in_doubt(&last("function = 'linear'", with_sample(falling.to_vec(), 2000.0)), "does not rise");

    for (inside, outside) in [(990.0, 989.0), (20_200.0, 20_201.0)] {
        assert_eq!(last(QUADRATIC, with_sample(standards(), inside))["usable"], true);
        assert_in_doubt(&last(QUADRATIC, with_sample(standards(), outside)), "add a standard beyond the sample");
    }

    let mut suspect = standards();
    suspect[0]["conditions"] = json!({ "oven_c": [50, 55] });
    assert_eq!(codes(&last(QUADRATIC, with_sample(suspect, 2000.0))), ["in_doubt"]);
}

#[test]
fn the_error_of_a_single_point_is_what_such_a_calibration_reports() {
    // Methane responds in proportion.
    let gases = AREAS.map(|area| (true_amount(area), area));
    let peaks = |(ethane, area): (f64, f64)| json!([{ "component": "ethane", "area": area }, { "component": "methane", "area": 100.0 - ethane }]);
    let calibration = |gas: (f64, f64)| {
        let standard = json!({ "ethane": gas.0, "methane": 100.0 - gas.0 });
        json!({ "kind": "calibration", "standard": standard, "uncertainty": { "ethane": 0.01, "methane": 0.02 }, "peaks": peaks(gas) })
    };
    let desk = Desk::new();
    for closure in ["normalise", "difference"] {
        let plain = format!(
            "extends = 'gb-t-13610'\nremove = ['calibration.pair']\n\
             composition = {{ closure = '{closure}', total_within = 5 }}\n"
        );
        let evaluating = format!("{plain}calibration.curve = {{ function = 'quadratic', evaluate_only = true }}");
        let evaluation = quantify(&desk, &evaluating, in_turn(gases.map(calibration))).pop().unwrap();
        assert_eq!(items(&evaluation["single_point_errors"]).len(), 5);
        for (gas, errors) in gases.into_iter().zip(items(&evaluation["single_point_errors"])).take(4) {
            let as_certified = json!({ "values": { "ethane": gas.0, "methane": 100.0 - gas.0 } });
            let results =
                quantify(&desk, &plain, in_turn([calibration(gases[4]), json!({ "peaks": peaks(gas) }), as_certified]));
            let [measured, truth] = [1, 2].map(|index| results[index]["properties"]["gross_mj_m3"].as_f64().unwrap());
            near(&errors["gross_error_mj_m3"], measured - truth, 1e-6, closure);
            let ethane = items(&errors["components"]).iter().find(|error| error["component"] == "ethane").unwrap();
            near(&ethane["raw_error"], 11.0 * gas.1 / 10_000.0 - gas.0, 1e-6, closure);
            near(&ethane["error"], amount(&results[1], "ethane")["value"].as_f64().unwrap() - gas.0, 1e-6, closure);
        }
    }
}

#[test]
fn a_curve_is_stored_explained_and_corrected() {
    let method = project("examples/curves/method.toml");
    let runs = [example("curves/standards.jsonl"), example("curves/samples.jsonl")].concat();
    let mut mistyped = runs.clone();
    for run in &mut mistyped[2..4] {
        run["standard"]["ethane"] = json!(2.4);
    }
    let mut desk = Desk::new();
    desk.variables.push(("ASSAYLINE_METHODS", method));
    for part in mistyped.chunks(5) {
        desk.write_runs("part.jsonl", part.to_vec()).store("part.jsonl");
    }
    assert_in_doubt(&desk.json(&["explain", "run-1"])["result"], "misses a standard by");
    for id in ["B-1", "B-2"] {
        desk.ok(&["amend", id, "--set", "standard.ethane=2.2", "--why", "Mistyped"]);
        desk.ok(&["serve", "--drain"]);
    }
    let expected = desk.write_runs("right.jsonl", runs).json(&["quantify", "right.jsonl"]);
    assert_eq!(expected[10]["usable"], true);
    for expected in items(&expected) {
        let explained = desk.json(&["explain", expected["id"].as_str().unwrap()]);
        assert_eq!(explained["is_reproduced"], true);
        for field in ["results", "properties", "curves", "single_point_errors", "usable"] {
            assert_eq!(explained["result"][field], expected[field], "{field} of {}", expected["id"]);
        }
    }
    assert!(working(&desk, "E-2", "curve").contains("b0 + b1·H + b2·H²"));
    assert!(working(&desk, "run-1", "uncertainty").contains("calibration curve"));
}

#[test]
fn a_fleet_with_curves_is_covered() {
    let runs = |noise: &mut Noise| {
        let mut runs = Vec::new();
        for area in AREAS {
            let amount = true_amount(area);
            runs.push(standard(noise.on(amount, 0.4), 0.004 * amount, noise.on(area, 0.2)));
        }
        runs.push(injection(noise.on(12_000.0, 0.2)));
        runs
    };
    // Some sound standards fail the test of fit by chance, and those analysers give no uncertainty.
    let figures = |result: &Value| if result["usable"] == true { amounts(result) } else { Vec::new() };
    assert_fleet_is_covered(&method(QUADRATIC), runs, figures);
}

mod with_shared {
    use super::*;
    use crate::support::shared;

    #[test]
    fn the_examples_of_iso_6143_annex_b_are_reproduced() {
        let text = std::fs::read_to_string(shared("data/reference/iso6143-annex-b.json")).unwrap();
        let reference: Value = serde_json::from_str(&text).unwrap();
        let figures = |list: &Value| items(list).iter().map(|figure| figure.as_f64().unwrap()).collect::<Vec<_>>();
        let with_u = |mut run: Value, u: f64| {
            run["peaks"][0]["uncertainty"] = json!(u);
            run
        };
        let mut compared = 0;
        for example in items(&reference["examples"]) {
            let points = items(&example["calibration_x_ux_y_uy"]).iter().map(figures);
            let standards: Vec<Value> =
                points.map(|point| with_u(standard(point[0], point[1], point[2]), point[3])).collect();
            let samples = items(&example["measured_y_uy"]).iter().map(figures).map(|y| with_u(injection(y[0]), y[1]));
            let runs = in_turn(standards.iter().cloned().chain(samples));
            for fit in items(&example["fits"]) {
                let function = match fit["function"].as_str().unwrap() {
                    "x = b0 + b1*y" => "linear",
                    "x = b0 + b1*y + b2*y^2" => "quadratic",
                    "x = b0 + b1*y^(1+b2)" => "power",
                    "x = b0 + b1*exp(b2*y)" => "exponential",
                    other => panic!("{other}"),
                };
                let results = quantify(&Desk::new(), &method(&format!("function = '{function}'")), runs.clone());
                let (curve, expected) = (&results[standards.len() - 1]["curves"][0], &fit["metas"]);
                let what = format!("{} {function}", example["clause"]);
                for (ours, theirs) in [("parameters", "b"), ("u_parameters", "u_b")] {
                    for (index, figure) in figures(&expected[theirs]).into_iter().enumerate() {
                        near(&curve[ours][index], figure, 1e-4, &what);
                    }
                }
                for name in ["residual_sum", "goodness_of_fit"] {
                    near(&curve[name], expected[name].as_f64().unwrap(), 1e-4, &what);
                }
                let fits = expected["goodness_of_fit"].as_f64().unwrap() <= 2.0;
                assert_eq!(curve["is_accepted"], fits, "{what}");
                for (index, sample) in results[standards.len()..].iter().enumerate() {
                    if fits {
                        near(&amount(sample, "ethane")["value"], figures(&expected["x"])[index], 1e-4, &what);
                        near(&amount(sample, "ethane")["u"], figures(&expected["u_x"])[index], 1e-4, &what);
                    } else {
                        assert_in_doubt(sample, "misses a standard by 6.84 times");
                    }
                }
                compared += 1;
            }
        }
        assert_eq!(compared, 6);
    }
}
