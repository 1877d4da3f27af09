//! The verdict on a result. It stands here, and not among the checks, because it must follow the result wherever that
//! loses or regains its usability.

use super::quantity::{Lack, Measured};
use super::{Bounds, Conformity, DecisionRule, JudgedLimit, Specification, Terms, Verdict};
use crate::decimal::{Figure, at_most};
use crate::finding::{Code, Finding};
use crate::result::RunResult;
use crate::wording::quoted;
use crate::working::Step;

/// The guard band is the expanded uncertainty for a level of about 95 %.
const COVERAGE: f64 = 2.0;

/// Why a limit has its verdict.
#[derive(Debug, Clone, Copy)]
enum Ground {
    Within,
    Beyond,
    InGuardBand,
    NoUncertainty,
    /// The limit lies below the detection limit.
    TooCoarse,
    Lacks(Lack),
}

impl Ground {
    fn of(measured: Measured, bounds: &Bounds, rule: DecisionRule) -> Self {
        match measured {
            Measured::At { value, .. } if !bounds.admit(value, 0.0) => Self::Beyond,
            Measured::At { .. } if rule == DecisionRule::Simple => Self::Within,
            Measured::At { u: None, .. } => Self::NoUncertainty,
            Measured::At { value, u: Some(u) } if bounds.admit(value, COVERAGE * u) => Self::Within,
            Measured::At { .. } => Self::InGuardBand,
            Measured::Below(limit) if bounds.lower().is_some_and(|min| at_most(limit, min)) => Self::Beyond,
            Measured::Below(limit) if bounds.lower().is_none() && bounds.admit(limit, 0.0) => Self::Within,
            Measured::Below(_) => Self::TooCoarse,
        }
    }

    fn conformity(self) -> Conformity {
        match self {
            Self::Within => Conformity::Conforms,
            Self::Beyond => Conformity::DoesNotConform,
            Self::InGuardBand | Self::NoUncertainty | Self::TooCoarse | Self::Lacks(_) => Conformity::Undecided,
        }
    }
}

impl Bounds {
    /// A minimum of 0 asks for nothing.
    pub fn lower(&self) -> Option<f64> {
        self.min.filter(|min| *min > 0.0)
    }

    /// Whether `value` is inside the limits by at least `margin`.
    pub fn admit(&self, value: f64, margin: f64) -> bool {
        self.lower().is_none_or(|min| at_most(min + margin, value))
            && self.max.is_none_or(|max| at_most(value + margin, max))
    }

    /// Such as `at most 3 mol%`.
    pub fn in_words(&self) -> String {
        let range = match (self.min, self.max) {
            (Some(min), Some(max)) => format!("{min} to {max}"),
            (Some(min), None) => format!("at least {min}"),
            (None, max) => format!("at most {}", max.unwrap_or_default()),
        };
        self.with_unit(&range)
    }

    fn with_unit(&self, figure: &str) -> String {
        format!("{figure} {}", self.unit).trim_end().to_owned()
    }
}

impl JudgedLimit {
    /// The figure with its unit, to as many digits as tell it from its limits.
    pub fn figure(&self) -> Option<String> {
        let value = self.value.or(self.below)?;
        let limits = || self.bounds.min.into_iter().chain(self.bounds.max);
        let is_distinct = |digits: &usize| {
            let shown = |figure: f64| format!("{:.*}", *digits, Figure(figure));
            limits().all(|limit| shown(limit) != shown(value))
        };
        let digits = (5..=12).find(is_distinct).unwrap_or(12);
        let sign = if self.value.is_none() { "<" } else { "" };
        Some(self.bounds.with_unit(&format!("{sign}{:.digits$}", Figure(value))))
    }

    /// Such as `carbon dioxide is 3.1 mol%, and must be at most 3 mol%`.
    pub fn in_words(&self) -> String {
        let (name, limits) = (self.bounds.name(), self.bounds.in_words());
        match self.figure() {
            Some(figure) => format!("{name} is {figure}, and must be {limits}"),
            None => format!("{name} must be {limits}"),
        }
    }

    fn not_judged(bounds: &Bounds) -> Self {
        Self { bounds: bounds.clone(), verdict: Conformity::NotJudged, value: None, u: None, below: None }
    }

    fn of(bounds: &Bounds, terms: &Terms, result: &RunResult) -> (Self, Ground) {
        let measured = bounds.measured(terms, result);
        let ground = measured.map_or_else(Ground::Lacks, |measured| Ground::of(measured, bounds, terms.rule));
        let (value, u, below) = match measured {
            Ok(Measured::At { value, u }) => (Some(value), u, None),
            Ok(Measured::Below(limit)) => (None, None, Some(limit)),
            Err(_) => (None, None, None),
        };
        (Self { bounds: bounds.clone(), verdict: ground.conformity(), value, u, below }, ground)
    }

    fn message(&self, terms: &Terms, ground: Ground) -> String {
        let expanded = || self.bounds.with_unit(&format!("{:.2}", Figure(COVERAGE * self.u.unwrap_or_default())));
        let remark = match ground {
            Ground::Within | Ground::Beyond if self.u.is_some() => format!("; U is {}", expanded()),
            Ground::Within | Ground::Beyond => String::new(),
            Ground::InGuardBand => format!(", but it is nearer to the limit than U, which is {}", expanded()),
            Ground::NoUncertainty => {
                ", but the guarded rule needs an uncertainty, and it has none; `explain` says what is lacking"
                    .to_owned()
            }
            Ground::TooCoarse => ", but the detection limit is too high to tell".to_owned(),
            Ground::Lacks(lack) => format!(", but {}", lack.in_words()),
        };
        format!("{} for {}: {}{remark}", self.opening(), quoted(&terms.name), self.in_words())
    }

    fn opening(&self) -> &'static str {
        match self.verdict {
            Conformity::Conforms => "on specification",
            Conformity::DoesNotConform => "off specification",
            Conformity::Undecided | Conformity::NotJudged => "undecided",
        }
    }
}

impl Lack {
    fn in_words(self) -> &'static str {
        match self {
            Self::NotInResult => {
                "the result lacks it; if another method measures it, give it a specification with that `method`"
            }
            Self::NoDetectionLimit => "it was not detected, and no detection limit is stated",
            Self::Unit => "the result's unit does not convert to that; give the limit the result's `unit`",
            Self::Conditions => "the method states it at other temperatures than the specification",
            Self::AcidGasFree => "the figures are of the gas without its acid gases",
        }
    }
}

impl RunResult {
    /// Adds the verdict on a specification, and a note for each limit that is not shown to be met.
    pub fn judge(&mut self, specification: &Specification) {
        let terms = &specification.terms;
        let mut limits = Vec::with_capacity(specification.limits.len());
        for bounds in &specification.limits {
            if !self.usable {
                limits.push(JudgedLimit::not_judged(bounds));
                continue;
            }
            let (limit, ground) = JudgedLimit::of(bounds, terms, self);
            if limit.verdict != Conformity::Conforms {
                let mut note = Finding::note(Code::Specification, limit.message(terms, ground));
                note.component = (!bounds.is_on_property()).then(|| bounds.quantity.clone());
                self.findings.push(note);
            }
            limits.push(limit);
        }
        let verdict = limits.iter().map(|limit| limit.verdict).max().unwrap_or(Conformity::NotJudged);
        self.specifications.push(Verdict { terms: terms.clone(), verdict, limits });
    }

    /// Makes the verdicts anew, after the result's usability or its final figures have changed.
    pub fn judge_again(&mut self) {
        if self.specifications.is_empty() {
            return;
        }
        self.findings.retain(|finding| finding.code != Code::Specification);
        for verdict in std::mem::take(&mut self.specifications) {
            self.judge(&verdict.specification());
        }
    }

    /// Each limit that was judged, as a step of the working.
    pub fn specification_steps(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        if !self.usable {
            return steps;
        }
        for Verdict { terms, limits, .. } in &self.specifications {
            for JudgedLimit { bounds, .. } in limits {
                let (limit, ground) = JudgedLimit::of(bounds, terms, self);
                let is_met = limit.verdict == Conformity::Conforms;
                let step = Step::check(Code::Specification, is_met, limit.message(terms, ground));
                steps.push(if bounds.is_on_property() { step } else { step.on(&bounds.quantity) });
            }
        }
        steps
    }
}
