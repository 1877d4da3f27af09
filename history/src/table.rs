//! The tables of the history, and their schemas. Times are in microseconds, UTC; text is plain UTF-8.

mod builders;
pub(crate) mod columns;
pub(crate) mod labels;

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef, TimeUnit};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Table {
    Results,
    Runs,
    Peaks,
    Findings,
    Alarms,
    Rejected,
    Calibrations,
    Methods,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Type {
    /// Text that repeats, and is stored through a dictionary.
    Label,
    /// Text that seldom repeats, and is stored without one.
    Prose,
    Bytes,
    Integer,
    Number,
    Time,
}

use Type::{Bytes, Integer, Label, Number, Prose, Time};

type Columns = &'static [(&'static str, Type)];

/// In a segment, the row of `runs` that a row belongs to.
pub(crate) const RUN: &str = "run";

fn schema_of<'a>(columns: impl Iterator<Item = &'a (&'static str, Type)>) -> SchemaRef {
    let field = |(name, kind): &(&str, Type)| {
        let data_type = match kind {
            Label | Prose => DataType::Utf8,
            Bytes => DataType::Binary,
            Integer => DataType::Int64,
            Number => DataType::Float64,
            Time => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        };
        Field::new(*name, data_type, true)
    };
    Arc::new(Schema::new(columns.map(field).collect::<Vec<_>>()))
}

impl Table {
    pub const ALL: [Self; 8] = [
        Self::Results,
        Self::Runs,
        Self::Peaks,
        Self::Findings,
        Self::Alarms,
        Self::Rejected,
        Self::Calibrations,
        Self::Methods,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Results => "results",
            Self::Runs => "runs",
            Self::Peaks => "peaks",
            Self::Findings => "findings",
            Self::Alarms => "alarms",
            Self::Rejected => "rejected",
            Self::Calibrations => "calibrations",
            Self::Methods => "methods",
        }
    }

    /// The columns of its Parquet files.
    pub(crate) fn columns(self) -> impl Iterator<Item = &'static (&'static str, Type)> {
        let declared = match self {
            Self::Results => columns::results::DECLARED,
            Self::Runs => columns::runs::DECLARED,
            Self::Peaks => columns::peaks::DECLARED,
            Self::Findings => columns::findings::DECLARED,
            Self::Alarms => columns::alarms::DECLARED,
            Self::Rejected => columns::rejected::DECLARED,
            Self::Calibrations => columns::calibrations::DECLARED,
            Self::Methods => columns::methods::DECLARED,
        };
        declared.iter().filter(|(name, _)| *name != RUN)
    }

    pub(crate) fn schema(self) -> SchemaRef {
        schema_of(self.columns())
    }

    /// Whether it has many rows a run, each of which repeats columns of `runs`.
    pub(crate) fn is_part_of_run(self) -> bool {
        matches!(self, Self::Results | Self::Peaks)
    }

    /// The columns in a segment, which holds [`RUN`] in place of those that repeat columns of `runs`.
    pub(crate) fn stored_columns(self) -> Columns {
        match self {
            Self::Results => columns::results::STORED,
            Self::Runs => columns::runs::STORED,
            Self::Peaks => columns::peaks::STORED,
            Self::Findings => columns::findings::STORED,
            Self::Alarms => columns::alarms::STORED,
            Self::Rejected => columns::rejected::STORED,
            Self::Calibrations => columns::calibrations::STORED,
            Self::Methods => columns::methods::STORED,
        }
    }

    /// The schema of a segment's rows once they are read. In the segment itself they are more compact.
    pub(crate) fn stored_schema(self) -> SchemaRef {
        schema_of(self.stored_columns().iter())
    }

    /// The whole rows, from the `stored` columns and what `repeat` makes of each column of their `runs`.
    pub(crate) fn with_run_columns(
        self,
        stored: &RecordBatch,
        runs: &RecordBatch,
        repeat: impl Fn(&ArrayRef) -> Result<ArrayRef, ArrowError>,
    ) -> Result<RecordBatch, ArrowError> {
        let mut columns = Vec::new();
        for (name, _) in self.columns() {
            let column = match stored.column_by_name(name) {
                Some(column) => column.clone(),
                None => repeat(&runs[name])?,
            };
            columns.push((*name, column, true));
        }
        RecordBatch::try_from_iter_with_nullable(columns)
    }

    pub(crate) fn folder(self) -> String {
        format!("history/{}", self.name())
    }

    pub(crate) fn schema_file(self) -> String {
        format!("{}/schema.parquet", self.folder())
    }
}
