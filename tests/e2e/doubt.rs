//! Doubt from the log through to the topics, the query, the API, the pages and the report, and back again.

use serde_json::{Value, json};

use crate::servers::Service;
use crate::support::{Desk, items, run_at};

/// A gas of 95 % methane and 5 % ethane, whose ethane responds `response` times as much as at first.
fn gas(minutes: i64, response: f64, fields: Value) -> Value {
    let peaks = json!([{ "component": "methane", "area": 9500 }, { "component": "ethane", "area": 500.0 * response }]);
    let mut run = run_at(minutes, fields);
    run["peaks"] = peaks;
    run
}

fn sample(minutes: i64, response: f64) -> Value {
    gas(minutes, response, json!({ "stream": "export" }))
}

fn certified(minutes: i64, kind: &str, response: f64) -> Value {
    gas(minutes, response, json!({ "kind": kind, "standard": { "methane": 95, "ethane": 5 } }))
}

fn calibration(minutes: i64, response: f64) -> [Value; 2] {
    [minutes, minutes + 1].map(|minutes| certified(minutes, "calibration", response))
}

/// Sample m10 lies before the last sound control, m30 after it, and m60 after two that fail.
pub(crate) fn failing_controls() -> Vec<Value> {
    let mut runs = calibration(0, 1.0).to_vec();
    runs.extend([sample(10, 1.0), certified(20, "control", 1.0), sample(30, 1.0)]);
    runs.extend([certified(40, "control", 1.1), certified(50, "control", 1.1), sample(60, 1.1)]);
    runs
}

fn stored(runs: impl IntoIterator<Item = Value>) -> Desk {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    desk
}

fn usable(desk: &Desk) -> Vec<String> {
    desk.sql("SELECT usable FROM runs WHERE kind = 'sample' ORDER BY time")
}

fn decide(desk: &Desk, args: &[&str]) {
    desk.ok(&[args, &["--why", "Checked"]].concat());
    desk.ok(&["serve", "--drain"]);
}

fn alarm(desk: &Desk, kind: &str) -> String {
    desk.sql(&format!("SELECT id FROM alarms WHERE alarm = '{kind}'")).remove(0)
}

fn reprocessing_changes_nothing(desk: &Desk) {
    assert_eq!(desk.json(&["reprocess", "--instrument", "gc-1"])["effects"], json!([]));
}

#[test]
fn an_alarms_doubt_shows_wherever_a_result_does() {
    let desk = stored(failing_controls());
    let ethane =
        "SELECT run_id, stream, usable FROM results WHERE component = 'ethane' AND kind = 'sample' ORDER BY time";
    assert_eq!(desk.sql(ethane), ["m10,export,true", "m30,export,false", "m60,export,false"]);
    assert_eq!(desk.sql("SELECT run_id FROM findings WHERE code = 'in_doubt' ORDER BY time"), ["m30", "m50", "m60"]);
    assert!(desk.ok(&["query", "SELECT * FROM results LIMIT 0", "--format", "csv"]).trim().ends_with(",stream,usable"));
    let report = desk.ok(&["report", "m30"]);
    let top = report.split_once("Batch").unwrap().0;
    assert!(top.contains("NOT USABLE") && top.contains(&alarm(&desk, "control_bias")), "{top}");
    assert!(!desk.ok(&["report", "m10"]).contains("NOT USABLE"));
    reprocessing_changes_nothing(&desk);

    let service = Service::ready(&desk, &[]);
    let listed = service.json("/api/v1/results?kind=sample");
    assert_eq!(
        items(&listed["results"]).iter().map(|result| &result["usable"]).collect::<Vec<_>>(),
        [false, false, true]
    );
    let export = service.get("/api/v1/results/export?kind=sample").1;
    assert_eq!(export.matches(",in_doubt,false,").count(), 2, "{export}");
    assert_eq!(service.get("/results?kind=sample").1.matches("not usable").count(), 2);
    assert!(service.get("/run?id=m30").1.contains("Not usable"));
    assert!(service.get("/run?id=m30").1.contains("docs/findings.md#in_doubt"));
    assert_eq!(service.get("/instrument?lab=north&instrument=gc-1").1.matches("not usable").count(), 4);
}

#[test]
fn a_finding_across_labs_makes_an_ok_result_not_usable_until_it_is_withdrawn() {
    let measured = |minutes, lab: &str, ethane: f64| {
        run_at(minutes, json!({ "lab": lab, "material": "RM", "values": { "ethane": ethane } }))
    };
    let desk = stored([measured(0, "north", 4.0), measured(10, "south", 4.5)]);
    assert_eq!(desk.sql("SELECT status, usable FROM results"), ["ok,false", "ok,false"]);
    assert!(desk.ok(&["report", "m0"]).contains("NOT USABLE"));
    desk.write_runs("more.jsonl", [measured(20, "east", 4.0)]).store("more.jsonl");
    assert_eq!(usable(&desk), ["true", "false", "true"]);
}

#[test]
fn clearing_an_alarm_as_false_withdraws_its_doubt_and_clearing_it_does_not() {
    let desk = stored(failing_controls());
    let id = alarm(&desk, "control_bias");
    desk.run(&["alarm", "clear", &id, "--why", "Valve replaced"]).assert(0, "--false");
    desk.write_runs("more.jsonl", [sample(70, 1.0)]).store("more.jsonl");
    assert_eq!(usable(&desk), ["true", "false", "false", "true"]);
    reprocessing_changes_nothing(&desk);

    decide(&desk, &["alarm", "clear", &id, "--false"]);
    assert_eq!(usable(&desk), ["true"; 4]);
    assert_eq!(desk.json(&["alarm", "show", &id])["in_doubt"], json!([]));
    desk.run(&["alarm", "clear", &id, "--false", "--why", "Again"]).assert(1, "cleared already");
    reprocessing_changes_nothing(&desk);
    let withdrawn =
        "SELECT a.run_id FROM findings a JOIN findings b ON a.id = b.withdraws WHERE a.code = 'in_doubt' ORDER BY 1";
    assert_eq!(desk.ok(&["query", withdrawn, "--all-revisions", "--format", "csv"]), "run_id\nm30\nm50\nm60\n");
}

#[test]
fn correcting_the_controls_withdraws_the_doubt() {
    let desk = stored(failing_controls());
    decide(&desk, &["amend", "m40", "--void"]);
    assert_eq!(usable(&desk), ["true"; 3]);
    assert_eq!(desk.sql("SELECT state FROM alarms WHERE alarm = 'control_bias'"), ["cleared"]);
}

#[test]
fn an_alarm_that_a_correction_opens_can_be_cleared_as_false() {
    let mut runs = failing_controls();
    runs[5] = certified(40, "control", 1.0);
    let desk = stored(runs);
    decide(&desk, &["amend", "m40", "--set", "peaks.ethane.area=550"]);
    assert_eq!(usable(&desk), ["true", "false", "false"]);
    decide(&desk, &["alarm", "clear", &alarm(&desk, "control_bias"), "--false"]);
    assert_eq!(usable(&desk), ["true"; 3]);
}

#[test]
fn reprocessing_gives_a_confirmed_calibration_to_the_samples_that_waited_for_it() {
    let desk =
        stored([&calibration(0, 1.0)[..], &[sample(10, 1.0)], &calibration(20, 1.15), &[sample(30, 1.15)]].concat());
    let ethane = || {
        desk.sql("SELECT reported, usable FROM results WHERE component = 'ethane' AND kind = 'sample' ORDER BY time")
    };
    // With the old factors: 100 · 5.75 / 100.75.
    assert_eq!(ethane(), ["5.00,false", "5.71,false"]);
    decide(&desk, &["alarm", "clear", &alarm(&desk, "response_trend")]);
    desk.write_runs("more.jsonl", [sample(40, 1.15)]).store("more.jsonl");
    assert_eq!(ethane(), ["5.00,false", "5.71,false", "5.00,true"]);
    decide(&desk, &["reprocess", "--instrument", "gc-1", "--apply"]);
    assert_eq!(ethane(), ["5.00,false", "5.00,true", "5.00,true"]);
    for id in ["m30", "m40"] {
        assert_eq!(desk.json(&["explain", id])["is_reproduced"], true);
    }
    reprocessing_changes_nothing(&desk);
}

#[test]
fn a_correction_reaches_results_from_thousands_of_runs_before() {
    let control = |minutes, ethane: f64| {
        run_at(minutes, json!({ "kind": "control", "standard": { "ethane": 4 }, "values": { "ethane": ethane } }))
    };
    let samples = (1..5_100).map(|minutes| run_at(minutes, json!({ "values": { "ethane": 4.2 } })));
    let desk = stored([control(0, 4.0)].into_iter().chain(samples).chain([control(5_100, 4.5), control(5_101, 4.0)]));
    let in_doubt = || desk.sql("SELECT count(*) FROM runs WHERE kind = 'sample' AND NOT usable");
    assert_eq!(in_doubt(), ["0"]);
    decide(&desk, &["amend", "m5101", "--set", "values.ethane=4.5"]);
    assert_eq!(in_doubt(), ["5099"]);
}

#[test]
fn clearing_a_cylinders_alarm_frees_the_instruments_results() {
    let desk = Desk::new();
    desk.write("runs.jsonl", desk.ok(&["simulate", "--instruments", "3", "--runs", "750", "--fault", "cylinder"]));
    desk.store("runs.jsonl");
    assert!(usable(&desk).contains(&"false".to_owned()));
    decide(&desk, &["alarm", "clear", &alarm(&desk, "cylinder")]);
    assert!(usable(&desk).iter().all(|flag| flag == "true"));
}

#[test]
fn a_healthy_fleet_stays_usable_and_a_drifting_instrument_does_not() {
    let desk = Desk::new();
    let simulate =
        ["simulate", "--instruments", "6", "--runs", "3600", "--fault", "instrument", "--fault-after", "500"];
    desk.write("runs.jsonl", desk.ok(&simulate)).store("runs.jsonl");
    let share = |condition: &str| {
        let sql = format!("SELECT avg(CAST(usable AS DOUBLE)) FROM runs WHERE kind = 'sample' AND {condition}");
        desk.sql(&sql)[0].parse::<f64>().unwrap()
    };
    assert!(share("(instrument <> 'gc-1' OR run_id < '000495')") >= 0.99);
    assert_eq!(share("instrument = 'gc-1' AND run_id > '000500'"), 0.0);
}

/// Each alarm that a standing finding names is in the history, and no revision of an alarm is missing.
fn cited_alarms(desk: &Desk) -> Vec<String> {
    let known = desk.sql("SELECT id FROM alarms");
    let mut cited = Vec::new();
    for message in desk.sql("SELECT message FROM findings WHERE code = 'in_doubt'") {
        let id = known.iter().find(|id| message.contains(*id)).unwrap_or_else(|| panic!("no such alarm: {message}"));
        cited.push(id.clone());
    }
    cited.sort();
    cited.dedup();
    let gaps = "SELECT id FROM alarms GROUP BY id HAVING count(*) <> max(revision) + 1";
    assert_eq!(desk.ok(&["query", gaps, "--all-revisions", "--format", "csv"]).lines().count(), 1);
    cited
}

#[test]
fn after_a_correction_results_name_an_alarm_that_can_be_cleared_as_false() {
    let control = |minutes, response| certified(minutes, "control", response);
    let recovered = || (0..8).map(|run| control(100 + run, 1.0));
    let corrections: [&[&str]; 3] = [
        // The alarm now opens at a later run, or reaches further back, or is there for the first time.
        &["amend", "m40", "--void"],
        &["amend", "m20", "--void"],
        &["amend", "m55", "--set", "peaks.ethane.area=550"],
    ];
    for (case, correction) in corrections.into_iter().enumerate() {
        for has_cleared in [false, true] {
            let mut runs = failing_controls();
            runs.insert(7, control(55, if case == 2 { 1.0 } else { 1.1 }));
            if case == 2 {
                runs[5] = control(40, 1.0);
                runs.insert(7, sample(52, 1.1));
            }
            if has_cleared {
                runs.extend(recovered());
            }
            let desk = stored(runs);
            decide(&desk, correction);
            assert!(usable(&desk).contains(&"false".to_owned()));
            reprocessing_changes_nothing(&desk);
            let cited = cited_alarms(&desk);
            assert_eq!(cited.len(), 1, "{correction:?}");
            decide(&desk, &["alarm", "clear", &cited[0], "--false"]);
            assert!(usable(&desk).iter().all(|flag| flag == "true"), "{correction:?}, {has_cleared}");
            assert!(cited_alarms(&desk).is_empty());
            reprocessing_changes_nothing(&desk);
        }
    }
}

#[test]
fn a_calibration_that_was_discarded_is_not_used_for_a_run_that_comes_long_after() {
    let mut runs = [calibration(0, 1.0), calibration(20, 1.5)].concat();
    for later in 1..=6 {
        runs.extend(calibration(100 * later, 1.0));
    }
    let desk = stored(runs);
    desk.write_runs("late.jsonl", [sample(30, 1.0)]).store("late.jsonl");
    assert_eq!(desk.sql("SELECT reported FROM results WHERE component = 'ethane' AND run_id = 'm30'"), ["5.00"]);
}

#[test]
fn the_alarm_of_a_calibration_that_is_in_use_is_not_cleared_as_false() {
    let desk = stored([&calibration(0, 1.0)[..], &calibration(20, 1.15), &[sample(30, 1.15)]].concat());
    let id = alarm(&desk, "response_trend");
    decide(&desk, &["alarm", "clear", &id]);
    desk.run(&["alarm", "clear", &id, "--false", "--why", "Mistake"]).assert(1, "void it");
}
