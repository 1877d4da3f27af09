//! The history at one moment: its sealed files and its segments, with no row in both.

use std::fs::File;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::compute::{filter_record_batch, take};
use arrow::datatypes::Int64Type;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowPredicateFn, ParquetRecordBatchReaderBuilder, RowFilter};
use parquet::file::reader::ChunkReader;

use crate::chain::{Files, SealedName};
use crate::error::retry_if_missing;
use crate::parquet_file::{FORMAT, FORMAT_KEY};
use crate::segment::{Segment, Span};
use crate::table::RUN;
use crate::{Chain, ChainId, Error, Folder, Selection, Stage, Store, Table};

pub struct View {
    pub(crate) store: Store,
    pub(crate) chains: Vec<(ChainId, Files)>,
}

pub(crate) enum Source<'a> {
    Sealed(String),
    Recent(&'a Segment),
}

impl Folder {
    pub fn chains(&self) -> impl Iterator<Item = ChainId> + use<> {
        let partitions = self.manifest.partitions;
        let of_stage = move |stage| (0..partitions).map(move |partition| ChainId { stage, partition });
        of_stage(Stage::First).chain(of_stage(Stage::Second))
    }

    /// Reads the whole history as it stands, while workers go on writing. `read` may be called again from the start.
    ///
    /// # Errors
    /// If the history can't be read, or as `read` says.
    pub fn view<T>(&self, mut read: impl FnMut(&View) -> Result<T, Error>) -> Result<T, Error> {
        retry_if_missing(|| {
            let mut chains = Vec::new();
            for id in self.chains() {
                let (files, _) = id.load_files_and_progress(&self.store)?;
                chains.push((id, files));
            }
            read(&View { store: self.store.clone(), chains })
        })
    }

    /// The rows of one chain only, as its owner knows them.
    pub fn view_of(&self, chain: &Chain) -> View {
        View { store: self.store.clone(), chains: vec![(chain.id, chain.files.clone())] }
    }
}

impl View {
    /// The files and segments that hold rows of `table`, the latest first.
    pub(crate) fn sources(&self, table: Table) -> Result<Vec<(Span, Source<'_>)>, Error> {
        if table == Table::Methods {
            let mut files = self.store.list(&table.folder())?;
            files.retain(|path| path.ends_with(".parquet") && *path != table.schema_file());
            return Ok(files.into_iter().map(|path| (Span::ALL, Source::Sealed(path))).collect());
        }
        let mut sources = Vec::new();
        for (id, files) in &self.chains {
            if let Some(&expected) = files.sealed.get(&table) {
                let folder = format!("{}/{id}", table.folder());
                let named =
                    self.store.list(&folder)?.into_iter().filter_map(|path| Some((SealedName::parse(&path)?, path)));
                let sealed: Vec<_> = named.filter(|(name, _)| name.seal <= files.sealed_until).collect();
                if sealed.len() != expected {
                    return Err(Error::damaged(
                        &folder,
                        format!("it has {} files, and should have {expected}", sealed.len()),
                    ));
                }
                sources.extend(sealed.into_iter().map(|(name, path)| (name.span, Source::Sealed(path))));
            }
            for segment in &files.segments {
                if let Some(part) = segment.part(table) {
                    sources.push((part.span, Source::Recent(segment)));
                }
            }
        }
        sources.sort_by_key(|(span, _)| std::cmp::Reverse(span.last));
        Ok(sources)
    }

    /// Those of [`Self::sources`] that may hold rows of the selected times.
    pub(crate) fn sources_for(&self, table: Table, selection: &Selection) -> Result<Vec<(Span, Source<'_>)>, Error> {
        let mut sources = self.sources(table)?;
        sources.retain(|(span, _)| selection.may_be_in(*span));
        Ok(sources)
    }

    /// Calls `on_batch` with the source's selected rows, in batches with at least `columns`.
    pub(crate) fn read(
        &self,
        table: Table,
        source: &Source<'_>,
        selection: &Selection,
        columns: &[&str],
        on_batch: OnBatch<'_>,
    ) -> Result<(), Error> {
        match (source, self.store.local_root()) {
            (Source::Recent(segment), _) => match self.read_segment(segment, table, selection)? {
                Some(batch) => on_batch(&batch),
                None => Ok(()),
            },
            (Source::Sealed(path), Some(root)) => {
                let file = File::open(root.join(path)).map_err(|error| Error::Store(format!("{path}: {error}")))?;
                read_parquet(file, path, selection, columns, on_batch)
            }
            (Source::Sealed(path), None) => read_parquet(self.store.get(path)?, path, selection, columns, on_batch),
        }
    }

    fn read_segment(
        &self,
        segment: &Segment,
        table: Table,
        selection: &Selection,
    ) -> Result<Option<RecordBatch>, Error> {
        let rows = segment.read(&self.store, if table.is_part_of_run() { Table::Runs } else { table })?;
        let mask = selection.mask(&rows);
        if mask.true_count() == 0 {
            return Ok(None);
        }
        if !table.is_part_of_run() {
            return filter_record_batch(&rows, &mask).map(Some).map_err(Error::bug);
        }
        let stored = segment.read(&self.store, table)?;
        let is_of_selected_run =
            BooleanArray::from_unary(stored[RUN].as_primitive::<Int64Type>(), |run| mask.value(run as usize));
        let selected = filter_record_batch(&stored, &is_of_selected_run).map_err(Error::bug)?;
        let whole_rows = table.with_run_columns(&selected, &rows, |column| take(column, &selected[RUN], None));
        whole_rows.map(Some).map_err(Error::bug)
    }

    pub(crate) fn only(&self, is_kept: impl Fn(ChainId) -> bool) -> Self {
        Self { store: self.store.clone(), chains: self.chains.iter().filter(|(id, _)| is_kept(*id)).cloned().collect() }
    }
}

type OnBatch<'a> = &'a mut dyn FnMut(&RecordBatch) -> Result<(), Error>;

fn read_parquet(
    file: impl ChunkReader + 'static,
    path: &str,
    selection: &Selection,
    columns: &[&str],
    on_batch: OnBatch<'_>,
) -> Result<(), Error> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(file).map_err(|error| Error::damaged(path, error))?;
    let pairs = reader.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let format = pairs.filter(|pair| pair.key == FORMAT_KEY).find_map(|pair| pair.value.as_ref()?.parse().ok());
    if let Some(format) = format
        && format > FORMAT
    {
        return Err(Error::newer_format(path, format, FORMAT));
    }
    let groups = reader.metadata().row_groups().iter().enumerate();
    let groups = groups.filter(|(_, group)| selection.may_be_in_group(group)).map(|(index, _)| index).collect();
    let projection = ProjectionMask::columns(reader.parquet_schema(), columns.iter().copied());
    let mut reader = reader.with_row_groups(groups).with_projection(projection);
    if reader.schema().column_with_name("time").is_some() {
        let tested_columns = ProjectionMask::columns(reader.parquet_schema(), selection.columns());
        let selection = selection.clone();
        let predicate = ArrowPredicateFn::new(tested_columns, move |batch| Ok(selection.mask(&batch)));
        reader = reader.with_row_filter(RowFilter::new(vec![Box::new(predicate)]));
    }
    for batch in reader.build().map_err(|error| Error::damaged(path, error))? {
        on_batch(&batch.map_err(|error| Error::damaged(path, error))?)?;
    }
    Ok(())
}
