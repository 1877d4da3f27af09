//! The routes.

use serde_json::json;

use crate::servers::Service;
use crate::service::simulate;
use crate::support::{Desk, items, project, run_at};

const RUNS: &str = "/api/v1/runs";

#[test]
fn an_upload_is_answered_with_what_was_taken_and_what_was_not() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &[]);
    let good = |minutes| run_at(minutes, json!({ "values": { "ethane": 4.5 } }));
    let answer = |body: String| {
        let (status, receipt) = service.post(RUNS, body);
        (
            status,
            receipt["accepted"].as_u64(),
            items(&receipt["refusals"])
                .iter()
                .map(|refusal| refusal["reason"].as_str().unwrap().to_owned())
                .collect::<Vec<_>>()
                .join(" "),
        )
    };
    assert_eq!(answer(format!("{:#}", good(0))), (200, Some(1), String::new()));
    assert_eq!(answer(json!([good(1), good(2)]).to_string()), (200, Some(2), String::new()));
    let bad = [
        json!({ "method": "none" }),
        json!({ "time": "2999-01-01T00:00:00Z" }),
        json!({ "schema": 2 }),
        json!({ "conditions": { "sample_mass_g": -1 } }),
    ];
    let mixed = bad.map(|fields| format!("{}\n", run_at(9, fields))).concat() + &good(3).to_string();
    assert_eq!(answer(mixed), (422, Some(1), "unknown_method future schema invalid".to_owned()));
    assert_eq!([answer(String::new()).0, answer("{\"lab\":".to_owned()).0, answer("hello".to_owned()).0], [400; 3]);
    assert_eq!(service.post(RUNS, vec![b' '; (64 << 20) + 1]).0, 413);

    let table = "time;ethane\n2026-03-02 08:00;4,5\n";
    assert_eq!(
        service.post(&format!("{RUNS}?lab=north&instrument=gc-1&method=generic&timezone=%2B08:00"), table).0,
        200
    );
    assert_eq!(service.post(&format!("{RUNS}?labb=north"), table).0, 400);
    // What was acknowledged is durable, whether or not it was processed.
    drop(service);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), ["5"]);
}

#[test]
fn ingest_sends_to_a_url_and_names_refusals_by_their_place_in_the_file() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &[]);
    desk.write_runs("runs.jsonl", [run_at(0, json!({})), run_at(1, json!({ "method": "none" }))]);
    let said = desk.run(&["ingest", &project("examples/peaks.csv"), "runs.jsonl", "--url", &service.url]);
    said.assert(1, "runs.jsonl, line 2: method: unknown method").assert(1, "5 runs sent, 1 refused");
    service.reaches("assayline_runs_total", 5);
    let suspect = service.json("/api/v1/results?status=suspect&sample=S-118");
    assert_eq!(items(&suspect["results"]).iter().map(|result| &result["id"]).collect::<Vec<_>>(), ["run-2", "run-1"]);
    assert_eq!(
        [
            service.get("/api/v1/results?labs=x").0,
            service.get("/api/v1/results?from=soon").0,
            service.get("/nothing").0
        ],
        [400, 400, 404]
    );
}

#[test]
fn every_metric_is_there() {
    let desk = Desk::new();
    simulate(&desk, 1_920);
    desk.write("runs.jsonl", desk.read("runs.jsonl").replace("north", r#"<b>a\"b\n第一</b>"#)).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let metrics = service.get("/metrics").1;
    let labels = r#"instrument="gc-1",lab="<b>a\"b\n第一</b>""#;
    for series in [
        format!("assayline_runs_total{{{labels},status=\"pending\"}} 1\n"),
        format!("assayline_alarm_active{{alarm=\"drift\",{labels},material=\"CTRL-"),
        format!("assayline_drift_score{{component=\"ethane\",{labels}}}"),
        format!("assayline_last_calibration_timestamp_seconds{{{labels}}} 1577837100\n"),
        format!("assayline_last_run_timestamp_seconds{{{labels}}} {}\n", 1_577_836_800 + 239 * 300),
        "assayline_precision_ratio{component=\"ethane\",limit=\"R\",material=\"CTRL-1\",method=\"gb-t-13610\"}"
            .to_owned(),
        "assayline_rejected_total{reason=\"malformed\"} 0\n".to_owned(),
        "assayline_consumer_lag_messages{stage=\"1\"} 0\n".to_owned(),
        "assayline_commit_duration_seconds_count{stage=\"2\"}".to_owned(),
    ] {
        assert!(metrics.contains(&series), "{series} is not in {metrics}");
    }
    assert_eq!(service.json("/api/v1/studies?material=CTRL-2&component=C2")["levels"][0]["labs"], 3);
}

#[test]
fn paging_gives_each_result_once_while_more_arrive() {
    let desk = Desk::new();
    // Three share each minute.
    let run = |number: i64| run_at(number / 3, json!({ "id": format!("{number:02}"), "values": { "ethane": 4 } }));
    desk.write_runs("runs.jsonl", (0..20).map(run)).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let mut ids = Vec::new();
    let mut page = Some(String::new());
    while let Some(parameter) = page {
        let answer = service.json(&format!("/api/v1/results?limit=4{parameter}"));
        ids.extend(
            items(&answer["results"]).iter().map(|result| result["id"].as_str().unwrap().parse::<i64>().unwrap()),
        );
        page = answer["next"].as_str().map(|next| format!("&page={next}"));
        service.post(RUNS, run(100 + ids.len() as i64).to_string());
        service.reaches("assayline_runs_total", 20 + ids.len() / 4);
    }
    assert_eq!(ids, (0..20).rev().collect::<Vec<_>>());
}
