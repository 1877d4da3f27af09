//! Senders that are not ours.

use super::{runs, try_drain};
use crate::servers::{Broker, Service, client};
use crate::service::{contents, ethane, simulate, undisturbed};
use crate::support::Desk;
use crate::with_python::drain;

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn the_java_and_the_python_example_fill_several_partitions_alike() {
    for (send, is_forwarded) in [(Broker::produce_with_java as fn(&Broker, &str), false), (Broker::produce, true)] {
        let (desk, broker) = (Desk::new(), Broker::shared());
        simulate(&desk, 400);
        drain(&desk, &broker, &["--partitions", "4"]);
        send(&broker, desk.path("runs.jsonl").to_str().unwrap());
        drain(&desk, &broker, &[]);
        assert!(contents(&desk) == undisturbed(&desk));
        assert_eq!(broker.consume("runs").len() > 400, is_forwarded, "only the Java client's hash is ours");
    }
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_transactional_sender_commits_aborts_and_hangs() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let transact = |minutes, ending: &str| {
        let file = desk.write_runs("some.jsonl", runs(minutes)).path("some.jsonl");
        broker.admin(&["transact", &broker.topic("runs"), file.to_str().unwrap(), ending]);
    };
    let stored = || desk.sql("SELECT run_id FROM runs ORDER BY time");
    drain(&desk, &broker, &[]);
    transact(0..2, "commit");
    transact(2..4, "abort");
    drain(&desk, &broker, &[]);
    assert_eq!(stored(), ["m0", "m1"]);
    // Retention takes the markers too, which were never messages.
    broker.admin(&["delete_records", &broker.topic("runs"), "0"]);

    let service = Service::ready(&desk, &broker.flags());
    transact(4..5, "hang");
    broker.produce_runs(&desk, runs(5..8));
    service.is_held_up_by("an open transaction holds back 4 messages");
    assert_eq!(service.metric("assayline_consumer_lag_messages"), 4.0);
    service.stop();
    try_drain(&desk, &broker, &["--patience", "1"]).assert(1, "an open transaction");

    transact(8..9, "commit");
    drain(&desk, &broker, &[]);
    assert_eq!(stored(), ["m0", "m1", "m5", "m6", "m7", "m8"]);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_sender_on_kafka_cannot_pose_as_the_holder_of_a_token() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let token = desk.ok(&["token", "create", "li", "--role", "qa"]);
    let service = Service::ready(&desk, &broker.flags());
    let post = client().post(format!("{}/api/v1/runs", service.url)).bearer_auth(token.trim());
    post.body(ethane(0, 4.0).to_string()).send().unwrap().error_for_status().unwrap();
    let file = desk.write_runs("run.json", runs(1..2)).path("run.json");
    broker.admin(&["pose_as", &broker.topic("runs"), file.to_str().unwrap(), "li"]);
    service.process.says("sent_by stays empty");
    service.stop();
    assert_eq!(desk.sql("SELECT run_id, sent_by FROM runs ORDER BY time"), ["m0,li", "m1,"]);
}
