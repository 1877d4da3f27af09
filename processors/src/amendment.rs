//! What a run, or a person's decision, changes in results from before it.

use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::Finding;
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::{Kind, Run};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A change to one instrument's results between the times `from` and `to`. The caller holds those results, and
/// applies it with [`Amendment::revise`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Amendment {
    pub lab: Text,
    pub instrument: Text,
    pub from: Timestamp,
    pub to: Timestamp,
    method: Text,
    change: Change,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Change {
    /// Adds a finding to every result that rests on a calibration.
    MarkCalibrated(Finding),
    /// Adds a finding to every sample and spike.
    MarkSamples(Finding),
    /// Adds findings to one run, and may replace its final figures.
    MarkRun { id: Text, findings: Vec<Finding>, finals: Option<Finals> },
    /// Removes the findings that name this alarm.
    Withdraw(Text),
}

/// The final figures that take the place of a run's own.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Finals {
    figures: Vec<FinalFigure>,
    awaits_injection: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct FinalFigure {
    component: Text,
    value: Option<f64>,
    reported: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    u: Option<f64>,
}

impl Amendment {
    fn by_run(cause: &Run, from: Timestamp, to: Timestamp, change: Change) -> Self {
        let Run { lab, instrument, method, .. } = cause;
        Self { lab: lab.clone(), instrument: instrument.clone(), from, to, method: method.clone(), change }
    }

    fn by_alarm(cause: &Alarm, from: Timestamp, to: Timestamp, change: Change) -> Self {
        let Alarm { lab, instrument, method, .. } = cause;
        Self { lab: lab.clone(), instrument: instrument.clone(), from, to, method: method.clone(), change }
    }

    pub(crate) fn of_range(cause: &Run, from: Timestamp, to: Timestamp, finding: Finding) -> Self {
        Self::by_run(cause, from, to, Change::MarkCalibrated(finding))
    }

    pub(crate) fn of_run(
        cause: &Run,
        id: &Text,
        time: Timestamp,
        findings: Vec<Finding>,
        finals: Option<Finals>,
    ) -> Self {
        Self::by_run(cause, time, time, Change::MarkRun { id: id.clone(), findings, finals })
    }

    pub(crate) fn doubting(cause: &Alarm, from: Timestamp, to: Timestamp, finding: Finding) -> Self {
        Self::by_alarm(cause, from, to, Change::MarkSamples(finding))
    }

    pub(crate) fn withdrawing(cause: &Alarm, from: Timestamp, to: Timestamp) -> Self {
        Self::by_alarm(cause, from, to, Change::Withdraw(cause.id.clone()))
    }

    /// The id of the one run that it is about, if it is about one.
    pub fn run_id(&self) -> Option<&Text> {
        match &self.change {
            Change::MarkRun { id, .. } => Some(id),
            _ => None,
        }
    }

    pub fn covers(&self, result: &RunResult) -> bool {
        (self.from..=self.to).contains(&result.time)
            && (&result.lab, &result.instrument, &result.method) == (&self.lab, &self.instrument, &self.method)
            && self.run_id().is_none_or(|id| *id == result.id)
    }

    /// The next revision of `result`, if this amendment changes it.
    pub fn revise(&self, result: &RunResult) -> Option<RunResult> {
        if !self.covers(result) || result.is_void() {
            return None;
        }
        let mut revised = result.clone();
        match &self.change {
            Change::MarkCalibrated(finding) => {
                let rests_on_calibration = result.kind != Kind::Calibration && !result.calibration.is_empty();
                if rests_on_calibration && !result.has_finding(finding.code) {
                    revised.flag(finding.clone());
                }
            }
            Change::MarkSamples(finding) => {
                if matches!(result.kind, Kind::Sample | Kind::Spike)
                    && result.is_valid()
                    && !already_has(result, finding)
                {
                    revised.flag(finding.clone());
                }
            }
            Change::MarkRun { findings, finals, .. } => {
                if let Some(finals) = finals {
                    finals.replace_those_of(&mut revised);
                }
                for finding in findings.iter().filter(|finding| !already_has(result, finding)) {
                    revised.flag(finding.clone());
                }
            }
            Change::Withdraw(id) => {
                revised.findings.retain(|finding| finding.alarm.as_ref() != Some(id));
                revised.reassess();
            }
        }
        if revised == *result {
            return None;
        }
        revised.judge_again();
        Some(RunResult { revision: result.revision + 1, correction: None, ..revised })
    }
}

/// An alarm's message changes as it goes on, so its id stands for its finding.
fn already_has(result: &RunResult, finding: &Finding) -> bool {
    result
        .findings
        .iter()
        .any(|earlier| earlier == finding || (finding.alarm.is_some() && earlier.alarm == finding.alarm))
}

impl Finals {
    pub(crate) fn of(result: &RunResult) -> Self {
        let figure = |amount: &Amount| FinalFigure {
            component: amount.component.clone(),
            value: amount.final_value,
            reported: amount.final_reported.clone(),
            u: amount.u_final,
        };
        Self { figures: result.results.iter().map(figure).collect(), awaits_injection: result.awaits_injection }
    }

    pub(crate) fn replace_those_of(&self, result: &mut RunResult) {
        for amount in &mut result.results {
            let new = self.figures.iter().find(|new| new.component == amount.component);
            amount.final_value = new.and_then(|new| new.value);
            amount.final_reported = new.and_then(|new| new.reported.clone());
            amount.u_final = new.and_then(|new| new.u);
        }
        result.awaits_injection = self.awaits_injection;
        result.reassess();
    }
}
