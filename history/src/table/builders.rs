//! Gathers the values of a segment's columns. Each builder has the name of its variant of `Type`.
//!
//! A segment is written and read once more for its seal, so its size is paid twice. Labels therefore go through a
//! dictionary, and a column without any value takes no room.

use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, Float64Builder, StringBuilder, UInt32Builder};
use arrow_array::{ArrayRef, DictionaryArray, Int64Array, NullArray, StringArray, TimestampMicrosecondArray};
use assayline_schemas::Text;
use foldhash::HashMap;
use jiff::Timestamp;

pub(crate) trait ColumnBuilder: Default {
    type Value<'a>;
    fn push(&mut self, value: Self::Value<'_>);
    fn into_array(self) -> ArrayRef;
}

#[derive(Default)]
pub(crate) struct Label {
    /// The nulls that are not yet in `keys`.
    nulls: usize,
    keys: UInt32Builder,
    texts: Vec<Text>,
    keys_by_text: HashMap<Text, u32>,
    /// For each key, the one that came after it the last time. Labels repeat in cycles, so that is nearly always right.
    successors: Vec<u32>,
    last_key: usize,
}

impl Label {
    fn key_of(&mut self, text: &str) -> u32 {
        if let Some(&expected) = self.successors.get(self.last_key)
            && self.texts[expected as usize] == text
        {
            return expected;
        }
        let key = self.keys_by_text.get(text).copied().unwrap_or_else(|| {
            let key = self.texts.len() as u32;
            self.texts.push(text.into());
            self.keys_by_text.insert(self.texts[key as usize].clone(), key);
            self.successors.push(key);
            key
        });
        self.successors[self.last_key] = key;
        key
    }
}

impl ColumnBuilder for Label {
    type Value<'a> = Option<&'a str>;

    #[inline]
    fn push(&mut self, value: Option<&str>) {
        let Some(text) = value else {
            self.nulls += 1;
            return;
        };
        if self.nulls > 0 {
            self.keys.append_nulls(std::mem::take(&mut self.nulls));
        }
        let key = self.key_of(text);
        self.last_key = key as usize;
        self.keys.append_value(key);
    }

    fn into_array(mut self) -> ArrayRef {
        if self.texts.is_empty() {
            return Arc::new(NullArray::new(self.nulls));
        }
        if self.nulls > 0 {
            self.keys.append_nulls(self.nulls);
        }
        let texts = StringArray::from_iter_values(self.texts.iter().map(Text::as_str));
        Arc::new(DictionaryArray::new(self.keys.finish(), Arc::new(texts)))
    }
}

#[derive(Default)]
pub(crate) struct Number {
    /// The nulls that are not yet in `numbers`.
    nulls: usize,
    numbers: Float64Builder,
}

impl ColumnBuilder for Number {
    type Value<'a> = Option<f64>;

    #[inline]
    fn push(&mut self, value: Option<f64>) {
        let Some(number) = value else {
            self.nulls += 1;
            return;
        };
        if self.nulls > 0 {
            self.numbers.append_nulls(std::mem::take(&mut self.nulls));
        }
        self.numbers.append_value(number);
    }

    fn into_array(mut self) -> ArrayRef {
        if self.numbers.values_slice().is_empty() {
            return Arc::new(NullArray::new(self.nulls));
        }
        if self.nulls > 0 {
            self.numbers.append_nulls(self.nulls);
        }
        Arc::new(self.numbers.finish())
    }
}

pub(crate) type Prose = StringBuilder;

impl ColumnBuilder for Prose {
    type Value<'a> = Option<&'a str>;

    fn push(&mut self, value: Option<&str>) {
        self.append_option(value);
    }

    fn into_array(mut self) -> ArrayRef {
        Arc::new(self.finish())
    }
}

pub(crate) type Bytes = BinaryBuilder;

impl ColumnBuilder for Bytes {
    type Value<'a> = &'a [u8];

    fn push(&mut self, value: &[u8]) {
        self.append_value(value);
    }

    fn into_array(mut self) -> ArrayRef {
        Arc::new(self.finish())
    }
}

#[derive(Default)]
pub(crate) struct Integer(Vec<i64>);

impl ColumnBuilder for Integer {
    type Value<'a> = i64;

    fn push(&mut self, value: i64) {
        self.0.push(value);
    }

    fn into_array(self) -> ArrayRef {
        Arc::new(Int64Array::from(self.0))
    }
}

#[derive(Default)]
pub(crate) struct Time(Vec<i64>);

impl ColumnBuilder for Time {
    type Value<'a> = Timestamp;

    fn push(&mut self, value: Timestamp) {
        self.0.push(value.as_microsecond());
    }

    fn into_array(self) -> ArrayRef {
        Arc::new(TimestampMicrosecondArray::from(self.0).with_timezone("UTC"))
    }
}
