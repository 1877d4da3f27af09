//! Two channels that are calibrated for one component give the same amount of it.

use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;

use crate::calibration::Calibration;
use crate::identify::Chromatogram;
use crate::judge::Judge;
use crate::quantify::{calibrated_signal, quantifies};

pub(crate) fn channels(peaks: &Chromatogram<'_>, calibration: &Calibration, method: &Method, result: &mut RunResult) {
    if peaks.signals.first().map(|first| first.channel) == peaks.signals.last().map(|last| last.channel) {
        return;
    }
    let judge = Judge::new(Code::ChannelAgreement, &None, result);
    let levels: Vec<_> =
        result.results.iter().filter_map(|amount| Some((amount.component.clone(), amount.value?))).collect();
    for (id, level) in levels {
        // The plant has said which channel to believe, as where the other one saturates.
        if method.component(&id).is_some_and(|component| component.rules.channel.is_some()) {
            continue;
        }
        let mut readings = Vec::new();
        for factor in calibration.factors().filter(|factor| factor.component == id && quantifies(factor, method)) {
            let mut signals = peaks.signals.iter().filter(|signal| signal.is(&id) && signal.is_detected());
            let signal = signals.find(|signal| signal.channel == factor.channel.as_ref());
            if let Some((channel, response)) =
                factor.channel.as_ref().zip(signal.and_then(|signal| signal.response(factor.basis)))
            {
                readings.push((channel, factor.factor * response));
            }
        }
        readings.sort_by(|a, b| a.1.total_cmp(&b.1));
        let [(low_channel, low), .., (high_channel, high)] = readings[..] else { continue };
        let percent = 100.0 * (high / low - 1.0);
        let by_share = level * method.soundness.channels_percent.0 / 100.0;
        let by_r = method.limit(Measure::Reproducibility, &id, level, result.time).map_or(0.0, |limit| limit.value);
        let limit = by_share.max(by_r).max(method.detection_limit(method.component(&id)).unwrap_or(0.0));
        let used = calibrated_signal(&id, peaks, calibration).and_then(|(signal, _)| signal.channel);
        let apart = level * (high - low) / if used == Some(high_channel) { high } else { low };
        judge.flag_unless(agree(apart, 0.0, limit), Severity::Suspect, &id, result, || {
            format!(
                "{id} reads {percent:.1} % higher on {high_channel} than on {low_channel}, or {:.3}; the limit is {:.3}",
                Figure(apart),
                Figure(limit)
            )
        });
    }
}
