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
use assayline_schemas::run::{Kind, RunKey};
use assayline_schemas::time::hours_between;
use assayline_schemas::{Text, stable_id};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use self::judge::{Scope, Verdicts};
pub use self::ratio::PrecisionRatio;
use crate::labels::Label;

/// Runs further apart than this are not compared, so a material in use for years is judged as it is now.
const WINDOW_HOURS: f64 = 30.0 * 24.0;
const MOST_RUNS: usize = 256;
const MOST_INSTRUMENTS: usize = 64;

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
    /// Of a control run: what its instrument has seen move.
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
        let material = result
            .material
            .clone()
            .filter(|_| result.kind.is_measurement() && (result.is_valid() || result.revision > 0))?;
        let valid = result.results.iter().filter(|_| result.is_valid());
        Some(Self {
            material,
            method: result.method.clone(),
            run: result.key(),
            revision: result.revision,
            drift: (result.kind == Kind::Control && (result.revision == 0 || result.correction.is_some()))
                .then(|| result.drift.clone()),
            sample: result.sample.clone(),
            label: None,
            unit: result.results.first().map(|amount| amount.unit.clone()).unwrap_or_default(),
            limits: valid
                .clone()
                .filter(|amount| amount.final_value.is_none())
                .filter_map(|amount| Some((amount.component.clone(), amount.detection_limit()?)))
                .collect(),
            values: valid
                .filter_map(|amount| Some((amount.component.clone(), amount.final_value.or(amount.value)?)))
                .collect(),
        })
    }

    /// What takes `old` out of its material, if its next revision no longer belongs there.
    pub fn retracting(old: &RunResult, new: &RunResult) -> Option<Self> {
        let stays = new.kind.is_measurement() && (&old.material, &old.method) == (&new.material, &new.method);
        Self::of(old).filter(|_| !stays).map(|old| Self {
            revision: new.revision,
            values: Vec::new(),
            limits: Vec::new(),
            drift: None,
            ..old
        })
    }

    /// Of its material's state.
    pub fn key(&self) -> Text {
        Material::key_of(&self.material, &self.method)
    }
}

/// A run in the window.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Entry {
    /// Counts arrivals, and so orders runs of the same time.
    arrival: u64,
    time: jiff::Timestamp,
    id: Text,
    revision: u32,
    sample: Option<Text>,
    unit: Text,
    /// By the material's `components`.
    values: Vec<Option<f64>>,
    verdicts: Verdicts,
    /// As `values`: the detection limits of what was not detected.
    #[serde(default)]
    limits: Vec<Option<f64>>,
}

impl Entry {
    fn place(&self) -> (jiff::Timestamp, u64) {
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

/// The recent runs of one material by one method. It is stored as a whole.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Material {
    pub name: Text,
    pub method: Text,
    components: Vec<Text>,
    /// By lab, then instrument.
    sources: Vec<Source>,
    arrivals: u64,
    alarms: Vec<Alarm>,
    /// Of a page of the register.
    #[serde(default)]
    labels: Vec<Label>,
    /// Runs that left the window with a finding, each with its lab and instrument. A new revision keeps the finding.
    #[serde(default)]
    objected: Vec<(Text, Text, Entry)>,
}

#[derive(Debug, Default)]
pub struct Materials {
    /// By key. A caller that settles restores a material before it is used.
    all: HashMap<Text, Material>,
    changed: BTreeSet<Text>,
}

impl Materials {
    /// Takes a measurement, and returns what there is to say, about it, about runs that it sheds light on, or about its cylinder.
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
        let controlled = measurement.drift.is_some().then_some(measurement.run.time);
        let findings = material.take(measurement, method);
        (findings, controlled.map(|time| material.judge_cylinder(time)).unwrap_or_default())
    }

    /// Applies what a person did, if it concerns a cylinder's alarm here, and returns the alarm's steps.
    pub fn intervene(&mut self, intervention: &Intervention, by: &Signature) -> Vec<Alarm> {
        let mut steps = Vec::new();
        for (key, material) in &mut self.all {
            let own = material.intervene(intervention, by);
            self.changed.extend(own.first().map(|_| key.clone()));
            steps.extend(own);
        }
        steps
    }

    /// Ends a batch, and hands each material that it changed to `store`. Of all materials, `room` stay in memory.
    ///
    /// # Errors
    /// As `store` says.
    pub fn settle<E>(&mut self, room: usize, store: impl FnMut(&Material) -> Result<(), E>) -> Result<(), E> {
        std::mem::take(&mut self.changed).iter().filter_map(|key| self.all.get(key)).try_for_each(store)?;
        let excess = self.all.len().saturating_sub(room);
        self.all.extract_if(|_, _| true).take(excess).for_each(drop);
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

    fn take(&mut self, measurement: Measurement, method: &Method) -> Vec<RunFinding> {
        let Measurement { run, revision, sample, unit, values, limits, drift, .. } = measurement;
        let place =
            self.sources.binary_search_by(|source| (&source.lab, &source.instrument).cmp(&(&run.lab, &run.instrument)));
        let source = place.unwrap_or_else(|place| {
            self.sources.insert(
                place,
                Source { lab: run.lab.clone(), instrument: run.instrument.clone(), ..Source::default() },
            );
            place
        });
        let (values, limits) = (self.index(values), self.index(limits));
        if let Some(drift) = drift.filter(|_| self.sources[source].controlled <= Some(run.time)) {
            let own = &mut self.sources[source];
            own.drifting_since = own.drifting_since.or(Some(run.time)).filter(|_| !drift.is_empty());
            (own.controlled, own.drift) = (Some(run.time), drift);
        }
        let superseded = if revision > 0 { self.remove_entry(source, &run) } else { None };
        let entries = &mut self.sources[source].entries;
        self.arrivals += 1;
        let is_corrected = superseded.as_ref().is_some_and(|old| (&old.values, &old.limits) != (&values, &limits));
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

        let (own, is_retracted, mut findings) =
            (entry.place(), entry.values.is_empty() && entry.limits.is_empty(), Vec::new());
        if !is_retracted {
            entries.insert(entries.partition_point(|other| other.place() < own), entry);
        }
        // A newcomer or a correction changes the consensus for all; otherwise only the next run of each other
        // instrument sees this one.
        let concerns_all = is_corrected || (place.is_err() && self.sources.len() <= MOST_INSTRUMENTS);
        for other in (0..self.sources.len()).filter(|_| is_corrected || !is_retracted) {
            let entries = &self.sources[other].entries;
            let next = entries.partition_point(|entry| entry.place() < own);
            for index in if concerns_all { 0..entries.len() } else { next..entries.len().min(next + 1) } {
                for scope in [Scope::Labs, Scope::Instruments] {
                    self.judge(other, index, scope, is_corrected, method, &mut findings);
                }
            }
        }
        // Of two that differ, the earlier run is in doubt as well.
        if is_corrected || findings.iter().any(|found| found.finding.is_grave()) {
            for other in 0..self.sources.len() {
                let entries = &self.sources[other].entries;
                let next = entries.partition_point(|entry| entry.place() < own);
                for index in
                    if concerns_all { 0..entries.len() } else { next.saturating_sub(1)..entries.len().min(next + 1) }
                {
                    for scope in [Scope::Labs, Scope::Instruments] {
                        self.judge(other, index, scope, is_corrected, method, &mut findings);
                    }
                }
            }
        }
        if let Some(superseded) = superseded.filter(|_| !is_corrected) {
            self.uphold(source, &superseded, &mut findings);
        }
        self.trim();
        findings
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

    fn index(&mut self, values: Vec<(Text, f64)>) -> Vec<Option<f64>> {
        let mut indexed = Vec::new();
        for (component, value) in values {
            let index = self.components.iter().position(|known| *known == component).unwrap_or(self.components.len());
            if index < assayline_schemas::run::MOST_COMPONENTS {
                self.components.extend((index == self.components.len()).then_some(component));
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
            let expired = source.entries.partition_point(|entry| hours_between(entry.time, end) > WINDOW_HOURS);
            evict(source, expired);
        }
        if self.sources.len() > MOST_INSTRUMENTS
            && let Some(idlest) = self.sources.iter_mut().min_by_key(|source| newest(source))
        {
            evict(idlest, idlest.entries.len());
        }
        if self.sources.iter().map(|source| source.entries.len()).sum::<usize>() > MOST_RUNS
            && let Some(busiest) = self.sources.iter_mut().max_by_key(|source| source.entries.len())
        {
            evict(busiest, 1);
        }
        self.sources.retain(|source| !source.entries.is_empty());
        self.objected.drain(..self.objected.len().saturating_sub(MOST_RUNS));
    }
}
