//! Stage 1: the instruments of one partition.

use std::borrow::Cow;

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

use crate::calibration::Calibration;
use crate::instrument::{
    Consequences, Hindsight, Instrument, InstrumentStatus, Name, Outcome, Portrait, Section, Verdict,
};

/// Memory holds only some instruments, and of those only what is recent. Before a batch, the caller restores those
/// that are away and recalls what their runs need from the history; after it, [`Fleet::settle`] trims again. A caller
/// that never settles needs to do neither.
#[derive(Debug, Default)]
pub struct Fleet {
    instruments: HashMap<Name, Instrument>,
    /// Of those that are away too.
    roll: HashMap<Name, Vigil>,
    /// The runs of this batch, and those recalled for it.
    known: HashMap<RunKey, Digest>,
    /// The hours for which this worker has been caught up, since it loaded the state.
    watched: f64,
}

/// What can concern an instrument between its runs.
#[derive(Debug, Default)]
struct Vigil {
    /// What `watched` was when its last run came.
    heard: f64,
    silent_after_hours: Option<f64>,
    control_materials: Vec<Text>,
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

impl Fleet {
    /// Of all the parts that an instrument may have.
    pub fn keys(name: &Name) -> impl Iterator<Item = Text> {
        Section::NAMES.iter().map(|section| key(name, section))
    }

    /// Makes an instrument known by its last status. Its state stays away until it is restored.
    pub fn enrol(&mut self, status: &InstrumentStatus) {
        let vigil = self.roll.entry((status.lab.clone(), status.instrument.clone())).or_default();
        vigil.silent_after_hours = status.silent_after_hours;
        vigil.control_materials.clone_from(&status.control_materials);
    }

    pub fn size(&self) -> usize {
        self.roll.len()
    }

    pub fn is_away(&self, name: &Name) -> bool {
        !self.instruments.contains_key(name) && self.roll.contains_key(name)
    }

    pub fn restore(&mut self, part: Part<'_>) {
        self.instruments.entry(part.name.into_owned()).or_default().restore(part.section);
    }

    fn present(&mut self, name: Name) -> &mut Instrument {
        assert!(!self.is_away(&name), "an instrument is restored before it is used");
        self.instruments.entry(name).or_default()
    }

    /// Readies the batch for `run`, and says whether only the history can tell if it is stored already.
    pub fn expect(&mut self, run: &Run) -> bool {
        let Some(ledger) = self.instruments.get(&name_of(run)).map(Instrument::ledger) else { return false };
        let (recent, is_forgotten) = (ledger.find(run), ledger.has_forgotten(run));
        // The runs before it in the batch may push it out of the ledger.
        self.known.extend(recent.map(|digest| (run.key(), digest)));
        is_forgotten
    }

    /// Whether the calibration of the run's day is only in the history.
    pub fn needs_stored_calibration(&self, run: &Run) -> bool {
        !run.peaks.is_empty()
            && self.instruments.get(&name_of(run)).is_some_and(|own| own.has_forgotten_calibration(run))
    }

    pub fn recall_run(&mut self, key: RunKey, digest: Digest) {
        self.known.insert(key, digest);
    }

    /// Takes from an instrument's `stored` calibrations those that runs at `times` need.
    pub fn recall_calibrations(&mut self, name: Name, method: &Text, stored: Vec<Calibration>, times: &[Timestamp]) {
        self.present(name).calibrations_mut(method).recall(stored, times);
    }

    /// `None` if the run was processed before.
    ///
    /// # Errors
    /// If it was processed before with other content.
    pub fn process(&mut self, run: &Run, digest: Digest, method: &Method) -> Result<Option<Outcome>, Refusal> {
        let key = run.key();
        match self.known.get(&key).copied().or_else(|| self.instruments.get(&name_of(run))?.ledger().find(run)) {
            Some(stored) if stored == digest => Ok(None),
            Some(_) => {
                let (id, time) = (quoted(&run.id), run.time);
                let message = format!(
                    "run {id} at {time} came before with other content, and that stands; `amend` corrects it, and another injection needs its own id"
                );
                Err(Refusal::new(Reason::Conflict, message))
            }
            None => {
                self.known.insert(key, digest);
                Ok(Some(self.replay(run, digest, method)))
            }
        }
    }

    /// Processes a run that is known to be new here.
    pub fn replay(&mut self, run: &Run, digest: Digest, method: &Method) -> Outcome {
        self.present(name_of(run)).process(run, digest, method, Working::default())
    }

    /// In a replay, takes the tombstone of a void run.
    pub fn pass_over(&mut self, result: &RunResult, digest: Digest) {
        self.present((result.lab.clone(), result.instrument.clone())).pass_over(result, digest);
    }

    /// Notes that a later run has marked a result.
    pub fn revise(&mut self, result: &RunResult) {
        self.present((result.lab.clone(), result.instrument.clone())).revise(result);
    }

    /// Notes that `run` was processed at `now`, by the clock. Only an instrument that is heard can fall silent.
    pub fn hear(&mut self, run: &Run, now: Timestamp) {
        let silent_after_hours = self.present(name_of(run)).hear(run.time, now);
        let vigil = self.roll.entry(name_of(run)).or_default();
        (vigil.heard, vigil.silent_after_hours) = (self.watched, silent_after_hours);
    }

    /// Counts time in which any run that was sent would have come. Says whether an instrument has fallen silent.
    pub fn listen(&mut self, time: std::time::Duration) -> bool {
        self.watched += time.as_secs_f64() / 3600.0;
        self.silent().next().is_some()
    }

    /// Those that have been quiet for too long, and have no alarm for it yet.
    pub fn silent(&self) -> impl Iterator<Item = &Name> {
        let is_silent =
            |vigil: &Vigil| vigil.silent_after_hours.is_some_and(|hours| self.watched - vigil.heard > hours);
        self.roll.iter().filter(move |(_, vigil)| is_silent(vigil)).map(|(name, _)| name)
    }

    pub fn raise_silence(&mut self, name: &Name, now: Timestamp) -> Vec<Alarm> {
        self.present(name.clone()).fall_silent(name, now)
    }

    /// Which of these instruments a person's deed concerns.
    pub fn concerned(&self, intervention: &Intervention) -> Vec<Name> {
        let mut names: Vec<Name> = match intervention {
            Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, material, .. }) => {
                let runs_it = |vigil: &Vigil| vigil.control_materials.iter().any(|own| Some(own) == material.as_ref());
                self.roll.iter().filter(|(_, vigil)| runs_it(vigil)).map(|(name, _)| name.clone()).collect()
            }
            Intervention::Acknowledge(AlarmName { lab, instrument, .. })
            | Intervention::Clear(AlarmName { lab, instrument, .. })
            | Intervention::Maintenance { lab, instrument, .. } => vec![(lab.clone(), instrument.clone())],
            Intervention::ClearAsFalse(alarm) => vec![(alarm.lab.clone(), alarm.instrument.clone())],
        };
        names.retain(|name| self.instruments.contains_key(name) || self.is_away(name));
        names.sort();
        names
    }

    /// Applies what a person did to one instrument.
    pub fn intervene(&mut self, name: &Name, intervention: &Intervention, by: &Signature) -> Consequences {
        self.present(name.clone()).intervene(name, intervention, by)
    }

    /// The same in a replay, where the alarm that a person cleared may have another id.
    pub fn intervene_again(&mut self, name: &Name, intervention: &Intervention, by: &Signature) -> Consequences {
        let is_of_cylinder = matches!(intervention, Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, .. }));
        if !is_of_cylinder && !self.concerned(intervention).contains(name) {
            return Consequences::default();
        }
        let instrument = self.present(name.clone());
        let counterpart = match intervention {
            Intervention::Clear(meant) => instrument.counterpart(meant).map(Intervention::Clear),
            Intervention::ClearAsFalse(meant) => match instrument.false_counterpart(meant) {
                Some(alarm) => Some(Intervention::ClearAsFalse(Box::new(alarm))),
                None => return Consequences::default(),
            },
            _ => None,
        };
        instrument.intervene(name, counterpart.as_ref().unwrap_or(intervention), by)
    }

    /// For one pass of a replay of one instrument. `stored_alarms` are the last steps of its alarms in the history.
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
        self.present((result.lab.clone(), result.instrument.clone())).note_revision(result);
    }

    /// Gives an instrument the state that it has in the replay `with` a correction.
    pub fn adopt(&mut self, name: &Name, [without, with]: [Self; 2], verdict: Verdict<'_>) -> Consequences {
        let [without, with] = [without, with].map(|mut fleet| fleet.instruments.remove(name).unwrap_or_default());
        self.present(name.clone()).adopt(name, &without, with, verdict)
    }

    /// Ends a batch. Hands each part that changed to `store`, and returns the status of their instruments.
    /// Of all instruments, `room` stay in memory.
    ///
    /// # Errors
    /// As `store` says.
    pub fn settle<E>(
        &mut self,
        room: usize,
        mut store: impl FnMut(&Part<'_>) -> Result<(), E>,
    ) -> Result<Vec<InstrumentStatus>, E> {
        self.known.clear();
        let mut statuses = Vec::new();
        for (name, instrument) in self.instruments.iter_mut().filter(|(_, instrument)| instrument.has_changed()) {
            instrument.settle(|section| store(&Part { name: Cow::Borrowed(name), section }))?;
            statuses.push(instrument.status(name));
        }
        statuses.iter().for_each(|status| self.enrol(status));
        // A fleet takes turns, so sending the longest unused away would only ever miss.
        let excess = self.instruments.len().saturating_sub(room);
        self.instruments.extract_if(|_, _| true).take(excess).for_each(drop);
        Ok(statuses)
    }

    pub fn portrait(&self, name: &Name) -> Option<Portrait> {
        self.instruments.get(name).map(Instrument::portrait)
    }
}
