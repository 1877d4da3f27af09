//! From runs to samples, so that a sample which was injected several times counts once.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::result::RunResult;
use assayline_schemas::run::RunKey;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::{listed, quoted};
use assayline_schemas::{Text, label};
use jiff::Timestamp;

use super::{Level, Quantity, levels_of};

/// A result, with what its run says of its sample.
#[derive(Debug, Clone)]
pub struct Injection {
    pub result: RunResult,
    pub batch: Option<Text>,
    pub sampled: Option<Timestamp>,
    /// Its method's `soundness.replicate_hours`.
    pub replicate_hours: f64,
}

/// An instrument and one of its streams.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Origin {
    pub lab: Text,
    pub instrument: Text,
    pub stream: Option<Text>,
}

#[derive(Debug, Clone)]
pub struct Sample {
    /// Its first injection.
    pub run: RunKey,
    pub name: Option<Text>,
    pub stream: Option<Text>,
    pub material: Option<Text>,
    pub sampled: Option<Timestamp>,
    pub method: Text,
    pub method_hash: Text,
    pub is_usable: bool,
    /// Of a usable sample: its injections that are not usable, and that its levels leave out.
    pub unusable_injections: usize,
    pub levels: Vec<(Quantity, Level)>,
}

impl Sample {
    pub fn origin(&self) -> Origin {
        Origin { lab: self.run.lab.clone(), instrument: self.run.instrument.clone(), stream: self.stream.clone() }
    }

    /// When the gas left the line, as far as that is known.
    pub fn taken(&self) -> Timestamp {
        self.sampled.unwrap_or(self.run.time)
    }

    /// The final result where the method makes one, and otherwise the mean of the usable injections.
    pub fn of(injections: &[Injection]) -> Option<Self> {
        let first = &injections.first()?.result;
        let results = || injections.iter().map(|injection| &injection.result);
        let has_final = |result: &&RunResult| result.results.iter().any(|amount| amount.final_reported.is_some());
        let mut counted: Vec<&RunResult> = results().filter(has_final).collect();
        if counted.is_empty() {
            counted = results().collect();
        }
        let candidates = counted.len();
        let is_usable = counted.iter().any(|result| result.usable);
        if is_usable {
            counted.retain(|result| result.usable);
        }
        Some(Self {
            run: first.key(),
            name: first.sample.clone(),
            stream: results().find_map(|result| result.stream.clone()),
            material: results().find_map(|result| result.material.clone()),
            sampled: injections.iter().find_map(|injection| injection.sampled),
            method: first.method.clone(),
            method_hash: first.method_hash.clone(),
            is_usable,
            unusable_injections: candidates - counted.len(),
            levels: mean_levels(&counted),
        })
    }
}

fn mean_levels(results: &[&RunResult]) -> Vec<(Quantity, Level)> {
    if let [only] = results {
        return levels_of(only);
    }
    let mut gathered = Vec::<(Quantity, Vec<Level>)>::new();
    for (quantity, level) in results.iter().flat_map(|result| levels_of(result)) {
        match gathered.iter_mut().find_map(|(known, levels)| Some((quantity.shift_to(known)?, levels))) {
            Some((shift, levels)) => levels.push(level.shifted(shift)),
            None => gathered.push((quantity, vec![level])),
        }
    }
    let mean = |levels: &[Level]| {
        let count = levels.len() as f64;
        if levels.iter().any(|level| level.detected().is_some()) {
            Level::At(levels.iter().map(|level| level.value()).sum::<f64>() / count)
        } else {
            Level::Below(levels.iter().map(|level| level.at_most()).sum::<Option<f64>>().map(|sum| sum / count))
        }
    };
    gathered.into_iter().map(|(quantity, levels)| (quantity, mean(&levels))).collect()
}

/// Runs of one name, each a replicate of the one before.
struct Replicates {
    /// Those that have not been given out yet.
    waiting: Vec<Injection>,
    first: Timestamp,
    last: Timestamp,
    hours: f64,
    /// The batch, the stream and the material. They may come with one injection only.
    particulars: [Option<Text>; 3],
    sampled: Option<Timestamp>,
}

fn particulars(injection: &Injection) -> [&Option<Text>; 3] {
    [&injection.batch, &injection.result.stream, &injection.result.material]
}

impl Replicates {
    fn starting_with(injection: &Injection) -> Self {
        let time = injection.result.time;
        let hours = injection.replicate_hours;
        Self { waiting: Vec::new(), first: time, last: time, hours, particulars: Default::default(), sampled: None }
    }

    fn is_open_at(&self, time: Timestamp) -> bool {
        hours_between(self.last, time) < self.hours
    }

    fn takes(&self, injection: &Injection) -> bool {
        let agrees = |(known, given): (&Option<Text>, &Option<Text>)| {
            known.as_ref().zip(given.as_ref()).is_none_or(|(known, given)| label::are_alike(known, given))
        };
        self.is_open_at(injection.result.time)
            && self.particulars.iter().zip(particulars(injection)).all(agrees)
            && self.sampled.zip(injection.sampled).is_none_or(|(known, given)| known == given)
    }

    fn add(&mut self, injection: Injection) {
        for (known, given) in self.particulars.iter_mut().zip(particulars(&injection)) {
            if known.is_none() {
                known.clone_from(given);
            }
        }
        self.sampled = self.sampled.or(injection.sampled);
        self.last = injection.result.time;
        self.waiting.push(injection);
    }

    /// An analyser that gives every run the name of its line would otherwise have one sample in all its life.
    fn is_series(&self) -> bool {
        hours_between(self.first, self.last) >= self.hours
    }
}

/// Takes injections in the order of their times, and gives each sample once no replicate can follow.
#[derive(Default)]
pub struct Samples {
    /// By lab, instrument, method and the plain form of the name.
    open: BTreeMap<[Text; 4], Vec<Replicates>>,
    complete: Vec<Sample>,
    names_of_series: BTreeSet<Text>,
}

impl Samples {
    pub fn add(&mut self, injection: Injection) {
        let RunResult { lab, instrument, method, sample, .. } = &injection.result;
        let Some(name) = sample.clone() else { return self.complete.extend(Sample::of(&[injection])) };
        let of_name =
            self.open.entry([lab.clone(), instrument.clone(), method.clone(), label::plain(&name)]).or_default();
        let index = of_name.iter().rposition(|replicates| replicates.takes(&injection)).unwrap_or(of_name.len());
        if index == of_name.len() {
            of_name.push(Replicates::starting_with(&injection));
        }
        let replicates = &mut of_name[index];
        replicates.add(injection);
        if replicates.is_series() {
            self.complete.extend(std::mem::take(&mut replicates.waiting).chunks(1).filter_map(Sample::of));
            self.names_of_series.insert(name);
        }
    }

    /// The samples that are complete, given that no injection from before `time` will come.
    pub fn complete_at(&mut self, time: Timestamp) -> Vec<Sample> {
        for of_name in self.open.values_mut() {
            for replicates in of_name.extract_if(.., |replicates| !replicates.is_open_at(time)) {
                self.complete.extend(Sample::of(&replicates.waiting));
            }
        }
        self.open.retain(|_, of_name| !of_name.is_empty());
        std::mem::take(&mut self.complete)
    }

    pub fn note(&self) -> Option<String> {
        if self.names_of_series.is_empty() {
            return None;
        }
        let names = listed(self.names_of_series.iter().map(|name| quoted(name)));
        Some(format!(
            "Runs named {names} go on for too long to be one sample's replicates, so each counts as a sample."
        ))
    }
}
