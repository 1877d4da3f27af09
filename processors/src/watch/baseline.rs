//! A fixed level to measure drift against.

use serde::{Deserialize, Serialize};

/// The mean of the first values, which then stays fixed.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Baseline {
    count: u32,
    mean: f64,
}

impl Baseline {
    /// Returns the mean once it is of `count` values. Until then, it learns `value` and returns `None`.
    pub(super) fn mean_or_learn(&mut self, value: f64, count: u32) -> Option<f64> {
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

    pub(super) fn count(self) -> u32 {
        self.count
    }

    /// The mean of the values so far.
    pub(super) fn mean(self) -> f64 {
        self.mean
    }
}
