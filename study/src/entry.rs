//! One result, as a study holds it.

use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::run::Reading;

use crate::Details;

#[derive(Debug, Clone)]
pub struct Entry {
    /// Shared with its replicates.
    pub details: Arc<Details>,
    pub reading: Reading,
    /// The row, or the run's id.
    pub source: Text,
    /// How many decimals it was typed with, since a number forgets its trailing zeros. 0 if that is not known.
    pub typed_decimals: u8,
    /// What counts: `None` for a censored result that is left out.
    pub value: Option<f64>,
    /// Why a person left it out.
    pub exclusion: Option<Text>,
}

impl Entry {
    /// The value, unless a person left it out.
    pub fn counted(&self) -> Option<f64> {
        if self.is_excluded() { None } else { self.value }
    }

    pub fn is_excluded(&self) -> bool {
        self.exclusion.is_some()
    }

    pub(crate) fn is_of_same_lab(&self, other: &Self) -> bool {
        self.shares_details_with(other) || self.details.lab == other.details.lab
    }

    pub(crate) fn shares_details_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.details, &other.details)
    }

    pub(crate) fn is_censored(&self) -> bool {
        !matches!(self.reading, Reading::Value(_))
    }

    pub fn as_given(&self) -> String {
        match self.reading {
            Reading::Value(value) => self.with_trailing_zeros(value),
            Reading::Below(limit) => format!("<{}", self.with_trailing_zeros(limit)),
            Reading::NotDetected => "n.d.".to_owned(),
        }
    }

    /// Never rounds: a workbook may show fewer digits than it holds, and all of them count.
    fn with_trailing_zeros(&self, number: f64) -> String {
        let mut text = number.to_string();
        let decimals = text.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let zeros = usize::from(self.typed_decimals).saturating_sub(decimals);
        if decimals == 0 && zeros > 0 {
            text.push('.');
        }
        text.extend(std::iter::repeat_n('0', zeros));
        text
    }
}

/// The cells of entries that are sorted by lab.
pub(crate) fn by_lab(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(Entry::is_of_same_lab)
}
