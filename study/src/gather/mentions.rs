//! Marks what a person leaves out with `--exclude`, or keeps with `--keep`.

use std::collections::BTreeSet;

use assayline_schemas::run::Reading;

use super::RawLevel;
use crate::rules::Mention;
use crate::{Entry, Rules};

impl RawLevel {
    pub(super) fn apply_mentions(&mut self, rules: &Rules, unmatched: &mut BTreeSet<String>) {
        let material = self.material.as_ref();
        let component = self.component.as_ref().zip(self.component_name.as_ref());
        for cell in self.entries.chunk_by_mut(Entry::is_of_same_lab) {
            let lab = cell[0].details.lab.clone();
            for rule in &rules.exclude {
                let Some(mention) = rules.mention(rule, &lab, material, component) else { continue };
                let has_matched = exclude(cell, &mention);
                if has_matched {
                    unmatched.remove(rule);
                }
            }
            for rule in &rules.keep {
                let Some(mention) = rules.mention(rule, &lab, material, component) else { continue };
                self.kept.push((lab.clone(), mention.reason.to_owned()));
                unmatched.remove(rule);
            }
        }
    }
}

/// Excludes the whole cell, or the first result that the mention names and that is still in. Says whether it found any.
fn exclude(cell: &mut [Entry], mention: &Mention) -> bool {
    let Some(name) = mention.result else {
        for entry in cell {
            entry.exclusion = Some(mention.reason.into());
        }
        return true;
    };
    let Some(entry) = cell.iter_mut().find(|entry| !entry.is_excluded() && is_named(entry, name)) else { return false };
    entry.exclusion = Some(mention.reason.into());
    true
}

/// A result is named by its run or its value. A table's row number does not name it, since it could be taken for a value.
fn is_named(entry: &Entry, name: &str) -> bool {
    let is_its_run = entry.details.is_of_run && entry.source == name;
    let is_its_value = name.parse().is_ok_and(|value| entry.reading == Reading::Value(value));
    let limit = name.strip_prefix('<').and_then(|limit| limit.parse().ok());
    let is_its_limit = limit.is_some_and(|limit| entry.reading == Reading::Below(limit));
    is_its_run || is_its_value || is_its_limit || name == entry.as_given()
}
