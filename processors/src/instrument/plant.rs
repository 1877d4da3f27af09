//! The last steps of a run, which only a plant with cylinders in its register or with specifications takes.

use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::quoted;
use serde::{Deserialize, Serialize};

use super::Instrument;
use crate::alarms::{AlarmOrigin, Alarms};
use crate::watch::{Excursions, Expiries};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PlantWatch {
    expiries: Expiries,
    excursions: Excursions,
}

impl PlantWatch {
    pub(super) fn is_empty(&self) -> bool {
        self.expiries.is_empty() && self.excursions.is_empty()
    }
}

/// Gives a sample its verdicts. It must come after every check, since only a usable result is judged.
pub(super) fn judge(run: &Run, method: &Method, result: &mut RunResult) {
    let (Kind::Sample, Some(stream)) = (run.kind, &run.stream) else { return };
    let specifications = run.recalled.specifications.as_deref().unwrap_or(method.specifications());
    for specification in specifications {
        if specification.covers(stream, &method.id) {
            result.judge(specification);
        }
    }
    if let Some(note) = &run.recalled.near_miss {
        result.flag(Finding::clone(note));
    } else if !specifications.iter().any(|specification| specification.is_for(stream))
        && let Some(meant) = specifications.iter().find(|specification| specification.nearly_covers(stream, &method.id))
    {
        let message = format!(
            "not judged, since no specification is for the stream {}; if {} is meant, `amend` the run's `stream`",
            quoted(stream),
            quoted(&meant.terms.stream)
        );
        result.flag(Finding::note(Code::Specification, message));
    }
}

impl Instrument {
    /// Returns the steps of the alarms for expiry and specifications, neither of which casts doubt on a result.
    pub(super) fn watch_for_plant(&mut self, run: &Run, method: &Method, result: &RunResult) -> Vec<Alarm> {
        let has_nothing_to_watch = result.certificates.is_empty() && result.specifications.is_empty();
        if has_nothing_to_watch && self.activity.value.methods.values().all(|state| state.plant.is_empty()) {
            return Vec::new();
        }
        let ids = self.alarm_ids();
        let activity = &mut self.activity.value;
        let Some(state) = activity.methods.get_mut(&method.id) else { return Vec::new() };
        let open = if state.plant.excursions.has_current() { activity.alarms.clone() } else { Vec::new() };
        let mut alarms = Alarms { ids, ..Alarms::new(AlarmOrigin::of(run), &mut activity.alarms) };
        if activity.last_run <= Some(run.time) {
            let calibration = self.calibrations.value.get(&method.id).and_then(|all| all.at(run.time));
            state.plant.expiries.watch(result, calibration, method, &mut alarms);
        }
        let is_doubted = |time| !self.doubts.value.at(&open, &method.id, time).is_empty();
        state.plant.excursions.drop_doubted(is_doubted, &mut alarms);
        if let (Kind::Sample, Some(stream), true) = (run.kind, &run.stream, result.usable) {
            state.plant.excursions.watch(stream, result, activity.last_run, &mut alarms);
        }
        alarms.steps
    }
}
