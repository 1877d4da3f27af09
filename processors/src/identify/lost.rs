//! A calibrated component with no peak, where a peak that matched nothing suggests that it is there after all.

use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::wording::named;

use super::{Signal, Slot};

/// The largest shift that is put down to a jump of the column, as a share of the retention time.
const MAX_SHIFT: f64 = 0.1;

pub(super) fn doubts(signals: &[Signal<'_>], slots: &[Slot], method: &Method) -> Vec<Finding> {
    let is_unknown = |signal: &&Signal<'_>| {
        signal.component.is_none() && signal.is_detected() && !slots.iter().any(|slot| slot.is_for(signal))
    };
    let unknowns: Vec<&Signal<'_>> = signals.iter().filter(is_unknown).collect();
    if unknowns.is_empty() {
        return Vec::new();
    }
    let is_lost = |slot: &&Slot| slot.is_calibrated && !signals.iter().any(|signal| slot.is_for(signal));
    let doubt = |lost: &Slot| {
        let cause = unknowns.iter().find_map(|unknown| cause(lost, unknown, signals, slots, method))?;
        let message = format!("{} has no peak, but {cause}", named(&lost.component));
        Some(Finding::suspect(Code::AmbiguousPeak, message).on(&lost.component))
    };
    slots.iter().filter(is_lost).filter_map(doubt).collect()
}

fn cause(lost: &Slot, unknown: &Signal<'_>, signals: &[Signal<'_>], slots: &[Slot], method: &Method) -> Option<String> {
    let compound = method.component(&lost.component);
    let is_visible = unknown.element.is_none_or(|element| compound.is_some_and(|compound| compound.atoms(element) > 0));
    if !is_visible || !lost.is_on(unknown.channel) {
        return None;
    }
    let rt = unknown.peak.rt?;
    let window = lost.window(method);
    if unknown.peak.component.is_some() && agree(rt, lost.expected, window) {
        return Some(format!(
            "{} lies at its time; correct that name, or make it an alias in the method",
            unknown.label()
        ));
    }
    // Had the column jumped, each peak from the lost one to the unknown one would bear its neighbour's name.
    let between = |time: f64| (time - lost.expected) * (rt - time) > 0.0;
    let mut named: Vec<(f64, f64)> = signals
        .iter()
        .filter(|signal| signal.channel == unknown.channel && signal.peak.component.is_none())
        .filter_map(|signal| Some((signal.peak.rt?, slots.iter().find(|slot| slot.is_for(signal))?.expected)))
        .filter(|(time, _)| between(*time))
        .collect();
    named.sort_by(|a, b| (a.0 - lost.expected).abs().total_cmp(&(b.0 - lost.expected).abs()));
    let observed = named.iter().map(|(time, _)| *time).chain([rt]);
    let expected = [lost.expected].into_iter().chain(named.iter().map(|(_, expected)| *expected));
    let shifts: Vec<f64> = observed.zip(expected).map(|(observed, expected)| observed - expected).collect();
    let is_jump = match shifts[..] {
        // On an element's channel unknown peaks are the rule, so one alone proves nothing.
        [shift] => unknown.element.is_none() && shift.abs() <= 2.0 * window,
        [first, ..] => {
            first.abs() <= MAX_SHIFT * lost.expected && shifts.iter().all(|shift| agree(*shift, first, window))
        }
        [] => false,
    };
    if !is_jump {
        return None;
    }
    Some(format!(
        "the peaks up to the unknown one at {} min fit if the column has shifted by {:.2} min; calibrate, or name the peaks in the analyser's software",
        Figure(rt),
        shifts[0]
    ))
}
