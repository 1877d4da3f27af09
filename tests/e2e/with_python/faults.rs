//! Several workers, and what can befall them. Each test ends with the history of an undisturbed run.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::drain;
use crate::servers::{Broker, Cluster, Process, S3, Service, Watcher, python};
use crate::service::{contents, ethane, parts, simulate, undisturbed};
use crate::support::{Desk, binary, eventually, items};

const RUNS: usize = 1_600;

#[track_caller]
fn assert_as_undisturbed(desk: &Desk, watcher: Watcher, runs: usize) {
    watcher.saw(runs);
    let found = contents(desk);
    assert!(found == undisturbed(desk) && found.iter().all(|rows| !rows.is_empty()));
    desk.ok(&["verify"]);
}

/// How many times to kill a process. `scripts/soak` asks for more through the variable.
pub(crate) fn kills(usual: usize, variable: &str) -> usize {
    std::env::var(variable).map_or(usual, |count| count.parse().unwrap())
}

#[test]
#[ignore = "needs pyarrow"]
fn kills_at_random_moments_on_the_embedded_log() {
    let desk = Desk::new();
    let kills = kills(12, "SOAK_KILLS");
    let mut random = ChaCha8Rng::seed_from_u64(9);
    let runs = RUNS.max(40 * kills);
    simulate(&desk, runs);
    let watcher = Watcher::start(&desk);
    let mut next_part = parts(&desk, kills);
    // A drain reads, commits and seals. The kills are spread over as long as the last whole one took.
    let mut span = Duration::from_secs(1);
    let mut in_seals = 0;
    for _ in 0..kills {
        let part = next_part();
        loop {
            desk.ok(&["ingest", &part, "--partitions", "3"]);
            let mut process = Process::start(&mut desk.command(&["serve", "--drain"]));
            let started = Instant::now();
            let moment = span.mul_f64(random.random());
            while started.elapsed() < moment && !process.has_ended() {
                std::thread::sleep(Duration::from_millis(1));
            }
            if !process.has_ended() {
                span = span.mul_f64(1.05);
                break;
            }
            assert_eq!(process.exit_code(), Some(0));
            span = started.elapsed().max(span / 2);
        }
        let files = assayline_ingest::folder::files(&desk.path("assayline-data/chains")).unwrap_or_default();
        in_seals += usize::from(files.iter().any(|path| path.to_string_lossy().contains("/staged/")));
    }
    desk.ok(&["serve", "--drain"]);
    println!("{kills} kills, {in_seals} of which left a seal unfinished");
    assert_as_undisturbed(&desk, watcher, runs);
}

#[test]
#[ignore = "needs pyarrow"]
fn kills_in_the_backlog_of_a_fleet_that_is_larger_than_memory() {
    let desk = Desk::new();
    desk.write("runs.jsonl", desk.ok(&["simulate", "--instruments", "1300", "--runs", "9000"]));
    desk.ok(&["ingest", "runs.jsonl"]);
    let watcher = Watcher::start(&desk);
    let segments = || {
        let files = assayline_ingest::folder::files(&desk.path("assayline-data/chains")).unwrap_or_default();
        files.iter().filter(|path| path.to_string_lossy().contains("stage1-0000/segments/")).count()
    };
    for _ in 0..3 {
        let before = segments();
        let mut process = Process::start(&mut desk.command(&["serve", "--drain"]));
        eventually("two more commits", || (segments() >= before + 2).then_some(()));
        assert!(!process.has_ended());
    }
    let refusal = desk.run(&["migrate", "--to", "new"]);
    refusal.assert(1, "of work in hand; run `assayline serve --drain`");
    desk.ok(&["serve", "--drain"]);
    watcher.saw(9_000);
    let found = contents(&desk);
    assert!(found == undisturbed(&desk) && !found[0].is_empty());
    desk.ok(&["verify"]);
}

/// The instruments whose series a worker exports.
fn exported(worker: &Service) -> BTreeSet<String> {
    let metrics = worker.get("/metrics").1;
    let series = metrics.lines().filter(|line| line.starts_with("assayline_last_run_timestamp_seconds{"));
    series.map(|line| line.split('"').nth(1).unwrap().to_owned()).collect()
}

fn wait_until_fleet_is_shared(workers: &[&Service], runs: usize) {
    eventually("each worker to export its own instruments, and no others", || {
        let shares: Vec<_> = workers.iter().map(|worker| exported(worker)).collect();
        let stored: f64 = workers.iter().map(|worker| worker.metric("assayline_runs_total")).sum();
        let is_shared =
            shares.iter().all(|share| !share.is_empty()) && shares.iter().map(BTreeSet::len).sum::<usize>() == 8;
        let held: Vec<f64> = workers.iter().map(|worker| worker.metric("assayline_partitions{stage=\"2\"}")).collect();
        let is_stage_2_shared = !held.contains(&0.0) && held.iter().sum::<f64>() == 3.0;
        (is_shared && is_stage_2_shared && stored == runs as f64).then_some(())
    });
}

/// The producer hashes keys as librdkafka does, and sends everything twice.
fn workers_join_leave_and_die(desk: &Desk, kills: usize) {
    let broker = Broker::shared();
    let flags = [&["serve", "--partitions", "3"], &broker.flags()[..]].concat();
    simulate(desk, RUNS);
    let watcher = Watcher::start(desk);
    let mut next_part = parts(desk, 4);
    let first = Service::ready(desk, &flags[1..]);
    broker.produce(&next_part());
    let second = Service::start(desk, &flags);
    broker.produce(&next_part());
    wait_until_fleet_is_shared(&[&first, &second], RUNS / 2);
    for worker in [&first, &second] {
        assert_eq!(worker.json("/api/v1/instruments")["total"], 8);
        assert_eq!(items(&worker.json("/api/v1/results?kind=calibration")["results"]).len(), 16);
    }

    broker.produce(&next_part());
    drop(first);
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let last = next_part();
    let last = std::fs::read_to_string(last).unwrap();
    for chunk in last.lines().collect::<Vec<_>>().chunks(RUNS.div_ceil(4 * kills)) {
        let doomed = Service::ready(desk, &flags[1..]);
        broker.produce(desk.write("some.jsonl", chunk.join("\n")).path("some.jsonl").to_str().unwrap());
        std::thread::sleep(Duration::from_millis(random.random_range(0..600)));
        drop(doomed);
    }
    let third = Service::start(desk, &flags);
    wait_until_fleet_is_shared(&[&second, &third], RUNS);
    let drift = "assayline_alarm_active{alarm=\"drift\",instrument=\"gc-1\"";
    let (owner, other) = if second.metric(drift) > 0.0 { (second, third) } else { (third, second) };
    assert!(owner.metric(drift) > 0.0 && other.metric(drift) == 0.0);
    owner.stop();
    other.reaches(drift, 1);
    other.reaches("assayline_partitions", 6);
    other.stop();
    broker.produce(desk.path("runs.jsonl").to_str().unwrap());
    drain(desk, &broker, &[]);
    assert_as_undisturbed(desk, watcher, RUNS);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and pyarrow"]
fn workers_join_leave_and_die_over_a_shared_folder() {
    workers_join_leave_and_die(&Desk::new(), kills(1, "SOAK_WORKER_KILLS"));
}

#[test]
#[ignore = "needs Kafka, confluent-kafka, pyarrow and SeaweedFS"]
fn workers_join_leave_and_die_over_s3() {
    let mut desk = Desk::new();
    let _s3 = S3::start(&mut desk);
    workers_join_leave_and_die(&desk, 1);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka, pyarrow and SeaweedFS"]
fn a_worker_that_wakes_after_it_was_replaced_commits_nothing() {
    let mut desk = Desk::new();
    let broker = Broker::shared();
    let s3 = S3::start(&mut desk);
    // Its write must outlast its sleep.
    desk.variables.push(("AWS_TIMEOUT", "10m".to_owned()));
    simulate(&desk, RUNS);
    let watcher = Watcher::start(&desk);
    let mut next_part = parts(&desk, 3);
    let sleeper = Service::ready(&desk, &broker.flags());
    // It is paused with a batch in hand.
    s3.turn("holding");
    broker.produce(&next_part());
    eventually("a write to be held", || desk.path("held").exists().then_some(()));
    sleeper.process.signal("STOP");
    s3.turn("");
    broker.produce(&next_part());
    let successor = Service::ready(&desk, &broker.flags());
    successor.reaches("assayline_runs_total", RUNS / 3 * 2);
    // Its clean-up frees the number that the sleeper is about to take.
    successor.stop();
    sleeper.process.signal("CONT");
    sleeper.process.says("another worker has taken over stage1");
    broker.produce(&next_part());
    sleeper.reaches("assayline_runs_total", RUNS);
    sleeper.stop();
    assert_as_undisturbed(&desk, watcher, RUNS);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka, pyarrow and SeaweedFS"]
fn a_store_that_fails_stalls_or_denies_its_success() {
    let mut desk = Desk::new();
    let broker = Broker::shared();
    let s3 = S3::start(&mut desk);
    s3.turn("careless");
    desk.run(&[&["serve", "--drain"], &broker.flags()[..]].concat()).assert(1, "despite If-None-Match");
    s3.turn("");
    simulate(&desk, RUNS);
    let watcher = Watcher::start(&desk);
    let mut next_part = parts(&desk, 8);
    let service = Service::ready(&desk, &broker.flags());
    for (mode, complaint) in [("failing", "the data folder can't be reached"), ("stalling", "has consumed nothing")] {
        s3.turn(mode);
        let before = service.metric("assayline_runs_total");
        broker.produce(&next_part());
        eventually(complaint, || service.get("/readyz").1.contains(complaint).then_some(()));
        assert_eq!([service.metric("assayline_runs_total"), service.metric("assayline_ready")], [before, 0.0]);
        s3.turn("");
        service.reaches("assayline_runs_total", before as usize + RUNS / 8);
        service.is(200);
    }
    s3.turn("flaky");
    for _ in 0..6 {
        broker.produce(&next_part());
    }
    service.reaches("assayline_runs_total", RUNS);
    drop(service);
    drain(&desk, &broker, &["--patience", "120"]);
    s3.turn("");
    assert_as_undisturbed(&desk, watcher, RUNS);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and pyarrow"]
fn a_broker_that_is_away_for_a_while() {
    let desk = Desk::new();
    let mut cluster = Cluster::of_one("", &[]);
    let broker = cluster.broker.clone();
    simulate(&desk, RUNS);
    let watcher = Watcher::start(&desk);
    let mut next_part = parts(&desk, 2);
    let service = Service::ready(&desk, &broker.flags());
    broker.produce(&next_part());
    cluster.signal(1, "STOP");
    service.process.says("can't reach Kafka");
    cluster.signal(1, "CONT");
    broker.produce(&next_part());
    service.reaches("assayline_runs_total", RUNS);
    service.stop();
    assert_as_undisturbed(&desk, watcher, RUNS);
    let published: BTreeSet<_> = broker
        .consume("results")
        .iter()
        .map(|message| format!("{} {}", message["key"], message["value"]["id"]))
        .collect();
    assert_eq!(published.len(), RUNS);
}

/// A limit on the size of files stands in for the end of the disk: writes fail half way.
#[test]
#[ignore = "needs pyarrow"]
fn a_disk_that_is_full_and_then_has_room() {
    let desk = Desk::new();
    simulate(&desk, RUNS);
    let watcher = Watcher::start(&desk);
    let mut next_part = parts(&desk, 2);
    desk.ok(&["ingest", &next_part()]);
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' XFSZ; ulimit -S -f 256; exec \"$0\" serve --listen 127.0.0.1:0"]);
    let service = Service::of(Process::start(shell.arg(binary()).current_dir(desk.path(""))));
    service.process.says("check its disk space");
    let rest = std::fs::read(next_part()).unwrap();
    assert_eq!(service.post("/api/v1/runs", rest.clone()).0, 503);
    // It can still read, which must not pass for recovery.
    for _ in 0..60 {
        assert_eq!(service.metric("assayline_ready"), 0.0);
        std::thread::sleep(Duration::from_millis(50));
    }

    python("tests/e2e/outside.py", &["make_room", &service.process.id().to_string()]);
    assert_eq!(service.post("/api/v1/runs", rest).0, 200);
    service.reaches("assayline_runs_total", RUNS);
    service.stop();
    assert_as_undisturbed(&desk, watcher, RUNS);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and SeaweedFS"]
fn a_batch_that_takes_over_half_a_minute_to_upload_is_committed() {
    let mut desk = Desk::new();
    let broker = Broker::shared();
    let s3 = S3::start(&mut desk);
    simulate(&desk, 800);
    desk.ok(&[&["ingest", "runs.jsonl"], &broker.flags()[..]].concat());
    s3.turn("slow");
    let service = Service::start(&desk, &[&["serve"], &broker.flags()[..]].concat());
    service.reaches("assayline_runs_total", 1);
    assert!(!service.process.log().contains("can't be reached"));
}

#[test]
#[ignore = "needs Kafka and SeaweedFS"]
fn a_folder_of_format_1_is_found_under_its_encoded_prefix() {
    let mut desk = Desk::new();
    let broker = Broker::shared();
    let _s3 = S3::start(&mut desk);
    let encoded = format!("s3://plant/{}/%E6%B0%94", broker.prefix);
    desk.write_runs("run.jsonl", [ethane(0, 4.0)]).ok(&[&["ingest", "run.jsonl"], &broker.flags()[..]].concat());
    drain(&desk, &broker, &["--data", &encoded]);
    let as_given = format!("s3://plant/{}/气", broker.prefix);
    assert_eq!(desk.json(&["query", "SELECT run_id FROM runs", "--data", &as_given])[0]["run_id"], "m0");
}
