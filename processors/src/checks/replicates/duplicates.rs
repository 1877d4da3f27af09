//! The final result is the mean of two consecutive results that agree (T/CIESC, 9.3.3 and 11).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree_in_percent};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{DuplicateCheck, Method};
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::Run;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Phase, Step, Working};

use super::{Level, Parts, Replicate};
use crate::figures::beside;
use crate::quantify::reported;

/// Writes the mean as the final result if the two runs agree. `final_run` is a run that has the final result already.
pub(super) fn check_and_average(
    other: Option<&Replicate>,
    final_run: Option<&Text>,
    method: &Method,
    result: &mut RunResult,
) {
    let Some(check) = &method.checks.duplicate_agreement else { return };
    let agrees = other.is_some_and(|other| check_agreement(other, check, method, result));
    match (other, final_run) {
        (None, _) => result.await_injection(),
        (Some(_), Some(id)) => result.flag(final_is_elsewhere(id, method)),
        (Some(other), None) if agrees => write_finals(other, check, method, result),
        (Some(_), None) => {}
    }
}

pub(super) fn final_is_elsewhere(id: &Text, method: &Method) -> Finding {
    let message = format!("the sample's final result is with run {id}, and a sample has only one");
    let clause = method.checks.duplicate_agreement.as_ref().and_then(|check| check.clause.clone());
    Finding::note(Code::DuplicateAgreement, message).clause(&clause)
}

/// Returns whether the two runs agree, and flags each component on which they do not.
fn check_agreement(other: &Replicate, check: &DuplicateCheck, method: &Method, result: &mut RunResult) -> bool {
    let mut findings = Vec::new();
    for (amount, (first, second)) in other.pairs(result) {
        let id = &amount.component;
        // The method cannot tell figures below its detection limit apart.
        let floor = method.detection_limit(method.component(id)).unwrap_or(f64::MIN);
        let first = first.max(floor);
        let second = second.max(floor);
        let percent = 100.0 * (first - second).abs() / first.midpoint(second);
        let agrees = agree_in_percent(first, second, check.percent.0);
        result.working.show(|| {
            let text =
                format!("{percent:.2} % of their mean from run {}; the limit is {} %", other.id, check.percent.0);
            Step::check(Code::DuplicateAgreement, agrees, text).on(id).clause(&check.clause)
        });
        if !agrees {
            let message = format!(
                "{} differs from run {} by {} % of their mean, and the limit is {} %; inject again",
                named(id),
                other.id,
                beside(percent, check.percent.0, 1),
                check.percent.0
            );
            findings.push(Finding::suspect(Code::DuplicateAgreement, message).on(id).clause(&check.clause));
        }
    }
    let agrees = findings.is_empty();
    for finding in findings {
        result.flag(finding);
    }
    agrees
}

fn write_finals(other: &Replicate, check: &DuplicateCheck, method: &Method, result: &mut RunResult) {
    if let Some(code) = other.doubt
        && !result.has_finding(code)
    {
        let message = format!("the final result is a mean with run {}, which has this finding", other.id);
        result.flag(Finding::suspect(code, message).clause(&check.clause));
    }
    for amount in &mut result.results {
        let Some(level) = Level::of(amount) else { continue };
        let Some(other_level) = other.level(&amount.component) else { continue };
        let Some((first, second)) = level.nearest(other_level) else {
            // At least one run is below its detection limit, and the other does not exceed that limit.
            amount.final_value = None;
            amount.final_reported = Some(match other_level {
                Level::Below(limit) if amount.value.is_some() => smol_str::format_smolstr!("<{limit}"),
                _ => amount.reported.clone(),
            });
            continue;
        };
        let mean = first.midpoint(second);
        amount.final_value = Some(mean);
        amount.final_reported = Some(reported(mean, method));
        result.working.show(|| {
            let rounded = reported(mean, method);
            let [first, second, mean] = [first, second, mean].map(Figure);
            let text = format!("final, with run {}: ({first:.9} + {second:.9}) / 2 = {mean:.9} → {rounded}", other.id);
            Step::new(Phase::Rounding, text).on(&amount.component).clause(&check.clause)
        });
        amount.u_final = uncertainty_of_mean(amount, other, &result.working);
    }
    if result.results.iter().any(|amount| amount.final_reported.is_none()) {
        result.await_injection();
    }
}

fn uncertainty_of_mean(amount: &Amount, other: &Replicate, working: &Working) -> Option<f64> {
    let parts = Parts::of(amount)?;
    let show = |text: &dyn Fn() -> String| working.show(|| Step::new(Phase::Uncertainty, text()).on(&amount.component));
    let Some(other_parts) = other.uncertainties.iter().find(|other| other.component == amount.component) else {
        show(&|| format!("no u of the final result, since run {} has none", other.id));
        return None;
    };
    let (shared, repeatability) = parts.of_mean(other_parts);
    let u = shared.hypot(repeatability);
    show(&|| {
        let [u, shared, repeatability] = [u, shared, repeatability].map(Figure);
        let unit = &amount.unit;
        format!("u of the final result = {u:.3} {unit}: shared by both {shared:.3}, repeatability {repeatability:.3}")
    });
    Some(u)
}

/// An injection that names no sample can never get the duplicate that its method asks for.
pub(crate) fn lone_injection(run: &Run, method: &Method, result: &mut RunResult) {
    if let Some(check) = &method.checks.duplicate_agreement
        && !run.peaks.is_empty()
    {
        result.await_injection();
        result.flag(
            Finding::note(Code::MissingData, "the run has no `sample`, so no duplicate can make it final")
                .clause(&check.clause),
        );
    }
}
