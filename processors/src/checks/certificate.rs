//! A certificate's values add up to the whole, or to less if it lists only some.

use assayline_schemas::Text;
use assayline_schemas::decimal::at_most;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Closure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::unit::Shift;
use assayline_schemas::working::Step;

use crate::figures::beside_100;
use crate::injection::certified_amounts;

/// A typing error in one minor component cannot give a larger total, so a standard above this is not used at all.
const ABSURD_PERCENT: f64 = 110.0;

/// Whether amounts in per cent are meant as the whole gas: a long list with the balance, or fractions of 1.
pub(crate) fn is_full_list(amounts: &[(&Text, f64)], method: &Method) -> bool {
    let Some(rules) = method.composition.as_ref().filter(|rules| rules.closure != Closure::Partial) else {
        return false;
    };
    let Some((_, balance)) = amounts.iter().find(|(id, _)| rules.balance.as_ref() == Some(id)) else { return false };
    let sum: f64 = amounts.iter().map(|(_, amount)| amount).sum();
    // In a standard for traces, or for linearity, the balance is a component like any other.
    let balance_dominates = *balance > sum / 2.0 || sum > 90.0;
    let are_fractions = amounts.len() > 1 && (0.9..=1.01).contains(&sum);
    balance_dominates && (amounts.len() >= method.soundness.full_from_components || are_fractions)
}

pub(crate) fn certificate(run: &Run, method: &Method, result: &mut RunResult) {
    if run.standard.is_empty() {
        return;
    }
    if matches!(run.kind, Kind::Sample | Kind::Blank) {
        let message = format!(
            "`standard` is not used in a {}; if this is a calibration or a control, say so in `kind`",
            run.kind
        );
        // A standard that is sent as a sample would be billed as line gas. A reference material, though, may come with
        // its certificate.
        let may_be_standard = run.kind == Kind::Sample && !run.peaks.is_empty() && run.material.is_none();
        let severity = if may_be_standard { Severity::Suspect } else { Severity::Note };
        return result.flag(Finding::new(Code::UnreadField, severity, message));
    }
    let to_percent = method.unit.as_ref().or(run.unit.as_ref()).and_then(|unit| Shift::between(unit, "%"));
    let (Some(to_percent), Ok(certified)) = (to_percent, certified_amounts(run, method)) else { return };
    let is_internal = |id: &Text| method.quantification.internal_standard.as_ref() == Some(id);
    let is_total = |id: &Text| id.starts_with("total-");
    let amounts: Vec<(&Text, f64)> = certified
        .iter()
        .filter(|(id, _)| !is_internal(id) && !is_total(id))
        .map(|(id, certified)| (id, to_percent.apply(certified.value)))
        .collect();
    // A method without a component list takes any analytes, such as moisture and a yield, which need not add up.
    if method.listed().is_empty() && method.composition.is_none() {
        return;
    }
    let sum: f64 = amounts.iter().map(|(_, amount)| amount).sum();
    let limit = method.soundness.certificate_percent.0;
    let is_full = run.kind != Kind::Spike && is_full_list(&amounts, method);
    let is_too_high = !at_most(sum, 100.0 + limit);
    let is_too_low = is_full && !at_most(100.0 - limit, sum);
    let holds = !is_too_high && !is_too_low;
    let text = || format!("the certificate adds up to {} %, and the whole is 100 ± {limit}", beside_100(sum, limit));
    result.working.show(|| Step::check(Code::Certificate, holds, text()));
    if !holds {
        let is_absurd = run.kind == Kind::Calibration && sum > ABSURD_PERCENT;
        let severity = if is_absurd { Severity::Fail } else { Severity::Suspect };
        let message = format!("{}; check each value and the unit, and list every component", text());
        result.flag(Finding::new(Code::Certificate, severity, message));
    }
}
