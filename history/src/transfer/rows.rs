//! Carries every row into a folder whose chains are others, one file at a time, and reads them back.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::cast::AsArray;
use arrow_array::{BooleanArray, RecordBatch, UInt32Array, new_null_array};
use arrow_row::{RowConverter, SortField};
use arrow_select::filter::filter_record_batch;
use xxhash_rust::xxh3::xxh3_64;

use crate::segment::Span;
use crate::view::Source;
use crate::{Chain, ChainId, Error, Folder, Selection, Stage, Table, View, seal};

/// Segments are merged into files of at most this size, as a seal would merge them.
const MAX_MERGED_BYTES: u64 = 64 << 20;

/// How many rows there are, and the sum of their hashes, which does not depend on their order.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Tally {
    rows: usize,
    hashes: u64,
}

/// The tally of each table in each chain.
type Tallies = BTreeMap<(Table, ChainId), Tally>;

/// The sources whose rows become one file in each chain that gets any.
type Piece<'a> = Vec<Source<'a>>;

/// Gives the partition of a lab's instrument.
type Home<'a> = &'a dyn Fn(&str, &str) -> u32;

impl Tally {
    fn add(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        let fields = batch.columns().iter().map(|column| SortField::new(column.data_type().clone())).collect();
        let rows = RowConverter::new(fields).and_then(|converter| converter.convert_columns(batch.columns()));
        for row in &rows.map_err(Error::bug)? {
            self.rows += 1;
            self.hashes = self.hashes.wrapping_add(xxh3_64(row.as_ref()));
        }
        Ok(())
    }
}

fn tables_of_chains() -> impl Iterator<Item = Table> {
    Table::ALL.into_iter().filter(|table| *table != Table::Methods)
}

impl Folder {
    /// Puts every row of this folder's chains into those of `to`, and returns how many rows each table has. An
    /// instrument's go to its `home`. `on_progress` is told how many of how many files are done.
    ///
    /// # Errors
    /// If a file is damaged, or `to` can't be written or does not give the same rows back.
    pub fn copy_rows(
        &self,
        to: &Self,
        home: Home<'_>,
        on_progress: &mut dyn FnMut(usize, usize),
    ) -> Result<BTreeMap<Table, usize>, Error> {
        let stages = [Stage::First, Stage::Second];
        let views = self.view(|view| Ok(stages.map(|stage| view.only(|chain| chain.stage == stage))))?;
        let mut plans = Vec::new();
        for view in &views {
            plans.push(
                tables_of_chains().map(|table| Ok((table, view.pieces(table)?))).collect::<Result<Vec<_>, Error>>()?,
            );
        }
        let total = plans.iter().flatten().map(|(_, pieces)| pieces.len()).sum();
        let mut done = 0;
        let mut written = Tallies::new();
        let mut read = 0;
        for ((stage, view), mut plan) in stages.into_iter().zip(&views).zip(plans) {
            let mut chains = Vec::new();
            for partition in 0..to.manifest.partitions {
                chains.push(Chain::load(&to.store, ChainId { stage, partition })?);
            }
            // A round takes the oldest piece of each table, since one import takes a file of each.
            while plan.iter().any(|(_, pieces)| !pieces.is_empty()) {
                let mut files = BTreeMap::<u32, Vec<_>>::new();
                for (table, pieces) in &mut plan {
                    let Some(piece) = pieces.pop() else { continue };
                    for (partition, batches) in view.split(stage, *table, &piece, home, &mut read)? {
                        let tally = written.entry((*table, ChainId { stage, partition })).or_default();
                        for batch in &batches {
                            tally.add(batch)?;
                        }
                        let span = batches.iter().filter_map(Span::of).reduce(Span::union).unwrap_or(Span::ALL);
                        files.entry(partition).or_default().push((*table, span, seal::to_parquet(*table, &batches)?));
                    }
                    done += 1;
                }
                for (partition, files) in files {
                    chains[partition as usize].import(files)?;
                }
                on_progress(done, total);
            }
        }
        let mut counts: BTreeMap<Table, usize> = tables_of_chains().map(|table| (table, 0)).collect();
        for ((table, _), tally) in &written {
            *counts.entry(*table).or_default() += tally.rows;
        }
        if counts.values().sum::<usize>() != read || to.view(View::tallies)? != written {
            return Err(Error::Store(format!("{} does not give back the rows that it was given", to.store.location)));
        }
        Ok(counts)
    }
}

impl View {
    /// The latest first. A sealed file is a piece of its own, so that no file comes to span more time than it did.
    fn pieces(&self, table: Table) -> Result<Vec<Piece<'_>>, Error> {
        let mut unsealed = Vec::<Piece<'_>>::new();
        let mut sealed = Vec::new();
        let mut merged_bytes = 0;
        for (_, source) in self.sources(table)? {
            let Source::Recent(segment) = &source else {
                sealed.push(vec![source]);
                continue;
            };
            merged_bytes += segment.size();
            match unsealed.last_mut() {
                Some(piece) if merged_bytes <= MAX_MERGED_BYTES => piece.push(source),
                _ => {
                    merged_bytes = segment.size();
                    unsealed.push(vec![source]);
                }
            }
        }
        unsealed.extend(sealed);
        Ok(unsealed)
    }

    /// A piece's rows by the partition that they go to. It adds their number to `read`.
    fn split(
        &self,
        stage: Stage,
        table: Table,
        piece: &Piece<'_>,
        home: Home<'_>,
        read: &mut usize,
    ) -> Result<BTreeMap<u32, Vec<RecordBatch>>, Error> {
        let mut by_partition = BTreeMap::<u32, Vec<RecordBatch>>::new();
        for source in piece.iter().rev() {
            // A copy gets a new checksum, which would hide damage for ever.
            self.check(table, source)?;
            self.read_whole(table, source, |batch| {
                *read += batch.num_rows();
                // Only an instrument's rows are ever looked for in one chain.
                if stage == Stage::Second || table == Table::Rejected {
                    by_partition.entry(0).or_default().push(batch);
                    return Ok(());
                }
                let [labs, instruments] = ["lab", "instrument"].map(|name| batch[name].as_string::<i32>());
                let homes = (0..batch.num_rows()).map(|row| home(labs.value(row), instruments.value(row)));
                let homes = UInt32Array::from_iter_values(homes);
                for partition in BTreeSet::from_iter(homes.values().iter().copied()) {
                    let is_at_home = BooleanArray::from_unary(&homes, |home| home == partition);
                    let rows = filter_record_batch(&batch, &is_at_home).map_err(Error::bug)?;
                    by_partition.entry(partition).or_default().push(rows);
                }
                Ok(())
            })?;
        }
        Ok(by_partition)
    }

    /// Calls `on_batch` with all of a source's rows, in the table's own schema.
    fn read_whole(
        &self,
        table: Table,
        source: &Source<'_>,
        mut on_batch: impl FnMut(RecordBatch) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let names: Vec<&str> = table.columns().map(|(name, _)| *name).collect();
        let schema = table.schema();
        self.read(table, source, &Selection::default(), &names, &mut |batch| {
            let mut columns = Vec::new();
            for field in schema.fields() {
                let absent = || new_null_array(field.data_type(), batch.num_rows());
                columns.push(batch.column_by_name(field.name()).cloned().unwrap_or_else(absent));
            }
            on_batch(RecordBatch::try_new(schema.clone(), columns).map_err(Error::bug)?)
        })
    }

    fn tallies(&self) -> Result<Tallies, Error> {
        let mut tallies = Tallies::new();
        for (id, _) in &self.chains {
            let view = self.only(|chain| chain == *id);
            for table in tables_of_chains() {
                for (_, source) in view.sources(table)? {
                    view.check(table, &source)?;
                    view.read_whole(table, &source, |batch| tallies.entry((table, *id)).or_default().add(&batch))?;
                }
            }
        }
        Ok(tallies)
    }
}
