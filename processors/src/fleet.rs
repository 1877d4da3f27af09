//! Stage 1: the instruments of one partition.

mod checkpoints;
mod quiet;

use std::borrow::Cow;
use std::collections::BTreeSet;

use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmName, Intervention, Signature};
use assayline_schemas::method::Method;
use assayline_schemas::rejection::{Reason, Refusal};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Digest, Run, RunKey};
use assayline_schemas::wording::quoted;
use assayline_schemas::working::Working;
use assayline_schemas::{Text, stable_id};
use foldhash::HashMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::quiet::Quiet;
use crate::calibration::Calibration;
use crate::instrument::{
    Checkpointing, Consequences, CorrectionContext, Hindsight, Instrument, InstrumentStatus, LiveCheckpoint, Name,
    Outcome, RecentActivity, Section,
};

/// The state of the instruments in one partition.
///
/// Memory holds only some instruments, and of those only the recent runs and calibrations. Before a batch, the caller
/// restores whatever the batch needs from the store. After it, [`Fleet::flush`] stores the changes and trims the
/// memory again. A caller that never flushes never has to restore anything.
#[derive(Debug, Default)]
pub struct Fleet {
    /// The instruments whose state is in memory.
    instruments: HashMap<Name, Instrument>,
    /// Every known instrument, whether its state is in memory or not.
    summaries: HashMap<Name, InstrumentSummary>,
    /// The digests of this batch's runs, and of the stored runs that they may repeat.
    batch_digests: HashMap<RunKey, Digest>,
    /// The hours for which this worker has been caught up, since it loaded the state.
    caught_up_hours: f64,
    checkpointing: Option<Checkpointing>,
    live_checkpoints: Vec<(Name, LiveCheckpoint)>,
    /// The instruments whose checkpoints only a replay can bring up to date.
    outdated: BTreeSet<Name>,
}

/// What must be known of an instrument between its runs, even while its state is not in memory.
#[derive(Debug, Default)]
struct InstrumentSummary {
    /// The fleet's `caught_up_hours` when the instrument's last run arrived. It is negative if that was before the load.
    last_arrival_hours: f64,
    runs: u64,
    silent_after_hours: Option<f64>,
    control_materials: Vec<Text>,
}

impl InstrumentSummary {
    fn is_silent(&self, caught_up_hours: f64) -> bool {
        self.silent_after_hours.is_some_and(|hours| caught_up_hours - self.last_arrival_hours > hours)
    }

    fn uses_control(&self, material: Option<&Text>) -> bool {
        material.is_some_and(|material| self.control_materials.contains(material))
    }
}

/// A piece of the state that is stored as a whole.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part<'a> {
    name: Cow<'a, Name>,
    section: Section<'a>,
}

fn key((lab, instrument): &Name, section: &str) -> Text {
    stable_id(&[lab, instrument, section])
}

impl Part<'_> {
    /// A later part with the same key replaces this one.
    pub fn key(&self) -> Text {
        key(&self.name, self.section.name())
    }
}

fn name_of(run: &Run) -> Name {
    (run.lab.clone(), run.instrument.clone())
}

fn name_of_result(result: &RunResult) -> Name {
    (result.lab.clone(), result.instrument.clone())
}

impl Fleet {
    /// The storage keys of all that may be stored for an instrument.
    pub fn keys(name: &Name) -> impl Iterator<Item = Text> {
        Self::part_keys(name).chain([Quiet::key_of(name), Self::timeline_key(name), Self::progress_key(name)])
    }

    /// Those of [`Fleet::keys`] under which a [`Part`] is stored.
    pub fn part_keys(name: &Name) -> impl Iterator<Item = Text> {
        Section::NAMES.iter().map(|section| key(name, section))
    }

    /// Makes an instrument known by its last status. Its state is not in memory until it is restored.
    pub fn register(&mut self, status: &InstrumentStatus) {
        let summary = self.summaries.entry((status.lab.clone(), status.instrument.clone())).or_default();
        summary.silent_after_hours = status.silent_after_hours;
        summary.runs = status.runs.values().sum();
        summary.control_materials.clone_from(&status.control_materials);
    }

    pub fn size(&self) -> usize {
        self.summaries.len()
    }

    /// Whether the instrument is known, but its state is not in memory.
    pub fn needs_restore(&self, name: &Name) -> bool {
        !self.instruments.contains_key(name) && self.summaries.contains_key(name)
    }

    pub fn restore(&mut self, part: Part<'_>) {
        self.instruments.entry(part.name.into_owned()).or_default().restore(part.section);
    }

    fn instrument_mut(&mut self, name: Name) -> &mut Instrument {
        assert!(!self.needs_restore(&name), "an instrument is restored before it is used");
        self.instruments.entry(name).or_default()
    }

    /// Prepares the duplicate check for a run of the coming batch. Returns `true` if the run is older than the dedup
    /// window, so that the caller must look it up in the history and call [`Fleet::restore_digest`] if it is there.
    pub fn prepare_dedup(&mut self, run: &Run) -> bool {
        let Some(instrument) = self.instruments.get(&name_of(run)) else { return false };
        let window = instrument.dedup_window();
        // Earlier runs of the batch may push this one out of the window before its turn.
        if let Some(digest) = window.find(run) {
            self.batch_digests.insert(run.key(), digest);
        }
        window.has_forgotten(run)
    }

    /// Whether the calibration of the run's day is only in the history.
    pub fn needs_stored_calibration(&self, run: &Run) -> bool {
        !run.peaks.is_empty()
            && self.instruments.get(&name_of(run)).is_some_and(|instrument| instrument.has_forgotten_calibration(run))
    }

    /// Supplies the digest of a stored run, as [`Fleet::prepare_dedup`] asked.
    pub fn restore_digest(&mut self, key: RunKey, digest: Digest) {
        self.batch_digests.insert(key, digest);
    }

    /// Takes from an instrument's `stored` calibrations those that runs at `times` need.
    pub fn restore_calibrations(&mut self, name: Name, method: &Text, stored: Vec<Calibration>, times: &[Timestamp]) {
        self.instrument_mut(name).calibrations_mut(method).load_from_history(stored, times);
    }

    /// Processes a run. Returns `None` if it was processed before.
    ///
    /// # Errors
    /// If it was processed before with other content.
    pub fn process(&mut self, run: &Run, digest: Digest, method: &Method) -> Result<Option<Outcome>, Refusal> {
        let key = run.key();
        let in_window = || self.instruments.get(&name_of(run))?.dedup_window().find(run);
        match self.batch_digests.get(&key).copied().or_else(in_window) {
            Some(stored) if stored == digest => Ok(None),
            Some(_) => {
                let id = quoted(&run.id);
                let time = run.time;
                let message = format!(
                    "run {id} at {time} came before with other content, and that stands; `amend` corrects it, and another injection needs its own id"
                );
                Err(Refusal::new(Reason::Conflict, message))
            }
            None => {
                self.batch_digests.insert(key, digest);
                Ok(Some(self.process_new(run, digest, method)))
            }
        }
    }

    /// Processes a run that is known to be new here.
    pub fn replay(&mut self, run: &Run, digest: Digest, method: &Method) -> Outcome {
        self.instrument_mut(name_of(run)).process(run, digest, method, Working::default())
    }

    /// In a replay, takes the tombstone of a void run.
    pub fn record_void_run(&mut self, result: &RunResult, digest: Digest) {
        self.instrument_mut(name_of_result(result)).record_void_run(result, digest);
    }

    /// Notes that a later run has marked a result.
    pub fn revise(&mut self, result: &RunResult) {
        self.instrument_mut(name_of_result(result)).revise(result);
    }

    /// Notes that `run` arrived at the wall-clock time `now`. Silence alarms depend on this being called.
    pub fn record_arrival(&mut self, run: &Run, now: Timestamp) {
        let silent_after_hours = self.instrument_mut(name_of(run)).record_arrival(run.time, now);
        let summary = self.summaries.entry(name_of(run)).or_default();
        summary.last_arrival_hours = self.caught_up_hours;
        summary.silent_after_hours = silent_after_hours;
    }

    /// Counts time in which the worker had no backlog, so that any run that was sent would have arrived. Returns
    /// whether an instrument has fallen silent.
    pub fn add_caught_up_time(&mut self, time: std::time::Duration) -> bool {
        self.caught_up_hours += time.as_secs_f64() / 3600.0;
        self.silent().next().is_some()
    }

    /// The instruments that have been quiet for too long, and have no alarm for it yet.
    pub fn silent(&self) -> impl Iterator<Item = &Name> {
        self.summaries.iter().filter(|(_, summary)| summary.is_silent(self.caught_up_hours)).map(|(name, _)| name)
    }

    pub fn raise_silence(&mut self, name: &Name, now: Timestamp) -> Vec<Alarm> {
        self.instrument_mut(name.clone()).raise_silence(name, now)
    }

    /// The instruments of this fleet that an intervention applies to.
    pub fn affected_by(&self, intervention: &Intervention) -> Vec<Name> {
        let mut names: Vec<Name> = match intervention {
            Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, material, .. }) => {
                let users = self.summaries.iter().filter(|(_, summary)| summary.uses_control(material.as_ref()));
                users.map(|(name, _)| name.clone()).collect()
            }
            Intervention::Acknowledge(AlarmName { lab, instrument, .. })
            | Intervention::Clear(AlarmName { lab, instrument, .. })
            | Intervention::Maintenance { lab, instrument, .. } => vec![(lab.clone(), instrument.clone())],
            Intervention::ClearAsFalse(alarm) => vec![(alarm.lab.clone(), alarm.instrument.clone())],
        };
        names.retain(|name| self.instruments.contains_key(name) || self.needs_restore(name));
        names.sort();
        names
    }

    /// Applies what a person did to one instrument.
    pub fn intervene(&mut self, name: &Name, intervention: &Intervention, by: &Signature) -> Consequences {
        self.instrument_mut(name.clone()).intervene(name, intervention, by)
    }

    /// Applies an intervention in a replay, where the alarm that a person cleared may have another id.
    pub fn replay_intervention(&mut self, name: &Name, intervention: &Intervention, by: &Signature) -> Consequences {
        let is_of_cylinder = matches!(intervention, Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, .. }));
        if !is_of_cylinder && !self.affected_by(intervention).contains(name) {
            return Consequences::default();
        }
        let instrument = self.instrument_mut(name.clone());
        let counterpart = match intervention {
            Intervention::Clear(target) => instrument.counterpart(target).map(Intervention::Clear),
            Intervention::ClearAsFalse(target) => match instrument.false_counterpart(target) {
                Some(alarm) => Some(Intervention::ClearAsFalse(Box::new(alarm))),
                None => return Consequences::default(),
            },
            _ => None,
        };
        instrument.intervene(name, counterpart.as_ref().unwrap_or(intervention), by)
    }

    /// Makes a fleet for one pass of a replay of one instrument. `stored_alarms` are the last steps of its alarms in the history.
    pub fn for_replay(name: &Name, hindsight: Hindsight, stored_alarms: Vec<Alarm>) -> Self {
        let mut fleet = Self::default();
        fleet.instruments.insert(name.clone(), Instrument::for_replay(hindsight, stored_alarms));
        fleet
    }

    /// What this pass of a replay has shown. `by` signs the correction.
    pub fn hindsight(&self, name: &Name, by: &Signature) -> Hindsight {
        self.instruments.get(name).map(|instrument| instrument.hindsight(by)).unwrap_or_default()
    }

    /// Notes that a replay's result is to be stored, so that [`Fleet::adopt`] accounts for the alarms that it names.
    pub fn note_revision(&mut self, result: &RunResult) {
        self.instrument_mut(name_of_result(result)).note_revision(result);
    }

    /// Gives an instrument the state that it has in the replay `with` a correction.
    pub fn adopt(&mut self, name: &Name, [without, with]: [Self; 2], context: CorrectionContext<'_>) -> Consequences {
        let [without, with] = [without, with].map(|mut fleet| fleet.instruments.remove(name).unwrap_or_default());
        self.instrument_mut(name.clone()).adopt(name, &without, with, context)
    }

    /// Ends a batch. Hands each part that changed to `store`, and returns the status of their instruments.
    /// At most `max_cached` instruments stay in memory.
    ///
    /// # Errors
    /// If `store` fails.
    pub fn flush<E>(
        &mut self,
        max_cached: usize,
        mut store: impl FnMut(&Part<'_>) -> Result<(), E>,
    ) -> Result<Vec<InstrumentStatus>, E> {
        self.batch_digests.clear();
        let mut statuses = Vec::new();
        for (name, instrument) in self.instruments.iter_mut().filter(|(_, instrument)| instrument.has_changed()) {
            instrument.flush(|section| store(&Part { name: Cow::Borrowed(name), section }))?;
            statuses.push(instrument.status(name));
        }
        for status in &statuses {
            self.register(status);
        }
        // Instruments report in turn, so the least recently used one is the next to be needed. Any other is a better
        // one to evict.
        let excess = self.instruments.len().saturating_sub(max_cached);
        for evicted in self.instruments.extract_if(|_, _| true).take(excess) {
            drop(evicted);
        }
        Ok(statuses)
    }

    pub fn recent_activity(&self, name: &Name) -> Option<RecentActivity> {
        self.instruments.get(name).map(Instrument::recent_activity)
    }
}
