//! The service on the embedded log: each run once, whatever happens.

use serde_json::{Value, json};

use crate::servers::{Service, mock_kafka};
use crate::support::{Desk, run_at};

const RESULTS: &str =
    "SELECT lab, instrument, run_id, component, value, status FROM results ORDER BY lab, instrument, run_id, component";
const FINDINGS: &str =
    "SELECT id FROM findings WHERE code NOT IN ('reproducibility', 'instrument_agreement') ORDER BY id";

pub(crate) fn simulate(desk: &Desk, runs: usize) {
    desk.write(
        "runs.jsonl",
        desk.ok(&["simulate", "--instruments", "8", "--runs", &runs.to_string(), "--fault", "instrument"]),
    );
}

/// Cuts `runs.jsonl` into `count` parts. Each call of the closure writes the next part to a file, and gives its path.
pub(crate) fn parts(desk: &Desk, count: usize) -> impl FnMut() -> String {
    let runs: Vec<String> = desk.read("runs.jsonl").lines().map(str::to_owned).collect();
    let size = runs.len().div_ceil(count);
    let mut rest = runs.into_iter();
    move || {
        let part: Vec<String> = rest.by_ref().take(size).collect();
        desk.write("part.jsonl", part.join("\n")).path("part.jsonl").display().to_string()
    }
}

/// What stage 1 stored.
pub(crate) fn contents(desk: &Desk) -> [Vec<String>; 3] {
    [RESULTS, FINDINGS, "SELECT id, state FROM alarms WHERE alarm <> 'cylinder' ORDER BY id"].map(|sql| desk.sql(sql))
}

/// The contents after `runs.jsonl` went through an undisturbed service.
pub(crate) fn undisturbed(desk: &Desk) -> [Vec<String>; 3] {
    let reference = Desk::new();
    reference.store(desk.path("runs.jsonl").to_str().unwrap());
    contents(&reference)
}

pub(crate) fn ethane(minutes: i64, amount: f64) -> Value {
    run_at(minutes, json!({ "values": { "ethane": amount } }))
}

#[test]
fn a_run_sent_again_is_stored_once_however_long_ago_it_came() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", (0..40).map(|minutes| ethane(minutes, 4.0))).store("runs.jsonl");
    // The newest old run comes after enough new ones to push it out of the state.
    desk.write_runs("more.jsonl", (40..80).chain(0..80).map(|minutes| ethane(minutes, 4.0))).store("more.jsonl");
    assert_eq!(desk.sql("SELECT count(*) AS runs, count(DISTINCT run_id) AS ids FROM runs"), ["80,80"]);

    desk.write_runs("changed.jsonl", [ethane(3, 5.0), ethane(79, 5.0)]).store("changed.jsonl");
    assert_eq!(desk.sql("SELECT reason FROM rejected"), ["conflict", "conflict"]);
    assert_eq!(desk.sql("SELECT max(value) FROM results"), ["4"]);
}

#[test]
fn a_run_long_late_gets_the_calibration_of_its_day() {
    let desk = Desk::new();
    let peaks = |area: i64| json!([{ "component": "methane", "area": area }]);
    let standard = |day: i64, minute| {
        run_at(
            day * 1440 + minute,
            json!({ "kind": "calibration", "standard": { "methane": 100 }, "peaks": peaks(1000 + 20 * day) }),
        )
    };
    desk.write_runs("days.jsonl", (0..12).flat_map(|day| [standard(day, 0), standard(day, 10)])).store("days.jsonl");
    desk.write_runs("late.jsonl", [run_at(1500, json!({ "peaks": peaks(1020) }))]).store("late.jsonl");
    assert_eq!(
        desk.sql("SELECT calibration, status, round(raw_total, 9) FROM runs WHERE kind = 'sample'"),
        ["\"m1440, m1450\",ok,100"]
    );
}

#[test]
fn runs_out_of_order_are_stored_and_a_late_calibration_names_what_to_reprocess() {
    let desk = Desk::new();
    let peaks = |area: i64| json!([{ "component": "methane", "area": area }]);
    let standard = |minute, area| {
        run_at(minute, json!({ "kind": "calibration", "standard": { "methane": 100 }, "peaks": peaks(area) }))
    };
    let sample = |minute| run_at(minute, json!({ "peaks": peaks(1005) }));
    desk.write_runs("runs.jsonl", [standard(0, 1000), standard(10, 1000), sample(90), sample(60), sample(20)])
        .store("runs.jsonl");
    desk.write_runs("late.jsonl", [standard(30, 1005), standard(40, 1005)]).store("late.jsonl");
    let totals = || desk.sql("SELECT run_id, round(raw_total, 9) FROM runs WHERE kind = 'sample' ORDER BY time");
    let alarms = || desk.sql("SELECT alarm, state FROM alarms");
    assert_eq!(totals(), ["m20,100.5", "m60,100.5", "m90,100.5"]);
    assert_eq!(alarms(), ["calibration_late,open"]);
    desk.write_runs("after.jsonl", [sample(100)]).store("after.jsonl");
    let is_in_doubt = |id| {
        desk.ok(&["report", id, "--output", "report.html"]);
        std::fs::read_to_string(desk.path("report.html")).unwrap().contains("arrived late")
    };
    assert_eq!(["m20", "m60", "m90", "m100"].map(is_in_doubt), [false, true, true, false]);

    desk.ok(&["reprocess", "--from", "2026-03-01T00:40:00Z", "--apply", "--why", "Late calibration"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(totals(), ["m20,100.5", "m60,100", "m90,100", "m100,100"]);
    assert!(!is_in_doubt("m60"));
    assert_eq!(desk.sql("SELECT run_id FROM runs WHERE time > '2026-03-01T09:30:00+08:00'"), ["m100"]);
    assert_eq!(alarms(), ["calibration_late,cleared"]);
}

#[test]
fn an_instrument_fares_the_same_in_a_fleet_too_large_for_memory() {
    let desk = Desk::new();
    let fleet = 3_300;
    let runs = desk.ok(&["simulate", "--instruments", &fleet.to_string(), "--runs", &(5 * fleet).to_string()]);
    desk.write("all.jsonl", &runs).store("all.jsonl");
    let is_watched = |run: &&str| [r#""gc-1""#, r#""gc-3300""#].iter().any(|name| run.contains(name));
    let alone = Desk::new();
    alone.write("few.jsonl", runs.lines().filter(is_watched).collect::<Vec<_>>().join("\n")).store("few.jsonl");
    let watched = RESULTS.replace("ORDER", "WHERE instrument IN ('gc-1', 'gc-3300') ORDER");
    assert_eq!(desk.sql(&watched), alone.sql(RESULTS));
    assert_eq!(alone.sql("SELECT count(*) FROM runs WHERE status = 'ok'"), ["8"]);
}

#[test]
fn ctrl_c_commits_and_seals_and_a_restart_remembers() {
    let desk = Desk::new();
    simulate(&desk, 1_600);
    let service = Service::ready(&desk, &[]);
    desk.ok(&["ingest", "runs.jsonl"]);
    service.reaches("assayline_runs_total", 1_600);
    desk.run(&["serve", "--drain"]).assert(1, "another `assayline serve` is using assayline-data");
    let alarms = service.metric("assayline_alarm_active");
    service.stop();
    assert_eq!(
        desk.sql("SELECT count(*) FROM read_parquet('assayline-data/history/runs/*/*.parquet') WHERE revision = 0"),
        ["1600"]
    );
    assert!(alarms > 0.0 && Service::ready(&desk, &[]).metric("assayline_alarm_active") >= alarms);
}

#[test]
fn a_broker_that_is_down_gets_a_plain_message_and_retries() {
    let desk = Desk::new();
    let cluster = mock_kafka();
    cluster.broker_down(1).unwrap();
    let kafka = cluster.bootstrap_servers();
    let send = |minutes, timeout| {
        desk.write_runs("run.jsonl", [ethane(minutes, 4.0)]).run(&[
            "ingest",
            "run.jsonl",
            "--kafka",
            &kafka,
            "--patience",
            timeout,
        ])
    };
    let service = Service::start(&desk, &["serve", "--kafka", &kafka]);
    service.process.says(&format!("can't reach Kafka at {kafka}"));
    assert_eq!(
        [
            service.get("/healthz").0,
            service.get("/readyz").0,
            service.post("/api/v1/runs", ethane(0, 4.0).to_string()).0
        ],
        [200, 503, 503]
    );
    send(0, "1").assert(1, "can't reach Kafka");

    for minutes in 1..=2 {
        cluster.broker_up(1).unwrap();
        send(minutes, "60").assert(0, "1 run sent");
        service.reaches("assayline_runs_total", minutes as usize);
        service.is(200);
        cluster.broker_down(1).unwrap();
        service.is(503);
    }
}

#[test]
fn the_demo_shows_results_a_precision_ratio_and_an_open_alarm() {
    let desk = Desk::new();
    let demo = Service::start(&desk, &["demo", "--data", "demo"]);
    demo.process.says("Where to look");
    for words in ["Open alarms", "Precision ratio", "Newest results", "methane"] {
        assert!(demo.process.log().contains(words), "{words}");
    }
    assert!(demo.get("/").1.contains("drift</a> of Ethane"));
    assert!(
        demo.metric("assayline_alarm_active{alarm=\"drift\",instrument=\"gc-1\"") >= 1.0
            && demo.metric("assayline_precision_ratio") > 0.0
    );
    assert_eq!(desk.json(&["study", "--data", "demo", "--study", "round-robin"])["levels"][0]["labs"], 3);
    let of_gc_1 = "SELECT run_id FROM runs WHERE instrument = 'gc-1' AND kind = 'sample' AND NOT usable ORDER BY time";
    let in_doubt = desk.json(&["query", of_gc_1, "--data", "demo"]);
    let id = in_doubt[0]["run_id"].as_str().unwrap();
    assert!(desk.ok(&["report", id, "--instrument", "gc-1", "--data", "demo"]).contains("NOT USABLE"));
    assert!(demo.get("/instrument?lab=north&instrument=gc-1").1.contains("not usable"));
    assert!(!demo.get("/results?instrument=gc-2&kind=sample").1.contains("not usable"));
    assert!(demo.get("/stream?stream=inlet").1.contains("class=\"flagged\""));
    assert!(demo.get("/stream?stream=export").1.contains("sales gas: conforms, by guarded acceptance"));
    assert!(demo.get("/cylinders").1.contains("expires soon"));
    assert!(demo.get("/run?id=E-2").1.contains("goodness of fit"));
    let traced = demo.get("/run?id=000343&instrument=gc-2").1;
    assert!(traced.contains("CAL-SOUTH") && traced.contains("U (k = 2)"));
    assert!(demo.get("/validation").1.contains("export: south/gc-2 against south/gc-5"));
    assert!(
        demo.get("/averages").1.contains("Gross calorific value") && demo.get("/availability").1.contains("east/gc-6")
    );
    demo.stop();
    desk.write_runs("real.jsonl", [ethane(0, 4.0)]).store("real.jsonl");
    desk.run(&["demo", "--data", "assayline-data", "--listen", "127.0.0.1:0"]).assert(1, "holds real data");
}
