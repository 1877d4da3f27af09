//! Lab, instrument, day, replicate: where the scatter lies, and whether one instrument makes it.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_stats::inference::Estimate;
use assayline_stats::outliers::{Test, Verdict};
use assayline_stats::{Cells, median, nested};
use serde::Serialize;

use super::entry::{Entry, by_lab};
use super::rules::Factor;

#[derive(Debug, Serialize)]
pub struct Nested {
    pub sources: Vec<VarianceSource>,
    /// Intermediate precision: all that lies within a lab.
    #[serde(rename = "s_I")]
    pub s_i: Option<f64>,
    /// s_r and s_R.
    #[serde(skip)]
    pub estimates: [Option<Estimate>; 2],
}

#[derive(Debug, Serialize)]
pub struct VarianceSource {
    pub factor: Tier,
    #[serde(flatten)]
    pub line: nested::Source,
}

/// Where a part of the variance lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    Lab,
    Instrument,
    Day,
    Residual,
}

impl Tier {
    /// The name that it has in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lab => "lab",
            Self::Instrument => "instrument",
            Self::Day => "day",
            Self::Residual => "residual",
        }
    }
}

/// An instrument that stands apart from all others, while the rest of its lab does not.
#[derive(Debug, Serialize)]
pub struct OddInstrument {
    pub lab: Text,
    pub instrument: Text,
    /// How far its mean lies from the median of the other instruments' means.
    pub difference: f64,
}

impl Factor {
    pub(crate) fn tier(self) -> Tier {
        if self == Self::Instrument { Tier::Instrument } else { Tier::Day }
    }

    pub(crate) fn label(self, entry: &Entry) -> Option<&Text> {
        if self == Self::Instrument { entry.details.instrument.as_ref() } else { entry.details.day.as_ref() }
    }
}

/// The factors that have more than one level within some lab.
pub(crate) fn varying(entries: &[Entry]) -> Vec<Factor> {
    let varies = |factor: &Factor| {
        by_lab(entries).any(|cell| cell.iter().any(|entry| factor.label(entry) != factor.label(&cell[0])))
    };
    [Factor::Instrument, Factor::Day].into_iter().filter(varies).collect()
}

/// Analyses the results that count, less those of `removed_labs`. `None` without factors, or without results.
pub(crate) fn analyse(entries: &[Entry], factors: &[Factor], removed_labs: &[String]) -> Option<Nested> {
    if factors.is_empty() {
        return None;
    }
    let row = |entry| Some((path(entry, factors), Entry::counted(entry)?));
    let rows: Vec<_> = entries
        .iter()
        .filter(|entry| !removed_labs.iter().any(|lab| *lab == entry.details.lab))
        .filter_map(row)
        .collect();
    let analysis = nested::analyse(&rows).ok()?;
    let tiers = [Tier::Lab].into_iter().chain(factors.iter().map(|factor| factor.tier())).chain([Tier::Residual]);
    let sources = tiers
        .zip(analysis.factors.into_iter().chain([analysis.residual]))
        .map(|(factor, line)| VarianceSource { factor, line })
        .collect();
    Some(Nested { sources, s_i: analysis.s_i, estimates: [analysis.repeatability, analysis.reproducibility] })
}

fn path<'a>(entry: &'a Entry, factors: &[Factor]) -> Vec<Option<&'a Text>> {
    [Some(&entry.details.lab)].into_iter().chain(factors.iter().map(|factor| factor.label(entry))).collect()
}

impl Nested {
    pub fn total_variance(&self) -> f64 {
        self.sources.iter().filter_map(|source| source.line.variance).sum()
    }

    /// A source's share of the total variance, in per cent.
    pub fn share_percent(&self, source: &VarianceSource) -> Option<f64> {
        let variance = source.line.variance?;
        let total = self.total_variance();
        (total > 0.0).then(|| 100.0 * variance / total)
    }

    /// The tier with the most variance, and its share as a fraction.
    pub(crate) fn largest(&self) -> Option<(Tier, f64)> {
        let variances = self.sources.iter().filter_map(|source| Some((source.factor, source.line.variance?)));
        let (tier, variance) = variances.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let total = self.total_variance();
        (total > 0.0).then(|| (tier, variance / total))
    }
}

/// Applies Grubbs' test to the instruments' means. A straggler counts only where instruments make most of the variance.
pub(crate) fn odd_instrument(entries: &[Entry], nested: &Nested) -> Option<OddInstrument> {
    let mut groups = BTreeMap::<(&Text, &Text), Vec<f64>>::new();
    for (entry, value) in entries.iter().filter_map(|entry| Some((entry, entry.counted()?))) {
        groups.entry((&entry.details.lab, entry.details.instrument.as_ref()?)).or_default().push(value);
    }
    let names: Vec<(&Text, &Text)> = groups.keys().copied().collect();
    // Each cell is labelled with its index in `names`, padded so that the cells sort in that order.
    let cells =
        Cells::from_results(groups.into_values().enumerate().map(|(index, values)| (format!("{index:09}"), values)));
    let (largest_tier, _) = nested.largest()?;
    let min_verdict = if largest_tier == Tier::Instrument { Verdict::Straggler } else { Verdict::Outlier };
    let outcomes = [Test::GrubbsHigh, Test::GrubbsLow].into_iter().filter_map(|test| test.apply(&cells).ok());
    let most_extreme =
        outcomes.filter(|outcome| outcome.verdict >= min_verdict).max_by(|a, b| a.statistic.total_cmp(&b.statistic))?;
    let index: usize = most_extreme.labs.first()?.parse().ok()?;
    let (lab, instrument) = names[index];
    let mean = cells.as_slice()[index].mean;

    let others = || names.iter().zip(cells.as_slice()).filter(|(name, _)| **name != (lab, instrument));
    let consensus = median(others().map(|(_, cell)| cell.mean))?;
    let rest_of_lab = median(others().filter(|((other_lab, _), _)| *other_lab == lab).map(|(_, cell)| cell.mean))?;
    let stands_alone = (rest_of_lab - consensus).abs() < (rest_of_lab - mean).abs();
    stands_alone.then(|| OddInstrument {
        lab: lab.clone(),
        instrument: instrument.clone(),
        difference: mean - consensus,
    })
}
