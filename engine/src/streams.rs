//! What the history says of the gas in a plant's streams, and of its analysers' time: [`Latest`] values, [`averages`],
//! [`validate`] and [`availability`]. All are worked out from the latest revisions when they are asked for, so a
//! correction or a late run changes them. The arithmetic is in `assayline_study::streams`.

mod availability;
mod averages;
mod latest;
mod samples;
mod validation;

use assayline_history::Selection;
use assayline_schemas::run::Kind;
use assayline_study::streams::{Period, StreamStatus};
use jiff::Timestamp;

pub use self::availability::availability;
pub use self::averages::averages;
pub use self::latest::{Latest, statuses};
pub use self::validation::{DEFAULT_WITHIN_MINUTES, Pairing, validate};

/// How many runs are in memory at once, with their figures and without.
const RESULTS_PER_SLICE: usize = 20_000;
const OUTLINES_PER_SLICE: usize = 200_000;
const MAX_ROWS: usize = 500_000;

/// Which runs are meant.
#[derive(Debug, Clone, Copy)]
pub struct Scope<'a> {
    pub lab: Option<&'a str>,
    pub instrument: Option<&'a str>,
    pub stream: Option<&'a str>,
    pub range: Period,
}

impl Scope<'_> {
    /// Their runs of any kind and stream, at any time.
    fn instruments(&self) -> Selection {
        Selection::labelled([("lab", self.lab), ("instrument", self.instrument)])
    }

    pub fn includes(&self, status: &StreamStatus) -> bool {
        let labels = [(self.lab, &status.lab), (self.instrument, &status.instrument), (self.stream, &status.stream)];
        labels.iter().all(|(wanted, label)| wanted.is_none_or(|wanted| wanted == *label))
    }

    /// The runs of samples.
    pub fn samples(&self) -> Selection {
        let kind = Some(Kind::Sample.as_str());
        let labels = [("lab", self.lab), ("instrument", self.instrument), ("stream", self.stream), ("kind", kind)];
        during(self.range, Selection::labelled(labels))
    }
}

fn during(range: Period, selection: Selection) -> Selection {
    let from = (range.start > Timestamp::MIN).then_some(range.start);
    let before = (range.end < Timestamp::MAX).then_some(range.end);
    Selection { from, before, ..selection }
}
