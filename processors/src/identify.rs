//! Says which component each peak is.

mod lost;
mod matching;
mod misnamed;
mod retention;

use assayline_schemas::Text;
use assayline_schemas::component::fold;
use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Component, Element, Method, Quantifier};
use assayline_schemas::result::{Basis, RunResult};
use assayline_schemas::run::{Kind, Peak, Run};
use assayline_schemas::wording::{counted, listed, named, quoted};

pub(crate) use self::retention::{Retention, Slot};
use crate::calibration::Calibrations;
use crate::checker::Checker;
use crate::figures::with_target;

/// A peak, with what it was found to be.
#[derive(Debug, Clone)]
pub(crate) struct Signal<'a> {
    /// Its place in the run.
    pub(crate) index: usize,
    pub(crate) peak: &'a Peak,
    pub(crate) channel: Option<&'a Text>,
    /// What the channel sees, in an element-response method.
    pub(crate) element: Option<Element>,
    /// `None` for an unknown peak.
    pub(crate) id: Option<Text>,
    /// `None` also for a name that only the analyser knows.
    pub(crate) component: Option<&'a Component>,
    /// A hydrocarbon that may hide under this carbon peak of a sulfur compound.
    pub(crate) beneath: Option<&'a Component>,
    /// Brought to an attenuation of 1.
    area: Option<f64>,
    height: Option<f64>,
}

impl<'a> Signal<'a> {
    fn new(index: usize, peak: &'a Peak, method: &'a Method) -> Self {
        let component = peak.component.as_ref().and_then(|name| method.component(name));
        let is_placeholder =
            |name: &&Text| ["unknown", "unk", "?", "", "na", "未知", "неизвестный"].contains(&fold(name).as_str());
        let given_name = || peak.component.as_ref().filter(|name| !is_placeholder(name)).map(|name| name.trim().into());
        let is_channel =
            |name: &Text| peak.channel.as_ref().is_some_and(|given| given.trim().eq_ignore_ascii_case(name));
        let channel = method.quantification.channels.iter().find(|channel| is_channel(&channel.name));
        let attenuation = peak.attenuation.unwrap_or(1.0);
        Self {
            index,
            peak,
            channel: channel.map(|channel| &channel.name).or(peak.channel.as_ref()),
            element: channel.map(|channel| channel.element),
            id: component.map(|component| component.id.clone()).or_else(given_name),
            component,
            beneath: None,
            area: peak.area.map(|area| area * attenuation),
            height: peak.height.map(|height| height * attenuation),
        }
    }

    pub(crate) fn response(&self, basis: Basis) -> Option<f64> {
        match basis {
            Basis::Area => self.area,
            Basis::Height => self.height,
        }
    }

    pub(crate) fn size(&self) -> f64 {
        self.area.or(self.height).unwrap_or(0.0)
    }

    /// Software lists a component that it did not find with an area of 0.
    pub(crate) fn is_detected(&self) -> bool {
        self.size() > 0.0
    }

    pub(crate) fn is(&self, id: &Text) -> bool {
        self.id.as_ref() == Some(id)
    }

    pub(crate) fn name_as(&mut self, component: Option<&'a Component>, id: Option<Text>) {
        self.id = id;
        self.component = component;
    }

    /// For messages: its name, or else its time.
    pub(crate) fn label(&self) -> String {
        match (&self.id, &self.peak.component, self.peak.rt) {
            (Some(id), ..) if self.component.is_some() => named(id).into(),
            (_, Some(name), _) => quoted(name),
            (.., Some(rt)) => format!("the peak at {} min", Figure(rt)),
            _ => "a peak with no name and no time".to_owned(),
        }
    }
}

/// A run's peaks, named, and in an order that does not depend on the sender's.
#[derive(Debug)]
pub(crate) struct Chromatogram<'a> {
    /// By channel, then time.
    pub(crate) signals: Vec<Signal<'a>>,
    /// The n-alkanes' times and carbon numbers, by time.
    pub(crate) alkanes: Vec<(f64, u16)>,
    /// The places of the peaks that were added to another of the same group.
    merged: Vec<(usize, Text)>,
}

impl<'a> Chromatogram<'a> {
    pub(crate) fn identify(
        run: &'a Run,
        method: &'a Method,
        calibrations: &Calibrations,
        retention: &mut Retention,
        result: &mut RunResult,
    ) -> Self {
        let mut signals: Vec<Signal<'a>> =
            run.peaks.iter().enumerate().map(|(index, peak)| Signal::new(index, peak, method)).collect();
        let time = |signal: &Signal<'_>| signal.peak.rt.unwrap_or(f64::INFINITY);
        let order = |signal: &Signal<'_>| signal.component.map(|component| component.order);
        signals.sort_by(|a, b| {
            let by_place = a.channel.cmp(&b.channel).then(time(a).total_cmp(&time(b))).then(order(a).cmp(&order(b)));
            by_place.then_with(|| a.id.cmp(&b.id)).then(a.size().total_cmp(&b.size()))
        });
        let mut chromatogram = Self { signals, alkanes: Vec::new(), merged: Vec::new() };
        chromatogram.flag_negative(result);
        chromatogram.resolve_repeated_names(result);
        if run.peaks.iter().any(|peak| peak.rt.is_some()) {
            // A run from before the newest calibration must not move the times that are expected now.
            let is_late = calibrations.newest_time() > Some(run.time);
            let retention = if is_late { &mut Retention::default() } else { retention };
            retention.rebase(method, calibrations.at(run.time));
            chromatogram.identify_by_time(run, method, retention, result);
        }
        chromatogram
    }

    /// Whether each named peak is known to be a different component, as is usual. That spares comparing their names.
    pub(crate) fn has_one_peak_each(&self) -> bool {
        let mut seen = [false; 128];
        for signal in &self.signals {
            let Some(id) = &signal.id else { continue };
            let component = signal.component.filter(|component| component.id == *id);
            match component.and_then(|component| seen.get_mut(component.order)) {
                Some(is_seen) if !*is_seen => *is_seen = true,
                _ => return false,
            }
        }
        true
    }

    fn identify_by_time(&mut self, run: &Run, method: &'a Method, retention: &mut Retention, result: &mut RunResult) {
        let mut doubts = matching::name_peaks(&mut self.signals, retention.slots(), method);
        if run.kind != Kind::Calibration {
            doubts.extend(lost::doubts(&self.signals, retention.slots(), method));
            doubts.extend(misnamed::doubts(&self.signals, retention.slots(), method, &result.working));
            self.flag_shifts(retention.slots(), method, result);
        }
        if doubts.is_empty() {
            retention.follow(&self.signals, method, run.time);
        }
        for doubt in doubts {
            result.flag(doubt);
        }
        if self.signals.iter().any(|signal| signal.element == Some(Element::Carbon)) {
            self.find_alkanes(retention.slots(), method);
        }
    }

    fn flag_negative(&self, result: &mut RunResult) {
        let mut negative = self.signals.iter().filter(|signal| signal.size() < 0.0).peekable();
        if let Some(first) = negative.peek().map(|signal| signal.id.clone()) {
            let message = format!(
                "a negative response counts as not detected: {}; check the integration",
                listed(negative.map(Signal::label))
            );
            result.flag(Finding { component: first, ..Finding::suspect(Code::Negative, message) });
        }
    }

    /// Two peaks of one name on one channel: the parts of a group add up, and of a compound the larger counts.
    fn resolve_repeated_names(&mut self, result: &mut RunResult) {
        if self.has_one_peak_each() {
            return;
        }
        let mut ambiguous = Vec::new();
        let mut later = 1;
        while later < self.signals.len() {
            let (before, from) = self.signals.split_at_mut(later);
            let second = &mut from[0];
            let has_same_name = |first: &&mut Signal<'_>| first.id == second.id && first.channel == second.channel;
            if let (Some(id), Some(first)) = (second.id.clone(), before.iter_mut().find(has_same_name)) {
                let is_group = first.component.is_some_and(|component| component.formula.is_none());
                if is_group || !first.is_detected() || !second.is_detected() {
                    let add = |a: Option<f64>, b: Option<f64>| Some(a?.max(0.0) + b?.max(0.0));
                    first.area = add(first.area, second.area);
                    first.height = add(first.height, second.height);
                    let removed = self.signals.remove(later);
                    self.merged.push((removed.index, id));
                    continue;
                }
                if first.component.is_some() {
                    ambiguous.push(id);
                }
                let smaller = if first.size() < second.size() { first } else { second };
                smaller.name_as(None, None);
            }
            later += 1;
        }
        ambiguous.sort();
        ambiguous.dedup();
        for id in ambiguous {
            let message = format!("several peaks are named {}, and the largest was taken; name only one", named(&id));
            result.flag(Finding::suspect(Code::AmbiguousPeak, message).on(&id));
        }
    }

    fn flag_shifts(&self, slots: &[Slot], method: &Method, result: &mut RunResult) {
        let Some(check) = &method.checks.retention_shift else { return };
        let checker = Checker::new(Code::RetentionShift, &check.clause, result);
        for slot in slots.iter().filter(|slot| slot.is_calibrated) {
            let mut times = self
                .signals
                .iter()
                .filter(|signal| slot.is_for(signal) && signal.is_detected())
                .filter_map(|signal| signal.peak.rt);
            let fault = times.find_map(|rt| {
                checker.fault(agree(rt, slot.base, check.minutes.0), || {
                    let id = &slot.component;
                    let [rt, base, limit] = with_target(rt, slot.base, check.minutes.0);
                    format!(
                        "{} came at {rt} min, and at {base} min in the calibration; the limit is {limit} min",
                        named(id)
                    )
                })
            });
            if let Some(message) = fault {
                result.flag(Finding::suspect(Code::RetentionShift, message).on(&slot.component).clause(&check.clause));
            }
        }
    }

    fn find_alkanes(&mut self, slots: &[Slot], method: &Method) {
        if method.quantification.kind != Quantifier::ElementResponse {
            return;
        }
        for slot in slots {
            let Some(alkane) = method.listed().get(slot.order).filter(|component| component.rules.n_alkane) else {
                continue;
            };
            let seen =
                self.signals.iter().find(|signal| signal.component.is_some_and(|found| found.order == slot.order));
            let time = seen.and_then(|signal| signal.peak.rt).unwrap_or(slot.expected);
            if let Some(formula) = alkane.formula {
                self.alkanes.push((time, formula.carbon));
            }
        }
        self.alkanes.sort_by(|a, b| a.0.total_cmp(&b.0));
    }

    /// Puts the unknown peaks in the result, and returns what each peak of the run was found to be.
    pub(crate) fn finish(self, result: &mut RunResult) -> Vec<Option<Text>> {
        let unknown = || self.signals.iter().filter(|signal| signal.id.is_none() && signal.is_detected());
        result.unknown_peaks =
            unknown().map(|signal| Peak { extra: Default::default(), ..signal.peak.clone() }).collect();
        if !result.unknown_peaks.is_empty() {
            let count = counted(result.unknown_peaks.len(), "peak");
            result.flag(Finding::note(
                Code::UnknownPeak,
                format!("{count} matched no component: {}", listed(unknown().map(Signal::label))),
            ));
        }
        let mut components = vec![None; self.signals.len() + self.merged.len()];
        for signal in self.signals {
            components[signal.index] = signal.id;
        }
        for (index, id) in self.merged {
            components[index] = Some(id);
        }
        components
    }
}
