//! An `uncertainty` that has no amount to belong to, or that can hardly be meant.

use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Reading, Run, StatedUncertainty};
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{listed, named, quoted};

use crate::calibration::Calibration;

/// A standard uncertainty is implausible above this share of its amount, unless it is that of a trace.
const MAX_RELATIVE: f64 = 0.25;
/// Up to these, an uncertainty may be of any size against its amount.
const TRACES: [(f64, &str); 2] = [(0.1, "%"), (1000.0, "mg/m3")];
/// One or two amounts may be taken as exact, but not so many.
const FEWEST_IN_ANALYSIS: usize = 3;

/// A component's id, with its amount if it was detected.
type Given = (Text, Option<f64>);

pub(crate) fn stated_uncertainty(run: &Run, method: &Method, result: &mut RunResult) {
    if run.uncertainty.is_empty() {
        return;
    }
    let (field, amounts): (_, Vec<Given>) = if run.values.is_empty() {
        let given = run.standard.0.iter().map(|(name, certified)| (method.component_id(name), Some(certified.value)));
        ("standard", given.collect())
    } else {
        let detected = |reading: &Reading| if let Reading::Value(value) = reading { Some(*value) } else { None };
        ("values", run.values.0.iter().map(|(name, reading)| (method.component_id(name), detected(reading))).collect())
    };
    let stated = run.uncertainty.read(method).unwrap_or_default();
    check_use(&stated, &amounts, field, result);
    check_size(&stated, &amounts, run.unit.as_ref().or(method.unit.as_ref()), result);
}

fn check_use(stated: &[StatedUncertainty], amounts: &[Given], field: &str, result: &mut RunResult) {
    let is_unused = |entry: &&StatedUncertainty| !amounts.iter().any(|(id, _)| *id == entry.component);
    let unused: Vec<String> = stated.iter().filter(is_unused).map(|entry| quoted(&entry.component)).collect();
    if unused.is_empty() {
        return;
    }
    let message = if amounts.is_empty() {
        "`uncertainty` was not used; send it beside `values`, or beside the `standard` of a calibration".to_owned()
    } else {
        format!(
            "the `uncertainty` of {} was not used, since `{field}` has no such amount; check the name",
            listed(unused)
        )
    };
    result.flag(Finding::note(Code::UnreadField, message));
}

fn check_size(stated: &[StatedUncertainty], amounts: &[Given], unit: Option<&Text>, result: &mut RunResult) {
    let mut exact = 0;
    for StatedUncertainty { component, u, .. } in stated {
        let Some((_, Some(amount))) = amounts.iter().find(|(id, _)| id == component) else { continue };
        exact += usize::from(*u == 0.0 && *amount > 0.0);
        if let Some(unit) = unit
            && is_too_large(*u, *amount, unit)
        {
            let message = format!(
                "the standard uncertainty of {} is {} {unit}, on an amount of {}; give it in that unit, and not in per cent of the amount",
                named(component),
                Figure(*u),
                Figure(*amount)
            );
            result.flag(Finding::note(Code::Implausible, message).on(component));
        }
    }
    if exact >= FEWEST_IN_ANALYSIS && stated.iter().all(|entry| entry.u == 0.0) {
        let message = "every `uncertainty` is 0, so the amounts are taken as exact; leave it out if it is not known";
        result.flag(Finding::note(Code::Implausible, message));
    }
}

fn is_too_large(u: f64, amount: f64, unit: &str) -> bool {
    let is_above =
        |(trace, of_trace): &(f64, &str)| Shift::between(unit, of_trace).is_some_and(|to| to.apply(u) > *trace);
    u > MAX_RELATIVE * amount && TRACES.iter().any(is_above)
}

/// What is implausible in a standard's uncertainties is so in every result that it calibrates.
pub(crate) fn uncertainty_of_calibration(calibration: &Calibration, method: &Method, result: &mut RunResult) {
    let mut exact = 0;
    for factor in calibration.factors() {
        let Some(relative) = factor.uncertainty.as_ref().and_then(|uncertainty| uncertainty.certificate) else {
            continue;
        };
        exact += usize::from(relative == 0.0);
        let u = relative * factor.certified;
        if method.unit.as_ref().is_some_and(|unit| is_too_large(u, factor.certified, unit)) {
            let message = format!(
                "the calibration's standard has an uncertainty of {:.3} % of its {}; check its `uncertainty` or its certificate",
                Figure(100.0 * relative),
                named(&factor.component)
            );
            result.flag(Finding::note(Code::Implausible, message).on(&factor.component));
        }
    }
    if exact >= FEWEST_IN_ANALYSIS && exact == calibration.factors().count() {
        let message = "every `uncertainty` of the calibration's standard is 0, so it is taken as exact; correct them";
        result.flag(Finding::note(Code::Implausible, message));
    }
}
