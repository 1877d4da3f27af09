//! Stored runs as samples, a slice of time at a time.

use assayline_history::{Error, RunOutline, Selection, Version, View};
use assayline_schemas::Text;
use assayline_schemas::method::{Library, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Run, RunKey};
use assayline_study::streams::{Injection, Sample, Samples};
use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};

use super::RESULTS_PER_SLICE;
use crate::methods::Decisions;

/// Runs that are further apart are read in two goes, since all rows between them are passed over.
const MAX_GAP: SignedDuration = SignedDuration::from_hours(24);

/// The methods that results were computed with, as the history keeps them, with the limits that the plant has adopted.
#[derive(Default)]
pub(super) struct StoredMethods {
    decisions: Decisions,
    by_hash: HashMap<Text, Library>,
}

impl StoredMethods {
    pub(super) fn adopting(decisions: Decisions) -> Self {
        Self { decisions, by_hash: HashMap::default() }
    }

    pub(super) fn get(&self, hash: &Text) -> Option<&Method> {
        self.by_hash.get(hash)?.versions().next()
    }

    /// Among the methods that have been met.
    pub(super) fn longest_replicate_time(&self) -> SignedDuration {
        let methods = self.by_hash.values().flat_map(Library::versions);
        let hours = methods.map(|method| method.soundness.replicate_hours.0).fold(0.0, f64::max);
        SignedDuration::try_from_secs_f64(hours * 3_600.0).unwrap_or(SignedDuration::MAX)
    }

    fn replicate_hours(&mut self, view: &View, hash: &Text) -> Result<f64, Error> {
        let damaged = |cause: String| Error::Damaged { path: format!("the history's method {hash}"), cause };
        if !self.by_hash.contains_key(hash)
            && let Some(text) = view.method_text(hash)?
        {
            let library = Library::of_stored(&text).map_err(|fault| damaged(fault.to_string()))?;
            self.by_hash.insert(hash.clone(), self.decisions.adopted_into(&library));
        }
        let method = self.get(hash).ok_or_else(|| damaged("its text is missing".to_owned()))?;
        Ok(method.soundness.replicate_hours.0)
    }
}

/// What only the run as it was sent says of its sample.
#[derive(Debug, Clone, Default)]
pub(super) struct Sampling {
    pub(super) batch: Option<Text>,
    pub(super) sampled: Option<Timestamp>,
}

impl Sampling {
    /// A batch only tells named samples apart, so most runs of an on-line analyser need not be parsed.
    pub(super) fn read(raw: &str, is_named: bool) -> Self {
        if !is_named && !raw.contains("sampled") {
            return Self::default();
        }
        let Ok(run) = Run::from_json(raw.as_bytes()) else { return Self::default() };
        Self { batch: run.batch(), sampled: run.condition(|conditions| conditions.sampled) }
    }
}

/// The results of versions that may lie years apart, in the order of their times.
pub(super) fn results_of(view: &View, mut versions: Vec<Version>) -> Result<Vec<RunResult>, Error> {
    versions.sort_by(|(a, _), (b, _)| (a.time, a).cmp(&(b.time, b)));
    let mut results = Vec::with_capacity(versions.len());
    for close in versions.chunk_by(|(a, _), (b, _)| b.time.duration_since(a.time) <= MAX_GAP) {
        for part in close.chunks(RESULTS_PER_SLICE) {
            results.extend(view.results_of(part)?);
        }
    }
    Ok(results)
}

/// A run that names a sample and no stream may be the replicate of one that does.
pub(super) fn may_be_of(run: &RunOutline, stream: Option<&str>) -> bool {
    stream.is_none() || run.stream.as_deref() == stream || (run.stream.is_none() && run.sample.is_some())
}

/// Runs that have been picked, on their way to become samples.
#[derive(Default)]
pub(super) struct Picked {
    versions: Vec<Version>,
    sampling: HashMap<RunKey, Sampling>,
}

impl Picked {
    pub(super) fn len(&self) -> usize {
        self.versions.len()
    }

    pub(super) fn add(&mut self, version: Version, sampling: Sampling) {
        if sampling.batch.is_some() || sampling.sampled.is_some() {
            self.sampling.insert(version.0.clone(), sampling);
        }
        self.versions.push(version);
    }

    /// The selected runs that may be of `stream`, or all if none is given.
    pub(super) fn of_stream(view: &View, selection: &Selection, stream: Option<&str>) -> Result<Self, Error> {
        let mut picked = Self::default();
        view.each_raw(selection, |run, raw| {
            if may_be_of(&run, stream) {
                picked.add(run.version(), Sampling::read(raw, run.sample.is_some()));
            }
        })?;
        Ok(picked)
    }

    /// In the order of their times.
    pub(super) fn into_injections(mut self, view: &View, methods: &mut StoredMethods) -> Result<Vec<Injection>, Error> {
        let mut injections = Vec::with_capacity(self.len());
        for result in results_of(view, self.versions)? {
            let Sampling { batch, sampled } = self.sampling.remove(&result.key()).unwrap_or_default();
            let replicate_hours = methods.replicate_hours(view, &result.method_hash)?;
            injections.push(Injection { result, batch, sampled, replicate_hours });
        }
        Ok(injections)
    }

    pub(super) fn into_samples(self, view: &View, methods: &mut StoredMethods) -> Result<Vec<Sample>, Error> {
        let mut samples = Samples::default();
        for injection in self.into_injections(view, methods)? {
            samples.add(injection);
        }
        Ok(samples.complete_at(Timestamp::MAX))
    }
}
