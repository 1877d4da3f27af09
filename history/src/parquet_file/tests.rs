//! Random rows are written here, and read back by the parquet crate.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{
    ArrayRef, BinaryArray, DictionaryArray, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use arrow_select::interleave::interleave_record_batch;
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{ParquetFile, Pick, Picked};
use crate::Table;
use crate::table::Type;

fn random_column(kind: Type, rows: usize, random: &mut ChaCha8Rng) -> ArrayRef {
    let nulls = [0.0, 0.0, 0.3, 1.0][random.random_range(0..4)];
    let distinct = [1, 3, 300, i64::MAX][random.random_range(0..4)];
    let draw = |_| if random.random_bool(nulls) { None } else { Some(random.random_range(0..distinct) - 1) };
    let values: Vec<Option<i64>> = (0..rows).map(draw).collect();
    let texts =
        values.iter().map(|value| value.map(|value| if value == 0 { String::new() } else { format!("气{value}") }));
    match kind {
        Type::Label | Type::Prose => Arc::new(StringArray::from_iter(texts)),
        Type::Bytes => Arc::new(BinaryArray::from_iter(texts)),
        Type::Number => {
            Arc::new(Float64Array::from_iter(values.iter().map(|value| value.map(|value| value as f64 / 7.0))))
        }
        Type::Integer => Arc::new(Int64Array::from(values)),
        Type::Time => Arc::new(TimestampMicrosecondArray::from(values).with_timezone("UTC")),
    }
}

fn with_dictionaries(table: Table, plain: &RecordBatch) -> RecordBatch {
    let columns = table.columns().map(|(name, kind)| {
        let column: ArrayRef = if *kind == Type::Label {
            Arc::new(plain[name].as_string::<i32>().iter().collect::<DictionaryArray<UInt32Type>>())
        } else {
            plain[name].clone()
        };
        (name, column)
    });
    RecordBatch::try_from_iter(columns).unwrap()
}

fn written_and_read(table: Table, batches: &[RecordBatch], picks: &[Pick]) -> RecordBatch {
    let mut file = ParquetFile::new(table).unwrap();
    file.write_group(|_| Picked { batches, picks }).unwrap();
    let reader = ParquetRecordBatchReaderBuilder::try_new(Bytes::from(file.finish().unwrap())).unwrap();
    reader.with_batch_size(1 << 20).build().unwrap().next().unwrap().unwrap()
}

#[test]
fn any_picked_rows_read_back_as_arrow_would_gather_them() {
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let table = [Table::Results, Table::Rejected][seed as usize % 2];
        let rows = [1, 9, 400][random.random_range(0..3)];
        let plain = [(); 3].map(|()| {
            let columns = table.columns().map(|(_, kind)| random_column(*kind, rows, &mut random)).collect();
            RecordBatch::try_new(table.schema(), columns).unwrap()
        });
        let most_times = [1, 200][random.random_range(0..2)];
        let mut picks = Vec::new();
        let mut places = Vec::new();
        for _ in 0..random.random_range(1..8) {
            let first = random.random_range(0..rows);
            let rows = first..random.random_range(first + 1..=rows.min(first + 400 / most_times as usize));
            let pick = Pick { batch: random.random_range(0..3), rows, times: random.random_range(1..=most_times) };
            places.extend(pick.rows.clone().flat_map(|row| vec![(pick.batch, row); pick.times as usize]));
            picks.push(pick);
        }
        let expected = interleave_record_batch(&plain.each_ref(), &places).unwrap();
        let batches = [plain[0].clone(), with_dictionaries(table, &plain[1]), with_dictionaries(table, &plain[2])];
        assert!(written_and_read(table, &batches, &picks).columns() == expected.columns(), "seed {seed}");
    }
}

#[test]
fn a_dictionary_may_have_any_number_of_entries() {
    for rows in [256, 257, 65_536, 65_537] {
        let labels: ArrayRef = Arc::new(StringArray::from_iter_values((0..rows).map(|row| row.to_string())));
        let batch = RecordBatch::try_new(Table::Methods.schema(), vec![labels; 4]).unwrap();
        let picks = [Pick { batch: 0, rows: 0..rows, times: 1 }];
        assert!(written_and_read(Table::Methods, std::slice::from_ref(&batch), &picks).columns() == batch.columns());
    }
}
