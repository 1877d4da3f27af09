//! Two results of one sample agree within r (GB/T 13610, 8.1; ASTM D6968, 9.5 and 12.1; T/CIESC, 12.2).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree, agree_in_percent, at_most};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::wording::listed;
use assayline_schemas::working::Step;

use super::{Level, Replicate, levels};
use crate::quantify::{TOTAL_SULFUR, mg_m3_per_ppmv};

/// The findings for either of two replicates, which name the `other`.
pub(super) fn findings(other: &Replicate, run: &Run, method: &Method, result: &RunResult) -> Vec<Finding> {
    let earlier = &other.id;
    let mut findings = vanished(other, run, method, result);
    let mut unjudged = Vec::new();
    for (amount, (a, b)) in other.pairs(result) {
        let (id, mean) = (&amount.component, a.midpoint(b));
        let differs = |limit: String| {
            Finding::suspect(
                Code::Repeatability,
                format!("{id} differs from run {earlier} by {} {}; {limit}", Figure((a - b).abs()), amount.unit),
            )
            .on(id)
        };
        let r = method.limit(Measure::Repeatability, id, mean, run.time);
        let of_areas = method.checks.repeat_areas.as_ref().filter(|check| {
            let limit = detection_limit(id, method);
            !run.peaks.is_empty() && limit.is_some_and(|limit| at_most(check.times_detection_limit.0 * limit, mean))
        });
        let by_r = r.iter().map(|r| (agree(a, b, r.value), Some(r.value), &r.clause));
        let by_areas = of_areas.map(|check| (agree_in_percent(a, b, check.percent.0), None, &check.clause));
        let limit = |r: Option<f64>| match (r, of_areas) {
            (Some(r), _) => format!("r is {}", Figure(r)),
            (None, check) => {
                format!("repeat injections must agree within {} %", check.map_or(0.0, |own| own.percent.0))
            }
        };
        for (agrees, r, clause) in by_r.chain(by_areas) {
            result
                .working
                .show(|| Step::check(Code::Repeatability, agrees, differs(limit(r)).message).on(id).clause(clause));
            if !agrees {
                findings.push(differs(limit(r)).clause(clause));
                break;
            }
        }
        unjudged.extend((r.is_none() && of_areas.is_none()).then_some(id));
    }
    if !unjudged.is_empty() {
        findings.push(Finding::note(
            Code::NoLimit,
            format!("no limit stated: the repeatability of {} was not judged", listed(unjudged)),
        ));
    }
    findings
}

/// An element detector sees compounds that its standard lacks. One that has no peak is then in no result, and yet it
/// was not detected (ASTM D6968, 9.5).
fn vanished(other: &Replicate, run: &Run, method: &Method, result: &RunResult) -> Vec<Finding> {
    let Some(check) = method.checks.repeat_areas.as_ref().filter(|_| !run.peaks.is_empty()) else { return Vec::new() };
    let own: Vec<_> = levels(result);
    let has_sulfur = |id: &Text| Some(method.component(id)?.formula?.sulfur > 0);
    // A run may hold one channel only.
    let would_show = |levels: &[(Text, Level)], id: &Text| {
        levels.iter().any(|(seen, level)| match has_sulfur(id) {
            Some(true) => seen == TOTAL_SULFUR && matches!(level, Level::At(_)),
            kind => has_sulfur(seen) == kind && matches!(level, Level::At(_)),
        })
    };
    let mut findings = Vec::new();
    for (with, without) in [(&other.levels, &own), (&own, &other.levels)] {
        for (id, level) in with.iter().filter(|(id, _)| !without.iter().any(|(seen, _)| seen == id)) {
            let (Level::At(value), Some(limit)) = (level, detection_limit(id, method)) else { continue };
            if would_show(without, id) && at_most(check.times_detection_limit.0 * limit, value.midpoint(limit)) {
                let message = format!(
                    "{id} is {} {} in one of this run and run {}, and has no peak in the other",
                    Figure(*value),
                    other.unit,
                    other.id
                );
                findings.push(Finding::suspect(Code::Repeatability, message).on(id).clause(&check.clause));
            }
        }
    }
    findings
}

/// Of a single compound, in the method's unit: its own limit, the low end of the method's range, or the method's limit.
fn detection_limit(id: &Text, method: &Method) -> Option<f64> {
    let compound = method.component(id).filter(|component| component.formula.is_some())?;
    let by_mass = || Some(method.mass_concentration.as_ref()?.range?.low / mg_m3_per_ppmv(id, method)?);
    compound
        .rules
        .detection_limit
        .map(|limit| limit.0)
        .or_else(by_mass)
        .or(method.report.detection_limit.map(|limit| limit.0))
}
