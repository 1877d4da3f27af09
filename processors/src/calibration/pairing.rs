//! Two injections that agree make a calibration (GB/T 13610, 6.3; T/CIESC, 9.2.3).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree_in_percent};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Method, Pair, Quantifier};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Phase, Step, Working};
use serde::{Deserialize, Serialize};

use super::{ResponseFactor, Standard};
use crate::compact::push_exact;
use crate::figures::beside;
use crate::uncertainty::FactorUncertainty;

const MAX_INJECTIONS: usize = 4;

/// The latest injections of standards, in the order of their arrival.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Injections(Vec<Injection>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Injection {
    standard: Standard,
    /// Whether the next injection of its session is meant to agree with it.
    awaits_partner: bool,
}

/// The figure that must agree, and whose mean is taken: the response, or the relative response factor.
/// Applied to that figure, the function gives the factor back.
fn compared_figure(factor: f64, method: &Method) -> f64 {
    if method.quantification.kind == Quantifier::InternalStandard { factor } else { factor.recip() }
}

impl Injections {
    /// The standard to calibrate with, or `None` with `result` pending or failed.
    pub(super) fn pair(
        &mut self,
        standard: Standard,
        run: &Run,
        method: &Method,
        result: &mut RunResult,
    ) -> Option<Standard> {
        let Some(rules) = &method.calibration.pair else { return Some(standard) };
        let is_comparable = |other: &&Injection| are_comparable(&other.standard, &standard, run, method);
        let is_same_injection = |other: &Injection| other.standard.time == standard.time && is_comparable(&other);
        if let Some(index) = self.0.iter().position(is_same_injection) {
            let earlier = self.0.remove(index).standard.runs.concat();
            let message =
                format!("run {earlier} has the same time, so the two are one injection; this one takes its place");
            result.flag(Finding::note(Code::SameInjection, message).clause(&rules.clause));
        }
        let age = |other: &Injection| hours_between(other.standard.time, standard.time).abs();
        let comparable = || self.0.iter().rev().filter(is_comparable);
        let previous = comparable().next().filter(|previous| age(previous) <= rules.session_hours.0);
        let earlier = comparable().filter(|other| rules.earlier_hours.is_some_and(|hours| age(other) <= hours.0));
        let partner = previous
            .into_iter()
            .chain(earlier)
            .find(|other| disagreement(&other.standard, &standard, rules, method).is_none());
        let awaiting = previous.filter(|previous| previous.awaits_partner);

        if let Some(other) = partner.or(awaiting) {
            for (component, percent, agrees) in differences(&other.standard, &standard, rules, method) {
                result.working.show(|| {
                    let id = other.standard.runs.concat();
                    let limit = rules.agree_percent.0;
                    let text = format!("{percent:.3} % from injection {id}; the limit is {limit} %");
                    Step::check(Code::CalibrationRepeatability, agrees, text).on(component).clause(&rules.clause)
                });
            }
        }
        let mean = partner.map(|partner| mean_of(&partner.standard, &standard, method, &result.working));
        if mean.is_none() {
            match awaiting.and_then(|previous| disagreement(&previous.standard, &standard, rules, method)) {
                Some(finding) => result.flag(finding),
                None => result.await_injection(),
            }
        }
        let awaits_partner = mean.is_none() || awaiting.is_none();
        push_exact(&mut self.0, Injection { standard, awaits_partner });
        if self.0.len() > MAX_INJECTIONS {
            self.0.remove(0);
        }
        mean
    }
}

/// Whether two injections have the same peaks and are of the same standard.
fn are_comparable(first: &Standard, second: &Standard, run: &Run, method: &Method) -> bool {
    // Other certified amounts mean another cylinder, unless the amounts are weighed or measured anew each time.
    let amounts_vary = method.quantification.kind == Quantifier::InternalStandard
        || run.condition(|conditions| conditions.diluted_air) == Some(true);
    let mut pairs = first.factors.iter().zip(&second.factors);
    first.factors.len() == second.factors.len()
        && pairs.all(|(a, b)| a.is_same_peak(b) && (amounts_vary || a.certified == b.certified))
}

/// By component: how far two injections are apart, in per cent of their mean, and whether that is near enough.
fn differences<'a>(
    first: &'a Standard,
    second: &Standard,
    rules: &Pair,
    method: &Method,
) -> impl Iterator<Item = (&'a Text, f64, bool)> {
    first.factors.iter().zip(&second.factors).map(|(first, second)| {
        let [a, b] = [first, second].map(|factor| compared_figure(factor.factor, method));
        (&first.component, 100.0 * (a - b).abs() / a.midpoint(b), agree_in_percent(a, b, rules.agree_percent.0))
    })
}

/// The finding on the component that differs most, if any differs by too much.
fn disagreement(first: &Standard, second: &Standard, rules: &Pair, method: &Method) -> Option<Finding> {
    let apart = differences(first, second, rules, method).filter(|(.., agrees)| !agrees);
    let (component, percent, _) = apart.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let message = format!(
        "{} differs from injection {} by {} %, and the limit is {} %; inject the standard again",
        named(component),
        first.runs.concat(),
        beside(percent, rules.agree_percent.0, 2),
        rules.agree_percent.0
    );
    Some(Finding::fail(Code::CalibrationRepeatability, message).on(component).clause(&rules.clause))
}

fn mean_of(a: &Standard, b: &Standard, method: &Method, working: &Working) -> Standard {
    let (first, second) = if a.time <= b.time { (a, b) } else { (b, a) };
    let mean = |(first, second): (&ResponseFactor, &ResponseFactor)| {
        let mean_figure = compared_figure(first.factor, method).midpoint(compared_figure(second.factor, method));
        let factor = compared_figure(mean_figure, method);
        working.show(|| {
            let [a, b, mean] = [first.factor, second.factor, factor].map(Figure);
            let text = match method.quantification.kind {
                Quantifier::InternalStandard => format!("the pair's mean: ({a:.9} + {b:.9}) / 2 = {mean:.9}"),
                _ => format!("at the pair's mean response: 2 / (1 / {a:.9} + 1 / {b:.9}) = {mean:.9}"),
            };
            Step::new(Phase::Calibration, text)
                .on(&second.component)
                .clause(&method.calibration.pair.as_ref().and_then(|rules| rules.clause.clone()))
        });
        let difference = (first.factor - second.factor).abs() / factor;
        let uncertainty =
            FactorUncertainty::of_mean(first.uncertainty.as_deref(), second.uncertainty.as_deref(), difference);
        ResponseFactor { factor, uncertainty: uncertainty.map(Box::new), ..second.clone() }
    };
    let mut certificates = [&first.certificates[..], &second.certificates[..]].concat();
    certificates.dedup();
    Standard {
        certificates,
        time: second.time,
        runs: [&first.runs[..], &second.runs[..]].concat(),
        factors: first.factors.iter().zip(&second.factors).map(mean).collect(),
        times: second.times.clone(),
        suspicions: [&first.suspicions[..], &second.suspicions[..]].concat(),
        internal_response: first.internal_response.zip(second.internal_response).map(|(a, b)| a.midpoint(b)),
    }
}
