//! Merges segments into one Parquet file for each table, sorted by lab, instrument and time.

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, TimestampMicrosecondType};
use bytes::Bytes;
use foldhash::HashMap;

use crate::parquet_file::{ParquetFile, Pick, Picked};
use crate::segment::Segment;
use crate::table::RUN;
use crate::table::labels::Labels;
use crate::{Error, Store, Table};

/// A reader skips whole row groups, and a row of `runs` is long.
const RUNS_PER_GROUP: usize = 2_048;
const ROWS_PER_GROUP: usize = 32_768;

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
            return self.store.each(self.segments, |segment| segment.read_compact(self.store, table));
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
            write(table, &runs.batches, &runs.order)
        } else {
            write_with_run_columns(table, &self.read(table)?, &runs)
        };
        self.runs = Some(runs);
        file
    }
}

/// Writes a table that has many rows for each run, with the columns of `runs` that its `stored` batches leave out.
fn write_with_run_columns(table: Table, stored: &[RecordBatch], runs: &SortedRuns) -> Result<Vec<u8>, Error> {
    let first_rows: Vec<Vec<usize>> =
        stored.iter().zip(&runs.batches).map(|(rows, runs)| first_row_of_each_run(rows, runs.num_rows())).collect();
    let mut file = ParquetFile::new(table).map_err(Error::bug)?;
    let mut order = runs.order.iter().copied();
    loop {
        let mut row_picks = Vec::new();
        let mut run_picks = Vec::new();
        let mut rows_in_group = 0;
        while rows_in_group < ROWS_PER_GROUP
            && let Some((batch, run)) = order.next()
        {
            let rows = first_rows[batch][run]..first_rows[batch][run + 1];
            if !rows.is_empty() {
                rows_in_group += rows.len();
                run_picks.push(Pick { batch, rows: run..run + 1, times: rows.len() as u32 });
                row_picks.push(Pick { batch, rows, times: 1 });
            }
        }
        if rows_in_group == 0 {
            return file.finish().map_err(Error::bug);
        }
        let rows_of = |column: &str| {
            if table.stored_columns().iter().any(|(name, _)| *name == column) {
                Picked { batches: stored, picks: &row_picks }
            } else {
                Picked { batches: &runs.batches, picks: &run_picks }
            }
        };
        file.write_group(rows_of).map_err(Error::bug)?;
    }
}

/// It has one more element than there are runs, at which the last run's rows end.
fn first_row_of_each_run(rows: &RecordBatch, runs: usize) -> Vec<usize> {
    let mut first_rows = Vec::with_capacity(runs + 1);
    for (row, run) in rows[RUN].as_primitive::<Int64Type>().values().iter().enumerate() {
        while first_rows.len() <= *run as usize {
            first_rows.push(row);
        }
    }
    first_rows.resize(runs + 1, rows.num_rows());
    first_rows
}

/// The batches must have all of the table's columns.
pub(crate) fn to_parquet(table: Table, batches: &[RecordBatch]) -> Result<Vec<u8>, Error> {
    write(table, batches, &sort_order(batches))
}

fn write(table: Table, batches: &[RecordBatch], order: &[Place]) -> Result<Vec<u8>, Error> {
    let mut file = ParquetFile::new(table).map_err(Error::bug)?;
    for group in order.chunks(if table == Table::Runs { RUNS_PER_GROUP } else { ROWS_PER_GROUP }) {
        let picks: Vec<Pick> = group.iter().map(|&(batch, row)| Pick { batch, rows: row..row + 1, times: 1 }).collect();
        file.write_group(|_| Picked { batches, picks: &picks }).map_err(Error::bug)?;
    }
    file.finish().map_err(Error::bug)
}

/// The places of all rows, sorted by lab, instrument and time.
fn sort_order(batches: &[RecordBatch]) -> Vec<Place> {
    let mut rows_by_instrument = HashMap::<[Option<&str>; 2], Vec<(Option<i64>, Place)>>::default();
    for (number, batch) in batches.iter().enumerate() {
        let names = ["lab", "instrument"].map(|name| Labels::of(batch.column_by_name(name)?));
        let times =
            batch.column_by_name("time").and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
        for row in 0..batch.num_rows() {
            let instrument = names.each_ref().map(|labels| labels.as_ref()?.get(row));
            rows_by_instrument
                .entry(instrument)
                .or_default()
                .push((times.map(|times| times.value(row)), (number, row)));
        }
    }
    let mut instruments = Vec::from_iter(rows_by_instrument);
    instruments.sort_unstable_by_key(|(instrument, _)| *instrument);
    let mut order = Vec::new();
    for (_, mut rows) in instruments {
        rows.sort_unstable();
        order.extend(rows.into_iter().map(|(_, place)| place));
    }
    order
}
