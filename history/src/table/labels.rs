//! Reads a column of labels, which a segment holds as a dictionary and a file, or a segment of format 1, as plain text.

use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{Array, StringArray};
use arrow_buffer::NullBuffer;

pub(crate) struct Labels<'a> {
    pub(crate) texts: &'a StringArray,
    /// Without them, each row has a text of its own.
    keys: Option<&'a [u32]>,
    nulls: Option<&'a NullBuffer>,
}

impl<'a> Labels<'a> {
    pub(crate) fn of(array: &'a dyn Array) -> Option<Self> {
        let nulls = array.nulls();
        Some(match array.as_dictionary_opt::<UInt32Type>() {
            Some(labels) => Self { texts: labels.values().as_string_opt()?, keys: Some(labels.keys().values()), nulls },
            None => Self { texts: array.as_string_opt()?, keys: None, nulls },
        })
    }

    /// The index of a row's label in `texts`.
    #[inline]
    pub(crate) fn key(&self, row: usize) -> Option<usize> {
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return None;
        }
        Some(self.keys.map_or(row, |keys| keys[row] as usize))
    }

    pub(crate) fn get(&self, row: usize) -> Option<&'a str> {
        Some(self.texts.value(self.key(row)?))
    }
}
