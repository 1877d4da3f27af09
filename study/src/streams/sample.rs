//! From runs to samples, so that a sample which was injected several times counts once.

use std::collections::BTreeMap;

use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::RunKey;
use assayline_schemas::time::hours_between;
use assayline_schemas::{Text, label};
use jiff::Timestamp;

use super::{Level, Quantity, levels_of};

/// Where no sampling time says that runs are of one bottle, they look like a line's from this span on,
pub const LINE_HOURS: f64 = 1.0;
/// and beyond this many.
pub const MAX_INJECTIONS: usize = 6;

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
    /// Its name is taken for that of a line, so other samples have it too.
    pub is_named_for_line: bool,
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
            is_named_for_line: false,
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
    count: usize,
    count_with_stream: usize,
    /// The method asks for a second injection.
    has_duplicates: bool,
    is_series: bool,
}

fn particulars(injection: &Injection) -> [&Option<Text>; 3] {
    [&injection.batch, &injection.result.stream, &injection.result.material]
}

impl Replicates {
    fn starting_with(injection: &Injection) -> Self {
        let time = injection.result.time;
        let hours = injection.replicate_hours;
        Self {
            waiting: Vec::new(),
            first: time,
            last: time,
            hours,
            particulars: Default::default(),
            sampled: None,
            count: 0,
            count_with_stream: 0,
            has_duplicates: false,
            is_series: false,
        }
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
        self.count += 1;
        self.count_with_stream += usize::from(injection.result.stream.is_some());
        self.has_duplicates |= injection.result.status == Status::Pending;
        self.waiting.push(injection);
        self.is_series |= self.looks_like_series();
    }

    /// An analyser that gives every run the name of its line would otherwise have one sample in all its life.
    fn looks_like_series(&self) -> bool {
        let span = hours_between(self.first, self.last);
        if span >= self.hours {
            return true;
        }
        if self.sampled.is_some() {
            return false;
        }
        let is_long = span >= LINE_HOURS;
        let are_many = self.count > MAX_INJECTIONS;
        // A lab may give the stream with a bottle's first injection only, but an analyser gives it with every run.
        if self.count_with_stream == self.count {
            return are_many || (is_long && !self.has_duplicates);
        }
        let [_, _, material] = &self.particulars;
        are_many && is_long && material.is_none()
    }

    /// Of a series: each analysis so far. An injection that waits for its duplicate goes with that.
    fn take_analyses(&mut self) -> Vec<Sample> {
        let ends_analysis = |injection: &Injection| injection.result.status != Status::Pending;
        let complete = self.waiting.iter().rposition(ends_analysis).map_or(0, |last| last + 1);
        let injections: Vec<Injection> = self.waiting.drain(..complete).collect();
        let analyses = injections.split_inclusive(ends_analysis).filter_map(Sample::of);
        analyses.map(|sample| Sample { is_named_for_line: true, ..sample }).collect()
    }
}

/// Takes injections in the order of their times, and gives each sample once no replicate can follow.
#[derive(Default)]
pub struct Samples {
    /// By lab, instrument, method and the plain form of the name.
    open: BTreeMap<[Text; 4], Vec<Replicates>>,
    complete: Vec<Sample>,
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
        if replicates.is_series {
            self.complete.extend(replicates.take_analyses());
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
}
