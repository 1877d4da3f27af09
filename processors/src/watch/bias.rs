//! A control material against its certificate. This needs no baseline, so it also sees what was wrong from the start.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{MAX_COMPONENTS, Run};
use assayline_schemas::wording::{listed, named, quoted};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ewma::EwmaDetector;
use super::trend;
use crate::alarms::{AlarmDetails, Alarms};
use crate::checker::Checker;
use crate::compact::push_exact;
use crate::cursor::Cursor;
use crate::figures::with_target;
use crate::injection::certified_amounts;

/// So many failed controls in a row open the alarm, however narrowly they fail.
const FAILURES_TO_ALARM: u8 = 3;

/// One component's offset: the move from its `expected` value to the control's result.
pub(super) fn offset(
    component: &Text,
    expected: f64,
    method: &Method,
    result: &RunResult,
    cursor: &mut Cursor,
) -> Option<Move> {
    let amount = cursor.find(&result.results, |amount| amount.component == *component)?;
    // "Below the limit" is as near the certificate as it allows.
    let found = amount.value.or_else(|| amount.detection_limit().map(|limit| limit.min(expected)))?;
    let stated = |measure| method.limit(measure, component, expected, result.time).map(|limit| limit.value);
    let limit = stated(Measure::Reproducibility).or_else(|| stated(Measure::Repeatability).map(|r| 2.0 * r));
    let limit = limit.or(Some(expected * method.drift.bias_percent.0 / 100.0)).filter(|limit| *limit > 0.0);
    Some(Move {
        component: component.clone(),
        material: result.material.clone(),
        from: expected,
        to: found,
        limit,
        has_recovered: false,
    })
}

pub(super) fn is_within_limit(offset: &Move) -> bool {
    offset.limit.is_none_or(|limit| agree(offset.from, offset.to, limit))
}

/// Flags each component that is off, and returns the offset of every certified component.
pub(super) fn check(run: &Run, method: &Method, result: &mut RunResult) -> Vec<Move> {
    let certificate = certified_amounts(run, method).unwrap_or_else(|finding| {
        result.flag(Finding { severity: Severity::Suspect, ..finding });
        Vec::new()
    });
    let mut offsets = Vec::new();
    let mut cursor = Cursor::default();
    let mut unchecked = Vec::new();
    for (component, certified) in certificate {
        match offset(&component, certified.value, method, result, &mut cursor) {
            Some(offset) => offsets.push(offset),
            None if certified.value > 0.0 => unchecked.push(quoted(&component)),
            None => {}
        }
    }
    if result.is_valid() && !unchecked.is_empty() {
        let message = format!(
            "the certificate's {} matched nothing in the result, and went unchecked; correct the name, or make it an alias",
            listed(unchecked)
        );
        result.flag(Finding::note(Code::Certificate, message));
    }
    let checker = Checker::new(Code::ControlBias, &None, result);
    for offset in offsets.iter().filter(|offset| offset.limit.is_some()) {
        checker.flag_unless(is_within_limit(offset), Severity::Suspect, &offset.component, result, || describe(offset));
    }
    offsets
}

fn describe(offset: &Move) -> String {
    let [found, _, limit] = with_target(offset.to, offset.from, offset.limit.unwrap_or_default());
    let certified = Figure(offset.from);
    format!("{} is {found}, where its certificate says {certified}; the limit is ± {limit}", named(&offset.component))
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Biases(Vec<(Text, EwmaDetector)>);

/// How a control has done against its certificate as a whole.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct PassRecord {
    /// The last time up to which results can be trusted: that of the last control to pass, or else of the calibration.
    trusted_until: Option<Timestamp>,
    failures_in_a_row: u8,
    /// The time of the last control that came late, if it failed.
    #[serde(default)]
    late_failure: Option<Timestamp>,
}

impl PassRecord {
    pub(super) fn observe(&mut self, offsets: &[Move], time: Timestamp, calibrated: Option<Timestamp>) {
        if offsets.is_empty() {
            return;
        }
        if offsets.iter().all(is_within_limit) {
            self.trusted_until = Some(time);
            self.failures_in_a_row = 0;
        } else {
            self.trusted_until = self.trusted_until.or(calibrated).or(Some(time));
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        }
    }

    /// Two controls that come late and fail put the time between the `charted` ones around them in doubt.
    pub(super) fn observe_late(
        &mut self,
        offsets: Vec<Move>,
        charted: &[Timestamp],
        calibrated: Option<Timestamp>,
        alarms: &mut Alarms<'_>,
    ) {
        let time = alarms.at.time;
        let failed: Vec<Move> = offsets.into_iter().filter(|offset| !is_within_limit(offset)).collect();
        let Some(first_failed) = failed.first() else {
            self.late_failure = None;
            return;
        };
        let previous_failure = self.late_failure;
        self.late_failure = Some(time);
        let Some(other) = previous_failure else { return };
        let after = charted.partition_point(|charted| *charted < time);
        if charted.partition_point(|charted| *charted < other) != after {
            return;
        }
        self.late_failure = None;
        let first = time.min(other);
        let last = time.max(other);
        let material = first_failed.material.clone();
        let details = AlarmDetails {
            what: listed(failed.iter().map(describe)),
            cause: Some(Cause::InstrumentOrCylinder),
            moves: failed,
            since: Some(first),
            in_doubt_from: Some(charted[..after].last().copied().or(calibrated).unwrap_or(first).min(first)),
        };
        // The chart forgets its oldest runs, so the first that it has may be long after.
        let is_next_known = after > 0 || charted.len() < trend::MAX_POINTS;
        let until = if is_next_known { charted.get(after).copied() } else { None };
        alarms.record_past(AlarmKind::ControlBias, material.as_ref(), details, until.unwrap_or(last));
    }
}

impl Biases {
    /// While the material `is_drifting` by enough to put results in doubt, the drift alarm covers the bias.
    pub(super) fn watch(
        &mut self,
        offsets: Vec<Move>,
        record: PassRecord,
        material: Option<&Text>,
        is_drifting: bool,
        alarms: &mut Alarms<'_>,
    ) {
        if offsets.is_empty() {
            return;
        }
        let mut moves = Vec::new();
        let mut first_detector = None;
        for offset in offsets {
            if self.0.len() < MAX_COMPONENTS && !self.0.iter().any(|(component, _)| *component == offset.component) {
                push_exact(&mut self.0, (offset.component.clone(), EwmaDetector::default()));
            }
            let known = self.0.iter_mut().find(|(component, _)| *component == offset.component);
            let Some((_, detector)) = known else { continue };
            let Some(limit) = offset.limit else { continue };
            let lasts = detector.observe((offset.to - offset.from) / limit, alarms.at.time);
            let keeps_failing = record.failures_in_a_row >= FAILURES_TO_ALARM && !is_within_limit(&offset);
            if lasts || keeps_failing {
                first_detector.get_or_insert(*detector);
                moves.push(offset);
            }
        }
        match first_detector {
            None if record.failures_in_a_row > 0 => {}
            None => alarms.clear(AlarmKind::ControlBias, material, "the results agree with the certificate again"),
            Some(_) if is_drifting => {}
            Some(detector) => alarms.raise(AlarmKind::ControlBias, material, AlarmSeverity::Warning, || AlarmDetails {
                cause: Some(Cause::InstrumentOrCylinder),
                in_doubt_from: record.trusted_until.max(detector.last_in_control()),
                moves: moves.clone(),
                ..detector.details(listed(moves.iter().map(describe)))
            }),
        }
    }
}
