//! A peak that the analyser has named, at a time that says otherwise.

use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Step, Working};
use assayline_stats::median;

use super::{Signal, Slot};

/// Fewer peaks can't show that a whole channel has shifted.
const MIN_PEAKS: usize = 3;

pub(super) fn doubts(signals: &[Signal<'_>], slots: &[Slot], method: &Method, working: &Working) -> Vec<Finding> {
    // Such a method has a stricter limit of its own.
    if method.checks.retention_shift.is_some() {
        return Vec::new();
    }
    let calibrated = || slots.iter().filter(|slot| slot.is_calibrated && slot.expected > 0.0);
    let mut doubts = Vec::new();
    for channel in signals.chunk_by(|a, b| a.channel == b.channel) {
        let named_peaks = channel
            .iter()
            .filter(|signal| signal.peak.component.is_some() && signal.is_detected())
            .filter_map(|signal| Some((signal.peak.rt?, calibrated().find(|slot| slot.is_for(signal))?)));
        if named_peaks.clone().all(|(rt, slot)| agree(rt, slot.expected, slot.window(method))) {
            continue;
        }
        let named_peaks: Vec<(f64, &Slot)> = named_peaks.collect();
        // A change of flow moves all peaks alike, and says nothing against their names.
        let ratios = named_peaks.iter().map(|(rt, slot)| rt / slot.expected);
        let stretch = if named_peaks.len() >= MIN_PEAKS { median(ratios).unwrap_or(1.0) } else { 1.0 };
        let lies_within =
            |rt: f64, slot: &Slot, windows: f64| agree(rt, slot.expected * stretch, windows * slot.window(method));
        for (rt, slot) in named_peaks.into_iter().filter(|(rt, slot)| !lies_within(*rt, slot, 1.0)) {
            let rival = calibrated().find(|other| other.is_on(channel[0].channel) && lies_within(rt, other, 1.0));
            let fault = match rival {
                Some(rival) => format!("which is the time of {}", named(&rival.component)),
                None if lies_within(rt, slot, method.soundness.name_windows.0) => continue,
                None => format!("where it was due at {:.3} min", Figure(slot.expected * stretch)),
            };
            let message = format!(
                "the peak named {} came at {} min, {fault}; check the names in the analyser's software, or calibrate",
                named(&slot.component),
                Figure(rt)
            );
            doubts.push(Finding::suspect(Code::RetentionShift, message).on(&slot.component));
        }
    }
    if doubts.is_empty() && calibrated().next().is_some() {
        let text = || format!("each named peak lies within {} windows of its time", method.soundness.name_windows.0);
        working.show(|| Step::check(Code::RetentionShift, true, text()));
    }
    doubts
}
