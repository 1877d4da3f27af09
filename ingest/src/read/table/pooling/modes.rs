//! Whether results lie about two values, whatever their labels say. Like `split`, this decides only when to ask.

use std::collections::{BTreeMap, BTreeSet};

use super::split::Observation;

/// The gap between two groups must exceed this many interquartile ranges of the tighter one.
const GAP_IN_SPREADS: f64 = 8.0;
/// The gap must also exceed this share of the results' size.
const MIN_RELATIVE_GAP: f64 = 0.1;

/// A level whose results fall into two groups.
#[derive(Debug, Clone, Copy)]
pub(super) struct Modes {
    level: u64,
    /// The largest result of the lower group, and the smallest of the upper.
    pub(super) below: f64,
    pub(super) above: f64,
}

pub(super) fn find(observations: &[Observation], is_of_chart: bool) -> Option<Modes> {
    let mut levels = BTreeMap::<u64, Vec<&Observation>>::new();
    for observation in observations {
        levels.entry(observation.level).or_default().push(observation);
    }
    for (level, results) in levels {
        let Some((below, above)) = widest_gap(&results) else { continue };
        let is_mixed = if is_of_chart { alternates(&results, below) } else { splits_most_labs(&results, below) };
        if is_mixed {
            return Some(Modes { level, below, above });
        }
    }
    None
}

/// The results on either side of the widest gap. Each side must hold a fifth of them, so that blunders make no group.
fn widest_gap(results: &[&Observation]) -> Option<(f64, f64)> {
    let mut values: Vec<f64> = results.iter().map(|result| result.value).collect();
    values.sort_by(f64::total_cmp);
    let min_group = values.len().div_ceil(5).max(3);
    let gap_before = |place: usize| values[place] - values[place - 1];
    let cut =
        (min_group..=values.len().checked_sub(min_group)?).max_by(|a, b| gap_before(*a).total_cmp(&gap_before(*b)))?;
    // Tied results were rounded, so a spread is never taken as less than the smallest step.
    let digit = (1..values.len()).map(gap_before).filter(|step| *step > 0.0).fold(f64::INFINITY, f64::min);
    let spread = |group: &[f64]| (group[group.len() * 3 / 4] - group[group.len() / 4]).max(digit);
    let (lower, upper) = values.split_at(cut);
    // With three or more levels, one side still holds several, so the tighter side is used.
    let scatter = spread(lower).min(spread(upper));
    let below = values[cut - 1];
    let above = values[cut];
    let is_wide = above - below > GAP_IN_SPREADS * scatter;
    let is_large = above - below > MIN_RELATIVE_GAP * below.abs().max(above.abs());
    (is_wide && is_large).then_some((below, above))
}

/// Labs that disagree with each other are what a study is there to show.
fn splits_most_labs(results: &[&Observation], below: f64) -> bool {
    let mut sides = BTreeMap::<u64, BTreeSet<bool>>::new();
    for result in results {
        sides.entry(result.cell).or_default().insert(result.value > below);
    }
    let split = sides.values().filter(|sides| sides.len() == 2).count();
    split >= 3 && split * 3 >= sides.len() * 2
}

/// A step, or a stretch out of control, is what a chart is there to show.
fn alternates(results: &[&Observation], below: f64) -> bool {
    let crossings = results.windows(2).filter(|pair| (pair[0].value > below) != (pair[1].value > below)).count();
    crossings >= 8 && crossings * 4 >= results.len()
}

impl Modes {
    /// The mean number of results for each label, provided that no label has results in both groups.
    pub(super) fn results_per_label(&self, observations: &[Observation]) -> Option<usize> {
        let mut sides = BTreeMap::<u64, bool>::new();
        let mut results = 0;
        for result in observations.iter().filter(|result| result.level == self.level) {
            let is_upper = result.value > self.below;
            if *sides.entry(result.label).or_insert(is_upper) != is_upper {
                return None;
            }
            results += 1;
        }
        (sides.len() > 1).then(|| results / sides.len())
    }
}
