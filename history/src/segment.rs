//! A segment: what one commit writes, in a file of its own or at the end of its record.
//! It holds an Arrow stream for each table, and the state that changed.
//! It costs little to write, and lives until its rows are sealed into Parquet and its state is superseded or moved.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, TimestampMicrosecondType};
use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType};
use arrow_select::take::take;
use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Error, Rows, Store, Table};

/// Arrow reads in place what starts at a multiple of this.
pub(crate) const ALIGNMENT: usize = 64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub(crate) path: String,
    pub(crate) written: Timestamp,
    pub(crate) parts: Vec<Part>,
}

/// One table's rows in a segment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) table: Table,
    pub(crate) extent: Extent,
    pub(crate) span: Span,
}

/// Some bytes of a file.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) bytes: Range<u64>,
    checksum: u64,
}

impl Extent {
    /// The bytes from `start` to the end of a file that is being written.
    pub(crate) fn tail(file: &[u8], start: usize) -> Self {
        Self { bytes: start as u64..file.len() as u64, checksum: xxh3_64(&file[start..]) }
    }

    pub(crate) fn moved(&self, by: u64) -> Self {
        Self { bytes: self.bytes.start + by..self.bytes.end + by, ..*self }
    }

    pub(crate) fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Takes its bytes out of those of the file, from the start.
    pub(crate) fn cut_from(&self, path: &str, file: &Bytes) -> Result<Bytes, Error> {
        if (file.len() as u64) < self.bytes.end {
            return Err(Error::damaged(path, "it is cut off"));
        }
        self.check(path, file.slice(self.bytes.start as usize..self.bytes.end as usize))
    }

    pub(crate) fn check(&self, path: &str, bytes: Bytes) -> Result<Bytes, Error> {
        if xxh3_64(&bytes) == self.checksum { Ok(bytes) } else { Err(Error::damaged(path, "its checksum is wrong")) }
    }
}

/// What a reader can know of some rows without reading them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Span {
    /// The first and last `time`, in microseconds.
    pub(crate) first: i64,
    pub(crate) last: i64,
    /// Whether any row supersedes another.
    pub(crate) has_revisions: bool,
}

impl Span {
    pub(crate) const ALL: Self = Self { first: i64::MIN, last: i64::MAX, has_revisions: false };

    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            has_revisions: self.has_revisions || other.has_revisions,
        }
    }

    pub(crate) fn of(batch: &RecordBatch) -> Option<Self> {
        let times = batch.column_by_name("time")?.as_primitive_opt::<TimestampMicrosecondType>()?;
        let revisions = batch.column_by_name("revision").and_then(|column| column.as_primitive_opt::<Int64Type>());
        let has_revisions = revisions.is_some_and(|revisions| revisions.iter().any(|revision| revision > Some(0)));
        Some(Self { first: times.iter().flatten().min()?, last: times.iter().flatten().max()?, has_revisions })
    }
}

/// Starts a segment's file with the rows. `spare_capacity` is reserved for the state that will follow them.
pub(crate) fn encode(rows: Rows, spare_capacity: usize) -> Result<(Vec<u8>, Vec<Part>), Error> {
    let batches = rows.finish()?;
    let rows_size: usize = batches.iter().map(|(_, batch)| batch.get_array_memory_size()).sum();
    let mut file = Vec::with_capacity(spare_capacity + rows_size);
    let runs_span = batches.iter().find(|(table, _)| *table == Table::Runs).and_then(|(_, runs)| Span::of(runs));
    let mut parts = Vec::new();
    for (table, batch) in &batches {
        let start = file.len().next_multiple_of(ALIGNMENT);
        file.resize(start, 0);
        let mut writer = StreamWriter::try_new(&mut file, &batch.schema()).map_err(Error::bug)?;
        writer.write(batch).map_err(Error::bug)?;
        writer.finish().map_err(Error::bug)?;
        let span = Span::of(batch).or(runs_span).unwrap_or(Span::ALL);
        parts.push(Part { table: *table, extent: Extent::tail(&file, start), span });
    }
    Ok((file, parts))
}

fn expanded(column: &ArrayRef, kind: &DataType) -> Result<ArrayRef, ArrowError> {
    if let Some(labels) = column.as_any_dictionary_opt() {
        return take(labels.values(), labels.keys(), None);
    }
    Ok(if column.data_type().is_null() { new_null_array(kind, column.len()) } else { column.clone() })
}

impl Segment {
    /// How many bytes its rows take, without the state.
    pub(crate) fn size(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.extent.bytes.end)
    }

    pub(crate) fn part(&self, table: Table) -> Option<&Part> {
        self.parts.iter().find(|part| part.table == table)
    }

    /// A table's rows as they are stored: see [`Table::stored_schema`].
    pub(crate) fn read(&self, store: &Store, table: Table) -> Result<RecordBatch, Error> {
        let compact = self.read_compact(store, table)?;
        let schema = table.stored_schema();
        let columns =
            compact.columns().iter().zip(schema.fields()).map(|(column, field)| expanded(column, field.data_type()));
        let plain = columns.collect::<Result<_, _>>().and_then(|columns| RecordBatch::try_new(schema.clone(), columns));
        plain.map_err(|error| Error::damaged(&self.path, error))
    }

    /// As [`Self::read`], with labels as dictionaries and empty columns of no type.
    pub(crate) fn read_compact(&self, store: &Store, table: Table) -> Result<RecordBatch, Error> {
        let Some(Part { extent, .. }) = self.part(table) else {
            return Ok(RecordBatch::new_empty(table.stored_schema()));
        };
        self.decode(extent.check(&self.path, store.get_range(&self.path, extent.bytes.clone())?)?)
    }

    /// The rows of one of its parts, from bytes whose checksum was right.
    pub(crate) fn decode(&self, bytes: Bytes) -> Result<RecordBatch, Error> {
        let batch = StreamDecoder::new().decode(&mut Buffer::from(bytes));
        batch
            .map_err(|error| Error::damaged(&self.path, error))?
            .ok_or_else(|| Error::damaged(&self.path, "it is cut off"))
    }
}
