//! Makes a whole of the amounts: by normalising, or by difference (GB/T 13610, 7.2.3 and 7.3).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree, at_most};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Closure, Composition, Conversion, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Reading, Run};
use assayline_schemas::wording::{listed, named, quoted};
use assayline_schemas::working::{Phase, Step};

use super::Line;
use crate::checker::Checker;
use crate::checks::is_full_list;
use crate::figures::{beside, beside_100, with_target};
use crate::identify::Chromatogram;
use crate::uncertainty::Budget;

/// A dead detector must not pass for pure methane.
pub(super) fn lacks_all_peaks(run: &Run, peaks: &Chromatogram<'_>, method: &Method) -> bool {
    run.kind.is_measurement()
        && method.composition.as_ref().is_some_and(|rules| rules.closure == Closure::Difference)
        && !peaks.signals.iter().any(|signal| signal.id.is_some() && signal.is_detected())
}

/// The component that the method finds by difference, if any.
pub(crate) fn balance_by_difference(method: &Method) -> Option<&Text> {
    let rules = method.composition.as_ref()?;
    if rules.closure == Closure::Difference { rules.balance.as_ref() } else { None }
}

/// Returns whether the lines now add up to 100.
pub(super) fn apply_closure<'a>(lines: &mut Vec<Line<'a>>, method: &'a Method, result: &mut RunResult) -> bool {
    let Some(rules) = &method.composition else { return false };
    match (rules.closure, &rules.balance) {
        (Closure::Normalise, _) => normalise(lines, rules, result),
        (Closure::Difference, Some(balance)) => {
            find_by_difference(lines, balance, rules, method, result);
            result.is_valid()
        }
        _ => false,
    }
}

fn total_of(lines: &[Line<'_>]) -> f64 {
    lines.iter().filter_map(Line::value).fold(0.0, |total, value| total + value)
}

/// Each amount y becomes 100 · y / Σy. Returns false if the total is too small to divide by.
fn normalise(lines: &mut [Line<'_>], rules: &Composition, result: &mut RunResult) -> bool {
    let total = total_of(lines);
    result.raw_total = Some(total);
    check_total(total, rules, result);
    let can_normalise = (100.0 / total).is_finite();
    let scale = if can_normalise { 100.0 / total } else { 1.0 };
    let of_total = Budget::sum(lines.iter().map(|line| (1.0, &line.budget)));
    for line in lines {
        let Some(raw) = line.value() else { continue };
        // d(y / Σy) = (dy − y · dΣy / Σy) / Σy, which makes each amount depend on all (ISO 6974-2).
        line.budget.add(-raw / total, &of_total);
        line.scale(scale);
        result.working.show(|| {
            let [raw, total, value] = [raw, total, raw * scale].map(Figure);
            let text = format!("normalised: 100 · y / Σy = 100 · {raw:.9} / {total:.9} = {value:.9}");
            Step::new(Phase::Amount, text).on(&line.id).clause(&rules.clause)
        });
    }
    can_normalise
}

/// The balance is 100 − Σy of the other components.
fn find_by_difference<'a>(
    lines: &mut Vec<Line<'a>>,
    balance: &Text,
    rules: &Composition,
    method: &'a Method,
    result: &mut RunResult,
) {
    let measured = lines.iter().find(|line| line.id == *balance).and_then(Line::value);
    lines.retain(|line| line.id != *balance);
    let others = total_of(lines);
    if !at_most(others, 100.0) {
        let message = format!(
            "the other components add up to {}, which leaves nothing for {}",
            beside(others, 100.0, 2),
            named(balance)
        );
        result.flag(Finding::fail(Code::Total, message).clause(&rules.clause));
    }
    let rest = (100.0 - others).max(0.0);
    result.working.show(|| {
        let text = format!("by difference: 100 − {:.9} = {:.9}", Figure(others), Figure(rest));
        Step::new(Phase::Amount, text).on(balance).clause(&rules.clause)
    });
    if let Some(measured) = measured {
        // The difference would hide a short injection, so it is compared with the peak of the balance.
        let limit = method.soundness.balance_within.0;
        let checker = Checker::new(Code::Total, &rules.clause, result);
        checker.flag_unless(agree(measured, rest, limit), Severity::Suspect, balance, result, || {
            let [measured, rest, limit] = with_target(measured, rest, limit);
            format!("{} is {rest} by difference and {measured} by its peak; they may be {limit} apart", named(balance))
        });
    }
    let budget = Budget::sum(lines.iter().map(|line| (-1.0, &line.budget)));
    lines.push(Line { budget, ..Line::new(balance, method, Reading::Value(rest)) });
}

/// Flags given values whose total can't be that of a composition.
pub(super) fn check_given(run: &Run, method: &Method, result: &mut RunResult) {
    result.raw_total = run.raw_total;
    note_unknown_names(method, result);
    let Some(rules) = &method.composition else { return };
    // The total may be in the values' unit or in per cent, and those are powers of ten apart.
    if let Some((total, Conversion::Shift(shift))) = run.raw_total.zip(method.conversion(run.unit.as_deref()))
        && (shift.apply(total) - 100.0).abs() < (total - 100.0).abs()
    {
        result.raw_total = Some(shift.apply(total));
    }
    if let Some(total) = result.raw_total
        && rules.closure != Closure::Partial
    {
        check_total(total, rules, result);
    }
    let sum: f64 = result.results.iter().filter_map(|amount| amount.value).sum();
    if result.is_valid() && !at_most(sum, 100.0 + rules.total_within.0) {
        let message = format!(
            "the values add up to {}, which is more than the whole; check them and their unit",
            beside_100(sum, rules.total_within.0)
        );
        result.flag(Finding::suspect(Code::Total, message).clause(&rules.clause));
    }
    let values: Vec<(&Text, f64)> =
        result.results.iter().map(|amount| (&amount.component, amount.value.unwrap_or(0.0))).collect();
    let is_short = !at_most(100.0 - rules.total_within.0, sum) && is_full_list(&values, method);
    if result.is_valid() && is_short && run.kind.is_measurement() {
        let message = format!(
            "the values are a full composition, but add up to {}, outside 100 ± {}; check them and their unit",
            beside_100(sum, rules.total_within.0),
            rules.total_within.0
        );
        result.flag(Finding::suspect(Code::Total, message).clause(&rules.clause));
    }
}

/// A method that lists no components accepts any name.
fn note_unknown_names(method: &Method, result: &mut RunResult) {
    if method.listed().is_empty() && method.composition.is_none() {
        return;
    }
    let names = result.results.iter().map(|amount| &amount.component);
    let unknown_names: Vec<String> = names.filter(|id| method.component(id).is_none()).map(|id| quoted(id)).collect();
    if !unknown_names.is_empty() {
        let message = format!("no component is known as {}; the values are kept as given", listed(unknown_names));
        result.flag(Finding::note(Code::UnknownPeak, message));
    }
}

/// The finding on a back-flushed group that is reported beside one of its own parts (A.3).
pub(crate) fn counted_twice(result: &RunResult, method: &Method) -> Option<Finding> {
    let rules = method.heavies.as_ref()?;
    let is_present = |id: &str| result.amount(id).is_some_and(|amount| amount.value > Some(0.0));
    rules.includes.iter().filter(|(whole, _)| is_present(whole)).find_map(|(whole, parts)| {
        let part = parts.iter().find(|part| is_present(part))?;
        let message = format!(
            "{} includes {}, which may thus be counted twice; send the whole or its parts",
            named(whole),
            named(part)
        );
        Some(Finding::suspect(Code::AmbiguousPeak, message).on(whole).clause(&rules.clause))
    })
}

fn check_total(total: f64, rules: &Composition, result: &mut RunResult) {
    let is_whole = agree(total, 100.0, rules.total_within.0);
    result.working.show(|| {
        let text = format!("the raw total is {:.9}; the limit is 100 ± {}", Figure(total), rules.total_within.0);
        Step::check(Code::Total, is_whole, text).clause(&rules.clause)
    });
    if !is_whole {
        let message = format!(
            "the raw total is {}, outside 100 ± {}; check for a leak or a lost peak, and calibrate",
            beside_100(total, rules.total_within.0),
            rules.total_within.0
        );
        result.flag(Finding::fail(Code::Total, message).clause(&rules.clause));
    }
}
