//! The audit trail: `explain`, `amend`, `reprocess` and the test report.

use serde_json::{Value, json};

use crate::cases::{CASES, runs_of, stored_results};
use crate::servers::Service;
use crate::service::{contents, simulate};
use crate::support::{Desk, eventually, items, lines, near, project, run_at};

const FIGURES: &str = "SELECT lab, instrument, run_id, component, value, reported, status FROM results ORDER BY lab, instrument, run_id, component";

fn example() -> String {
    std::fs::read_to_string(project("examples/natural-gas.jsonl")).unwrap()
}

fn stored(runs: &str) -> Desk {
    let desk = Desk::new();
    desk.write("runs.jsonl", runs).store("runs.jsonl");
    desk
}

fn correct(desk: &Desk, command: &[&str]) {
    desk.ok(&[command, &["--why", "Checked against the paper"]].concat());
    desk.ok(&["serve", "--drain"]);
}

fn explanation(service: &Service, result: &Value) -> Value {
    let fields = ["id", "lab", "instrument", "time"].map(|field| (field, result[field].as_str().unwrap()));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    service.json(&format!("/api/v1/explain?{query}&revision={}", result["revision"]))
}

#[test]
fn every_worked_case_is_explained_down_to_its_stored_figures() {
    for case in CASES {
        let desk = Desk::new();
        desk.store(&runs_of(case));
        let service = Service::ready(&desk, &[]);
        for result in stored_results(&service) {
            let explained = explanation(&service, &result);
            assert_eq!((&explained["is_reproduced"], &explained["result"]), (&json!(true), &result));
            let has_step = |test: &dyn Fn(&Value) -> bool| items(&explained["steps"]).iter().any(test);
            for finding in items(&result["findings"]) {
                assert!(has_step(&|step| step["code"] == finding["code"] && step["passed"] == false), "{finding}");
            }
            for amount in items(&result["results"]).iter().filter(|amount| amount["value"].is_number()) {
                let reported = amount["reported"].as_str().unwrap();
                assert!(
                    has_step(&|step| step["component"] == amount["component"]
                        && step["text"].as_str().unwrap().contains(reported)),
                    "{amount} of {explained}"
                );
            }
        }
    }
}

#[test]
fn an_explanation_has_the_peaks_the_calibration_and_the_formula_with_its_numbers() {
    let explained = stored(&example()).ok(&["explain", "run-2"]);
    // 4.6 × 5219.7 / 5620.4, the mean of the standard's two injections.
    for words in [
        "5219.7",
        "Calibration run cal-1",
        "Calibration run cal-2",
        "5620.4",
        "4.272",
        "7.2.1",
        "NOT MET",
        "Method gb-t-13610 version",
    ] {
        assert!(explained.contains(words), "{words} is not in {explained}");
    }
}

#[test]
fn an_amended_history_is_that_of_runs_which_came_right() {
    let amendments = [
        ("run-2", "peaks.ethane.area=5093", "5219.7", "5093"),
        ("run-1", "peaks.ethane.area=5219", "5092.0", "5219"),
        ("cal-2", "peaks.C2.area=5640", "5620.6", "5640"),
        ("cal-2", "peaks.4.area=9000", "5620.6", "9000"),
    ];
    for (id, edit, old, new) in amendments {
        let desk = stored(&example());
        let first = FIGURES.replace("ORDER", "WHERE revision = 0 ORDER");
        let as_they_came = || desk.ok(&["query", &first, "--all-revisions", "--format", "csv"]);
        let before = as_they_came();
        // The first run of the pair has a revision already, for failing r.
        let revision = if id == "run-1" { 2 } else { 1 };
        desk.run(&["amend", id, "--set", edit, "--dry-run"]).assert(0, "Nothing was changed");
        desk.run(&["amend", id, "--set", edit]).assert(2, "say why");
        correct(&desk, &["amend", id, "--set", edit]);
        assert_eq!(desk.sql(FIGURES), stored(&example().replace(old, new)).sql(FIGURES), "{edit}");

        assert_eq!(as_they_came(), before);
        for revision in ["0", "1"] {
            assert_eq!(desk.json(&["explain", "run-2", "--revision", revision])["is_reproduced"], true, "{edit}");
        }
        let correction = &desk.json(&["explain", id])["revisions"][revision]["correction"];
        assert_eq!([&correction["who"], &correction["why"]], ["li", "Checked against the paper"]);
        // The run as it first came is still a repeat, and undoes nothing.
        desk.store("runs.jsonl");
        assert_eq!(desk.sql(&format!("SELECT revision FROM runs WHERE run_id = '{id}'")), [revision.to_string()]);
        assert_eq!(desk.sql("SELECT count(*) FROM rejected"), ["0"]);
    }
}

#[test]
fn a_void_calibration_takes_its_results_with_it_and_can_be_brought_back() {
    let desk = stored(&example());
    let before = desk.sql(FIGURES);
    correct(&desk, &["amend", "cal-2", "--void"]);
    assert_eq!(
        desk.sql("SELECT run_id, code FROM findings WHERE severity = 'fail' ORDER BY run_id"),
        ["cal-2,void", "run-1,no_calibration", "run-2,no_calibration"]
    );
    assert_eq!(desk.sql("SELECT count(value) FROM results WHERE kind = 'sample'"), ["0"]);
    desk.run(&["amend", "cal-2", "--void", "--why", "Twice"]).assert(1, "is void already");
    desk.run(&["amend", "cal-2", "--set", "info.note=leak", "--why", "Note"]).assert(1, "to bring it back");
    desk.write("cal-2.json", example().lines().nth(1).unwrap());
    correct(&desk, &["amend", "cal-2", "--with", "cal-2.json"]);
    assert_eq!(desk.sql(FIGURES), before);
}

#[test]
fn a_wrong_amendment_is_refused_with_its_cure() {
    let desk = stored(&(example() + &run_at(0, json!({ "id": "run-1", "lab": "south" })).to_string()));
    for (id, edit, code, cure) in [
        ("run-2", "sampel=x", 2, "did you mean `sample`"),
        ("run-2", "time=2026-03-02T00:00:00Z", 2, "void it"),
        ("run-2", "peaks.ethane.area=5,1", 2, "area"),
        ("run-2", "peaks.argon.area=5", 2, "no such peak"),
        ("run-2", "sample=S-118", 2, "changes nothing"),
        ("run-9", "sample=x", 1, "no run \"run-9\""),
        ("run-1", "sample=x", 1, "say which"),
    ] {
        desk.run(&["amend", id, "--set", edit, "--why", "Test"]).assert(code, cure);
    }
}

#[test]
fn reprocessing_shows_first_and_then_gives_the_figures_of_the_right_certificate() {
    let desk = stored(&example());
    let command = ["reprocess", "--certificate", "C2=4.65"];
    let before = desk.sql(FIGURES);
    let effects = desk.json(&command)["effects"].clone();
    desk.ok(&["serve", "--drain"]);
    assert_eq!((items(&effects).len(), desk.sql(FIGURES)), (4, before));
    correct(&desk, &[&command[..], &["--apply"]].concat());
    let later = example().lines().nth(2).unwrap().replace("run-1", "run-3").replace("08:30", "09:30");
    desk.write("later.json", &later).store("later.json");
    assert_eq!(
        desk.sql(FIGURES),
        stored(&(example().replace("\"ethane\":4.6,", "\"ethane\":4.65,") + &later)).sql(FIGURES)
    );
    let shown = items(&effects[2]["changes"]).iter().find(|change| change["what"] == "ethane").unwrap();
    assert_eq!(
        desk.sql("SELECT reported FROM results WHERE run_id = 'run-1' AND component = 'ethane'"),
        [shown["after"].as_str().unwrap()]
    );
}

#[test]
fn reprocessing_with_nothing_changed_revises_nothing() {
    let simulated = Desk::new();
    simulate(&simulated, 1_200);
    let cases = CASES.map(|case| std::fs::read_to_string(runs_of(case)).unwrap());
    for runs in cases.into_iter().chain([simulated.read("runs.jsonl")]) {
        let desk = stored(&runs);
        let before = contents(&desk);
        assert_eq!(desk.json(&["reprocess"])["effects"], json!([]));
        correct(&desk, &["reprocess", "--apply"]);
        assert!(contents(&desk) == before);
    }
}

#[test]
fn studies_and_findings_across_labs_follow_a_correction_while_the_service_runs() {
    let measured =
        |minute, lab, ethane| run_at(minute, json!({ "lab": lab, "material": "RM", "values": { "ethane": ethane } }));
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [measured(0, "a", 4.0), measured(1, "b", 4.02), measured(2, "c", 40.4)])
        .store("runs.jsonl");
    let irreproducible = || desk.sql("SELECT run_id FROM findings WHERE code = 'reproducibility'");
    assert_eq!(irreproducible(), ["m2"]);
    let service = Service::ready(&desk, &[]);
    let amendment = json!({ "id": "m2", "set": ["values.ethane=4.04"], "who": "li", "why": "A slip" });
    assert_eq!(service.post("/api/v1/amend", amendment.to_string()).1["recorded"], true);
    eventually("the revision", || (desk.json(&["explain", "m2"])["result"]["revision"] == 1).then_some(()));
    near(&service.json("/api/v1/studies?material=RM")["levels"][0]["mean"], 4.02, 1e-12, "the mean");
    service.stop();
    desk.ok(&["serve", "--drain"]);
    assert!(irreproducible().is_empty());
}

#[test]
fn an_alarm_goes_with_the_control_run_that_raised_it() {
    let control = |minute: i64| {
        let ethane = if minute == 40 { 5.0 } else { 4.0 + 0.01 * (minute % 2) as f64 };
        run_at(minute, json!({ "kind": "control", "material": "C", "values": { "ethane": ethane } }))
    };
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", (0..=40).map(control)).store("runs.jsonl");
    assert_eq!(desk.sql("SELECT alarm, state FROM alarms"), ["drift,open"]);
    correct(&desk, &["amend", "m40", "--void"]);
    desk.write_runs("more.jsonl", (41..45).map(control)).store("more.jsonl");
    assert_eq!(desk.sql("SELECT alarm, state FROM alarms"), ["drift,cleared"]);
}

#[test]
fn a_test_report_has_what_the_amine_standard_lists() {
    let particulars = json!({ "info": { "批号": "B-7", "place": "Absorber <2>" }, "operator": "Wang" });
    let mut runs = lines(&std::fs::read_to_string(runs_of("t-ciesc-amine")).unwrap());
    for run in &mut runs {
        run.as_object_mut().unwrap().extend(particulars.as_object().unwrap().clone());
    }
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    let expected = lines(&std::fs::read_to_string(project("tests/cases/t-ciesc-amine.expected.jsonl")).unwrap());
    let expected = expected.iter().find(|run| run["final"].is_object()).unwrap();
    let page = desk.ok(&["report", expected["id"].as_str().unwrap()]);
    let means = expected["final"].as_object().unwrap().values().filter_map(Value::as_str);
    for words in
        means.chain(["B-7", "Absorber &lt;2&gt;", "Wang", "T/CIESC", "Sampled", "Anything unusual", "Reviewer"])
    {
        assert!(page.contains(words), "{words} is not in {page}");
    }
}
