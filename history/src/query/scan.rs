//! Hands polars the files that a need touches. Sealed files on a disk are read in place. Segments, and the needed part
//! of each file in S3, go through temporary files.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{RecordBatch, new_null_array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use polars::prelude::{LazyFrame, PlRefPath, PolarsResult, ScanArgsParquet};

use super::needs::Need;
use super::scratch_error;
use crate::seal::Merger;
use crate::segment::Span;
use crate::view::Source;
use crate::{Error, Table, View};

pub(super) struct Scanner<'a> {
    pub(super) view: &'a View,
    scratch: &'a Path,
    scratch_files: AtomicUsize,
    /// The sealed files that polars was given.
    read_in_place: Mutex<Vec<(Table, String)>>,
}

pub(super) fn parquet(paths: &[PathBuf]) -> PolarsResult<LazyFrame> {
    let paths: Vec<PlRefPath> = paths.iter().map(|path| PlRefPath::try_from_path(path)).collect::<Result<_, _>>()?;
    let mut arguments = ScanArgsParquet { glob: false, ..ScanArgsParquet::default() };
    arguments.hive_options.enabled = Some(false);
    LazyFrame::scan_parquet_files(paths.into(), arguments)
}

pub(super) fn files(paths: &[PathBuf], table: Table) -> Result<LazyFrame, Error> {
    parquet(paths).map_err(|error| Error::damaged(&table.folder(), error))
}

impl<'a> Scanner<'a> {
    pub(super) fn new(view: &'a View, scratch: &'a Path) -> Self {
        Self { view, scratch, scratch_files: AtomicUsize::new(0), read_in_place: Mutex::default() }
    }

    fn scratch_path(&self) -> PathBuf {
        self.scratch.join(format!("{}.parquet", self.scratch_files.fetch_add(1, Ordering::Relaxed)))
    }

    fn writer(&self, schema: SchemaRef) -> Result<(PathBuf, ArrowWriter<File>), Error> {
        let path = self.scratch_path();
        let file = File::create(&path).map_err(scratch_error)?;
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
        Ok((path, ArrowWriter::try_new(file, schema, Some(properties)).map_err(Error::bug)?))
    }

    /// A file without rows that has a table's columns as a query sees them.
    pub(super) fn blank(&self, table: Table) -> Result<PathBuf, Error> {
        let mut fields = table.schema().fields().to_vec();
        if table == Table::Results {
            fields.push(Arc::new(Field::new("stream", DataType::Utf8, true)));
        }
        if matches!(table, Table::Results | Table::Runs) {
            fields.push(Arc::new(Field::new("usable", DataType::Boolean, true)));
        }
        let (path, writer) = self.writer(Arc::new(Schema::new(fields)))?;
        writer.close().map_err(|error| scratch_error(error.into()))?;
        Ok(path)
    }

    /// At least the rows and columns of `need`, from those files of `view` whose span `is_wanted`.
    pub(super) fn scan(
        &self,
        view: &View,
        table: Table,
        need: &Need,
        is_wanted: impl Fn(Span) -> bool,
    ) -> Result<LazyFrame, Error> {
        let mut sealed = Vec::new();
        let mut segments = Vec::new();
        for (_, source) in
            view.sources_where(table, |span| need.selection.may_be_in(span) && is_wanted(span))?.into_iter().rev()
        {
            match source {
                Source::Sealed(path) => sealed.push(path),
                Source::Recent(segment) => segments.push(segment.clone()),
            }
        }
        let mut paths: Vec<PathBuf> = match view.store.local_root() {
            Some(root) => {
                let mut read_in_place = self.read_in_place.lock().unwrap_or_else(PoisonError::into_inner);
                read_in_place.extend(sealed.iter().map(|path| (table, path.clone())));
                sealed.iter().map(|path| root.join(path)).collect()
            }
            None => view.store.each(&sealed, |path| self.fetch(table, path, need))?,
        };
        let recent = self.scratch_path();
        std::fs::write(&recent, Merger::new(&view.store, &segments).merge(table)?).map_err(scratch_error)?;
        paths.push(recent);
        files(&paths, table)
    }

    /// Copies what is needed of one file. The other columns are left empty.
    fn fetch(&self, table: Table, path: &str, need: &Need) -> Result<PathBuf, Error> {
        let schema = table.schema();
        let is_needed = |name: &&str| need.has_column(name) || *name == "time" || table == Table::Methods;
        let columns: Vec<&str> = table.columns().map(|(name, _)| *name).filter(is_needed).collect();
        let (copy, mut writer) = self.writer(schema.clone())?;
        self.view.read(table, &Source::Sealed(path.to_owned()), &need.selection, &columns, &mut |batch| {
            let column = |field: &Arc<Field>| match batch.column_by_name(field.name()) {
                Some(column) => column.clone(),
                None => new_null_array(field.data_type(), batch.num_rows()),
            };
            let whole = RecordBatch::try_new(schema.clone(), schema.fields().iter().map(column).collect());
            writer.write(&whole.map_err(Error::bug)?).map_err(|error| scratch_error(error.into()))
        })?;
        writer.close().map_err(|error| scratch_error(error.into()))?;
        Ok(copy)
    }

    /// Looks for a damaged file, since polars does not say which one it could not read.
    pub(super) fn check_files(&self) -> Result<(), Error> {
        let read_in_place = self.read_in_place.lock().unwrap_or_else(PoisonError::into_inner);
        for (table, path) in read_in_place.iter().filter(|(table, _)| *table != Table::Methods) {
            self.view.check(*table, &Source::Sealed(path.clone()))?;
        }
        Ok(())
    }
}
