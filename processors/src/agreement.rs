//! Stage 2: whether labs, and the instruments of one lab, agree on a material.

mod cylinder;
mod judge;
mod ratio;
mod register;

use std::collections::BTreeSet;

use assayline_schemas::alarm::{Alarm, Intervention, Move, Signature};
use assayline_schemas::finding::RunFinding;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, MAX_COMPONENTS, RunKey};
use assayline_schemas::time::hours_between;
use assayline_schemas::{Text, stable_id};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

pub(crate) use self::judge::Scope;
use self::judge::Verdicts;
pub use self::ratio::PrecisionRatio;
use crate::cursor::Cursor;
use crate::labels::Label;

/// Runs further apart than this are not compared, so a material in use for years is judged as it is now.
const WINDOW_HOURS: f64 = 30.0 * 24.0;
const MAX_RUNS: usize = 256;
const MAX_INSTRUMENTS: usize = 64;

/// What stage 2 needs of a result.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Measurement {
    pub material: Text,
    pub method: Text,
    run: RunKey,
    revision: u32,
    sample: Option<Text>,
    unit: Text,
    /// Empty if the result is invalid, which retracts any earlier revision.
    values: Vec<(Text, f64)>,
    /// For a control run, the moves that its instrument's charts show.
    drift: Option<Vec<Move>>,
    /// The detection limits of what was not detected.
    #[serde(default)]
    limits: Vec<(Text, f64)>,
    /// In place of figures: a label for the register, and the run's method.
    #[serde(default)]
    label: Option<(Label, Text)>,
}

impl Measurement {
    /// `None` if the result has no material, or nothing to say about it.
    pub fn of(result: &RunResult) -> Option<Self> {
        let material = result.material.as_ref()?;
        // An invalid revision is passed on, because it retracts the revision before it.
        let has_news = result.is_valid() || result.revision > 0;
        if !result.kind.is_measurement() || !has_news {
            return None;
        }
        let amounts = if result.is_valid() { result.results.as_slice() } else { &[] };
        let mut values = Vec::with_capacity(amounts.len());
        for amount in amounts {
            if let Some(value) = amount.final_value.or(amount.value) {
                values.push((amount.component.clone(), value));
            }
        }
        let is_newly_computed = result.revision == 0 || result.correction.is_some();
        Some(Self {
            material: material.clone(),
            method: result.method.clone(),
            run: result.key(),
            revision: result.revision,
            drift: (result.kind == Kind::Control && is_newly_computed).then(|| result.drift.clone()),
            sample: result.sample.clone(),
            label: None,
            unit: result.results.first().map(|amount| amount.unit.clone()).unwrap_or_default(),
            limits: amounts
                .iter()
                .filter(|amount| amount.final_value.is_none())
                .filter_map(|amount| Some((amount.component.clone(), amount.detection_limit()?)))
                .collect(),
            values,
        })
    }

    /// The measurement that takes `old` out of its material, if its next revision no longer belongs there.
    pub fn retracting(old: &RunResult, new: &RunResult) -> Option<Self> {
        let stays = new.kind.is_measurement() && (&old.material, &old.method) == (&new.material, &new.method);
        if stays {
            return None;
        }
        let old = Self::of(old)?;
        Some(Self { revision: new.revision, values: Vec::new(), limits: Vec::new(), drift: None, ..old })
    }

    /// The storage key of its material.
    pub fn key(&self) -> Text {
        Material::key_of(&self.material, &self.method)
    }
}

/// A run in the window.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Entry {
    /// Counts arrivals, and so orders runs of the same time.
    arrival: u64,
    #[serde(with = "crate::compact::time")]
    time: jiff::Timestamp,
    id: Text,
    revision: u32,
    sample: Option<Text>,
    unit: Text,
    /// These are in the order of the material's `components`.
    values: Vec<Option<f64>>,
    verdicts: Verdicts,
    /// The detection limits of what was not detected, in the same order as `values`.
    #[serde(default)]
    limits: Vec<Option<f64>>,
}

/// A run's time and arrival number, which order the runs of a material.
type Place = (jiff::Timestamp, u64);

impl Entry {
    fn place(&self) -> Place {
        (self.time, self.arrival)
    }

    fn value(&self, component: usize) -> Option<f64> {
        *self.values.get(component)?
    }

    /// Its value, or else the figure nearest to `other` that "below the limit" allows.
    fn nearest(&self, component: usize, other: f64) -> Option<f64> {
        self.value(component).or_else(|| Some((*self.limits.get(component)?)?.min(other)))
    }
}

/// One instrument's runs in the window, by time.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Source {
    lab: Text,
    instrument: Text,
    entries: Vec<Entry>,
    /// The time of its last control run, what had moved by then, and since which run.
    controlled: Option<jiff::Timestamp>,
    drift: Vec<Move>,
    drifting_since: Option<jiff::Timestamp>,
}

impl Source {
    /// How many of its runs come before `place`. Mostly all of them do, or all but the last.
    fn count_before(&self, place: Place) -> usize {
        match &self.entries[..] {
            [.., last] if last.place() < place => self.entries.len(),
            [.., previous, _] if previous.place() < place => self.entries.len() - 1,
            entries => entries.partition_point(|entry| entry.place() < place),
        }
    }

    /// Notes what a control run has shown, unless a later one is known.
    fn record_control(&mut self, time: jiff::Timestamp, drift: Vec<Move>) {
        if self.controlled > Some(time) {
            return;
        }
        if drift.is_empty() {
            self.drifting_since = None;
        } else {
            self.drifting_since.get_or_insert(time);
        }
        self.controlled = Some(time);
        self.drift = drift;
    }
}

/// Which of an instrument's runs are judged when a measurement arrives.
#[derive(Clone, Copy)]
enum Reach {
    All,
    /// The first run at or after the measurement.
    Next,
    PreviousAndNext,
}

/// The recent runs of one material by one method. It is stored as a whole.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Material {
    pub name: Text,
    pub method: Text,
    components: Vec<Text>,
    /// These are sorted by lab, then by instrument.
    sources: Vec<Source>,
    arrivals: u64,
    alarms: Vec<Alarm>,
    /// Only a page of the label register has any.
    #[serde(default)]
    labels: Vec<Label>,
    /// Runs that left the window with a finding, each with its lab and instrument. A new revision keeps the finding.
    #[serde(default)]
    objected: Vec<(Text, Text, Entry)>,
}

/// The state of the materials in one partition.
#[derive(Debug, Default)]
pub struct Materials {
    /// The materials in memory, by key. A caller that flushes must restore a material before it is used.
    all: HashMap<Text, Material>,
    changed: BTreeSet<Text>,
}

impl Materials {
    /// Compares a measurement with its peers. Returns the findings on it and on other runs, and the steps of its
    /// cylinder's alarm.
    pub fn compare(&mut self, measurement: Measurement, method: &Method) -> (Vec<RunFinding>, Vec<Alarm>) {
        let key = measurement.key();
        let material = self.all.entry(key.clone()).or_insert_with(|| Material {
            name: measurement.material.clone(),
            method: measurement.method.clone(),
            ..Material::default()
        });
        self.changed.insert(key);
        if material.is_page_of_labels() {
            return (material.register(measurement).into_iter().collect(), Vec::new());
        }
        let is_control = measurement.drift.is_some();
        let time = measurement.run.time;
        let findings = material.add(measurement, method);
        let alarms = if is_control { material.judge_cylinder(time) } else { Vec::new() };
        (findings, alarms)
    }

    /// Applies what a person did, if it concerns a cylinder's alarm here, and returns the alarm's steps.
    pub fn intervene(&mut self, intervention: &Intervention, by: &Signature) -> Vec<Alarm> {
        let mut steps = Vec::new();
        for (key, material) in &mut self.all {
            let new_steps = material.intervene(intervention, by);
            if !new_steps.is_empty() {
                self.changed.insert(key.clone());
            }
            steps.extend(new_steps);
        }
        steps
    }

    /// Ends a batch, and hands each material that it changed to `store`. At most `max_cached` materials stay in memory.
    ///
    /// # Errors
    /// If `store` fails.
    pub fn flush<E>(&mut self, max_cached: usize, mut store: impl FnMut(&Material) -> Result<(), E>) -> Result<(), E> {
        for key in std::mem::take(&mut self.changed) {
            if let Some(material) = self.all.get(&key) {
                store(material)?;
            }
        }
        let excess = self.all.len().saturating_sub(max_cached);
        for evicted in self.all.extract_if(|_, _| true).take(excess) {
            drop(evicted);
        }
        Ok(())
    }

    pub fn has(&self, key: &Text) -> bool {
        self.all.contains_key(key)
    }

    pub fn restore(&mut self, material: Material) {
        self.all.insert(material.key(), material);
    }

    pub fn forget(&mut self, key: &Text) {
        self.all.remove(key);
    }
}

impl Material {
    pub fn key_of(name: &str, method: &str) -> Text {
        stable_id(&[name, method])
    }

    pub fn key(&self) -> Text {
        Self::key_of(&self.name, &self.method)
    }

    /// Adds a measurement to the window, and judges the runs that it sheds light on.
    fn add(&mut self, measurement: Measurement, method: &Method) -> Vec<RunFinding> {
        let Measurement { run, revision, sample, unit, values, limits, drift, .. } = measurement;
        let (source, is_new_source) = self.find_or_add_source(&run);
        let values = self.by_component(values);
        let limits = self.by_component(limits);
        if let Some(drift) = drift {
            self.sources[source].record_control(run.time, drift);
        }
        let superseded = if revision > 0 { self.remove_entry(source, &run) } else { None };
        let is_corrected = superseded.as_ref().is_some_and(|old| old.values != values || old.limits != limits);
        let is_retracted = values.is_empty() && limits.is_empty();
        self.arrivals += 1;
        let arrival = superseded.as_ref().map_or(self.arrivals, |entry| entry.arrival);
        let entry = Entry {
            arrival,
            time: run.time,
            id: run.id,
            revision,
            sample,
            unit,
            values,
            verdicts: Verdicts::default(),
            limits,
        };
        let place = entry.place();
        if !is_retracted {
            let index = self.sources[source].count_before(place);
            self.sources[source].entries.insert(index, entry);
        }

        // A new instrument or a correction changes the consensus for all runs. Otherwise only the next run of each
        // other instrument is compared with this one.
        let concerns_all = is_corrected || (is_new_source && self.sources.len() <= MAX_INSTRUMENTS);
        let mut findings = Vec::new();
        if is_corrected || !is_retracted {
            let reach = if concerns_all { Reach::All } else { Reach::Next };
            self.judge_around(place, reach, is_corrected, method, &mut findings);
        }
        // Of two runs that differ, the earlier one is in doubt as well.
        if is_corrected || findings.iter().any(|found| found.finding.is_grave()) {
            let reach = if concerns_all { Reach::All } else { Reach::PreviousAndNext };
            self.judge_around(place, reach, is_corrected, method, &mut findings);
        }
        if !is_corrected && let Some(superseded) = superseded {
            self.carry_over_findings(source, &superseded, &mut findings);
        }
        self.trim();
        findings
    }

    /// Returns the index of the run's instrument in `sources`, and whether it had to be added.
    fn find_or_add_source(&mut self, run: &RunKey) -> (usize, bool) {
        match self
            .sources
            .binary_search_by(|source| (&source.lab, &source.instrument).cmp(&(&run.lab, &run.instrument)))
        {
            Ok(index) => (index, false),
            Err(index) => {
                let source = Source { lab: run.lab.clone(), instrument: run.instrument.clone(), ..Source::default() };
                self.sources.insert(index, source);
                (index, true)
            }
        }
    }

    /// Judges each instrument's runs within `reach` of `place`.
    fn judge_around(
        &mut self,
        place: Place,
        reach: Reach,
        is_corrected: bool,
        method: &Method,
        findings: &mut Vec<RunFinding>,
    ) {
        for source in 0..self.sources.len() {
            let entries = &self.sources[source].entries;
            let next = self.sources[source].count_before(place);
            let after_next = entries.len().min(next + 1);
            let indices = match reach {
                Reach::All => 0..entries.len(),
                Reach::Next => next..after_next,
                Reach::PreviousAndNext => next.saturating_sub(1)..after_next,
            };
            for index in indices {
                for scope in [Scope::Labs, Scope::Instruments] {
                    self.judge(source, index, scope, is_corrected, method, findings);
                }
            }
        }
    }

    fn remove_entry(&mut self, source: usize, run: &RunKey) -> Option<Entry> {
        let is_of_run = |entry: &Entry| entry.time == run.time && entry.id == run.id;
        let entries = &mut self.sources[source].entries;
        if let Some(index) = entries.iter().position(is_of_run) {
            return Some(entries.remove(index));
        }
        let mut objected = self.objected.iter();
        let index = objected.position(|(lab, instrument, entry)| {
            (lab, instrument) == (&run.lab, &run.instrument) && is_of_run(entry)
        })?;
        Some(self.objected.remove(index).2)
    }

    /// Puts values in the order of `components`, and adds the components that are new.
    fn by_component(&mut self, values: Vec<(Text, f64)>) -> Vec<Option<f64>> {
        let mut indexed = Vec::with_capacity(values.len());
        let mut cursor = Cursor::default();
        for (component, value) in values {
            let index = cursor.position(&self.components, |known| *known == component).unwrap_or(self.components.len());
            if index < MAX_COMPONENTS {
                if index == self.components.len() {
                    self.components.push(component);
                }
                indexed.resize(indexed.len().max(index + 1), None);
                indexed[index] = Some(value);
            }
        }
        indexed
    }

    fn trim(&mut self) {
        let newest = |source: &Source| source.entries.last().map(Entry::place);
        let mut evict = |source: &mut Source, count: usize| {
            for entry in source.entries.drain(..count).filter(|entry| entry.verdicts.has_objection()) {
                self.objected.push((source.lab.clone(), source.instrument.clone(), entry));
            }
        };
        // Each instrument keeps its own last stretch, so that one that lags behind the others still finds its peers.
        for source in &mut self.sources {
            let end = newest(source).map(|(time, _)| time).unwrap_or_default();
            let expired =
                source.entries.iter().take_while(|entry| hours_between(entry.time, end) > WINDOW_HOURS).count();
            if expired > 0 {
                evict(source, expired);
            }
        }
        if self.sources.len() > MAX_INSTRUMENTS
            && let Some(idlest) = self.sources.iter_mut().min_by_key(|source| newest(source))
        {
            evict(idlest, idlest.entries.len());
        }
        if self.sources.iter().map(|source| source.entries.len()).sum::<usize>() > MAX_RUNS
            && let Some(busiest) = self.sources.iter_mut().max_by_key(|source| source.entries.len())
        {
            evict(busiest, 1);
        }
        self.sources.retain(|source| !source.entries.is_empty());
        self.objected.drain(..self.objected.len().saturating_sub(MAX_RUNS));
    }
}
