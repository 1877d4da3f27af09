//! One row of any table, read by its columns' names.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, RecordBatch};
use assayline_schemas::Text;
use assayline_schemas::run::{Digest, RunKey};
use jiff::Timestamp;
use serde::de::DeserializeOwned;

use crate::Error;

#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(super) batch: &'a RecordBatch,
    pub(super) index: usize,
}

impl<'a> Row<'a> {
    fn column(self, name: &str) -> Option<&'a dyn Array> {
        self.batch.column_by_name(name).map(AsRef::as_ref).filter(|column| column.is_valid(self.index))
    }

    pub(super) fn text(self, name: &str) -> Option<&'a str> {
        Some(self.column(name)?.as_string_opt::<i32>()?.value(self.index))
    }

    pub(super) fn optional(self, name: &str) -> Option<Text> {
        self.text(name).map(Text::from)
    }

    pub(crate) fn label(self, name: &str) -> Text {
        self.text(name).unwrap_or_default().into()
    }

    pub(super) fn bytes(self, name: &str) -> Option<&'a [u8]> {
        Some(self.column(name)?.as_binary_opt::<i32>()?.value(self.index))
    }

    pub(super) fn number(self, name: &str) -> Option<f64> {
        Some(self.column(name)?.as_primitive_opt::<Float64Type>()?.value(self.index))
    }

    pub(super) fn integer(self, name: &str) -> i64 {
        let integers = self.column(name).and_then(|column| column.as_primitive_opt::<Int64Type>());
        integers.map_or(0, |integers| integers.value(self.index))
    }

    pub(super) fn time(self) -> Timestamp {
        let times = self.column("time").and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
        times.and_then(|times| Timestamp::from_microsecond(times.value(self.index)).ok()).unwrap_or_default()
    }

    pub(crate) fn revision(self) -> u32 {
        self.integer("revision") as u32
    }

    pub(crate) fn key(self) -> RunKey {
        RunKey {
            lab: self.label("lab"),
            instrument: self.label("instrument"),
            time: self.time(),
            id: self.label("run_id"),
        }
    }

    pub(super) fn digest(self) -> Result<Digest, Error> {
        let digest = u64::from_str_radix(self.text("digest").unwrap_or_default(), 16);
        digest.map(Digest).map_err(|error| self.damaged("digest", error))
    }

    pub(super) fn parsed<T: std::str::FromStr<Err = String>>(self, name: &str) -> Result<T, Error> {
        self.text(name).unwrap_or_default().parse().map_err(|cause| self.damaged(name, cause))
    }

    pub(super) fn json<T: DeserializeOwned>(self, name: &str) -> Result<T, Error> {
        serde_json::from_str(self.text(name).unwrap_or_default()).map_err(|error| self.damaged(name, error))
    }

    fn damaged(self, column: &str, cause: impl ToString) -> Error {
        Error::damaged(&format!("the history's `{column}` of run {}", self.label("run_id")), cause)
    }
}
