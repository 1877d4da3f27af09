//! The fleet's part in keeping checkpoints, and in replays that start from one.

use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::method::Method;
use assayline_schemas::run::{Digest, Run};
use assayline_schemas::working::Working;
use jiff::Timestamp;

use super::{Fleet, key, name_of};
use crate::instrument::{Arrivals, Checkpoint, Checkpointing, Hindsight, Instrument, LiveCheckpoint, Name, Outcome};

impl Fleet {
    /// The storage key of the list of an instrument's checkpoints.
    pub fn timeline_key(name: &Name) -> Text {
        key(name, "Timeline")
    }

    /// The storage key of how far the instrument's last correction has come.
    pub fn progress_key(name: &Name) -> Text {
        key(name, "Progress")
    }

    /// From here on, [`Fleet::process`] keeps checkpoints by this rule.
    pub fn keep_checkpoints(&mut self, rule: Checkpointing) {
        self.checkpointing = Some(rule);
    }

    pub(super) fn process_new(&mut self, run: &Run, digest: Digest, method: &Method) -> Outcome {
        let Some(rule) = self.checkpointing else { return self.replay(run, digest, method) };
        let instrument = self.instrument_mut(name_of(run));
        let checkpoint = instrument.count_arrival(run.time, rule);
        let outcome = instrument.process(run, digest, method, Working::default());
        if instrument.note_aftermath(&outcome, rule) {
            self.outdated.insert(name_of(run));
        }
        if let Some(checkpoint) = checkpoint {
            self.live_checkpoints.push((name_of(run), checkpoint));
        }
        outcome
    }

    /// The checkpoints that were copied from the live state since the last call, the earliest first.
    pub fn take_live_checkpoints(&mut self) -> Vec<(Name, LiveCheckpoint)> {
        std::mem::take(&mut self.live_checkpoints)
    }

    /// An instrument whose checkpoints only a replay can bring up to date.
    pub fn next_outdated(&self) -> Option<&Name> {
        self.outdated.first()
    }

    pub fn mark_up_to_date(&mut self, name: &Name) {
        self.outdated.remove(name);
    }

    pub fn arrivals(&self, name: &Name) -> Arrivals {
        self.instruments.get(name).map(|instrument| instrument.arrivals().clone()).unwrap_or_default()
    }

    pub fn set_arrivals(&mut self, name: &Name, arrivals: Arrivals) {
        *self.instrument_mut(name.clone()).arrivals_mut() = arrivals;
    }

    pub fn checkpoint(&self, name: &Name) -> Checkpoint {
        self.instruments.get(name).map(Instrument::checkpoint).unwrap_or_default()
    }

    /// As [`Fleet::for_replay`], from a checkpoint on. `cleared` is what the aftermaths before it have of alarms.
    pub fn resume<'a>(
        name: &Name,
        checkpoint: Checkpoint,
        cleared: impl Iterator<Item = &'a Alarm>,
        hindsight: Hindsight,
        stored_alarms: Vec<Alarm>,
    ) -> Self {
        let mut fleet = Self::default();
        fleet.instruments.insert(name.clone(), Instrument::resume(checkpoint, cleared, hindsight, stored_alarms));
        fleet
    }

    /// The alarms that the results of a replay may name: those that are open, and those that have cast doubt.
    pub fn citable_alarms(&self, name: &Name) -> Vec<Alarm> {
        self.instruments.get(name).into_iter().flat_map(Instrument::citable_alarms).cloned().collect()
    }

    /// As [`Fleet::note_revision`], by the ids of the alarms that the revisions name.
    pub fn note_cited(&mut self, name: &Name, alarms: &[Text]) {
        self.instrument_mut(name.clone()).note_cited(alarms.iter());
    }

    /// The time of the oldest run that an instrument shows among its recent ones.
    pub fn recent_runs_from(&self, name: &Name) -> Option<Timestamp> {
        self.instruments.get(name)?.dedup_window().runs().last().map(|run| run.time)
    }
}
