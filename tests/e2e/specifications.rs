//! Specifications: verdicts, findings and the alarm.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::servers::Service;
use crate::support::{Desk, codes, eventually, items, lines, near, run_at};

const CO2_LIMIT: &str = "limits = { carbon-dioxide = { max = 3.0 } }";

fn settings(rest: &str) -> String {
    format!("[[specification]]\nname = 'sales gas'\nstream = 'export'\n{rest}\n")
}

fn desk_with(rest: &str) -> Desk {
    let desk = Desk::new();
    desk.write("assayline.toml", settings(rest));
    desk
}

/// No two are quite alike, since an analyser that repeats itself is taken for frozen.
fn gas(minute: i64, carbon_dioxide: f64) -> Value {
    let ethane = 4.3 + 1e-5 * minute as f64;
    let values = json!({ "CH4": 98.2 - ethane - carbon_dioxide, "N2": 1.8, "CO2": carbon_dioxide, "C2H6": ethane });
    run_at(minute, json!({ "stream": "export", "values": values }))
}

fn with(mut run: Value, field: &str, value: Value) -> Value {
    run[field] = value;
    run
}

fn quantify(desk: &Desk, runs: impl IntoIterator<Item = Value>) -> Vec<Value> {
    lines(&desk.write_runs("runs.jsonl", runs).ok(&["quantify", "runs.jsonl", "--format", "jsonl"]))
}

fn verdict(result: &Value) -> &str {
    result["specifications"][0]["verdict"].as_str().unwrap_or("none")
}

#[track_caller]
fn stored(desk: &Desk, id: &str) -> Value {
    let mut explained = desk.json(&["explain", id]);
    assert_eq!(explained["is_reproduced"], true);
    explained["result"].take()
}

/// Each alarm as it stands.
fn alarms(desk: &Desk) -> Vec<String> {
    desk.sql("SELECT revision, state, run_id FROM alarms WHERE alarm = 'specification' ORDER BY opened")
}

#[test]
fn the_limit_itself_conforms_and_gas_beyond_it_stays_usable() {
    let desk = desk_with(CO2_LIMIT);
    let other_stream = with(gas(3, 3.5), "stream", json!("fuel"));
    let results =
        quantify(&desk, [gas(0, 3.0), gas(1, 3.000_001), with(gas(2, 3.5), "stream", json!("Export")), other_stream]);
    assert_eq!(
        results.iter().map(verdict).collect::<Vec<_>>(),
        ["conforms", "does_not_conform", "does_not_conform", "none"]
    );
    assert_eq!((codes(&results[0]), codes(&results[1])), (vec![], vec!["specification"]));
    assert!(results[1]["findings"][0]["message"].as_str().unwrap().contains("is 3.000001 mol%"));
    desk.store("runs.jsonl");
    assert_eq!(stored(&desk, "m1"), results[1]);
    assert_eq!(desk.sql("SELECT DISTINCT usable FROM runs"), ["true"]);
    assert!(desk.ok(&["report", "m1"]).contains("does not conform, by simple acceptance"));
}

#[test]
fn the_guarded_rule_needs_the_expanded_uncertainty_as_a_margin() {
    let desk = desk_with(&format!("rule = 'guarded'\n{CO2_LIMIT}"));
    let known = |minute, level| with(gas(minute, level), "uncertainty", json!({ "CO2": 0.02 }));
    let results = quantify(&desk, [known(0, 2.96), known(1, 2.961), known(2, 3.01), gas(3, 1.0), gas(4, 3.1)]);
    let expected = ["conforms", "undecided", "does_not_conform", "undecided", "does_not_conform"];
    assert_eq!(results.iter().map(verdict).collect::<Vec<_>>(), expected);
    assert!(results[3]["findings"].to_string().contains("needs an uncertainty"));
}

#[test]
fn what_is_lacking_or_below_a_detection_limit_never_passes_in_silence() {
    let cases = [
        ("helium = { max = 0.1 }", Value::Null, "undecided"),
        ("helium = { max = 0.1 }", json!("<0.1"), "conforms"),
        ("helium = { max = 0.1 }", json!("<0.2"), "undecided"),
        ("helium = { min = 0.1 }", json!("<0.05"), "does_not_conform"),
        ("helium = { min = 0.1 }", json!("<0.2"), "undecided"),
        ("helium = { max = 100, unit = 'mg/kg' }", json!(0.001), "undecided"),
        ("total-sulfur = { max = 20, unit = 'mg/m3' }", Value::Null, "undecided"),
        ("gross_mj_m3 = { min = 30 } }\ncombustion_c = 0\n#", Value::Null, "undecided"),
    ];
    for (limit, helium, expected) in cases {
        let mut run = gas(0, 1.0);
        run["values"]["He"] = helium;
        let result = quantify(&desk_with(&format!("limits = {{ {limit} }}")), [run]).remove(0);
        assert_eq!(
            (verdict(&result), codes(&result).contains(&"specification")),
            (expected, expected != "conforms"),
            "{limit}"
        );
    }
}

#[test]
fn a_mass_concentration_is_that_of_an_ideal_gas_at_the_stated_temperature() {
    // A mole fills 22.41397 L at 0 °C and 101.325 kPa (CODATA). H2S has 34.081 g/mol, and sulfur 32.065.
    let desk =
        desk_with("metering_c = 0\nlimits = { H2S = { max = 6, unit = 'mg/m³' }, total-sulfur_mg_m3 = { max = 20 } }");
    let sulfur = json!({ "method": "astm-d6968", "stream": "export", "values": { "H2S": 4.0, "total-sulfur": 5.0 } });
    let mut in_percent = gas(1, 1.0);
    in_percent["values"]["H2S"] = json!(0.0004);
    let results = quantify(&desk, [run_at(0, sulfur), in_percent]);
    for result in &results {
        near(&result["specifications"][0]["limits"][0]["value"], 4.0 * 34.081 / 22.413_97, 1e-5, "H2S");
        assert_eq!(verdict(result), "does_not_conform");
    }
    near(&results[0]["specifications"][0]["limits"][1]["value"], 5.0 * 32.065 / 22.413_97, 1e-5, "total sulfur");
}

#[test]
fn an_unusable_result_has_no_verdict_whenever_the_doubt_comes() {
    let desk = desk_with(CO2_LIMIT);
    let replicate = |minute, level| with(gas(minute, level), "sample", json!("S-1"));
    let runs = [with(gas(0, 3.5), "fault", json!("valve")), replicate(10, 1.0), replicate(20, 2.0)];
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    for id in ["m0", "m10", "m20"] {
        let result = stored(&desk, id);
        assert_eq!((verdict(&result), codes(&result).contains(&"specification")), ("not_judged", false), "{id}");
    }
    assert_eq!(verdict(&desk.json(&["explain", "m10", "--revision", "0"])["result"]), "conforms");
    assert!(alarms(&desk).is_empty());
    desk.ok(&["amend", "m0", "--set", "fault=", "--why", "The valve was sound"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(verdict(&stored(&desk, "m0")), "does_not_conform");
}

#[test]
fn gas_that_hovers_at_the_limit_raises_one_alarm_across_restarts() {
    let desk = desk_with(CO2_LIMIT);
    let mut random = ChaCha8Rng::seed_from_u64(19);
    for part in 0..2 {
        let hovering = (300 * part..300 * (part + 1))
            .map(|minute| gas(minute, 3.0 + 0.02 * random.sample::<f64, _>(StandardNormal)));
        desk.write_runs("runs.jsonl", hovering).store("runs.jsonl");
    }
    assert_eq!(alarms(&desk).len(), 1);
    desk.write_runs("runs.jsonl", [gas(600, 3.1)].into_iter().chain((601..610).map(|minute| gas(minute, 2.9))))
        .store("runs.jsonl");
    desk.write_runs("late.jsonl", [gas(-1, 3.5)]).store("late.jsonl");
    assert_eq!(alarms(&desk), ["1,cleared,m605"]);
    assert_eq!(desk.sql("SELECT DISTINCT usable FROM runs"), ["true"]);
}

#[test]
fn the_alarm_waits_if_asked_and_clears_when_gas_settles_in_the_deadband() {
    let desk = desk_with(&format!("alarm_after = 2\n{CO2_LIMIT}"));
    let levels = [3.1, 2.99, 3.1, 3.1].into_iter().chain([2.99; 31]);
    desk.write_runs("runs.jsonl", (0..).zip(levels).map(|(minute, level)| gas(minute, level))).store("runs.jsonl");
    assert_eq!(alarms(&desk), ["1,cleared,m33"]);
    assert_eq!(desk.sql("SELECT opened FROM alarms"), ["2026-03-01T00:03:00Z"]);
}

#[test]
fn an_alarm_goes_with_the_result_that_raised_it() {
    let control = |minute, ethane: f64| {
        let values = json!({ "ethane": ethane + 1e-4 * minute as f64 });
        run_at(minute, json!({ "kind": "control", "material": "QC", "standard": { "ethane": 4.3 }, "values": values }))
    };
    let desk = desk_with(CO2_LIMIT);
    desk.write_runs("runs.jsonl", [control(0, 4.3), gas(10, 3.5)]).store("runs.jsonl");
    assert_eq!(alarms(&desk), ["0,open,m10"]);
    desk.write_runs("runs.jsonl", (20..25).map(|minute| control(minute, 5.3))).store("runs.jsonl");
    assert_eq!(verdict(&stored(&desk, "m10")), "not_judged");
    assert!(alarms(&desk)[0].starts_with("1,cleared"));

    let desk = desk_with(CO2_LIMIT);
    desk.write_runs("runs.jsonl", [gas(10, 3.1)]).store("runs.jsonl");
    desk.ok(&["amend", "m10", "--set", "values.CO2=2.9", "--why", "A typing error"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(alarms(&desk), ["1,cleared,m10"]);
}

#[test]
fn stored_verdicts_keep_their_limits_until_they_are_reprocessed() {
    let desk = desk_with(CO2_LIMIT);
    let unnamed = with(gas(1, 2.8), "stream", Value::Null);
    desk.write_runs("runs.jsonl", [gas(0, 2.8), unnamed]).store("runs.jsonl");
    desk.write("assayline.toml", settings(&CO2_LIMIT.replace("3.0", "2.5")));
    for (id, edit) in [("m0", "values.CO2=2.81"), ("m1", "stream=export")] {
        desk.ok(&["amend", id, "--set", edit, "--why", "Test"]);
        desk.ok(&["serve", "--drain"]);
    }
    assert_eq!(["m0", "m1"].map(|id| verdict(&stored(&desk, id)).to_owned()), ["conforms", "does_not_conform"]);
    assert!(desk.ok(&["reprocess", "--apply", "--why", "A new contract"]).contains("verdict on sales gas"));
    desk.write("assayline.toml", "").ok(&["serve", "--drain"]);
    assert_eq!(verdict(&stored(&desk, "m0")), "does_not_conform");
    desk.run(&["reprocess"]).assert(0, "would revise 0 runs");
}

#[test]
fn a_reload_changes_the_limits_and_the_page_shows_them() {
    let desk = desk_with(CO2_LIMIT);
    let service = Service::ready(&desk, &[]);
    let send = |minute: i64| {
        assert_eq!(service.post("/api/v1/runs", gas(minute, 2.8).to_string()).0, 200);
        let newest = || service.json("/api/v1/results")["results"][0].clone();
        eventually("the result", || Some(newest()).filter(|result| result["id"] == format!("m{minute}")))
    };
    let reload = |rest: &str| {
        desk.write("assayline.toml", settings(rest));
        service.post("/api/v1/reload", "{}")
    };
    assert_eq!(verdict(&send(0)), "conforms");
    assert_eq!(reload("limits = { carbon-dioxid = { max = 2.5 } }").0, 422);
    assert_eq!(reload("limits = { carbon-dioxide = { max = 25000, unit = 'ppmv' } }").0, 200);
    assert_eq!(verdict(&send(1)), "does_not_conform");
    service.reaches("assayline_alarm_active{alarm=\"specification\"", 1);
    let page =
        eventually("the stream", || Some(service.get("/stream?stream=export")).filter(|(status, _)| *status == 200)).1;
    assert!(page.contains("off specification") && page.contains("<strong>max 2.5</strong>"));
    assert_eq!(reload("limits = { nitrogen = { max = 5 } }").0, 200);
    send(2);
    eventually("the alarm to clear", || {
        items(&service.json("/api/v1/alarms?state=open")["alarms"]).is_empty().then_some(())
    });
}

#[test]
fn a_misspelt_stream_is_named() {
    let desk = Desk::new();
    desk.write("assayline.toml", settings(CO2_LIMIT).replace("export", "exprot"))
        .write_runs("runs.jsonl", [gas(0, 3.5)]);
    desk.ok(&["ingest", "runs.jsonl"]);
    for command in [&["quantify", "runs.jsonl"][..], &["serve", "--drain"], &["streams"]] {
        desk.run(command).assert(0, "no sample is of the stream \"exprot\"; did you mean \"export\"?");
    }
    assert!(Service::ready(&desk, &[]).get("/streams").1.contains("has judged nothing"));
}

#[test]
fn a_sample_whose_stream_is_a_slip_for_a_specified_one_gets_a_note_until_it_is_amended() {
    let desk = desk_with(CO2_LIMIT);
    let runs =
        (0..).zip(["exprot", "export-2", "import"]).map(|(minute, name)| with(gas(minute, 3.2), "stream", json!(name)));
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    assert_eq!(desk.sql("SELECT run_id, code, severity FROM findings"), ["m0,specification,note"]);
    let amended = |edit| {
        desk.ok(&["amend", "m0", "--set", edit, "--why", "Test"]);
        desk.ok(&["serve", "--drain"]);
        stored(&desk, "m0")
    };
    let is_noted = |result: &Value| result["findings"].to_string().contains("no specification is for the stream");
    assert!(is_noted(&amended("operator=wu")));
    let cured = amended("stream=export");
    assert_eq!((verdict(&cured), is_noted(&cured)), ("does_not_conform", false));
}

#[test]
fn a_report_has_the_worst_verdict_of_the_samples_usable_injections() {
    let desk = desk_with(CO2_LIMIT);
    let of = |sample: &str, minute, level| with(gas(minute, level), "sample", json!(sample));
    let mut runs = vec![
        of("A", 0, 3.03),
        of("A", 1, 2.99),
        of("B", 2, 2.97),
        with(of("B", 3, 3.01), "stream", Value::Null),
        with(of("C", 4, 3.01), "fault", json!("valve")),
        of("C", 5, 2.98),
        of("C", 6, 2.99),
    ];
    runs.extend((10..17).map(|minute| with(of("D", minute, 3.01), "stream", Value::Null)));
    runs.push(of("D", 17, 2.99));
    runs.extend((1..8).map(|hour| of("Line", 60 * hour, if hour == 1 { 3.01 } else { 2.99 })));
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    let [off, on] = ["sales gas: does not conform", "sales gas: conforms"];
    for (name, expected) in
        [("A", off), ("m0", off), ("m1", off), ("B", off), ("m2", off), ("C", on), ("D", off), ("Line", on)]
    {
        assert!(desk.ok(&["report", name]).contains(expected), "{name}");
    }
    let report = desk.ok(&["report", "A"]);
    assert!(report.contains("2 usable injections") && report.contains("3.03 mol%"));
}

#[test]
fn bad_limits_are_refused_with_their_place_and_the_cure() {
    let faults = [
        ("limits = { carbon-dioxyde = { max = 3 } }", "line 4, key `specification[0].limits.carbon-dioxyde`"),
        ("limits = { gros_mj_m3 = { min = 34 } }", "did you mean `gross_mj_m3`?"),
        ("limits = { CO2 = { maxx = 3 } }", "did you mean `max`?"),
        ("limits = { CO2 = 3 }", "like { max = 3.0 }"),
        ("limits = { CO2 = {} }", "give `min`, `max` or both"),
        ("limits = { CO2 = { min = 3, max = 2 } }", "swap them"),
        ("limits = { CO2 = { max = nan } }", "must be a number"),
        ("limits = { CO2 = { max = 3000 } }", "more than the whole gas"),
        ("limits = { CO2 = { max = 3, unit = 'bar' } }", "no unit of concentration"),
        ("limits = { CO2 = { max = 3 }, carbon-dioxide = { max = 2 } }", "give it once"),
        ("limits = { H2S = { max = 6 } }", "give its `unit`"),
        ("limits = { gross_mj_m3 = { min = 10, unit = 'kWh/m3' } }", "fixes the unit"),
        ("limits = {}", "give 1 to 64"),
        ("", "`specification[0].limits`: is missing"),
        ("rule = 'gaurded'\nlimits = { CO2 = { max = 3 } }", "did you mean `guarded`?"),
        ("method = 'gb-t-1361'\nlimits = { CO2 = { max = 3 } }", "did you mean gb-t-13610?"),
    ];
    for (rest, complaint) in faults {
        let desk = desk_with(rest);
        for command in [&["serve", "--drain"][..], &["settings"]] {
            desk.run(command).assert(2, complaint);
        }
    }
}
