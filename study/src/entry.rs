//! One result, as a study holds it.

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;

#[derive(Debug, Clone)]
pub struct Entry {
    pub result: LabResult,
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

    pub(crate) fn is_censored(&self) -> bool {
        !matches!(self.result.reading, Reading::Value(_))
    }

    pub fn as_given(&self) -> String {
        match self.result.reading {
            Reading::Value(value) => value.to_string(),
            Reading::Below(limit) => format!("<{limit}"),
            Reading::NotDetected => "n.d.".to_owned(),
        }
    }
}

/// The cells of entries that are sorted by lab.
pub(crate) fn by_lab(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(|a, b| a.result.lab == b.result.lab)
}
