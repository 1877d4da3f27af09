//! Writes a Parquet file whose pages carry zstd's checksum, so that whoever reads a damaged page gets an error and not
//! another number. The parquet crate can write neither that nor its own CRC, so its pages are compressed here.

use arrow::array::RecordBatch;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, PageType, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use zstd::bulk::Compressor;

use crate::Table;
use crate::table::Type;

pub(crate) const FORMAT_KEY: &str = "assayline.format";
pub(crate) const FORMAT: u32 = 1;

pub(crate) struct ParquetFile {
    table: Table,
    /// The row group at hand, as an uncompressed file of its own.
    group: ArrowWriter<Vec<u8>>,
    file: SerializedFileWriter<Vec<u8>>,
    compressor: Compressor<'static>,
}

impl ParquetFile {
    pub(crate) fn new(table: Table) -> Result<Self> {
        let mut compressor = Compressor::new(ZstdLevel::default().compression_level())?;
        compressor.include_checksum(true)?;
        Ok(Self { table, group: writer(table)?, file: writer(table)?.into_serialized_writer()?.0, compressor })
    }

    pub(crate) fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        // A reader skips whole groups, and a row of `runs` is long.
        let rows_per_group = if self.table == Table::Runs { 2_048 } else { 32_768 };
        self.group.write(rows)?;
        if self.group.in_progress_rows() >= rows_per_group {
            self.close_group()?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Vec<u8>> {
        self.close_group()?;
        self.file.into_inner()
    }

    fn close_group(&mut self) -> Result<()> {
        let plain = std::mem::replace(&mut self.group, writer(self.table)?).into_inner()?;
        let plain = SerializedFileReader::new(Bytes::from(plain))?;
        for number in 0..plain.num_row_groups() {
            let from = plain.get_row_group(number)?;
            let mut to = self.file.next_row_group()?;
            for column in 0..from.num_columns() {
                let (pages, closed) = compress(&*from, column, &mut self.compressor)?;
                to.append_column(&pages, closed)?;
            }
            to.close()?;
        }
        Ok(())
    }
}

fn writer(table: Table) -> Result<ArrowWriter<Vec<u8>>> {
    let mut properties = WriterProperties::builder()
        .set_statistics_enabled(EnabledStatistics::None)
        .set_key_value_metadata(Some(vec![KeyValue::new(FORMAT_KEY.to_owned(), FORMAT.to_string())]));
    for (name, kind) in table.columns() {
        if matches!(kind, Type::Prose | Type::Bytes | Type::Number) {
            properties = properties.set_column_dictionary_enabled((*name).into(), false);
        }
        // The columns that files are sorted or filtered by.
        if ["lab", "instrument", "time", "revision"].contains(name) {
            properties = properties.set_column_statistics_enabled((*name).into(), EnabledStatistics::Chunk);
        }
    }
    ArrowWriter::try_new(Vec::new(), table.schema(), Some(properties.build()))
}

/// Compresses one column's pages, and returns them with their metadata for the file's footer.
fn compress(
    group: &dyn RowGroupReader,
    column: usize,
    compressor: &mut Compressor<'_>,
) -> Result<(Bytes, ColumnCloseResult)> {
    let mut sink = TrackedWrite::new(Vec::new());
    let mut pages = SerializedPageWriter::new(&mut sink);
    let mut dictionary_size = None;
    let mut plain_size = 0;
    for page in group.get_column_page_reader(column)? {
        let mut page = page?;
        let (Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) = &mut page else {
            return Err(ParquetError::NYI("pages of version 2".to_owned()));
        };
        let plain = std::mem::replace(buf, compressor.compress(buf)?.into());
        let written = pages.write_page(CompressedPage::new(page, plain.len()))?;
        plain_size += written.uncompressed_size as i64;
        if written.page_type == PageType::DICTIONARY_PAGE {
            dictionary_size = Some(written.bytes_written as i64);
        }
    }
    let bytes = Bytes::from(sink.into_inner()?);
    // A dictionary comes first, and offsets count from the column's start until it is appended.
    let metadata = group
        .metadata()
        .column(column)
        .clone()
        .into_builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(plain_size)
        .set_dictionary_page_offset(dictionary_size.map(|_| 0))
        .set_data_page_offset(dictionary_size.unwrap_or(0))
        .build()?;
    let closed = ColumnCloseResult {
        bytes_written: bytes.len() as u64,
        rows_written: group.metadata().num_rows() as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    Ok((bytes, closed))
}
