//! Which runs are of one sample. A name alone does not say, since labs use `Outlet` every day.

use assayline_schemas::Text;
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Method;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::time::hours_between;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What a run says of its sample beside the name. It may come with the first injection only.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Particulars {
    batch: Option<Text>,
    sampled: Option<Timestamp>,
    stream: Option<Text>,
    material: Option<Text>,
}

impl Particulars {
    fn contradict(&self, other: &Self) -> bool {
        let differ = |first: &Option<Text>, second: &Option<Text>| {
            first.as_ref().zip(second.as_ref()).is_some_and(|(first, second)| !are_alike(first, second))
        };
        differ(&self.batch, &other.batch)
            || differ(&self.stream, &other.stream)
            || differ(&self.material, &other.material)
            || self.sampled.zip(other.sampled).is_some_and(|(first, second)| first != second)
    }

    pub(super) fn completed_by(self, earlier: &Self) -> Self {
        Self {
            batch: self.batch.or(earlier.batch.clone()),
            sampled: self.sampled.or(earlier.sampled),
            stream: self.stream.or(earlier.stream.clone()),
            material: self.material.or(earlier.material.clone()),
        }
    }
}

pub(super) struct Identity {
    pub(super) sample: Text,
    pub(super) kind: Kind,
    pub(super) time: Timestamp,
    pub(super) particulars: Particulars,
}

impl Identity {
    /// `None` if the run names no sample.
    pub(super) fn of(run: &Run) -> Option<Self> {
        let sample = run.sample.clone()?;
        let particulars = Particulars {
            batch: run.batch(),
            sampled: run.condition(|conditions| conditions.sampled),
            stream: run.stream.clone(),
            material: run.material.clone(),
        };
        Some(Self { sample, kind: run.kind, time: run.time, particulars })
    }

    pub(super) fn is_shared_by(
        &self,
        sample: &str,
        kind: Kind,
        time: Timestamp,
        particulars: &Particulars,
        method: &Method,
    ) -> bool {
        self.kind == kind
            && are_alike(&self.sample, sample)
            && hours_between(self.time, time).abs() < method.soundness.replicate_hours.0
            && !self.particulars.contradict(particulars)
    }
}

/// Whether two runs of one instrument are of the same sample.
pub fn are_replicates(first: &Run, second: &Run, method: &Method) -> bool {
    let Some((first, second)) = Identity::of(first).zip(Identity::of(second)) else { return false };
    first.is_shared_by(&second.sample, second.kind, second.time, &second.particulars, method)
}
