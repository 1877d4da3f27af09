//! Brings a timeline up to date. A stale stretch is replayed, and makes the next one stale only if it ends in another
//! state than before. So a change costs as many stretches as it is felt in.

use assayline_history::{Error, Version};
use assayline_processors::{Checkpoint, Checkpointing, Fleet, Hindsight};
use assayline_schemas::alarm::{Alarm, Intervention};
use jiff::{SignedDuration, Timestamp};

use super::replay::{Input, Replayer, Side};
use super::timeline::{Alias, Confirmation, Timeline, replay_time};

/// An alarm's id decides whether a person's verdict reaches it, so new aliases can call for others.
const MAX_ALIAS_CHANGES: u8 = 3;

/// Where a stretch with these runs should be cut, if anywhere. They are all its runs, or at least `limit` of them.
pub(super) fn cut(versions: &[Version], limit: usize, is_tail: bool, rule: Checkpointing) -> Option<Timestamp> {
    let is_overfull = versions.len() >= limit;
    if !is_tail && !is_overfull {
        return None;
    }
    let first = versions.first()?.0.time;
    for (pair, runs) in versions.windows(2).zip(1..) {
        let time = pair[0].0.time;
        if time < pair[1].0.time && rule.is_due(runs, first, time) {
            return Some(time);
        }
    }
    if is_overfull { versions.last().map(|(key, _)| key.time) } else { None }
}

/// The items that only one of two lists has.
pub(super) fn in_only_one<'a, T: PartialEq>(first: &'a [T], second: &'a [T]) -> impl Iterator<Item = &'a T> {
    first.iter().filter(|item| !second.contains(item)).chain(second.iter().filter(|item| !first.contains(item)))
}

impl Timeline {
    /// A stretch that is replayed may no longer confirm what it did, so those calibrations are held again until it does.
    /// Returns whether an earlier stretch has become stale by that.
    pub(super) fn reopen_confirmations(&mut self, index: usize) -> bool {
        let start = self.start_of(index);
        let until = self.stretches[index].until;
        let is_open_here = |confirmation: &mut Confirmation| {
            !confirmation.is_fresh && confirmation.time <= until && start < Some(confirmation.known_by)
        };
        let reopened: Vec<Confirmation> = self.confirmations.extract_if(.., is_open_here).collect();
        for confirmation in reopened {
            self.mark_stale(confirmation.time, confirmation.known_by);
        }
        self.first_stale() < Some(index)
    }

    fn learn_confirmations(&mut self, index: usize, checkpoint: &Checkpoint) {
        let known_by = self.stretches[index].until;
        for (method, time) in checkpoint.confirmed_calibrations() {
            if !self.confirmations.iter().any(|known| (&known.method, known.time) == (&method, time)) {
                self.confirmations.push(Confirmation { method, time, known_by, is_fresh: true });
                self.mark_stale(time, time);
            }
        }
    }
}

impl Replayer<'_, '_> {
    /// Replays a stale stretch from the state `fleet`, and notes what that outdates.
    pub(super) fn refresh(
        &mut self,
        timeline: &mut Timeline,
        (index, fleet): (usize, Fleet),
        inputs: &[Input],
        side: Side,
    ) -> Result<(), Error> {
        let replayed = self.replay(fleet, (timeline, index), inputs, side)?;
        let checkpoint = replayed.fleet.checkpoint(self.name);
        let former = self.read_checkpoint(timeline.stretches[index].checkpoint.as_ref())?;
        let former = former.and_then(|bytes| rmp_serde::from_slice::<Checkpoint>(&bytes).ok());
        if !former.is_some_and(|former| checkpoint.meets(&former)) {
            timeline.stretches[index].checkpoint = Some(self.add_checkpoint(&checkpoint)?);
            if let Some(next) = timeline.stretches.get_mut(index + 1) {
                next.is_stale = true;
            }
        }

        let stretch = &mut timeline.stretches[index];
        let former = std::mem::replace(&mut stretch.aftermath, replayed.aftermath);
        let changed: Vec<Alarm> = in_only_one(&former.cleared, &stretch.aftermath.cleared).cloned().collect();
        let results = replayed.results.results.iter();
        stretch.is_all_calibrated =
            inputs.iter().zip(results).all(|(input, (result, _))| input.has_calibration_of(result));
        stretch.is_stale = false;
        if index < timeline.tail() {
            for alarm in &changed {
                self.outdate_after_clearing(timeline, index, alarm, replayed.replicate_hours);
            }
        }
        timeline.learn_confirmations(index, &checkpoint);
        timeline.are_aliases_checked = false;
        Ok(())
    }

    /// A checkpoint does not hold cleared alarms. They still reach the runs up to the end of their doubt, the
    /// replicates of those, and whoever finds them false.
    fn outdate_after_clearing(&self, timeline: &mut Timeline, index: usize, alarm: &Alarm, replicate_hours: f64) {
        let after = timeline.stretches[index].until + SignedDuration::from_micros(1);
        let reach = SignedDuration::try_from_secs_f64(3600.0 * replicate_hours).unwrap_or(SignedDuration::MAX);
        let last_doubted = alarm.in_doubt_until.unwrap_or(alarm.time).max(alarm.time);
        let last_reached = last_doubted.checked_add(reach).unwrap_or(Timestamp::MAX);
        timeline.mark_stale(after, last_reached);
        for decision in self.interventions.iter().filter(|decision| after <= replay_time(decision)) {
            if matches!(decision.intervention(), Some(Intervention::ClearAsFalse(target)) if target.alarm == alarm.alarm)
            {
                timeline.mark_stale(replay_time(decision), replay_time(decision));
            }
        }
    }

    /// Finds which stored alarm each of the replay's stands for. One that must take another id is replayed with it.
    pub(super) fn check_aliases(&mut self, timeline: &mut Timeline, at_end: &Fleet) -> Result<(), Error> {
        let mut alarms = at_end.citable_alarms(self.name);
        for alarm in &mut alarms {
            if let Some(alias) = timeline.aliases.iter().find(|alias| alias.taken == alarm.id) {
                alarm.id = alias.usual.clone();
            }
        }
        let corrected = self.request.map_or(Timestamp::UNIX_EPOCH, |request| request.by.time);
        let stored = if alarms.is_empty() { &[] } else { self.stored_alarms()? };
        let ids = Hindsight::ids_in_history(&alarms.iter().collect::<Vec<_>>(), stored, corrected);
        timeline.are_aliases_checked = true;
        if timeline.alias_changes >= MAX_ALIAS_CHANGES {
            return Ok(());
        }

        // An alarm may have left the list just because it took its alias, and was then found false.
        let mut aliases = timeline.aliases.clone();
        aliases.retain(|alias| alias.is_fresh && !alarms.iter().any(|alarm| alarm.id == alias.usual));
        for (alarm, taken) in alarms.into_iter().zip(ids).filter(|(alarm, taken)| alarm.id != *taken) {
            aliases.push(Alias { usual: alarm.id, taken, opened: alarm.opened, is_fresh: true });
        }
        let outline = |aliases: &[Alias]| -> Vec<_> {
            aliases.iter().map(|alias| (alias.opened, alias.usual.clone(), alias.taken.clone())).collect()
        };
        let former = outline(&timeline.aliases);
        for (opened, ..) in in_only_one(&former, &outline(&aliases)) {
            timeline.mark_stale(*opened, *opened);
        }
        if timeline.first_stale().is_some() {
            timeline.alias_changes += 1;
        }
        timeline.aliases = aliases;
        Ok(())
    }
}
