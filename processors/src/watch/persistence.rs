//! Tells a deviation that lasts from one wild run.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::alarms::Story;

const WEIGHT: f64 = 0.3;
/// So that it takes two runs, however wild, to pass the limit.
const MOST: f64 = 2.0;
/// Below the limit, so that a deviation just on it does not come and go.
const BACK: f64 = 0.6;

/// A moving average of deviations, each as a multiple of its limit.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Persistence {
    level: f64,
    is_off: bool,
    /// The last run that was well inside the limit, and the first one after it.
    sound: Option<Timestamp>,
    since: Option<Timestamp>,
}

impl Persistence {
    /// Says whether the deviation lasts.
    pub(super) fn observe(&mut self, deviation: f64, time: Timestamp) -> bool {
        if deviation.is_nan() {
            return self.is_off;
        }
        self.level += WEIGHT * (deviation.clamp(-MOST, MOST) - self.level);
        self.is_off = self.level.abs() > if self.is_off { BACK } else { 1.0 };
        (self.sound, self.since) =
            if deviation.abs() < BACK { (Some(time), None) } else { (self.sound, self.since.or(Some(time))) };
        self.is_off
    }

    /// The last run that was well inside the limit.
    pub(super) fn sound(&self) -> Option<Timestamp> {
        self.sound
    }

    /// Each run has been watched, so those up to the last sound one are not in doubt.
    pub(super) fn story(&self, what: String) -> Story {
        Story { what, since: self.since, in_doubt_from: self.since, ..Story::default() }
    }
}

/// The mean of the first values, which then stays fixed.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Anchor {
    count: u32,
    mean: f64,
}

impl Anchor {
    /// The mean, once it is of `count` values; until then `value` is learnt.
    pub(super) fn settled(&mut self, value: f64, count: u32) -> Option<f64> {
        if self.count >= count {
            return Some(self.mean);
        }
        self.learn(value);
        None
    }

    pub(super) fn learn(&mut self, value: f64) {
        self.count += 1;
        self.mean += (value - self.mean) / f64::from(self.count);
    }

    /// How many values it holds, and their mean.
    pub(super) fn so_far(self) -> (u32, f64) {
        (self.count, self.mean)
    }
}
