//! Two channels that are calibrated for one component give the same amount of it.

use assayline_schemas::Text;
use assayline_schemas::decimal::agree;
use assayline_schemas::finding::{Code, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::named;

use crate::calibration::Calibration;
use crate::checker::Checker;
use crate::figures::with_limit;
use crate::identify::Chromatogram;
use crate::quantify::{calibrated_signal, quantifies};

pub(crate) fn channels(peaks: &Chromatogram<'_>, calibration: &Calibration, method: &Method, result: &mut RunResult) {
    // The signals are sorted by channel.
    let has_one_channel =
        peaks.signals.first().map(|first| first.channel) == peaks.signals.last().map(|last| last.channel);
    if has_one_channel {
        return;
    }
    let checker = Checker::new(Code::ChannelAgreement, &None, result);
    let levels: Vec<_> =
        result.results.iter().filter_map(|amount| Some((amount.component.clone(), amount.value?))).collect();
    for (id, level) in levels {
        // The method names the channel to use, for example because the other one saturates.
        if method.component(&id).is_some_and(|component| component.rules.channel.is_some()) {
            continue;
        }
        let readings = readings_by_channel(&id, peaks, calibration, method);
        let [(low_channel, low), .., (high_channel, high)] = readings[..] else { continue };
        let percent = 100.0 * (high / low - 1.0);
        let by_share = level * method.soundness.channels_percent.0 / 100.0;
        let by_reproducibility =
            method.limit(Measure::Reproducibility, &id, level, result.time).map_or(0.0, |limit| limit.value);
        let limit = by_share.max(by_reproducibility).max(method.detection_limit(method.component(&id)).unwrap_or(0.0));
        let used_channel = calibrated_signal(&id, peaks, calibration).and_then(|(signal, _)| signal.channel);
        let used_reading = if used_channel == Some(high_channel) { high } else { low };
        let difference = level * (high - low) / used_reading;
        checker.flag_unless(agree(difference, 0.0, limit), Severity::Suspect, &id, result, || {
            let [difference, limit] = with_limit(difference, limit);
            format!(
                "{} reads {percent:.1} % higher on {high_channel} than on {low_channel}, or {difference}; the limit is {limit}",
                named(&id)
            )
        });
    }
}

/// The component's amount on each calibrated channel that shows it, lowest first.
fn readings_by_channel<'a>(
    id: &Text,
    peaks: &Chromatogram<'_>,
    calibration: &'a Calibration,
    method: &Method,
) -> Vec<(&'a Text, f64)> {
    let mut readings = Vec::new();
    for factor in calibration.factors().filter(|factor| factor.component == *id && quantifies(factor, method)) {
        let Some(channel) = &factor.channel else { continue };
        let signal = peaks
            .signals
            .iter()
            .find(|signal| signal.is(id) && signal.is_detected() && signal.channel == Some(channel));
        if let Some(response) = signal.and_then(|signal| signal.response(factor.basis)) {
            readings.push((channel, calibration.amount_for(factor, response, method)));
        }
    }
    readings.sort_by(|a, b| a.1.total_cmp(&b.1));
    readings
}
