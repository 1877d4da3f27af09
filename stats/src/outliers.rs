//! Cochran's and Grubbs' tests, and the procedure that removes outliers (ISO 5725-2, 7.3).

use serde::Serialize;

use crate::summary::{mean, sum, sum_of_squares};
use crate::{Cell, Cells, Undefined, critical};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Test {
    Cochran,
    GrubbsHigh,
    GrubbsLow,
    GrubbsDoubleHigh,
    GrubbsDoubleLow,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Ok,
    /// Past the 5 % critical value.
    Straggler,
    /// Past the 1 % critical value.
    Outlier,
}

/// One test, applied once.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    pub test: Test,
    /// The labs at the extreme, with any that tie.
    pub labs: Vec<String>,
    /// How many cells took part.
    pub cells: usize,
    pub statistic: f64,
    pub critical_5: f64,
    pub critical_1: f64,
    pub verdict: Verdict,
}

impl Test {
    pub const ALL: [Self; 5] =
        [Self::Cochran, Self::GrubbsHigh, Self::GrubbsLow, Self::GrubbsDoubleHigh, Self::GrubbsDoubleLow];

    /// # Errors
    /// If there are too few cells, if nothing varies, or if the results are [`TOO_COARSE`].
    pub fn apply(self, cells: &Cells) -> Result<Outcome, Undefined> {
        match self {
            Self::Cochran => cochran(cells),
            Self::GrubbsHigh => grubbs(self, cells, 1.0, 1),
            Self::GrubbsLow => grubbs(self, cells, -1.0, 1),
            Self::GrubbsDoubleHigh => grubbs(self, cells, 1.0, 2),
            Self::GrubbsDoubleLow => grubbs(self, cells, -1.0, 2),
        }
    }

    fn outcome(self, labs: Vec<String>, cells: usize, statistic: f64, [critical_5, critical_1]: [f64; 2]) -> Outcome {
        let is_double = matches!(self, Self::GrubbsDoubleHigh | Self::GrubbsDoubleLow);
        let is_past = |critical: f64| if is_double { statistic < critical } else { statistic > critical };
        let verdict = match (is_past(critical_5), is_past(critical_1)) {
            (_, true) => Verdict::Outlier,
            (true, _) => Verdict::Straggler,
            _ => Verdict::Ok,
        };
        Outcome { test: self, labs, cells, statistic, critical_5, critical_1, verdict }
    }
}

impl std::fmt::Display for Test {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Cochran => "Cochran",
            Self::GrubbsHigh => "Grubbs, highest",
            Self::GrubbsLow => "Grubbs, lowest",
            Self::GrubbsDoubleHigh => "Grubbs, two highest",
            Self::GrubbsDoubleLow => "Grubbs, two lowest",
        })
    }
}

/// Figures that differ by less than this share of their range are a tie.
const TIE: f64 = 1e-10;

/// Where most results tie, a test would take one last digit for an outlier.
pub const TOO_COARSE: Undefined = Undefined("the results are rounded too coarsely for this test");

fn at_both_levels(critical: impl Fn(f64) -> Option<f64>) -> Option<[f64; 2]> {
    Some([critical(0.05)?, critical(0.01)?])
}

/// C = s²max / Σs² (7.3.3).
fn cochran(cells: &Cells) -> Result<Outcome, Undefined> {
    const TOO_FEW: Undefined = Undefined("needs two labs with two or more results");
    let (p, n) = cells.replication().ok_or(TOO_FEW)?;
    let critical = at_both_levels(|alpha| critical::cochran(p, n, alpha)).ok_or(TOO_FEW)?;
    let largest = cells.replicated().map(|(_, sd)| sd).fold(0.0, f64::max);
    if largest == 0.0 {
        return Err(Undefined("no lab's results vary"));
    }
    let labs =
        cells.replicated().filter(|(_, sd)| *sd >= largest * (1.0 - TIE)).map(|(cell, _)| cell.lab.clone()).collect();
    let statistic = |min_sd: f64| 1.0 / sum(cells.replicated().map(|(_, sd)| (sd.max(min_sd) / largest).powi(2)));
    let outcome = Test::Cochran.outcome(labs, p, statistic(0.0), critical);
    // Results that tie have still been rounded, by up to half a digit each.
    let ties = cells.replicated().filter(|(_, sd)| *sd == 0.0).count();
    let half_or_more_tie = ties * 2 >= p;
    let passes_with_rounding = || statistic(cells.last_digit / 2.0) <= outcome.critical_5;
    if outcome.verdict != Verdict::Ok && half_or_more_tie && passes_with_rounding() {
        return Err(TOO_COARSE);
    }
    Ok(outcome)
}

/// For one suspect, G = |ȳ − mean| / s; for two, the sum of squares without them over that with them (7.3.4).
fn grubbs(test: Test, cells: &Cells, sign: f64, suspects: usize) -> Result<Outcome, Undefined> {
    let p = cells.cells.len();
    let critical = match suspects {
        1 => at_both_levels(|alpha| critical::grubbs(p, alpha)).ok_or(Undefined("needs three labs"))?,
        _ => critical::grubbs_double(p).ok_or(Undefined("needs four labs"))?,
    };
    let mut ranked: Vec<&Cell> = cells.cells.iter().collect();
    ranked.sort_by(|a, b| (sign * b.centred).total_cmp(&(sign * a.centred)));
    let means: Vec<f64> = ranked.iter().map(|cell| sign * cell.centred).collect();
    let squares = sum_of_squares(&means);
    if !cells.means_differ() || squares == 0.0 {
        return Err(Undefined("the labs' means are all equal"));
    }
    let statistic = match suspects {
        1 => (means[0] - mean(&means)) / (squares / (p - 1) as f64).sqrt(),
        _ => sum_of_squares(&means[2..]) / squares,
    };
    let threshold = means[suspects - 1] - TIE * (means[0] - means[p - 1]);
    let labs = ranked.iter().filter(|cell| sign * cell.centred >= threshold).map(|cell| cell.lab.clone()).collect();
    let outcome = test.outcome(labs, p, statistic, critical);
    let is_one_digit_off = means[0] - means[p / 2] <= cells.last_digit * (1.0 + 1e-6);
    let most_tie = means.chunk_by(|a, b| a - b <= 1e-6 * cells.last_digit).any(|tied| tied.len() * 2 > p);
    if outcome.verdict != Verdict::Ok && is_one_digit_off && most_tie {
        return Err(TOO_COARSE);
    }
    Ok(outcome)
}

/// Why an outlier stayed in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spared {
    /// The caller asked to keep the lab.
    OnRequest,
    /// Its removal would have taken more than 2/9 of the labs.
    ByLimit,
}

/// The record of the outlier procedure.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Screened {
    pub retained: Cells,
    /// Every test, in the order in which it was applied.
    pub tests: Vec<Outcome>,
    /// The tests whose labs were removed.
    pub removed: Vec<Outcome>,
    pub spared: Vec<(Outcome, Spared)>,
}

/// Removes outliers and keeps stragglers: Cochran until it passes, then Grubbs on the cell means.
///
/// It never removes a lab in `keep`, nor more than 2/9 of the labs. That cap is from IUPAC's harmonized protocol;
/// ISO 5725-2 leaves the decision to the statistician.
pub fn screen(cells: &Cells, keep: &[String]) -> Screened {
    let record = Screened { retained: cells.clone(), tests: Vec::new(), removed: Vec::new(), spared: Vec::new() };
    let mut procedure = Procedure { record, keep, removals_left: cells.cells.len() * 2 / 9 };
    // Cochran's test is repeated for as long as it removes a lab.
    while procedure.apply(Test::Cochran) {}
    let found_single_outlier = procedure.test_both_ends(Test::GrubbsHigh, Test::GrubbsLow, |outcome| outcome.statistic);
    if !found_single_outlier {
        procedure.test_both_ends(Test::GrubbsDoubleHigh, Test::GrubbsDoubleLow, |outcome| -outcome.statistic);
    }
    procedure.record
}

struct Procedure<'a> {
    record: Screened,
    keep: &'a [String],
    removals_left: usize,
}

impl Procedure<'_> {
    /// Tests the more extreme end first, and the other on what is left. Says whether either end is an outlier.
    fn test_both_ends(&mut self, high: Test, low: Test, extremity: fn(&Outcome) -> f64) -> bool {
        let [high_end, low_end] =
            [high, low].map(|test| test.apply(&self.record.retained).map_or(0.0, |outcome| extremity(&outcome)));
        let before = self.record.tests.len();
        let order = if low_end > high_end { [low, high] } else { [high, low] };
        for test in order {
            self.apply(test);
        }
        self.record.tests[before..].iter().any(|outcome| outcome.verdict == Verdict::Outlier)
    }

    /// Applies a test, records it, and removes its outliers where that is allowed. Says whether it removed any.
    fn apply(&mut self, test: Test) -> bool {
        let Ok(mut outcome) = test.apply(&self.record.retained) else { return false };
        self.record.tests.push(outcome.clone());
        if outcome.verdict != Verdict::Outlier {
            return false;
        }
        let (kept, leaving): (Vec<_>, Vec<_>) = outcome.labs.drain(..).partition(|lab| self.keep.contains(lab));
        if !kept.is_empty() {
            self.record.spared.push((Outcome { labs: kept, ..outcome.clone() }, Spared::OnRequest));
        }
        outcome.labs = leaving;
        if outcome.labs.len() > self.removals_left {
            self.record.spared.push((outcome, Spared::ByLimit));
            return false;
        }
        if outcome.labs.is_empty() {
            return false;
        }
        self.removals_left -= outcome.labs.len();
        self.record.retained = self.record.retained.without(&outcome.labs);
        self.record.removed.push(outcome);
        true
    }
}
