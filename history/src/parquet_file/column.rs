//! The content of one column's pages in one row group.

use std::hash::Hash;

use arrow_array::cast::AsArray;
use arrow_array::types::{BinaryType, ByteArrayType, Float64Type, Int64Type, TimestampMicrosecondType, Utf8Type};
use arrow_array::{Array, ArrayRef, GenericByteArray};
use arrow_buffer::NullBuffer;
use foldhash::HashMap;
use parquet::data_type::ByteArray;
use parquet::errors::{ParquetError, Result};
use parquet::file::statistics::Statistics;

use super::run_lengths::RunLengths;
use super::{Pick, Picked};
use crate::table::Type;
use crate::table::labels::Labels;

const NULL: u32 = 0;
const PRESENT: u32 = 1;
const NOT_ENTERED: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct EncodedColumn {
    pub(super) rows: u32,
    /// The dictionary's page, and how many entries it has. A column without entries has no dictionary.
    pub(super) dictionary: Vec<u8>,
    pub(super) entries: u32,
    pub(super) data: Vec<u8>,
    pub(super) statistics: Option<Statistics>,
    levels: RunLengths,
    indices: RunLengths,
}

/// One batch's column; `None` if all of it is null.
type Arrays<'a> = Vec<Option<&'a ArrayRef>>;

fn wrong_type() -> ParquetError {
    ParquetError::General("a column is of another type than its table says".to_owned())
}

/// What `view` makes of each batch's array.
fn typed<'a, T>(arrays: &Arrays<'a>, view: impl Fn(&'a ArrayRef) -> Option<T>) -> Result<Vec<Option<T>>> {
    arrays.iter().map(|array| array.map(|array| view(array).ok_or_else(wrong_type)).transpose()).collect()
}

fn is_present(nulls: Option<&NullBuffer>, row: usize) -> bool {
    nulls.is_none_or(|nulls| nulls.is_valid(row))
}

fn write_plain_bytes(bytes: &[u8], page: &mut Vec<u8>) {
    page.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    page.extend_from_slice(bytes);
}

/// The index of a value in a dictionary, to which it is added if it is new.
fn enter<T: Hash + Eq + Copy>(indices: &mut HashMap<T, u32>, value: T, on_new: impl FnOnce(T)) -> u32 {
    let next = indices.len() as u32;
    *indices.entry(value).or_insert_with(|| {
        on_new(value);
        next
    })
}

impl EncodedColumn {
    pub(super) fn encode(&mut self, name: &str, kind: Type, picked: Picked<'_>, has_statistics: bool) -> Result<()> {
        let Picked { batches, picks } = picked;
        let mut arrays = Arrays::with_capacity(batches.len());
        for batch in batches {
            let array = batch.column_by_name(name).ok_or_else(|| ParquetError::General(format!("no column {name}")))?;
            arrays.push(Some(array).filter(|array| array.logical_null_count() < array.len()));
        }
        self.dictionary.clear();
        self.data.clear();
        self.indices.clear();
        self.entries = 0;
        self.statistics = None;
        self.encode_levels(&arrays, picks);
        if self.levels.count_where(|level| level == PRESENT) == 0 {
            return Ok(());
        }
        match kind {
            Type::Label => self.encode_labels(&arrays, picks, has_statistics),
            Type::Integer | Type::Time => self.encode_integers(&arrays, picks, has_statistics),
            Type::Number => self.encode_numbers(&arrays, picks),
            Type::Prose => self.encode_bytes::<Utf8Type>(&arrays, picks),
            Type::Bytes => self.encode_bytes::<BinaryType>(&arrays, picks),
        }
    }

    /// The data page starts with the levels, which say of each row whether it has a value.
    fn encode_levels(&mut self, arrays: &Arrays<'_>, picks: &[Pick]) {
        let nulls: Vec<Option<Option<&NullBuffer>>> = arrays.iter().map(|array| array.map(Array::nulls)).collect();
        self.levels.clear();
        for Pick { batch, rows, times } in picks {
            match nulls[*batch] {
                None => self.levels.push(NULL, rows.len() as u32 * times),
                Some(None) => self.levels.push(PRESENT, rows.len() as u32 * times),
                Some(Some(nulls)) => {
                    for row in rows.clone() {
                        self.levels.push(if nulls.is_valid(row) { PRESENT } else { NULL }, *times);
                    }
                }
            }
        }
        self.rows = self.levels.count_where(|_| true);
        self.levels.write_levels(&mut self.data);
    }

    fn null_count(&self) -> Option<u64> {
        Some(self.levels.count_where(|level| level == NULL).into())
    }

    fn encode_labels(&mut self, arrays: &Arrays<'_>, picks: &[Pick], has_statistics: bool) -> Result<()> {
        let columns = typed(arrays, |array| Labels::of(array))?;
        // For each batch, the entry that each of its own has here. So a label is hashed once a batch, not once a row.
        let mut entries_of_batch: Vec<Vec<u32>> = vec![Vec::new(); columns.len()];
        let mut indices = HashMap::<&str, u32>::default();
        for Pick { batch, rows, times } in picks {
            let Some(labels) = &columns[*batch] else { continue };
            let entries = &mut entries_of_batch[*batch];
            if entries.is_empty() {
                entries.resize(labels.texts.len(), NOT_ENTERED);
            }
            for key in rows.clone().filter_map(|row| labels.key(row)) {
                if entries[key] == NOT_ENTERED {
                    let write = |label: &str| write_plain_bytes(label.as_bytes(), &mut self.dictionary);
                    entries[key] = enter(&mut indices, labels.texts.value(key), write);
                }
                self.indices.push(entries[key], *times);
            }
        }
        self.entries = indices.len() as u32;
        self.indices.write_indices(self.entries, &mut self.data);
        if has_statistics {
            let [least, greatest] =
                [indices.keys().min(), indices.keys().max()].map(|label| label.copied().map(ByteArray::from));
            self.statistics = Some(Statistics::new(least, greatest, None, self.null_count(), false));
        }
        Ok(())
    }

    fn encode_integers(&mut self, arrays: &Arrays<'_>, picks: &[Pick], has_statistics: bool) -> Result<()> {
        let columns = typed(arrays, |array| {
            let integers = array.as_primitive_opt::<Int64Type>().map(|integers| integers.values());
            let times = array.as_primitive_opt::<TimestampMicrosecondType>().map(|times| times.values());
            Some((integers.or(times)?, array.nulls()))
        })?;
        let mut indices = HashMap::<i64, u32>::default();
        for Pick { batch, rows, times } in picks {
            let Some((values, nulls)) = columns[*batch] else { continue };
            for row in rows.clone().filter(|row| is_present(nulls, *row)) {
                let write = |value: i64| self.dictionary.extend_from_slice(&value.to_le_bytes());
                self.indices.push(enter(&mut indices, values[row], write), *times);
            }
        }
        self.entries = indices.len() as u32;
        self.indices.write_indices(self.entries, &mut self.data);
        if has_statistics {
            let [least, greatest] = [indices.keys().min(), indices.keys().max()].map(|value| value.copied());
            self.statistics = Some(Statistics::new(least, greatest, None, self.null_count(), false));
        }
        Ok(())
    }

    fn encode_numbers(&mut self, arrays: &Arrays<'_>, picks: &[Pick]) -> Result<()> {
        let columns = typed(arrays, |array| array.as_primitive_opt::<Float64Type>())?;
        for Pick { batch, rows, times } in picks {
            let Some(numbers) = columns[*batch] else { continue };
            for row in rows.clone().filter(|row| is_present(numbers.nulls(), *row)) {
                for _ in 0..*times {
                    self.data.extend_from_slice(&numbers.value(row).to_le_bytes());
                }
            }
        }
        Ok(())
    }

    fn encode_bytes<T: ByteArrayType>(&mut self, arrays: &Arrays<'_>, picks: &[Pick]) -> Result<()> {
        let columns: Vec<Option<&GenericByteArray<T>>> = typed(arrays, |array| array.as_bytes_opt())?;
        for Pick { batch, rows, times } in picks {
            let Some(values) = columns[*batch] else { continue };
            for row in rows.clone().filter(|row| is_present(values.nulls(), *row)) {
                for _ in 0..*times {
                    write_plain_bytes(values.value(row).as_ref(), &mut self.data);
                }
            }
        }
        Ok(())
    }
}
