//! The metric of the latest usable values, and the pages that show them.

use serde_json::{Value, json};

use super::{columns, export, faulty, plain, whole};
use crate::servers::Service;
use crate::support::{Desk, eventually, lines, near};

const ETHANE: &str = r#"assayline_value{instrument="gc-1",lab="north",quantity="ethane",stream="export"}"#;

#[track_caller]
fn shows(service: &Service, ethane: f64) {
    eventually(&format!("ethane at {ethane}"), || (service.metric(ETHANE) == ethane).then_some(()));
}

fn send(service: &Service, runs: &[Value]) {
    let stored = service.metric("assayline_runs_total") as usize;
    assert_eq!(service.post("/api/v1/runs", json!(runs).to_string()).0, 200);
    service.reaches("assayline_runs_total", stored + runs.len());
}

#[test]
fn the_value_is_that_of_the_newest_run_that_is_still_usable() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &["--seal-after", "1"]);
    send(&service, &[export(0, 1.0, json!({ "stream": null }))]);
    assert!(!service.get("/metrics").1.contains("assayline_value"));
    send(&service, &[10, 20, 30, 40, 50, 60].map(|minutes| plain(minutes, 4.0 + minutes as f64 / 100.0)));
    shows(&service, 4.6);
    send(&service, &[plain(55, 7.0), faulty(70, 8.0), export(80, 9.0, json!({ "kind": "control", "material": "QC" }))]);
    assert_eq!(service.metric(ETHANE), 4.6);

    // A replicate that disagrees, and then another lab, take back a value that has been shown.
    send(&service, &[export(90, 5.0, json!({ "sample": "S-1" }))]);
    shows(&service, 5.0);
    send(&service, &[export(100, 5.5, json!({ "sample": "S-1" }))]);
    shows(&service, 4.6);
    send(&service, &[export(110, 6.0, json!({ "material": "RR" }))]);
    shows(&service, 6.0);
    send(&service, &[export(120, 6.5, json!({ "material": "RR", "lab": "south" }))]);
    shows(&service, 4.6);

    desk.ok(&["amend", "m60", "--set", "values.ethane=4.7", "--why", "Typed wrongly"]);
    shows(&service, 4.7);
    desk.ok(&["amend", "m60", "--set", "stream=fuel", "--why", "The wrong line"]);
    shows(&service, 7.0);
    desk.ok(&["amend", "m55", "--void", "--why", "Purge"]);
    shows(&service, 4.5);
    let page = service.get("/stream?stream=export&lab=north").1;
    assert!(page.contains("4.5 mol%") && page.contains("are not usable") && page.contains("class=\"flagged\""));
    service.stop();

    let service = Service::ready(&desk, &[]);
    shows(&service, 4.5);
    let expected = ["north export 4.5", "north fuel 4.7", "south export null"];
    assert_eq!(columns(&service.json("/api/v1/streams")["values"], "lab stream value"), expected);
    assert_eq!(columns(&desk.json(&["streams"]), "lab stream value"), expected);
    send(
        &service,
        &[export(130, 0.02, json!({ "stream": "trace" })), export(140, "<0.01", json!({ "stream": "trace" }))],
    );
    let gone = format!("{} 0\n", ETHANE.replace("export", "trace"));
    eventually("a component that is gone", || service.get("/metrics").1.contains(&gone).then_some(()));
}

#[test]
fn a_value_that_newer_runs_lack_is_shown_with_its_own_time() {
    let desk = Desk::new();
    desk.write_runs("first.jsonl", [whole(60, true)]).store("first.jsonl");
    assert!(!desk.ok(&["streams"]).contains(" from "));
    desk.write_runs("later.jsonl", [whole(120, false), whole(180, false)]).store("later.jsonl");
    let list = desk.ok(&["streams"]);
    assert!(list.contains("2026-03-01 03:00:00") && list.contains(" from 2026-03-01 01:00:00"), "{list}");

    let service = Service::ready(&desk, &[]);
    shows(&service, 4.0);
    let time_of = |id| service.metric(&ETHANE.replace("_value", "_value_timestamp_seconds").replace("ethane", id));
    // 1 March 2026 begins at 1,772,323,200 s.
    assert_eq!([time_of("gross_mj_m3"), time_of("ethane")], [1_772_326_800.0, 1_772_334_000.0]);
    let page = service.get("/streams").1;
    assert!(page.contains(">from ") && page.contains("id=m60"), "{page}");
}

#[test]
fn doubt_that_reaches_back_takes_the_value_with_it() {
    let desk = Desk::new();
    let simulated =
        desk.ok(&["simulate", "--instruments", "1", "--runs", "230", "--fault", "instrument", "--fault-after", "190"]);
    let runs = lines(&simulated.replace(r#""kind":"sample""#, r#""kind":"sample","stream":"export""#));
    let service = Service::ready(&desk, &[]);
    let mut last_usable = Vec::new();
    for part in [&runs[..191], &runs[191..]] {
        send(&service, part);
        let sql = "SELECT value, run_id FROM results WHERE usable AND kind = 'sample' AND component = 'ethane' ORDER BY time DESC LIMIT 1";
        let expected = desk.json(&["query", sql])[0].clone();
        let shown = eventually("the value", || Some(service.metric(ETHANE)).filter(|value| *value > 0.0));
        near(&expected["value"], shown, 1e-14, "ethane");
        last_usable.push(expected["run_id"].as_str().unwrap().to_owned());
    }
    assert!(last_usable[1] < last_usable[0], "{last_usable:?}");
}

#[test]
fn streams_and_quantities_are_capped_and_their_names_stay_text() {
    let desk = Desk::new();
    let mut runs: Vec<Value> =
        (0..40).map(|number| export(number, 4.0, json!({ "stream": format!("line {number}") }))).collect();
    let many: serde_json::Map<String, Value> = (0..70).map(|number| (format!("x{number}"), json!(0.1))).collect();
    runs.push(export(50, 0, json!({ "method": "generic", "stream": "<b>\"=1", "values": many })));
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    service.reaches(r#"assayline_over_cap{what="values"}"#, 1);
    let metrics = service.get("/metrics").1;
    assert_eq!(metrics.lines().filter(|line| line.starts_with("assayline_value{")).count(), 31 + 64);
    assert!(metrics.contains(r#"assayline_over_cap{what="values"} 15"#) && metrics.contains(r#"stream="<b>\"=1""#));
    for path in ["/streams", "/stream?stream=%3Cb%3E%22%3D1", "/averages?limit=999"] {
        let page = service.get(path).1;
        assert!(page.contains("&lt;b&gt;&quot;=1") && !page.contains("<b>\""), "{path}");
    }
    assert_eq!(service.get("/stream?stream=none").0, 404);
}
