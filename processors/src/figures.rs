//! Figures in the messages of findings and alarms: to the digits that mean something, but never so few that a figure
//! beyond its limit reads as equal to it.

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, Rounded, agree, decimals_for};
use assayline_schemas::method::Span;
use smol_str::format_smolstr;

/// Two figures that agree this far differ only by the noise of arithmetic.
const MAX_FIGURES: i32 = 11;

/// `value` to `decimals` places, or to as many more as tell it from `limit`, which the message prints in full.
pub(crate) fn beside(value: f64, limit: f64, decimals: i32) -> Text {
    if !is_ordinary(value) {
        return format_smolstr!("{}", Figure(value));
    }
    Rounded::new(value, decimals_that_differ(value, limit, decimals)).text()
}

/// As [`beside`], for a change in either direction, with its sign.
pub(crate) fn signed_beside(change: f64, limit: f64, decimals: i32) -> Text {
    format_smolstr!("{}{}", if change < 0.0 { '-' } else { '+' }, beside(change.abs(), limit, decimals))
}

/// A sum in percent, which should lie within `tolerance` of 100.
pub(crate) fn beside_100(sum: f64, tolerance: f64) -> Text {
    beside(sum, 100.0 + tolerance.copysign(sum - 100.0), 2)
}

/// The end of the range that `value` is judged against.
pub(crate) fn nearer_end(value: f64, range: Span) -> f64 {
    if (value - range.low).abs() <= (value - range.high).abs() { range.low } else { range.high }
}

/// A figure and its limit. A limit that a method states keeps its digits, and the figure gets one more. A limit that
/// was computed gets three significant figures, and the figure the same places.
pub(crate) fn with_limit(value: f64, limit: f64) -> [Text; 2] {
    if !is_ordinary(value) || !is_ordinary(limit) {
        return [value, limit].map(|figure| format_smolstr!("{}", Figure(figure)));
    }
    let is_exact_at = |decimals: &i32| agree(Rounded::new(limit, *decimals).value(), limit, 0.0);
    let stated = (0..=decimals_for(limit, 4).max(0)).find(is_exact_at);
    let least = stated.map_or_else(|| decimals_for(limit, 3), |decimals| decimals + 1);
    // A small figure keeps two digits, so that it does not read as zero.
    let decimals = decimals_that_differ(value, limit, least.max(decimals_for(value, 2)));
    let mut limit_decimals = stated.unwrap_or(least);
    if stated.is_none() {
        limit_decimals = decimals_that_differ(value, limit, limit_decimals);
    }
    [without_zeros(value, decimals), without_zeros(limit, limit_decimals)]
}

/// An amount, the amount that it should be, and by how much they may differ.
pub(crate) fn with_target(value: f64, target: f64, tolerance: f64) -> [Text; 3] {
    if ![value, target, tolerance].into_iter().all(is_ordinary) {
        return [value, target, tolerance].map(|figure| format_smolstr!("{}", Figure(figure)));
    }
    let shown = |figure: f64, decimals: i32| Rounded::new(figure, decimals).value();
    let is_within = agree(value, target, tolerance);
    let reads_alike =
        |places: &i32| agree(shown(value, *places), shown(target, *places), shown(tolerance, *places)) == is_within;
    // A certificate's amount and a stated tolerance seldom have more digits than this.
    let least = decimals_for(tolerance, 3).max(0);
    let decimals = (least..=decimals_for(tolerance, MAX_FIGURES)).find(reads_alike).unwrap_or(least);
    [value, target, tolerance].map(|figure| without_zeros(figure, decimals))
}

fn is_ordinary(value: f64) -> bool {
    value == 0.0 || (1e-9..1e15).contains(&value.abs())
}

fn decimals_that_differ(value: f64, limit: f64, least: i32) -> i32 {
    let least = least.max(0);
    let differs = |places: &i32| Rounded::new(value, *places) != Rounded::new(limit, *places);
    (least..=decimals_for(limit, MAX_FIGURES)).find(differs).unwrap_or(least)
}

fn without_zeros(value: f64, decimals: i32) -> Text {
    let text = Rounded::new(value, decimals.max(0)).text();
    if text.contains('.') { Text::new(text.trim_end_matches('0').trim_end_matches('.')) } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_has_one_digit_more_than_a_stated_limit() {
        assert_eq!(with_limit(0.253_417, 0.1), ["0.25", "0.1"]);
        assert_eq!(with_limit(0.100_086, 0.07), ["0.1", "0.07"]);
        assert_eq!(with_limit(0.004_123, 0.01), ["0.0041", "0.01"]);
        assert_eq!(with_limit(91.34 - 91.14, 0.2), ["0.2", "0.2"]);
    }

    #[test]
    fn a_computed_limit_has_three_figures() {
        assert_eq!(with_limit(0.731_942, 0.412_377), ["0.732", "0.412"]);
    }

    #[test]
    fn a_figure_beyond_its_limit_never_reads_as_equal_to_it() {
        assert_eq!(with_limit(0.100_086, 0.1), ["0.1001", "0.1"]);
        assert_eq!(with_limit(0.412_41, 0.412_377), ["0.41241", "0.41238"]);
        assert_eq!(beside_100(98.998_7, 1.0), "98.999");
        assert_eq!(signed_beside(-5.004, 5.0, 1), "-5.004");
        assert_eq!(with_target(4.600_04, 4.5, 0.1), ["4.60004", "4.5", "0.1"]);
    }
}
