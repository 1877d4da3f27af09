//! A study's tables: rounded for people, or with every digit for spreadsheets.

use std::collections::BTreeSet;

use assayline_schemas::decimal::{Rounded, decimals_for};
use assayline_study::{CellFigures, Claim, Figures, Level, Performance, Study, Verdict, by_component, natural};
use serde::Serialize;

use crate::{Cell, Sheet, Value, row};

#[derive(Clone, Copy)]
pub struct Tables<'a> {
    study: &'a Study,
    is_exact: bool,
}

/// The standard's forms A, B and C (ISO 5725-2, 7.2).
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Results,
    Means,
    Deviations,
}

/// The name that a value has in JSON, with spaces.
fn word(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| Some(name.as_str()?.replace('_', " "))).unwrap_or_default()
}

pub(super) fn stars(verdict: Verdict) -> &'static str {
    ["", "*", "**"][verdict as usize]
}

fn marked_scores(cell: &CellFigures) -> Option<String> {
    let stars = match cell.performance()? {
        Performance::Acceptable => "",
        Performance::Warning => "*",
        Performance::Action => "**",
    };
    Some(format!("{:.1} / {:.1}{stars}", cell.z?, cell.z_prime?))
}

pub(super) fn labs_of(levels: &[Level]) -> Vec<&str> {
    let labs: BTreeSet<&str> =
        levels.iter().flat_map(|level| &level.entries).map(|entry| entry.result.lab.as_str()).collect();
    let mut labs: Vec<&str> = labs.into_iter().collect();
    labs.sort_by(|a, b| natural(a, b));
    labs
}

impl<'a> Tables<'a> {
    pub fn rounded(study: &'a Study) -> Self {
        Self { study, is_exact: false }
    }

    pub fn exact(study: &'a Study) -> Self {
        Self { study, is_exact: true }
    }

    fn to(self, decimals: i32, value: impl Into<Option<f64>>) -> Value {
        match value.into() {
            Some(value) if !self.is_exact && decimals <= 12 => Rounded::new(value, decimals).text().value(),
            value => value.value(),
        }
    }

    fn all<const N: usize>(self, decimals: i32, values: [Option<f64>; N]) -> Vec<Value> {
        values.map(|value| self.to(decimals, value)).into()
    }

    /// Rows that start with their level's component and material.
    fn by_level<I: IntoIterator<Item = Vec<Value>>>(
        self,
        name: &'static str,
        columns: &[&str],
        rows: impl Fn(&'a Level) -> I,
    ) -> Sheet {
        let of_level =
            |level: &'a Level| rows(level).into_iter().map(|own| [row![level.component, level.material], own].concat());
        let sheet = Sheet::new(name, ["component", "material"].iter().chain(columns))
            .with(self.study.levels.iter().flat_map(of_level));
        if self.is_exact { sheet } else { sheet.tidy() }
    }

    fn figures(self, name: &'static str, pick: fn(&Level) -> Option<&Figures>) -> Sheet {
        self.by_level(name, &["unit", "labs", "results", "mean", "s_r", "s_L", "s_R", "r", "R"], |level| {
            pick(level).map(|own| {
                [
                    row![level.unit, own.labs, own.results],
                    self.all(level.decimals(), [own.mean, own.s_r, own.s_l, own.s_big_r, own.r, own.big_r]),
                ]
                .concat()
            })
        })
    }

    pub fn precision(self) -> Sheet {
        self.figures("Precision", |level| Some(&level.figures))
    }

    pub fn with_outliers(self) -> Sheet {
        self.figures("Precision with the outliers", |level| level.with_outliers.as_ref())
    }

    pub(super) fn intervals(self) -> Sheet {
        self.by_level("Intervals at 95 %", &["s_r", "s_r from", "s_r to", "s_R", "s_R from", "s_R to"], |level| {
            let own = &level.figures;
            let with_ends = |sd, ends: Option<[f64; 2]>| {
                self.all(level.decimals(), [sd, ends.map(|ends| ends[0]), ends.map(|ends| ends[1])])
            };
            own.s_r
                .or(own.s_big_r)
                .map(|_| [with_ends(own.s_r, own.s_r_interval), with_ends(own.s_big_r, own.s_big_r_interval)].concat())
        })
    }

    pub fn claims(self) -> Sheet {
        self.by_level("Stated limits", &["limit", "stated", "observed", "95 % from", "95 % to", "verdict"], |level| {
            level.claims.iter().map(move |claim| {
                let figures = [
                    Some(claim.stated),
                    Some(claim.observed),
                    claim.interval.map(|ends| ends[0]),
                    claim.interval.map(|ends| ends[1]),
                ];
                [row![claim.limit.as_str()], self.all(level.decimals(), figures), row![word(claim.verdict)]].concat()
            })
        })
    }

    /// The rows of [`Self::claims`] whose limit is exceeded, under the same columns.
    fn exceeded_claims(self) -> Sheet {
        let Sheet { columns, rows, .. } = self.claims();
        let claims = self.study.levels.iter().flat_map(|level| &level.claims);
        let exceeded = claims.zip(rows).filter(|(claim, _)| claim.verdict != Claim::Met).map(|(_, row)| row);
        Sheet::new("Stated limits that are exceeded", columns).with(exceeded)
    }

    pub fn bias(self) -> Sheet {
        self.by_level("Bias", &["certified", "bias", "95 % from", "95 % to", "significant"], |level| {
            level.bias.map(|own| {
                let figures = [
                    Some(own.certified),
                    Some(own.bias),
                    own.interval.map(|ends| ends[0]),
                    own.interval.map(|ends| ends[1]),
                ];
                [self.all(level.decimals(), figures), row![own.significant.map(|is| if is { "yes" } else { "no" })]]
                    .concat()
            })
        })
    }

    pub fn exclusions(self) -> Sheet {
        self.by_level("Exclusions and outliers", &["lab", "result", "fate", "reason"], |level| {
            let fates =
                level.removed.iter().map(|own| (own, "removed")).chain(level.kept.iter().map(|own| (own, "kept")));
            fates.map(|(own, fate)| row![own.lab, own.result, fate, own.reason])
        })
    }

    pub(super) fn tests(self) -> Sheet {
        self.by_level("Outlier tests", &["test", "cells", "lab", "statistic", "5 %", "1 %", "verdict"], |level| {
            level.tests.iter().map(move |own| {
                let figures = self.all(4, [own.statistic, own.critical_5, own.critical_1].map(Some));
                [
                    row![own.test.to_string(), own.cells, assayline_schemas::wording::listed(&own.labs)],
                    figures,
                    row![word(own.verdict)],
                ]
                .concat()
            })
        })
    }

    pub(super) fn robust(self) -> Sheet {
        self.by_level(
            "Robust estimates",
            &["mean (A)", "sd (A)", "uncertainty of the mean", "s_r (S)", "mean (Hampel)", "sd (Q)"],
            |level| {
                let (own, q) = (&level.robust, level.robust.q_hampel);
                own.mean.or(own.s_r).map(|_| {
                    self.all(
                        level.decimals(),
                        [own.mean, own.sd, own.uncertainty, own.s_r, q.map(|q| q.mean), q.map(|q| q.sd)],
                    )
                })
            },
        )
    }

    pub fn variances(self) -> Sheet {
        self.by_level("Variance components", &["factor", "df", "variance", "untruncated", "share %"], |level| {
            let Some(nested) = &level.figures.nested else { return Vec::new() };
            let decimals = decimals_for(nested.total_variance(), 4).max(0);
            let rows = nested.sources.iter().map(|source| {
                let line = source.line;
                let variances = self.all(decimals, [line.variance, line.variance_untruncated]);
                let share = self.to(0, nested.share_percent(source));
                [row![source.factor.name(), line.df], variances, vec![share]].concat()
            });
            rows.collect()
        })
    }

    pub(super) fn fits(self, only_chosen: bool) -> Sheet {
        let has_levels = |component: &Option<assayline_schemas::Text>| {
            by_component(&self.study.levels).any(|levels| levels.len() > 1 && levels[0].component == *component)
        };
        let fits = self.study.fits.iter().filter(|fit| has_levels(&fit.component) && (fit.chosen || !only_chosen));
        let rows = fits.map(|fit| {
            let [a, b] = [fit.a, fit.b].map(|coefficient| coefficient.filter(|_| self.is_exact));
            row![
                fit.component,
                fit.of.as_str(),
                word(fit.model),
                fit.formula(),
                a,
                b,
                fit.chosen.then_some("chosen"),
                fit.reason.filter(|_| !only_chosen)
            ]
        });
        let sheet =
            Sheet::new("Precision against level", ["component", "of", "model", "law", "a", "b", "choice", "reason"])
                .with(rows);
        if self.is_exact { sheet } else { sheet.tidy() }
    }

    /// What the notes say, and why a main figure is missing.
    pub fn notes(self) -> Sheet {
        self.by_level("Notes", &["note"], |level| {
            let gaps = ["r", "R"]
                .into_iter()
                .filter_map(|name| Some(format!("No {name}: {}.", level.figures.reasons.get(name)?)));
            let odd = level.odd_instrument.iter().map(|odd| {
                format!(
                    "Instrument {} of {} lies {} from the median of the others.",
                    odd.instrument,
                    odd.lab,
                    Rounded::new(odd.difference, level.decimals()).text()
                )
            });
            gaps.chain(odd).chain(level.notes.iter().cloned()).map(|note| row![note])
        })
    }

    /// One row a lab, one column a level.
    pub(super) fn across(self, name: &'static str, levels: &[Level], cell: impl Fn(&Level, &str) -> Value) -> Sheet {
        let has_one_component = levels.iter().all(|level| level.component == levels[0].component);
        let heading = |level: &Level| {
            level.material.as_ref().filter(|_| has_one_component).map_or_else(|| level.name(), ToString::to_string)
        };
        let rows = labs_of(levels)
            .into_iter()
            .map(|lab| [lab.value()].into_iter().chain(levels.iter().map(|level| cell(level, lab))).collect());
        Sheet::new(name, ["lab".to_owned()].into_iter().chain(levels.iter().map(heading))).with(rows)
    }

    /// For people, with `*` on a straggler, `**` on an outlier, and brackets around what does not count.
    pub(super) fn form(self, form: Form, levels: &[Level]) -> Sheet {
        let name = ["Form A, results", "Form B, cell means", "Form C, cell deviations"][form as usize];
        self.across(name, levels, |level, lab| {
            let bracketed = |text: String, is_out: bool| if is_out { format!("[{text}]") } else { text };
            if form == Form::Results {
                let results = level
                    .entries_of(lab)
                    .iter()
                    .map(|entry| bracketed(entry.as_given(), entry.counted().is_none() || level.is_removed(lab)));
                return results.collect::<Vec<_>>().join("; ").value();
            }
            match self.to(
                level.decimals(),
                level.cell(lab).and_then(|cell| if form == Form::Means { Some(cell.mean) } else { cell.sd }),
            ) {
                Value::Text(text) => {
                    bracketed(text + stars(level.verdict(lab, form == Form::Deviations)), level.is_removed(lab)).value()
                }
                other => other,
            }
        })
    }

    /// `*` is a warning, past 2; `**` calls for action, from 3 (ISO 13528, 9.4.2).
    pub(super) fn scores(self, levels: &[Level]) -> Sheet {
        self.across("Scores, z / z′", levels, |level, lab| level.cell(lab).and_then(marked_scores).value())
    }

    fn cells(self) -> Sheet {
        self.by_level(
            "Cells",
            &["lab", "n", "mean", "sd", "h", "k", "z", "z_prime", "Cochran", "Grubbs", "removed"],
            |level| {
                level.unscreened().cells.iter().map(|own| {
                    let [cochran, grubbs] = [true, false].map(|on_spread| word(level.verdict(&own.lab, on_spread)));
                    row![
                        own.lab,
                        own.n,
                        own.mean,
                        own.sd,
                        own.h,
                        own.k,
                        own.z,
                        own.z_prime,
                        cochran,
                        grubbs,
                        level.is_removed(&own.lab).then_some("yes")
                    ]
                })
            },
        )
    }

    fn results(self) -> Sheet {
        self.by_level(
            "Results",
            &["lab", "instrument", "day", "row or run", "given", "value", "n", "sd", "unit", "counts"],
            |level| {
                level.entries.iter().map(|entry| {
                    let (own, counts) =
                        (&entry.result, entry.counted().is_some() && !level.is_removed(&entry.result.lab));
                    let (n, sd) = (own.summary.map(|(n, _)| n), own.summary.and_then(|(_, sd)| sd));
                    row![
                        own.lab,
                        own.instrument,
                        own.day,
                        own.source,
                        entry.as_given(),
                        entry.value,
                        n,
                        sd,
                        level.unit,
                        if counts { "yes" } else { "no" }
                    ]
                })
            },
        )
    }

    pub(super) fn provenance(self) -> Sheet {
        let study = self.study;
        let inputs =
            study.inputs.iter().flat_map(|source| [row!["input", source.name], row!["its SHA-256", source.sha256]]);
        let remarks = study
            .notes
            .iter()
            .map(|note| row!["note", note])
            .chain(study.refused.iter().map(|fault| row!["refused", fault]));
        let own = [row!["procedure", study.procedure], row!["software", format!("assayline {}", study.version)]];
        Sheet::new("Record", ["item", "value"]).with(inputs.chain(own).chain(remarks))
    }

    /// What the terminal shows under the conclusion.
    pub fn summary(self) -> Vec<Sheet> {
        let variances = Some(self.variances()).filter(|_| self.study.levels.len() <= 6);
        let sheets = [
            self.precision(),
            self.with_outliers(),
            self.exclusions(),
            self.exceeded_claims(),
            self.bias(),
            self.fits(true),
        ];
        sheets.into_iter().chain(variances).chain([self.notes()]).filter(|sheet| !sheet.rows.is_empty()).collect()
    }

    /// Every table of the report.
    pub fn workbook(self) -> Vec<Sheet> {
        let (study, levels) = (self.study, &self.study.levels[..]);
        let conclusion = Sheet::new("Conclusion", ["conclusion"]).with(study.conclusion.iter().map(|line| row![line]));
        let forms = [self.results(), self.form(Form::Means, levels), self.form(Form::Deviations, levels), self.cells()];
        let rest = [
            self.with_outliers(),
            self.intervals(),
            self.claims(),
            self.bias(),
            self.fits(false),
            self.variances(),
            self.robust(),
            self.tests(),
        ];
        let sheets = [conclusion, self.precision()]
            .into_iter()
            .chain(forms)
            .chain(rest)
            .chain([self.exclusions(), self.notes()]);
        let sheets = sheets.chain(study.reading.as_ref().map(crate::reading::sheet)).chain([self.provenance()]);
        sheets.filter(|sheet| !sheet.rows.is_empty()).collect()
    }
}
