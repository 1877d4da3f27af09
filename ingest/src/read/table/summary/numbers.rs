//! Whether a number is a statistic of some results, and how likely a true result is to pass for one.

use crate::read::table::row::Cell;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::read::table) enum Statistic {
    Sum,
    StandardDeviation,
    RelativeDeviation,
    Range,
    Count,
    Mean,
    Median,
    Largest,
    Smallest,
}

impl Statistic {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::StandardDeviation => "standard deviation",
            Self::RelativeDeviation => "relative deviation",
            Self::Range => "range",
            Self::Count => "count",
            Self::Mean => "mean",
            Self::Median => "median",
            Self::Largest => "largest",
            Self::Smallest => "smallest",
        }
    }

    /// Whether it is picked from among the results, so that any result that ties with it would pass for it.
    pub(super) fn is_order_statistic(self) -> bool {
        matches!(self, Self::Largest | Self::Smallest | Self::Median)
    }
}

/// How one number stands to the results above or beside it.
#[derive(Debug, Clone, Copy)]
pub(in crate::read::table) struct Likeness {
    /// The statistic that it equals, to its last digit.
    pub(in crate::read::table) statistic: Option<Statistic>,
    /// The chance that a true result would equal that statistic too; 1 if it equals none.
    pub(in crate::read::table) chance: f64,
    /// Nobody would take it for one more of those results.
    pub(in crate::read::table) is_far_off: bool,
    pub(in crate::read::table) equals_a_result: bool,
    /// It lies two or three standard deviations from the mean, as worked out from rounded figures.
    pub(in crate::read::table) is_control_limit: bool,
}

/// `None` if the cell is no number, or there are too few results to tell.
pub(in crate::read::table) fn likeness(cell: &Cell, results: &[f64]) -> Option<Likeness> {
    if results.len() < 2 {
        return None;
    }
    let number = cell.likely_number()?;
    let mut sorted = results.to_vec();
    sorted.sort_by(f64::total_cmp);
    let count = sorted.len() as f64;
    let lowest = sorted[0];
    let highest = sorted[sorted.len() - 1];
    let median = sorted[sorted.len() / 2].midpoint(sorted[(sorted.len() - 1) / 2]);
    let sum: f64 = sorted.iter().sum();
    let mean = sum / count;
    let sd = (sorted.iter().map(|result| (result - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();

    let digit = last_digit(cell).max(1e-9 * number.abs());
    let is_far_off = (number - median).abs() > (0.4 * median.abs()).max(2.0 * (highest - lowest));
    let statistics: &[(Statistic, f64)] = if is_far_off {
        &[
            (Statistic::Sum, sum),
            (Statistic::StandardDeviation, sd),
            (Statistic::RelativeDeviation, 100.0 * sd / mean.abs()),
            (Statistic::Range, highest - lowest),
            (Statistic::Count, count),
        ]
    } else {
        &[
            (Statistic::Mean, mean),
            (Statistic::Median, median),
            (Statistic::Largest, highest),
            (Statistic::Smallest, lowest),
        ]
    };
    let equals = |value: f64| (value - number).abs() <= 0.501 * digit;
    let statistic = statistics.iter().find(|(_, value)| equals(*value)).map(|(statistic, _)| *statistic);
    let chance = match statistic {
        None => 1.0,
        // A blunder is rare, and one that hits a statistic rarer, unless it is a plain 0.
        Some(_) if is_far_off => (0.01 * digit / number.abs()).clamp(1e-6, 0.1),
        Some(_) => (4.0 * digit / (2.5 * sd)).min(1.0),
    };
    let equals_a_result = sorted.iter().any(|result| equals(*result));
    let is_control_limit = [2.0, 3.0].iter().any(|k| ((number - mean).abs() - k * sd).abs() <= 2.0 * digit);
    Some(Likeness { statistic, chance, is_far_off, equals_a_result, is_control_limit })
}

/// What one unit in the last place of a number is worth.
fn last_digit(cell: &Cell) -> f64 {
    let text = cell.text();
    let fraction = text.rsplit_once(['.', ',']).map_or("", |(_, fraction)| fraction);
    0.1f64.powi(fraction.bytes().take(20).take_while(u8::is_ascii_digit).count() as i32)
}
