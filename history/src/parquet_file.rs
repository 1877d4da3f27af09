//! Writes a Parquet file from rows that lie scattered over many batches, without first gathering them.
//!
//! The parquet crate writes the pages' headers and the footer. The pages' content is made here, for two reasons. A run's
//! labels are encoded once and not once for each of its rows. And each page carries zstd's checksum, so that whoever
//! reads a damaged page gets an error and not another number; the crate can write neither that nor its own CRC.

mod column;
mod run_lengths;
#[cfg(test)]
mod tests;

use std::ops::Range;

use arrow_array::RecordBatch;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, KeyValue};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use zstd::bulk::Compressor;

use self::column::EncodedColumn;
use crate::Table;

pub(crate) const FORMAT_KEY: &str = "assayline.format";
pub(crate) const FORMAT: u32 = 1;
/// The columns that files are sorted or filtered by, and that therefore get their least and greatest value.
const WITH_STATISTICS: [&str; 4] = ["lab", "instrument", "time", "revision"];

/// Some rows of one batch, each of which is written `times` times.
#[derive(Debug, Clone)]
pub(crate) struct Pick {
    pub(crate) batch: usize,
    pub(crate) rows: Range<usize>,
    pub(crate) times: u32,
}

/// Rows of some batches, in the order in which they are to be written.
#[derive(Clone, Copy)]
pub(crate) struct Picked<'a> {
    pub(crate) batches: &'a [RecordBatch],
    pub(crate) picks: &'a [Pick],
}

pub(crate) struct ParquetFile {
    table: Table,
    file: SerializedFileWriter<Vec<u8>>,
    compressor: Compressor<'static>,
    /// Used for one column after another, so that its buffers are allocated once.
    column: EncodedColumn,
}

impl ParquetFile {
    pub(crate) fn new(table: Table) -> Result<Self> {
        let mut compressor = Compressor::new(ZstdLevel::default().compression_level())?;
        compressor.include_checksum(true)?;
        let format = KeyValue::new(FORMAT_KEY.to_owned(), FORMAT.to_string());
        let properties = WriterProperties::builder().set_key_value_metadata(Some(vec![format])).build();
        let (file, _) = ArrowWriter::try_new(Vec::new(), table.schema(), Some(properties))?.into_serialized_writer()?;
        Ok(Self { table, file, compressor, column: EncodedColumn::default() })
    }

    /// Writes one row group. `rows_of` gives, for a column's name, the rows that hold it.
    pub(crate) fn write_group<'a>(&mut self, rows_of: impl Fn(&str) -> Picked<'a>) -> Result<()> {
        let descriptors = self.file.schema_descr().columns().to_vec();
        let mut group = self.file.next_row_group()?;
        for ((name, kind), descriptor) in self.table.columns().zip(descriptors) {
            self.column.encode(name, *kind, rows_of(name), WITH_STATISTICS.contains(name))?;
            let (pages, closed) = write_pages(&mut self.column, descriptor, &mut self.compressor)?;
            group.append_column(&pages, closed)?;
        }
        group.close()?;
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Vec<u8>> {
        self.file.into_inner()
    }
}

/// A column's pages, which are its dictionary if it has one and then its data, with their metadata for the footer.
fn write_pages(
    column: &mut EncodedColumn,
    descriptor: ColumnDescPtr,
    compressor: &mut Compressor<'_>,
) -> Result<(Bytes, ColumnCloseResult)> {
    let mut sink = TrackedWrite::new(Vec::new());
    let mut pages = SerializedPageWriter::new(&mut sink);
    let mut compress = |content: &[u8]| match i32::try_from(content.len()) {
        Ok(_) => Ok(Bytes::from(compressor.compress(content)?)),
        Err(_) => Err(ParquetError::General("a page is over 2 GiB".to_owned())),
    };
    let mut encodings = vec![Encoding::PLAIN, Encoding::RLE];
    let mut encoding = Encoding::PLAIN;
    let mut plain_size = 0;
    let mut dictionary_size = None;
    if column.entries > 0 {
        let buf = compress(&column.dictionary)?;
        let page =
            Page::DictionaryPage { buf, num_values: column.entries, encoding: Encoding::PLAIN, is_sorted: false };
        let written = pages.write_page(CompressedPage::new(page, column.dictionary.len()))?;
        plain_size += written.uncompressed_size;
        dictionary_size = Some(written.bytes_written as i64);
        encoding = Encoding::RLE_DICTIONARY;
        encodings.push(encoding);
    }
    let page = Page::DataPage {
        buf: compress(&column.data)?,
        num_values: column.rows,
        encoding,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    plain_size += pages.write_page(CompressedPage::new(page, column.data.len()))?.uncompressed_size;
    let bytes = Bytes::from(sink.into_inner()?);

    // The offsets count from the column's start until it is appended.
    let mut metadata = ColumnChunkMetaData::builder(descriptor)
        .set_encodings(encodings)
        .set_num_values(column.rows.into())
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(plain_size as i64)
        .set_dictionary_page_offset(dictionary_size.map(|_| 0))
        .set_data_page_offset(dictionary_size.unwrap_or(0));
    if let Some(statistics) = column.statistics.take() {
        metadata = metadata.set_statistics(statistics);
    }
    let closed = ColumnCloseResult {
        bytes_written: bytes.len() as u64,
        rows_written: column.rows.into(),
        metadata: metadata.build()?,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    Ok((bytes, closed))
}
