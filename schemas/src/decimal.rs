//! Decimal rounding and decimal limits, on binary numbers.
//!
//! A figure is trusted to 14 significant digits. What lies beyond is the noise of binary arithmetic, and never
//! decides a tie or a limit.

use std::fmt;

use crate::Text;

const NOISE: f64 = 1e-14;
const MAX_DECIMALS: i32 = 15;

/// Whether `value` does not exceed `limit`, where `magnitude` is the size of the figures that `value` came from.
///
/// ```
/// use assayline_schemas::decimal::within;
/// assert!(within(91.34 - 91.14, 0.20, 91.34));
/// assert!(!within(91.35 - 91.14, 0.20, 91.35));
/// ```
pub fn within(value: f64, limit: f64, magnitude: f64) -> bool {
    value <= limit + NOISE * magnitude.abs().max(limit.abs())
}

/// Whether `value` does not exceed `limit`.
pub fn at_most(value: f64, limit: f64) -> bool {
    within(value, limit, value)
}

/// Whether two figures differ by no more than `limit`.
pub fn agree(a: f64, b: f64, limit: f64) -> bool {
    within((a - b).abs(), limit, a.abs().max(b.abs()))
}

/// Whether two figures differ by no more than `percent` of their mean.
pub fn agree_in_percent(a: f64, b: f64, percent: f64) -> bool {
    agree(a, b, a.midpoint(b).abs() * percent / 100.0)
}

/// The powers of ten that an `f64` holds exactly, as far as figures need them.
pub(crate) const POWERS_OF_TEN: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

fn power_of_ten(exponent: i32) -> f64 {
    let tabled = usize::try_from(exponent).ok().and_then(|index| POWERS_OF_TEN.get(index));
    tabled.copied().unwrap_or_else(|| 10f64.powi(exponent))
}

/// A figure rounded for the report: a whole number of its last decimal place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rounded {
    units: f64,
    decimals: i32,
}

impl Rounded {
    /// Rounds half to even on the decimal value (GB/T 8170). Negative `decimals` round to tens, hundreds and so on.
    ///
    /// ```
    /// use assayline_schemas::decimal::Rounded;
    /// assert_eq!(Rounded::new(2.675, 2).text(), "2.68");
    /// assert_eq!(Rounded::new(0.125, 2).text(), "0.12");
    /// ```
    pub fn new(value: f64, decimals: i32) -> Self {
        let decimals = decimals.min(MAX_DECIMALS);
        let scaled = value * power_of_ten(decimals);
        let half = scaled.floor() + 0.5;
        let is_tie = (scaled - half).abs() <= (NOISE * scaled.abs()).min(0.01);
        let without_noise = if is_tie { half } else { scaled };
        Self { units: without_noise.round_ties_even(), decimals }
    }

    /// Rounds to at most `decimals` places and at most `figures` significant figures.
    pub fn to_figures(value: f64, decimals: i32, figures: u8) -> Self {
        let rounded = Self::new(value, decimals.min(decimals_for(value, figures.into())));
        // 0.0996 to one figure is 0.1, not 0.10.
        let gained_a_figure = rounded.units.abs() >= power_of_ten(figures.into());
        if gained_a_figure { Self::new(value, rounded.decimals - 1) } else { rounded }
    }

    pub fn value(self) -> f64 {
        self.units / power_of_ten(self.decimals)
    }

    pub fn decimals(self) -> i32 {
        self.decimals
    }

    /// The figure with its trailing zeros. Written digit by digit, because every reported component comes here.
    pub fn text(self) -> Text {
        if self.decimals < 0 || self.units.abs() >= 1e18 {
            return smol_str::format_smolstr!("{:.*}", self.decimals.max(0) as usize, self.value());
        }
        let mut digits = [0u8; 22];
        let mut start = digits.len();
        let mut rest = self.units.abs() as u64;
        let mut written = 0;
        let mut prepend = |byte| {
            start -= 1;
            digits[start] = byte;
        };
        while rest > 0 || written <= self.decimals {
            if written == self.decimals && written > 0 {
                prepend(b'.');
            }
            prepend(b'0' + (rest % 10) as u8);
            rest /= 10;
            written += 1;
        }
        if self.units < 0.0 {
            prepend(b'-');
        }
        Text::new(std::str::from_utf8(&digits[start..]).unwrap_or_default())
    }
}

/// The decimal places at which `value` has `figures` significant figures.
pub fn decimals_for(value: f64, figures: i32) -> i32 {
    if value == 0.0 || !value.is_finite() { figures - 1 } else { figures - 1 - value.abs().log10().floor() as i32 }
}

/// A figure in a message: up to six significant figures, or as many as the precision says, without trailing zeros.
#[derive(Debug, Clone, Copy)]
pub struct Figure(pub f64);

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 != 0.0 && !(1e-9..1e15).contains(&self.0.abs()) {
            return write!(f, "{:.3e}", self.0);
        }
        let figures = f.precision().map_or(6, |figures| figures as i32);
        let decimals = decimals_for(self.0, figures).max(0);
        let text = Rounded::new(self.0, decimals).text();
        f.write_str(if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { &text })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn ties_go_to_the_even_digit() {
        let mean = 0.12f64.midpoint(0.13);
        let cases =
            [(0.125, "0.12"), (0.135, "0.14"), (2.675, "2.68"), (1.015, "1.02"), (0.1251, "0.13"), (mean, "0.12")];
        for (value, text) in cases.into_iter().chain([(-0.135, "-0.14"), (-0.001, "0.00"), (99.995, "100.00")]) {
            assert_eq!(Rounded::new(value, 2).text(), text, "{value}");
        }
        assert_eq!(Rounded::new(0.125_000_000_001, 2).text(), "0.13");
    }

    #[test]
    fn significant_figures_cap_the_decimals() {
        for (value, figures, text) in [(1.5576, 2, "1.6"), (91.1336, 4, "91.13"), (0.0996, 1, "0.1"), (125.0, 2, "120")]
        {
            assert_eq!(Rounded::to_figures(value, 2, figures).text(), text);
        }
    }

    #[test]
    fn figures_in_messages_drop_binary_noise() {
        assert_eq!(Figure(91.35 - 91.14).to_string(), "0.21");
        assert_eq!(Figure(100.0).to_string(), "100");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8170), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn rounding_agrees_with_whole_number_arithmetic(thousandths in 0u64..100_000_000) {
            let hundredths = thousandths / 10;
            let rest = thousandths % 10;
            let rounded = hundredths + u64::from(rest > 5 || (rest == 5 && hundredths % 2 == 1));
            let expected = format!("{}.{:02}", rounded / 100, rounded % 100);
            prop_assert_eq!(Rounded::new(thousandths as f64 / 1000.0, 2).text(), expected);
        }

        #[test]
        fn a_limit_holds_exactly_on_it_and_fails_one_digit_over(low in 0u32..10_000, limit in 1u32..100) {
            let figure = |hundredths: u32| f64::from(hundredths) / 100.0;
            prop_assert!(agree(figure(low), figure(low + limit), figure(limit)));
            prop_assert!(!agree(figure(low), figure(low + limit + 1), figure(limit)));
        }
    }
}
