//! Checks on how a run was made: temperatures, flow, pressure and holding time.

use assayline_schemas::component::fold;
use assayline_schemas::decimal::{Figure, agree, agree_in_percent, at_most};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{ConditionsCheck, HoldingCheck, Method, Positive};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Conditions, Kind, Run};
use assayline_schemas::time::hours_between;

use crate::checker::Checker;
use crate::figures::beside;

/// Flags a run that its sender marks as incomplete or faulty. Such a calibration is rejected, because it would pass its
/// fault on to results that show none.
pub(crate) fn faults_reported_by_sender(run: &Run, result: &mut RunResult) {
    let severity =
        if run.kind == Kind::Calibration && run.values.is_empty() { Severity::Fail } else { Severity::Suspect };
    if let Some(missing) = &run.incomplete {
        result.flag(Finding::new(Code::Incomplete, severity, format!("part of the run is missing: {missing}")));
    }
    if let Some(fault) = &run.fault {
        result.flag(Finding::new(Code::AnalyserFault, severity, format!("the analyser reports a fault: {fault}")));
    }
}

pub(crate) fn conditions(run: &Run, method: &Method, result: &mut RunResult) {
    let Some(conditions) = run.conditions.as_deref() else { return };
    if let Some(check) = &method.checks.conditions {
        let checker = Checker::new(Code::Conditions, &check.clause, result);
        let faults = [
            oven_unsteady(conditions, check, &checker),
            temperature_unsteady("detector", conditions.detector_c, check.detector_c, &checker),
            detector_colder_than_oven(conditions, check, &checker),
            flow_unsteady(conditions, check, &checker),
            pressure_out_of_range(conditions, check, &checker),
        ];
        for message in faults.into_iter().flatten() {
            result.flag(Finding::suspect(Code::Conditions, message).clause(&check.clause));
        }
    }
    if let Some(check) = &method.checks.holding_time {
        let checker = Checker::new(Code::HoldingTime, &check.clause, result);
        if let Some(message) = held_too_long(run, conditions, check, &checker) {
            result.flag(Finding::suspect(Code::HoldingTime, message).clause(&check.clause));
        }
    }
}

fn oven_unsteady(conditions: &Conditions, check: &ConditionsCheck, checker: &Checker<'_>) -> Option<String> {
    if conditions.oven_programmed == Some(true) {
        return None;
    }
    temperature_unsteady("oven", conditions.oven_c, check.oven_c, checker)
}

fn temperature_unsteady(
    part: &str,
    range: Option<[f64; 2]>,
    limit: Option<Positive>,
    checker: &Checker<'_>,
) -> Option<String> {
    let [low, high] = range?;
    let limit = limit?.0;
    checker.fault(agree(low, high, limit), || {
        format!("the {part} moved by {} °C; the limit is {limit} °C", Figure((high - low).abs()))
    })
}

fn detector_colder_than_oven(
    conditions: &Conditions,
    check: &ConditionsCheck,
    checker: &Checker<'_>,
) -> Option<String> {
    // Only a method that limits the detector's temperature asks for this.
    check.detector_c?;
    let oven = conditions.oven_c.map(|[first, second]| first.max(second))?;
    let detector = conditions.detector_c.map(|[first, second]| first.min(second))?;
    checker.fault(at_most(oven, detector), || {
        format!("the detector was at {detector} °C; it must be no colder than the oven, at {oven} °C")
    })
}

fn flow_unsteady(conditions: &Conditions, check: &ConditionsCheck, checker: &Checker<'_>) -> Option<String> {
    let [low, high] = conditions.carrier_ml_min?;
    let limit = check.carrier_percent?.0;
    checker.fault(agree_in_percent(low, high, limit), || {
        format!("the carrier flow moved from {low} to {high} mL/min; the limit is {limit} %")
    })
}

fn pressure_out_of_range(conditions: &Conditions, check: &ConditionsCheck, checker: &Checker<'_>) -> Option<String> {
    let pressure = conditions.pressure_kpa?;
    let range = check.pressure_kpa?;
    checker.fault(range.holds(pressure), || format!("the injection was at {pressure} kPa; the limits are {range} kPa"))
}

fn held_too_long(run: &Run, conditions: &Conditions, check: &HoldingCheck, checker: &Checker<'_>) -> Option<String> {
    let days = hours_between(conditions.sampled?, run.time) / 24.0;
    let container = conditions.container.as_deref().map(fold);
    let of_container = check.days_by_container.iter().find(|(name, _)| Some(fold(name)) == container);
    let limit = of_container.map_or(check.days, |(_, days)| *days).0;
    if days < 0.0 {
        return Some("the sample was taken after it was injected; correct one of the times".to_owned());
    }
    checker.fault(at_most(days, limit), || {
        format!("the sample was held for {} days; the limit is {limit}", beside(days, limit, 1))
    })
}
