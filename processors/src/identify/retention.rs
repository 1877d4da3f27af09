//! Where an instrument's peaks are expected, as its column ages.

use assayline_schemas::Text;
use assayline_schemas::method::{Method, Quantifier};
use assayline_stats::median;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Signal;
use crate::calibration::Calibration;

/// The share of a run's shift by which the expected times move. Half follows a slow drift closely, yet one odd run does
/// little harm.
const GAIN: f64 = 0.5;

/// Where one component is expected.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub(crate) component: Text,
    /// The component's order in the method.
    pub(crate) order: usize,
    /// `None`: any channel.
    pub(crate) channel: Option<Text>,
    /// Whether `base` is from the instrument's calibration, or from the method's table.
    pub(crate) is_calibrated: bool,
    pub(crate) base: f64,
    pub(crate) expected: f64,
}

impl Slot {
    pub(crate) fn is_on(&self, channel: Option<&Text>) -> bool {
        self.channel.is_none() || channel.is_none() || self.channel.as_ref() == channel
    }

    pub(crate) fn is_for(&self, signal: &Signal<'_>) -> bool {
        let is_same =
            signal.component.map_or_else(|| signal.is(&self.component), |component| component.order == self.order);
        is_same && self.is_on(signal.channel)
    }

    /// How far from its expected time a peak may lie.
    pub(crate) fn window(&self, method: &Method) -> f64 {
        method.identification.window_min.0.max(self.expected * method.identification.window_percent.0 / 100.0)
    }
}

/// A slot for each peak of the calibration, and then for each other component that has a time in the method's table.
fn initial_slots(method: &Method, calibration: Option<&Calibration>) -> Vec<Slot> {
    // One column feeds all the channels of an element detector.
    let shares_column = method.quantification.kind == Quantifier::ElementResponse;
    let mut slots: Vec<Slot> = Vec::new();
    for (component, channel, rt) in calibration.iter().flat_map(|calibration| calibration.times()) {
        let channel = if shares_column { None } else { channel.clone() };
        if !slots.iter().any(|slot| slot.component == *component && slot.channel == channel) {
            let order = method.component(component).map_or(usize::MAX, |known| known.order);
            slots.push(Slot {
                component: component.clone(),
                order,
                channel,
                is_calibrated: true,
                base: *rt,
                expected: *rt,
            });
        }
    }
    for component in method.listed() {
        if let Some(rt) = component.rules.rt
            && !slots.iter().any(|slot| slot.component == component.id)
        {
            let channel = if shares_column { None } else { component.rules.channel.clone() };
            slots.push(Slot {
                component: component.id.clone(),
                order: component.order,
                channel,
                is_calibrated: false,
                base: rt.0,
                expected: rt.0,
            });
        }
    }
    slots
}

/// How the method's table of times fits an instrument's column.
enum TableFit {
    /// No calibrated component is in the table.
    Unknown,
    /// The instrument's times are the table's, times this.
    Stretched(f64),
    OtherColumn,
}

fn table_fit(slots: &[Slot], method: &Method) -> TableFit {
    let tabled_time = |slot: &Slot| Some(method.listed().get(slot.order)?.rules.rt?.0);
    let in_both: Vec<(&Slot, f64)> =
        slots.iter().filter(|slot| slot.is_calibrated).filter_map(|slot| Some((slot, tabled_time(slot)?))).collect();
    let Some(ratio) = median(in_both.iter().map(|(slot, tabled)| slot.base / tabled)) else { return TableFit::Unknown };
    let fitting = in_both.iter().filter(|(slot, tabled)| (slot.base - tabled * ratio).abs() <= slot.window(method));
    let is_near = (ratio - 1.0).abs() <= method.soundness.table_times_percent.0 / 100.0;
    if is_near && 2 * fitting.count() > in_both.len() { TableFit::Stretched(ratio) } else { TableFit::OtherColumn }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Retention {
    /// The method's hash and the calibration's time from which the slots were made.
    made_from: Option<(Text, Option<Timestamp>)>,
    slots: Vec<Slot>,
    #[serde(with = "crate::compact::time")]
    followed_until: Option<Timestamp>,
}

impl Retention {
    pub(crate) fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Starts again from a new calibration or method. What has not changed keeps the creep that was followed.
    pub(crate) fn rebase(&mut self, method: &Method, calibration: Option<&Calibration>) {
        let source = Some((method.hash.clone(), calibration.map(|calibration| calibration.time)));
        if self.made_from == source {
            return;
        }
        let mut slots = initial_slots(method, calibration);
        let is_recalibrated = self.made_from.as_ref().map(|(_, time)| *time) != source.as_ref().map(|(_, time)| *time);
        for slot in slots.iter_mut().filter(|slot| !(slot.is_calibrated && is_recalibrated)) {
            let before = self
                .slots
                .iter()
                .find(|old| (&old.component, &old.channel, old.base) == (&slot.component, &slot.channel, slot.base));
            slot.expected = before.map_or(slot.base, |old| old.expected);
        }
        match table_fit(&slots, method) {
            TableFit::Unknown => {}
            TableFit::OtherColumn => slots.retain(|slot| slot.is_calibrated),
            TableFit::Stretched(ratio) => {
                for slot in slots.iter_mut().filter(|slot| !slot.is_calibrated && is_recalibrated) {
                    slot.expected = slot.base * ratio;
                }
            }
        }
        self.made_from = source;
        slots.shrink_to_fit();
        self.slots = slots;
    }

    pub(crate) fn turn_back_to(&mut self, time: Timestamp) {
        self.followed_until = self.followed_until.min(Some(time));
    }

    /// Moves each slot towards its peak, and those without one along with the rest of their channel.
    pub(crate) fn follow(&mut self, signals: &[Signal<'_>], method: &Method, time: Timestamp) {
        if self.followed_until > Some(time) {
            return;
        }
        self.followed_until = Some(time);
        let mut ratios: Vec<Option<f64>> = vec![None; self.slots.len()];
        for signal in signals.iter().filter(|signal| signal.id.is_some() && signal.is_detected()) {
            let Some((rt, index)) = signal.peak.rt.zip(self.slots.iter().position(|slot| slot.is_for(signal))) else {
                continue;
            };
            let slot = &self.slots[index];
            if slot.expected > 0.0 && (rt - slot.expected).abs() <= slot.window(method) {
                ratios[index] = Some(rt / slot.expected);
            }
        }
        // The median ratio of the channel that was looked at last, since the next slot is usually on the same one.
        let mut channel_median: Option<(Option<Text>, Option<f64>)> = None;
        for index in 0..self.slots.len() {
            let channel = &self.slots[index].channel;
            if ratios[index].is_none() && channel_median.as_ref().is_none_or(|(cached, _)| cached != channel) {
                let of_channel = self.slots.iter().zip(&ratios).filter(|(slot, _)| slot.is_on(channel.as_ref()));
                channel_median = Some((channel.clone(), median(of_channel.filter_map(|(_, ratio)| *ratio))));
            }
            let ratio = ratios[index].or(channel_median.as_ref().and_then(|(_, ratio)| *ratio)).unwrap_or(1.0);
            self.slots[index].expected *= 1.0 + GAIN * (ratio - 1.0);
        }
    }
}
