//! Computes all of an instrument's stored runs again, in the order of their times: once as they are, and once with a
//! correction. What the correction names, and what differs between the two, gets a new revision.

use std::borrow::Cow;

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
use super::edit::recertify;
use crate::revisions::{Revisable, run_of};

const RUNS_AT_A_TIME: usize = 5_000;
/// One pass finds the calibrations that were confirmed, one the alarms that follow, and one uses their stored ids.
const MAX_PASSES_FOR_HINDSIGHT: usize = 4;

pub struct Replay {
    /// Each as it is stored, and as it will be.
    pub revised: Vec<(StoredRun, StoredRun)>,
    /// Without the correction, and with it.
    pub fleets: [Fleet; 2],
    /// No result is left that lacks the calibration of its day.
    pub is_all_calibrated: bool,
}

/// What each peak was found to be, and the calibration that the run completed.
type Beside = (Vec<Option<Text>>, Option<String>);

#[derive(Default)]
struct Side {
    fleet: Fleet,
    results: Revisable<Beside>,
    /// The earliest time that an amendment has reached back to, since the results were last compared.
    amended_from: Option<Timestamp>,
}

/// A stored run that both sides have taken.
struct Taken {
    stored: StoredRun,
    is_named: bool,
    /// If the correction changes the run itself.
    raw: Option<String>,
}

impl Side {
    fn compute(&mut self, run: &Run, stored: &StoredRun, method: &Method) {
        let outcome = self.fleet.replay(run, stored.digest, method);
        let calibration = outcome.calibration.and_then(|own| serde_json::to_string(&own).ok());
        self.results.results.push((outcome.result, (outcome.peak_components, calibration)));
        self.amend(&outcome.amendments);
    }

    fn amend(&mut self, amendments: &[Amendment]) {
        for amendment in amendments {
            self.amended_from = Some(self.amended_from.map_or(amendment.from, |from| from.min(amendment.from)));
            for place in self.results.amend(amendment) {
                self.fleet.revise(&self.results.results[place].0);
            }
        }
    }

    fn pass_over(&mut self, tombstone: RunResult, stored: &StoredRun) {
        self.fleet.record_void_run(&tombstone, stored.digest);
        self.results.results.push((tombstone, Beside::default()));
    }
}

/// Without what only says how a revision came about.
fn substance(result: &RunResult) -> RunResult {
    RunResult { revision: 0, correction: None, ..result.clone() }
}

/// The time of the last run before a person's deed.
fn place_of(decision: &Decision) -> Timestamp {
    decision.after.unwrap_or(decision.by.time)
}

struct Replayer<'a> {
    name: Name,
    target: &'a Target,
    change: &'a Change,
    by: &'a Signature,
    sides: [Side; 2],
    taken: Vec<Taken>,
    /// What people did, the earliest last.
    deeds: Vec<&'a Decision>,
    revised: Vec<(StoredRun, StoredRun)>,
    is_all_calibrated: bool,
    compared_until: Option<Timestamp>,
    has_missed_amendment: bool,
}

impl Replay {
    pub fn of(
        view: &View,
        method_cache: &mut MethodCache<'_>,
        decisions: &[Decision],
        target: &Target,
        change: &Change,
        by: &Signature,
    ) -> Result<Self, Error> {
        target.methods.values().try_for_each(|hash| method_cache.fetch(view, hash))?;
        let mut deeds: Vec<&Decision> = decisions.iter().filter(|decision| decision.intervention().is_some()).collect();
        deeds.sort_by_key(|decision| place_of(decision));
        deeds.reverse();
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
                taken: Vec::new(),
                deeds: deeds.clone(),
                revised: Vec::new(),
                is_all_calibrated: true,
                compared_until: None,
                has_missed_amendment: false,
            };
            replayer.pass(view, method_cache, holds_all_results)?;
            passes += 1;
            // An amendment reached results that were compared already, so the next pass holds all until its end.
            holds_all_results |= replayer.has_missed_amendment;
            let shown = replayer.sides.each_ref().map(|side| side.fleet.hindsight(&name, by));
            let has_learnt = shown != hindsight && passes < MAX_PASSES_FOR_HINDSIGHT;
            hindsight = shown;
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
                self.follow_deeds(Some(stored.result.time));
                self.take(stored, method_cache)?;
            }
            for side in &mut self.sides {
                side.fleet.flush(usize::MAX, |_| Ok::<_, Error>(()))?;
            }
        }
        self.follow_deeds(None);
        self.compare();
        Ok(())
    }

    fn follow_deeds(&mut self, before: Option<Timestamp>) {
        while let Some(decision) = self.deeds.pop_if(|own| before.is_none_or(|time| place_of(own) < time)) {
            let Some(intervention) = decision.intervention() else { continue };
            for side in &mut self.sides {
                let consequences = side.fleet.replay_intervention(&self.name, intervention, &decision.by);
                side.amend(&consequences.amendments);
            }
        }
    }

    fn take(&mut self, stored: StoredRun, method_cache: &MethodCache<'_>) -> Result<(), Error> {
        let (run, method) = (run_of(&stored)?, method_cache.method(&stored.result.method_hash)?);
        let (is_named, is_void) = (self.change.names(&run, self.target), stored.result.is_void());
        let [without, with] = &mut self.sides;
        if is_void {
            without.pass_over(substance(&stored.result), &stored)
        } else {
            without.compute(&run, &stored, method)
        }

        let raw = match self.change {
            Change::Replace { raw, .. } if is_named => Some(raw.clone()),
            Change::Reprocess { certificate: Some(certificate), .. } if is_named && !is_void => {
                recertify(&run, certificate, method)
            }
            _ => None,
        };
        let corrected =
            raw.as_ref().map(|raw| run_of(&StoredRun { raw: raw.clone(), ..stored.clone() })).transpose()?;
        let corrected = corrected.map_or(Cow::Borrowed(&run), Cow::Owned);
        // A run that the new method can't take keeps its own.
        let pinned = self.target.methods.get(&corrected.method).filter(|_| is_named);
        let new_method =
            pinned.and_then(|hash| method_cache.library(hash).ok()?.for_run(&corrected).ok()).unwrap_or(method);
        match self.change {
            Change::Void(_) if is_named && !is_void => {
                let mut tombstone = RunResult::empty(&run, method);
                tombstone.flag(Finding::fail(Code::Void, format!("voided by {}: {}", self.by.who, self.by.why)));
                with.pass_over(tombstone, &stored);
            }
            _ if is_void && raw.is_none() => with.pass_over(substance(&stored.result), &stored),
            _ => with.compute(&corrected, &stored, new_method),
        }
        self.taken.push(Taken { stored, is_named, raw });
        Ok(())
    }

    fn compare(&mut self) {
        for side in &mut self.sides {
            self.has_missed_amendment |= side.amended_from.take().is_some_and(|from| Some(from) <= self.compared_until);
        }
        self.compared_until = self.compared_until.max(self.taken.last().map(|taken| taken.stored.result.time));
        let [without, with] = self.sides.each_mut().map(|side| std::mem::take(&mut side.results).results);
        for (Taken { stored, is_named, raw }, (without, with)) in
            std::mem::take(&mut self.taken).into_iter().zip(without.into_iter().zip(with))
        {
            let (result, (peak_components, calibration)) = (substance(&with.0), with.1);
            let depends = substance(&without.0) != result || without.1.1 != calibration;
            let differs = substance(&stored.result) != result || stored.calibration != calibration;
            if raw.is_some() || (differs && (is_named || depends)) {
                let (revision, correction) = (stored.result.revision + 1, Some(Box::new(self.by.clone())));
                let (result, raw) =
                    (RunResult { revision, correction, ..result }, raw.unwrap_or_else(|| stored.raw.clone()));
                let new = StoredRun {
                    result,
                    raw,
                    peak_components,
                    calibration,
                    digest: stored.digest,
                    sent_by: stored.sent_by.clone(),
                };
                self.sides[1].fleet.note_revision(&new.result);
                self.revised.push((stored, new));
            } else if result.kind != Kind::Calibration {
                self.is_all_calibrated &= stored.result.calibration == result.calibration;
            }
        }
    }
}
