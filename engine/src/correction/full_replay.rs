//! The reference that tests hold corrections against. It uses no checkpoint, and computes all of an instrument's stored
//! runs again, in the order of their times: once as they are, and once with a correction.

use assayline_history::{Decision, Error, Selection, StoredRun, View};
use assayline_processors::{Amendment, Fleet, Hindsight, Name};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::correction::{Change, Target};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use jiff::Timestamp;

use super::MethodCache;
use super::comparison::{Compared, is_outdated, without_revision};
use super::edit::recertify;
use crate::revisions::{Revisable, run_of};

const RUNS_AT_A_TIME: usize = 5_000;
/// One pass finds the calibrations that were confirmed, one the alarms that follow, and one uses their stored ids.
const MAX_PASSES_FOR_HINDSIGHT: usize = 4;

pub(crate) struct FullReplay {
    /// Each as it is stored, and as it will be.
    pub(crate) revised: Vec<(StoredRun, StoredRun)>,
    /// Without the correction, and with it.
    pub(crate) fleets: [Fleet; 2],
    /// No result is left that lacks the calibration of its day.
    pub(crate) is_all_calibrated: bool,
}

/// What is stored with a result.
#[derive(Default)]
struct Details {
    /// What each peak was found to be.
    peak_components: Vec<Option<Text>>,
    /// The calibration that the run completed, as JSON.
    calibration: Option<String>,
}

/// One of the two replays: without the correction, or with it.
#[derive(Default)]
struct Side {
    fleet: Fleet,
    results: Revisable<Details>,
    /// The earliest time that an amendment has reached back to, since the results were last compared.
    amended_from: Option<Timestamp>,
}

/// A stored run that both sides have taken.
struct ReplayedRun {
    stored: StoredRun,
    /// The correction names this run.
    is_named: bool,
    /// The new JSON, if the correction changes the run itself.
    raw: Option<String>,
}

impl Side {
    fn compute(&mut self, run: &Run, stored: &StoredRun, method: &Method) {
        let outcome = self.fleet.replay(run, stored.digest, method);
        let calibration = outcome.calibration.and_then(|calibration| serde_json::to_string(&calibration).ok());
        self.results.results.push((outcome.result, Details { peak_components: outcome.peak_components, calibration }));
        self.amend(&outcome.amendments);
    }

    fn amend(&mut self, amendments: &[Amendment]) {
        for amendment in amendments {
            self.amended_from = Some(self.amended_from.map_or(amendment.from, |from| from.min(amendment.from)));
            for amended in self.results.amend(amendment) {
                self.fleet.revise(&self.results.results[amended.index].0);
            }
        }
    }

    fn record_void(&mut self, tombstone: RunResult, stored: &StoredRun) {
        self.fleet.record_void_run(&tombstone, stored.digest);
        self.results.results.push((tombstone, Details::default()));
    }
}

/// An intervention is replayed after the last run that came before it.
fn replay_time(decision: &Decision) -> Timestamp {
    decision.after.unwrap_or(decision.by.time)
}

struct Replayer<'a> {
    name: Name,
    target: &'a Target,
    change: &'a Change,
    by: &'a Signature,
    sides: [Side; 2],
    /// The runs whose results are not compared yet.
    replayed: Vec<ReplayedRun>,
    /// What people did, the earliest last.
    interventions: Vec<&'a Decision>,
    revised: Vec<(StoredRun, StoredRun)>,
    is_all_calibrated: bool,
    compared_until: Option<Timestamp>,
    has_missed_amendment: bool,
}

impl FullReplay {
    pub(crate) fn of(
        view: &View,
        method_cache: &mut MethodCache<'_>,
        decisions: &[Decision],
        target: &Target,
        change: &Change,
        by: &Signature,
    ) -> Result<Self, Error> {
        for hash in target.methods.values() {
            method_cache.fetch(view, hash)?;
        }
        let mut interventions: Vec<&Decision> =
            decisions.iter().filter(|decision| decision.intervention().is_some()).collect();
        interventions.sort_by_key(|decision| replay_time(decision));
        interventions.reverse();
        let name = (target.lab.clone(), target.instrument.clone());
        let stored_alarms = view.alarms(&Selection::of_instrument(&target.lab, &target.instrument))?;
        let mut hindsight = <[Hindsight; 2]>::default();
        let mut holds_all_results = false;
        let mut passes = 0;
        loop {
            let side = |hindsight| Side {
                fleet: Fleet::for_replay(&name, hindsight, stored_alarms.clone()),
                ..Side::default()
            };
            let mut replayer = Replayer {
                name: name.clone(),
                target,
                change,
                by,
                sides: hindsight.clone().map(side),
                replayed: Vec::new(),
                interventions: interventions.clone(),
                revised: Vec::new(),
                is_all_calibrated: true,
                compared_until: None,
                has_missed_amendment: false,
            };
            replayer.pass(view, method_cache, holds_all_results)?;
            passes += 1;
            // An amendment reached results that were compared already, so the next pass holds all until its end.
            holds_all_results |= replayer.has_missed_amendment;
            let learnt = replayer.sides.each_ref().map(|side| side.fleet.hindsight(&name, by));
            let has_learnt = learnt != hindsight && passes < MAX_PASSES_FOR_HINDSIGHT;
            hindsight = learnt;
            if !has_learnt && !replayer.has_missed_amendment {
                let Replayer { revised, sides, is_all_calibrated, .. } = replayer;
                return Ok(Self { revised, fleets: sides.map(|side| side.fleet), is_all_calibrated });
            }
        }
    }
}

impl Replayer<'_> {
    fn pass(&mut self, view: &View, method_cache: &mut MethodCache<'_>, holds_all_results: bool) -> Result<(), Error> {
        let versions = view.versions(&Selection::of_instrument(&self.name.0, &self.name.1))?;
        for versions in versions.chunks(RUNS_AT_A_TIME) {
            if !holds_all_results {
                self.compare();
            }
            let mut runs = view.stored_runs(versions)?;
            runs.sort_by_key(|run| (run.result.time, run.result.kind != Kind::Calibration));
            for stored in runs {
                method_cache.fetch(view, &stored.result.method_hash)?;
                self.apply_interventions(Some(stored.result.time));
                self.replay_run(stored, method_cache)?;
            }
            for side in &mut self.sides {
                side.fleet.flush(usize::MAX, |_| Ok::<_, Error>(()))?;
            }
        }
        self.apply_interventions(None);
        self.compare();
        Ok(())
    }

    fn apply_interventions(&mut self, before: Option<Timestamp>) {
        let is_due = |decision: &mut &Decision| before.is_none_or(|time| replay_time(decision) < time);
        while let Some(decision) = self.interventions.pop_if(is_due) {
            let Some(intervention) = decision.intervention() else { continue };
            for side in &mut self.sides {
                let consequences = side.fleet.replay_intervention(&self.name, intervention, &decision.by);
                side.amend(&consequences.amendments);
            }
        }
    }

    fn replay_run(&mut self, stored: StoredRun, method_cache: &MethodCache<'_>) -> Result<(), Error> {
        let run = run_of(&stored)?;
        let method = method_cache.method(&stored.result.method_hash)?;
        let is_named = self.change.names(&run, self.target);
        let is_void = stored.result.is_void();
        let [without, with] = &mut self.sides;
        if is_void {
            without.record_void(without_revision(&stored.result), &stored);
        } else {
            without.compute(&run, &stored, method);
        }

        let raw = match self.change {
            Change::Replace { raw, .. } if is_named => Some(raw.clone()),
            Change::Reprocess { certificate: Some(certificate), .. } if is_named && !is_void => {
                recertify(&run, certificate, method)
            }
            _ => None,
        };
        let mut corrected = match &raw {
            Some(raw) => run_of(&StoredRun { raw: raw.clone(), ..stored.clone() })?,
            None => run.clone(),
        };
        if is_named {
            corrected.recalled = self.change.recalled(&run, &corrected, is_void, self.target);
        }
        // A run that the new method can't take keeps the method that it had.
        let new_hash = if is_named { self.target.methods.get(&corrected.method) } else { None };
        let new_method =
            new_hash.and_then(|hash| method_cache.library(hash).ok()?.for_run(&corrected).ok()).unwrap_or(method);
        match self.change {
            Change::Void(_) if is_named && !is_void => {
                let mut tombstone = RunResult::empty(&run, method);
                tombstone.flag(Finding::fail(Code::Void, format!("voided by {}: {}", self.by.who, self.by.why)));
                with.record_void(tombstone, &stored);
            }
            _ if is_void && raw.is_none() => with.record_void(without_revision(&stored.result), &stored),
            _ => with.compute(&corrected, &stored, new_method),
        }
        self.replayed.push(ReplayedRun { stored, is_named, raw });
        Ok(())
    }

    fn compare(&mut self) {
        for side in &mut self.sides {
            self.has_missed_amendment |= side.amended_from.take().is_some_and(|from| Some(from) <= self.compared_until);
        }
        self.compared_until = self.compared_until.max(self.replayed.last().map(|run| run.stored.result.time));
        let [without, with] = self.sides.each_mut().map(|side| std::mem::take(&mut side.results).results);
        let replayed = std::mem::take(&mut self.replayed);
        for ((run, without), with) in replayed.into_iter().zip(without).zip(with) {
            self.compare_run(run, &without, with);
        }
    }

    fn compare_run(&mut self, run: ReplayedRun, without: &(RunResult, Details), with: (RunResult, Details)) {
        let ReplayedRun { stored, is_named, raw } = run;
        let (uncorrected_result, uncorrected_details) = without;
        let (result, details) = with;
        let as_stored = Compared::new(&stored.result, stored.calibration.as_deref());
        let uncorrected = Compared::new(uncorrected_result, uncorrected_details.calibration.as_deref());
        let corrected = Compared::new(&result, details.calibration.as_deref());
        if raw.is_some() || is_outdated(as_stored, &uncorrected, corrected, is_named) {
            let revision = stored.result.revision + 1;
            let new = StoredRun {
                result: RunResult { revision, correction: Some(Box::new(self.by.clone())), ..result },
                raw: raw.unwrap_or_else(|| stored.raw.clone()),
                peak_components: details.peak_components,
                calibration: details.calibration,
                digest: stored.digest,
                sent_by: stored.sent_by.clone(),
            };
            let [_, with_correction] = &mut self.sides;
            with_correction.fleet.note_revision(&new.result);
            self.revised.push((stored, new));
        } else if result.kind != Kind::Calibration {
            self.is_all_calibrated &= stored.result.calibration == result.calibration;
        }
    }
}
