//! Estimates that outliers can't drag away (ISO 5725-5, ISO 13528), and proficiency scores.
//!
//! ```
//! use assayline_stats::{Cells, robust};
//!
//! let results = [10.0, 10.2, 9.8, 10.1, 9.9, 10.0, 25.0];
//! let cells = Cells::from_results(results.iter().enumerate().map(|(lab, value)| (lab.to_string(), vec![*value])));
//! let consensus = robust::algorithm_a(&cells).unwrap();
//! assert!((consensus.mean - 10.05).abs() < 0.05);
//! assert!(consensus.z(25.0).unwrap() > 3.0);
//! ```

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use crate::summary::{self, MAD_TO_SD, median, sorted, standard_deviation};
use crate::{Cells, Undefined, critical};

const MAX_ITERATIONS: usize = 10_000;
const CONVERGED: f64 = 1e-14;
/// A spread this far below its start is on its way to zero.
const COLLAPSED: f64 = 1e-9;
/// The Q method looks at every pair of labs.
const MAX_LABS_FOR_Q: usize = 3_000;

/// A robust mean and standard deviation of the cell means.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Consensus {
    pub mean: f64,
    pub sd: f64,
    pub labs: usize,
    /// What was done instead, where the usual start was not possible.
    pub fallback: Option<&'static str>,
}

impl Consensus {
    /// The standard uncertainty of the mean (ISO 13528, 7.7.3).
    pub fn uncertainty(&self) -> f64 {
        1.25 * self.sd / (self.labs as f64).sqrt()
    }

    /// ISO 13528, 9.4. `None` if the labs don't vary.
    pub fn z(&self, result: f64) -> Option<f64> {
        (self.sd > 0.0).then(|| (result - self.mean) / self.sd)
    }

    /// As z, allowing for the uncertainty of the mean (ISO 13528, 9.5).
    pub fn z_prime(&self, result: f64) -> Option<f64> {
        (self.sd > 0.0).then(|| (result - self.mean) / self.sd.hypot(self.uncertainty()))
    }
}

/// What a z score says of a lab (ISO 13528, 9.4.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Performance {
    /// |z| ≤ 2
    Acceptable,
    /// 2 < |z| < 3
    Warning,
    /// |z| ≥ 3
    Action,
}

impl Performance {
    /// The class that the score `z` falls in.
    pub fn of(z: f64) -> Self {
        if z.abs() >= 3.0 {
            Self::Action
        } else if z.abs() > 2.0 {
            Self::Warning
        } else {
            Self::Acceptable
        }
    }
}

/// The cell means less the offset, in rising order, and their median.
fn cell_means(cells: &Cells) -> Result<(Vec<f64>, f64), Undefined> {
    let differ = cells.means_differ();
    let means = sorted(cells.cells.iter().map(|cell| if differ { cell.centred } else { cells.cells[0].centred }));
    match median(means.iter().copied()) {
        Some(middle) if means.len() > 1 => Ok((means, middle)),
        _ => Err(Undefined("needs two labs")),
    }
}

/// Leaves out gross errors where most labs tie, so that the median deviation is 0 and can't show them. Taken in order of
/// size, the blunders start at the first deviation that is over five times both the one before it and the last digit.
fn without_blunders(deviations: &[f64], last_digit: f64) -> Vec<f64> {
    let sizes = sorted(deviations.iter().map(|deviation| deviation.abs()));
    let tie = 1e-9 * sizes.last().copied().unwrap_or(0.0);
    let mut largest_kept =
        if last_digit > 0.0 { last_digit } else { sizes.iter().copied().find(|size| *size > tie).unwrap_or(0.0) };
    for size in sizes {
        if size > 5.001 * largest_kept {
            break;
        }
        largest_kept = largest_kept.max(size);
    }
    deviations.iter().copied().filter(|deviation| deviation.abs() <= largest_kept).collect()
}

/// Algorithm A on the cell means, to convergence (ISO 13528, C.3.1).
///
/// # Errors
/// With fewer than two labs.
pub fn algorithm_a(cells: &Cells) -> Result<Consensus, Undefined> {
    let (means, middle) = cell_means(cells)?;
    let consensus =
        |mean: f64, sd, fallback| Ok(Consensus { mean: cells.offset + mean, sd, labs: means.len(), fallback });
    let plain_sd = standard_deviation(&means).unwrap_or(0.0);
    if plain_sd == 0.0 {
        return consensus(middle, 0.0, None);
    }
    let deviations: Vec<f64> = means.iter().map(|mean| mean - middle).collect();
    let mad_e = MAD_TO_SD * median(deviations.iter().map(|deviation| deviation.abs())).unwrap_or(0.0);
    let (plain_sd, start, fallback) = if mad_e > 1e-12 * plain_sd {
        (plain_sd, mad_e, None)
    } else {
        // The standard deviation stands in only once outliers are left out (C.3.1, note 2).
        let screened_sd = standard_deviation(&without_blunders(&deviations, cells.last_digit)).unwrap_or(0.0);
        (
            screened_sd,
            screened_sd,
            Some("the median deviation is 0, so Algorithm A started from the standard deviation"),
        )
    };
    if start <= 1e-12 * cells.last_digit {
        return consensus(middle, 0.0, Some("all labs but the outliers tie, so they give no deviation and no scores"));
    }
    // These are the standard's x* and s*.
    let mut x = middle;
    let mut s = start;
    let mut winsorised = means.clone();
    for _ in 0..MAX_ITERATIONS {
        for (clamped, mean) in winsorised.iter_mut().zip(&means) {
            *clamped = mean.clamp(x - 1.5 * s, x + 1.5 * s);
        }
        let next_x = summary::mean(&winsorised);
        let next_s = 1.134 * standard_deviation(&winsorised).unwrap_or(0.0);
        let step = (next_x - x).abs() + (next_s - s).abs();
        x = next_x;
        s = next_s;
        if s < COLLAPSED * start {
            return consensus(
                middle,
                plain_sd,
                Some("the median deviation is 0, so the median and the plain standard deviation stand in"),
            );
        }
        if step <= CONVERGED * s {
            break;
        }
    }
    consensus(x, s, fallback)
}

/// A robust repeatability standard deviation.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PooledSd {
    pub sd: f64,
    /// What was done instead, where the usual start was not possible.
    pub fallback: Option<&'static str>,
}

/// Algorithm S on the cell standard deviations, to convergence (ISO 13528, C.4).
///
/// # Errors
/// If no lab has two results.
pub fn algorithm_s(cells: &Cells) -> Result<PooledSd, Undefined> {
    const NO_REPLICATES: Undefined = Undefined("no lab has two results");
    let (p, n) = cells.replication().ok_or(NO_REPLICATES)?;
    let df = (n - 1) as f64;
    let eta_squared = critical::chi_squared(0.9, df).ok_or(NO_REPLICATES)? / df;
    let chi_squared = ChiSquared::new(df + 2.0).map_err(|_| NO_REPLICATES)?;
    let xi = (chi_squared.cdf(df * eta_squared) + 0.1 * eta_squared).powf(-0.5);
    let sds = sorted(cells.replicated().map(|(_, sd)| sd));
    let pooled = |cap: f64| (summary::sum(sds.iter().map(|sd| sd.min(cap).powi(2))) / p as f64).sqrt();
    let median_sd = median(sds.iter().copied());
    let plain_sd = if median_sd == Some(0.0) {
        let screened = without_blunders(&sds, cells.last_digit);
        (summary::sum(screened.iter().map(|sd| sd * sd)) / screened.len() as f64).sqrt()
    } else {
        pooled(f64::INFINITY)
    };
    let (start, fallback) = match median_sd {
        Some(middle) if middle > 0.0 || plain_sd == 0.0 => (middle, None),
        _ => (plain_sd, Some("the median cell deviation is 0, so Algorithm S started from the pooled one")),
    };
    let mut w = start;
    for _ in 0..MAX_ITERATIONS {
        let before = w;
        w = xi * pooled(eta_squared.sqrt() * before);
        if w < COLLAPSED * start {
            return Ok(PooledSd {
                sd: plain_sd,
                fallback: Some("the median cell deviation is 0, so the pooled one stands in"),
            });
        }
        if (w - before).abs() <= CONVERGED * w {
            break;
        }
    }
    Ok(PooledSd { sd: w, fallback })
}

/// The Q method and Hampel's estimator on the cell means (ISO 13528, C.5).
///
/// # Errors
/// With fewer than two labs, or over 3,000.
pub fn q_hampel(cells: &Cells) -> Result<Consensus, Undefined> {
    let (means, middle) = cell_means(cells)?;
    if means.len() > MAX_LABS_FOR_Q {
        return Err(Undefined("the Q method is computed for up to 3,000 labs"));
    }
    let deviations: Vec<f64> = means.iter().map(|mean| mean - middle).collect();
    let most_tie = median(deviations.iter().map(|deviation| deviation.abs())) == Some(0.0);
    let screened = if most_tie { without_blunders(&deviations, cells.last_digit) } else { means.clone() };
    let sd = if screened.len() > 1 { q_method(&screened) } else { 0.0 };
    let mean = if sd > 0.0 { hampel(&means, middle, sd) } else { middle };
    Ok(Consensus { mean: cells.offset + mean, sd, labs: means.len(), fallback: None })
}

/// A robust standard deviation, from the first quartile of the differences between labs, allowing for ties.
fn q_method(ranked: &[f64]) -> f64 {
    let differences =
        sorted(ranked.iter().enumerate().flat_map(|(i, low)| ranked[i + 1..].iter().map(move |high| high - low)));
    let pairs = differences.len() as f64;
    // 0.3 − 0.2 and 0.2 − 0.1 are one step of H₁, whatever binary arithmetic gives.
    let tie = 1e-10 * differences[differences.len() / 2];
    let zeros = differences.partition_point(|difference| *difference <= tie);
    let h_zero = zeros as f64 / pairs;
    let target = 0.25 + 0.75 * h_zero;
    // H₁ is the distribution of the differences, and G₁ joins the midpoints of its steps. Both are followed along x.
    let mut x = 0.0;
    let mut g = 0.0;
    let mut h = h_zero;
    for step in differences[zeros..].chunk_by(|a, b| b - a <= tie) {
        let next_h = h + step.len() as f64 / pairs;
        let next_x = step[0];
        let next_g = h.midpoint(next_h);
        if next_g >= target {
            let quartile = x + (next_x - x) * (target - g) / (next_g - g);
            return quartile / (2f64.sqrt() * Normal::standard().inverse_cdf(0.625 + 0.375 * h_zero));
        }
        x = next_x;
        g = next_g;
        h = next_h;
    }
    0.0
}

/// The root of Σψ((y − x) / s) that is nearest the median. The sum is linear between its nodes.
fn hampel(means: &[f64], middle: f64, s: f64) -> f64 {
    let psi = |q: f64| q.abs().min(1.5).min(4.5 - q.abs()).max(0.0).copysign(q);
    let total = |x: f64| {
        let sum = summary::sum(means.iter().map(|y| psi((y - x) / s)));
        if sum.abs() > 1e-12 { sum } else { 0.0 }
    };
    let at_middle = total(middle);
    if at_middle == 0.0 {
        return middle;
    }
    let nodes = sorted(means.iter().flat_map(|y| [-4.5, -3.0, -1.5, 1.5, 3.0, 4.5].map(|k| y + k * s)));
    let (below, above) = nodes.split_at(nodes.partition_point(|node| *node < middle));
    let first_root = |nodes: &mut dyn Iterator<Item = &f64>| {
        let mut x = middle;
        let mut at_x = at_middle;
        for &node in nodes {
            let at_node = total(node);
            if at_node * at_x <= 0.0 {
                return x + (node - x) * at_x / (at_x - at_node);
            }
            x = node;
            at_x = at_node;
        }
        x
    };
    let low = first_root(&mut below.iter().rev());
    let high = first_root(&mut above.iter());
    match (middle - low).total_cmp(&(high - middle)) {
        std::cmp::Ordering::Less => low,
        std::cmp::Ordering::Equal => middle,
        std::cmp::Ordering::Greater => high,
    }
}

#[cfg(test)]
mod tests {
    use super::Performance::{self, Acceptable, Action, Warning};

    #[test]
    fn a_score_warns_past_two_and_calls_for_action_from_three() {
        let scores = [2.0, -2.1, 2.9, 3.0, -3.0];
        assert_eq!(scores.map(Performance::of), [Acceptable, Warning, Warning, Action, Action]);
    }
}
