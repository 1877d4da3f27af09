//! When most instruments see a control material move alike, it is the material that has moved.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Cause, Intervention, Move, Signature};
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::listed;
use jiff::Timestamp;

use super::{Material, Source};
use crate::alarms::{Alarms, Occasion, Story};

/// An instrument has a say if it ran the material this recently.
const RECENT_HOURS: f64 = 7.0 * 24.0;

impl Material {
    fn alarms(&mut self, time: Timestamp) -> Alarms<'_> {
        let (lab, instrument, run_id) = Default::default();
        Alarms::new(Occasion { lab, instrument, method: self.method.clone(), run_id, time }, &mut self.alarms)
    }

    pub fn open_alarms(&self) -> &[Alarm] {
        &self.alarms
    }

    pub(super) fn judge_cylinder(&mut self, time: Timestamp) -> Vec<Alarm> {
        let voters = || {
            self.sources
                .iter()
                .filter(|source| source.controlled.is_some_and(|last| hours_between(last, time) <= RECENT_HOURS))
        };
        let alike = |moved: &Move| {
            voters().filter(|source| source.drift.iter().any(|own| own.is_like(moved))).collect::<Vec<&Source>>()
        };
        let best = voters()
            .filter_map(|source| source.drift.first())
            .map(|moved| (moved, alike(moved)))
            .max_by_key(|(_, sources)| sources.len());
        let (name, count) = (self.name.clone(), voters().count());
        let story = best.filter(|(_, sources)| sources.len() > 1).map(|(moved, sources)| {
            let who = listed(sources.iter().map(|source| format!("{}/{}", source.lab, source.instrument)));
            let what = format!(
                "{} of {count} instruments ({who}) see the same: {}",
                sources.len(),
                crate::watch::describe(std::slice::from_ref(moved))
            );
            let since = sources.iter().filter_map(|source| source.drifting_since).min();
            (
                2 * sources.len() > count,
                Story { what, cause: Some(Cause::Cylinder), moves: vec![moved.clone()], since, in_doubt_from: None },
            )
        });
        let mut alarms = self.alarms(time);
        match story {
            Some((true, story)) => alarms.raise(AlarmKind::Cylinder, Some(&name), AlarmSeverity::Warning, || story),
            Some((false, _)) => {}
            None => alarms.clear(AlarmKind::Cylinder, Some(&name), "the instruments no longer see it move alike"),
        }
        alarms.steps
    }

    pub(super) fn intervene(&mut self, intervention: &Intervention, by: &Signature) -> Vec<Alarm> {
        let is_own = |id: &Text| self.alarms.iter().any(|alarm| alarm.id == *id);
        match intervention {
            Intervention::Acknowledge(meant) if is_own(&meant.id) => {
                let mut alarms = self.alarms(by.time);
                alarms.acknowledge(&meant.id, by);
                alarms.steps
            }
            Intervention::Clear(meant) if is_own(&meant.id) => {
                self.sources.iter_mut().for_each(|source| source.drift.clear());
                self.alarms(by.time).dismiss("cleared", by, None, |_| true)
            }
            _ => Vec::new(),
        }
    }
}
