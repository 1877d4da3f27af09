//! Reads the files that people and instruments save, and gives runs or a study's results.
//!
//! `input` recognises a file's format by its content. `export`, `json` or `table` then reads it, and `draft` completes
//! each run that they find. [`Batch`] drives these steps.

mod archive;
mod batch;
mod draft;
mod encoding;
mod export;
mod foreign;
mod injections;
mod input;
mod json;
mod number;
mod rules;
mod table;
mod when;

use std::fmt;
use std::ops::ControlFlow;

use assayline_schemas::Text;
use assayline_schemas::rejection::{Reason, Refusal};
use assayline_schemas::run::{Kind, Run};
use jiff::tz::TimeZone;

pub use assayline_schemas::table::LabResult;
use assayline_schemas::table::{ColumnReading, TableReading};

pub use self::batch::Batch;
pub use self::input::{Input, Progress};
pub use self::number::DecimalMark;
pub use self::rules::SampleRule;
pub use self::table::ColumnRule;
pub use self::when::{DateOrder, parse_time, parse_zone};

/// What to fill in where a file lacks it, and how to read what is ambiguous in it.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub lab: Option<Text>,
    pub instrument: Option<Text>,
    pub method: Option<Text>,
    pub kind: Option<Kind>,
    pub component: Option<Text>,
    pub time: Option<String>,
    pub timezone: Option<TimeZone>,
    pub decimal: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    pub encoding: Option<String>,
    pub sheet: Option<String>,
    pub columns: Vec<ColumnRule>,
    /// The first that matches a sample's name applies.
    pub rules: Vec<SampleRule>,
    /// A missing lab, instrument, method, time or zone is a warning, not a fault.
    pub is_lenient: bool,
}

/// Input that can't be taken: the place, the cause and the cure.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub struct Fault {
    /// The file, and in it the row and column or the line.
    pub place: String,
    pub refusal: Refusal,
}

impl Fault {
    fn new(place: impl Into<String>, reason: Reason, message: impl Into<String>) -> Self {
        Self { place: place.into(), refusal: Refusal::new(reason, message) }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.refusal)
    }
}

#[derive(Debug)]
pub struct ReadRun {
    pub run: Run,
    /// The run as it is sent on, with its id and with any fields that assayline does not know. When reading is
    /// lenient, it lacks what could not be determined, and `run` has placeholders.
    pub json: Vec<u8>,
    pub place: String,
}

#[derive(Debug)]
pub enum Item<T> {
    Found(T),
    /// One row or run is left out; the rest goes on.
    Refused(Fault),
    /// Something that a person should know about.
    Warning(String),
    /// How the file was read.
    Decision(String),
}

impl Item<()> {
    /// Converts a refusal, a warning or a decision for a sink of another type.
    fn remark<T>(self) -> Option<Item<T>> {
        match self {
            Self::Found(()) => None,
            Self::Refused(fault) => Some(Item::Refused(fault)),
            Self::Warning(text) => Some(Item::Warning(text)),
            Self::Decision(text) => Some(Item::Decision(text)),
        }
    }
}

/// Takes what is read, and may stop the reading.
pub type Sink<'a, T> = &'a mut dyn FnMut(Item<T>) -> ControlFlow<()>;

/// Why reading ends early.
enum Stop {
    Fault(Fault),
    /// The sink asked to stop.
    Asked,
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

fn emit<T>(sink: Sink<'_, T>, item: Item<T>) -> Result<(), Stop> {
    if sink(item).is_break() { Err(Stop::Asked) } else { Ok(()) }
}

fn finished(outcome: Result<(), Stop>) -> Result<(), Fault> {
    match outcome {
        Err(Stop::Fault(fault)) => Err(fault),
        Ok(()) | Err(Stop::Asked) => Ok(()),
    }
}

/// Reads the runs of a file, in its order.
///
/// # Errors
/// If the file as a whole can't be read, or can't be read on. What came before has gone to `sink`.
pub fn runs(input: &Input, options: &Options, sink: Sink<'_, ReadRun>) -> Result<(), Fault> {
    let mut batch = Batch::default();
    let outcome = batch.runs(input, options, sink);
    batch.finish_runs(sink);
    outcome
}

/// Reads a table of lab results for a study. `None` if the file is no such table but holds runs.
///
/// # Errors
/// If the file as a whole can't be read, or if results that went to `sink` prove to be of several things.
pub fn lab_results(input: &Input, options: &Options, sink: Sink<'_, LabResult>) -> Result<Option<()>, Fault> {
    let mut batch = Batch::default();
    let holds_results = batch.results(input, None, options, sink)?;
    batch.check_pooling()?;
    Ok(holds_results.then_some(()))
}

/// A small text file in UTF-8, or in the UTF-16 that its byte-order mark names. `None` if it is neither.
pub fn marked_text(bytes: &[u8]) -> Option<String> {
    let (text, _, is_broken) = encoding_rs::UTF_8.decode(bytes);
    (!is_broken).then(|| text.into_owned())
}
