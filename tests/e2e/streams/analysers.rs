//! An analyser against the lab, and its availability.

use serde_json::{Value, json};

use super::{columns, export, faulty, plain};
use crate::servers::Service;
use crate::support::{Desk, near, run_at};

/// A lab's injection at `minutes` of a bottle that was filled at `sampled`.
fn spot(minutes: i64, name: &str, sampled: Option<i64>, ethane: impl Into<Value>) -> Value {
    let sampled = sampled.map(|minutes| run_at(minutes, json!({}))["time"].clone());
    export(
        minutes,
        ethane,
        json!({ "lab": "central", "instrument": "gc-9", "sample": name, "conditions": { "sampled": sampled } }),
    )
}

#[test]
fn spot_samples_are_paired_by_their_sampling_time_and_the_rest_are_named() {
    let desk = Desk::new();
    let on_line =
        (0..20).map(|hour| if hour == 8 { faulty(480, 4.0) } else { plain(60 * hour, 3.0 + 0.1 * hour as f64) });
    let spots = [
        spot(900, "A", Some(65), 3.07),
        spot(910, "A", None, 3.09),
        spot(920, "B", Some(110), 3.16),
        spot(930, "C", Some(180), 3.18),
        spot(940, "D", Some(480), 3.8),
        spot(3_000, "E", Some(2_000), 3.8),
        spot(950, "F", None, 3.8),
        spot(960, "G", Some(300), 3.0),
        spot(970, "G", Some(300), 3.5),
        spot(980, "H", Some(360), "<0.01"),
    ];
    desk.write_runs("runs.jsonl", on_line.chain(spots)).store("runs.jsonl");
    let found = desk.json(&["validate"]);
    // R is 0.10 from 1 to 5 mol % (GB/T 13610, 8.2).
    assert_eq!(
        columns(&found["differences"], "sample analyser_run difference R within_R"),
        ["A m60 0.02 0.1 true", "B m120 0.04 0.1 true", "C m180 0.12 0.1 false", "H m360 null 0.1 false"]
    );
    // The differences have the mean 0.06 and s = √0.0028, and t is 4.302653 for two degrees of freedom.
    assert_eq!(
        columns(&found["bias"], "analyser lab n bias significant beyond_R"),
        ["north/gc-1 central/gc-9 3 0.06 false 2"]
    );
    near(&found["bias"][0]["high"], 0.06 + 4.302_653 * (0.0028f64 / 3.0).sqrt(), 1e-6, "the interval");
    assert_eq!(
        columns(&found["unpaired"], "sample reason"),
        [
            "G it is not usable",
            "D the analyser's results near that time are not usable",
            "F it has no sampling time",
            "E the analyser has no result near that time"
        ]
    );
    assert_eq!(columns(&desk.json(&["validate", "--to", "2026-03-01T02:00:00Z"])["differences"], "sample"), ["A", "B"]);
    assert_eq!(columns(&desk.json(&["validate", "--within", "5"])["differences"], "sample"), ["A", "C", "H"]);
    desk.run(&["validate", "--spot", "central"]).assert(0, "the time of the run stands in");
    desk.run(&["validate", "--strict", "--format", "csv"]).assert(3, "run m950 has no partner");
    desk.run(&["validate", "--stream", "exprot"]).assert(1, "check the name");
    desk.run(&["validate", "--analyser", "gc-2"]).assert(1, "central/gc-9, north/gc-1");
    desk.run(&["validate", "--from", "2026-03-02"]).assert(1, "nothing could be compared");

    let service = Service::ready(&desk, &[]);
    assert_eq!(service.json("/api/v1/validation"), found);
    assert!(service.get("/validation").1.contains("class=\"flagged\""));
    assert!(service.get("/validation?stream=exprot").1.contains("check the name"));
}

#[test]
fn a_sampling_date_without_a_time_of_day_and_a_doubled_partner_are_warned_of() {
    let desk = Desk::new();
    desk.write("assayline.toml", "timezone = \"Europe/Berlin\"\n");
    desk.write_runs("runs.jsonl", (20..30).map(|hour| plain(60 * hour, 4.0))).store("runs.jsonl");
    let table = "id,time,lab,instrument,method,sample,stream,sampled,C2H6\n\
                 K1,2026-03-02 09:00,central,gc-9,gb-t-13610,C1,export,2026-03-02 01:00,4.01\n\
                 K2,2026-03-02 10:00,central,gc-9,gb-t-13610,C2,export,2026-03-02,4.02\n";
    desk.write("spots.csv", table).store("spots.csv");
    desk.run(&["validate", "--format", "csv"]).assert(0, r#"without a time of day is read: "K2". "#);
    desk.ok(&["amend", "K2", "--set", "conditions.sampled=2026-03-02T03:00:00Z", "--why", "From the label"]);
    desk.ok(&["serve", "--drain"]);
    let found = desk.json(&["validate"]);
    assert_eq!(columns(&found["differences"], "lab_run analyser_run"), ["K1 m1440", "K2 m1620"]);
    assert!(!found["notes"].to_string().contains("Warning"));

    desk.write_runs("again.jsonl", [export(1_620, 4.1, json!({ "id": "resent" }))]).store("again.jsonl");
    desk.run(&["validate"]).assert(0, r#""m1620" and "resent""#);
}

#[test]
fn an_instruments_months_are_divided_the_same_whatever_else_is_asked_for() {
    let desk = Desk::new();
    // Hourly from 30 March for four days, but for six hours with a fault and two breaks of ten.
    let hours = (0..96).filter(|hour| !(20..30).contains(hour) && !(60..70).contains(hour));
    let run = |hour: i64| if (40..46).contains(&hour) { faulty } else { plain }(29 * 1_440 + 60 * hour, 4.0 + hour as f64 / 1e3);
    desk.write_runs("runs.jsonl", hours.map(run)).store("runs.jsonl");
    desk.ok(&["maintenance", "--lab", "north", "--instrument", "gc-1", "--at", "2026-04-01 21:00", "--why", "Valve"]);
    const HOURS: &str = "month hours usable_hours unusable_hours maintenance_hours silent_hours";
    let months = |flags: &[&str]| columns(&desk.json(&[&["availability"], flags].concat()), HOURS);
    assert_eq!(months(&["--to", "2026-04-02"]), ["2026-03 48 33 6 0 9", "2026-04 48 39 0 9 0"]);
    assert_eq!(months(&["--to", "2026-04-02", "--hold", "60"]), ["2026-03 48 32 6 0 10", "2026-04 48 38 0 10 0"]);
    assert_eq!(months(&["--from", "2026-04-01", "--to", "2026-04-30"]), ["2026-04 720 40 0 9 671"]);
    assert_eq!(months(&["--from", "2026-08-01", "--to", "2026-08-31"]), ["2026-08 744 0 0 0 744"]);
    desk.run(&["availability", "--hold", "0"]).assert(2, "give 1 to");

    let service = Service::ready(&desk, &[]);
    let answer = service.json("/api/v1/availability?to=2026-03-31");
    assert_eq!(columns(&answer["availability"], "usable_percent silent_percent"), ["68.75 18.75"]);
    assert!(service.get("/availability").1.contains("68.75"));
}

#[test]
fn time_under_alarm_runs_from_its_opening() {
    let desk = Desk::new();
    let runs = desk.ok(&["simulate", "--instruments", "1", "--runs", "240", "--fault", "loop", "--fault-after", "200"]);
    desk.write("runs.jsonl", runs).store("runs.jsonl");
    let opened: jiff::Timestamp = desk.sql("SELECT min(opened) FROM alarms")[0].parse().unwrap();
    let hours =
        "2020-01-02T00:00:00Z".parse::<jiff::Timestamp>().unwrap().duration_since(opened).as_secs_f64() / 3_600.0;
    near(&desk.json(&["availability", "--to", "2020-01-01"])[0]["alarm_hours"], hours, 1e-12, "the time under alarm");
}
