//! A worker over a log and a clock that the test holds.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use assayline_history::{Folder, LogKind, Stage, Store};
use assayline_ingest::log::{Log, Message, Outgoing, Topic};
use jiff::Timestamp;

use super::*;
use crate::reading::ReadSettings;
use crate::service::Written;
use crate::service::instrument_stage::InstrumentStage;

const SESSION: Duration = Duration::from_secs(30);

/// One partition of runs, and the time.
#[derive(Clone)]
struct FakeLog(Arc<Mutex<Broker>>);

struct Broker {
    now: Instant,
    /// By offset. `None` is a transaction marker.
    records: Vec<Option<Message>>,
    first_offset: i64,
    /// Where an open transaction starts.
    stable_end: Option<i64>,
    has_leader: bool,
    membership: Membership,
    events: VecDeque<Event>,
    position: Option<i64>,
    told_end: Option<i64>,
}

impl FakeLog {
    fn broker(&self) -> MutexGuard<'_, Broker> {
        self.0.lock().unwrap()
    }

    fn send_run(&self, id: &str) {
        let run = serde_json::json!({
            "id": id, "time": "2026-03-01T00:00:00Z", "lab": "north", "instrument": "gc-1", "method": "generic",
            "values": { "ethane": 4 },
        });
        self.broker().records.push(Some(Message { payload: run.to_string().into_bytes(), ..Message::default() }));
    }

    fn rebalance(&self, membership: Membership, partitions: &[u32]) {
        let mut broker = self.broker();
        broker.membership = membership;
        broker.position = None;
        broker.events.push_back(Event::Assigned(partitions.to_vec()));
    }

    fn reach(&self) -> Result<MutexGuard<'_, Broker>, LogError> {
        let broker = self.broker();
        if broker.has_leader { Ok(broker) } else { Err(LogError::Unavailable("no leader".to_owned())) }
    }
}

impl Clock for FakeLog {
    fn now(&self) -> Instant {
        self.broker().now
    }

    fn timestamp(&self) -> Timestamp {
        "2026-03-02T00:00:00Z".parse().unwrap()
    }

    fn sleep(&self, time: Duration) {
        self.broker().now += time;
    }
}

impl Log for FakeLog {
    fn ensure_topic(&self, _: Topic, _: u32) -> Result<u32, LogError> {
        Ok(1)
    }

    fn publisher(&self) -> Result<Box<dyn Publisher>, LogError> {
        Ok(Box::new(self.clone()))
    }

    fn consumer(&self, _: Topic, _: &str) -> Result<Box<dyn Consumer>, LogError> {
        Ok(Box::new(self.clone()))
    }

    fn offsets_held(&self, _: Topic, _: &[u32]) -> Result<BTreeMap<u32, Range<i64>>, LogError> {
        self.reach().map(|broker| [(0, broker.first_offset..broker.records.len() as i64)].into())
    }
}

impl Publisher for FakeLog {
    fn publish(&mut self, _: &[Outgoing], _: Duration) -> Result<RunEnds, LogError> {
        self.reach().map(|_| RunEnds::new())
    }
}

impl Consumer for FakeLog {
    fn poll(&mut self, timeout: Duration) -> Result<Option<Event>, LogError> {
        let mut broker = self.broker();
        broker.now += timeout;
        if let Some(event) = broker.events.pop_front() {
            return Ok(Some(event));
        }
        let Some(offset) = broker.position.filter(|_| broker.has_leader) else { return Ok(None) };
        if offset >= broker.stable_end.unwrap_or(broker.records.len() as i64) {
            return Ok((broker.told_end.replace(offset) != Some(offset)).then_some(Event::End { partition: 0 }));
        }
        broker.position = Some(offset + 1);
        Ok(broker.records[offset as usize].clone().map(|message| Event::Message { partition: 0, offset, message }))
    }

    fn start(&mut self, positions: &[(u32, Option<i64>)]) -> Result<(), LogError> {
        let mut broker = self.broker();
        broker.position = positions.first().and_then(|(_, offset)| *offset);
        broker.told_end = None;
        Ok(())
    }

    fn report_progress(&mut self, _: u32, _: i64) {}

    fn end(&self, _: u32) -> Option<i64> {
        None
    }

    fn positions(&self) -> BTreeMap<u32, i64> {
        self.broker().position.map(|position| (0, position)).into_iter().collect()
    }

    fn membership(&self) -> Membership {
        self.broker().membership.clone()
    }
}

struct Rig {
    log: FakeLog,
    storage: Storage,
    in_force: InForce,
    health: Health,
    stop: AtomicBool,
    place: tempfile::TempDir,
}

impl Rig {
    fn new() -> Self {
        let log = FakeLog(Arc::new(Mutex::new(Broker {
            now: Instant::now(),
            records: Vec::new(),
            first_offset: 0,
            stable_end: None,
            has_leader: true,
            membership: Membership::Joining(SESSION),
            events: VecDeque::new(),
            position: None,
            told_end: None,
        })));
        let place = tempfile::tempdir().unwrap();
        let store = Store::open(place.path().to_str().unwrap()).unwrap();
        let folder = Folder::create(&store, LogKind::Kafka { prefix: "test".to_owned() }, 1).unwrap();
        let health = Health::new().unwrap();
        // Only stage 1 runs here.
        health.assign(Stage::Second, &[]);
        let storage = Storage { folder, log: Arc::new(log.clone()), seal_after: Duration::from_hours(1) };
        let settings = Settings::new(Written::default(), Vec::new(), ReadSettings::default(), |_, _| Ok(Vec::new()));
        Self { log, storage, in_force: InForce::new(settings.unwrap()), health, stop: AtomicBool::new(false), place }
    }

    fn worker(&self, mode: Mode) -> Worker<'_, InstrumentStage> {
        let Self { log, storage, in_force, health, stop, .. } = self;
        Worker::new(Context { storage, in_force, health, clock: log, stop }, mode).unwrap()
    }

    fn assigned_worker(&self, mode: Mode) -> Worker<'_, InstrumentStage> {
        self.log.rebalance(Membership::Settled, &[0]);
        self.worker(mode)
    }

    fn pass(&self, worker: &mut Worker<'_, InstrumentStage>, seconds: u64) {
        let end = self.log.now() + Duration::from_secs(seconds);
        while self.log.now() < end {
            assert!(worker.turn().unwrap());
        }
    }

    fn runs(&self) -> u64 {
        self.health.statuses().0.iter().flat_map(|status| status.runs.values()).sum()
    }

    fn has_sealed_runs(&self) -> bool {
        assayline_ingest::folder::files(&self.place.path().join("history/runs")).unwrap().len() > 1
    }
}

#[test]
fn a_worker_whose_partitions_are_taken_back_is_not_ready_and_keeps_its_series() {
    let rig = Rig::new();
    let mut worker = rig.assigned_worker(Mode::Follow);
    rig.log.send_run("a");
    rig.pass(&mut worker, 1);
    assert_eq!((rig.health.hindrance(), rig.runs()), (None, 1));

    rig.log.rebalance(Membership::CutOff("no coordinator".to_owned()), &[]);
    rig.log.send_run("b");
    rig.pass(&mut worker, 60);
    assert_eq!(rig.health.hindrance().as_deref(), Some("no coordinator"));
    assert_eq!((rig.health.partitions(Stage::First), rig.runs()), (0, 1));

    rig.log.rebalance(Membership::Settled, &[0]);
    rig.pass(&mut worker, 1);
    assert_eq!((rig.health.hindrance(), rig.runs()), (None, 2));

    rig.log.rebalance(Membership::Settled, &[]);
    rig.pass(&mut worker, 1);
    assert_eq!((rig.health.hindrance(), rig.runs()), (None, 0), "a spare worker is ready");
}

#[test]
fn an_outage_is_told_and_a_log_that_comes_back_shorter_stops_the_worker_sealed() {
    let rig = Rig::new();
    let mut worker = rig.assigned_worker(Mode::Follow);
    rig.log.send_run("a");
    rig.log.send_run("b");
    rig.pass(&mut worker, 1);
    rig.log.broker().has_leader = false;
    rig.pass(&mut worker, 10);
    assert_eq!(rig.health.hindrance().as_deref(), Some("no leader"));

    rig.log.broker().records.truncate(1);
    rig.log.send_run("c");
    rig.log.send_run("d");
    rig.log.broker().has_leader = true;
    assert!(!rig.has_sealed_runs());
    let failure = worker.run().unwrap_err().to_string();
    assert!(failure.contains("does not hold the message at offset 1"), "{failure}");
    assert!(rig.has_sealed_runs());
}

#[test]
fn a_marker_that_retention_has_deleted_is_no_loss_and_a_run_is() {
    let rig = Rig::new();
    let drain = || rig.assigned_worker(Mode::Drain(Duration::from_secs(5))).run();
    rig.log.send_run("a");
    rig.log.broker().records.push(None);
    drain().unwrap();
    rig.log.broker().first_offset = 2;
    drain().unwrap();
    rig.log.send_run("b");
    rig.log.broker().first_offset = 3;
    assert!(drain().unwrap_err().to_string().contains("offsets 2 to 2 of partition 0 were deleted"));
}

#[test]
fn runs_behind_an_open_transaction_are_lag_and_a_drain_does_not_pass_them_over() {
    let rig = Rig::new();
    rig.log.send_run("a");
    rig.log.send_run("b");
    rig.log.broker().stable_end = Some(1);
    let mut worker = rig.assigned_worker(Mode::Follow);
    rig.pass(&mut worker, 5);
    assert_eq!((rig.health.hindrance(), rig.health.lag(Stage::First)), (None, 1));
    rig.pass(&mut worker, 10);
    assert!(rig.health.hindrance().unwrap().starts_with("an open transaction holds back 1 message"));
    let failure = rig.assigned_worker(Mode::Drain(Duration::from_secs(5))).run().unwrap_err();
    assert!(failure.to_string().starts_with("an open transaction"));
}

#[test]
fn a_drain_waits_out_a_dead_members_session_but_not_a_partition_with_no_leader() {
    let rig = Rig::new();
    let mut worker = rig.worker(Mode::Drain(Duration::from_secs(5)));
    rig.pass(&mut worker, SESSION.as_secs() + 5);
    rig.log.broker().has_leader = false;
    rig.log.rebalance(Membership::Settled, &[0]);
    let assigned = rig.log.now();
    assert_eq!(worker.run().unwrap_err().to_string(), "no leader");
    assert!(rig.log.now() - assigned < Duration::from_secs(7));
}
