//! Amounts that no sample can have, by whatever method.

use assayline_schemas::decimal::{Figure, at_most};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Closure, Element, Method};
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::Run;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::named;

use crate::figures::beside;
use crate::quantify::TOTAL_SULFUR;

/// The share by which a total may fall short of its parts. They are rounded separately, and may be integrated separately.
const MAX_TOTAL_SHORTFALL: f64 = 0.1;

pub(crate) fn possible_amounts(run: &Run, method: &Method, result: &mut RunResult) {
    // A method without a component list takes any analyte, such as a yield, which has no known bounds.
    let takes_any_analyte = method.listed().is_empty() && method.composition.is_none();
    if takes_any_analyte || !run.kind.is_measurement() || !result.is_valid() || result.has_finding(Code::Total) {
        return;
    }
    let has_values = !run.values.is_empty();
    let faults = [
        beyond_the_whole(result),
        if has_values { without_balance(method, result) } else { None },
        if has_values { total_below_its_parts(method, result) } else { None },
    ];
    for fault in faults.into_iter().flatten() {
        result.flag(Finding::suspect(Code::Implausible, format!("{fault}; check the figures and their unit")));
    }
}

fn beyond_the_whole(result: &RunResult) -> Option<String> {
    let to_percent = Shift::between(&result.results.first()?.unit, "%")?;
    // A total counts atoms, of which a molecule may have several.
    let compounds = result.results.iter().filter(|amount| !amount.component.starts_with("total-"));
    for Amount { component, value, unit, .. } in compounds {
        if let Some(value) = *value
            && !at_most(to_percent.apply(value), 101.0)
        {
            return Some(format!("{} is {} {unit}, which is more than the whole", named(component), Figure(value)));
        }
    }
    None
}

/// An analyser that has lost its gas, or its registers, gives zeros.
fn without_balance(method: &Method, result: &RunResult) -> Option<String> {
    let rules = method.composition.as_ref().filter(|rules| rules.closure != Closure::Partial)?;
    let balance = result.amount(rules.balance.as_ref()?)?;
    let sum: f64 = result.results.iter().filter_map(|amount| amount.value).sum();
    let is_full = result.results.len() >= method.soundness.full_from_components;
    if !is_full || balance.value > Some(0.0) || at_most(100.0 - rules.total_within.0, sum) {
        return None;
    }
    Some(format!("the values have no {}, and add up to {}", named(&balance.component), beside(sum, 100.0, 2)))
}

fn total_below_its_parts(method: &Method, result: &RunResult) -> Option<String> {
    let total = result.amount(TOTAL_SULFUR)?;
    let total_at_most = total.value.or(total.detection_limit())?;
    let sulfur_in = |amount: &Amount| {
        let compound = method.component(&amount.component).filter(|component| component.formula.is_some())?;
        Some(amount.value? * f64::from(compound.atoms(Element::Sulfur)))
    };
    let parts: f64 = result.results.iter().filter_map(sulfur_in).sum();
    let rounding = method.detection_limit(None).unwrap_or(0.0);
    if at_most(parts * (1.0 - MAX_TOTAL_SHORTFALL), total_at_most + rounding) {
        return None;
    }
    Some(format!("total sulfur is {}, and its compounds hold {:.4} {}", total.reported, Figure(parts), total.unit))
}
