//! The alarm for a calibration that is too old, or missing.

use assayline_schemas::alarm::{AlarmKind, AlarmSeverity};
use assayline_schemas::method::Method;
use assayline_schemas::time::hours_between;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::alarms::{AlarmDetails, Alarms};

/// The alarm waits this many calibration intervals, since a daily calibration is not made at the same hour each day.
const GRACE_FACTOR: f64 = 1.5;
const UNCALIBRATED_RUNS_TO_ALARM: u8 = 3;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Overdue {
    uncalibrated_runs: u8,
    /// The alarm is raised only once for each calibration, so that a person can clear it.
    #[serde(rename = "is_said")]
    has_alarmed: bool,
}

impl Overdue {
    pub(crate) fn calibrated(&mut self, alarms: &mut Alarms<'_>) {
        *self = Self::default();
        if let Some(index) = alarms.position(AlarmKind::CalibrationOverdue, None) {
            alarms.close(index, "the instrument was calibrated", None);
        }
    }

    /// Takes a run that needs a calibration, and the time of the newest one.
    pub(crate) fn watch(&mut self, newest: Option<Timestamp>, method: &Method, alarms: &mut Alarms<'_>) {
        if newest.is_none() {
            self.uncalibrated_runs = self.uncalibrated_runs.saturating_add(1);
        }
        if self.has_alarmed {
            return;
        }
        let Some(details) = self.details(newest, alarms.at.time, method) else { return };
        self.has_alarmed = true;
        alarms.raise(AlarmKind::CalibrationOverdue, None, AlarmSeverity::Warning, || details);
    }

    /// Says why a calibration is overdue at `time`, if it is.
    fn details(&self, newest: Option<Timestamp>, time: Timestamp, method: &Method) -> Option<AlarmDetails> {
        if self.uncalibrated_runs >= UNCALIBRATED_RUNS_TO_ALARM {
            let what = "the instrument has no calibration, so its results are invalid; inject the standard";
            return Some(what.to_owned().into());
        }
        let newest = newest?;
        let interval = method.checks.calibration_stale.as_ref().map(|check| check.hours.0);
        let limit = method.drift.overdue_hours.map(|hours| hours.0).or(interval.map(|hours| GRACE_FACTOR * hours))?;
        let is_overdue = hours_between(newest, time) > limit;
        if !is_overdue {
            return None;
        }
        let due = SignedDuration::try_from_secs_f64(3600.0 * interval.unwrap_or(limit))
            .and_then(|wait| newest.checked_add(wait))
            .ok();
        let what = format!("the last calibration, at {newest}, is over {limit} hours old");
        Some(AlarmDetails { what, in_doubt_from: due, ..AlarmDetails::default() })
    }
}
