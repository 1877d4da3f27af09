//! The limits beyond which an input is not believed. No standard gives them, and they hold in every method.
//! `docs/doubt.md` has the reasons for the defaults.

use serde::Deserialize;

use super::{Positive, Span};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Soundness {
    /// Whether the method has this section. One that lacks it may be older than these checks.
    #[serde(skip, default = "is_stated")]
    pub is_stated: bool,
    /// How far a full certificate may add up from the whole, in per cent of it.
    pub certificate_percent: Positive,
    /// A list that has the balance and this many components in all is a full one.
    pub full_from_components: usize,
    /// How far the balance's own peak may lie from the difference.
    pub balance_within: Positive,
    pub ambient_kpa: Span,
    pub pressure_kpa: Span,
    pub dilution: Span,
    pub sample_mass_g: Span,
    pub istd_mass_g: Span,
    pub istd_percent: Span,
    /// The internal standard's response for its amount, as a share of that in the calibration.
    pub istd_response: Span,
    /// Oxygen from this level on, with the nitrogen that air would bring, is air. Absent: not checked.
    pub air_oxygen: Option<Positive>,
    /// Two channels may differ by this share of the level, or by R if that is more.
    pub channels_percent: Positive,
    /// A named peak may lie this many windows from its time.
    pub name_windows: Positive,
    /// How far a calibration's times may lie from the method's table, if the table is to name other peaks.
    pub table_times_percent: Positive,
    /// Where no r is stated: the error that a known bend in the response may cause.
    pub linearity_percent: Positive,
    /// Unknown peaks are large from this many times the detection limit.
    pub unknown_times_limit: Positive,
    /// A component has vanished if it was at this many times its detection limit.
    pub vanished_times_limit: Positive,
    /// So many repeats to the last digit are frozen, if `lively_runs` in a row had differed before.
    pub frozen_runs: usize,
    pub lively_runs: usize,
    /// So many runs in a row, each this long before the newest, mean that the clock has fallen back.
    pub clock_runs: usize,
    pub clock_hours: Positive,
    /// One run this far from the newest is enough.
    pub clock_days: Positive,
    /// Runs of one name are replicates only if less than this lies between them.
    pub replicate_hours: Positive,
}

fn is_stated() -> bool {
    true
}

impl Default for Soundness {
    fn default() -> Self {
        let span = |low, high| Span { low, high };
        Self {
            is_stated: false,
            certificate_percent: Positive(0.5),
            full_from_components: 7,
            balance_within: Positive(2.0),
            ambient_kpa: span(50.0, 110.0),
            pressure_kpa: span(5.0, 500.0),
            dilution: span(1.0, 10_000.0),
            sample_mass_g: span(0.01, 200.0),
            istd_mass_g: span(0.001, 20.0),
            istd_percent: span(0.001, 100.0),
            istd_response: span(0.7, 1.4),
            air_oxygen: None,
            channels_percent: Positive(2.0),
            name_windows: Positive(2.0),
            table_times_percent: Positive(5.0),
            linearity_percent: Positive(5.0),
            unknown_times_limit: Positive(5.0),
            vanished_times_limit: Positive(5.0),
            frozen_runs: 5,
            lively_runs: 8,
            clock_runs: 5,
            clock_hours: Positive(24.0),
            clock_days: Positive(365.0),
            replicate_hours: Positive(12.0),
        }
    }
}
