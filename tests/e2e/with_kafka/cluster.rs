//! Three brokers, which fail one by one.

use super::{runs, sealed_runs, try_drain};
use crate::servers::{Cluster, Process, Service, python};
use crate::service::{parts, simulate};
use crate::support::{Desk, eventually};
use crate::with_python::faults::kills;

/// How many rows DuckDB finds in one history and not in the other, and how many in the first.
fn differences(desk: &Desk, calm: &Desk, table: &str, columns: &str) -> [usize; 2] {
    let [ours, theirs] = [desk, calm].map(|desk| {
        format!("SELECT {columns} FROM '{}/{table}/**/*.parquet'", desk.path("assayline-data/history").display())
    });
    let sql = format!(
        "SELECT (SELECT count(*) FROM (({ours} EXCEPT ALL {theirs}) UNION ALL ({theirs} EXCEPT ALL {ours}))), (SELECT count(*) FROM ({ours}))"
    );
    let counts = python("tests/e2e/outside.py", &["duckdb", &sql]);
    let (differing, all) = counts.trim().split_once(',').unwrap();
    [differing, all].map(|count| count.parse().unwrap())
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn runs_from_the_java_sender_outlive_the_death_of_each_broker() {
    let (desk, mut cluster, deaths) = (Desk::new(), Cluster::of_three(), kills(2, "SOAK_BROKER_KILLS"));
    let broker = cluster.broker.clone();
    let total = 400 * (deaths + 2);
    simulate(&desk, total);
    let mut part = parts(&desk, deaths + 2);
    let flags = [&["--partitions", "3"], &broker.flags()[..]].concat();
    let workers = [Service::ready(&desk, &flags), Service::ready(&desk, &flags)];
    let have_stored = |sent: usize| {
        eventually("the runs to be stored", || {
            let stored: f64 = workers.iter().map(|worker| worker.metric("assayline_runs_total")).sum();
            (stored == sent as f64 && workers.iter().all(|worker| worker.get("/readyz").0 == 200)).then_some(())
        });
    };
    assert_eq!(broker.admin(&["setting", &broker.topic("runs"), "min.insync.replicas"]), "2");
    broker.produce_with_java(&part());

    for death in 0..deaths {
        for topic in [&broker.topic("runs"), &broker.topic("materials"), "__consumer_offsets"] {
            broker.admin(&["await_in_step", topic, "3"]);
        }
        // A leader of runs, then the groups' coordinator, and in a soak each in turn.
        let doomed = match death {
            0 => broker.admin(&["leader", &broker.topic("runs")]).parse().unwrap(),
            1 => broker.admin(&["leader", "__consumer_offsets"]).parse().unwrap(),
            _ => death % 3 + 1,
        };
        let mut sender = Process::start(&mut broker.java_sender(&part()));
        std::thread::sleep(std::time::Duration::from_millis(1_000 + 700 * (death as u64 % 4)));
        cluster.kill(doomed);
        assert_eq!(sender.exit_code(), Some(0));
        have_stored(400 * (death + 2));
        cluster.revive(doomed);
    }

    for id in 1..=3 {
        cluster.kill(id);
    }
    workers[0].is_held_up_by("Kafka");
    for id in 1..=3 {
        cluster.revive(id);
    }
    broker.produce_with_java(&part());
    have_stored(total);
    for worker in workers {
        worker.stop();
    }
    try_drain(&desk, &broker, &[]).assert(0, "");

    let calm = Desk::new();
    calm.store(desk.path("runs.jsonl").to_str().unwrap());
    for table in ["runs", "results", "peaks"] {
        let [differing, all] = differences(&desk, &calm, table, "*");
        assert!(differing == 0 && all >= total, "{table}: {differing} of {all}");
    }
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and DuckDB"]
fn no_coordinator_no_leader_and_an_unclean_election_are_each_told() {
    let (desk, mut cluster) = (Desk::new(), Cluster::of_three());
    let broker = cluster.broker.clone();
    broker.admin(&["create", "__consumer_offsets", "[[3]]", "cleanup.policy=compact"]);
    broker.admin(&["create", &broker.topic("runs"), "[[1, 2]]"]);
    for topic in ["materials", "results", "findings", "alarms", "rejected"] {
        broker.admin(&["create", &broker.topic(topic), if topic == "materials" { "[[1]]" } else { "[[1, 2, 3]]" }]);
    }
    let mut service =
        Service::ready(&desk, &[&broker.flags()[..], &["--kafka-property", "session.timeout.ms=6000"]].concat());
    service.process.says("materials has one replica on a cluster of 3 brokers");
    let mut sent = crate::doubt::failing_controls().len();
    broker.produce_runs(&desk, crate::doubt::failing_controls());
    service.reaches("assayline_runs_total", sent);
    let alarms = service.metric("assayline_alarm_active");
    assert!(alarms > 0.0);

    cluster.kill(3);
    service.is_held_up_by("no coordinator for the consumer group assayline-");
    let metrics = ["assayline_ready", "assayline_partitions", "assayline_folder_partitions", "assayline_alarm_active"];
    eventually("the partitions to be given up", || {
        (metrics.map(|name| service.metric(name)) == [0.0, 0.0, 2.0, alarms]).then_some(())
    });
    cluster.revive(3);
    service.is(200);

    // Broker 2 misses five runs, and then becomes the leader.
    cluster.kill(2);
    broker.admin(&["await_in_step", &broker.topic("runs"), "1"]);
    broker.produce_runs(&desk, runs(1_000..1_005));
    sent += 5;
    service.reaches("assayline_runs_total", sent);
    cluster.kill(1);
    service.is_held_up_by("has no leader");
    try_drain(&Desk::new(), &broker, &["--patience", "1"]).assert(1, "has no leader");
    service.process.signal("STOP");
    cluster.revive(2);
    broker.admin(&["elect_uncleanly", &broker.topic("runs")]);
    broker.produce_runs(&desk, runs(2_000..2_008));
    service.process.signal("CONT");
    service.process.fails_with("truncated");
    assert_eq!(sealed_runs(&desk), sent.to_string());
}
