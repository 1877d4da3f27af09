//! Repeatability and reproducibility at one level (ISO 5725-2, 7.4).

use crate::Cells;
use crate::summary::sum;

/// r = 2.8 s_r and R = 2.8 s_R (ISO 5725-6, 4.1).
pub const LIMIT_FACTOR: f64 = 2.8;

/// The one-way analysis of variance behind a [`Precision`].
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Anova {
    pub df_between: usize,
    pub df_within: usize,
    pub ss_between: f64,
    pub ss_within: f64,
    /// s_d². `None` for one lab.
    pub ms_between: Option<f64>,
    /// s_r². `None` without replicates.
    pub ms_within: Option<f64>,
    pub f: Option<f64>,
    /// The effective cell size.
    pub n_bar: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Precision {
    pub labs: usize,
    pub results: usize,
    /// The general mean m.
    pub mean: f64,
    /// `None` without replicates.
    pub s_r: Option<f64>,
    /// `None` for one lab, or without replicates.
    pub s_l: Option<f64>,
    /// s_R. `None` for one lab, or if labs gave means of several results without their spread.
    pub s_big_r: Option<f64>,
    /// s_L² before a negative value is set to 0.
    pub untruncated_lab_variance: Option<f64>,
    pub anova: Anova,
}

impl Cells {
    /// `None` if there are no cells.
    pub fn precision(&self) -> Option<Precision> {
        let labs = self.cells.len();
        let df_between = labs.checked_sub(1)?;
        let results: usize = self.cells.iter().map(|cell| cell.n).sum();
        let m = self.centred_mean();

        let df_within: usize = self.replicated().map(|(cell, _)| cell.n - 1).sum();
        let ss_within = sum(self.replicated().map(|(cell, sd)| (cell.n - 1) as f64 * sd * sd));
        let ss_between = if self.means_differ() {
            sum(self.cells.iter().map(|cell| cell.n as f64 * (cell.centred - m).powi(2)))
        } else {
            0.0
        };
        let per_df = |amount: f64, df: usize| (df > 0).then(|| amount / df as f64);

        let s_r2 = per_df(ss_within, df_within); // 7.4.5.1
        let s_d2 = per_df(ss_between, df_between); // 7.4.5.2
        let squared_sizes = sum(self.cells.iter().map(|cell| (cell.n as f64).powi(2)));
        let n_bar = per_df(results as f64 - squared_sizes / results as f64, df_between);
        let untruncated = s_d2.zip(s_r2).zip(n_bar).map(|((s_d2, s_r2), n_bar)| (s_d2 - s_r2) / n_bar);
        let s_l2 = untruncated.map(|variance| variance.max(0.0)); // 7.4.5.4
        let s_big_r2 = match (s_r2, s_l2) {
            (Some(s_r2), Some(s_l2)) => Some(s_r2 + s_l2), // 7.4.5.5
            // With one result a lab, their scatter is the reproducibility, though its two parts can't be told apart.
            _ if results == labs => s_d2,
            _ => None,
        };

        let f = s_d2.zip(s_r2).map(|(between, within)| between / within).filter(|f| f.is_finite());
        Some(Precision {
            labs,
            results,
            mean: self.offset + m,
            s_r: s_r2.map(f64::sqrt),
            s_l: s_l2.map(f64::sqrt),
            s_big_r: s_big_r2.map(f64::sqrt),
            untruncated_lab_variance: untruncated,
            anova: Anova { df_between, df_within, ss_between, ss_within, ms_between: s_d2, ms_within: s_r2, f, n_bar },
        })
    }
}
