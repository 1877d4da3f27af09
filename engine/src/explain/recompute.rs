//! Finds what a stored result was computed with, and has the processors compute it again.

use assayline_history::{Decision, Error, Selection, StoredRun, Version, View};
use assayline_processors::Calibration;
use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::{Amount, RunResult, Status};
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::working::{Phase, Step};
use jiff::Timestamp;

use super::test_report::earlier_replicates;
use super::{Injection, all_revisions, stored_run};
use crate::correction::MethodCache;
use crate::revisions::run_of;

const MAX_CALIBRATIONS_TRIED: usize = 8;
const MAX_EARLIER_RUNS_TRIED: usize = 4;

/// A calibration, with the revision of the run that completed it.
type StoredCalibration = (Version, Calibration);
/// A run that a later one may have been compared with.
type EarlierRun = (Run, RunResult);

pub(super) struct Recomputer<'a> {
    view: &'a View,
    method_cache: MethodCache<'a>,
}

pub(super) struct Working {
    pub(super) method_title: Text,
    pub(super) steps: Vec<Step>,
    pub(super) is_reproduced: bool,
    /// The calibration's injections, as they stood when it was made.
    pub(super) injections: Vec<StoredRun>,
}

/// One way of computing a run again.
struct Attempt<'a> {
    calibration: Option<&'a StoredCalibration>,
    steps: Vec<Step>,
    is_reproduced: bool,
}

/// The history does not say in which order runs arrived, nor where the peaks were then expected. So each combination
/// is tried until one gives the stored figures. If none does, the first is returned.
fn best_attempt<'a>(
    stored: &RunResult,
    method: &Method,
    calibrations: &'a [Option<StoredCalibration>],
    runs: &[Run],
    earlier_runs: &[Option<EarlierRun>],
) -> Attempt<'a> {
    let mut first = None;
    for calibration in calibrations {
        for run in runs {
            for earlier in earlier_runs {
                let in_force = calibration.iter().map(|(_, calibration)| calibration.clone()).collect();
                let earlier = earlier.as_ref().map(|(run, result)| (run, result));
                let again = assayline_processors::explain(run, method, in_force, earlier).result;
                let is_reproduced = has_same_figures(&again, stored);
                let attempt =
                    Attempt { calibration: calibration.as_ref(), steps: again.working.steps(), is_reproduced };
                if is_reproduced {
                    return attempt;
                }
                first.get_or_insert(attempt);
            }
        }
    }
    first.unwrap_or(Attempt { calibration: None, steps: Vec::new(), is_reproduced: false })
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

    /// The steps that lead to the stored result, brought into line with the findings of `shown`.
    pub(super) fn working(&mut self, stored: &StoredRun, shown: &RunResult) -> Result<Working, Error> {
        self.method_cache.fetch(self.view, &stored.result.method_hash)?;
        let result = &stored.result;
        let method = self.method_cache.method(&result.method_hash)?;
        let mut working = Working {
            method_title: method.title.clone(),
            steps: Vec::new(),
            is_reproduced: true,
            injections: Vec::new(),
        };
        if !result.is_void() {
            let calibrations = self.calibrations(result)?;
            let earlier_runs = self.earlier_runs(stored, method)?;
            let attempt = best_attempt(result, method, &calibrations, &peak_namings(stored)?, &earlier_runs);
            working.is_reproduced = attempt.is_reproduced;
            working.steps = attempt.steps;
            working.injections = match attempt.calibration {
                _ if result.kind == Kind::Calibration => self.partner_injection(result, &earlier_runs)?,
                Some((version, calibration)) => self.injections_of(version, calibration, result)?,
                None => Vec::new(),
            };
        }
        if !method.soundness.is_stated {
            // These rest on other runs, so they can't be made again, and may never have been made.
            let unknowable = [Code::Clock, Code::Frozen, Code::InDoubt, Code::Vanished];
            working.steps.retain(|step| step.code.is_none_or(|code| !unknowable.contains(&code)));
        }
        let mut findings = shown.findings.clone();
        findings.retain(|finding| finding.code != Code::Specification);
        reconcile(&mut working.steps, &findings);
        working.steps.extend(shown.specification_steps());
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

    /// The other injection of the calibration that `result` is part of, if there is one.
    fn partner_injection(
        &self,
        result: &RunResult,
        earlier_runs: &[Option<EarlierRun>],
    ) -> Result<Vec<StoredRun>, Error> {
        match earlier_runs.iter().flatten().find(|(run, _)| result.calibration.contains(&run.id)) {
            Some((run, partner)) => Ok(vec![stored_run(self.view, &(run.key(), partner.revision))?]),
            None => Ok(Vec::new()),
        }
    }

    /// Each revision of the calibration that the result names, the latest first, and then `None`. For an injection of
    /// a standard, these are the calibrations before it.
    fn calibrations(&self, result: &RunResult) -> Result<Vec<Option<StoredCalibration>>, Error> {
        let is_standard = result.kind == Kind::Calibration;
        if result.calibration.is_empty() && !is_standard {
            return Ok(vec![None]);
        }
        let mut candidates =
            self.view.all_calibrations::<Calibration>(&of_its_method(result).between(Timestamp::MIN, result.time))?;
        candidates.retain(
            |((run, _), calibration)| {
                if is_standard { run.time < result.time } else { calibration.runs() == result.calibration }
            },
        );
        candidates.sort_by_key(|((_, revision), calibration)| std::cmp::Reverse((calibration.time, *revision)));
        Ok(candidates.into_iter().take(MAX_CALIBRATIONS_TRIED).map(Some).chain([None]).collect())
    }

    /// The runs that it may have been compared with, in each of their likely revisions, and then `None`.
    fn earlier_runs(&self, stored: &StoredRun, method: &Method) -> Result<Vec<Option<EarlierRun>>, Error> {
        let result = &stored.result;
        let alike = of_its_method(result).with("kind", result.kind.as_str());
        let key = result.key();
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
                replicates
                    .iter()
                    .take(MAX_EARLIER_RUNS_TRIED)
                    .map(|run| (run.result.key(), run.result.revision))
                    .collect()
            }
            (Kind::Spike, _, Some(sample)) => {
                let unspiked = of_its_method(result).with("kind", "sample").with("sample", sample);
                self.view.newest(&unspiked, Some(&key), MAX_EARLIER_RUNS_TRIED)?
            }
            _ => Vec::new(),
        };
        let mut earlier_runs = Vec::new();
        for version in versions {
            for earlier in self.revisions_as_of(&version, corrected_at(stored), result.revision == 0)? {
                if earlier.result.is_valid() || earlier.result.kind == Kind::Calibration {
                    let run = peak_namings(&earlier)?.pop().unwrap_or_default();
                    earlier_runs.push(Some((run, earlier.result)));
                }
            }
        }
        earlier_runs.push(None);
        Ok(earlier_runs)
    }

    /// The last revision of a run that no correction after `then` made. `includes_later` adds those that came after.
    fn revisions_as_of(
        &self,
        latest: &Version,
        then: Option<Timestamp>,
        includes_later: bool,
    ) -> Result<Vec<StoredRun>, Error> {
        let mut revisions = all_revisions(self.view, latest)?;
        let first_later = revisions.iter().position(|run| corrected_at(run) > then).unwrap_or(revisions.len());
        if !includes_later {
            revisions.truncate(first_later);
        }
        Ok(revisions.split_off(first_later.saturating_sub(1)))
    }

    fn injections_of(
        &self,
        version: &Version,
        calibration: &Calibration,
        result: &RunResult,
    ) -> Result<Vec<StoredRun>, Error> {
        let then = corrected_at(&stored_run(self.view, version)?);
        let mut runs = Vec::new();
        for (id, time) in calibration.injections() {
            let named = Selection::of_instrument(&result.lab, &result.instrument)
                .with("run_id", id)
                .between(Timestamp::MIN, time);
            for version in self.view.newest(&named, None, 1)? {
                runs.extend(self.revisions_as_of(&version, then, false)?);
            }
        }
        Ok(runs)
    }
}

/// What is reported for an undetected component comes from the method and is not computed, so it is not compared.
fn has_same_figures(again: &RunResult, stored: &RunResult) -> bool {
    let figures = |result: &RunResult| {
        let mut amounts = result.results.clone();
        for amount in amounts.iter_mut().filter(|amount| amount.value.is_none()) {
            amount.reported = Text::default();
        }
        amounts
    };
    (figures(again), &again.factors, again.properties) == (figures(stored), &stored.factors, stored.properties)
        && again.curves == stored.curves
}

/// The run as it came; then, if that is another, with its unnamed peaks named as they were found to be.
fn peak_namings(stored: &StoredRun) -> Result<Vec<Run>, Error> {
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
        .filter(|finding| !steps.iter().any(|step| step.passed == Some(false) && is_about(step, finding)))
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
    steps.extend(unexplained.into_iter().map(|finding| Step {
        component: finding.component.clone(),
        ..Step::check(finding.code, false, finding.message.clone()).clause(&finding.clause)
    }));
}

/// Stage 2 records only what it finds, so where it found nothing there is just the limit to show.
fn reproducibility(result: &RunResult, method: &Method) -> Vec<Step> {
    let is_compared = result.material.is_some() && result.kind.is_measurement() && result.is_valid();
    if !is_compared {
        return Vec::new();
    }
    let step = |amount: &Amount| {
        let limit = method.limit(Measure::Reproducibility, &amount.component, amount.value?, result.time)?;
        let is_off = |finding: &Finding| {
            finding.code == Code::Reproducibility && finding.component.as_ref() == Some(&amount.component)
        };
        let text = format!("R is {}; no other lab is known to differ by more", Figure(limit.value));
        let step = Step { code: Some(Code::Reproducibility), ..Step::new(Phase::Check, text) };
        (!result.findings.iter().any(is_off)).then(|| step.on(&amount.component).clause(&limit.clause))
    };
    result.results.iter().filter_map(step).collect()
}
