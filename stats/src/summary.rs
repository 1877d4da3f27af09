//! Sums, means and medians that keep their digits.

use std::io::Write;

/// Turns the median absolute deviation of normal data into a standard deviation.
pub(crate) const MAD_TO_SD: f64 = 1.483;

/// Neumaier's compensated sum.
pub(crate) fn sum(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut total = 0.0f64;
    let mut lost = 0.0;
    for value in values {
        let next = total + value;
        lost += if total.abs() >= value.abs() { (total - next) + value } else { (value - next) + total };
        total = next;
    }
    total + lost
}

/// The mean of `(value, weight)` pairs. Equal values give exactly that value, so that no spread comes from rounding.
pub(crate) fn weighted_mean(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let first = pairs.clone().next().map_or(0.0, |(value, _)| value);
    first + sum(pairs.clone().map(|(value, weight)| weight * (value - first))) / sum(pairs.map(|(_, weight)| weight))
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    weighted_mean(values.iter().map(|value| (*value, 1.0)))
}

/// The sum of the squared deviations from the mean.
pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    let mean = mean(values);
    sum(values.iter().map(|value| (value - mean).powi(2)))
}

pub(crate) fn standard_deviation(values: &[f64]) -> Option<f64> {
    (values.len() > 1).then(|| (sum_of_squares(values) / (values.len() - 1) as f64).sqrt())
}

pub(crate) fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// The median, or `None` if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let values = sorted(values);
    let last = values.len().checked_sub(1)?;
    Some(values[last / 2].midpoint(values[values.len() / 2]))
}

/// A figure taken off every result in decimal arithmetic, before binary arithmetic can lose their last digits.
///
/// A number that was written with up to 15 significant digits is recovered exactly from its `f64`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Offset {
    pub(crate) value: f64,
    decimal: (i128, i32),
}

impl Offset {
    /// One of the middle values, so that no outlier sets it.
    pub(crate) fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.collect();
        let middle = values.len() / 2;
        let value = if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 };
        Self { value, decimal: decimal(value) }
    }

    /// `value` less the offset.
    pub(crate) fn subtract_from(self, value: f64) -> f64 {
        let (digits, exponent) = decimal(value);
        let (offset_digits, offset_exponent) = self.decimal;
        let common = exponent.min(offset_exponent);
        // The aligned digits must fit in an `i128`, and the power of ten must be exact in an `f64`.
        let is_out_of_range = exponent.abs_diff(offset_exponent) > 18 || common.abs() > 22;
        if is_out_of_range {
            return value - self.value;
        }
        let aligned = |digits: i128, exponent: i32| digits * 10i128.pow(exponent.abs_diff(common));
        let difference = (aligned(digits, exponent) - aligned(offset_digits, offset_exponent)) as f64;
        if common < 0 { difference / 10f64.powi(-common) } else { difference * 10f64.powi(common) }
    }
}

/// The shortest digits and power of ten that read back as `value`.
fn decimal(value: f64) -> (i128, i32) {
    let mut buffer = [b' '; 32];
    let _ = write!(&mut buffer[..], "{:e}", value.abs());
    let (mantissa, exponent) = std::str::from_utf8(&buffer).unwrap_or_default().split_once('e').unwrap_or_default();
    let digits = mantissa.bytes().filter(u8::is_ascii_digit).fold(0, |all, digit| all * 10 + i128::from(digit - b'0'));
    let exponent = exponent.trim_end().parse::<i32>().unwrap_or(0) - mantissa.len().saturating_sub(2) as i32;
    (if value < 0.0 { -digits } else { digits }, exponent)
}

/// A straight line by least squares.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Line {
    pub intercept: f64,
    pub slope: f64,
    /// `None` if y does not vary.
    pub correlation: Option<f64>,
}

impl Line {
    /// The line through `(x, y)` points; `None` unless x varies.
    ///
    /// ```
    /// let line = assayline_stats::Line::fit(&[(1.0, 3.0), (2.0, 5.0), (4.0, 9.0)]).unwrap();
    /// assert!((line.slope - 2.0).abs() < 1e-12 && (line.intercept - 1.0).abs() < 1e-12);
    /// ```
    pub fn fit(points: &[(f64, f64)]) -> Option<Self> {
        Self::weighted(points, |_| 1.0)
    }

    pub(crate) fn weighted(points: &[(f64, f64)], weight: impl Fn((f64, f64)) -> f64 + Copy) -> Option<Self> {
        let mean_x = weighted_mean(points.iter().map(|point| (point.0, weight(*point))));
        let mean_y = weighted_mean(points.iter().map(|point| (point.1, weight(*point))));
        let moment = |product: fn(f64, f64) -> f64| {
            sum(points.iter().map(|&(x, y)| weight((x, y)) * product(x - mean_x, y - mean_y)))
        };
        let xx = moment(|x, _| x * x);
        let xy = moment(|x, y| x * y);
        let yy = moment(|_, y| y * y);
        let slope = xy / xx;
        if !slope.is_finite() {
            return None;
        }
        let r = xy / (xx * yy).sqrt();
        let correlation = r.is_finite().then(|| r.clamp(-1.0, 1.0));
        Some(Self { intercept: mean_y - slope * mean_x, slope, correlation })
    }
}
