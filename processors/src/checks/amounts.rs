//! Checks on a result's amounts: their sign and range, and interference.

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, at_most};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Element, InterferenceCheck, Method, Quantifier};
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::named;
use assayline_schemas::working::{Step, Working};

use crate::figures::{nearer_end, with_limit};
use crate::quantify::counted_twice;

pub(crate) fn amounts(run: &Run, method: &Method, result: &mut RunResult) {
    let mut findings = Vec::new();
    if run.kind != Kind::Blank {
        findings.extend(result.results.iter().filter_map(|amount| range(amount, method, &result.working)));
    }
    if let Some(check) = &method.checks.interference {
        for (compound, neighbour) in check.beside.iter() {
            if let Some(finding) = interference(compound, neighbour, check, result, method) {
                findings.push(finding);
            }
        }
    }
    if let Some(finding) = counted_twice(result, method) {
        findings.push(finding);
    }
    for finding in findings {
        result.flag(finding);
    }
}

fn range(amount: &Amount, method: &Method, working: &Working) -> Option<Finding> {
    let (id, value) = (&amount.component, amount.value?);
    if value < 0.0 && method.quantification.kind != Quantifier::Values {
        let message = format!("{} is {:.3}, and an amount can't be negative", named(id), Figure(value));
        return Some(Finding::fail(Code::Negative, message).on(id));
    }
    let component = method.component(id)?;
    let (value, range, unit) = match component.rules.range {
        Some(range) => (value, range, amount.unit.as_str()),
        // The range by mass applies to single compounds, not to groups or totals.
        None if component.formula.is_some() => (amount.mg_m3?, method.mass_concentration.as_ref()?.range?, "mg/m³"),
        None => return None,
    };
    let holds = range.holds(value);
    working.show(|| {
        Step::check(Code::OutOfRange, holds, format!("{} {unit}; the method's range is {range}", Figure(value))).on(id)
    });
    if holds {
        return None;
    }
    let [value, _] = with_limit(value, nearer_end(value, range));
    let [low, high] = [range.low, range.high].map(Figure);
    let message = format!("{} is {value} {unit}, outside the method's range of {low} to {high}", named(id));
    Some(Finding::note(Code::OutOfRange, message).on(id))
}

/// A neighbour's carbon shows on the sulfur channel at one part in `selectivity` (ASTM D6968, 8.2.3).
fn interference(
    compound: &Text,
    neighbour: &Text,
    check: &InterferenceCheck,
    result: &RunResult,
    method: &Method,
) -> Option<Finding> {
    let atoms = |id, element| method.component(id).map(|component| f64::from(component.atoms(element)));
    let neighbour_amount = result.amount(neighbour)?.value?;
    let amount = result.amount(compound)?;
    let false_sulfur = neighbour_amount * atoms(neighbour, Element::Carbon)? / check.selectivity.0;
    let sulfur = amount.value.or(amount.detection_limit())? * atoms(compound, Element::Sulfur)?;
    let is_clear = at_most(false_sulfur, sulfur * check.percent.0 / 100.0);

    let [neighbour_amount, false_sulfur, sulfur] = [neighbour_amount, false_sulfur, sulfur].map(Figure);
    let neighbour = named(neighbour);
    result.working.show(|| {
        let limit = check.percent.0;
        let text = format!("{neighbour} can pass for {false_sulfur} of its {sulfur} sulfur; the limit is {limit} %");
        Step::check(Code::Interference, is_clear, text).on(compound).clause(&check.clause)
    });
    if is_clear {
        return None;
    }
    let unit = &amount.unit;
    let message = format!(
        "{neighbour_amount:.3} {unit} of {neighbour} can pass for {false_sulfur:.2} {unit} of sulfur beside {}; \
         check with a spike or a dilution",
        named(compound)
    );
    Some(Finding::suspect(Code::Interference, message).on(compound).clause(&check.clause))
}
