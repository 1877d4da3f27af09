//! One level of a study, evaluated: what left and why, its figures, and whether the method's claim holds.

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, decimals_for};
use assayline_schemas::method::{Library, Measure};
use assayline_schemas::run::Reading;
use assayline_schemas::wording::{listed, quoted};
use assayline_stats::inference::{Bias, Claim};
use assayline_stats::outliers::{self, Outcome, Spared, Test, Verdict};
use assayline_stats::{Cells, LIMIT_FACTOR, Undefined, robust};
use jiff::Timestamp;
use serde::Serialize;

use super::choice::{Factor, Profile};
use super::figures::{CellFigures, Figures, cells_of};
use super::gather::{Entry, RawLevel, by_lab, level_name};
use super::nesting::{self, OddInstrument};
use super::{Rules, natural};
use crate::{Error, Result};

#[derive(Debug, Serialize)]
pub struct Level {
    pub component: Option<Text>,
    pub material: Option<Text>,
    pub unit: Option<Text>,
    pub method: Option<Text>,
    /// Of the cells that were retained.
    #[serde(flatten)]
    pub figures: Figures,
    pub tests: Vec<Outcome>,
    /// Of all cells, outliers too.
    pub robust: Robust,
    pub removed: Vec<Removal>,
    /// Outliers that stayed in.
    pub kept: Vec<Removal>,
    /// The figures before the tests removed anything, if they did.
    pub with_outliers: Option<Figures>,
    /// Under ASTM E691: the labs whose h or k is past its 0.5 % value.
    pub inconsistent: Vec<String>,
    pub odd_instrument: Option<OddInstrument>,
    pub claims: Vec<StatedClaim>,
    pub bias: Option<Bias>,
    /// How many results were below a limit, or above one.
    pub censored: usize,
    pub notes: Vec<String>,
    #[serde(skip)]
    pub entries: Vec<Entry>,
    #[serde(skip)]
    pub profile: Profile,
}

#[derive(Debug, Default, Serialize)]
pub struct Robust {
    /// By Algorithm A.
    pub mean: Option<f64>,
    pub sd: Option<f64>,
    pub uncertainty: Option<f64>,
    /// By Algorithm S.
    pub s_r: Option<f64>,
    pub q_hampel: Option<QHampel>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct QHampel {
    pub mean: f64,
    pub sd: f64,
}

#[derive(Debug, Serialize)]
pub struct Removal {
    pub lab: String,
    /// Where only one result is meant.
    pub result: Option<String>,
    pub by: DecidedBy,
    pub reason: String,
}

/// What removed a lab or a result, or kept an outlier in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DecidedBy {
    Test,
    Person,
    /// No more than 2/9 of the labs may be removed.
    Limit,
}

#[derive(Debug, Serialize)]
pub struct StatedClaim {
    pub limit: Measure,
    pub stated: f64,
    pub observed: f64,
    pub interval: Option<[f64; 2]>,
    pub verdict: Claim,
}

impl Level {
    pub fn of(raw: RawLevel, rules: &Rules, nests_itself: bool, library: &Library, today: Timestamp) -> Result<Self> {
        let factors = factors(&raw, rules, nests_itself)?;
        let RawLevel { component, material, unit, method, certified, entries, kept, notes, above_range } = raw;
        let all = cells_of(&entries);
        let consensus = robust::algorithm_a(&all);
        let figures_without = |cells: &Cells, gone: &[String]| {
            Figures::of(cells, nesting::analyse(&entries, &factors, gone), consensus.as_ref().ok())
        };
        let mut level = Self {
            component,
            material,
            unit,
            method,
            figures: figures_without(&all, &[]),
            tests: Vec::new(),
            robust: Robust::default(),
            removed: exclusions(&entries),
            kept: Vec::new(),
            with_outliers: None,
            inconsistent: Vec::new(),
            odd_instrument: None,
            claims: Vec::new(),
            bias: None,
            censored: entries.iter().filter(|entry| !matches!(entry.result.reading, Reading::Value(_))).count()
                + above_range,
            notes,
            entries: Vec::new(),
            profile: rules.profile,
        };
        let by_instrument = level.figures.nested.as_ref().filter(|_| factors.contains(&Factor::Instrument));
        level.odd_instrument = by_instrument.and_then(|nested| nesting::odd_instrument(&entries, nested));

        let gone = level.apply_tests(&all, rules, &kept);
        let retained = all.without(&gone);
        if !gone.is_empty() {
            level.with_outliers = Some(std::mem::replace(&mut level.figures, figures_without(&retained, &gone)));
        }
        level.explain_missing_tests(&all);
        level.estimate_robustly(&all, consensus);
        level.bias = certified.and_then(|certified| retained.bias(certified));
        let last_result = entries.iter().filter_map(|entry| entry.result.time).max();
        level.judge_claims(library, last_result.unwrap_or(today));
        level.note_negative_variances();
        level.entries = entries;
        Ok(level)
    }

    /// Returns the labs that the tests remove.
    fn apply_tests(&mut self, cells: &Cells, rules: &Rules, kept: &[(Text, String)]) -> Vec<String> {
        if rules.profile == Profile::AstmE691 {
            let (Figures { cells, mandel, .. }, is_past) =
                (&self.figures, |own: Option<f64>, limit: Option<f64>| limit.is_some() && own.map(f64::abs) > limit);
            self.inconsistent = cells
                .iter()
                .filter(|cell| is_past(cell.h, mandel.h_0_5) || is_past(cell.k, mandel.k_0_5))
                .map(|cell| cell.lab.clone())
                .collect();
        }
        if !rules.removes_outliers() {
            self.tests = Test::ALL.into_iter().filter_map(|test| test.apply(cells).ok()).collect();
            return Vec::new();
        }
        let screened = outliers::screen(cells, &kept.iter().map(|(lab, _)| lab.to_string()).collect::<Vec<_>>());
        let record = |outcome: &Outcome, lab: &String, by, more: String| {
            let Outcome { test, statistic, critical_1, cells, .. } = outcome;
            let reason =
                format!("outlier by {test}: {statistic:.3} against {critical_1:.3} at 1 %, among {cells} labs{more}");
            Removal { lab: lab.clone(), result: None, by, reason }
        };
        for outcome in &screened.removed {
            self.removed.extend(outcome.labs.iter().map(|lab| record(outcome, lab, DecidedBy::Test, String::new())));
        }
        for (outcome, spared) in &screened.spared {
            self.kept.extend(outcome.labs.iter().map(|lab| {
                match kept.iter().find(|(own, _)| own == lab).filter(|_| *spared == Spared::OnRequest) {
                    Some((_, reason)) => record(outcome, lab, DecidedBy::Person, format!("; kept: {reason}")),
                    None => record(
                        outcome,
                        lab,
                        DecidedBy::Limit,
                        "; kept, since at most 2/9 of the labs may go".to_owned(),
                    ),
                }
            }));
        }
        self.tests = screened.tests;
        screened.removed.into_iter().flat_map(|outcome| outcome.labs).collect()
    }

    fn explain_missing_tests(&mut self, cells: &Cells) {
        for (name, test) in
            [("cochran", Test::Cochran), ("grubbs", Test::GrubbsHigh), ("grubbs_double", Test::GrubbsDoubleHigh)]
        {
            if !self.tests.iter().any(|outcome| outcome.test == test) {
                let reason = test
                    .apply(cells)
                    .err()
                    .map_or("not applied, since an earlier test found an outlier", |Undefined(reason)| reason);
                self.figures.reasons.insert(name, reason);
            }
        }
        let is_too_coarse = Test::ALL.into_iter().any(|test| test.apply(cells).err() == Some(outliers::TOO_COARSE));
        if is_too_coarse || self.figures.s_r == Some(0.0) {
            self.notes.push("Most results tie, so they are rounded too coarsely to show their scatter; ask for one more digit. A last digit makes no outlier.".to_owned());
        }
    }

    fn estimate_robustly(&mut self, cells: &Cells, consensus: Result<robust::Consensus, Undefined>) {
        let (pooled, q_hampel) = (robust::algorithm_s(cells), robust::q_hampel(cells));
        let gaps = [("robust", consensus.err()), ("robust.s_r", pooled.err()), ("robust.q_hampel", q_hampel.err())];
        self.figures.reasons.extend(gaps.into_iter().filter_map(|(name, gap)| Some((name, gap?.0))));
        let (consensus, pooled) = (consensus.ok(), pooled.ok());
        let fallbacks = [consensus.and_then(|own| own.fallback), pooled.and_then(|own| own.fallback)];
        self.notes.extend(fallbacks.into_iter().flatten().map(|fallback| format!("Robust estimates: {fallback}.")));
        self.robust = Robust {
            mean: consensus.map(|own| own.mean),
            sd: consensus.map(|own| own.sd),
            uncertainty: consensus.map(|own| own.uncertainty()),
            s_r: pooled.map(|own| own.sd),
            q_hampel: q_hampel.ok().map(|own| QHampel { mean: own.mean, sd: own.sd }),
        };
    }

    fn judge_claims(&mut self, library: &Library, time: Timestamp) {
        let method = self.method.as_ref().and_then(|id| library.get(id).ok());
        let mut reason = "no limit stated";
        match (method, self.figures.mean) {
            (Some(method), _) if method.unit.is_some() && method.unit != self.unit => {
                reason = "the results are not in the method's unit"
            }
            (Some(method), Some(mean)) => {
                let claim = |(limit, estimate): (Measure, Option<assayline_stats::inference::Estimate>)| {
                    let stated = method.limit(limit, self.component.as_deref().unwrap_or_default(), mean, time)?.value;
                    let (estimate, interval) =
                        (estimate?, estimate?.interval().map(|ends| ends.map(|sd| LIMIT_FACTOR * sd)));
                    Some(StatedClaim {
                        limit,
                        stated,
                        observed: LIMIT_FACTOR * estimate.sd,
                        interval,
                        verdict: estimate.against(stated / LIMIT_FACTOR),
                    })
                };
                self.claims = Measure::ALL.iter().copied().zip(self.figures.estimates).filter_map(claim).collect();
            }
            _ => reason = "no method that assayline knows is named; give --method",
        }
        self.figures.reasons.extend(self.claims.is_empty().then_some(("claims", reason)));
    }

    fn note_negative_variances(&mut self) {
        for (factor, variance) in &self.figures.variances_untruncated {
            let negative = variance.as_f64().filter(|variance| *variance < 0.0);
            self.notes.extend(negative.map(|variance| {
                format!("The variance between {factor}s came out negative ({}), and is set to 0.", Figure(variance))
            }));
        }
    }

    pub fn name(&self) -> String {
        level_name(self.component.as_ref(), self.material.as_ref())
    }

    /// With every cell that no person excluded.
    pub fn unscreened(&self) -> &Figures {
        self.with_outliers.as_ref().unwrap_or(&self.figures)
    }

    /// Enough to show the finest spread to three figures.
    pub fn decimals(&self) -> i32 {
        let spread = [self.figures.s_r, self.figures.s_big_r, self.figures.mean.map(|mean| mean.abs() / 100.0)]
            .into_iter()
            .flatten()
            .find(|own| *own > 0.0);
        spread.map_or(2, |spread| decimals_for(spread, 3).max(0))
    }

    /// The worst verdict on a lab: by Cochran's test, or by Grubbs'.
    pub fn verdict(&self, lab: &str, on_spread: bool) -> Verdict {
        let own = self.tests.iter().filter(|outcome| {
            (outcome.test == Test::Cochran) == on_spread && outcome.labs.iter().any(|own| own == lab)
        });
        own.map(|outcome| outcome.verdict).max().filter(|_| self.profile == Profile::Iso5725).unwrap_or(Verdict::Ok)
    }

    pub fn is_removed(&self, lab: &str) -> bool {
        self.removed.iter().any(|removal| removal.lab == lab && removal.result.is_none())
    }

    pub fn has_findings(&self) -> bool {
        let has_outlier =
            self.profile == Profile::Iso5725 && self.tests.iter().any(|outcome| outcome.verdict == Verdict::Outlier);
        has_outlier || !self.inconsistent.is_empty() || self.claims.iter().any(|claim| claim.verdict == Claim::NotMet)
    }
}

fn factors(level: &RawLevel, rules: &Rules, nests_itself: bool) -> Result<Vec<Factor>> {
    let Some(asked) = &rules.nested else {
        return Ok(if nests_itself { nesting::varying(&level.entries) } else { Vec::new() });
    };
    let factors: Vec<Factor> =
        [Factor::Instrument, Factor::Day].into_iter().filter(|factor| asked.contains(factor)).collect();
    for factor in &factors {
        let lacks = |entry: &&Entry| {
            entry.counted().is_some() && (factor.label(entry).is_none() || entry.result.summary.is_some())
        };
        let mut labs: Vec<String> = level.entries.iter().filter(lacks).map(|entry| quoted(&entry.result.lab)).collect();
        labs.dedup();
        if !labs.is_empty() {
            let (level, factor) = (level_name(level.component.as_ref(), level.material.as_ref()), factor.tier().name());
            let cure = format!("give each single result its {factor}, or leave {factor} out of --nested");
            return Err(Error::Unusable(format!("{level}: results of lab {} have no {factor}; {cure}", listed(labs))));
        }
    }
    Ok(factors)
}

/// What a person left out: whole cells, or single results.
fn exclusions(entries: &[Entry]) -> Vec<Removal> {
    let mut removed = Vec::new();
    for cell in by_lab(entries) {
        let is_whole = cell.iter().all(|entry| entry.exclusion == cell[0].exclusion);
        removed.extend(cell.iter().take(if is_whole { 1 } else { usize::MAX }).filter_map(|entry| {
            let reason = format!("excluded by a person: {}", entry.exclusion.as_ref()?);
            Some(Removal {
                lab: entry.result.lab.to_string(),
                result: (!is_whole).then(|| entry.as_given()),
                by: DecidedBy::Person,
                reason,
            })
        }));
    }
    removed
}

impl Level {
    pub fn cell(&self, lab: &str) -> Option<&CellFigures> {
        let cells = &self.unscreened().cells;
        cells.binary_search_by(|cell| natural(&cell.lab, lab)).ok().map(|index| &cells[index])
    }

    pub fn entries_of(&self, lab: &str) -> &[Entry] {
        let from = &self.entries[self.entries.partition_point(|entry| natural(&entry.result.lab, lab).is_lt())..];
        &from[..from.iter().take_while(|entry| entry.result.lab == lab).count()]
    }
}
