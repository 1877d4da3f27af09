//! The precision figures of one set of cells.

use std::collections::BTreeMap;

use assayline_stats::inference::Estimate;
use assayline_stats::robust::{Consensus, Performance};
use assayline_stats::{Anova, Cells, LIMIT_FACTOR, Precision, critical};
use serde::Serialize;

use super::entry::{Entry, by_lab};
use super::natural;
use super::nesting::{Nested, Tier};

/// The variance of each factor, the outermost first.
pub(crate) type Variances = serde_json::Map<String, serde_json::Value>;

#[derive(Debug, Default, Serialize)]
pub struct Figures {
    pub labs: usize,
    pub results: usize,
    pub mean: Option<f64>,
    pub s_r: Option<f64>,
    #[serde(rename = "s_L")]
    pub s_l: Option<f64>,
    #[serde(rename = "s_R")]
    pub s_big_r: Option<f64>,
    pub r: Option<f64>,
    #[serde(rename = "R")]
    pub big_r: Option<f64>,
    /// At 95 %.
    pub s_r_interval: Option<[f64; 2]>,
    #[serde(rename = "s_R_interval")]
    pub s_big_r_interval: Option<[f64; 2]>,
    pub anova: Option<Anova>,
    pub variances: Variances,
    pub variances_untruncated: Variances,
    pub nested: Option<Nested>,
    pub cells: Vec<CellFigures>,
    pub mandel: Indicators,
    /// Why each figure that is `null` could not be computed.
    pub reasons: BTreeMap<&'static str, &'static str>,
    /// s_r and s_R.
    #[serde(skip)]
    pub estimates: [Option<Estimate>; 2],
}

#[derive(Debug, Serialize)]
pub struct CellFigures {
    pub lab: String,
    pub n: usize,
    pub mean: f64,
    pub sd: Option<f64>,
    pub h: Option<f64>,
    pub k: Option<f64>,
    pub z: Option<f64>,
    pub z_prime: Option<f64>,
}

impl CellFigures {
    pub fn performance(&self) -> Option<Performance> {
        self.z.map(Performance::of)
    }
}

/// For h and k, at 5 %, 1 % and ASTM E691's 0.5 %.
#[derive(Debug, Default, Clone, Copy, PartialEq, Serialize)]
pub struct Indicators {
    pub h_5: Option<f64>,
    pub h_1: Option<f64>,
    pub h_0_5: Option<f64>,
    pub k_5: Option<f64>,
    pub k_1: Option<f64>,
    pub k_0_5: Option<f64>,
}

pub(crate) fn cells_of(entries: &[Entry]) -> Cells {
    if entries.iter().all(|entry| entry.details.summary.is_none()) {
        return Cells::from_results(
            by_lab(entries)
                .map(|cell| (cell[0].details.lab.as_str(), cell.iter().filter_map(Entry::counted).collect())),
        );
    }
    let summary = |entry: &Entry| {
        let (n, sd) = entry.details.summary.unwrap_or((1, None));
        Some((entry.details.lab.to_string(), n, entry.counted()?, sd))
    };
    Cells::from_summaries(entries.iter().filter_map(summary))
}

impl Figures {
    /// A nested analysis, where there is one, says what s_r, s_L and s_R are.
    pub(crate) fn of(cells: &Cells, nested: Option<Nested>, consensus: Option<&Consensus>) -> Self {
        let Some(precision) = cells.precision() else {
            let reasons =
                ["mean", "s_r", "s_L", "s_R", "r", "R"].map(|name| (name, "no result counts at this level")).into();
            return Self { reasons, ..Self::default() };
        };
        let estimates = match &nested {
            Some(nested) => nested.estimates,
            None => [precision.repeatability(), precision.reproducibility()],
        };
        let [s_r, s_big_r] = estimates.map(|estimate| estimate.map(|estimate| estimate.sd));
        let [s_r_interval, s_big_r_interval] = estimates.map(|estimate| estimate?.interval());
        let untruncated = untruncated_variances(&precision, nested.as_ref());
        let (_, between_labs) = untruncated[0];
        let mut figures = Self {
            labs: precision.labs,
            results: precision.results,
            mean: Some(precision.mean),
            s_r,
            s_l: between_labs.map(|variance| variance.max(0.0).sqrt()),
            s_big_r,
            r: s_r.map(|sd| LIMIT_FACTOR * sd),
            big_r: s_big_r.map(|sd| LIMIT_FACTOR * sd),
            s_r_interval,
            s_big_r_interval,
            anova: Some(precision.anova),
            variances: variances_at_least(0.0, &untruncated),
            variances_untruncated: variances_at_least(f64::MIN, &untruncated),
            nested,
            cells: cell_figures(cells, consensus),
            mandel: Indicators::of(cells),
            reasons: BTreeMap::new(),
            estimates,
        };
        figures.explain_gaps();
        figures
    }

    /// The general mean less and plus 2 s_R, between which most results lie.
    pub fn reproducibility_band(&self) -> Option<[f64; 2]> {
        let mean = self.mean?;
        let sd = self.s_big_r?;
        Some([mean - 2.0 * sd, mean + 2.0 * sd])
    }

    fn explain_gaps(&mut self) {
        let no_replicates = if self.nested.is_some() {
            "no instrument has two results on one day"
        } else {
            "no lab has two results with their spread"
        };
        let between = if self.labs < 2 { "needs two labs" } else { no_replicates };
        let some_cell_lacks =
            |figure: fn(&CellFigures) -> Option<f64>| self.cells.iter().any(|cell| figure(cell).is_none());
        let no_spread = if some_cell_lacks(|cell| cell.sd) {
            "a cell with one result has no spread"
        } else {
            "no lab's results vary"
        };
        let all_equal = if self.labs < 2 { between } else { "the labs' means are all equal" };
        let no_f = if self.labs < 2 || self.s_r.is_none() { between } else { "no lab's results vary" };
        let no_indicators = "h needs three labs, and k two labs with two or more results";
        let gaps = [
            ("s_r", self.s_r.is_none(), no_replicates),
            ("r", self.r.is_none(), no_replicates),
            ("s_L", self.s_l.is_none(), between),
            ("s_R", self.s_big_r.is_none(), between),
            ("R", self.big_r.is_none(), between),
            ("f", self.anova.and_then(|anova| anova.f).is_none(), no_f),
            ("sd", some_cell_lacks(|cell| cell.sd), no_spread),
            ("k", some_cell_lacks(|cell| cell.k), no_spread),
            ("h", some_cell_lacks(|cell| cell.h), all_equal),
            ("z", some_cell_lacks(|cell| cell.z), all_equal),
            ("mandel", self.mandel.h_5.is_none() || self.mandel.k_5.is_none(), no_indicators),
        ];
        for (name, is_missing, reason) in gaps {
            if is_missing {
                self.reasons.insert(name, reason);
            }
        }
    }
}

/// The variance of each tier, from the lab inwards, before a negative one is set to 0.
fn untruncated_variances(precision: &Precision, nested: Option<&Nested>) -> Vec<(Tier, Option<f64>)> {
    let mut variances = match nested {
        Some(nested) => nested.sources.iter().map(|source| (source.factor, source.line.variance_untruncated)).collect(),
        None => vec![(Tier::Lab, precision.untruncated_lab_variance), (Tier::Residual, precision.anova.ms_within)],
    };
    // With no replicates of any kind, what lies between labs can't be told from what lies within.
    let is_separable = variances[1..].iter().any(|(_, variance)| variance.is_some());
    if !is_separable {
        variances[0] = (Tier::Lab, None);
    }
    variances
}

fn variances_at_least(floor: f64, variances: &[(Tier, Option<f64>)]) -> Variances {
    variances
        .iter()
        .map(|(tier, variance)| (tier.name().to_owned(), variance.map(|variance| variance.max(floor)).into()))
        .collect()
}

fn cell_figures(cells: &Cells, consensus: Option<&Consensus>) -> Vec<CellFigures> {
    let figures = cells.as_slice().iter().zip(cells.mandel()).map(|(cell, mandel)| CellFigures {
        lab: cell.lab.clone(),
        n: cell.n,
        mean: cell.mean,
        sd: cell.sd,
        h: mandel.h,
        k: mandel.k,
        z: consensus.and_then(|consensus| consensus.z(cell.mean)),
        z_prime: consensus.and_then(|consensus| consensus.z_prime(cell.mean)),
    });
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(|a, b| natural(&a.lab, &b.lab));
    figures
}

impl Indicators {
    fn of(cells: &Cells) -> Self {
        const ALPHAS: [f64; 3] = [0.05, 0.01, 0.005];
        let [h_5, h_1, h_0_5] = ALPHAS.map(|alpha| critical::mandel_h(cells.as_slice().len(), alpha));
        let [k_5, k_1, k_0_5] =
            ALPHAS.map(|alpha| cells.replication().and_then(|(p, n)| critical::mandel_k(p, n, alpha)));
        Self { h_5, h_1, h_0_5, k_5, k_1, k_0_5 }
    }
}
