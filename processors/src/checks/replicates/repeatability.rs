//! Two results of one sample agree within r (GB/T 13610, 8.1; ASTM D6968, 9.5 and 12.1; T/CIESC, 12.2).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree, agree_in_percent, at_most};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::Step;

use super::{Level, Levels, Replicate};
use crate::compact::Packed;
use crate::figures::{beside, with_limit};
use crate::quantify::{TOTAL_SULFUR, mg_m3_per_ppmv};

/// The findings for either of two replicates, which name the `other`.
pub(super) fn findings(other: &Replicate, run: &Run, method: &Method, result: &RunResult) -> Vec<Finding> {
    let mut findings = vanished(other, run, method, result);
    let mut unjudged = Vec::new();
    for (amount, (first, second)) in other.pairs(result) {
        let id = &amount.component;
        let mean = first.midpoint(second);
        let difference = (first - second).abs();
        let mut check_limit = |agrees: bool, by: &dyn Fn() -> String, clause: &Option<Text>| {
            let message = || format!("{} differs from run {} by {}", named(id), other.id, by());
            result.working.show(|| Step::check(Code::Repeatability, agrees, message()).on(id).clause(clause));
            if !agrees {
                findings.push(Finding::suspect(Code::Repeatability, message()).on(id).clause(clause));
            }
        };
        let r = method.limit(Measure::Repeatability, id, mean, run.time);
        if let Some(r) = &r {
            let agrees = agree(first, second, r.value);
            let by = || {
                let [difference, r] = with_limit(difference, r.value);
                format!("{difference} {}; r is {r}", amount.unit)
            };
            check_limit(agrees, &by, &r.clause);
            // One finding for a component is enough.
            if !agrees {
                continue;
            }
        }
        if let Some(check) = &method.checks.repeat_areas
            && !run.peaks.is_empty()
            && detection_limit_of_compound(id, method)
                .is_some_and(|limit| at_most(check.times_detection_limit.0 * limit, mean))
        {
            let percent = check.percent.0;
            let agrees = agree_in_percent(first, second, percent);
            let by = || {
                let share = beside(100.0 * difference / mean.abs(), percent, 1);
                format!(
                    "{:.2} {}, or {share} %; repeat injections must agree within {percent} %",
                    Figure(difference),
                    amount.unit
                )
            };
            check_limit(agrees, &by, &check.clause);
        } else if r.is_none() {
            unjudged.push(named(id));
        }
    }
    if !unjudged.is_empty() {
        findings.push(Finding::note(
            Code::NoLimit,
            format!("no limit stated: the repeatability of {} was not judged", listed(unjudged)),
        ));
    }
    findings
}

/// Flags a compound that only one of the two runs has (ASTM D6968, 9.5). An element detector also sees compounds that
/// its standard lacks, and such a compound is missing from a result, not "below the limit", when it has no peak.
fn vanished(other: &Replicate, run: &Run, method: &Method, result: &RunResult) -> Vec<Finding> {
    let Some(check) = &method.checks.repeat_areas else { return Vec::new() };
    if run.peaks.is_empty() {
        return Vec::new();
    }
    let run_levels = Levels::of(result).unpack();
    let other_levels = other.levels.unpack();
    let has_sulfur = |id: &Text| Some(method.component(id)?.formula?.sulfur > 0);
    // A run may hold one channel only, so it must show something else on the channel of the compound.
    let would_show = |levels: &[(Text, Level)], id: &Text| {
        levels.iter().any(|(seen, level)| match has_sulfur(id) {
            Some(true) => seen == TOTAL_SULFUR && matches!(level, Level::At(_)),
            kind => has_sulfur(seen) == kind && matches!(level, Level::At(_)),
        })
    };
    let mut findings = Vec::new();
    for (with, without) in [(&other_levels, &run_levels), (&run_levels, &other_levels)] {
        for (id, level) in with.iter().filter(|(id, _)| !without.iter().any(|(seen, _)| seen == id)) {
            let (Level::At(value), Some(limit)) = (level, detection_limit_of_compound(id, method)) else { continue };
            if would_show(without, id) && at_most(check.times_detection_limit.0 * limit, value.midpoint(limit)) {
                let message = format!(
                    "{} is {:.3} {} in one of this run and run {}, and has no peak in the other",
                    named(id),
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
pub(crate) fn detection_limit_of_compound(id: &Text, method: &Method) -> Option<f64> {
    let compound = method.component(id).filter(|component| component.formula.is_some())?;
    let by_mass = || Some(method.mass_concentration.as_ref()?.range?.low / mg_m3_per_ppmv(id, method)?);
    compound
        .rules
        .detection_limit
        .map(|limit| limit.0)
        .or_else(by_mass)
        .or(method.report.detection_limit.map(|limit| limit.0))
}
