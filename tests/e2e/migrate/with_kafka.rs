//! To Kafka, within it, and away from it.

use std::time::Duration;

use serde_json::json;

use super::{
    assert_same_outcome, busy_plant, carried, findings_across_labs, measured, migrate, migrate_through_kills,
    try_migrate, without_chains,
};
use crate::servers::{Broker, S3};
use crate::service::{ethane, parts, simulate};
use crate::support::{Desk, run_at};
use crate::with_python::drain;

fn ingest(desk: &Desk, broker: &Broker, file: &str) {
    desk.ok(&[&["ingest", file], &broker.flags()[..]].concat());
}

fn with_partitions<'a>(broker: &'a Broker, partitions: &'a str) -> Vec<&'a str> {
    [&broker.flags()[..], &["--partitions", partitions]].concat()
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn from_the_embedded_log_through_kills_and_back() {
    let (old, new, back, broker) = (Desk::new(), Desk::new(), Desk::new(), Broker::shared());
    let rest = busy_plant(&old);
    migrate_through_kills(&old, &new, &with_partitions(&broker, "3"), Duration::from_millis(60));
    drain(&new, &broker, &[]);
    old.ok(&["serve", "--drain"]);
    assert_same_outcome(&new, &old);

    // This sender's hash puts runs where they are not at home.
    broker.produce(&rest);
    try_migrate(&new, &back, &[]).assert(2, "--from-kafka alone");
    migrate(&new, &back, &["--from-kafka", &broker.address, "--partitions", "2"]);
    back.ok(&["serve", "--drain"]);
    old.store(&rest);
    assert_same_outcome(&back, &old);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_topic_that_was_given_more_partitions_is_read_in_order_and_rejects_nothing_twice() {
    let (old, new, calm, broker) = (Desk::new(), Desk::new(), Desk::new(), Broker::shared());
    simulate(&old, 240);
    let mut next_part = parts(&old, 40);
    let mut send = |count: usize| {
        let lines: Vec<String> = (0..count).map(|_| std::fs::read_to_string(next_part()).unwrap()).collect();
        let file = old.write("sent.jsonl", lines.join("\n")).path("sent.jsonl").display().to_string();
        ingest(&old, &broker, &file);
        calm.store(&file);
    };
    let send_conflict = |amount: f64| {
        old.write_runs("conflict.jsonl", [ethane(0, 4.0), ethane(0, amount)]);
        ingest(&old, &broker, "conflict.jsonl");
        calm.store(old.path("conflict.jsonl").to_str().unwrap());
    };
    drain(&old, &broker, &["--partitions", "2"]);
    send_conflict(5.0);
    send(1);
    drain(&old, &broker, &[]);
    // Calibrations wait in their old homes, and their samples in the new ones.
    send(3);
    send_conflict(6.0);
    broker.admin(&["add_partition", &broker.topic("runs")]);
    send(30);
    old.run(&[&["serve", "--drain"], &broker.flags()[..]].concat())
        .assert(1, "`assayline migrate --to NEW --partitions 3`");

    try_migrate(&old, &new, &with_partitions(&broker, "2")).assert(1, "or another --topic-prefix");
    migrate_through_kills(&old, &new, &["--kafka", &broker.address], Duration::from_millis(100));
    send(6);
    drain(&new, &broker, &[]);
    assert_same_outcome(&new, &calm);
    assert_eq!(new.sql("SELECT reason FROM rejected"), ["conflict", "conflict"]);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn the_same_topics_are_given_more_partitions_and_others_may_have_fewer() {
    let (old, wider, narrower, calm) = (Desk::new(), Desk::new(), Desk::new(), Desk::new());
    let (broker, other) = (Broker::shared(), Broker::shared());
    simulate(&old, 300);
    calm.store(old.path("runs.jsonl").to_str().unwrap());
    let mut next_part = parts(&old, 3);
    ingest(&old, &broker, &next_part());
    drain(&old, &broker, &[]);
    ingest(&old, &broker, &next_part());
    migrate(&old, &wider, &with_partitions(&broker, "4"));
    // Some runs are left on their way home.
    broker.produce(&next_part());
    without_chains(&wider, &["stage2-0000", "stage2-0001", "stage2-0002", "stage2-0003"], || {
        drain(&wider, &broker, &[]);
    });
    migrate(&wider, &narrower, &with_partitions(&other, "1"));
    drain(&narrower, &other, &[]);
    assert_same_outcome(&narrower, &calm);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn what_was_committed_and_not_published_is_published_by_the_new_folder() {
    let (old, new, calm) = (Desk::new(), Desk::new(), Desk::new());
    let (broker, other) = (Broker::shared(), Broker::shared());
    let runs = [measured(0, "north", 4.0), measured(1, "south", 4.01), measured(2, "east", 4.9)];
    calm.write_runs("runs.jsonl", runs.clone()).store("runs.jsonl");
    broker.admin(&["create", &broker.topic("materials"), "[[1]]", "max.message.bytes=100"]);
    ingest(old.write_runs("runs.jsonl", runs), &broker, "runs.jsonl");
    old.run(&[&["serve", "--drain"], &broker.flags()[..]].concat()).assert(1, "does not take a message");

    migrate(&old, &new, &with_partitions(&other, "2"));
    drain(&new, &other, &[]);
    assert!(!findings_across_labs(&calm).is_empty());
    assert_eq!(findings_across_labs(&new), findings_across_labs(&calm));
    assert_eq!(other.consume("results").len(), 3);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn waiting_runs_are_never_put_behind_later_ones() {
    let (old, new, broker) = (Desk::new(), Desk::new(), Broker::shared());
    let peaks = json!([{ "component": "methane", "area": 1000 }]);
    let standard =
        |minute| run_at(minute, json!({ "kind": "calibration", "standard": { "methane": 100 }, "peaks": peaks }));
    old.write_runs("runs.jsonl", [standard(0), standard(10)]).ok(&["ingest", "runs.jsonl"]);
    broker.admin(&["create", &broker.topic("runs"), "[[1]]"]);
    broker.produce_runs(&old, [run_at(20, json!({ "peaks": peaks }))]);
    try_migrate(&old, &new, &broker.flags()).assert(1, "run `assayline serve --drain` on the old folder");
    old.ok(&["serve", "--drain"]);
    migrate(&old, &new, &broker.flags());
    drain(&new, &broker, &[]);
    assert_eq!(new.sql("SELECT run_id, status FROM runs ORDER BY time"), ["m0,pending", "m10,ok", "m20,ok"]);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and SeaweedFS"]
fn with_s3_a_folder_moves_into_a_bucket_and_reads_on_in_its_topics() {
    let (old, mut new, calm, broker) = (Desk::new(), Desk::new(), Desk::new(), Broker::shared());
    let s3 = S3::start(&mut new);
    simulate(&old, 300);
    calm.store(old.path("runs.jsonl").to_str().unwrap());
    let mut next_part = parts(&old, 3);
    ingest(&old, &broker, &next_part());
    drain(&old, &broker, &[]);
    ingest(&old, &broker, &next_part());

    s3.turn("careless");
    try_migrate(&old, &new, &broker.flags()).assert(1, "use a store with conditional writes");
    s3.turn("");
    migrate_through_kills(&old, &new, &broker.flags(), Duration::from_millis(150));
    assert_eq!(carried(&migrate(&old, &new, &broker.flags()), "waiting runs"), 100);
    ingest(&old, &broker, &next_part());
    drain(&new, &broker, &[]);
    assert_same_outcome(&new, &calm);
    assert_eq!(broker.consume("runs").len(), 300, "no run was sent a second time");

    // And out of the bucket again.
    let back = Desk::new();
    new.ok(&["migrate", "--to", back.path("assayline-data").to_str().unwrap(), "--from-kafka", &broker.address]);
    assert_same_outcome(&back, &calm);
}
