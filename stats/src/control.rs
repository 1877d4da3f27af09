//! The control charts that auditors ask for by name (ISO 7870), for subgroups of any sizes.
//!
//! ```
//! use assayline_stats::control::{self, Process, Spread};
//!
//! let subgroups = [vec![9.9, 10.1], vec![10.0, 10.2], vec![9.8, 10.0], vec![10.9, 11.1]];
//! let process = Process::estimate(&subgroups[..3], Spread::Range).unwrap();
//! assert_eq!(control::means(&subgroups, process).beyond_limits(), [3]);
//! ```

mod factors;
mod westgard;

use serde::Serialize;

pub use self::westgard::{Rule, westgard};
use crate::Undefined;
use crate::summary::{mean, standard_deviation, sum};

/// What the charts take to be in control.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Process {
    pub center: f64,
    /// The standard deviation of a single result.
    pub sigma: f64,
}

/// How the scatter within a subgroup is measured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spread {
    Range,
    Deviation,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// The subgroup's place, from 0.
    pub index: usize,
    pub value: f64,
    pub center: f64,
    pub lcl: f64,
    pub ucl: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Points(pub Vec<Point>);

impl Spread {
    /// The usual measure for subgroups of up to `size` results. Above ten, a range wastes too much of a subgroup.
    pub fn for_size(size: usize) -> Self {
        if size <= 10 { Self::Range } else { Self::Deviation }
    }

    /// The spread, and its mean and standard deviation in units of σ. `None` for a subgroup of one.
    fn of(self, subgroup: &[f64]) -> Option<(f64, [f64; 2])> {
        let deviation = standard_deviation(subgroup)?;
        Some(match self {
            Self::Range => {
                let highest = subgroup.iter().copied().reduce(f64::max)?;
                let lowest = subgroup.iter().copied().reduce(f64::min)?;
                (highest - lowest, factors::of_range(subgroup.len()))
            }
            Self::Deviation => (deviation, factors::of_deviation(subgroup.len())),
        })
    }

    /// An estimate of σ from each subgroup that has a spread.
    fn sigmas<'a>(self, subgroups: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
        subgroups
            .filter_map(|subgroup| self.of(subgroup))
            .map(|(observed, [expected, _])| observed / expected)
            .collect()
    }
}

impl Process {
    /// σ from within the subgroups or, where each has one result, from the moving ranges.
    ///
    /// # Errors
    /// With fewer than two results, or if they don't vary.
    pub fn estimate(baseline: &[Vec<f64>], spread: Spread) -> Result<Self, Undefined> {
        let values = baseline.concat();
        let mut sigmas = spread.sigmas(baseline.iter().map(Vec::as_slice));
        if sigmas.is_empty() {
            sigmas = Spread::Range.sigmas(values.windows(2));
        }
        if sigmas.is_empty() {
            return Err(Undefined("the baseline needs two results"));
        }
        let sigma = mean(&sigmas);
        if sigma == 0.0 {
            return Err(Undefined("the baseline's results do not vary"));
        }
        Ok(Self { center: mean(&values), sigma })
    }

    /// As [`Self::estimate`], but σ never rests on a single pair: unless the baseline [`has_replicates`], it comes from
    /// the moving ranges of all its results.
    ///
    /// # Errors
    /// With fewer than three results, or if they don't vary.
    pub fn from_baseline(baseline: &[Vec<f64>], spread: Spread) -> Result<Self, Undefined> {
        if has_replicates(baseline) {
            return Self::estimate(baseline, spread);
        }
        let singles: Vec<Vec<f64>> = baseline.iter().flatten().map(|value| vec![*value]).collect();
        if singles.len() < 3 {
            return Err(Undefined("the baseline needs three results"));
        }
        Self::estimate(&singles, Spread::Range)
    }

    /// A known σ, around the mean of the baseline's results. The baseline must hold a result.
    pub fn with_sigma(baseline: &[Vec<f64>], sigma: f64) -> Self {
        let results = || baseline.iter().flatten();
        Self { center: results().sum::<f64>() / results().count() as f64, sigma }
    }

    fn standard_error(self, subgroup: &[f64]) -> f64 {
        self.sigma / (subgroup.len() as f64).sqrt()
    }

    /// Each subgroup's mean, in standard errors from the centre.
    pub fn scores(self, subgroups: &[Vec<f64>]) -> Vec<f64> {
        subgroups
            .iter()
            .map(
                |subgroup| {
                    if subgroup.is_empty() {
                        0.0
                    } else {
                        (mean(subgroup) - self.center) / self.standard_error(subgroup)
                    }
                },
            )
            .collect()
    }
}

/// Whether the subgroups have enough replicates to give σ. That takes ten degrees of freedom, or two if at least half of
/// the subgroups are replicated. One repeat among single results is not enough.
pub fn has_replicates(subgroups: &[Vec<f64>]) -> bool {
    let replicated = subgroups.iter().filter(|subgroup| subgroup.len() > 1).count();
    let degrees_of_freedom: usize = subgroups.iter().map(|subgroup| subgroup.len().saturating_sub(1)).sum();
    degrees_of_freedom >= 10 || (degrees_of_freedom >= 2 && replicated * 2 >= subgroups.len())
}

fn non_empty(subgroups: &[Vec<f64>]) -> impl Iterator<Item = (usize, &Vec<f64>)> {
    subgroups.iter().enumerate().filter(|(_, subgroup)| !subgroup.is_empty())
}

fn point_with_limits(index: usize, value: f64, center: f64, half_width: f64) -> Point {
    Point { index, value, center, lcl: center - half_width, ucl: center + half_width }
}

/// The X̄ chart; with subgroups of one, the individuals chart.
pub fn means(subgroups: &[Vec<f64>], process: Process) -> Points {
    Points(
        non_empty(subgroups)
            .map(|(index, subgroup)| {
                point_with_limits(index, mean(subgroup), process.center, 3.0 * process.standard_error(subgroup))
            })
            .collect(),
    )
}

/// The R or the s chart. A subgroup of one has no point on it.
pub fn spreads(subgroups: &[Vec<f64>], spread: Spread, process: Process) -> Points {
    let point = |(index, subgroup): (usize, &Vec<f64>)| {
        let (value, [expected, scatter]) = spread.of(subgroup)?;
        let point = point_with_limits(index, value, expected * process.sigma, 3.0 * scatter * process.sigma);
        Some(Point { lcl: point.lcl.max(0.0), ..point })
    };
    Points(non_empty(subgroups).filter_map(point).collect())
}

/// The chart of the range between each result and the one before it. The first result has no point on it.
pub fn moving_ranges(results: &[f64], process: Process) -> Points {
    let mut pairs = vec![Vec::new()];
    pairs.extend(results.windows(2).map(<[f64]>::to_vec));
    spreads(&pairs, Spread::Range, process)
}

/// z = λ·x̄ + (1 − λ)·z, from the centre, with limits at three of its exact standard errors.
pub fn ewma(subgroups: &[Vec<f64>], process: Process, lambda: f64) -> Points {
    let mut value = process.center;
    let mut variance = 0.0;
    let mut points = Vec::with_capacity(subgroups.len());
    for (index, subgroup) in non_empty(subgroups) {
        value += lambda * (mean(subgroup) - value);
        variance = sum([(lambda * process.standard_error(subgroup)).powi(2), (1.0 - lambda).powi(2) * variance]);
        points.push(point_with_limits(index, value, process.center, 3.0 * variance.sqrt()));
    }
    Points(points)
}

/// The upper and the lower sums, in standard errors, with allowance `k` and decision interval `h`.
pub fn cusum(subgroups: &[Vec<f64>], process: Process, k: f64, h: f64) -> [Points; 2] {
    let scores = process.scores(subgroups);
    [1.0, -1.0].map(|sign: f64| {
        let mut total = 0.0;
        let mut points = Vec::with_capacity(subgroups.len());
        for (index, _) in non_empty(subgroups) {
            total = (total + sign * scores[index] - k).max(0.0);
            // Adding 0 turns −0 into 0.
            points.push(point_with_limits(index, sign * total + 0.0, 0.0, h));
        }
        Points(points)
    })
}

impl Points {
    pub fn beyond_limits(&self) -> Vec<usize> {
        self.0.iter().filter(|point| !(point.lcl..=point.ucl).contains(&point.value)).map(|point| point.index).collect()
    }

    /// The points that end a run of `length` or more on one side of the centre.
    pub fn runs_of(&self, length: usize) -> Vec<usize> {
        let side = |point: &Point| point.value.total_cmp(&point.center);
        let runs = self.0.chunk_by(|a, b| side(a) == side(b)).filter(|run| side(&run[0]).is_ne());
        runs.flat_map(|run| run.iter().skip(length.saturating_sub(1))).map(|point| point.index).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// d₂, the mean range of two results in units of σ.
    const D2: f64 = 1.128;

    #[test]
    fn ranges_serve_for_up_to_ten_results() {
        assert_eq!([10, 11].map(Spread::for_size), [Spread::Range, Spread::Deviation]);
    }

    #[test]
    fn replicates_count_when_they_are_many_or_usual() {
        let enough = |sizes: &[usize]| has_replicates(&Vec::from_iter(sizes.iter().map(|size| vec![0.0; *size])));
        assert!(!enough(&[2]));
        assert!(enough(&[2, 2, 1, 1]));
        assert!(!enough(&[2, 2, 1, 1, 1]));
        assert!(enough(&[11, 1, 1]));
        assert!(!enough(&[10, 1, 1]));
    }

    #[test]
    fn sigma_never_rests_on_one_pair() {
        // The ranges are 1 and 3, and their mean is 2.
        let pairs = Process::from_baseline(&[vec![1.0, 2.0], vec![5.0, 8.0]], Spread::Range).unwrap();
        assert!((pairs.sigma - 2.0 / D2).abs() < 2e-3);
        // The moving ranges are 1 and 7, and their mean is 4.
        let one_pair = Process::from_baseline(&[vec![1.0, 2.0], vec![9.0]], Spread::Range).unwrap();
        assert!((one_pair.sigma - 4.0 / D2).abs() < 2e-3);
        assert_eq!([pairs.center, one_pair.center], [4.0, 4.0]);
        assert!(Process::from_baseline(&[vec![1.0, 2.0]], Spread::Range).is_err());
    }

    #[test]
    fn a_known_sigma_is_centred_on_the_mean_of_all_results() {
        assert_eq!(Process::with_sigma(&[vec![1.0, 2.0], vec![9.0]], 0.5), Process { center: 4.0, sigma: 0.5 });
    }

    #[test]
    fn moving_ranges_start_at_the_second_result() {
        let points = moving_ranges(&[1.0, 4.0, 2.0], Process { center: 0.0, sigma: 1.0 }).0;
        assert_eq!(Vec::from_iter(points.iter().map(|point| (point.index, point.value))), [(1, 3.0), (2, 2.0)]);
        assert!((points[0].center - D2).abs() < 1e-3);
    }
}
