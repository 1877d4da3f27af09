//! The uncertainty of the mean of two injections.

use assayline_schemas::Text;
use assayline_schemas::result::Amount;
use serde::{Deserialize, Serialize};

/// The two parts of an amount's standard uncertainty.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Parts {
    pub(super) component: Text,
    /// From the calibration. All of a given value's counts here, since nothing says that any of it averages out.
    shared: f64,
    repeatability: f64,
}

impl Parts {
    pub(super) fn of(amount: &Amount) -> Option<Self> {
        let repeatability = amount.u_repeatability.unwrap_or(0.0);
        let shared = (amount.u?.powi(2) - repeatability.powi(2)).max(0.0).sqrt();
        Some(Self { component: amount.component.clone(), shared, repeatability })
    }

    /// The shared part and the repeatability of the mean. Only the second gets smaller by averaging.
    pub(super) fn of_mean(&self, other: &Self) -> (f64, f64) {
        (self.shared.midpoint(other.shared), (self.repeatability.powi(2) + other.repeatability.powi(2)).sqrt() / 2.0)
    }
}
