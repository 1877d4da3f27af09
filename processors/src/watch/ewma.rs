//! Tells a deviation that lasts from one wild run.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::alarms::AlarmDetails;

const WEIGHT: f64 = 0.3;
/// Deviations are capped here, so that no single run, however wild, takes the average from 0 past the limit.
const MAX_DEVIATION: f64 = 2.0;
/// This is below the limit of 1, so that an alarm does not come and go while a deviation is just on the limit.
const CLEAR_BELOW: f64 = 0.6;

/// An exponentially weighted moving average (EWMA) of deviations, each as a multiple of its limit.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct EwmaDetector {
    level: f64,
    is_off: bool,
    /// The time of the last run that was well inside the limit.
    #[serde(rename = "sound", with = "crate::compact::time")]
    last_in_control: Option<Timestamp>,
    /// The time of the first run after that one.
    #[serde(rename = "since", with = "crate::compact::time")]
    off_since: Option<Timestamp>,
}

impl EwmaDetector {
    /// Adds a run's deviation, and returns whether the average is off.
    pub(super) fn observe(&mut self, deviation: f64, time: Timestamp) -> bool {
        if deviation.is_nan() {
            return self.is_off;
        }
        self.level += WEIGHT * (deviation.clamp(-MAX_DEVIATION, MAX_DEVIATION) - self.level);
        let threshold = if self.is_off { CLEAR_BELOW } else { 1.0 };
        self.is_off = self.level.abs() > threshold;
        if deviation.abs() < CLEAR_BELOW {
            self.last_in_control = Some(time);
            self.off_since = None;
        } else {
            self.off_since.get_or_insert(time);
        }
        self.is_off
    }

    pub(super) fn last_in_control(&self) -> Option<Timestamp> {
        self.last_in_control
    }

    /// Every run has been observed, so the doubt begins only after the last one that was in control.
    pub(super) fn details(&self, what: String) -> AlarmDetails {
        AlarmDetails { what, since: self.off_since, in_doubt_from: self.off_since, ..AlarmDetails::default() }
    }
}
