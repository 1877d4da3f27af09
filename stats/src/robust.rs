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

use crate::summary::{self, median, sorted, standard_deviation};
use crate::{Cells, Undefined, critical};

const MOST_ITERATIONS: usize = 10_000;
const CONVERGED: f64 = 1e-14;
/// A spread this far below its start is on its way to zero.
const COLLAPSED: f64 = 1e-9;
/// The Q method looks at every pair of labs.
const MOST_LABS_FOR_Q: usize = 3_000;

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

fn cell_means(cells: &Cells) -> Result<(Vec<f64>, f64), Undefined> {
    let differ = cells.means_differ();
    let means = sorted(cells.cells.iter().map(|cell| if differ { cell.centred } else { cells.cells[0].centred }));
    let middle = median(means.iter().copied()).filter(|_| means.len() > 1).ok_or(Undefined("needs two labs"))?;
    Ok((means, middle))
}

/// Where most labs tie, the scatter of the rest is told in last digits. A blunder lies beyond a gap of five times the
/// deviation before it, or five digits.
fn without_blunders(deviations: &[f64], last_digit: f64) -> Vec<f64> {
    let sizes = sorted(deviations.iter().map(|deviation| deviation.abs()));
    let tie = 1e-9 * sizes.last().copied().unwrap_or(0.0);
    let mut reach =
        if last_digit > 0.0 { last_digit } else { sizes.iter().copied().find(|size| *size > tie).unwrap_or(0.0) };
    for size in sizes {
        if size > 5.001 * reach {
            break;
        }
        reach = reach.max(size);
    }
    deviations.iter().copied().filter(|deviation| deviation.abs() <= reach).collect()
}

/// Algorithm A on the cell means, to convergence (ISO 13528, C.3.1).
///
/// # Errors
/// With fewer than two labs.
pub fn algorithm_a(cells: &Cells) -> Result<Consensus, Undefined> {
    let (means, middle) = cell_means(cells)?;
    let consensus =
        |mean: f64, sd, fallback| Ok(Consensus { mean: cells.offset + mean, sd, labs: means.len(), fallback });
    let plain = standard_deviation(&means).unwrap_or(0.0);
    if plain == 0.0 {
        return consensus(middle, 0.0, None);
    }
    let made = 1.483 * median(means.iter().map(|mean| (mean - middle).abs())).unwrap_or(0.0);
    // The standard deviation stands in only once outliers are left out (C.3.1, note 2).
    let deviations: Vec<f64> = means.iter().map(|mean| mean - middle).collect();
    let (plain, start, fallback) = if made > 1e-12 * plain {
        (plain, made, None)
    } else {
        let sound = standard_deviation(&without_blunders(&deviations, cells.last_digit)).unwrap_or(0.0);
        (sound, sound, Some("the median deviation is 0, so Algorithm A started from the standard deviation"))
    };
    if start <= 1e-12 * cells.last_digit {
        return consensus(middle, 0.0, Some("all labs but the outliers tie, so they give no deviation and no scores"));
    }
    let (mut x, mut s) = (middle, start);
    let mut winsorised = means.clone();
    for _ in 0..MOST_ITERATIONS {
        winsorised.iter_mut().zip(&means).for_each(|(out, mean)| *out = mean.clamp(x - 1.5 * s, x + 1.5 * s));
        let (next_x, next_s) = (summary::mean(&winsorised), 1.134 * standard_deviation(&winsorised).unwrap_or(0.0));
        let step = (next_x - x).abs() + (next_s - s).abs();
        (x, s) = (next_x, next_s);
        if s < COLLAPSED * start {
            return consensus(
                middle,
                plain,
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
    let xi =
        (ChiSquared::new(df + 2.0).map_err(|_| NO_REPLICATES)?.cdf(df * eta_squared) + 0.1 * eta_squared).powf(-0.5);
    let sds = sorted(cells.replicated().map(|(_, sd)| sd));
    let pooled = |cap: f64| (summary::sum(sds.iter().map(|sd| sd.min(cap).powi(2))) / p as f64).sqrt();
    let mut plain = pooled(f64::INFINITY);
    if median(sds.iter().copied()) == Some(0.0) {
        let sound = without_blunders(&sds, cells.last_digit);
        plain = (summary::sum(sound.iter().map(|sd| sd * sd)) / sound.len() as f64).sqrt();
    }
    let (start, fallback) = match median(sds.iter().copied()) {
        Some(middle) if middle > 0.0 || plain == 0.0 => (middle, None),
        _ => (plain, Some("the median cell deviation is 0, so Algorithm S started from the pooled one")),
    };
    let mut w = start;
    for _ in 0..MOST_ITERATIONS {
        let before = w;
        w = xi * pooled(eta_squared.sqrt() * before);
        if w < COLLAPSED * start {
            return Ok(PooledSd {
                sd: plain,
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
    if means.len() > MOST_LABS_FOR_Q {
        return Err(Undefined("the Q method is computed for up to 3,000 labs"));
    }
    let deviations: Vec<f64> = means.iter().map(|mean| mean - middle).collect();
    let most_tie = median(deviations.iter().map(|deviation| deviation.abs())) == Some(0.0);
    let sound = if most_tie { without_blunders(&deviations, cells.last_digit) } else { means.clone() };
    let sd = if sound.len() > 1 { q_method(&sound) } else { 0.0 };
    let mean = if sd > 0.0 { hampel(&means, middle, sd) } else { middle };
    Ok(Consensus { mean: cells.offset + mean, sd, labs: means.len(), fallback: None })
}

/// From the first quartile of the differences between labs, allowing for ties.
fn q_method(ranked: &[f64]) -> f64 {
    let differences =
        sorted(ranked.iter().enumerate().flat_map(|(i, low)| ranked[i + 1..].iter().map(move |high| high - low)));
    let pairs = differences.len() as f64;
    // 0.3 − 0.2 and 0.2 − 0.1 are one step of H₁, whatever binary arithmetic gives.
    let tie = 1e-10 * differences[differences.len() / 2];
    let zeros = differences.partition_point(|difference| *difference <= tie);
    let h_zero = zeros as f64 / pairs;
    let target = 0.25 + 0.75 * h_zero;
    let (mut x, mut g, mut h) = (0.0, 0.0, h_zero);
    for step in differences[zeros..].chunk_by(|a, b| b - a <= tie) {
        let next_h = h + step.len() as f64 / pairs;
        let (next_x, next_g) = (step[0], h.midpoint(next_h));
        if next_g >= target {
            let quartile = x + (next_x - x) * (target - g) / (next_g - g);
            return quartile / (2f64.sqrt() * Normal::standard().inverse_cdf(0.625 + 0.375 * h_zero));
        }
        (x, g, h) = (next_x, next_g, next_h);
    }
    0.0
}

/// The root of Σψ((y − x) / s) that is nearest the median. The sum is linear between its nodes.
fn hampel(means: &[f64], middle: f64, s: f64) -> f64 {
    let psi = |q: f64| q.abs().min(1.5).min(4.5 - q.abs()).max(0.0).copysign(q);
    let total = |x: f64| {
        Some(summary::sum(means.iter().map(|y| psi((y - x) / s)))).filter(|sum| sum.abs() > 1e-12).unwrap_or(0.0)
    };
    let at_middle = total(middle);
    if at_middle == 0.0 {
        return middle;
    }
    let nodes = sorted(means.iter().flat_map(|y| [-4.5, -3.0, -1.5, 1.5, 3.0, 4.5].map(|k| y + k * s)));
    let (below, above) = nodes.split_at(nodes.partition_point(|node| *node < middle));
    let first_root = |nodes: &mut dyn Iterator<Item = &f64>| {
        let (mut x, mut at_x) = (middle, at_middle);
        for &node in nodes {
            let at_node = total(node);
            if at_node * at_x <= 0.0 {
                return x + (node - x) * at_x / (at_x - at_node);
            }
            (x, at_x) = (node, at_node);
        }
        x
    };
    let (low, high) = (first_root(&mut below.iter().rev()), first_root(&mut above.iter()));
    match (middle - low).total_cmp(&(high - middle)) {
        std::cmp::Ordering::Less => low,
        std::cmp::Ordering::Equal => middle,
        std::cmp::Ordering::Greater => high,
    }
}
