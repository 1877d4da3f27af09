//! Finds what a stored result was computed with, and has the processors compute it again.

use assayline_history::{Decision, Error, Selection, StoredRun, Version, View};
use assayline_processors::Calibration;
use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::working::{Phase, Step};
use jiff::Timestamp;

use super::test_report::earlier_replicates;
use super::{Injection, one};
use crate::correction::MethodCache;
use crate::revisions::run_of;

pub(super) struct Recomputer<'a> {
    view: &'a View,
    method_cache: MethodCache<'a>,
}

pub(super) struct Working {
    pub(super) method_title: Text,
    pub(super) steps: Vec<Step>,
    pub(super) is_reproduced: bool,
    /// As they stood when the calibration was made.
    pub(super) injections: Vec<StoredRun>,
}

fn of_its_method(result: &RunResult) -> Selection {
    Selection::of_instrument(&result.lab, &result.instrument).with("method", &result.method)
}

fn corrected_at(run: &StoredRun) -> Option<Timestamp> {
    run.result.correction.as_ref().map(|by| by.time)
}

impl<'a> Recomputer<'a> {
    pub(super) fn new(view: &'a View, decisions: &'a [Decision]) -> Self {
        Self { view, method_cache: MethodCache::new(decisions) }
    }

    /// The history does not say in which order runs arrived, nor where the peaks were then expected. So each way
    /// that it may have been is tried, and the one is taken that gives the stored figures.
    pub(super) fn working(&mut self, stored: &StoredRun, shown: &RunResult) -> Result<Working, Error> {
        self.method_cache.fetch(self.view, &stored.result.method_hash)?;
        let (result, method) = (&stored.result, self.method_cache.method(&stored.result.method_hash)?);
        let mut working = Working {
            method_title: method.title.clone(),
            steps: Vec::new(),
            is_reproduced: true,
            injections: Vec::new(),
        };
        if !result.is_void() {
            let (calibrations, befores, runs) =
                (self.calibrations(result)?, self.runs_before(stored, method)?, namings(stored)?);
            let mut ways = calibrations.iter().flat_map(|calibration| runs.iter().map(move |run| (calibration, run)));
            let mut first = None;
            let found = ways.find_map(|(calibration, run)| {
                befores.iter().find_map(|before| {
                    let calibrations = calibration.iter().map(|(_, own)| own.clone()).collect();
                    let before = before.as_ref().map(|(run, result)| (run, result));
                    let again = assayline_processors::explain(run, method, calibrations, before).result;
                    let way = (calibration, again.working.steps());
                    first.get_or_insert_with(|| way.clone());
                    has_same_figures(&again, result).then_some(way)
                })
            });
            working.is_reproduced = found.is_some();
            let (calibration, steps) = found.or(first).unwrap_or((&None, Vec::new()));
            working.steps = steps;
            working.injections = match calibration {
                _ if result.kind == Kind::Calibration => befores
                    .iter()
                    .flatten()
                    .filter(|(run, _)| result.calibration.contains(&run.id))
                    .take(1)
                    .map(|(run, own)| one(self.view, &(run.key(), own.revision)))
                    .collect::<Result<_, _>>()?,
                Some((version, calibration)) => self.injections_of(version, calibration, result)?,
                None => Vec::new(),
            };
        }
        if !method.soundness.is_stated {
            // These rest on other runs, so they can't be made again, and may never have been made.
            let unknowable = [Code::Clock, Code::Frozen, Code::InDoubt, Code::Vanished];
            working.steps.retain(|step| step.code.is_none_or(|code| !unknowable.contains(&code)));
        }
        reconcile(&mut working.steps, &shown.findings);
        working.steps.extend(reproducibility(shown, method));
        Ok(working)
    }

    pub(super) fn injections(&mut self, runs: Vec<StoredRun>) -> Result<Vec<Injection>, Error> {
        let explained = |stored: StoredRun| {
            let steps = self.working(&stored, &stored.result)?.steps;
            Ok(Injection { run: stored.result.key(), revision: stored.result.revision, steps })
        };
        runs.into_iter().map(explained).collect()
    }

    /// Each revision of the calibration that the result names, the latest first. For an injection of a standard, the one before.
    fn calibrations(&self, result: &RunResult) -> Result<Vec<Option<(Version, Calibration)>>, Error> {
        let is_standard = result.kind == Kind::Calibration;
        if result.calibration.is_empty() && !is_standard {
            return Ok(vec![None]);
        }
        let mut all =
            self.view.all_calibrations::<Calibration>(&of_its_method(result).between(Timestamp::MIN, result.time))?;
        all.retain(
            |((run, _), own)| if is_standard { run.time < result.time } else { own.runs() == result.calibration },
        );
        all.sort_by_key(|((_, revision), own)| std::cmp::Reverse((own.time, *revision)));
        Ok(all.into_iter().take(8).map(Some).chain([None]).collect())
    }

    /// The run that it may have been compared with, in each of that run's revisions; and none.
    fn runs_before(&self, stored: &StoredRun, method: &Method) -> Result<Vec<Option<(Run, RunResult)>>, Error> {
        let result = &stored.result;
        let (alike, key) = (of_its_method(result).with("kind", result.kind.as_str()), result.key());
        let partner = result.calibration.iter().find(|id| **id != result.id);
        let versions = match (result.kind, partner, &result.sample) {
            (Kind::Calibration, Some(id), _) => {
                let named = alike.with("run_id", id);
                [self.view.newest(&named, Some(&key), 1)?, self.view.newest(&named, None, 1)?].concat()
            }
            (Kind::Calibration, None, _) if result.status == Status::Invalid => {
                self.view.newest(&alike, Some(&key), 1)?
            }
            (Kind::Sample | Kind::Control, _, Some(_)) => {
                let replicates = earlier_replicates(self.view, stored, method)?;
                replicates.iter().take(4).map(|run| (run.result.key(), run.result.revision)).collect()
            }
            (Kind::Spike, _, Some(sample)) => {
                self.view.newest(&of_its_method(result).with("kind", "sample").with("sample", sample), Some(&key), 4)?
            }
            _ => Vec::new(),
        };
        let mut befores = Vec::new();
        for version in versions {
            let before = self.as_it_was(version, corrected_at(stored), result.revision == 0)?;
            for own in before.into_iter().filter(|own| own.result.is_valid() || own.result.kind == Kind::Calibration) {
                befores.push(Some((namings(&own)?.pop().unwrap_or_default(), own.result)));
            }
        }
        Ok(befores.into_iter().chain([None]).collect())
    }

    /// A run's revisions, the likeliest first: the last that no correction after `then` made. `is_unsure` adds the later ones.
    fn as_it_was(
        &self,
        (key, latest): Version,
        then: Option<Timestamp>,
        is_unsure: bool,
    ) -> Result<Vec<StoredRun>, Error> {
        let mut all =
            self.view.stored_runs(&(0..=latest).map(|revision| (key.clone(), revision)).collect::<Vec<_>>())?;
        let later = all.split_off(all.iter().position(|own| corrected_at(own) > then).unwrap_or(all.len()));
        Ok(all.pop().into_iter().chain(later.into_iter().filter(|_| is_unsure)).collect())
    }

    fn injections_of(
        &self,
        version: &Version,
        calibration: &Calibration,
        result: &RunResult,
    ) -> Result<Vec<StoredRun>, Error> {
        let (then, mut runs) = (corrected_at(&one(self.view, version)?), Vec::new());
        for (id, time) in calibration.injections() {
            let named = Selection::of_instrument(&result.lab, &result.instrument)
                .with("run_id", id)
                .between(Timestamp::MIN, time);
            for version in self.view.newest(&named, None, 1)? {
                runs.extend(self.as_it_was(version, then, false)?);
            }
        }
        Ok(runs)
    }
}

/// The limit of what was not detected is the method's word, and is not computed.
fn has_same_figures(again: &RunResult, stored: &RunResult) -> bool {
    let figures = |result: &RunResult| {
        let mut amounts = result.results.clone();
        for amount in amounts.iter_mut().filter(|amount| amount.value.is_none()) {
            amount.reported = Text::default();
        }
        amounts
    };
    (figures(again), &again.factors, again.properties) == (figures(stored), &stored.factors, stored.properties)
}

/// The run as it came; then, if that is another, with its unnamed peaks named as they were found to be.
fn namings(stored: &StoredRun) -> Result<Vec<Run>, Error> {
    let run = run_of(stored)?;
    let mut named = run.clone();
    for (peak, found) in named.peaks.iter_mut().zip(&stored.peak_components) {
        peak.component = found.clone().or(peak.component.take());
    }
    Ok(if named == run { vec![run] } else { vec![run, named] })
}

/// The stored findings are the verdict. Some rest on other runs than those that were computed again here.
fn reconcile(steps: &mut Vec<Step>, findings: &[Finding]) {
    let is_about = |step: &Step, finding: &Finding| {
        step.code == Some(finding.code)
            && (step.component.is_none() || finding.component.is_none() || step.component == finding.component)
    };
    let unexplained: Vec<&Finding> = findings
        .iter()
        .filter(|own| !steps.iter().any(|step| step.passed == Some(false) && is_about(step, own)))
        .collect();
    for step in steps.iter_mut().filter(|step| step.code == Some(Code::Repeatability) && step.passed == Some(false)) {
        if !findings.iter().any(|finding| is_about(step, finding)) {
            step.passed = None;
            step.text +=
                ". This limit or this replicate was not known when the run was computed; `reprocess` judges it again";
        }
    }
    steps.retain(|step| match step.passed {
        Some(true) => !unexplained.iter().any(|finding| is_about(step, finding)),
        Some(false) => findings.iter().any(|finding| is_about(step, finding)),
        None => true,
    });
    steps.extend(unexplained.into_iter().map(|own| Step {
        component: own.component.clone(),
        ..Step::check(own.code, false, own.message.clone()).clause(&own.clause)
    }));
}

/// Stage 2 records only what it finds, so where it found nothing there is just the limit to show.
fn reproducibility(result: &RunResult, method: &Method) -> Vec<Step> {
    let is_compared = result.material.is_some() && result.kind.is_measurement() && result.is_valid();
    let step = |amount: &assayline_schemas::result::Amount| {
        let limit = method.limit(Measure::Reproducibility, &amount.component, amount.value?, result.time)?;
        let is_off =
            |own: &Finding| own.code == Code::Reproducibility && own.component.as_ref() == Some(&amount.component);
        let text = format!("R is {}; no other lab is known to differ by more", Figure(limit.value));
        let step = Step { code: Some(Code::Reproducibility), ..Step::new(Phase::Check, text) };
        (!result.findings.iter().any(is_off)).then(|| step.on(&amount.component).clause(&limit.clause))
    };
    result.results.iter().filter(|_| is_compared).filter_map(step).collect()
}
