//! Retention times against where they began. Peak naming follows a slow drift, so this raises the alarm for it.

use std::cmp::Ordering;

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::method::Method;
use assayline_schemas::run::{Peak, Run};
use assayline_schemas::wording::named;
use serde::{Deserialize, Serialize};

use super::baseline::Baseline;
use super::ewma::EwmaDetector;
use crate::alarms::{AlarmDetails, Alarms};
use crate::calibration::Calibration;
use crate::compact::push_exact;
use crate::figures::signed_beside;

const BASELINE_RUNS: u32 = 10;
const MAX_PEAKS: usize = 24;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct RetentionMonitor {
    /// The baseline retention time of each component and channel.
    #[serde(rename = "anchors")]
    baselines: Vec<(Text, Option<Text>, Baseline)>,
    #[serde(rename = "persistence")]
    detector: EwmaDetector,
}

/// How far one peak has moved from its baseline.
#[derive(Clone, Copy)]
struct PeakShift<'a> {
    channel: Option<&'a Text>,
    component: &'a Text,
    base: f64,
    /// The move as a share of `base`.
    shift: f64,
}

impl PeakShift<'_> {
    fn cmp_size(&self, other: &Self) -> Ordering {
        self.shift.abs().total_cmp(&other.shift.abs())
    }
}

/// The median shift of the channel where that is largest. Each channel may have its own column, and a peak that moves
/// alone says nothing about the flow.
fn largest_median(mut shifts: Vec<PeakShift<'_>>) -> Option<PeakShift<'_>> {
    shifts.sort_unstable_by(|a, b| a.channel.cmp(&b.channel).then(a.cmp_size(b)));
    shifts
        .chunk_by(|a, b| a.channel == b.channel)
        .filter(|of_channel| of_channel.len() > 1)
        .map(|of_channel| of_channel[(of_channel.len() - 1) / 2])
        .max_by(PeakShift::cmp_size)
}

impl RetentionMonitor {
    /// The index of a peak's baseline, which is usually the peak's `place` in the run.
    fn position(&self, place: usize, id: &Text, channel: Option<&Text>) -> Option<usize> {
        let matches = |(component, on, _): &(Text, Option<Text>, Baseline)| component == id && on.as_ref() == channel;
        if self.baselines.get(place).is_some_and(matches) {
            return Some(place);
        }
        self.baselines.iter().position(matches)
    }

    /// Returns the shift of each named peak that has a baseline, and learns the baselines of the others.
    fn shifts<'a>(&mut self, run: &'a Run, components: &'a [Option<Text>]) -> Vec<PeakShift<'a>> {
        let is_detected = |peak: &Peak| peak.area.or(peak.height) > Some(0.0);
        let named = run
            .peaks
            .iter()
            .zip(components)
            .filter(|(peak, _)| is_detected(peak))
            .filter_map(|(peak, id)| Some((id.as_ref()?, peak.channel.as_ref(), peak.rt?)));
        let mut shifts = Vec::with_capacity(run.peaks.len().min(MAX_PEAKS));
        for (place, (component, channel, rt)) in named.enumerate().take(MAX_PEAKS) {
            let Some(index) = self.position(place, component, channel) else {
                if self.baselines.len() < 2 * MAX_PEAKS {
                    push_exact(&mut self.baselines, (component.clone(), channel.cloned(), Baseline::default()));
                }
                continue;
            };
            let (_, _, baseline) = &mut self.baselines[index];
            if let Some(base) = baseline.mean_or_learn(rt, BASELINE_RUNS)
                && base > 0.0
            {
                shifts.push(PeakShift { channel, component, base, shift: rt / base - 1.0 });
            }
        }
        shifts
    }

    pub(super) fn watch(
        &mut self,
        run: &Run,
        components: &[Option<Text>],
        calibration: Option<&Calibration>,
        method: &Method,
        alarms: &mut Alarms<'_>,
    ) {
        let shifts = self.shifts(run, components);
        let Some(PeakShift { channel, component: id, base, shift }) = largest_median(shifts) else { return };
        let limit = method.drift.retention_percent.0;
        if !self.detector.observe(100.0 * shift / limit, run.time) {
            return alarms.clear(AlarmKind::RetentionDrift, None, "the retention times are back at their baseline");
        }
        let now = base * (1.0 + shift);
        // A column ages, and calibrating makes up for that. Only a move since the calibration bears on results.
        let calibrated_time = calibration.and_then(|calibration| {
            let mut times = calibration.times();
            times.find(|(component, on, _)| component == id && on.as_ref() == channel).map(|(.., rt)| *rt)
        });
        let bears_on_results = calibrated_time.is_none_or(|then| 100.0 * (now / then - 1.0).abs() > limit / 2.0);
        let details = || {
            let moved = Move {
                component: id.clone(),
                material: None,
                from: base,
                to: now,
                limit: Some(base * limit / 100.0),
                has_recovered: false,
            };
            let what = format!(
                "the retention times have moved by {} % (the limit is {limit} %), {} from {base:.3} to {now:.3} min",
                signed_beside(100.0 * shift, limit, 1),
                named(id)
            );
            let details = self.detector.details(what);
            let calibrated = calibration.map(|calibration| calibration.time);
            let in_doubt_from = if bears_on_results { details.in_doubt_from.max(calibrated) } else { None };
            AlarmDetails { cause: Some(Cause::CarrierOrOven), moves: vec![moved], in_doubt_from, ..details }
        };
        let Some(index) = alarms.position(AlarmKind::RetentionDrift, None) else {
            return alarms.add(AlarmKind::RetentionDrift, None, AlarmSeverity::Warning, details());
        };
        let alarm = &alarms.open[index];
        let recalibrated = calibration.map(|calibration| calibration.time).filter(|time| alarm.opened < *time);
        match alarm.in_doubt_from {
            None if bears_on_results => alarms.step(index, |alarm| details().write_to(alarm)),
            Some(_) if !bears_on_results && alarm.in_doubt_until.is_none() && recalibrated.is_some() => {
                alarms.step(index, |alarm| alarm.in_doubt_until = recalibrated);
            }
            _ => {}
        }
    }
}
