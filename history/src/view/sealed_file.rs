//! Reads the selected rows of one Parquet file. From S3 it fetches the footer, and then only the columns and the row
//! groups that it needs.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use bytes::{Buf, Bytes};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowPredicateFn, ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowFilter,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};

use crate::parquet_file::{FORMAT, FORMAT_KEY};
use crate::{Error, Selection, Store};

/// The first request asks for this much of a file's end, which is all of a quiet hour's file.
const TAIL_BYTES: u64 = 32 << 10;
/// Ranges that are no further apart than this are fetched in one request.
const MAX_GAP_BYTES: u64 = 4 << 10;

pub(crate) type OnBatch<'a> = &'a mut dyn FnMut(&RecordBatch) -> Result<(), Error>;

pub(super) fn read(
    store: &Store,
    path: &str,
    selection: &Selection,
    columns: &[&str],
    on_batch: OnBatch<'_>,
) -> Result<(), Error> {
    if let Some(root) = store.local_root() {
        let file = File::open(root.join(path)).map_err(|error| Error::Store(format!("{path}: {error}")))?;
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&file);
        let metadata = metadata.map_err(|error| Error::damaged(path, error))?;
        return read_rows(file, metadata, path, selection, columns, on_batch);
    }
    let (metadata, mut fetched) = fetch_footer(store, path)?;
    let wanted: Vec<&str> =
        columns.iter().copied().chain(selection.columns().map(|column| -> &str { column })).collect();
    let mut ranges = ranges_of(&metadata, selection, &wanted);
    ranges.retain(|range| fetched.slice(range.clone()).is_none());
    let pieces = store.each(&ranges, |range| Ok((range.start, store.get_range(path, range.clone())?)))?;
    fetched.pieces.extend(pieces);
    read_rows(fetched, metadata, path, selection, columns, on_batch)
}

fn fetch_footer(store: &Store, path: &str) -> Result<(ParquetMetaData, Fetched), Error> {
    let (mut start, mut tail) = store.get_tail(path, TAIL_BYTES)?;
    let size = start + tail.len() as u64;
    let mut reader = ParquetMetaDataReader::new();
    let mut outcome = reader.try_parse_sized(&tail, size);
    if let Err(ParquetError::NeedMoreData(needed)) = outcome {
        (start, tail) = store.get_tail(path, needed as u64)?;
        outcome = reader.try_parse_sized(&tail, size);
    }
    let metadata = outcome.and_then(|()| reader.finish()).map_err(|error| Error::damaged(path, error))?;
    Ok((metadata, Fetched { size, pieces: vec![(start, tail)] }))
}

/// Where these columns of the selected row groups lie.
fn ranges_of(metadata: &ParquetMetaData, selection: &Selection, columns: &[&str]) -> Vec<Range<u64>> {
    let mut ranges = Vec::<Range<u64>>::new();
    for group in metadata.row_groups().iter().filter(|group| selection.may_be_in_group(group)) {
        for chunk in group.columns().iter().filter(|chunk| columns.contains(&chunk.column_descr().name())) {
            let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()).unsigned_abs();
            let end = start + chunk.compressed_size().unsigned_abs();
            match ranges.last_mut() {
                Some(last) if (last.end..=last.end + MAX_GAP_BYTES).contains(&start) => last.end = end,
                _ => ranges.push(start..end),
            }
        }
    }
    ranges
}

fn read_rows(
    file: impl ChunkReader + 'static,
    metadata: ParquetMetaData,
    path: &str,
    selection: &Selection,
    columns: &[&str],
    on_batch: OnBatch<'_>,
) -> Result<(), Error> {
    let pairs = metadata.file_metadata().key_value_metadata().into_iter().flatten();
    let format = pairs.filter(|pair| pair.key == FORMAT_KEY).find_map(|pair| pair.value.as_ref()?.parse().ok());
    if let Some(format) = format
        && format > FORMAT
    {
        return Err(Error::newer_format(path, format, FORMAT));
    }
    let groups = metadata.row_groups().iter().enumerate();
    let groups: Vec<_> = groups.filter(|(_, group)| selection.may_be_in_group(group)).map(|(index, _)| index).collect();
    if groups.is_empty() {
        return Ok(());
    }
    let metadata = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new());
    let metadata = metadata.map_err(|error| Error::damaged(path, error))?;
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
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

/// The parts of a file that were fetched, each with its offset.
struct Fetched {
    size: u64,
    pieces: Vec<(u64, Bytes)>,
}

impl Fetched {
    /// The bytes from the range's start to the end of the longest piece that holds all of the range.
    fn slice(&self, range: Range<u64>) -> Option<Bytes> {
        let end_of = |(start, bytes): &&(u64, Bytes)| start + bytes.len() as u64;
        let holding = self.pieces.iter().filter(|piece| piece.0 <= range.start && range.end <= end_of(piece));
        let (start, bytes) = holding.max_by_key(end_of)?;
        Some(bytes.slice((range.start - start) as usize..))
    }

    fn expect_slice(&self, range: Range<u64>) -> Result<Bytes, ParquetError> {
        self.slice(range).ok_or_else(|| ParquetError::EOF("a page lies outside its column".to_owned()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.expect_slice(start..start + 1)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.expect_slice(start..start + length as u64)?.slice(..length))
    }
}
