//! A backlog that is taken instrument by instrument, with kills at any point, held against one that is taken in order.

use std::sync::OnceLock;

use assayline_history::Selection;
use assayline_ingest::log::{Message, Topic};
use assayline_processors::Measurement;
use assayline_schemas::method::Library;
use assayline_schemas::result::RunResult;
use jiff::{SignedDuration, Timestamp};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::*;
use crate::service::instrument_stage::InstrumentStage;
use crate::service::relay::Senders;
use crate::service::stage::{BatchLimits, StageContext};
use crate::storage::{LogSettings, Storage};

const IN_ORDER: BatchLimits = BatchLimits { messages: 10_000, bytes: usize::MAX, owners: 10_000 };
const BY_INSTRUMENT: BatchLimits = BatchLimits { messages: 9, bytes: usize::MAX, owners: 3 };

/// Runs of twelve instruments on one material, among them replicates, repeats, conflicts and what is no run.
fn messages(random: &mut StdRng) -> Vec<Message> {
    let start: Timestamp = "2026-03-01T00:00:00Z".parse().unwrap();
    let mut payloads = Vec::<String>::new();
    for number in 0..120 {
        let run = json!({
            "id": format!("r{number}"), "time": start + SignedDuration::from_mins(number), "lab": "north",
            "instrument": format!("gc-{}", random.random_range(0..12)), "method": "gb-t-13610", "material": "M",
            "sample": format!("s{}", number / 40), "values": { "methane": 96, "ethane": random.random_range(3.9..4.1) },
        });
        let last = payloads.last().cloned().unwrap_or_default();
        payloads.push(match random.random_range(0..20) {
            0 => last,
            1 => last.replace(":96", ":95"),
            2 => "no run".to_owned(),
            _ => run.to_string(),
        });
    }
    payloads.into_iter().map(|payload| Message { payload: payload.into_bytes(), ..Message::default() }).collect()
}

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    results: Vec<RunResult>,
    for_stage_2: Vec<Vec<u8>>,
    rejected: usize,
    duplicates: u64,
}

/// One partition of stage 1, with the test in the worker's place.
struct Rig {
    storage: Storage,
    library: Library,
    loaded: Loaded<InstrumentStage>,
    outcome: Outcome,
    commits_ahead: usize,
    _place: tempfile::TempDir,
}

impl Rig {
    fn new() -> Self {
        let place = tempfile::tempdir().unwrap();
        let storage = Storage::open(place.path().to_str().unwrap(), &LogSettings::default()).unwrap();
        let (loaded, ..) = Loaded::load(&storage.folder, 0, None).unwrap();
        let library = Library::new(&[]).unwrap();
        Self { storage, library, loaded, outcome: Outcome::default(), commits_ahead: 0, _place: place }
    }

    fn restart(&mut self, log: &[Message]) {
        self.loaded = Loaded::load(&self.storage.folder, 0, Some(&(0..log.len() as i64))).unwrap().0;
    }

    /// Reads on for at most `count` new messages.
    fn gather(&mut self, log: &[Message], count: usize) {
        let partition = &mut self.loaded.partition;
        let first = partition.awaited.map_or(partition.reached, |awaited| awaited.offset);
        let end = log.len().min(partition.reached as usize + count) as i64;
        for offset in first..end {
            partition.gather(Received { offset, message: log[offset as usize].clone() }).unwrap();
        }
        if end == log.len() as i64 {
            partition.reach_end().unwrap();
        }
    }

    /// Says whether there was anything to commit.
    fn commit(&mut self, limits: BatchLimits) -> bool {
        let Loaded { partition, chain, .. } = &mut self.loaded;
        let Some(turn) = partition.next_turn(&self.storage.folder, &[], false) else { return false };
        let context = StageContext {
            storage: &self.storage,
            library: &self.library,
            decisions: &[],
            max_cached: 4,
            limits,
            now: "2026-03-02T00:00:00Z".parse().unwrap(),
            senders: &Senders::default(),
        };
        let prepared = partition.prepare(context, &OnceLock::from(&*chain), turn, Instant::now()).unwrap();
        chain.commit(prepared.commit, context.now).unwrap();
        self.commits_ahead += usize::from(partition.ahead.has_plan());
        self.outcome.rejected += prepared.update.rejected.len();
        self.outcome.duplicates += prepared.update.duplicates;
        for outgoing in prepared.outbox.into_iter().filter(|outgoing| outgoing.topic == Topic::Materials) {
            self.outcome.for_stage_2.push(outgoing.message.payload);
        }
        true
    }

    fn take_all(&mut self, log: &[Message], limits: BatchLimits) {
        self.gather(log, log.len());
        while self.commit(limits) {}
    }

    fn finish(mut self) -> Outcome {
        assert!(!self.loaded.chain.keys().iter().any(|key| key.starts_with("ahead")));
        let view = self.storage.folder.view_of(&self.loaded.chain);
        let runs = view.stored_runs(&view.versions(&Selection::default()).unwrap()).unwrap();
        self.outcome.results = runs.into_iter().map(|run| run.result).collect();
        self.outcome.results.sort_by_key(|result| (result.key(), result.revision));
        self.outcome
    }
}

#[test]
fn a_backlog_gives_the_same_by_instrument_as_in_order_wherever_it_is_killed() {
    for seed in 0..8 {
        let mut random = StdRng::seed_from_u64(seed);
        let log = messages(&mut random);
        let mut in_order = Rig::new();
        in_order.take_all(&log, IN_ORDER);
        assert_eq!(in_order.commits_ahead, 0);

        let mut rig = Rig::new();
        while rig.loaded.chain.progress().next_offset() != Some(log.len() as i64) {
            rig.gather(&log, random.random_range(1..60));
            while rig.commit(BY_INSTRUMENT) {
                if random.random_bool(0.15) {
                    rig.restart(&log);
                    break;
                }
            }
        }
        assert!(rig.commits_ahead > 0, "seed {seed}");
        assert_eq!(rig.finish(), in_order.finish(), "seed {seed}");
    }
}

#[test]
fn another_message_at_an_offset_that_was_taken_ahead_is_not_passed_over() {
    let run = |number: usize| {
        let run = json!({
            "id": format!("r{number}"), "time": "2026-03-01T00:00:00Z", "lab": "north", "method": "generic",
            "instrument": format!("gc-{}", number % 12), "material": "M", "values": { "ethane": 4 },
        });
        Message { payload: run.to_string().into_bytes(), ..Message::default() }
    };
    let mut log: Vec<Message> = (0..36).map(run).collect();
    let mut rig = Rig::new();
    rig.take_all(&log[..12], IN_ORDER);
    rig.gather(&log, 24);
    rig.commit(BY_INSTRUMENT);
    assert_eq!(rig.loaded.partition.ahead.last_offset(), Some(26));

    // The broker loses what followed offset 11, of which three instruments' six runs are stored, and gets two others.
    log.truncate(12);
    log.extend([run(100), run(101)]);
    rig.restart(&log);
    rig.take_all(&log, BY_INSTRUMENT);
    let outcome = rig.finish();
    assert_eq!(outcome.results.len(), 12 + 6 + 2);
    let is_measurement = |payload: &&Vec<u8>| unpack::<Measurement>(payload).unwrap().material == "M";
    assert_eq!(outcome.for_stage_2.iter().filter(is_measurement).count(), 12 + 6 + 2);
}
