//! Merges segments into one Parquet file for each table, sorted by lab, instrument and time.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, Int64Array, RecordBatch};
use arrow::compute::{interleave_record_batch, take};
use arrow::datatypes::{DataType, Int64Type, TimestampMicrosecondType};
use arrow::error::ArrowError;
use bytes::Bytes;

use crate::parquet_file::ParquetFile;
use crate::segment::Segment;
use crate::table::RUN;
use crate::{Error, Store, Table};

const ROWS_PER_CHUNK: usize = 512;

/// A row's batch, and its index there.
type Place = (usize, usize);

pub(crate) struct Merger<'a> {
    store: &'a Store,
    segments: &'a [Segment],
    /// The rows of each segment, if they were fetched beforehand.
    fetched: Option<Vec<Bytes>>,
    /// The runs are read and sorted once for the three tables that need them.
    runs: Option<SortedRuns>,
}

struct SortedRuns {
    batches: Vec<RecordBatch>,
    order: Vec<Place>,
}

impl<'a> Merger<'a> {
    pub(crate) fn new(store: &'a Store, segments: &'a [Segment]) -> Self {
        Self { store, segments, fetched: None, runs: None }
    }

    /// Asks S3 for each segment once, and not once for each table.
    pub(crate) fn for_all_tables(store: &'a Store, segments: &'a [Segment]) -> Result<Self, Error> {
        let mut merger = Self::new(store, segments);
        if store.local_root().is_none() {
            merger.fetched = Some(store.each(segments, |segment| store.get_range(&segment.path, 0..segment.size()))?);
        }
        Ok(merger)
    }

    fn read(&self, table: Table) -> Result<Vec<RecordBatch>, Error> {
        let Some(fetched) = &self.fetched else {
            return self.store.each(self.segments, |segment| segment.read(self.store, table));
        };
        let mut batches = Vec::new();
        for (segment, bytes) in self.segments.iter().zip(fetched) {
            batches.push(match segment.part(table) {
                Some(part) => segment.decode(part.extent.cut_from(&segment.path, bytes)?)?,
                None => RecordBatch::new_empty(table.stored_schema()),
            });
        }
        Ok(batches)
    }

    /// One table's rows, as a Parquet file.
    pub(crate) fn merge(&mut self, table: Table) -> Result<Vec<u8>, Error> {
        if table != Table::Runs && !table.is_part_of_run() {
            return to_parquet(table, &self.read(table)?);
        }
        let runs = match self.runs.take() {
            Some(runs) => runs,
            None => {
                let batches = self.read(Table::Runs)?;
                SortedRuns { order: sort_order(&batches), batches }
            }
        };
        let file = if table == Table::Runs {
            write(table, &runs.order, |chunk| pick(&runs.batches, chunk))
        } else {
            write_with_run_columns(table, &self.read(table)?, &runs)
        };
        self.runs = Some(runs);
        file
    }
}

/// Writes a table that has many rows for each run, with the columns of `runs` that its `stored` batches leave out.
fn write_with_run_columns(table: Table, stored: &[RecordBatch], runs: &SortedRuns) -> Result<Vec<u8>, Error> {
    let runs_schema = Table::Runs.schema();
    let repeated: Vec<usize> = table.columns().filter_map(|(name, _)| runs_schema.index_of(name).ok()).collect();
    let run_columns: Vec<_> =
        runs.batches.iter().map(|batch| batch.project(&repeated)).collect::<Result<_, _>>().map_err(Error::bug)?;
    let run_of_row: Vec<&[i64]> =
        stored.iter().map(|batch| &batch[RUN].as_primitive::<Int64Type>().values()[..]).collect();
    write(table, &runs.order, |chunk| {
        let mut places = Vec::new();
        // For each row, the index of its run in the chunk.
        let mut keys = Vec::new();
        for (key, &(batch, run)) in (0..).zip(chunk) {
            let first_row_of = |run: usize| run_of_row[batch].partition_point(|earlier| *earlier < run as i64);
            places.extend((first_row_of(run)..first_row_of(run + 1)).map(|row| (batch, row)));
            keys.resize(places.len(), key);
        }
        let chunk_runs = pick(&run_columns, chunk)?;
        let keys = Int64Array::from(keys);
        // Through a dictionary the writer looks at a label once a run, and not once a row.
        table.with_run_columns(&pick(stored, &places)?, &chunk_runs, |column| match column.data_type() {
            DataType::Utf8 => Ok(Arc::new(DictionaryArray::try_new(keys.clone(), column.clone())?) as ArrayRef),
            _ => take(column, &keys, None),
        })
    })
}

fn pick(batches: &[RecordBatch], places: &[Place]) -> Result<RecordBatch, ArrowError> {
    interleave_record_batch(&batches.iter().collect::<Vec<_>>(), places)
}

pub(crate) fn to_parquet(table: Table, batches: &[RecordBatch]) -> Result<Vec<u8>, Error> {
    write(table, &sort_order(batches), |chunk| pick(batches, chunk))
}

fn write(
    table: Table,
    order: &[Place],
    rows: impl Fn(&[Place]) -> Result<RecordBatch, ArrowError>,
) -> Result<Vec<u8>, Error> {
    let mut file = ParquetFile::new(table).map_err(Error::bug)?;
    for chunk in order.chunks(ROWS_PER_CHUNK) {
        file.write(&rows(chunk).map_err(Error::bug)?).map_err(Error::bug)?;
    }
    file.finish().map_err(Error::bug)
}

/// The places of all rows, sorted by lab, instrument and time.
fn sort_order(batches: &[RecordBatch]) -> Vec<Place> {
    let mut rows = Vec::new();
    for (number, batch) in batches.iter().enumerate() {
        let names = ["lab", "instrument"].map(|name| batch.column_by_name(name)?.as_string_opt::<i32>());
        let times =
            batch.column_by_name("time").and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
        let key = |row| (names.map(|column| Some(column?.value(row))), times.map(|times| times.value(row)));
        rows.extend((0..batch.num_rows()).map(|row| (key(row), (number, row))));
    }
    rows.sort_by(|a, b| a.0.cmp(&b.0));
    rows.into_iter().map(|(_, place)| place).collect()
}
