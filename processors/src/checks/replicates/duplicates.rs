//! The final result is the mean of two consecutive results that agree (T/CIESC, 9.3.3 and 11).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree_in_percent};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{DuplicateCheck, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::working::{Phase, Step};

use super::{Level, Replicate};
use crate::quantify::reported;

/// `settled_by` is the run that has the sample's final result already.
pub(super) fn settle(other: Option<&Replicate>, settled_by: Option<&Text>, method: &Method, result: &mut RunResult) {
    let Some(check) = &method.checks.duplicate_agreement else { return };
    let agrees = other.is_some_and(|other| agree(other, check, method, result));
    match (other, settled_by) {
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

/// Flags each component that does not.
fn agree(other: &Replicate, check: &DuplicateCheck, method: &Method, result: &mut RunResult) -> bool {
    let mut findings = Vec::new();
    for (amount, (first, second)) in other.pairs(result) {
        let id = &amount.component;
        // Below its range the method tells no two figures apart.
        let least = method.detection_limit(method.component(id)).unwrap_or(f64::MIN);
        let (first, second) = (first.max(least), second.max(least));
        let percent = 100.0 * (first - second).abs() / first.midpoint(second);
        let agrees = agree_in_percent(first, second, check.percent.0);
        result.working.show(|| {
            let text =
                format!("{percent:.2} % of their mean from run {}; the limit is {} %", other.id, check.percent.0);
            Step::check(Code::DuplicateAgreement, agrees, text).on(id).clause(&check.clause)
        });
        if !agrees {
            let message = format!(
                "{id} differs from run {} by {percent:.1} % of their mean, and the limit is {} %; inject again",
                other.id, check.percent.0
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
    if let Some(code) = other.doubt.filter(|code| !result.has_finding(*code)) {
        let message = format!("the final result is a mean with run {}, which has this finding", other.id);
        result.flag(Finding::suspect(code, message).clause(&check.clause));
    }
    for amount in &mut result.results {
        let Some(levels) = Level::of(amount).zip(other.level(&amount.component)) else { continue };
        amount.final_value = levels.0.nearest(levels.1).map(|(a, b)| a.midpoint(b));
        amount.final_reported = Some(match (amount.final_value, levels) {
            (Some(mean), _) => reported(mean, method),
            (None, (_, Level::Below(limit))) if amount.value.is_some() => smol_str::format_smolstr!("<{limit}"),
            (None, _) => amount.reported.clone(),
        });
        if let Some(((a, b), mean)) = levels.0.nearest(levels.1).zip(amount.final_value) {
            result.working.show(|| {
                let ([a, b, exact], rounded) = ([a, b, mean].map(Figure), reported(mean, method));
                let text = format!("final, with run {}: ({a:.9} + {b:.9}) / 2 = {exact:.9} → {rounded}", other.id);
                Step::new(Phase::Rounding, text).on(&amount.component).clause(&check.clause)
            });
        }
    }
    if result.results.iter().any(|amount| amount.final_reported.is_none()) {
        result.await_injection();
    }
}

/// An injection that names no sample can never get the duplicate that its method asks for.
pub(crate) fn lone_injection(run: &Run, method: &Method, result: &mut RunResult) {
    if let Some(check) = method.checks.duplicate_agreement.as_ref().filter(|_| !run.peaks.is_empty()) {
        result.await_injection();
        result.flag(
            Finding::note(Code::MissingData, "the run has no `sample`, so no duplicate can make it final")
                .clause(&check.clause),
        );
    }
}
