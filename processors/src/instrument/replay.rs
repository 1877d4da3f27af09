//! An instrument whose runs are computed again: to explain one, or after a correction.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmName, Move};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Digest, Kind, Run};
use assayline_schemas::working::Working;

use super::hindsight::is_alike;
use super::{Consequences, Instrument, Outcome};
use crate::calibration::Calibration;

/// Computes one run with its working. `calibrations` are those that it had. `before` is the run that it was compared
/// with: its replicate, or the other injection of its standard.
pub fn explain(
    run: &Run,
    method: &Method,
    calibrations: Vec<Calibration>,
    before: Option<(&Run, &RunResult)>,
) -> Outcome {
    let mut instrument = Instrument::default();
    let times: Vec<_> = before.iter().map(|(before, _)| before.time).chain([run.time]).collect();
    instrument.calibrations_mut(&method.id).load_from_history(calibrations, &times);
    match before {
        Some((before, _)) if before.kind == Kind::Calibration => {
            instrument.process(before, Digest(0), method, Working::default());
        }
        Some((before, result)) => {
            instrument.replicates.change(&method.id).compare(before, method, &|_| Vec::new(), &mut result.clone());
        }
        None => {}
    }
    instrument.process(run, Digest(0), method, Working::kept())
}

impl Instrument {
    /// Records a void run, so that it is still recognised when it is sent again.
    pub(crate) fn record_void_run(&mut self, result: &RunResult, digest: Digest) {
        self.activity.value.dedup_window.record(result, digest);
    }

    /// The open alarm that stands for one which a person dealt with.
    pub(crate) fn counterpart(&self, target: &AlarmName) -> Option<AlarmName> {
        let of_kind = || self.activity.value.alarms.iter().filter(|alarm| alarm.alarm == target.alarm);
        let same_material = of_kind().find(|alarm| alarm.material == target.material);
        same_material.or(of_kind().find(|alarm| alarm.alarm == AlarmKind::Drift)).map(Alarm::name)
    }

    /// The alarm, open or not, that stands for one which a person found false. That verdict covers only what they saw.
    pub(crate) fn false_counterpart(&self, target: &Alarm) -> Option<Alarm> {
        let was_seen = |moved: &Move| target.moves.iter().any(|seen| seen.is_like(moved));
        let all = || self.activity.value.alarms.iter().chain(self.doubts.value.cleared());
        let is_concurrent = |alarm: &&Alarm| {
            is_alike(alarm, target)
                && (alarm.resolution.is_none() || target.opened <= alarm.time)
                && (target.resolution.is_none() || alarm.opened <= target.time)
        };
        let counterpart = all().find(|alarm| alarm.id == target.id).or_else(|| all().find(is_concurrent));
        counterpart.filter(|alarm| alarm.moves.iter().all(was_seen)).cloned()
    }

    /// Puts the calibration that `run` has just completed in force, if it is known to be confirmed later.
    pub(super) fn confirm_with_hindsight(&mut self, run: &Run) -> Consequences {
        let key = (run.method.clone(), run.time);
        if !self.replaying.as_ref().is_some_and(|replaying| replaying.hindsight.confirmed.contains(&key)) {
            return Consequences::default();
        }
        self.with_alarms(&(run.lab.clone(), run.instrument.clone()), run.time, |instrument, alarms| {
            alarms.at.method = run.method.clone();
            instrument.confirm_calibration(&run.method, "the calibration was confirmed", alarms);
        })
    }

    pub(crate) fn note_revision(&mut self, result: &RunResult) {
        self.note_cited(result.findings.iter().filter_map(|finding| finding.alarm.as_ref()));
    }

    pub(crate) fn note_cited<'a>(&mut self, alarms: impl Iterator<Item = &'a Text>) {
        let Some(replaying) = &mut self.replaying else { return };
        for id in alarms {
            if !replaying.cited.contains(id) {
                replaying.cited.push(id.clone());
            }
        }
    }
}
