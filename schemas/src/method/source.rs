//! A method file's text: merging it over another, and finding the line of a key.

use std::fmt;

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::MethodFile;

/// A fault in a method file: its place, cause and cure.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub struct MethodError {
    pub file: String,
    pub line: usize,
    pub key: String,
    pub message: String,
}

impl fmt::Display for MethodError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, line {}", self.file, self.line)?;
        if !self.key.is_empty() {
            write!(f, ", key `{}`", self.key)?;
        }
        write!(f, ": {}", self.message)
    }
}

/// A fault before its line is known: the dotted key, and the message.
pub(super) type Fault = (String, String);

impl MethodFile {
    fn body(&self) -> &str {
        self.text.trim_start_matches('\u{feff}')
    }

    fn line_at(&self, offset: usize) -> usize {
        self.body().bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    pub(crate) fn table(&self) -> Result<Table, MethodError> {
        self.body().parse().map_err(|error: toml::de::Error| {
            let line = self.line_at(error.span().map_or(0, |span| span.start));
            let line_text = self.body().lines().nth(line - 1).unwrap_or_default();
            let key = line_text.split_once('=').map_or("", |(key, _)| key.trim());
            let message =
                format!("{}; write `key = value`, with text in quotes and a point in numbers", error.message().trim());
            MethodError { file: self.name.clone(), line, key: key.to_owned(), message }
        })
    }

    /// Puts a fault at the line of its key, or of as much of the key as this file has.
    pub(crate) fn locate(&self, (key, message): Fault) -> MethodError {
        let mut offset = 0;
        if let Ok(root) = DeTable::parse(self.body()) {
            let root = DeValue::Table(root.into_inner());
            let mut here = &root;
            for step in key.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
                let next = match here {
                    DeValue::Table(table) => {
                        table.iter().find(|(key, _)| key.get_ref() == step).map(|(key, value)| (key.span(), value))
                    }
                    DeValue::Array(items) => {
                        step.parse().ok().and_then(|index: usize| items.get(index)).map(|item| (item.span(), item))
                    }
                    _ => None,
                };
                let Some((span, value)) = next else { break };
                offset = span.start;
                here = value.get_ref();
            }
        }
        MethodError { file: self.name.clone(), line: self.line_at(offset), key, message }
    }
}

/// Applies `changes` to `base`: first its `remove` list, then its keys.
pub(super) fn extend(base: &mut Table, mut changes: Table) -> Result<(), Fault> {
    let fault = |message: String| ("remove".to_owned(), message);
    let removals: Vec<String> = match changes.remove("remove") {
        Some(list) => {
            list.try_into().map_err(|_| fault("list the keys to remove, like [\"components.helium\"]".to_owned()))?
        }
        None => Vec::new(),
    };
    for path in removals {
        let mut steps = path.split('.');
        let last = steps.next_back().unwrap_or_default();
        let parent = steps.try_fold(&mut *base, |table, step| table.get_mut(step)?.as_table_mut());
        match parent {
            Some(table) if table.contains_key(last) => table.retain(|key, _| key != last),
            _ => return Err(fault(format!("there is no `{path}` to remove; `assayline method show` lists the keys"))),
        }
    }
    merge(base, changes, false);
    Ok(())
}

fn merge(base: &mut Table, changes: Table, replaces_tables: bool) {
    for (key, change) in changes {
        // A law for r or R, or a mixture under `count_as`, is replaced whole: a blend of two would mean nothing.
        let replaces_whole = replaces_tables || key == "r" || key == "R";
        match (base.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(change)) if !replaces_whole => {
                merge(inner, change, key == "count_as");
            }
            (_, change) => {
                base.insert(key, change);
            }
        }
    }
}
