//! Names peaks by retention time, and says where the time alone leaves doubt.

use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Component, Element, Method, Quantifier};
use assayline_schemas::wording::named;

use super::{Signal, Slot};

/// A peak is beyond doubt between two slots if the other is this many times further off.
const CLEARLY_NEARER: f64 = 3.0;

fn is_unnamed(signal: &Signal<'_>) -> bool {
    signal.id.is_none() && signal.is_detected() && signal.peak.rt.is_some()
}

/// Names what the analyser did not, each component at most once a channel. Returns the doubts.
pub(super) fn name_peaks<'a>(signals: &mut [Signal<'a>], slots: &[Slot], method: &'a Method) -> Vec<Finding> {
    let mut doubts = Vec::new();
    if !signals.iter().any(is_unnamed) {
        return doubts;
    }
    let is_element = method.quantification.kind == Quantifier::ElementResponse;
    for channel in signals.chunk_by_mut(|a, b| a.channel == b.channel) {
        if !is_element || channel[0].element == Some(Element::Sulfur) {
            match_channel(channel, slots, method, &mut doubts);
        }
    }
    if is_element {
        name_carbon_peaks(signals, slots, method, &mut doubts);
    }
    doubts
}

/// The sulfur peaks must have their names already, because a sulfur compound shows on the carbon channels too.
fn name_carbon_peaks<'a>(signals: &mut [Signal<'a>], slots: &[Slot], method: &'a Method, doubts: &mut Vec<Finding>) {
    let is_organic_sulfur = |signal: &&Signal<'a>| {
        signal.element == Some(Element::Sulfur) && signal.is_detected() && atoms(signal, Element::Carbon) > 0
    };
    let sulfur: Vec<Signal<'a>> = signals.iter().filter(is_organic_sulfur).cloned().collect();
    for channel in signals.chunk_by_mut(|a, b| a.channel == b.channel) {
        if channel[0].element != Some(Element::Carbon) {
            continue;
        }
        let claimed = claim_carbon(channel, &sulfur, method);
        match_channel(channel, slots, method, doubts);
        let free = free_slots(channel, slots, method);
        for index in claimed {
            let near = free.iter().filter_map(|slot| Some((distance(&channel[index], slot, method)?, slot)));
            let nearest = near.min_by(|a, b| a.0.total_cmp(&b.0));
            channel[index].beneath = nearest.and_then(|(_, slot)| method.component(&slot.component));
        }
    }
}

fn atoms(signal: &Signal<'_>, element: Element) -> u16 {
    signal.component.map_or(0, |component| component.atoms(element))
}

/// The carbon peak that elutes with a sulfur compound is that compound's calibrated. Returns the peaks so named.
fn claim_carbon<'a>(channel: &mut [Signal<'a>], sulfur: &[Signal<'a>], method: &Method) -> Vec<usize> {
    let mut claimed = Vec::new();
    for compound in sulfur {
        let Some(rt) = compound.peak.rt else { continue };
        if channel.iter().any(|signal| signal.id == compound.id) {
            continue;
        }
        let times = channel
            .iter()
            .enumerate()
            .filter(|(_, signal)| is_unnamed(signal))
            .filter_map(|(index, signal)| Some((index, signal.peak.rt?)));
        let together = times.filter(|(_, time)| agree(*time, rt, method.identification.coelution_min.0));
        if let Some((index, _)) = together.min_by(|a, b| (a.1 - rt).abs().total_cmp(&(b.1 - rt).abs())) {
            channel[index].name_as(compound.component, compound.id.clone());
            claimed.push(index);
        }
    }
    claimed
}

fn component_of<'a>(slot: &Slot, method: &'a Method) -> Option<&'a Component> {
    method.listed().get(slot.order).or_else(|| method.component(&slot.component))
}

/// The slots that this channel can see and that no peak has yet.
fn free_slots<'s>(channel: &[Signal<'_>], slots: &'s [Slot], method: &Method) -> Vec<&'s Slot> {
    let is_seen = |slot: &&Slot| {
        let component = component_of(slot, method);
        let has_sulfur = component.is_some_and(|component| component.atoms(Element::Sulfur) > 0);
        slot.is_on(channel[0].channel)
            && channel[0].element.is_none_or(|element| has_sulfur == (element == Element::Sulfur))
    };
    let seen: Vec<&Slot> = slots.iter().filter(is_seen).collect();
    // The instrument's calibrated calibration overrides the table.
    let calibrated_count = seen.partition_point(|slot| slot.is_calibrated);
    let is_overridden = |slot: &Slot| {
        !slot.is_calibrated
            && seen[..calibrated_count]
                .iter()
                .any(|calibrated| (calibrated.expected - slot.expected).abs() <= calibrated.window(method) / 2.0)
    };
    let named: Vec<&Signal<'_>> = channel.iter().filter(|signal| signal.id.is_some()).collect();
    seen.iter()
        .copied()
        .filter(|slot| !is_overridden(slot) && !named.iter().any(|signal| slot.is_for(signal)))
        .collect()
}

/// `None` outside the slot's window.
fn distance(signal: &Signal<'_>, slot: &Slot, method: &Method) -> Option<f64> {
    signal.peak.rt.filter(|rt| agree(*rt, slot.expected, slot.window(method))).map(|rt| (rt - slot.expected).abs())
}

/// A peak that lies in a slot's window, both by index.
#[derive(Clone, Copy)]
struct Candidate {
    distance: f64,
    peak: usize,
    slot: usize,
}

/// Pairs the nearest peak and slot first. Size plays no part, so a large unknown can't take a small peak's name.
fn match_channel<'a>(channel: &mut [Signal<'a>], slots: &[Slot], method: &'a Method, doubts: &mut Vec<Finding>) {
    if !channel.iter().any(is_unnamed) {
        return;
    }
    let mut slots = free_slots(channel, slots, method);
    slots.sort_by(|a, b| a.expected.total_cmp(&b.expected));
    let candidates = find_candidates(channel, &slots, method);
    let mut is_peak_taken = vec![false; channel.len()];
    let mut is_slot_taken = vec![false; slots.len()];
    let mut chosen = Vec::with_capacity(channel.len());
    for candidate in &candidates {
        if !is_peak_taken[candidate.peak] && !is_slot_taken[candidate.slot] {
            is_peak_taken[candidate.peak] = true;
            is_slot_taken[candidate.slot] = true;
            chosen.push(*candidate);
        }
    }
    chosen.sort_by_key(|pair| pair.peak);
    for pair in &chosen {
        let slot = slots[pair.slot];
        let rt = |peak: usize| Figure(channel[peak].peak.rt.unwrap_or_default());
        let doubt = candidates.iter().find_map(|other| {
            if other.slot == pair.slot && !is_peak_taken[other.peak] {
                return Some(format!("the peak at {} min lies in its window too", rt(other.peak)));
            }
            let is_other_slot = other.peak == pair.peak && other.slot != pair.slot;
            let is_nearer = other.distance < pair.distance;
            let is_free_and_near = !is_slot_taken[other.slot] && other.distance < CLEARLY_NEARER * pair.distance;
            if is_other_slot && (is_nearer || is_free_and_near) {
                return Some(format!("it may as well be {}", named(&slots[other.slot].component)));
            }
            None
        });
        if let Some(doubt) = doubt {
            let message = format!(
                "the peak at {} min was taken for {}, but {doubt}; name the peaks in the analyser's software",
                rt(pair.peak),
                named(&slot.component)
            );
            doubts.push(Finding::suspect(Code::AmbiguousPeak, message).on(&slot.component));
        }
    }
    for pair in chosen {
        let slot = slots[pair.slot];
        let component = component_of(slot, method);
        channel[pair.peak].name_as(component, Some(slot.component.clone()));
    }
}

/// Every pair of an unnamed peak and a slot whose window holds it, nearest first. `slots` are sorted by time.
fn find_candidates(channel: &[Signal<'_>], slots: &[&Slot], method: &Method) -> Vec<Candidate> {
    let mut candidates = Vec::with_capacity(channel.len());
    for (peak, signal) in channel.iter().enumerate().filter(|(_, signal)| is_unnamed(signal)) {
        let first = slots.partition_point(|slot| Some(slot.expected + 2.0 * slot.window(method)) < signal.peak.rt);
        let near = slots
            .iter()
            .enumerate()
            .skip(first)
            .take_while(|(_, slot)| Some(slot.expected - 2.0 * slot.window(method)) <= signal.peak.rt);
        for (index, slot) in near {
            if let Some(distance) = distance(signal, slot, method) {
                candidates.push(Candidate { distance, peak, slot: index });
            }
        }
    }
    candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    candidates
}
