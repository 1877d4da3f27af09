//! The tables of what a study estimates: precision, bias, and how they compare with what is stated.

use assayline_schemas::decimal::decimals_for;
use assayline_study::{Claim, Figures, Fit, Level, by_component};

use super::{Tables, word, yes_or_no};
use crate::{Sheet, row};

/// The two ends of an interval, as two cells.
fn ends(interval: Option<[f64; 2]>) -> [Option<f64>; 2] {
    interval.map_or([None, None], |ends| ends.map(Some))
}

impl Tables<'_> {
    pub fn precision(self) -> Sheet {
        self.figures("Precision", |level| Some(&level.figures))
    }

    pub(crate) fn with_outliers(self) -> Sheet {
        self.figures("Precision with the outliers", |level| level.with_outliers.as_ref())
    }

    fn figures(self, name: &'static str, pick: fn(&Level) -> Option<&Figures>) -> Sheet {
        self.by_level(name, &["unit", "labs", "results", "mean", "s_r", "s_L", "s_R", "r", "R"], |level| {
            let &Figures { labs, results, mean, s_r, s_l, s_big_r, r, big_r, .. } = pick(level)?;
            let numbers = self.numbers(level.decimals(), [mean, s_r, s_l, s_big_r, r, big_r]);
            Some([row![level.unit, labs, results], numbers].concat())
        })
    }

    pub(crate) fn intervals(self) -> Sheet {
        self.by_level("Intervals at 95 %", &["s_r", "s_r from", "s_r to", "s_R", "s_R from", "s_R to"], |level| {
            let Figures { s_r, s_big_r, s_r_interval, s_big_r_interval, .. } = level.figures;
            if s_r.is_none() && s_big_r.is_none() {
                return None;
            }
            let with_ends = |sd, interval| {
                let [from, to] = ends(interval);
                self.numbers(level.decimals(), [sd, from, to])
            };
            Some([with_ends(s_r, s_r_interval), with_ends(s_big_r, s_big_r_interval)].concat())
        })
    }

    pub(crate) fn claims(self) -> Sheet {
        self.by_level("Stated limits", &["limit", "stated", "observed", "95 % from", "95 % to", "verdict"], |level| {
            level.claims.iter().map(move |claim| {
                let [from, to] = ends(claim.interval);
                let numbers = self.numbers(level.decimals(), [Some(claim.stated), Some(claim.observed), from, to]);
                [row![claim.limit.as_str()], numbers, row![word(claim.verdict)]].concat()
            })
        })
    }

    /// The rows of [`Self::claims`] whose limit is exceeded, under the same columns.
    pub(super) fn exceeded_claims(self) -> Sheet {
        let Sheet { columns, rows, .. } = self.claims();
        let claims = self.study.levels.iter().flat_map(|level| &level.claims);
        let exceeded = claims.zip(rows).filter(|(claim, _)| claim.verdict != Claim::Met).map(|(_, row)| row);
        Sheet::new("Stated limits that are exceeded", columns).with(exceeded)
    }

    pub(crate) fn bias(self) -> Sheet {
        self.by_level("Bias", &["certified", "bias", "95 % from", "95 % to", "significant"], |level| {
            let bias = level.bias?;
            let [from, to] = ends(bias.interval);
            let numbers = self.numbers(level.decimals(), [Some(bias.certified), Some(bias.bias), from, to]);
            Some([numbers, row![bias.significant.map(yes_or_no)]].concat())
        })
    }

    pub(crate) fn robust(self) -> Sheet {
        let columns = ["mean (A)", "sd (A)", "uncertainty of the mean", "s_r (S)", "mean (Hampel)", "sd (Q)"];
        self.by_level("Robust estimates", &columns, |level| {
            let robust = &level.robust;
            if robust.mean.is_none() && robust.s_r.is_none() {
                return None;
            }
            let hampel_mean = robust.q_hampel.map(|estimate| estimate.mean);
            let q_sd = robust.q_hampel.map(|estimate| estimate.sd);
            let figures = [robust.mean, robust.sd, robust.uncertainty, robust.s_r, hampel_mean, q_sd];
            Some(self.numbers(level.decimals(), figures))
        })
    }

    pub(crate) fn variances(self) -> Sheet {
        self.by_level("Variance components", &["factor", "df", "variance", "untruncated", "share %"], |level| {
            let Some(nested) = &level.figures.nested else { return Vec::new() };
            let decimals = decimals_for(nested.total_variance(), 4).max(0);
            let rows = nested.sources.iter().map(|source| {
                let line = source.line;
                let variances = self.numbers(decimals, [line.variance, line.variance_untruncated]);
                let share = self.number(0, nested.share_percent(source));
                [row![source.factor.name(), line.df], variances, vec![share]].concat()
            });
            rows.collect()
        })
    }

    /// Every model, with why it was chosen or can't be fitted.
    pub(crate) fn fits(self) -> Sheet {
        self.fits_sheet(self.study.fits.iter().map(|fit| (fit, fit.reason)))
    }

    /// The chosen models, without their reasons.
    pub(super) fn chosen_fits(self) -> Sheet {
        self.fits_sheet(self.study.fits.iter().filter(|fit| fit.chosen).map(|fit| (fit, None)))
    }

    fn fits_sheet<'f>(self, fits_with_reasons: impl Iterator<Item = (&'f Fit, Option<&'f str>)>) -> Sheet {
        let columns = ["component", "of", "model", "law", "a", "b", "choice", "reason"];
        let mut sheet = Sheet::new("Precision against level", columns);
        for (fit, reason) in fits_with_reasons {
            let levels = by_component(&self.study.levels).find(|levels| levels[0].component == fit.component);
            let Some([level, _, ..]) = levels else { continue };
            // People read the coefficients in the formula.
            let [a, b] = if self.is_exact { [fit.a, fit.b] } else { [None, None] };
            let choice = fit.chosen.then_some("chosen");
            sheet.rows.push(row![
                self.component(level),
                fit.of.as_str(),
                word(fit.model),
                fit.formula(),
                a,
                b,
                choice,
                reason
            ]);
        }
        self.tidy_unless_exact(sheet)
    }
}
