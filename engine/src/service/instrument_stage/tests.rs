//! Corrections from checkpoints, in slices and with restarts between them, held against a replay of the whole history.

mod analyser;

use std::sync::OnceLock;

use assayline_history::Action;
use assayline_ingest::log::Message;
use assayline_processors::CorrectionContext;
use assayline_schemas::alarm::{Alarm, Signature};
use assayline_schemas::correction::Change;
use assayline_schemas::method::{AdoptedLimits, Adoption, Library};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Kind;
use jiff::SignedDuration;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::*;
use crate::alarms::{Deed, intervene, record_maintenance};
use crate::correction::full_replay::FullReplay;
use crate::correction::{Amending, MethodCache, Plan, Reprocessing, differences};
use crate::methods::Decisions;
use crate::service::partition::{Loaded, Turn};
use crate::service::relay::Senders;
use crate::service::stage::{BatchLimits, StageContext};
use crate::storage::{LogSettings, Storage};

fn name() -> Name {
    ("north".into(), "gc-1".into())
}

fn of_instrument() -> Selection {
    Selection::of_instrument("north", "gc-1")
}

/// One partition of stage 1, with the test in the worker's place.
struct Rig {
    storage: Storage,
    library: Library,
    decisions: Decisions,
    loaded: Loaded<InstrumentStage>,
    sent: usize,
    place: tempfile::TempDir,
}

/// What can be told apart in a revision.
type Outline = (RunResult, String, Vec<Option<Text>>, Option<String>);

fn outline(run: &StoredRun) -> Outline {
    let result = RunResult { usable: false, working: Default::default(), ..run.result.clone() };
    (result, run.raw.clone(), run.peak_components.clone(), run.calibration.clone())
}

impl Rig {
    fn new() -> Self {
        let place = tempfile::tempdir().unwrap();
        let storage = Storage::open(place.path().to_str().unwrap(), &LogSettings::default()).unwrap();
        let library = Library::new(&[]).unwrap();
        storage.folder.keep_method(library.get("gb-t-13610").unwrap()).unwrap();
        let (loaded, ..) = Loaded::load(&storage.folder, 0, None).unwrap();
        Self { storage, library, decisions: Decisions::default(), loaded, sent: 0, place }
    }

    fn folder(&self) -> &Folder {
        &self.storage.folder
    }

    fn restart(&mut self) {
        self.loaded = Loaded::load(self.folder(), 0, Some(&(0..self.sent as i64))).unwrap().0;
    }

    fn sign(&self) -> Signature {
        let time = analyser::time_of(self.sent) + SignedDuration::from_secs(self.decisions.0.len() as i64);
        Signature { time, who: "li".to_owned(), why: "a test".to_owned() }
    }

    /// Commits once, if there is work. A slice has one step, unless it is given `time`.
    fn turn(&mut self, time: Option<Duration>) -> Option<Turn> {
        self.decisions.follow(&self.storage.folder, &mut self.library).unwrap();
        let turn = self.loaded.partition.next_turn(self.folder(), &self.decisions.0, time.is_some())?;
        let context = StageContext {
            storage: &self.storage,
            library: &self.library,
            decisions: &self.decisions.0,
            max_cached: self.sent % 2,
            limits: BatchLimits { messages: usize::MAX, bytes: usize::MAX, owners: usize::MAX },
            now: Timestamp::MAX - SignedDuration::from_hours(48),
            senders: &Senders::default(),
        };
        let deadline = Instant::now() + time.unwrap_or_default();
        let Loaded { partition, chain, .. } = &mut self.loaded;
        let prepared = partition.prepare(context, &OnceLock::from(&*chain), turn, deadline).unwrap();
        chain.commit(prepared.commit, context.now).unwrap();
        Some(turn)
    }

    fn send(&mut self, runs: &[Value]) {
        for run in runs {
            let message = Message { payload: run.to_string().into_bytes(), ..Message::default() };
            self.loaded.partition.waiting.push_back(Received { offset: self.sent as i64, message });
            self.sent += 1;
        }
        while self.turn(None).is_some() {}
    }

    /// Does all that is left to do in slices of one step, and returns their number.
    fn finish_step_by_step(&mut self) -> usize {
        std::iter::from_fn(|| self.turn(Some(Duration::ZERO))).count()
    }

    fn stored(&self) -> Vec<StoredRun> {
        let view = self.folder().view_of(&self.loaded.chain);
        view.stored_runs(&view.versions(&of_instrument()).unwrap()).unwrap()
    }

    fn alarms(&self) -> Vec<Alarm> {
        self.folder().view_of(&self.loaded.chain).alarms(&of_instrument()).unwrap()
    }

    fn live_fleet(&self) -> Fleet {
        let mut fleet = Fleet::default();
        let keys: Vec<Text> = Fleet::part_keys(&name()).collect();
        self.loaded.chain.fetch(&keys, |_, part| unpack(&part).map(|part| fleet.restore(part))).unwrap();
        fleet
    }

    fn amend(&self, stored: &StoredRun, how: &Amending<'_>) -> Plan {
        Plan::amend(self.folder(), &self.library, stored, how).unwrap()
    }

    fn reprocess(&self, from: Timestamp, certificate: &[&str]) -> Result<Plan> {
        let selection = Selection { from: Some(from), ..of_instrument() };
        let certificate = certificate.iter().map(ToString::to_string).collect();
        Plan::reprocess(self.folder(), &self.library, &Reprocessing { selection, certificate, material: None })
    }

    fn decide_something(&mut self, random: &mut StdRng) {
        let deed = *[Deed::Acknowledge, Deed::Clear, Deed::ClearAsFalse].choose(random).unwrap();
        let mut alarms = self.alarms();
        alarms.retain(|alarm| deed.is_possible(alarm));
        if let Some(alarm) = alarms.choose(random) {
            intervene(self.folder(), &alarm.id, deed, self.sign()).unwrap();
        } else if random.random_bool(0.5) {
            record_maintenance(self.folder(), name(), None, self.sign()).unwrap();
        } else {
            let limits = json!({ "component": "ethane", "levels": [4.0, 5.0], "r": 0.004 });
            let components = vec![serde_json::from_value::<AdoptedLimits>(limits).unwrap()];
            let from = analyser::time_of(random.random_range(0..self.sent));
            let action = Action::AdoptLimits(Adoption { method: "gb-t-13610".into(), from, components });
            self.folder().store.enter(&Decision { by: self.sign(), action, after: None }).unwrap();
        }
        self.send(&[]);
    }

    fn any_correction(&self, random: &mut StdRng) -> Plan {
        let mut runs = self.stored();
        let kind = *[Kind::Sample, Kind::Sample, Kind::Control, Kind::Calibration].choose(random).unwrap();
        runs.retain(|run| run.result.kind == kind || run.result.is_void());
        let run = runs.choose(random).unwrap();
        if run.result.is_void() {
            return self.amend(run, &Amending::With(run.raw.as_bytes()));
        }
        let area = format!("peaks.ethane.area={}", random.random_range(4_200.0..4_700.0));
        match random.random_range(0..7) {
            0 | 1 => self.amend(run, &Amending::Void),
            2 => self.amend(run, &Amending::Set(&[format!("sample=T-{}", self.decisions.0.len())])),
            3 => self.reprocess(run.result.time, &["ethane=4.52"]).or(self.reprocess(run.result.time, &[])).unwrap(),
            _ => self.amend(run, &Amending::Set(&[area])),
        }
    }

    /// Applies a correction, and holds its preview, its revisions and its alarms against the full replay's.
    fn check_correction(&mut self, plan: Plan, random: &mut StdRng, case: &str) -> Vec<StoredRun> {
        let by = self.sign();
        let previewed = plan.preview(self.folder(), Some(&by), &mut |_| {}).unwrap();
        plan.record(self.folder(), by.clone(), None).unwrap();
        let decisions = self.folder().decisions_after(0).unwrap();
        let correction = decisions.last().unwrap().correction().unwrap();
        let case = format!("{case}: {:?}", correction.change);
        let view = self.folder().view_of(&self.loaded.chain);
        let mut methods = MethodCache::new(&decisions);
        let FullReplay { revised, fleets, is_all_calibrated } =
            FullReplay::of(&view, &mut methods, &decisions, &correction.targets[0], &correction.change, &by).unwrap();
        let is_reprocessing = matches!(correction.change, Change::Reprocess { .. });
        let mut adopting = self.live_fleet();
        let context = CorrectionContext { by: &by, is_reprocessing, is_all_calibrated };
        let steps = adopting.adopt(&name(), fleets, context).alarms;
        let mut alarms = self.alarms();
        for step in steps {
            alarms.retain(|alarm| alarm.id != step.id);
            alarms.push(step);
        }
        alarms.sort_by(|a, b| (b.opened, &b.id).cmp(&(a.opened, &a.id)));
        let before = self.stored();

        while self.turn(Some(Duration::from_millis(random.random_range(0..300)))).is_some() {
            if random.random_bool(0.5) {
                self.restart();
            }
        }
        let mut next_revisions = Vec::new();
        for (old, new) in before.iter().zip(self.stored()) {
            let signed = |revision| (old.result.key(), revision);
            next_revisions.extend((old.result.revision + 1..=new.result.revision).map(signed));
        }
        let mut found = self.folder().view_of(&self.loaded.chain).stored_runs(&next_revisions).unwrap();
        found.retain(|run| run.result.correction.is_some());
        let ids =
            |runs: &mut dyn Iterator<Item = &StoredRun>| runs.map(|run| run.result.id.clone()).collect::<Vec<_>>();
        assert_eq!(ids(&mut found.iter()), ids(&mut revised.iter().map(|(_, new)| new)), "{case}");
        assert_eq!(previewed.revised, revised.len(), "{case}");
        for ((found, effect), (old, expected)) in found.iter().zip(&previewed.preview.effects).zip(&revised) {
            assert_eq!(outline(found), outline(expected), "{case}");
            assert_eq!(json!(effect.changes), json!(differences(&old.result, &expected.result)), "{case}");
        }
        assert_eq!(self.alarms(), alarms, "{case}");
        let controls = |fleet: &Fleet| json!(fleet.recent_activity(&name()).unwrap().controls);
        assert_eq!(controls(&self.live_fleet()), controls(&adopting), "{case}");
        found
    }
}

/// Returns how many revisions the life's corrections made, and how many of those name an alarm.
fn live_and_correct(seed: u64) -> [usize; 2] {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut runs = analyser::runs(280, true, random);
    if seed % 2 == 1 {
        analyser::delay_some(&mut runs, random);
    }
    let mut rig = Rig::new();
    let mut revisions = Vec::new();
    for (batch, runs) in runs.chunks(35).enumerate() {
        rig.send(runs);
        if !seed.is_multiple_of(4) && random.random_bool(0.5) {
            rig.decide_something(random);
        }
        rig.loaded.partition.is_at_end = random.random_bool(0.5);
        rig.turn(Some(Duration::from_millis(random.random_range(0..200))));
        if batch == 3 {
            rig.loaded.chain.seal().unwrap();
        }
        if batch >= 4 {
            let plan = rig.any_correction(random);
            revisions.extend(rig.check_correction(plan, random, &format!("seed {seed}, batch {batch}")));
        }
    }
    let names_alarm = |run: &&StoredRun| run.result.findings.iter().any(|finding| finding.alarm.is_some());
    [revisions.len(), revisions.iter().filter(names_alarm).count()]
}

/// `SEEDS=100..200` tries others.
#[test]
fn revisions_equal_those_of_a_full_replay() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "15..19".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    let counts: Vec<[usize; 2]> = (first.parse().unwrap()..end.parse().unwrap()).map(live_and_correct).collect();
    assert!(counts.iter().any(|[revisions, naming_alarms]| *revisions > 20 && *naming_alarms > 0), "{counts:?}");
}

fn quiet_life(runs: usize) -> Rig {
    let mut rig = Rig::new();
    rig.send(&analyser::runs(runs, false, &mut StdRng::seed_from_u64(1)));
    rig.loaded.chain.seal().unwrap();
    rig
}

#[test]
fn the_steps_of_a_first_correction_do_not_grow_with_the_history() {
    let steps = [450, 1_350].map(|runs| {
        let mut rig = quiet_life(runs);
        let stored = rig.stored();
        [(&stored[205], Amending::Set(&["peaks.ethane.area=4310".to_owned()])), (&stored[290], Amending::Void)].map(
            |(run, how)| {
                rig.amend(run, &how).record(rig.folder(), rig.sign(), None).unwrap();
                rig.finish_step_by_step()
            },
        )
    });
    assert_eq!(steps[0], steps[1]);
}

#[test]
fn checkpoints_that_are_gone_are_made_again() {
    let mut rig = quiet_life(150);
    std::fs::remove_dir_all(rig.place.path().join("checkpoints")).unwrap();
    let plan = rig.amend(&rig.stored()[81], &Amending::Set(&["peaks.ethane.area=4510".to_owned()]));
    assert!(rig.check_correction(plan, &mut StdRng::seed_from_u64(1), "without checkpoints").len() > 30);
}

#[test]
fn runs_that_come_during_a_correction_end_as_if_they_had_come_before_it() {
    for seed in 0..2 {
        let random = &mut StdRng::seed_from_u64(seed);
        let mut runs = analyser::runs(200, seed > 0, random);
        let late = runs.remove(65);
        runs.insert(170, late);
        let (early, during) = runs.split_at(130);
        let [mut calm, mut busy] = [Rig::new(), Rig::new()];
        let by = calm.sign();
        calm.send(&runs);
        busy.send(early);
        for rig in [&calm, &busy] {
            rig.reprocess(analyser::time_of(40), &["ethane=4.52"])
                .unwrap()
                .record(rig.folder(), by.clone(), None)
                .unwrap();
        }
        calm.finish_step_by_step();

        // The runs come once the revisions have begun, and no round ends before the last has come.
        while busy.stored().iter().all(|run| run.result.correction.is_none()) {
            busy.turn(Some(Duration::ZERO));
        }
        for runs in during.chunks(14) {
            busy.send(runs);
            assert_eq!(busy.turn(Some(Duration::ZERO)), Some(Turn::Correction));
            busy.restart();
        }
        assert_eq!(busy.loaded.chain.progress().decided, 0);
        busy.finish_step_by_step();
        for (found, expected) in busy.stored().iter().zip(&calm.stored()) {
            let unsigned = |run: &StoredRun| RunResult { revision: 0, correction: None, ..run.result.clone() };
            assert_eq!((unsigned(found), &found.raw), (unsigned(expected), &expected.raw), "seed {seed}");
        }
    }
}
