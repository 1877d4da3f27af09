//! Retention times against where they began. Naming follows a creep; this says that there is one.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::method::Method;
use assayline_schemas::run::{Peak, Run};
use serde::{Deserialize, Serialize};

use super::persistence::{Anchor, Persistence};
use crate::alarms::{Alarms, Story};
use crate::calibration::Calibration;

const BASELINE_RUNS: u32 = 10;
const MOST_PEAKS: usize = 24;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Times {
    /// By component and channel.
    anchors: Vec<(Text, Option<Text>, Anchor)>,
    persistence: Persistence,
}

/// A peak's channel, the share by which it has moved, its component and its baseline.
type Shift<'a> = (Option<&'a Text>, f64, &'a Text, f64);

impl Times {
    pub(super) fn watch(
        &mut self,
        run: &Run,
        components: &[Option<Text>],
        calibration: Option<&Calibration>,
        method: &Method,
        alarms: &mut Alarms<'_>,
    ) {
        let is_detected = |peak: &Peak| peak.area.or(peak.height) > Some(0.0);
        let named = run
            .peaks
            .iter()
            .zip(components)
            .filter(|(peak, _)| is_detected(peak))
            .filter_map(|(peak, id)| Some((id.as_ref()?, peak.channel.as_ref(), peak.rt?)));
        let mut shifts: Vec<Shift<'_>> = Vec::new();
        for (place, (id, channel, rt)) in named.enumerate().take(MOST_PEAKS) {
            let is_own = |own: &(Text, Option<Text>, Anchor)| own.0 == *id && own.1.as_ref() == channel;
            let index = self
                .anchors
                .get(place)
                .filter(|own| is_own(own))
                .map(|_| place)
                .or_else(|| self.anchors.iter().position(is_own));
            if index.is_none() && self.anchors.len() < 2 * MOST_PEAKS {
                self.anchors.push((id.clone(), channel.cloned(), Anchor::default()));
            }
            let base =
                index.and_then(|index| self.anchors[index].2.settled(rt, BASELINE_RUNS)).filter(|base| *base > 0.0);
            shifts.extend(base.map(|base| (channel, rt / base - 1.0, id, base)));
        }
        // Each channel may have its own column. One peak that moves alone is no matter of flow.
        shifts.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.abs().total_cmp(&b.1.abs())));
        let middles = shifts
            .chunk_by(|a, b| a.0 == b.0)
            .filter(|channel| channel.len() > 1)
            .map(|channel| channel[(channel.len() - 1) / 2]);
        let Some((channel, shift, id, base)) = middles.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) else { return };
        let limit = method.drift.retention_percent.0;
        if !self.persistence.observe(100.0 * shift / limit, run.time) {
            return alarms.clear(AlarmKind::RetentionDrift, None, "the retention times are back at their baseline");
        }
        let now = base * (1.0 + shift);
        // A column ages, and calibrating makes up for that. Only a move since the calibration bears on results.
        let calibrated_time = calibration.and_then(|calibration| {
            let mut times = calibration.times();
            times.find(|(component, on, _)| component == id && on.as_ref() == channel).map(|(.., rt)| *rt)
        });
        let bears_on_results = calibrated_time.is_none_or(|then| 100.0 * (now / then - 1.0).abs() > limit / 2.0);
        let story = || {
            let moved = Move {
                component: id.clone(),
                material: None,
                from: base,
                to: now,
                limit: Some(base * limit / 100.0),
                has_recovered: false,
            };
            let what = format!(
                "the retention times have moved by {:+.1} % (the limit is {limit} %), {id} from {base:.3} to {now:.3} min",
                100.0 * shift
            );
            let story = self.persistence.story(what);
            let calibrated = calibration.map(|calibration| calibration.time);
            let in_doubt_from = if bears_on_results { story.in_doubt_from.max(calibrated) } else { None };
            Story { cause: Some(Cause::CarrierOrOven), moves: vec![moved], in_doubt_from, ..story }
        };
        let Some(index) = alarms.position(AlarmKind::RetentionDrift, None) else {
            return alarms.add(AlarmKind::RetentionDrift, None, AlarmSeverity::Warning, story());
        };
        let alarm = &alarms.open[index];
        let recalibrated = calibration.map(|calibration| calibration.time).filter(|time| alarm.opened < *time);
        match alarm.in_doubt_from {
            None if bears_on_results => alarms.step(index, |alarm| story().tell(alarm)),
            Some(_) if !bears_on_results && alarm.in_doubt_until.is_none() && recalibrated.is_some() => {
                alarms.step(index, |alarm| alarm.in_doubt_until = recalibrated);
            }
            _ => {}
        }
    }
}
