//! The sections of a method file on uncertainty and on calibration curves.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Positive;
use crate::{Text, named_enum};

/// What a plant knows of its analyser. Each figure is a relative standard deviation.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct UncertaintyRules {
    /// Of one injection's response. Absent: the method's r stands in.
    pub repeatability_percent: Option<Positive>,
    /// The repeatability of single components, where it differs.
    pub repeatability_percent_of: BTreeMap<Text, Positive>,
    /// Of a factor that a component takes from others, since the standard lacks it.
    pub borrowed_factor_percent: Option<Positive>,
}

named_enum! {
    /// How an amount follows from a response (ISO 6143).
    CurveFunction {
        Linear = "linear",
        Quadratic = "quadratic",
        Cubic = "cubic",
        Power = "power",
        Exponential = "exponential",
        /// No curve, but the factor of the latest standard.
        SinglePoint = "single-point",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CurveRules {
    pub function: CurveFunction,
    /// The function of single components, where it differs.
    #[serde(default)]
    pub function_of: BTreeMap<Text, CurveFunction>,
    /// The curves are fitted to the standards of this long before the latest one.
    #[serde(default = "a_day")]
    pub session_hours: Positive,
    /// How far a response may lie beyond those of the standards.
    #[serde(default = "one_percent")]
    pub margin_percent: Positive,
    /// The curves only show the error of a single-point calibration, which goes on giving the results.
    #[serde(default)]
    pub evaluate_only: bool,
}

impl CurveRules {
    pub fn function_for(&self, component: &str) -> CurveFunction {
        self.function_of.get(component).copied().unwrap_or(self.function)
    }
}

fn a_day() -> Positive {
    Positive(24.0)
}

fn one_percent() -> Positive {
    Positive(1.0)
}
