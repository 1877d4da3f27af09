//! Runs of one sample on one instrument, and which of them each new one is compared with.

mod comparison;
mod duplicates;
mod identity;
mod levels;
mod recovery;
mod repeatability;
mod uncertainty;

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::run::{Kind, Run};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use self::comparison::Comparison;
pub(crate) use self::duplicates::lone_injection;
pub use self::identity::are_replicates;
use self::identity::{Identity, Particulars};
pub(crate) use self::levels::Level;
use self::levels::Levels;
pub(crate) use self::recovery::recovery;
pub(crate) use self::repeatability::detection_limit_of_compound;
use self::uncertainty::Parts;
use crate::amendment::Amendment;
use crate::compact::{Packed, push_exact};
use crate::cursor::Cursor;

/// Samples whose last run is remembered, so that an autosampler may go round its tray between replicates.
const MAX_SAMPLES: usize = 64;

/// Runs before a sample's last one that are remembered too, for a replicate that arrives late.
const MAX_EARLIER_RUNS: usize = 8;

/// The runs of recent samples, as they arrived.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Replicates(Vec<Replicate>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Replicate {
    sample: Text,
    kind: Kind,
    id: Text,
    #[serde(with = "crate::compact::time")]
    time: Timestamp,
    /// The time of the sample's run before this one.
    #[serde(with = "crate::compact::time")]
    follows: Option<Timestamp>,
    unit: Text,
    #[serde(with = "crate::compact")]
    levels: Levels,
    /// Why it was suspect before it was compared with any other run. An alarm reaches the final result by itself.
    #[serde(default)]
    doubt: Option<Code>,
    /// Whether the sample has a later run.
    #[serde(default)]
    is_followed: bool,
    #[serde(default)]
    particulars: Particulars,
    /// The run that has the sample's final result.
    #[serde(default, rename = "settled")]
    final_run: Option<FinalRun>,
    /// This is false in state of format 1, which does not store `final_run`.
    #[serde(default, rename = "knows_settled")]
    knows_final_run: bool,
    /// Kept where the method makes a mean of two runs. It takes no room if it is empty, so it must stay the last field.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    uncertainties: Vec<Parts>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct FinalRun {
    id: Text,
    #[serde(with = "crate::compact::time")]
    time: Timestamp,
    /// A final result that is suspect gives way to a later one.
    is_sound: bool,
}

/// What follows from comparing a run with its replicates.
#[derive(Default)]
pub(crate) struct Compared {
    pub(crate) amendments: Vec<Amendment>,
    /// The time of the other injection in the run's final figures.
    pub(crate) duplicate: Option<Timestamp>,
}

/// The indices of the runs of a sample that are next to a new one in time.
struct Neighbours {
    earlier: Option<usize>,
    later: Option<usize>,
    /// Whether the new run is known to come directly before the `later` one.
    precedes_later: bool,
    /// Another integration of the same injection.
    same_injection: Option<usize>,
}

impl Replicate {
    fn final_result(&self) -> Option<FinalRun> {
        if self.knows_final_run || self.follows.is_none() {
            return self.final_run.clone();
        }
        // In format 1, each run that agreed with the one before has a final result. The next run must replace it.
        Some(FinalRun { id: self.id.clone(), time: self.time, is_sound: false })
    }

    fn level(&self, component: &Text) -> Option<Level> {
        self.levels.iter().find(|(id, _)| id == component).map(|(_, level)| level)
    }

    /// Each amount of `result` that both runs measured, with the two figures.
    fn pairs<'a>(&'a self, result: &'a RunResult) -> impl Iterator<Item = (&'a Amount, (f64, f64))> {
        let comparable = result.results.iter().filter(|amount| amount.unit == self.unit);
        let levels = self.levels.unpack();
        let mut cursor = Cursor::default();
        comparable.filter_map(move |amount| {
            let (_, level) = cursor.find(&levels, |(id, _)| *id == amount.component)?;
            Some((amount, Level::of(amount)?.nearest(*level)?))
        })
    }
}

impl Replicates {
    fn of_sample<'a>(&'a self, identity: &Identity, method: &Method) -> impl Iterator<Item = (usize, &'a Replicate)> {
        self.0.iter().enumerate().filter(|(_, other)| {
            identity.is_shared_by(&other.sample, other.kind, other.time, &other.particulars, method)
        })
    }

    /// `of_sample` has the indices of the sample's runs.
    fn neighbours(&self, of_sample: &[usize], run: &Run, result: &RunResult) -> Neighbours {
        // Each channel may come as a run of its own.
        let overlaps = |other: &Replicate| other.levels.iter().any(|(id, _)| result.amount(id).is_some());
        let others = || of_sample.iter().map(|index| (*index, &self.0[*index])).filter(|(_, other)| overlaps(other));
        // Labs often give one time to all of a sample's values, but a chromatogram's time is that of its injection.
        let is_same_injection = |other: &Replicate| other.time == run.time && !run.peaks.is_empty();
        let same_injection = others().rfind(|(_, other)| is_same_injection(other));
        let later = others().filter(|(_, other)| other.time > run.time).min_by_key(|(_, other)| other.time);
        let before = others().filter(|(_, other)| other.time <= run.time && !is_same_injection(other));
        let mut earlier = before.max_by_key(|(_, other)| other.time);
        if let Some((_, later)) = later {
            // An earlier run counts only if no forgotten run lies between it and the later one.
            earlier.take_if(|(_, earlier)| later.follows != Some(earlier.time));
        }
        Neighbours {
            earlier: earlier.map(|(index, _)| index),
            later: later.map(|(index, _)| index),
            precedes_later: later.is_some_and(|(_, later)| later.follows <= Some(run.time)),
            same_injection: same_injection.map(|(index, _)| index),
        }
    }

    /// Compares a run with those next to it in time. `doubts_at` gives the findings of the alarms that bear on a time.
    pub(crate) fn compare(
        &mut self,
        run: &Run,
        method: &Method,
        doubts_at: &dyn Fn(Timestamp) -> Vec<Finding>,
        result: &mut RunResult,
    ) -> Compared {
        let Some(identity) = Identity::of(run) else { return Compared::default() };
        let of_sample: Vec<usize> = self.of_sample(&identity, method).map(|(index, _)| index).collect();
        let neighbours = self.neighbours(&of_sample, run, result);
        let mut final_run = of_sample.last().and_then(|index| self.0[*index].final_result());
        if let Some(final_run) = &mut final_run {
            final_run.is_sound = final_run.is_sound && doubts_at(final_run.time).is_empty();
        }
        let mut comparison = Comparison { run, method, final_run, outcome: Compared::default() };
        let earlier = neighbours.earlier.map(|index| &self.0[index]);
        let later = neighbours.later.map(|index| &self.0[index]);
        let same_injection = neighbours.same_injection.map(|index| &self.0[index]);
        let follows = match later {
            Some(later) => later.follows,
            None => earlier.map(|earlier| earlier.time),
        };
        let mut new = Replicate {
            sample: identity.sample,
            kind: run.kind,
            id: run.id.clone(),
            time: run.time,
            follows,
            unit: result.results.first().map(|amount| amount.unit.clone()).unwrap_or_default(),
            levels: Levels::of(result),
            doubt: result
                .findings
                .iter()
                .find(|finding| finding.is_grave() && finding.alarm.is_none())
                .map(|finding| finding.code),
            is_followed: later.is_some(),
            particulars: identity.particulars,
            final_run: None,
            knows_final_run: true,
            uncertainties: Vec::new(),
        };
        if method.checks.duplicate_agreement.is_some() {
            new.uncertainties = result.results.iter().filter_map(Parts::of).collect();
        }
        if let Some(earlier) = earlier {
            new.particulars = new.particulars.completed_by(&earlier.particulars);
        }

        let as_measured = neighbours.precedes_later.then(|| result.clone());
        comparison.with_earlier(earlier, result);
        if let Some(same_injection) = same_injection {
            comparison.with_same_injection(same_injection, result);
        }
        if let Some((later, as_measured)) = later.zip(as_measured) {
            comparison.with_later(later, &new, as_measured, doubts_at(run.time), result);
        }
        let predecessor_is_forgotten = earlier.is_none() && later.is_some() && follows.is_some();
        if predecessor_is_forgotten {
            let message = "it arrived after later runs of its sample, and was not compared with the one before it; `reprocess` does that";
            result.flag(Finding::note(Code::MissingData, message));
        }

        for index in of_sample {
            self.0[index].final_run.clone_from(&comparison.final_run);
        }
        new.final_run = comparison.final_run;
        self.insert(new, &neighbours);
        comparison.outcome
    }

    /// Links a new run to its neighbours, and remembers it.
    fn insert(&mut self, new: Replicate, neighbours: &Neighbours) {
        for index in [neighbours.earlier, neighbours.same_injection].into_iter().flatten() {
            self.0[index].is_followed = true;
        }
        if let Some(index) = neighbours.later {
            // A run whose place in the sequence is not known cannot be a neighbour for others.
            if !neighbours.precedes_later {
                return;
            }
            self.0[index].follows = Some(new.time);
        }
        push_exact(&mut self.0, new);
        self.forget_oldest();
    }

    fn forget_oldest(&mut self) {
        if let Some(index) = self.oldest_beyond(MAX_EARLIER_RUNS, |replicate| replicate.is_followed) {
            self.0.remove(index);
        }
        if let Some(index) = self.oldest_beyond(MAX_SAMPLES, |replicate| !replicate.is_followed) {
            let last_run = self.0.remove(index);
            let came_before_it = |other: &Replicate| {
                other.sample == last_run.sample && other.kind == last_run.kind && other.time <= last_run.time
            };
            self.0.retain(|other| !came_before_it(other));
        }
    }

    /// The index of the first run that `counts`, if more than `limit` do.
    fn oldest_beyond(&self, limit: usize, counts: impl Fn(&Replicate) -> bool) -> Option<usize> {
        let count = self.0.iter().filter(|replicate| counts(replicate)).count();
        if count > limit { self.0.iter().position(counts) } else { None }
    }
}
