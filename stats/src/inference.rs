//! How sure a study's figures are: confidence intervals, a method's claim, and bias. All at 95 %.
//!
//! ```
//! use assayline_stats::inference::{Claim, Estimate};
//!
//! let s_r = Estimate { sd: 0.020, df: 16.0 };
//! assert_eq!(s_r.against(0.025), Claim::Met);
//! assert_eq!(s_r.against(0.010), Claim::NotMet);
//! ```

use serde::Serialize;

use crate::summary::standard_deviation;
use crate::{Cells, Precision, critical};

/// A standard deviation with its degrees of freedom.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub sd: f64,
    pub df: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    /// The estimate does not exceed what is stated.
    Met,
    /// It does, but by no more than chance allows.
    Undecided,
    /// The whole interval lies above what is stated.
    NotMet,
}

impl Estimate {
    /// From a variance that is a sum of multiples of mean squares, each `(term, df)`. The degrees of freedom of the sum
    /// are Satterthwaite's.
    pub(crate) fn of_sum(terms: &[(f64, f64)]) -> Self {
        let variance: f64 = terms.iter().map(|(term, _)| term).sum();
        let with_df = terms.iter().filter(|(_, df)| *df > 0.0);
        let df = 1.0 / with_df.map(|(term, df)| (term / variance).powi(2) / df).sum::<f64>();
        Self {
            sd: variance.max(0.0).sqrt(),
            df: if df.is_finite() { df } else { terms.iter().map(|(_, df)| df).sum() },
        }
    }

    /// The two-sided interval, from χ².
    pub fn interval(&self) -> Option<[f64; 2]> {
        let end = |probability| Some(self.sd * (self.df / critical::chi_squared(probability, self.df)?).sqrt());
        Some([end(0.975)?, end(0.025)?])
    }

    /// Whether a stated standard deviation holds.
    pub fn against(&self, stated: f64) -> Claim {
        if self.sd <= stated * (1.0 + 1e-12) {
            return Claim::Met;
        }
        match self.interval() {
            Some([low, _]) if low > stated => Claim::NotMet,
            _ => Claim::Undecided,
        }
    }
}

impl Precision {
    /// s_r with its degrees of freedom.
    pub fn repeatability(&self) -> Option<Estimate> {
        Some(Estimate { sd: self.s_r?, df: self.anova.df_within as f64 })
    }

    /// s_R with Satterthwaite's degrees of freedom.
    pub fn reproducibility(&self) -> Option<Estimate> {
        let anova = &self.anova;
        let n_bar = anova.n_bar?;
        let between = (anova.ms_between? / n_bar, anova.df_between as f64);
        let within = (anova.ms_within.unwrap_or(0.0) * (1.0 - 1.0 / n_bar), anova.df_within as f64);
        Some(Estimate { sd: self.s_big_r?, ..Estimate::of_sum(&[between, within]) })
    }
}

/// The bias of a method against a certified value (ISO 5725-4).
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bias {
    pub certified: f64,
    pub bias: f64,
    /// bias ± 1.96 √((s_L² + s_r²/n) / p). The certificate's own uncertainty is not in it. `None` for one lab.
    pub interval: Option<[f64; 2]>,
    /// Whether the interval leaves out zero.
    pub significant: Option<bool>,
}

impl Cells {
    /// `None` if there are no cells.
    pub fn bias(&self, certified: f64) -> Option<Bias> {
        let precision = self.precision()?;
        let bias = precision.mean - certified;
        let sd_of_cell_mean = match (precision.s_l, precision.s_r, precision.anova.n_bar) {
            (Some(s_l), Some(s_r), Some(n)) => Some(s_l.hypot(s_r / n.sqrt())),
            _ => standard_deviation(&self.cells.iter().map(|cell| cell.centred).collect::<Vec<_>>()),
        };
        let half_width = sd_of_cell_mean.map(|sd| 1.96 * sd / (precision.labs as f64).sqrt());
        let interval = half_width.map(|half_width| [bias - half_width, bias + half_width]);
        Some(Bias { certified, bias, interval, significant: half_width.map(|half_width| bias.abs() > half_width) })
    }
}
