//! One level of a study, evaluated: what left and why, its figures, and whether the method's claim holds.

use std::mem;

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, decimals_for};
use assayline_schemas::method::{Library, Measure, Method};
use assayline_schemas::wording::{listed, quoted};
use assayline_stats::inference::{Bias, Claim, Estimate};
use assayline_stats::outliers::{self, Outcome, Spared, Test, Verdict};
use assayline_stats::{Cells, LIMIT_FACTOR, Undefined, robust};
use jiff::Timestamp;
use serde::Serialize;

use super::entry::{Entry, by_lab};
use super::figures::{CellFigures, Figures, cells_of};
use super::gather::{RawLevel, level_name};
use super::nesting::{self, OddInstrument};
use super::rules::{Factor, Profile};
use super::{Rules, natural};
use crate::{Error, Result};

#[derive(Debug, Serialize)]
pub struct Level {
    pub component: Option<Text>,
    /// As people see it: as their table has it, or else its usual name.
    #[serde(skip)]
    pub component_name: Option<Text>,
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
    /// The result as it was given, where only one of the lab's results is meant.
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
    /// No more than 2/9 of the labs may be removed. The cap is IUPAC's (harmonized protocol); ISO 5725-2 has none.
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
    pub(crate) fn of(
        raw: RawLevel,
        rules: &Rules,
        is_of_runs: bool,
        library: &Library,
        today: Timestamp,
    ) -> Result<Self> {
        let factors = factors(&raw, rules, is_of_runs)?;
        let RawLevel {
            component,
            component_name,
            material,
            unit,
            method,
            certified,
            entries,
            kept,
            notes,
            above_range,
        } = raw;
        let all = cells_of(&entries);
        let consensus = robust::algorithm_a(&all);
        let figures_without = |cells: &Cells, removed_labs: &[String]| {
            Figures::of(cells, nesting::analyse(&entries, &factors, removed_labs), consensus.as_ref().ok())
        };
        let mut level = Self {
            component,
            component_name,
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
            censored: entries.iter().filter(|entry| entry.is_censored()).count() + above_range,
            notes,
            entries: Vec::new(),
            profile: rules.profile,
        };
        if factors.contains(&Factor::Instrument)
            && let Some(nested) = &level.figures.nested
        {
            level.odd_instrument = nesting::odd_instrument(&entries, nested);
        }

        let removed_labs = level.apply_tests(&all, rules, &kept);
        let retained = all.without(&removed_labs);
        if !removed_labs.is_empty() {
            let screened = figures_without(&retained, &removed_labs);
            level.with_outliers = Some(mem::replace(&mut level.figures, screened));
        }
        level.explain_missing_tests(&all);
        level.estimate_robustly(&all, consensus);
        level.bias = certified.and_then(|certified| retained.bias(certified));
        let last_result = entries.iter().filter_map(|entry| entry.details.time).max();
        level.judge_claims(library, last_result.unwrap_or(today));
        level.note_negative_variances();
        level.entries = entries;
        Ok(level)
    }

    /// Returns the labs that the tests remove.
    fn apply_tests(&mut self, cells: &Cells, rules: &Rules, kept: &[(Text, String)]) -> Vec<String> {
        if rules.profile == Profile::AstmE691 {
            self.inconsistent = inconsistent_labs(&self.figures);
        }
        if !rules.removes_outliers() {
            self.tests = Test::ALL.into_iter().filter_map(|test| test.apply(cells).ok()).collect();
            return Vec::new();
        }
        let kept_labs: Vec<String> = kept.iter().map(|(lab, _)| lab.to_string()).collect();
        let screened = outliers::screen(cells, &kept_labs);
        for outcome in &screened.removed {
            for lab in &outcome.labs {
                self.removed.push(Removal::of_outlier(outcome, lab, DecidedBy::Test, ""));
            }
        }
        for (outcome, spared) in &screened.spared {
            for lab in &outcome.labs {
                let request = kept.iter().find(|(kept_lab, _)| kept_lab == lab);
                let (by, remark) = match (spared, request) {
                    (Spared::OnRequest, Some((_, reason))) => (DecidedBy::Person, format!("; kept: {reason}")),
                    _ => (
                        DecidedBy::Limit,
                        "; kept, since the IUPAC protocol removes at most 2/9 of the labs".to_owned(),
                    ),
                };
                self.kept.push(Removal::of_outlier(outcome, lab, by, &remark));
            }
        }
        self.tests = screened.tests;
        screened.removed.into_iter().flat_map(|outcome| outcome.labs).collect()
    }

    fn explain_missing_tests(&mut self, cells: &Cells) {
        for (name, test) in
            [("cochran", Test::Cochran), ("grubbs", Test::GrubbsHigh), ("grubbs_double", Test::GrubbsDoubleHigh)]
        {
            if !self.tests.iter().any(|outcome| outcome.test == test) {
                let reason = match test.apply(cells) {
                    Ok(_) => "not applied, since an earlier test found an outlier",
                    Err(Undefined(reason)) => reason,
                };
                self.figures.reasons.insert(name, reason);
            }
        }
        let is_too_coarse = Test::ALL.into_iter().any(|test| test.apply(cells).err() == Some(outliers::TOO_COARSE));
        if is_too_coarse || self.figures.s_r == Some(0.0) {
            self.notes.push("Most results tie, so they are rounded too coarsely to show their scatter; ask for one more digit. A last digit makes no outlier.".to_owned());
        }
    }

    fn estimate_robustly(&mut self, cells: &Cells, consensus: Result<robust::Consensus, Undefined>) {
        let pooled = robust::algorithm_s(cells);
        let q_hampel = robust::q_hampel(cells);
        let gaps = [("robust", consensus.err()), ("robust.s_r", pooled.err()), ("robust.q_hampel", q_hampel.err())];
        for (name, gap) in gaps {
            if let Some(Undefined(reason)) = gap {
                self.figures.reasons.insert(name, reason);
            }
        }
        let consensus = consensus.ok();
        let pooled = pooled.ok();
        let fallbacks = [consensus.and_then(|consensus| consensus.fallback), pooled.and_then(|pooled| pooled.fallback)];
        self.notes.extend(fallbacks.into_iter().flatten().map(|fallback| format!("Robust estimates: {fallback}.")));
        self.robust = Robust {
            mean: consensus.map(|consensus| consensus.mean),
            sd: consensus.map(|consensus| consensus.sd),
            uncertainty: consensus.map(|consensus| consensus.uncertainty()),
            s_r: pooled.map(|pooled| pooled.sd),
            q_hampel: q_hampel.ok().map(|estimate| QHampel { mean: estimate.mean, sd: estimate.sd }),
        };
    }

    fn judge_claims(&mut self, library: &Library, time: Timestamp) {
        let method = self.method.as_ref().and_then(|id| library.get(id).ok());
        let reason_if_none = match (method, self.figures.mean) {
            (Some(method), _) if method.unit.is_some() && method.unit != self.unit => {
                "the results are not in the method's unit"
            }
            (Some(method), Some(mean)) => {
                self.claims = self.stated_claims(method, mean, time);
                "no limit stated"
            }
            _ => "no method that assayline knows is named; give --method",
        };
        if self.claims.is_empty() {
            self.figures.reasons.insert("claims", reason_if_none);
        }
    }

    /// A claim for each of r and R that the method states and the study estimates.
    fn stated_claims(&self, method: &Method, mean: f64, time: Timestamp) -> Vec<StatedClaim> {
        let component = self.component.as_deref().unwrap_or_default();
        let claim = |(&measure, estimate): (&Measure, Option<Estimate>)| {
            let stated = method.limit(measure, component, mean, time)?.value;
            Some(StatedClaim::new(measure, stated, estimate?))
        };
        Measure::ALL.iter().zip(self.figures.estimates).filter_map(claim).collect()
    }

    fn note_negative_variances(&mut self) {
        for (factor, variance) in &self.figures.variances_untruncated {
            if let Some(variance) = variance.as_f64()
                && variance < 0.0
            {
                let variance = Figure(variance);
                self.notes
                    .push(format!("The variance between {factor}s came out negative ({variance}), and is set to 0."));
            }
        }
    }

    pub fn name(&self) -> String {
        level_name(self.component_name.as_ref(), self.material.as_ref())
    }

    /// As [`Self::name`], for the headers that programs read.
    pub fn name_with_id(&self) -> String {
        level_name(self.component.as_ref(), self.material.as_ref())
    }

    /// The figures with every cell that no person excluded.
    pub fn unscreened(&self) -> &Figures {
        self.with_outliers.as_ref().unwrap_or(&self.figures)
    }

    /// Enough decimals to show the finest spread to three figures.
    pub fn decimals(&self) -> i32 {
        let spread = [self.figures.s_r, self.figures.s_big_r, self.figures.mean.map(|mean| mean.abs() / 100.0)]
            .into_iter()
            .flatten()
            .find(|spread| *spread > 0.0);
        spread.map_or(2, |spread| decimals_for(spread, 3).max(0))
    }

    /// The worst verdict of Cochran's test on a lab.
    pub fn verdict_on_spread(&self, lab: &str) -> Verdict {
        self.worst_verdict(lab, |test| test == Test::Cochran)
    }

    /// The worst verdict of Grubbs' tests on a lab.
    pub fn verdict_on_mean(&self, lab: &str) -> Verdict {
        self.worst_verdict(lab, |test| test != Test::Cochran)
    }

    fn worst_verdict(&self, lab: &str, is_wanted: fn(Test) -> bool) -> Verdict {
        if self.profile != Profile::Iso5725 {
            return Verdict::Ok;
        }
        let outcomes = self
            .tests
            .iter()
            .filter(|outcome| is_wanted(outcome.test) && outcome.labs.iter().any(|suspect| suspect == lab));
        outcomes.map(|outcome| outcome.verdict).max().unwrap_or(Verdict::Ok)
    }

    pub fn cell(&self, lab: &str) -> Option<&CellFigures> {
        let cells = &self.unscreened().cells;
        cells.binary_search_by(|cell| natural(&cell.lab, lab)).ok().map(|index| &cells[index])
    }

    /// The labs that gave a result, whether it counts or not.
    pub fn labs(&self) -> impl Iterator<Item = &str> {
        by_lab(&self.entries).map(|cell| cell[0].details.lab.as_str())
    }

    pub fn entries_of(&self, lab: &str) -> &[Entry] {
        let start = self.entries.partition_point(|entry| natural(&entry.details.lab, lab).is_lt());
        let count = self.entries[start..].iter().take_while(|entry| entry.details.lab == lab).count();
        &self.entries[start..start + count]
    }

    pub fn is_removed(&self, lab: &str) -> bool {
        self.removed.iter().any(|removal| removal.lab == lab && removal.result.is_none())
    }

    pub(crate) fn has_findings(&self) -> bool {
        let has_outlier =
            self.profile == Profile::Iso5725 && self.tests.iter().any(|outcome| outcome.verdict == Verdict::Outlier);
        has_outlier || !self.inconsistent.is_empty() || self.claims.iter().any(|claim| claim.verdict == Claim::NotMet)
    }
}

impl Removal {
    fn of_outlier(outcome: &Outcome, lab: &str, by: DecidedBy, remark: &str) -> Self {
        let Outcome { test, statistic, critical_1, cells, .. } = outcome;
        let reason =
            format!("outlier by {test}: {statistic:.3} against {critical_1:.3} at 1 %, among {cells} labs{remark}");
        Self { lab: lab.to_owned(), result: None, by, reason }
    }
}

impl StatedClaim {
    fn new(limit: Measure, stated: f64, estimate: Estimate) -> Self {
        Self {
            limit,
            stated,
            observed: LIMIT_FACTOR * estimate.sd,
            interval: estimate.interval().map(|ends| ends.map(|sd| LIMIT_FACTOR * sd)),
            verdict: estimate.against(stated / LIMIT_FACTOR),
        }
    }
}

/// The labs whose h or k is past its 0.5 % value.
fn inconsistent_labs(figures: &Figures) -> Vec<String> {
    let is_past = |statistic: Option<f64>, limit: Option<f64>| {
        statistic.zip(limit).is_some_and(|(statistic, limit)| statistic.abs() > limit)
    };
    let is_inconsistent =
        |cell: &&CellFigures| is_past(cell.h, figures.mandel.h_0_5) || is_past(cell.k, figures.mandel.k_0_5);
    figures.cells.iter().filter(is_inconsistent).map(|cell| cell.lab.clone()).collect()
}

/// The factors to nest within a lab: those that were asked for or else, for runs, those that vary.
fn factors(level: &RawLevel, rules: &Rules, is_of_runs: bool) -> Result<Vec<Factor>> {
    let Some(asked) = &rules.nested else {
        return Ok(if is_of_runs { nesting::varying(&level.entries) } else { Vec::new() });
    };
    let factors: Vec<Factor> =
        [Factor::Instrument, Factor::Day].into_iter().filter(|factor| asked.contains(factor)).collect();
    for factor in &factors {
        let lacks_label = |entry: &&Entry| {
            entry.counted().is_some() && (factor.label(entry).is_none() || entry.details.summary.is_some())
        };
        let mut labs: Vec<String> =
            level.entries.iter().filter(lacks_label).map(|entry| quoted(&entry.details.lab)).collect();
        labs.dedup();
        if !labs.is_empty() {
            let level = level.name();
            let factor = factor.tier().name();
            let remedy = format!("give each single result its {factor}, or leave {factor} out of --nested");
            return Err(Error::Unusable(format!(
                "{level}: results of lab {} have no {factor}; {remedy}",
                listed(labs)
            )));
        }
    }
    Ok(factors)
}

/// What a person left out: whole cells, or single results.
fn exclusions(entries: &[Entry]) -> Vec<Removal> {
    let mut removed = Vec::new();
    for cell in by_lab(entries) {
        let is_whole = cell.iter().all(|entry| entry.exclusion == cell[0].exclusion);
        let listed_entries = if is_whole { &cell[..1] } else { cell };
        for entry in listed_entries {
            let Some(reason) = &entry.exclusion else { continue };
            removed.push(Removal {
                lab: entry.details.lab.to_string(),
                result: (!is_whole).then(|| entry.as_given()),
                by: DecidedBy::Person,
                reason: format!("excluded by a person: {reason}"),
            });
        }
    }
    removed
}
