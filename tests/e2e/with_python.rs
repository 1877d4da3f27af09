//! A real broker, a producer and a consumer that are not ours, DuckDB, and a Modbus device.

mod api;
pub(crate) mod faults;

use std::process::Command;

use serde_json::json;

use crate::cases::{CASES, check, count, runs_of, stored_results};
use crate::doubt::failing_controls;
use crate::servers::{Broker, Process, Service, free_address, python, tool};
use crate::support::{Desk, project, run_at};

pub(crate) fn duckdb(desk: &Desk, table: &str, select: &str) -> String {
    let files = desk.path(&format!("assayline-data/history/{table}/**/*.parquet"));
    python("tests/e2e/outside.py", &["duckdb", &format!("SELECT {select} FROM '{}'", files.display())])
        .trim()
        .to_owned()
}

#[track_caller]
pub(crate) fn drain(desk: &Desk, broker: &Broker, flags: &[&str]) {
    desk.ok(&[&["serve", "--drain"], &broker.flags()[..], flags].concat());
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn the_worked_cases_go_through_kafka_and_are_stored_once_when_sent_twice() {
    for case in CASES {
        let desk = Desk::new();
        let broker = Broker::shared();
        let service = Service::ready(&desk, &broker.flags());
        broker.produce(&runs_of(case));
        broker.produce(&runs_of(case));
        service.reaches("assayline_duplicates_total", count(case));
        service.stop();
        drain(&desk, &broker, &[]);
        check(case, &stored_results(&Service::ready(&desk, &broker.flags())));
        let once = "count(*) FILTER (revision = 0), count(DISTINCT (lab, instrument, time, run_id))";
        assert_eq!(duckdb(&desk, "runs", once), format!("{0},{0}", count(case)));

        let published = broker.consume("results");
        for message in &published {
            let [lab, instrument] = ["lab", "instrument"].map(|field| message["value"][field].as_str().unwrap());
            assert_eq!(message["key"], format!("{lab}/{instrument}"));
        }
        assert_eq!(published.len().to_string(), duckdb(&desk, "runs", "count(*)"));
        for topic in ["findings", "alarms"] {
            assert_eq!(broker.consume(topic).len().to_string(), duckdb(&desk, topic, "count(*)"), "{case}: {topic}");
        }
    }
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn doubt_and_its_withdrawal_are_published_on_kafka() {
    let desk = Desk::new();
    let broker = Broker::shared();
    let runs = failing_controls();
    let service = Service::ready(&desk, &broker.flags());
    broker.produce(desk.write_runs("runs.jsonl", runs.clone()).path("runs.jsonl").to_str().unwrap());
    service.reaches("assayline_runs_total", runs.len());
    service.stop();
    let about_m30 = |topic: &str, field: &str| {
        let messages = broker.consume(topic).into_iter().map(|message| message["value"].clone());
        messages.filter(|message| message[field] == "m30").collect::<Vec<_>>()
    };
    let doubt = about_m30("findings", "run_id").remove(0);
    assert_eq!(doubt["code"], "in_doubt");

    desk.ok(&["alarm", "clear", doubt["alarm"].as_str().unwrap(), "--false", "--why", "Wrong cylinder"]);
    drain(&desk, &broker, &[]);
    assert_eq!(about_m30("findings", "run_id").last().unwrap()["withdraws"], doubt["id"]);
    assert_eq!(
        about_m30("results", "id").iter().map(|result| &result["usable"]).collect::<Vec<_>>(),
        [true, false, true]
    );
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn a_bad_message_is_rejected_with_its_bytes_and_the_partition_goes_on() {
    let desk = Desk::new();
    let broker = Broker::shared();
    drain(&desk, &broker, &["--partitions", "2"]);
    let run = |fields| run_at(0, fields).to_string().into_bytes();
    let messages = [
        ("north/gc-1", b"\xff\x00binary".to_vec()),
        ("north/gc-1", run(json!({ "method": "none" }))),
        ("north/gc-1", run(json!({ "time": "2026-03-01T00:00:00" }))),
        ("north/gc-1", run(json!({ "time": "2999-03-01T00:00:00Z" }))),
        ("south/gc-1", run(json!({}))),
        ("", run(json!({}))),
        ("north/gc-1", run(json!({ "peaks": [{ "component": "methane", "area": 1 }] }))),
    ];
    for (key, payload) in &messages {
        python(
            "tests/e2e/outside.py",
            &[
                "send",
                &broker.address,
                &broker.topic("runs"),
                key,
                desk.write("message", payload).path("message").to_str().unwrap(),
            ],
        );
    }
    drain(&desk, &broker, &[]);
    assert_eq!(
        desk.sql("SELECT reason FROM rejected ORDER BY reason"),
        ["future", "invalid", "key", "key", "malformed", "unknown_method"]
    );
    assert_eq!(duckdb(&desk, "rejected", "any_value(hex(payload)) FILTER (reason = 'malformed')"), "FF0062696E617279");
    assert!(broker.consume("rejected").iter().any(|message| message["value"]["payload_base64"] == "/wBiaW5hcnk="));
    assert_eq!(desk.sql("SELECT code FROM findings"), ["no_calibration"]);
}

#[test]
#[ignore = "needs DuckDB"]
fn the_manuals_view_shows_duckdb_the_latest_revisions() {
    let desk = Desk::new();
    desk.store(&project("examples/natural-gas.jsonl"));
    desk.ok(&["amend", "run-2", "--set", "peaks.ethane.area=5093", "--why", "Integrated again"]);
    desk.ok(&["serve", "--drain"]);
    let manual = std::fs::read_to_string(project("docs/history.md")).unwrap();
    let view = manual
        .split("```sql")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap()
        .replace("'assayline-data", &format!("'{}", desk.path("assayline-data").display()));
    let count = "SELECT count(*) AS rows, sum(revision) AS revised FROM results";
    assert_eq!([python("tests/e2e/outside.py", &["duckdb", &(view + count)]).trim()], desk.sql(count)[..]);
    assert_ne!(duckdb(&desk, "results", "count(*), sum(revision)"), desk.sql(count)[0]);
}

/// A simulated Modbus analyser, read with one of the example maps.
struct Analyser<'a> {
    desk: &'a Desk,
    address: String,
}

impl<'a> Analyser<'a> {
    fn new(desk: &'a Desk, map: &str) -> Self {
        let address = free_address();
        let text = std::fs::read_to_string(project(&format!("examples/modbus/{map}.toml"))).unwrap();
        desk.write(
            "map.toml",
            format!("poll_seconds = 0.1\n{}", text.replace("poll_seconds = 10", "").replace("127.0.0.1:502", &address)),
        );
        Self { desk, address }
    }

    fn show(&self, states: &[serde_json::Value]) -> &Self {
        std::fs::rename(
            self.desk.write("next.json", json!(states).to_string()).path("next.json"),
            self.desk.path("registers.json"),
        )
        .unwrap();
        self
    }

    fn start(&self) -> Process {
        Process::start(
            Command::new(tool("python"))
                .args([&project("tests/e2e/analyser.py"), &self.address])
                .arg(self.desk.path("registers.json")),
        )
    }
}

#[test]
#[ignore = "needs pymodbus"]
fn one_analysis_is_one_run_through_torn_reads_a_lost_link_and_a_restart() {
    let desk = Desk::new();
    let analyser = Analyser::new(&desk, "word-pairs");
    let state = |counter: u32, methane: f32| {
        let [methane, ethane] = [methane, 100.0 - methane].map(f32::to_bits);
        json!({ "0": counter, "100": methane & 0xffff, "101": methane >> 16, "102": ethane & 0xffff, "103": ethane >> 16 })
    };
    let device = analyser.show(&[state(1, 95.5)]).start();
    let service = Service::ready(&desk, &["--modbus", "map.toml"]);
    service.reaches("assayline_runs_total", 1);
    analyser.show(&[state(2, 95.5), state(2, 96.25)]);
    service.reaches("assayline_runs_total", 2);

    let failures = service.metric("assayline_source_failures_total") as usize;
    drop(device);
    service.reaches("assayline_source_failures_total", failures + 2);
    assert_eq!(service.metric("assayline_source_up"), 0.0);
    let _device = analyser.show(&[state(2, 96.25)]).start();
    service.reaches("assayline_source_up", 1);
    drop(service);
    let service = Service::ready(&desk, &["--modbus", "map.toml"]);
    service.reaches("assayline_source_up", 1);
    analyser.show(&[state(3, 96.25)]);
    service.reaches("assayline_runs_total", 3);
    assert_eq!(
        desk.sql("SELECT run_id, reported FROM results WHERE component = 'methane' ORDER BY run_id"),
        ["1,95.50", "2,96.25", "3,96.25"]
    );
}

#[test]
#[ignore = "needs pymodbus"]
fn an_enron_analysis_arrives_with_its_gas_properties() {
    let desk = Desk::new();
    let analyser = Analyser::new(&desk, "daniel-2251");
    let _device = analyser.show(&[json!({ "3001": 100, "3002": 114, "3041": 3, "3042": 2, "3043": 26, "3044": 8, "3045": 10, "3046": 1, "3059": 1, "7001": 98.5, "7002": 1.5, "7038": 99.9 })]).start();
    Service::ready(&desk, &["--modbus", "map.toml"]).reaches("assayline_runs_total", 1);
    assert_eq!(
        desk.sql("SELECT time, status, raw_total, gross_mj_m3 > 36 AS has_properties FROM runs"),
        ["2026-03-02T00:10:00Z,suspect,99.9,true"]
    );
    assert_eq!(desk.sql("SELECT code FROM findings"), ["analyser_fault"]);
}

#[test]
#[ignore = "needs Kafka"]
fn batches_in_every_compression_are_read() {
    let desk = Desk::new();
    let broker = Broker::shared();
    for (round, codec) in (0..).zip(["gzip", "snappy", "lz4", "zstd"]) {
        desk.write_runs(
            "runs.jsonl",
            (0..50).map(|minute| run_at(50 * round + minute, json!({ "values": { "ethane": 4 } }))),
        );
        desk.ok(&[
            &["ingest", "runs.jsonl", "--kafka-property", &format!("compression.type={codec}")],
            &broker.flags()[..],
        ]
        .concat());
    }
    drain(&desk, &broker, &[]);
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), ["200"]);
}
