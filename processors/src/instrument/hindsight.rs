//! What one pass of a replay shows that the next should know from its start.

use std::sync::Arc;

use assayline_schemas::alarm::{Alarm, AlarmKind, Signature};
use assayline_schemas::{Text, stable_id};
use jiff::Timestamp;

use super::Instrument;

/// What a replay learns too late to use in the same pass. It is repeated until this no longer changes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Hindsight {
    /// The method and the time of each calibration that was held and then confirmed.
    pub(super) confirmed: Vec<(Text, Timestamp)>,
    /// An alarm's id in the replay, and the one that it takes so that findings name an alarm of the history.
    pub(super) alarm_ids: Arc<[(Text, Text)]>,
}

/// What an instrument has only in a replay.
#[derive(Debug, Default)]
pub(super) struct Replaying {
    pub(super) hindsight: Hindsight,
    /// The last step of each of its alarms in the history.
    pub(super) stored_alarms: Vec<Alarm>,
    /// The ids of the alarms that revised results name.
    pub(super) cited: Vec<Text>,
}

/// Whether two alarms are about the same fault.
///
/// A drift alarm is named after the material that showed it first, which may be another in a replay.
pub(super) fn is_alike(a: &Alarm, b: &Alarm) -> bool {
    (a.alarm, &a.method) == (b.alarm, &b.method) && (a.alarm == AlarmKind::Drift || a.material == b.material)
}

/// From when to when an alarm was open, or put results in doubt.
fn span(alarm: &Alarm) -> Option<(Timestamp, Timestamp)> {
    if alarm.resolution.is_none() {
        return Some((alarm.in_doubt_from.unwrap_or(alarm.opened), Timestamp::MAX));
    }
    Some((alarm.in_doubt_from?, alarm.in_doubt_until.unwrap_or(alarm.time)))
}

fn overlap(a: &Alarm, b: &Alarm) -> bool {
    let (Some((a_from, a_to)), Some((b_from, b_to))) = (span(a), span(b)) else { return false };
    a_from <= b_to && b_from <= a_to
}

/// The place in `stored` of the alarm that `replayed` stands for. A cleared alarm never opens again.
fn stands_for(replayed: &Alarm, stored: &[&Alarm], others: &[&Alarm]) -> Option<usize> {
    let is_state_possible = |alarm: &Alarm| replayed.resolution.is_some() || alarm.resolution.is_none();
    // Another of the replay's alarms may have the same id.
    let is_free = |alarm: &Alarm| replayed.resolution.is_none() || !others.iter().any(|other| other.id == alarm.id);
    let by_id = stored.iter().position(|alarm| alarm.id == replayed.id && is_state_possible(alarm));
    by_id.or_else(|| {
        let is_concurrent = |alarm: &Alarm| is_alike(alarm, replayed) && overlap(alarm, replayed);
        stored.iter().position(|alarm| is_state_possible(alarm) && is_concurrent(alarm) && is_free(alarm))
    })
}

impl Hindsight {
    pub fn new(confirmed: Vec<(Text, Timestamp)>, alarm_ids: Vec<(Text, Text)>) -> Self {
        Self { confirmed, alarm_ids: alarm_ids.into() }
    }

    /// The id that each of a replay's alarms must take: that of the stored alarm which it stands for, or else one that
    /// the history does not have. `corrected` is the time of the correction.
    pub fn ids_in_history(replayed: &[&Alarm], stored: &[Alarm], corrected: Timestamp) -> Vec<Text> {
        let mut unmatched: Vec<&Alarm> = stored.iter().collect();
        let id_of = |alarm: &&Alarm| match stands_for(alarm, &unmatched, replayed) {
            Some(place) => unmatched.remove(place).id.clone(),
            None if stored.iter().any(|stored| stored.id == alarm.id) => {
                stable_id(&[&alarm.id, &corrected.to_string()])
            }
            None => alarm.id.clone(),
        };
        replayed.iter().map(id_of).collect()
    }
}

impl Instrument {
    pub(crate) fn citable_alarms(&self) -> impl Iterator<Item = &Alarm> {
        let doubting = self.doubts.value.cleared().iter().filter(|alarm| alarm.in_doubt_from.is_some());
        self.activity.value.alarms.iter().chain(doubting)
    }

    pub(crate) fn for_replay(hindsight: Hindsight, stored_alarms: Vec<Alarm>) -> Self {
        Self { replaying: Some(Box::new(Replaying { hindsight, stored_alarms, cited: Vec::new() })), ..Self::default() }
    }

    pub(super) fn alarm_ids(&self) -> Option<Arc<[(Text, Text)]>> {
        self.replaying.as_ref().map(|replaying| replaying.hindsight.alarm_ids.clone())
    }

    /// Returns what the next pass should know. `by` signs the correction.
    pub(crate) fn hindsight(&self, by: &Signature) -> Hindsight {
        let Some(replaying) = &self.replaying else { return Hindsight::default() };
        let mut confirmed = replaying.hindsight.confirmed.clone();
        for (method, calibrations) in self.calibrations.value.iter() {
            for time in calibrations.confirmed() {
                if !confirmed.contains(&(method.clone(), *time)) {
                    confirmed.push((method.clone(), *time));
                }
            }
        }

        let mut alarm_ids = replaying.hindsight.alarm_ids.to_vec();
        let replayed: Vec<&Alarm> = self.citable_alarms().collect();
        for (alarm, id) in replayed.iter().zip(Hindsight::ids_in_history(&replayed, &replaying.stored_alarms, by.time))
        {
            if id == alarm.id {
                continue;
            }
            match replaying.hindsight.alarm_ids.iter().position(|(_, taken)| *taken == alarm.id) {
                Some(place) => alarm_ids[place].1 = id,
                None => alarm_ids.push((alarm.id.clone(), id)),
            }
        }
        Hindsight { confirmed, alarm_ids: alarm_ids.into() }
    }
}
