//! The live instrument takes on what the replay of a correction has found, and its alarms follow.

use assayline_schemas::alarm::{Alarm, AlarmKind, Signature};
use assayline_schemas::{Text, stable_id};
use jiff::SignedDuration;

use super::hindsight::is_alike;
use super::{Activity, Consequences, Instrument};
use crate::alarms::Alarms;

/// Who made a correction, and what decides which alarms it clears or opens.
#[derive(Debug, Clone, Copy)]
pub struct CorrectionContext<'a> {
    pub by: &'a Signature,
    /// The replay is to be believed even where it finds the same with the correction as without.
    pub is_reprocessing: bool,
    /// No stored result is left that lacks the calibration of its day.
    pub is_all_calibrated: bool,
}

fn has_alike(alarms: &[Alarm], alarm: &Alarm) -> bool {
    alarms.iter().any(|other| is_alike(other, alarm))
}

/// Makes `alarm` put the same results in doubt as `replayed` does.
fn copy_doubt_range(alarm: &mut Alarm, replayed: &Alarm) {
    let before_it_cleared = replayed.resolution.as_ref().map(|_| replayed.time - SignedDuration::from_micros(1));
    alarm.in_doubt_from = replayed.in_doubt_from;
    alarm.in_doubt_until = replayed.in_doubt_until.or(before_it_cleared);
    alarm.message.clone_from(&replayed.message);
}

/// Whether `replayed` puts results in doubt that `stored` leaves alone.
fn reaches_further(replayed: &Alarm, stored: &Alarm) -> bool {
    let last = |alarm: &Alarm| alarm.in_doubt_until.unwrap_or(alarm.time);
    let Some(from) = replayed.in_doubt_from else { return false };
    let ends_later = stored.resolution.is_some() && last(stored) + SignedDuration::from_micros(1) < last(replayed);
    ends_later || stored.in_doubt_from.is_none_or(|stored| from < stored)
}

impl Instrument {
    /// Takes on the state of the replay `with` a correction.
    pub(crate) fn adopt(
        &mut self,
        name: &(Text, Text),
        without: &Self,
        with: Self,
        context: CorrectionContext<'_>,
    ) -> Consequences {
        let CorrectionContext { by, is_reprocessing, is_all_calibrated } = context;
        let live = std::mem::replace(self, with);
        let replayed = std::mem::take(&mut self.activity.value);
        let before = &without.activity.value.alarms;
        let after = replayed.alarms;
        self.activity.value =
            Activity { dedup_window: replayed.dedup_window, methods: replayed.methods, ..live.activity.value };
        let knows_stored_ids = self.replaying.is_some();
        let replaying = self.replaying.take().unwrap_or_default();
        let cleared = self.doubts.value.cleared().to_vec();
        self.doubts.value.renumber(&replaying.stored_alarms);
        self.mark_changed();

        let mut newly_open = Vec::new();
        let mut consequences = self.with_alarms(name, by.time, |_, alarms| {
            let is_corrected = |alarm: &Alarm| match alarm.alarm {
                AlarmKind::Silent | AlarmKind::Clock => false,
                AlarmKind::CalibrationLate => is_all_calibrated,
                _ => !has_alike(&after, alarm) && (is_reprocessing || has_alike(before, alarm)),
            };
            // If the replay opened and cleared it, the doubt that it cast meanwhile stands.
            for replayed in cleared.iter().filter(|replayed| replayed.in_doubt_from.is_some()) {
                if let Some(index) = alarms.position_of(&replayed.id)
                    && is_corrected(&alarms.open[index])
                {
                    copy_doubt_range(&mut alarms.open[index], replayed);
                    alarms.dismiss("corrected", by, None, |alarm| alarm.id == replayed.id);
                }
            }
            alarms.dismiss_as_false("corrected", by, is_corrected);

            for alarm in &after {
                let is_new = is_reprocessing || !has_alike(before, alarm) || replaying.cited.contains(&alarm.id);
                if is_new && !has_alike(alarms.open, alarm) {
                    let mut opened = Alarm { revision: 0, time: by.time, ..alarm.clone() };
                    if !knows_stored_ids {
                        // The history may hold an alarm of the same run already, and cleared.
                        opened.id = stable_id(&[&alarm.id, &by.time.to_string()]);
                    }
                    alarms.open.push(opened.clone());
                    alarms.steps.push(opened.clone());
                    newly_open.push(opened);
                }
            }
            for alarm in after.iter().chain(&cleared).filter(|alarm| replaying.cited.contains(&alarm.id)) {
                account_for(alarm, &replaying.stored_alarms, alarms);
            }
        });
        for alarm in newly_open.iter().filter(|alarm| replaying.cited.contains(&alarm.id)) {
            consequences.amendments.extend(self.doubts.value.follow(alarm, self.activity.value.last_run));
        }
        consequences
    }
}

/// A revised result names `replayed`, so the history must have that alarm, with a doubt that reaches the result.
fn account_for(replayed: &Alarm, stored_alarms: &[Alarm], alarms: &mut Alarms<'_>) {
    if alarms.steps.iter().any(|step| step.id == replayed.id) {
        return;
    }
    if let Some(index) = alarms.position_of(&replayed.id) {
        if reaches_further(replayed, &alarms.open[index]) {
            alarms.step(index, |alarm| {
                alarm.in_doubt_from = replayed.in_doubt_from;
                alarm.message.clone_from(&replayed.message);
            });
        }
        return;
    }
    let mut step = match stored_alarms.iter().find(|stored| stored.id == replayed.id) {
        Some(stored) if reaches_further(replayed, stored) => Alarm { revision: stored.revision + 1, ..stored.clone() },
        None if replayed.resolution.is_some() => Alarm { revision: 0, ..replayed.clone() },
        _ => return,
    };
    copy_doubt_range(&mut step, replayed);
    alarms.steps.push(step);
}
