//! The checks that a method can ask for. Each is off unless its section is there, and is named after its finding.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Clause, Positive, Span};
use crate::Text;

/// Declares the section of one check: its clause and its limits.
macro_rules! checks {
    ($($key:ident: $name:ident { $($(#[$meta:meta])* $field:ident: $type:ty,)* })+) => {
        #[derive(Debug, Clone, Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct Checks {
            $(pub $key: Option<$name>,)+
        }

        $(
            #[derive(Debug, Clone, Deserialize)]
            #[serde(deny_unknown_fields)]
            pub struct $name {
                pub clause: Clause,
                $($(#[$meta])* pub $field: $type,)*
            }
        )+
    };
}

checks! {
    blank: BlankCheck {}
    calibration_jump: JumpCheck {
        /// A calibration with a factor further than this from the one in force waits to be confirmed.
        percent: Positive,
    }
    calibration_stale: StaleCheck {
        hours: Positive,
    }
    conditions: ConditionsCheck {
        oven_c: Option<Positive>,
        detector_c: Option<Positive>,
        carrier_percent: Option<Positive>,
        /// The injection pressures at which the loop is known to be linear.
        pressure_kpa: Option<Span>,
    }
    duplicate_agreement: DuplicateCheck {
        percent: Positive,
    }
    equimolar_response: EquimolarCheck {
        percent: Positive,
    }
    holding_time: HoldingCheck {
        days: Positive,
        #[serde(default)]
        days_by_container: BTreeMap<Text, Positive>,
    }
    identity: IdentityCheck {
        /// How far the carbon-to-sulfur ratio may lie from the formula's.
        percent: Positive,
    }
    interference: InterferenceCheck {
        /// The detector's selectivity for sulfur over carbon.
        selectivity: Positive,
        /// How much of a sulfur compound's signal may come from its neighbour's carbon.
        percent: Positive,
        /// The hydrocarbon beside each sulfur compound.
        beside: BTreeMap<Text, Text>,
    }
    linearity: LinearityCheck {
        /// Components above this level need linearity data.
        needed_above: Option<Positive>,
        deviation_percent: Option<Positive>,
        least_correlation: Option<Positive>,
    }
    recovery: RecoveryCheck {
        percent: Span,
    }
    repeat_areas: RepeatAreasCheck {
        percent: Positive,
        /// For compounds at this many times their detection limit, or more.
        times_detection_limit: Positive,
    }
    resolution: ResolutionCheck {
        least: Option<Positive>,
        /// The resolution is checked between any two of these.
        #[serde(default)]
        among: Vec<Text>,
        /// The resolution is checked between each of these and any neighbour.
        #[serde(default)]
        around: Vec<Text>,
        run_min: Option<Positive>,
        /// The valley must fall below this share of the smaller peak.
        valley_percent: Option<Positive>,
    }
    response_drift: ResponseDriftCheck {
        percent: Positive,
        maintenance_percent: Positive,
        series_hours: Positive,
    }
    retention_shift: RetentionCheck {
        minutes: Positive,
    }
    standard_mismatch: MismatchCheck {
        /// Up to this level a component is minor.
        minor_up_to: Positive,
        minor_standard_up_to: Positive,
        /// The standard holds at least 1/`ratio` of the sample's amount, and of a major component at most `ratio` times it.
        ratio: Positive,
        least_certified: Positive,
    }
}
