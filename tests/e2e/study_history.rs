//! Studies of the history, and limits adopted from them.

use serde_json::{Value, json};

use crate::servers::Service;
use crate::support::{Desk, codes, near, run_at};

/// Four labs with two instruments each, three days, two runs a day.
fn round(method: &str, component: &str, offset: impl Fn(i64, i64) -> f64) -> Vec<Value> {
    let run = |index: i64| {
        let lab = index % 4;
        let instrument = index / 4 % 2;
        let replicate = index / 8 % 2;
        let day = index / 16;
        let value = 4.0 + 0.01 * (replicate + day) as f64 + offset(lab, instrument);
        let labels = json!({ "lab": format!("L{lab}"), "instrument": format!("gc-{instrument}"), "method": method, "material": "RM", "study": "round-1", "values": { component: value } });
        run_at(day * 1440 + index, labels)
    };
    (0..48).map(run).collect()
}

#[test]
fn the_history_nests_itself_and_names_the_one_instrument_that_differs() {
    let desk = Desk::new();
    let invalid =
        run_at(500, json!({ "material": "RM", "study": "round-1", "values": { "ethane": 9 }, "raw_total": 90 }));
    let other = run_at(501, json!({ "material": "other", "values": { "ethane": 1 } }));
    let runs = round(
        "gb-t-13610",
        "ethane",
        |lab, instrument| if (lab, instrument) == (2, 1) { 0.3 } else { 0.002 * lab as f64 },
    );
    desk.write_runs("runs.jsonl", runs.into_iter().chain([invalid, other])).store("runs.jsonl");
    let select = |flags: &[&str]| desk.json(&[&["study", "--data", "assayline-data"], flags].concat());
    let study = select(&["--study", "round-1"]);
    let level = &study["levels"][0];
    assert_eq!((&study["invalid_runs"], &level["results"]), (&json!(1), &json!(48)));
    // Replicates differ by 0.01; the days' steps are no part of s_r.
    near(&level["s_r"], 0.01 / 2f64.sqrt(), 1e-9, "s_r");
    assert!(
        study["conclusion"].to_string().contains("One instrument differs, not its lab: gc-1 of L2"),
        "{}",
        study["conclusion"]
    );
    assert_eq!(level["claims"][0]["verdict"], "met");
    assert_eq!(level["claims"][1]["verdict"], "not_met");
    assert_eq!(select(&["--material", "RM", "--from", "2026-03-02", "--to", "2026-03-02"])["levels"][0]["results"], 16);
    desk.run(&["study", "--data", "assayline-data", "--method", "astm-d6968"]).assert(1, "no results to study");
}

#[test]
fn a_study_takes_only_the_latest_revision() {
    let desk = Desk::new();
    let sample = |minutes, ethane: f64| {
        run_at(minutes, json!({ "sample": "S", "material": "RM", "values": { "ethane": ethane } }))
    };
    // The earlier replicate comes late, and puts a finding on the stored one.
    desk.write_runs("runs.jsonl", [sample(10, 4.0)]).store("runs.jsonl");
    desk.write_runs("runs.jsonl", [sample(0, 4.5)]).store("runs.jsonl");
    assert_eq!(desk.sql("SELECT revision, status FROM results ORDER BY time"), ["0,suspect", "1,suspect"]);
    assert_eq!(desk.json(&["study", "--data", "assayline-data"])["levels"][0]["results"], 2);
    assert!(desk.ok(&["study", "--data", "assayline-data"]).contains("Included: 2 suspect runs"));
}

#[test]
fn an_adopted_limit_holds_from_its_date_on_in_a_running_service() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", round("astm-d6968", "thiophene", |lab, _| 0.1 * lab as f64)).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let adopted = desk.json(&[
        "adopt",
        "--data",
        "assayline-data",
        "--method",
        "astm-d6968",
        "--effective",
        "2026-04-01",
        "--who",
        "QA",
        "--why",
        "Round 1",
    ]);
    assert_eq!(adopted, desk.json(&["method", "adopted"]));
    // s_L² = 0.05 / 3, the days add 0.0001 less half the replicates' 0.00005, and the instruments nothing.
    near(
        &json!(adopted[0]["R"].as_str().unwrap().parse::<f64>().unwrap()),
        2.8 * (0.05 / 3.0 + 0.000_125f64).sqrt(),
        1e-5,
        "R",
    );

    let pair = |day: i64, apart: f64| {
        [("a", 4.0), ("b", 4.0 + apart)].map(|(lab, value)| run_at(day * 1440, json!({ "lab": lab, "method": "astm-d6968", "material": format!("M{day}"), "values": { "thiophene": value } })))
    };
    desk.write_runs("later.jsonl", [pair(30, 0.5), pair(31, 0.5), pair(32, 0.3)].concat())
        .ok(&["ingest", "later.jsonl"]);
    service.reaches("assayline_precision_ratio{component=\"thiophene\",limit=\"R\",material=\"M32\"", 1);
    let stored = service.json("/api/v1/results?lab=b")["results"].clone();
    assert_eq!([2, 1, 0].map(|index| codes(&stored[index])), [vec!["no_limit"], vec!["reproducibility"], vec![]]);
    assert_eq!(codes(&desk.json(&["quantify", "later.jsonl", "--data", "assayline-data"])[3]), ["reproducibility"]);
}
