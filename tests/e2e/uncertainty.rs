//! Uncertainties, from the certificate to the gas properties.

pub(crate) mod simulation;

use serde_json::{Value, json};

use crate::cases::stored_results;
use crate::servers::Service;
use crate::support::{Desk, codes, items, lines, near, project, run_at};

/// The results of `runs` by a method with these keys.
pub(crate) fn quantify(desk: &Desk, method: &str, runs: impl IntoIterator<Item = Value>) -> Vec<Value> {
    desk.write("plant.toml", format!("id = 'plant'\nversion = '1'\n{method}"));
    let by_plant = |mut run: Value| {
        run["method"] = json!("plant");
        run
    };
    desk.write_runs("runs.jsonl", runs.into_iter().map(by_plant));
    lines(&desk.ok(&["quantify", "runs.jsonl", "--methods", "plant.toml", "--format", "jsonl"]))
}

#[track_caller]
pub(crate) fn amount<'a>(result: &'a Value, component: &str) -> &'a Value {
    let found = items(&result["results"]).iter().find(|amount| amount["component"] == component);
    found.unwrap_or_else(|| panic!("no {component} in {result}"))
}

pub(crate) fn example(name: &str) -> Vec<Value> {
    lines(&std::fs::read_to_string(project(&format!("examples/{name}"))).unwrap())
}

/// What `explain` says in the steps of one phase.
pub(crate) fn working(desk: &Desk, id: &str, phase: &str) -> String {
    let explained = desk.json(&["explain", id]);
    assert_eq!(explained["is_reproduced"], true, "{explained}");
    let steps = items(&explained["steps"]).iter().filter(|step| step["phase"] == phase);
    steps.map(|step| format!("{}\n", step["text"].as_str().unwrap())).collect()
}

fn stored(runs: Vec<Value>) -> Desk {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    desk
}

const NATURAL_GAS: &str = "extends = 'gb-t-13610'\n";

/// Two injections of a standard with 10 of ethane in methane, and a sample with 4.
fn two_components(uncertainty: Value) -> Vec<Value> {
    let peaks = |ethane: f64| json!([{ "component": "ethane", "area": ethane }, { "component": "methane", "area": 100.0 - ethane }]);
    let standard = json!({ "ethane": 10, "methane": 90 });
    let calibration =
        json!({ "kind": "calibration", "standard": standard, "uncertainty": uncertainty, "peaks": peaks(10.0) });
    vec![run_at(0, calibration.clone()), run_at(10, calibration), run_at(20, json!({ "peaks": peaks(4.0) }))]
}

#[test]
fn the_repeatability_is_that_of_r_and_normalising_joins_the_components() {
    // Relative: the certificate, r at the standard's level for a mean of two, and r at the sample's level.
    let ethane = (0.05f64 / 10.0).hypot(0.08 / 2.8 / 10.0 / 2f64.sqrt()).hypot(0.07 / 2.8 / 4.0);
    let methane = (0.09f64 / 90.0).hypot(0.20 / 2.8 / 90.0 / 2f64.sqrt()).hypot(0.20 / 2.8 / 96.0);
    let runs = || two_components(json!({ "C2": 0.05, "methane": { "U": 0.18, "k": 2 } }));

    let partial = &quantify(&Desk::new(), &format!("{NATURAL_GAS}composition.closure = 'partial'"), runs())[2];
    near(&amount(partial, "ethane")["u"], 4.0 * ethane, 1e-12, "ethane");
    near(&amount(partial, "ethane")["u_repeatability"], 0.07 / 2.8, 1e-12, "its repeatability");

    // Of two components that add up to 100, each has u = x₁ · x₂ / 100 · √(u₁² + u₂²).
    let normalised = &quantify(&Desk::new(), NATURAL_GAS, runs())[2];
    for id in ["ethane", "methane"] {
        near(&amount(normalised, id)["u"], 4.0 * 0.96 * ethane.hypot(methane), 1e-12, id);
    }
}

#[test]
fn a_pair_that_differs_by_more_than_the_repeatability_allows_gives_its_own() {
    let mut runs = two_components(json!({ "ethane": 0 }));
    runs[0]["peaks"][0]["area"] = json!(9.96);
    runs[1]["peaks"][0]["area"] = json!(10.04);
    let method = format!("{NATURAL_GAS}composition.closure = 'partial'\nuncertainty.repeatability_percent = 0.1");
    let result = &quantify(&Desk::new(), &method, runs)[2];
    near(&amount(result, "ethane")["u"], 4.0 * 0.004f64.hypot(0.001), 1e-4, "half their difference");
}

#[test]
fn what_rests_on_an_unknown_input_has_none_and_explain_says_which() {
    let desk = stored(two_components(json!({ "ethane": 0.05 })));
    let result = &desk.json(&["explain", "m20"])["result"];
    assert!(
        result["properties"]["gross_mj_m3"].is_number()
            && !["\"u\"", "\"u_"].iter().any(|key| result.to_string().contains(key)),
        "{result}"
    );
    assert!(working(&desk, "m20", "uncertainty").contains("certificate lacks methane"));

    let by_difference = format!("{NATURAL_GAS}composition.closure = 'difference'");
    let result = &quantify(&Desk::new(), &by_difference, two_components(json!({ "ethane": 0.05 })))[2];
    assert!(result["properties"]["u_gross_mj_m3"].is_number(), "{result}");

    let desk = stored(two_components(Value::Null));
    assert!(working(&desk, "m20", "uncertainty").contains("the calibration has no `uncertainty`"));

    let desk = stored(example("uncertainty/lab.jsonl"));
    let result = &desk.json(&["explain", "lab-1"])["result"];
    assert_eq!(amount(result, "ethane")["u"], 0.02);
    assert!(amount(result, "propane").get("u").or(result["properties"].get("u_gross_mj_m3")).is_none());
    assert!(
        working(&desk, "lab-1", "uncertainty").contains("no u(gross), since the run's `uncertainty` lacks propane")
    );
}

#[test]
fn an_uncertainty_is_converted_with_its_value() {
    let run = json!({ "unit": "mg/m3", "values": { "H2S": 6.0 }, "uncertainty": { "hydrogen sulfide": "0.3" } });
    let result = &quantify(&Desk::new(), "extends = 'astm-d6968'", [run_at(0, run)])[0];
    let sulfide = amount(result, "hydrogen-sulfide");
    near(&sulfide["u"], 0.3 * 24.055 / 34.081, 1e-4, "in ppmv");
    near(&sulfide["u_mg_m3"], 0.3, 1e-12, "by mass");
}

#[test]
fn a_sulfur_method_falls_back_on_its_limits() {
    let peak = |id: &str, area: f64| json!({ "component": id, "channel": "S181", "area": area });
    let runs = [
        run_at(
            0,
            json!({ "kind": "calibration", "standard": { "H2S": 5 }, "uncertainty": { "H2S": 0.05 }, "peaks": [peak("H2S", 500.0)] }),
        ),
        run_at(10, json!({ "peaks": [peak("H2S", 300.0), peak("thiophene", 200.0)] })),
    ];
    let result = &quantify(&Desk::new(), "extends = 'astm-d6968'", runs)[1];
    // Both compounds share the certificate and the standard's injection. Thiophene's factor lies in a range of 10 %.
    let injection: f64 = 0.05 / 2.8;
    let shared = 5.0 * injection.hypot(0.01);
    let total = shared.hypot(3.0 * injection).hypot(2.0 * injection.hypot(0.10 / 12f64.sqrt()));
    near(&amount(result, "total-sulfur")["u"], total, 1e-12, "total sulfur");
}

#[test]
fn a_final_result_has_its_own_whichever_injection_arrives_first() {
    let injection = |minutes, area: f64, mut fields: Value| {
        fields["method"] = json!("t-ciesc-amine");
        fields["conditions"] = json!({ "sample_mass_g": 10, "istd_mass_g": 0.1, "istd_percent": 50 });
        fields["peaks"] = json!([{ "component": "acetic-acid", "area": area }, { "component": "ISTD", "area": 1000 }]);
        run_at(minutes, fields)
    };
    let standard =
        json!({ "kind": "calibration", "standard": { "acetic-acid": 0.5 }, "uncertainty": { "acetic-acid": 0.005 } });
    let s_r: f64 = 0.02 / 2.8;
    let expected = (0.305 * (s_r / 0.5 / 2f64.sqrt()).hypot(0.01)).hypot(s_r / 2f64.sqrt());
    for order in [[(20, 600.0), (30, 620.0)], [(30, 620.0), (20, 600.0)]] {
        let desk = stored(vec![injection(0, 1000.0, standard.clone()), injection(10, 1000.0, standard.clone())]);
        // The service stops between the runs, so each finds the state as it was stored.
        for (minutes, area) in order {
            desk.write_runs("next.jsonl", [injection(minutes, area, json!({ "sample": "A" }))]).store("next.jsonl");
        }
        near(&amount(&desk.json(&["explain", "m30"])["result"], "acetic-acid")["u_final"], expected, 1e-9, "the mean");
        assert!(working(&desk, "m30", "uncertainty").contains("u of the final result"));
        assert!(desk.ok(&["report", "A"]).contains(&format!(">{:.3}<", 2.0 * expected)));
    }
}

#[test]
fn it_is_stored_and_corrected_like_the_figures() {
    let runs = example("uncertainty/analyser.jsonl");
    let offline = |runs: &[Value]| {
        let desk = Desk::new();
        let result = desk.write_runs("runs.jsonl", runs.to_vec()).json(&["quantify", "runs.jsonl"])[2].clone();
        (result["results"].clone(), result["properties"].clone())
    };
    let in_history = |desk: &Desk| {
        let results = stored_results(&Service::ready(desk, &[]));
        let result = results.iter().find(|result| result["id"] == "run-1").unwrap();
        (result["results"].clone(), result["properties"].clone())
    };
    let desk = stored(runs.clone());
    assert!(offline(&runs).1["u_wobbe_mj_m3"].is_number());
    assert_eq!(in_history(&desk), offline(&runs));

    let mut corrected = runs.clone();
    for run in &mut corrected[..2] {
        run["uncertainty"]["ethane"] = json!(0.05);
    }
    assert_ne!(offline(&corrected), offline(&runs));
    desk.ok(&["reprocess", "--certificate", "uncertainty.ethane=0.05", "--apply", "--why", "New certificate"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(in_history(&desk), offline(&corrected));

    corrected[1]["uncertainty"]["propane"] = json!(0.03);
    desk.ok(&["amend", "cal-2", "--set", "uncertainty.C3=0.03", "--why", "Mistyped"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(in_history(&desk), offline(&corrected));
    assert!(working(&desk, "run-1", "uncertainty").contains("u(gross) = "));
}

#[test]
fn a_bad_uncertainty_is_refused_and_an_unused_one_is_named() {
    let with = |uncertainty: Value| {
        run_at(0, json!({ "values": { "ethane": 4, "propane": 1, "methane": 95 }, "uncertainty": uncertainty }))
    };
    let correlated = |others: Value| json!({ "u": 0.1, "correlation": others });
    let cases = [
        (with(json!({ "ethane": -0.1 })), "uncertainty.ethane: -0.1 is negative"),
        (with(json!({ "ethane": "2 %" })), "in the unit of the amount"),
        (with(json!(0.1)), "by component"),
        (with(json!({ "ethane": 0.1, "C2": 0.2 })), "uncertainty.C2: an earlier entry means ethane too"),
        (with(json!({ "ethane": { "U": 0.1 } })), "`U` with `k`"),
        (with(json!({ "ethane": { "U": 0.1, "k": 95 } })), "give the coverage factor"),
        (with(json!({ "ethane": correlated(json!({ "methane": -1.2 })), "methane": 0.1 })), "from -1 to 1"),
        (with(json!({ "ethane": correlated(json!({ "methane": -0.5 })) })), "needs the uncertainty of both"),
        (
            with(
                json!({ "C1": correlated(json!({ "C2": -0.9, "C3": -0.9 })), "C2": correlated(json!({ "C3": -0.9 })), "C3": 0.1 }),
            ),
            "no quantities can have these correlations",
        ),
        (run_at(0, json!({ "peaks": [{ "area": 5, "uncertainty": -1 }] })), "peaks[0].uncertainty: -1 is negative"),
        (run_at(0, json!({ "standard": { "ethane": { "value": 4, "u": 0.1 } } })), "its uncertainty in `uncertainty`"),
    ];
    let desk = Desk::new();
    for (run, complaint) in cases {
        desk.write_runs("bad.jsonl", [run]).run(&["quantify", "bad.jsonl"]).assert(1, complaint);
    }
    let result = &quantify(&desk, NATURAL_GAS, [with(json!({ "ethan e2": 0.1 }))])[0];
    assert_eq!(codes(result), ["unread_field"]);
}

#[test]
fn a_rule_for_sample_names_gives_it_only_with_its_own_certificate() {
    let desk = Desk::new();
    let rule = "[[sample]]\nname = 'CAL'\nstandard = { ethane = 10, methane = 90 }\nuncertainty = { ethane = 0.05, methane = 0.09 }";
    desk.write("assayline.toml", rule);
    for has_certificate_itself in [false, true] {
        let mut runs = two_components(Value::Null);
        for run in &mut runs[..2] {
            run["sample"] = json!("CAL");
            if !has_certificate_itself {
                run["standard"] = Value::Null;
            }
        }
        let results = desk.write_runs("runs.jsonl", runs).json(&["quantify", "runs.jsonl"]);
        assert_eq!(amount(&results[2], "ethane")["u"].is_null(), has_certificate_itself);
    }
}

mod with_python {
    use super::*;
    use crate::servers::python;

    #[test]
    #[ignore = "needs DuckDB"]
    fn the_views_have_the_uncertainties() {
        let desk = stored(example("uncertainty/analyser.jsonl"));
        let result = &desk.json(&["explain", "run-1"])["result"];
        let folder = desk.path("assayline-data").display().to_string();
        let figure =
            |sql| json!(python("tests/e2e/outside.py", &["views", &folder, sql]).trim().parse::<f64>().unwrap());
        assert_eq!(figure("SELECT u FROM uncertainties WHERE component = 'ethane'"), amount(result, "ethane")["u"]);
        assert_eq!(figure("SELECT u_net_mj_m3 FROM property_uncertainties"), result["properties"]["u_net_mj_m3"]);
    }
}

mod with_shared {
    use super::*;
    use crate::support::shared;

    /// The names of the examples' figures, each with ours.
    const NAMES: [(&str, &str); 10] = [
        ("molar_mass", "molar_mass"),
        ("z", "compression_factor"),
        ("gross_molar", "gross_kj_mol"),
        ("gross_mass", "gross_mj_kg"),
        ("gross_volume", "gross_mj_m3"),
        ("net_volume", "net_mj_m3"),
        ("density", "density_kg_m3"),
        ("relative_density", "relative_density"),
        ("wobbe_gross", "wobbe_mj_m3"),
        ("wobbe_net", "net_wobbe_mj_m3"),
    ];

    #[test]
    fn every_figure_of_iso_6976_annex_d_is_reproduced_to_its_last_digit() {
        let examples: Value =
            serde_json::from_str(&std::fs::read_to_string(shared("data/iso6976/examples.json")).unwrap()).unwrap();
        let mut compared = 0;
        for example in items(&examples["examples"]) {
            let composition = items(&example["composition"]);
            let names = || composition.iter().map(|entry| entry["component"].as_str().unwrap());
            let mut run = json!({ "unit": "mol/mol" });
            for (index, (name, entry)) in names().zip(composition).enumerate() {
                let correlation: Value = names().zip(items(&example["correlation"][index]).iter().cloned()).collect();
                run["values"][name] = entry["x"].clone();
                run["uncertainty"][name] = json!({ "u": entry["u"], "correlation": correlation });
            }
            let [combustion, metering] = [&example["combustion_c"], &example["metering_c"]];
            let method =
                format!("{NATURAL_GAS}properties = {{ combustion_c = {combustion}, metering_c = {metering} }}");
            let result = &quantify(&Desk::new(), &method, [run_at(0, run)])[0];
            assert_eq!(result["findings"], json!([]), "{}", example["id"]);
            for (name, printed) in example["printed"].as_object().unwrap() {
                let (prefix, bare) = name.strip_prefix("u_").map_or(("", name.as_str()), |bare| ("u_", bare));
                let (_, ours) = NAMES.iter().find(|(theirs, _)| *theirs == bare).unwrap();
                let expected = printed["value"].as_f64().unwrap();
                let half_a_digit = 0.5 * 0.1f64.powf(printed["decimals"].as_f64().unwrap());
                let what = format!("{} of {}", name, example["id"]);
                near(&result["properties"][format!("{prefix}{ours}")], expected, half_a_digit / expected, what);
                compared += 1;
            }
        }
        assert_eq!(compared, 64);
    }
}
