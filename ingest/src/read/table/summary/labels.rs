//! Remembers which labels name a statistic, since a table has the same few in row after row.

use std::cell::RefCell;

use assayline_schemas::Text;
use foldhash::HashMap;

use crate::read::table::roles::Role;

/// A column of ids never repeats itself.
const MAX_LABELS: usize = 4_096;

#[derive(Debug, Default)]
pub(in crate::read::table) struct KnownLabels(RefCell<HashMap<Text, Verdict>>);

/// The answer for a label, and where the label stood.
#[derive(Debug, Clone, Copy)]
struct Verdict {
    role: Option<Role>,
    follows_summary: bool,
    is_label: bool,
}

impl KnownLabels {
    /// As [`super::is_label`].
    pub(in crate::read::table) fn is_label(&self, label: &Text, role: Option<Role>, follows_summary: bool) -> bool {
        if super::is_code(label) {
            return false;
        }
        let mut verdicts = self.0.borrow_mut();
        if let Some(verdict) = verdicts.get(label)
            && verdict.role == role
            && verdict.follows_summary == follows_summary
        {
            return verdict.is_label;
        }
        let is_label = super::is_label(label, role, follows_summary);
        if verdicts.len() == MAX_LABELS {
            verdicts.clear();
        }
        verdicts.insert(label.clone(), Verdict { role, follows_summary, is_label });
        is_label
    }
}
