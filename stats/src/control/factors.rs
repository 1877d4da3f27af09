//! The mean and the standard deviation of a normal sample's range and deviation, in units of σ.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use statrs::distribution::{ContinuousCDF, Normal};
use statrs::function::gamma::ln_gamma;

/// c₄, and √(1 − c₄²).
pub(super) fn of_deviation(n: usize) -> [f64; 2] {
    let n = n as f64;
    let c4 = (2.0 / (n - 1.0)).sqrt() * (ln_gamma(n / 2.0) - ln_gamma((n - 1.0) / 2.0)).exp();
    [c4, (1.0 - c4 * c4).max(0.0).sqrt()]
}

/// d₂ to three decimals, as the tables print it and auditors check it, and d₃.
pub(super) fn of_range(n: usize) -> [f64; 2] {
    static CACHE: Mutex<BTreeMap<usize, [f64; 2]>> = Mutex::new(BTreeMap::new());
    let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
    *cache.entry(n).or_insert_with(|| integrate_range(n))
}

/// Computes d₂ and d₃ by numerical integration over ±8 σ.
fn integrate_range(n: usize) -> [f64; 2] {
    const STEPS: usize = 320;
    const STEP: f64 = 0.05;
    let cdf: Vec<f64> =
        (0..=STEPS).map(|step| Normal::standard().cdf(STEP * (step as f64 - STEPS as f64 / 2.0))).collect();
    let power = |share: f64| share.powf(n as f64);
    // E[max(R − w, 0)] = ∫ P(min < x, max > x + w) dx, and E[R²] is twice its integral over w.
    let excess = |gap: usize| {
        let intervals = cdf.iter().zip(&cdf[gap..]);
        let probabilities = intervals.map(|(low, high)| 1.0 - power(*high) - power(1.0 - low) + power(high - low));
        STEP * probabilities.sum::<f64>()
    };
    let simpson_weight = |gap: usize| if gap == 0 { 1.0 } else { [2.0, 4.0][gap % 2] };
    let d2 = excess(0);
    let mean_square = 2.0 * STEP / 3.0 * (0..=STEPS).map(|gap| excess(gap) * simpson_weight(gap)).sum::<f64>();
    [(d2 * 1e3).round() / 1e3, (mean_square - d2 * d2).sqrt()]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn the_factors_are_those_of_the_tables() {
        for (n, d2, d3, c4) in [
            (2, 1.128, 0.853, 0.7979),
            (5, 2.326, 0.864, 0.9400),
            (10, 3.078, 0.797, 0.9727),
            (25, 3.931, 0.708, 0.9896),
        ] {
            assert_eq!(of_range(n)[0], d2, "{n}");
            assert!((of_range(n)[1] - d3).abs() < 5e-4, "{n}");
            assert!((of_deviation(n)[0] - c4).abs() < 5e-5, "{n}");
        }
        // For two, the range is √2 times a half-normal variable.
        assert!((of_range(2)[1] - (2.0 - 4.0 / PI).sqrt()).abs() < 1e-7);
    }
}
