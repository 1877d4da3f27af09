//! Critical values for any number of labs p and cell size n. `None` where the test has too few of either.
//!
//! The tables of ISO 5725-2 are quantiles of t and F; written as shares of a sum of squares, all are beta quantiles.
//!
//! ```
//! use assayline_stats::critical;
//! assert!((critical::cochran(8, 3, 0.05).unwrap() - 0.516).abs() < 5e-4);
//! assert!((critical::grubbs(9, 0.01).unwrap() - 2.387).abs() < 5e-4);
//! ```

use statrs::distribution::{ChiSquared, ContinuousCDF};
use statrs::function::beta::{checked_beta_reg, checked_ln_beta};

/// The share of a sum of squares that a part with `part_df` degrees of freedom exceeds with probability `alpha`, where
/// the rest has `rest_df`.
pub(crate) fn share(part_df: f64, rest_df: f64, alpha: f64) -> Option<f64> {
    let is_probability = alpha > 0.0 && alpha < 1.0;
    if !is_probability {
        return None;
    }
    let a = part_df / 2.0;
    let b = rest_df / 2.0;
    let ln_beta = checked_ln_beta(a, b).ok()?;
    // Newton's method on the logarithm of the tail, kept inside a bracket, so that it ends for any p and n.
    let mut low = 0.0;
    let mut high = 1.0;
    let mut x = a / (a + b);
    for _ in 0..200 {
        let tail = checked_beta_reg(b, a, 1.0 - x).ok()?;
        if tail > alpha {
            low = x;
        } else {
            high = x;
        }
        let density = ((a - 1.0) * x.ln() + (b - 1.0) * (-x).ln_1p() - ln_beta).exp();
        let step = (tail / alpha).ln() * tail / density;
        if step.abs() < 1e-13 * x || high - low < 1e-15 {
            break;
        }
        let next = x + step;
        x = if low < next && next < high { next } else { low.midpoint(high) };
    }
    Some(x)
}

pub(crate) fn chi_squared(probability: f64, df: f64) -> Option<f64> {
    let quantile = ChiSquared::new(df).ok()?.inverse_cdf(probability);
    (quantile.is_finite() && quantile > 0.0).then_some(quantile)
}

fn variance_share(p: usize, n: usize, alpha: f64) -> Option<f64> {
    let df = n.checked_sub(1)? as f64;
    share(df, p.checked_sub(1)? as f64 * df, alpha)
}

/// Cochran's C, from F at α/p.
pub fn cochran(p: usize, n: usize, alpha: f64) -> Option<f64> {
    variance_share(p, n, alpha / p as f64)
}

/// The indicator for Mandel's k, from F at α.
pub fn mandel_k(p: usize, n: usize, alpha: f64) -> Option<f64> {
    Some((p as f64 * variance_share(p, n, alpha)?).sqrt())
}

/// Student's t at α/2, from t² / (t² + ν) as a share.
pub fn student_t(degrees_of_freedom: usize, alpha: f64) -> Option<f64> {
    let nu = degrees_of_freedom as f64;
    let share = share(1.0, nu, alpha)?;
    Some((nu * share / (1.0 - share)).sqrt())
}

/// The indicator for Mandel's h, from t at α/2.
pub fn mandel_h(p: usize, alpha: f64) -> Option<f64> {
    let p = p as f64;
    Some((p - 1.0) * (share(1.0, p - 2.0, alpha)? / p).sqrt())
}

/// The single Grubbs test, from t at α/(2p).
pub fn grubbs(p: usize, alpha: f64) -> Option<f64> {
    mandel_h(p, alpha / p as f64)
}

/// The double Grubbs test at 5 % and 1 %, for 4 to 40 labs (ISO 5725-2, after Grubbs and Beck, 1972).
#[allow(clippy::approx_constant)]
const DOUBLE_GRUBBS: [[f64; 37]; 2] = [
    [
        0.0002, 0.0090, 0.0349, 0.0708, 0.1101, 0.1492, 0.1864, 0.2213, 0.2537, 0.2836, 0.3112, 0.3367, 0.3603, 0.3822,
        0.4025, 0.4214, 0.4391, 0.4556, 0.4711, 0.4857, 0.4994, 0.5123, 0.5245, 0.5360, 0.5470, 0.5574, 0.5672, 0.5766,
        0.5856, 0.5941, 0.6023, 0.6101, 0.6175, 0.6247, 0.6316, 0.6382, 0.6445,
    ],
    [
        0.0000, 0.0018, 0.0116, 0.0308, 0.0563, 0.0851, 0.1150, 0.1448, 0.1738, 0.2016, 0.2280, 0.2530, 0.2767, 0.2990,
        0.3200, 0.3398, 0.3585, 0.3761, 0.3927, 0.4085, 0.4234, 0.4376, 0.4510, 0.4638, 0.4759, 0.4875, 0.4985, 0.5091,
        0.5192, 0.5288, 0.5381, 0.5469, 0.5554, 0.5636, 0.5714, 0.5789, 0.5862,
    ],
];

/// The double Grubbs test at 5 % and at 1 %. A statistic is significant when it is *below* these.
pub fn grubbs_double(p: usize) -> Option<[f64; 2]> {
    let row = p.checked_sub(4)?;
    if row < DOUBLE_GRUBBS[0].len() {
        return Some(DOUBLE_GRUBBS.map(|column| column[row]));
    }
    let p = p as f64;
    let approximate = |alpha: f64, f: f64| {
        // 1 / (1 + 2F / (p − 3)), with F(2, p − 3) in closed form.
        let tail = -((-alpha / 2.0).ln_1p() / f).exp_m1();
        tail.powf(2.0 / (p - 3.0))
    };
    Some([
        approximate(0.05, -2.8580 + 0.8833 * p + 0.0322 * p * p),
        approximate(0.01, -3.6613 + 0.9558 * p + 0.0388 * p * p),
    ])
}
