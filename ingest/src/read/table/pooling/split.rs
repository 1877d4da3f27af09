//! Whether a label splits results into groups. These are rules of thumb for when to ask; no figure comes of them.

use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Clone, Copy)]
pub(super) struct Observation {
    pub(super) level: u64,
    /// The lab and its instrument.
    pub(super) cell: u64,
    pub(super) label: u64,
    pub(super) row: u64,
    pub(super) value: f64,
}

/// The results of one cell that have one label.
#[derive(Default)]
struct Group {
    values: Vec<f64>,
    rows: BTreeSet<u64>,
}

type Cell = BTreeMap<u64, Group>;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn sum_of_squares(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum()
}

/// A ratio of variances that chance gives about once in a thousand, or more seldom with many degrees of freedom.
fn beyond_chance(degrees: usize) -> f64 {
    20.0 + 400.0 / (degrees * degrees) as f64
}

/// How strongly the label splits the results, as a multiple of the threshold for asking. `None` if there is no need
/// to ask. With `is_lenient`, groups that lie two standard deviations apart are enough.
pub(super) fn strength(observations: &[Observation], is_lenient: bool) -> Option<f64> {
    let mut levels = BTreeMap::<u64, BTreeMap<u64, Cell>>::new();
    for Observation { level, cell, label, row, value } in observations {
        let group = levels.entry(*level).or_default().entry(*cell).or_default().entry(*label).or_default();
        group.values.push(*value);
        group.rows.insert(*row);
    }
    let mut strengths = Vec::new();
    for cells in levels.values() {
        let split: Vec<&Cell> = cells.values().filter(|cell| cell.len() > 1).collect();
        // A word beside one odd result splits one lab, and a second material splits them all.
        if split.is_empty() || split.len() * 2 < cells.len() {
            continue;
        }
        let floor = rounding_variance(&split);
        let tests =
            [in_all_labs(&split, floor), within_labs(&split, floor, is_lenient), labs_agree_too_well(&split, floor)];
        strengths.push(tests.into_iter().flatten().fold(0.0, f64::max));
    }
    let strongest = strengths.iter().copied().fold(0.0, f64::max);
    let past = strengths.iter().filter(|strength| **strength > 1.0).count();
    (strongest > 50.0 || (past > 0 && past * 3 >= strengths.len())).then_some(strongest)
}

/// The least variance that is assumed, since results that tie have only been rounded alike.
fn rounding_variance(cells: &[&Cell]) -> f64 {
    let mut values: Vec<f64> =
        cells.iter().flat_map(|cell| cell.values()).flat_map(|group| &group.values).copied().collect();
    values.sort_by(f64::total_cmp);
    let steps = values.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step > 0.0);
    let digit = steps.fold(0.05 * mean(&values).abs(), f64::min);
    (digit * digit / 6.0).max(f64::MIN_POSITIVE)
}

/// The labels move the results alike in all labs. One lab's blunder must not hide that.
fn in_all_labs(cells: &[&Cell], floor: f64) -> Option<f64> {
    let (ratio, worst) = effect_of_labels(cells, floor)?;
    let mut others = cells.to_vec();
    others.remove(worst);
    let without_worst = match effect_of_labels(&others, floor) {
        Some((ratio, _)) if others.len() > 2 => ratio / 10.0,
        _ => 0.0,
    };
    Some(ratio.max(without_worst))
}

/// The mean of one label's group in one cell, less whatever has been fitted so far.
struct Residual {
    cell: usize,
    label: usize,
    value: f64,
}

/// Subtracts from each residual the mean of its class. `class_of` returns a number below `classes`.
fn subtract_means(residuals: &mut [Residual], classes: usize, class_of: impl Fn(&Residual) -> usize) {
    let mut sums = vec![(0.0, 0.0); classes];
    for residual in residuals.iter() {
        let (sum, count) = &mut sums[class_of(residual)];
        *sum += residual.value;
        *count += 1.0;
    }
    for residual in residuals {
        let (sum, count) = sums[class_of(residual)];
        residual.value -= sum / count;
    }
}

/// Fits each group's mean as its cell's part plus its label's. Also returns the cell that fits worst.
fn effect_of_labels(cells: &[&Cell], floor: f64) -> Option<(f64, usize)> {
    let mut counts = BTreeMap::<u64, usize>::new();
    for label in cells.iter().flat_map(|cell| cell.keys()) {
        *counts.entry(*label).or_default() += 1;
    }
    counts.retain(|_, count| *count > 1 && *count * 3 >= cells.len());
    let labels: Vec<u64> = counts.keys().copied().collect();
    let mut residuals: Vec<Residual> = Vec::new();
    let mut used_cells = 0;
    for (place, cell) in cells.iter().enumerate() {
        let shared = cell.iter().filter_map(|(label, group)| {
            Some(Residual { cell: place, label: labels.binary_search(label).ok()?, value: mean(&group.values) })
        });
        if shared.clone().count() > 1 {
            residuals.extend(shared);
            used_cells += 1;
        }
    }
    let degrees = (residuals.len() + 1).checked_sub(used_cells + labels.len())?;
    if degrees == 0 || labels.len() < 2 {
        return None;
    }
    let total = |residuals: &[Residual]| residuals.iter().map(|residual| residual.value * residual.value).sum::<f64>();
    subtract_means(&mut residuals, cells.len(), |residual| residual.cell);
    let without_labels = total(&residuals);
    for _ in 0..20 {
        subtract_means(&mut residuals, labels.len(), |residual| residual.label);
        subtract_means(&mut residuals, cells.len(), |residual| residual.cell);
    }
    let with_labels = total(&residuals);
    let ratio =
        ((without_labels - with_labels) / (labels.len() - 1) as f64) / (with_labels / degrees as f64).max(floor);
    let worst = residuals.iter().max_by(|a, b| a.value.abs().total_cmp(&b.value.abs()))?;
    // With very many labs, even a trivial effect is beyond chance.
    let matters = with_labels < 0.7 * without_labels;
    Some((if matters { ratio / beyond_chance(degrees) } else { 0.0 }, worst.cell))
}

/// Each lab's groups lie far apart against the scatter inside them, whatever the labels are called in other labs.
fn within_labs(cells: &[&Cell], floor: f64, is_lenient: bool) -> Option<f64> {
    let mut total_squares = 0.0;
    let mut squares_inside = 0.0;
    let mut results = 0;
    let mut groups = 0;
    let mut used_cells = 0;
    for cell in cells {
        let is_large = |group: &&Group| if cells.len() == 1 { group.rows.len() > 2 } else { group.values.len() > 1 };
        let large: Vec<&Group> = cell.values().filter(is_large).collect();
        if large.len() < 2 {
            continue;
        }
        let values: Vec<f64> = large.iter().flat_map(|group| &group.values).copied().collect();
        total_squares += sum_of_squares(&values);
        squares_inside += large.iter().map(|group| sum_of_squares(&group.values)).sum::<f64>();
        results += values.len();
        groups += large.len();
        used_cells += 1;
    }
    if used_cells * 2 < cells.len() {
        return None;
    }
    let variance_inside = (squares_inside / (results - groups) as f64).max(floor);
    let ratio = ((total_squares - squares_inside) / (groups - used_cells) as f64) / variance_inside;
    // Days and bottles differ too, so here the groups must make up nearly all of the variance.
    let times_inside = (total_squares / (results - used_cells) as f64) / variance_inside;
    let min_times_inside = if is_lenient { 2.0 } else { 25.0 };
    Some((ratio / beyond_chance(results - groups)).min(times_inside / min_times_inside))
}

/// If each lab has one result of each of several things, the labs' means agree far better than their "replicates".
fn labs_agree_too_well(cells: &[&Cell], floor: f64) -> Option<f64> {
    let of_cell = |cell: &&Cell| cell.values().map(|group| mean(&group.values)).collect::<Vec<f64>>();
    let by_cell: Vec<Vec<f64>> = cells.iter().map(of_cell).collect();
    let size = by_cell.first()?.len();
    if by_cell.len() < 5 || by_cell.iter().any(|means| means.len() != size) {
        return None;
    }
    let within = by_cell.iter().map(|means| sum_of_squares(means)).sum::<f64>() / (by_cell.len() * (size - 1)) as f64;
    let means: Vec<f64> = by_cell.iter().map(|means| mean(means)).collect();
    let between = size as f64 * sum_of_squares(&means) / (means.len() - 1) as f64;
    Some(within / between.max(floor) / 100.0)
}
