//! Whether the column separates its peaks (GB/T 13610, 5.6; ASTM D6968, 8.3).

use assayline_schemas::Text;
use assayline_schemas::decimal::{at_most, within};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Method, ResolutionCheck};
use assayline_schemas::result::RunResult;

use crate::checker::Checker;
use crate::figures::beside;
use crate::identify::{Chromatogram, Signal};

/// Enough to show a bad column, without a finding for each of a thousand peaks.
const MAX_FINDINGS: usize = 20;

pub(crate) fn separation(peaks: &Chromatogram<'_>, method: &Method, result: &mut RunResult) {
    let Some(check) = &method.checks.resolution else { return };
    let timed = || peaks.signals.iter().filter(|signal| signal.is_detected() && signal.peak.rt.is_some());
    let neighbours = timed().zip(timed().skip(1)).filter(|(first, second)| first.channel == second.channel);
    let checker = Checker::new(Code::Resolution, &check.clause, result);
    let overlaps = neighbours.filter_map(|(first, second)| {
        let message = by_width(first, second, check, &checker).or_else(|| by_valley(first, second, check, &checker))?;
        Some(Finding {
            component: first.id.clone().or(second.id.clone()),
            ..Finding::suspect(Code::Resolution, message)
        })
    });
    let last_rt = timed().filter_map(|signal| signal.peak.rt).reduce(f64::max);
    let too_slow = last_rt.and_then(|last_rt| by_run_time(last_rt, check, &checker));
    for overlap in overlaps.take(MAX_FINDINGS) {
        result.flag(overlap.clause(&check.clause));
    }
    if let Some(message) = too_slow {
        result.flag(Finding::suspect(Code::Resolution, message).clause(&check.clause));
    }
}

fn by_run_time(last_rt: f64, check: &ResolutionCheck, checker: &Checker<'_>) -> Option<String> {
    let limit = check.run_min?.0;
    checker.fault(at_most(last_rt, limit), || {
        format!("the last peak came at {last_rt} min; a run ends within {limit} min")
    })
}

/// R = 2 (t₂ − t₁) / (W₁ + W₂).
fn by_width(first: &Signal<'_>, second: &Signal<'_>, check: &ResolutionCheck, checker: &Checker<'_>) -> Option<String> {
    let minimum = check.least?.0;
    let widths = first.peak.width? + second.peak.width?;
    let is_in = |signal: &Signal<'_>, ids: &[Text]| ids.iter().any(|id| signal.is(id));
    let both_among = is_in(first, &check.among) && is_in(second, &check.among);
    let either_around = is_in(first, &check.around) || is_in(second, &check.around);
    if !both_among && !either_around {
        return None;
    }
    let t1 = first.peak.rt?;
    let t2 = second.peak.rt?;
    checker.fault(within(minimum * widths, 2.0 * (t2 - t1), 2.0 * t2), || {
        let resolution = beside(2.0 * (t2 - t1) / widths, minimum, 2);
        format!(
            "{} and {} have a resolution of {resolution}; it must be at least {minimum}",
            first.label(),
            second.label()
        )
    })
}

fn by_valley(
    first: &Signal<'_>,
    second: &Signal<'_>,
    check: &ResolutionCheck,
    checker: &Checker<'_>,
) -> Option<String> {
    let percent = check.valley_percent?.0;
    let valley = first.peak.valley?;
    let smaller = first.peak.height?.min(second.peak.height?);
    if smaller <= 0.0 || smaller.is_nan() {
        return None;
    }
    checker.fault(at_most(valley, smaller * percent / 100.0), || {
        let share = beside(100.0 * valley / smaller, percent, 1);
        format!(
            "the valley between {} and {} is {share} % of the smaller; the limit is {percent} %",
            first.label(),
            second.label()
        )
    })
}
