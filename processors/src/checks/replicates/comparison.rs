//! One run against its neighbours. Two results that differ are both suspect, since nothing says which is wrong.

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::working::{Phase, Step, Working};
use jiff::Timestamp;

use super::{Compared, FinalRun, Replicate, duplicates, repeatability};
use crate::amendment::{Amendment, Finals};

pub(super) struct Comparison<'a> {
    pub(super) run: &'a Run,
    pub(super) method: &'a Method,
    pub(super) final_run: Option<FinalRun>,
    pub(super) outcome: Compared,
}

fn has_finals(result: &RunResult) -> bool {
    result.results.iter().any(|amount| amount.final_reported.is_some())
}

impl Comparison<'_> {
    pub(super) fn with_earlier(&mut self, earlier: Option<&Replicate>, result: &mut RunResult) {
        let hours = self.method.soundness.replicate_hours.0;
        result.working.show(|| {
            let text = match earlier {
                Some(earlier) => format!("run {} is its replicate: the same sample, within {hours} hours", earlier.id),
                None => format!("it has no replicate in the {hours} hours before"),
            };
            Step::new(Phase::Check, text)
        });
        let differences = earlier.map(|earlier| self.differences(earlier, result)).unwrap_or_default();
        self.average_with(earlier, self.run.time, result);
        for finding in differences {
            result.flag(finding);
        }
        if has_finals(result) {
            self.outcome.duplicate = earlier.map(|earlier| earlier.time);
            self.make_final(&self.run.id.clone(), self.run.time, result);
        }
    }

    /// One injection is no duplicate of itself, but its two integrations must still agree.
    pub(super) fn with_same_injection(&mut self, other: &Replicate, result: &mut RunResult) {
        let message = format!("run {} has the same time, so the two are one injection, and no replicates", other.id);
        result.flag(Finding::note(Code::SameInjection, message));
        for finding in self.differences(other, result).into_iter().filter(Finding::is_grave) {
            result.flag(finding);
        }
    }

    /// Gives `later` what it would have got, had the `new` run come in time. The checks and the mean are the same from
    /// either side, so they are worked out on the new run's figures `as_measured`. Its `doubts` reach the mean.
    pub(super) fn with_later(
        &mut self,
        later: &Replicate,
        new: &Replicate,
        as_measured: RunResult,
        doubts: Vec<Finding>,
        result: &mut RunResult,
    ) {
        let mut later_result = RunResult { findings: Vec::new(), working: Working::default(), ..as_measured };
        // These are the later run's figures under the new run's id, so that the findings name the new run.
        let named_as_new = Replicate { id: new.id.clone(), doubt: new.doubt, ..later.clone() };
        let differences = repeatability::findings(&named_as_new, self.run, self.method, &later_result);
        for finding in repeatability::findings(later, self.run, self.method, &later_result) {
            if finding.is_grave() {
                result.flag(finding);
            }
        }
        if differences.iter().any(Finding::is_grave) {
            self.mark_final_suspect(&new.id);
        }
        self.final_run.take_if(|final_run| final_run.id == later.id);
        self.average_with(Some(&named_as_new), later.time, &mut later_result);
        later_result.findings.extend(differences);
        if has_finals(&later_result) {
            self.make_final(&later.id, later.time, &mut later_result);
            later_result.findings.extend(doubts);
        }
        let finals = self.has_duplicates().then(|| Finals::of(&later_result));
        if finals.is_some() || !later_result.findings.is_empty() {
            self.outcome.amendments.push(Amendment::of_run(
                self.run,
                &later.id,
                later.time,
                later_result.findings,
                finals,
            ));
        }
    }

    fn has_duplicates(&self) -> bool {
        self.run.kind == Kind::Sample && self.method.checks.duplicate_agreement.is_some()
    }

    /// The new run's findings against `other`. If any is grave, `other` gets the same findings in an amendment.
    fn differences(&mut self, other: &Replicate, result: &RunResult) -> Vec<Finding> {
        let findings = repeatability::findings(other, self.run, self.method, result);
        if findings.iter().any(Finding::is_grave) {
            let without_working = RunResult { working: Working::default(), ..result.clone() };
            let named_as_new = Replicate { id: self.run.id.clone(), ..other.clone() };
            let mut mirrored = repeatability::findings(&named_as_new, self.run, self.method, &without_working);
            mirrored.retain(Finding::is_grave);
            self.outcome.amendments.push(Amendment::of_run(self.run, &other.id, other.time, mirrored, None));
            self.mark_final_suspect(&other.id);
        }
        findings
    }

    fn mark_final_suspect(&mut self, id: &Text) {
        if let Some(final_run) = self.final_run.as_mut().filter(|final_run| final_run.id == *id) {
            final_run.is_sound = false;
        }
    }

    /// The first sound pair of a sample gives its final result.
    fn average_with(&self, duplicate: Option<&Replicate>, time: Timestamp, result: &mut RunResult) {
        if self.has_duplicates() {
            let standing = self.final_run.as_ref().filter(|final_run| final_run.is_sound && final_run.time < time);
            duplicates::check_and_average(duplicate, standing.map(|final_run| &final_run.id), self.method, result);
        }
    }

    /// Makes run `id` the holder of the final result, unless it is suspect and a later run holds one.
    fn make_final(&mut self, id: &Text, time: Timestamp, result: &mut RunResult) {
        let is_sound = !result.findings.iter().any(Finding::is_grave);
        if !is_sound && let Some(later) = self.final_run.as_ref().filter(|final_run| final_run.time > time) {
            Finals::default().replace_those_of(result);
            return result.flag(duplicates::final_is_elsewhere(&later.id, self.method));
        }
        if let Some(former) = self.final_run.replace(FinalRun { id: id.clone(), time, is_sound }) {
            let note = duplicates::final_is_elsewhere(id, self.method);
            let amendment = Amendment::of_run(self.run, &former.id, former.time, vec![note], Some(Finals::default()));
            self.outcome.amendments.push(amendment);
        }
    }
}
