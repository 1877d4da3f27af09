//! What a real broker can lose.

use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::{RECOVER, recorded, runs, stored_minutes};
use crate::migrate::{assert_same_outcome, bytes_of, findings_across_labs, measured, with_little_room, without_chains};
use crate::servers::{Broker, Cluster, Process, S3};
use crate::service::{ethane, parts, simulate};
use crate::support::{Desk, Said};
use crate::with_python::drain;

fn recover(desk: &Desk, broker: &Broker) -> Said {
    desk.run(&[&RECOVER[..], &broker.flags()].concat())
}

/// The service stops, and names the cure.
#[track_caller]
fn assert_stops(desk: &Desk, broker: &Broker, cause: &str) {
    desk.run(&[&["serve", "--drain"], &broker.flags()[..]].concat()).assert(1, cause).assert(1, "`assayline recover");
}

fn make_anew(broker: &Broker, topic: &str) {
    broker.admin(&["delete", &broker.topic(topic)]);
    broker.admin(&["create", &broker.topic(topic), "[[1]]"]);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn after_retention_and_after_each_later_loss_the_same_folder_goes_on() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    drain(&desk, &broker, &[]);
    broker.produce_runs(&desk, runs(0..3));
    drain(&desk, &broker, &[]);
    let before = bytes_of(&desk);
    recover(&desk, &broker).assert(0, "Nothing is lost");
    assert!(bytes_of(&desk) == before);

    broker.produce_runs(&desk, runs(3..5));
    broker.admin(&["delete_records", &broker.topic("runs"), "0"]);
    broker.produce_runs(&desk, runs(5..7));
    assert_stops(&desk, &broker, "were deleted before they were read");
    with_little_room(&desk, 0, &[&RECOVER[..], &broker.flags()].concat()).assert(1, "disk space");
    assert_stops(&desk, &broker, "were deleted before they were read");
    assert!(recover(&desk, &broker).assert(0, "").out.contains("offsets 3 to 4 were deleted"));
    drain(&desk, &broker, &[]);
    assert_eq!(stored_minutes(&desk), [0, 1, 2, 5, 6]);

    // The same loss twice over is two gaps.
    for _ in 0..3 {
        broker.admin(&["delete", &broker.topic("runs")]);
        recover(&desk, &broker).assert(0, "The gap is recorded");
        broker.produce_runs(&desk, runs(0..8));
        drain(&desk, &broker, &[]);
    }
    assert_eq!(stored_minutes(&desk), Vec::from_iter(0..8));
    assert_eq!(recorded(&desk), ["runs deleted", "runs replaced", "runs replaced", "runs replaced"]);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn what_a_truncated_topic_still_holds_is_not_rejected_twice() {
    let (desk, broker) = (Desk::new(), Broker::shared());
    let kept = || runs(0..2).chain([ethane(0, 5.0)]);
    drain(&desk, &broker, &[]);
    broker.produce_runs(&desk, kept().chain(runs(2..4)));
    drain(&desk, &broker, &[]);
    make_anew(&broker, "runs");
    broker.produce_runs(&desk, kept().chain(runs(6..10)));
    assert_stops(&desk, &broker, "does not hold the message at offset 4");

    broker.admin(&["configure", &broker.topic("runs"), "cleanup.policy", "compact"]);
    recover(&desk, &broker).assert(1, "set its cleanup.policy to delete");
    broker.admin(&["configure", &broker.topic("runs"), "cleanup.policy", "delete"]);
    recover(&desk, &broker).assert(0, "The gap is recorded");
    drain(&desk, &broker, &[]);
    assert_eq!(stored_minutes(&desk), [0, 1, 2, 3, 6, 7, 8, 9]);
    assert_eq!(desk.sql("SELECT reason FROM rejected"), ["conflict"]);

    broker.admin(&["add_partition", &broker.topic("runs")]);
    recover(&desk, &broker).assert(1, "`assayline migrate --to NEW --partitions 2`");
    assert_eq!(recorded(&desk).len(), 1);
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn a_lost_topic_of_materials_costs_no_comparison() {
    let (desk, calm, broker) = (Desk::new(), Desk::new(), Broker::shared());
    let send = |runs: &[(i64, &str, f64)]| {
        let runs = runs.iter().map(|(minute, lab, ethane)| measured(*minute, lab, *ethane));
        calm.write_runs("runs.jsonl", runs.clone()).store("runs.jsonl");
        broker.produce_runs(&desk, runs);
        drain(&desk, &broker, &[]);
    };
    drain(&desk, &broker, &[]);
    send(&[(0, "north", 4.0), (1, "south", 4.01)]);
    without_chains(&desk, &["stage2-0000"], || send(&[(2, "east", 4.9)]));
    broker.admin(&["delete_records", &broker.topic("materials"), "0"]);
    assert_stops(&desk, &broker, "the materials topic no longer holds");
    recover(&desk, &broker).assert(0, "The gap is recorded");
    send(&[(3, "west", 3.2)]);

    without_chains(&desk, &["stage2-0000"], || send(&[(4, "centre", 5.5)]));
    make_anew(&broker, "materials");
    assert_stops(&desk, &broker, "the materials topic was made anew");
    recover(&desk, &broker).assert(0, "The gap is recorded");
    send(&[(5, "coast", 4.0)]);
    assert!(!findings_across_labs(&calm).is_empty());
    assert_eq!(findings_across_labs(&desk), findings_across_labs(&calm));
    let causes = ["deleted", "never_arrived", "replaced", "never_arrived"];
    assert_eq!(recorded(&desk), causes.map(|cause| format!("materials {cause}")));
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and SeaweedFS"]
fn with_s3_both_topics_are_lost_and_the_recovery_is_killed() {
    let (mut desk, calm, broker) = (Desk::new(), Desk::new(), Broker::shared());
    let _s3 = S3::start(&mut desk);
    simulate(&desk, 200);
    calm.store(desk.path("runs.jsonl").to_str().unwrap());
    let mut next_part = parts(&desk, 2);
    drain(&desk, &broker, &["--partitions", "3"]);
    broker.produce(&next_part());
    drain(&desk, &broker, &[]);
    broker.produce(&next_part());
    broker.admin(&["delete", &broker.topic("materials")]);
    // A sender makes it anew, with fewer partitions.
    make_anew(&broker, "runs");
    assert_stops(&desk, &broker, "has 1 partitions");

    for attempt in 1.. {
        let mut process = Process::start(&mut desk.command(&[&RECOVER[..], &broker.flags()].concat()));
        std::thread::sleep(Duration::from_millis(200 * attempt));
        if process.has_ended() {
            assert_eq!(process.exit_code(), Some(0));
            break;
        }
        drop(process);
        desk.ok(&["verify"]);
    }
    broker.produce(desk.path("runs.jsonl").to_str().unwrap());
    drain(&desk, &broker, &[]);
    assert_same_outcome(&desk, &calm);
    assert!(recorded(&desk).contains(&"runs replaced".to_owned()));
}

#[test]
#[ignore = "needs Kafka and confluent-kafka"]
fn only_the_batches_that_the_brokers_disk_has_damaged_are_passed_over() {
    let desk = Desk::new();
    let cluster = Cluster::of_one("", &[format!("log.dirs={}", desk.path("broker").display())]);
    let broker = &cluster.broker;
    let send = |minutes| {
        // Each call must make one batch, however busy the machine is.
        let ingest = ["ingest", "runs.jsonl", "--kafka-property", "linger.ms=300"];
        desk.write_runs("runs.jsonl", runs(minutes)).ok(&[&ingest[..], &broker.flags()].concat());
    };
    let damage = |id: &str| {
        let segment = desk.path(&format!("broker/{}-0/{:020}.log", broker.topic("runs"), 0));
        let place = std::fs::read(&segment).unwrap().windows(id.len()).position(|window| window == id.as_bytes());
        std::fs::File::options().write(true).open(segment).unwrap().write_all_at(b"#", place.unwrap() as u64).unwrap();
    };
    drain(&desk, broker, &[]);
    for minutes in [0..2, 2..5, 5..7, 7..9] {
        send(minutes);
    }
    damage("\"m3\"");
    damage("\"m8\"");
    assert_stops(&desk, broker, "has messages that can't be read");
    let told = recover(&desk, broker).assert(0, "").out.clone();
    assert!(told.contains("offsets 2 to 4 can't be read") && told.contains("offsets 7 to 8 can't be read"), "{told}");
    recover(&desk, broker).assert(0, "Nothing is lost");
    drain(&desk, broker, &[]);
    assert_eq!(stored_minutes(&desk), [0, 1, 5, 6]);

    send(0..10);
    drain(&desk, broker, &[]);
    assert_eq!(stored_minutes(&desk), Vec::from_iter(0..10));
    // The last message that was read is damaged too, and a later one.
    send(10..11);
    send(11..12);
    damage("\"m9\"");
    damage("\"m10\"");
    assert_stops(&desk, broker, "has messages that can't be read");
    recover(&desk, broker).assert(0, "The gap is recorded");
    drain(&desk, broker, &[]);
    assert_eq!(stored_minutes(&desk), Vec::from_iter((0..10).chain([11])));
}
