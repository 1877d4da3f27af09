//! When most instruments see a control material move alike, it is the material that has moved.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Cause, Intervention, Move, Signature};
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::listed;
use jiff::Timestamp;

use super::{Material, Source};
use crate::alarms::{AlarmDetails, AlarmOrigin, Alarms};

/// An instrument has a say if it ran the material this recently.
const RECENT_HOURS: f64 = 7.0 * 24.0;

/// A move of the material that several instruments see.
struct SharedMove {
    is_majority: bool,
    details: AlarmDetails,
}

impl Material {
    fn alarms(&mut self, time: Timestamp) -> Alarms<'_> {
        let at = AlarmOrigin {
            lab: Text::default(),
            instrument: Text::default(),
            method: self.method.clone(),
            run_id: Text::default(),
            time,
        };
        Alarms::new(at, &mut self.alarms)
    }

    pub fn open_alarms(&self) -> &[Alarm] {
        &self.alarms
    }

    /// Raises the cylinder's alarm if most instruments see the same move, and clears it once no two do.
    pub(super) fn judge_cylinder(&mut self, time: Timestamp) -> Vec<Alarm> {
        let shared = self.most_shared_move(time);
        let name = self.name.clone();
        let mut alarms = self.alarms(time);
        match shared {
            Some(SharedMove { is_majority: true, details }) => {
                alarms.raise(AlarmKind::Cylinder, Some(&name), AlarmSeverity::Warning, || details);
            }
            Some(SharedMove { is_majority: false, .. }) => {}
            None => alarms.clear(AlarmKind::Cylinder, Some(&name), "the instruments no longer see it move alike"),
        }
        alarms.steps
    }

    /// The move that the most instruments see, if at least two do.
    fn most_shared_move(&self, time: Timestamp) -> Option<SharedMove> {
        let is_recent =
            |source: &&Source| source.controlled.is_some_and(|last| hours_between(last, time) <= RECENT_HOURS);
        let voters = || self.sources.iter().filter(is_recent);
        let sources_seeing = |moved: &Move| -> Vec<&Source> {
            voters().filter(|source| source.drift.iter().any(|seen| seen.is_like(moved))).collect()
        };
        let (moved, sources) = voters()
            .filter_map(|source| source.drift.first())
            .map(|moved| (moved, sources_seeing(moved)))
            .max_by_key(|(_, sources)| sources.len())?;
        if sources.len() < 2 {
            return None;
        }
        let count = voters().count();
        let who = listed(sources.iter().map(|source| format!("{}/{}", source.lab, source.instrument)));
        let what = format!(
            "{} of {count} instruments ({who}) see the same: {}",
            sources.len(),
            crate::watch::describe(std::slice::from_ref(moved))
        );
        let since = sources.iter().filter_map(|source| source.drifting_since).min();
        let details =
            AlarmDetails { what, cause: Some(Cause::Cylinder), moves: vec![moved.clone()], since, in_doubt_from: None };
        Some(SharedMove { is_majority: 2 * sources.len() > count, details })
    }

    pub(super) fn intervene(&mut self, intervention: &Intervention, by: &Signature) -> Vec<Alarm> {
        let is_open_here = |id: &Text| self.alarms.iter().any(|alarm| alarm.id == *id);
        match intervention {
            Intervention::Acknowledge(meant) if is_open_here(&meant.id) => {
                let mut alarms = self.alarms(by.time);
                alarms.acknowledge(&meant.id, by);
                alarms.steps
            }
            Intervention::Clear(meant) if is_open_here(&meant.id) => {
                for source in &mut self.sources {
                    source.drift.clear();
                }
                self.alarms(by.time).dismiss("cleared", by, None, |_| true)
            }
            _ => Vec::new(),
        }
    }
}
