//! Variance components of a nested design, balanced or not, by analysis of variance (ISO 5725-3).
//!
//! ```
//! use assayline_stats::nested;
//!
//! // Lab, then day.
//! let results = [(["a", "1"], 10.0), (["a", "1"], 10.2), (["a", "2"], 11.0), (["a", "2"], 11.2),
//!                (["b", "1"], 10.1), (["b", "1"], 10.3), (["b", "2"], 11.1), (["b", "2"], 11.3)];
//! let analysis = nested::analyse(&results.map(|(path, value)| (path.to_vec(), value))).unwrap();
//! assert!((analysis.factors[1].variance.unwrap() - 0.49).abs() < 1e-12);
//! assert_eq!(analysis.factors[0].variance, Some(0.0));
//! ```

use serde::Serialize;

use crate::Undefined;
use crate::inference::Estimate;
use crate::summary::{Offset, mean, sum};

/// One line of the analysis of variance.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Source {
    pub df: usize,
    pub ss: f64,
    /// `None` with no degrees of freedom: its variance is then part of the nearest factor above that has some.
    pub variance_untruncated: Option<f64>,
    /// With a negative value set to 0.
    pub variance: Option<f64>,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Analysis {
    /// From the outermost factor, the lab, inwards.
    pub factors: Vec<Source>,
    pub residual: Source,
    /// `None` without replicates in the innermost groups.
    pub repeatability: Option<Estimate>,
    /// Intermediate precision: everything within a lab.
    pub s_i: Option<f64>,
    /// `None` for one lab.
    pub reproducibility: Option<Estimate>,
}

/// Each result comes with its path, outermost first: `[lab, instrument, day]`. Labels may restart in each group.
///
/// # Errors
/// If there are no results, or their paths are empty or differ in length.
pub fn analyse<L: Ord>(results: &[(Vec<L>, f64)]) -> Result<Analysis, Undefined> {
    let depth = results.first().map_or(0, |(path, _)| path.len());
    if depth == 0 || results.iter().any(|(path, _)| path.len() != depth) {
        return Err(Undefined("needs results, each with one label for each factor"));
    }
    let offset = Offset::of(results.iter().map(|(_, value)| *value));
    let mut rows: Vec<(&[L], f64)> =
        results.iter().map(|(path, value)| (&path[..], offset.subtract_from(*value))).collect();
    rows.sort_by(|a, b| a.0.cmp(b.0).then(a.1.total_cmp(&b.1)));

    let design = Design::new(&rows, depth);
    let components = VarianceComponents::solve(&design);
    let residual = components.source(depth + 1);
    let has_within_lab_tier = components.estimable.iter().any(|tier| *tier > LAB_TIER);
    Ok(Analysis {
        factors: (LAB_TIER..=depth).map(|tier| components.source(tier)).collect(),
        residual,
        repeatability: residual.variance.map(|variance| Estimate { sd: variance.sqrt(), df: residual.df as f64 }),
        s_i: has_within_lab_tier.then(|| components.total_from(LAB_TIER + 1).sd),
        reproducibility: (design.df(LAB_TIER) > 0).then(|| components.total_from(LAB_TIER)),
    })
}

/// Tier 0 is the whole study. A tier for each factor follows, and in the last tier each result stands alone.
const LAB_TIER: usize = 1;

#[derive(Clone, Copy)]
struct Group {
    size: f64,
    mean: f64,
}

/// How the results are grouped at one tier.
struct Tier {
    group_count: usize,
    /// The group that each result belongs to.
    group_of_result: Vec<Group>,
}

struct Design {
    tiers: Vec<Tier>,
}

impl Design {
    /// `rows` must be sorted by their paths, each of which has `depth` labels.
    fn new<L: Ord>(rows: &[(&[L], f64)], depth: usize) -> Self {
        let mut tiers = Vec::new();
        for tier in 0..=depth + 1 {
            let mut group_count = 0;
            let mut group_of_result = Vec::with_capacity(rows.len());
            for members in rows.chunk_by(|a, b| tier <= depth && a.0[..tier] == b.0[..tier]) {
                let values: Vec<f64> = members.iter().map(|(_, value)| *value).collect();
                let group = Group { size: members.len() as f64, mean: mean(&values) };
                group_of_result.extend(std::iter::repeat_n(group, members.len()));
                group_count += 1;
            }
            tiers.push(Tier { group_count, group_of_result });
        }
        Self { tiers }
    }

    fn df(&self, tier: usize) -> usize {
        self.tiers[tier].group_count - self.tiers[tier - 1].group_count
    }

    /// Each result's group at `tier`, with the group that holds that one.
    fn groups_with_parents(&self, tier: usize) -> impl Iterator<Item = (&Group, &Group)> {
        self.tiers[tier].group_of_result.iter().zip(&self.tiers[tier - 1].group_of_result)
    }

    fn sum_of_squares(&self, tier: usize) -> f64 {
        sum(self.groups_with_parents(tier).map(|(group, parent)| (group.mean - parent.mean).powi(2)))
    }

    /// How many times the expected sum of squares of `tier` holds the variance of the `inner` tier.
    fn coefficient(&self, tier: usize, inner: usize) -> f64 {
        let by_result = self.groups_with_parents(tier).zip(&self.tiers[inner].group_of_result);
        sum(by_result.map(|((group, parent), inner_group)| inner_group.size * (1.0 / group.size - 1.0 / parent.size)))
    }
}

/// The variance of each tier, as a weighted sum of the sums of squares.
struct VarianceComponents<'a> {
    design: &'a Design,
    /// The tiers that have degrees of freedom, outermost first.
    estimable: Vec<usize>,
    /// The sum of squares of each tier.
    squares: Vec<f64>,
    /// `weights[tier][other]` is the weight of `squares[other]` in the variance of `tier`.
    weights: Vec<Vec<f64>>,
}

impl<'a> VarianceComponents<'a> {
    /// Solves from the inside out, since each sum of squares also holds the variances of the tiers within it.
    fn solve(design: &'a Design) -> Self {
        let tier_count = design.tiers.len();
        let estimable: Vec<usize> = (LAB_TIER..tier_count).filter(|tier| design.df(*tier) > 0).collect();
        let mut weights = vec![vec![0.0; tier_count]; tier_count];
        for &tier in estimable.iter().rev() {
            let mut unscaled = vec![0.0; tier_count];
            unscaled[tier] = 1.0;
            for &inner in estimable.iter().filter(|inner| **inner > tier) {
                let coefficient = design.coefficient(tier, inner);
                for (weight, inner_weight) in unscaled.iter_mut().zip(&weights[inner]) {
                    *weight -= coefficient * inner_weight;
                }
            }
            let divisor = design.coefficient(tier, tier);
            weights[tier] = unscaled.into_iter().map(|weight| weight / divisor).collect();
        }
        let squares = (0..tier_count).map(|tier| if tier == 0 { 0.0 } else { design.sum_of_squares(tier) }).collect();
        Self { design, estimable, squares, weights }
    }

    fn source(&self, tier: usize) -> Source {
        let df = self.design.df(tier);
        let terms = self.weights[tier].iter().zip(&self.squares).map(|(weight, ss)| weight * ss);
        let variance = (df > 0).then(|| sum(terms));
        Source {
            df,
            ss: self.squares[tier],
            variance_untruncated: variance,
            variance: variance.map(|variance| variance.max(0.0)),
        }
    }

    /// The standard deviation that the `outermost` tier and all within it add up to. Negative variances are left out.
    fn total_from(&self, outermost: usize) -> Estimate {
        let positive: Vec<usize> =
            (outermost..self.design.tiers.len()).filter(|tier| self.source(*tier).variance > Some(0.0)).collect();
        let mut terms = Vec::with_capacity(self.estimable.len());
        for &other in &self.estimable {
            let weight = sum(positive.iter().map(|tier| self.weights[*tier][other]));
            terms.push((weight * self.squares[other], self.design.df(other) as f64));
        }
        Estimate::of_sum(&terms)
    }
}
