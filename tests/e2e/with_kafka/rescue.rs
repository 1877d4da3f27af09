//! The manual's way into a new data folder, followed command by command.

use std::process::Command;

use serde_json::json;

use super::try_drain;
use crate::servers::{Broker, python};
use crate::support::{Desk, project, run_at, said};
use crate::with_python::drain;

#[test]
#[ignore = "needs Kafka, confluent-kafka, DuckDB and kcat"]
fn a_new_folder_gets_the_old_runs_and_then_those_that_waited() {
    let (old, new, undisturbed, broker) = (Desk::new(), Desk::new(), Desk::new(), Broker::shared());
    let topic = broker.topic("runs");
    let runs = old.ok(&["simulate", "--runs", "120"]);
    let lines: Vec<&str> = runs.lines().collect();
    let send = |lines: &[&str]| broker.produce(old.write("part", lines.join("\n")).path("part").to_str().unwrap());
    let reading = |ethane: f64| run_at(0, json!({ "instrument": "bench", "values": { "ethane": ethane } })).to_string();
    let stored = reading(4.0);
    let conflicting = reading(5.0);
    undisturbed.write("all.jsonl", format!("{stored}\n{runs}")).store("all.jsonl");

    drain(&old, &broker, &[]);
    // Retention takes the calibrations and the stored run. Their samples, and a run in conflict with it, still wait.
    send(&[&[stored.as_str()], &lines[..60]].concat());
    drain(&old, &broker, &[]);
    broker.admin(&["delete_records", &topic, "0"]);
    send(&[&[conflicting.as_str()], &lines[50..]].concat());
    broker.admin(&["add_partition", &topic]);
    try_drain(&old, &broker, &[]).assert(1, "has 2 partitions");

    let manual = std::fs::read_to_string(project("docs/operations.md")).unwrap();
    let steps = manual.split_once("### Starting a new data folder").unwrap().1;
    let steps = steps.replace("BROKER", &broker.address).replace("assayline.runs", &topic);
    let steps = steps.replace("OLD", old.path("assayline-data").to_str().unwrap()).replace("NEW", "assayline-data");
    let commands: Vec<&str> = steps.lines().filter_map(|line| line.strip_prefix("       ")).collect();
    let [write_out_runs, write_out_topic, send_runs, send_held, catch_up] = commands[..] else {
        panic!("{commands:?}");
    };
    let shell = |command: &str| {
        said(Command::new("/bin/sh").args(["-c", command]).current_dir(new.path(""))).assert(0, "");
    };
    let assayline = |command: &str| {
        let args: Vec<&str> = command.split(' ').skip(1).chain(["--topic-prefix", broker.flags()[3]]).collect();
        new.ok(&args);
    };

    let sql = write_out_runs.split('"').nth(1).unwrap();
    new.write("runs.jsonl", python("tests/e2e/outside.py", &["duckdb", sql]));
    shell(write_out_topic);
    broker.admin(&["delete", &topic]);
    broker.admin(&["delete", &broker.topic("materials")]);
    assayline(send_runs);
    shell(send_held);
    assayline(catch_up);

    let results = "SELECT lab, instrument, run_id, component, reported, status FROM results ORDER BY lab, instrument, run_id, component";
    assert_eq!(new.sql(results), undisturbed.sql(results));
    assert_eq!(new.sql("SELECT reason FROM rejected"), ["conflict"]);
}
