//! Topics that lose messages, refuse them, or are set up wrongly.

use serde_json::json;

use super::{runs, sealed_runs, try_drain};
use crate::servers::{Broker, Service};
use crate::service::{contents, ethane, simulate, undisturbed};
use crate::support::{Desk, copy_folder, project, run_at};
use crate::with_python::drain;

/// A service that has committed three runs, and sealed none.
fn service_with_runs(desk: &Desk, broker: &Broker) -> Service {
    let service = Service::ready(desk, &broker.flags());
    broker.produce_runs(desk, runs(0..3));
    service.reaches("assayline_runs_total", 3);
    assert_eq!(sealed_runs(desk), "0");
    service
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn retention_may_take_what_was_read_and_nothing_else() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let delete_all = || broker.admin(&["delete_records", &broker.topic("runs"), "0"]);
    drop(service_with_runs(&desk, &broker));
    delete_all();
    broker.produce_runs(&desk, runs(3..5));
    let service = Service::ready(&desk, &broker.flags());
    service.reaches("assayline_runs_total", 5);
    drop(service);

    broker.produce_runs(&desk, runs(5..7));
    delete_all();
    try_drain(&desk, &broker, &[]).assert(1, "offsets 5 to 6 of partition 0 were deleted before they were read");
    assert_eq!(sealed_runs(&desk), "5");

    let (desk, broker) = (Desk::new(), Broker::shared());
    drain(&desk, &broker, &[]);
    broker.produce_runs(&desk, runs(0..2));
    broker.admin(&["delete_records", &broker.topic("runs"), "0"]);
    try_drain(&desk, &broker, &[]).assert(1, "offsets 0 to 1 of partition 0 were deleted");
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn a_topic_that_is_made_anew_stops_the_service_with_its_runs_sealed() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let mut service = service_with_runs(&desk, &broker);
    service.process.signal("STOP");
    broker.admin(&["delete", &broker.topic("runs")]);
    broker.admin(&["create", &broker.topic("runs"), "[[1]]"]);
    broker.produce_runs(&desk, runs(10..20));
    service.process.signal("CONT");
    service.process.fails_with("topic was made anew");
    assert_eq!(sealed_runs(&desk), "3");
    try_drain(&desk, &broker, &[]).assert(1, "does not hold the message at offset 2");
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn compaction_and_more_partitions_are_refused_at_the_start_and_later() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let mut service = service_with_runs(&desk, &broker);
    broker.admin(&["configure", &broker.topic("runs"), "cleanup.policy", "compact"]);
    service.process.fails_with("runs is compacted");
    assert_eq!(sealed_runs(&desk), "3");
    try_drain(&Desk::new(), &broker, &[]).assert(1, "runs is compacted");

    let (desk, broker) = (Desk::new(), Broker::shared());
    drop(service_with_runs(&desk, &broker));
    broker.admin(&["add_partition", &broker.topic("runs")]);
    try_drain(&desk, &broker, &[]).assert(1, "has 2 partitions, and the data folder is fixed at 1");
    assert_eq!(sealed_runs(&desk), "3", "what a killed worker left is sealed too");
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_short_retention_and_an_overruled_property_are_warned_of_and_a_sound_topic_is_not() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    assert!(!try_drain(&desk, &broker, &[]).assert(0, "").err.contains("WARN"));
    broker.admin(&["configure", &broker.topic("runs"), "retention.ms", "3600000"]);
    try_drain(&desk, &broker, &["--kafka-property", "group.id=ours", "--kafka-property", "max.in.flight=5"])
        .assert(0, "runs has a retention of 1 h")
        .assert(0, "group.id is not used")
        .assert(0, "max.in.flight is not used");
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_small_limit_on_messages_holds_up_nothing() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    for topic in ["runs", "materials", "results", "findings"] {
        broker.admin(&["create", &broker.topic(topic), "[[1]]", "max.message.bytes=65536"]);
    }
    simulate(&desk, 1_000);
    desk.ok(&[&["ingest", "runs.jsonl"], &broker.flags()[..]].concat());
    assert!(!try_drain(&desk, &broker, &[]).assert(0, "").err.contains("WARN"));
    assert!(contents(&desk) == undisturbed(&desk));
    assert_eq!(
        [broker.consume("results").len().to_string()],
        desk.ok(&["query", "SELECT count(*) FROM runs", "--all-revisions", "--format", "csv"])
            .lines()
            .skip(1)
            .collect::<Vec<_>>()[..]
    );
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_result_that_kafka_will_never_take_is_counted_and_later_runs_are_stored() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    broker.admin(&["create", &broker.topic("results"), "[[1]]", "max.message.bytes=4096"]);
    let service = Service::ready(&desk, &broker.flags());
    let values: serde_json::Map<_, _> = (0..100).map(|number| (format!("analyte {number}"), json!(1))).collect();
    broker.produce_runs(
        &desk,
        [ethane(0, 4.0), run_at(1, json!({ "method": "generic", "values": values })), ethane(2, 4.0)],
    );
    service.reaches("assayline_unpublished_total{topic=\"results\"}", 1);
    service.process.says(&format!("{} does not take a message of", broker.topic("results")));

    broker.admin(&["delete", &broker.topic("alarms")]);
    broker.admin(&["delete", &broker.topic("findings")]);
    broker
        .produce_runs(&desk, [run_at(3, json!({ "peaks": [{ "component": "methane", "area": 1 }] })), ethane(4, 4.0)]);
    service.reaches("assayline_runs_total", 5);
    crate::support::eventually("the topics to be made again", || {
        (service.process.log().contains("goes on") && service.get("/readyz").0 == 200).then_some(())
    });
    service.stop();
    let published: Vec<_> = broker.consume("results").iter().map(|message| message["value"]["id"].clone()).collect();
    assert_eq!(published, ["m0", "m2", "m3", "m4"]);
    assert!(broker.consume("findings").iter().any(|message| message["value"]["code"] == "no_calibration"));
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn after_a_restore_new_measurements_are_compared_and_undone_corrections_are_not() {
    let measured = |minute, lab: &str, ethane: f64| {
        run_at(minute, json!({ "lab": lab, "material": "round 1", "values": { "ethane": ethane } }))
    };
    let first = [measured(0, "north", 4.0), measured(1, "south", 4.01)];
    let later = [measured(2, "east", 4.9), measured(3, "west", 3.2)];
    let findings = |desk: &Desk| desk.sql("SELECT id, run_id FROM findings WHERE code = 'reproducibility' ORDER BY id");
    let calm = Desk::new();
    calm.write_runs("runs.jsonl", [first.clone(), later.clone()].concat()).store("runs.jsonl");
    assert!(!findings(&calm).is_empty());

    let (desk, broker) = (Desk::new(), Broker::shared());
    drain(&desk, &broker, &[]);
    broker.produce_runs(&desk, first);
    drain(&desk, &broker, &[]);
    copy_folder(&desk.path("assayline-data"), &desk.path("backup"));
    for run in ["m0", "m1"] {
        desk.ok(&["amend", run, "--set", "values.ethane=7", "--why", "A slip"]);
    }
    drain(&desk, &broker, &[]);
    std::fs::remove_dir_all(desk.path("assayline-data")).unwrap();
    std::fs::rename(desk.path("backup"), desk.path("assayline-data")).unwrap();
    broker.produce_runs(&desk, later);
    drain(&desk, &broker, &[]);
    assert_eq!(findings(&desk), findings(&calm));
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn a_topic_that_is_deleted_before_any_run_was_read_is_told_of() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    assert!(!try_drain(&desk, &broker, &[]).assert(0, "").err.contains("deleted"));
    broker.produce_runs(&desk, runs(0..2));
    broker.admin(&["delete", &broker.topic("runs")]);
    try_drain(&desk, &broker, &[]).assert(0, "the runs topic was deleted");
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn runs_are_not_sent_past_their_data_folder_in_silence() {
    let (desk, broker, stray) = (Desk::new(), Broker::shared(), Broker::shared());
    drain(&desk, &broker, &[]);
    let file = project("examples/natural-gas.jsonl");
    let ingest = |to: &Broker, flags: &[&str]| desk.run(&[&["ingest", &file], &to.flags()[..], flags].concat());

    ingest(&stray, &["--data", "assayline-data"]).assert(1, &format!("with --topic-prefix {}", broker.flags()[3]));
    let sent_astray = ingest(&stray, &[]);
    sent_astray.assert(0, "may not be for the data folder here");
    sent_astray.assert(0, &format!("there was no topic {}", stray.topic("runs")));

    let sent = ingest(&broker, &["--data", "assayline-data"]);
    assert!(!sent.assert(0, "4 runs sent").err.contains("warning"));
}
