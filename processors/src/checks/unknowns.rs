//! Peaks that matched no component, and are too large to be left out with a note.

use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Closure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::Step;
use assayline_stats::median;

use crate::calibration::{Calibration, ResponseFactor};
use crate::figures::with_limit;
use crate::identify::{Chromatogram, Signal};
use crate::quantify::quantifies;

/// Where the balance has no named peak, an unknown peak above this amount is taken to be the balance.
const MIN_BALANCE_PERCENT: f64 = 25.0;

pub(crate) fn large_unknowns(
    peaks: &Chromatogram<'_>,
    calibration: &Calibration,
    method: &Method,
    result: &mut RunResult,
) {
    let Some(detection_limit) = method.detection_limit(None) else { return };
    let limit = method.soundness.unknown_times_limit.0 * detection_limit;
    let unknowns: Vec<&Signal<'_>> =
        peaks.signals.iter().filter(|signal| signal.id.is_none() && signal.is_detected()).collect();
    if unknowns.is_empty() {
        return;
    }
    match method.composition.as_ref().filter(|rules| rules.closure != Closure::Partial) {
        Some(rules) => {
            let has_peak = |id| peaks.signals.iter().any(|signal| signal.is(id) && signal.is_detected());
            let lacks_balance = rules.closure == Closure::Difference && !rules.balance.as_ref().is_some_and(has_peak);
            missing_from_whole(&unknowns, lacks_balance, limit, calibration, result);
        }
        None => may_be_an_analyte(&unknowns, peaks, limit, calibration, method, result),
    }
}

fn is_on_channel_of(factor: &ResponseFactor, signal: &Signal<'_>) -> bool {
    factor.channel.is_none() || signal.channel.is_none() || factor.channel.as_ref() == signal.channel
}

/// Normalising hides what the unknown peaks hold, so their amount is estimated with the median response factor.
fn missing_from_whole(
    unknowns: &[&Signal<'_>],
    lacks_balance: bool,
    limit: f64,
    calibration: &Calibration,
    result: &mut RunResult,
) {
    let mut estimates = Vec::new();
    for signal in unknowns {
        let amount_by = |factor: &ResponseFactor| Some(factor.factor * signal.response(factor.basis)?);
        let on_channel = calibration.factors().filter(|factor| is_on_channel_of(factor, signal));
        let estimate =
            median(on_channel.filter_map(amount_by)).or_else(|| median(calibration.factors().filter_map(amount_by)));
        if let Some(amount) = estimate {
            estimates.push((amount, signal));
        }
    }
    estimates.sort_by(|a, b| b.0.total_cmp(&a.0));
    // A balance that is found by difference needs no named peak.
    if lacks_balance && estimates.first().is_some_and(|(amount, _)| *amount > MIN_BALANCE_PERCENT) {
        estimates.remove(0);
    }
    let sum: f64 = estimates.iter().map(|(amount, _)| amount).sum();
    let text = || {
        let [sum, limit] = with_limit(sum, limit);
        format!("unknown peaks come to about {sum} %, and the limit is {limit}")
    };
    result.working.show(|| Step::check(Code::UnknownPeak, sum < limit, text()));
    if sum >= limit {
        let peaks = listed(estimates.iter().map(|(_, signal)| signal.label()));
        let message =
            format!("{}, so the composition is not whole: {peaks}; name and calibrate them, or add an alias", text());
        result.flag(Finding::suspect(Code::UnknownPeak, message));
    }
}

/// Solvents and matrix make large peaks. But an analyte must not be called absent while one of them may be it.
fn may_be_an_analyte(
    unknowns: &[&Signal<'_>],
    peaks: &Chromatogram<'_>,
    limit: f64,
    calibration: &Calibration,
    method: &Method,
    result: &mut RunResult,
) {
    let internal = method.quantification.internal_standard.as_ref();
    for factor in calibration.factors().filter(|factor| quantifies(factor, method)) {
        let id = &factor.component;
        let is_reported_absent = result.amount(id).is_some_and(|amount| amount.value.is_none());
        if !is_reported_absent || peaks.signals.iter().any(|signal| signal.is(id)) {
            continue;
        }
        // With an internal standard a factor is relative, so another analyte of this run gives the scale.
        let scale = if internal.is_some() { relative_scale(peaks, calibration, result) } else { Some(1.0) };
        let is_large = |signal: &Signal<'_>| {
            signal
                .response(factor.basis)
                .zip(scale)
                .is_none_or(|(response, scale)| factor.factor * response * scale >= limit)
        };
        // If both have a retention time, matching by time has already ruled the peak out.
        let may_be_it = |signal: &Signal<'_>| {
            is_on_channel_of(factor, signal) && signal.peak.rt.zip(factor.rt).is_none() && is_large(signal)
        };
        if let Some(signal) = unknowns.iter().find(|signal| may_be_it(signal)) {
            let message = format!(
                "{} has no peak, but {} is large and may be it; correct that name, make it an alias, or send retention times",
                named(id),
                signal.label()
            );
            result.flag(Finding::suspect(Code::UnknownPeak, message).on(id));
        }
    }
}

fn relative_scale(peaks: &Chromatogram<'_>, calibration: &Calibration, result: &RunResult) -> Option<f64> {
    calibration.factors().find_map(|factor| {
        let response = peaks.signals.iter().find(|signal| signal.is(&factor.component))?.response(factor.basis)?;
        Some(result.amount(&factor.component)?.value? / (factor.factor * response))
    })
}
