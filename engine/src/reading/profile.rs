//! Ways of reading a partner's files that somebody has saved from a page. They lie in the data folder.

use assayline_history::{Entry, Store};
use assayline_schemas::alarm::Signature;
use serde::{Deserialize, Serialize};

use crate::Pairs;
use crate::failure::Result;

#[derive(Serialize, Deserialize)]
pub struct Profile {
    /// `why` is its name. A later one of the same name takes its place.
    #[serde(flatten)]
    pub by: Signature,
    /// The flags for reading, by their names.
    pub flags: Pairs,
}

impl Entry for Profile {
    const REGISTER: &str = "profiles";
    const FORMAT: u32 = 1;
}

impl Profile {
    /// The latest of each name, by name.
    pub fn all(store: &Store) -> Result<Vec<Self>> {
        let mut profiles: Vec<Self> = store.entries_after(0)?;
        profiles.reverse();
        profiles.sort_by(|a, b| a.by.why.cmp(&b.by.why));
        profiles.dedup_by(|a, b| a.by.why == b.by.why);
        Ok(profiles)
    }

    /// As a section of `assayline.toml`, for the command line and for watched folders.
    pub fn as_settings(&self) -> String {
        let mut section = toml::Table::new();
        for (name, value) in &self.flags {
            if name != "column" {
                section.insert(name.clone(), value.as_str().into());
            } else if let Some(rules) = section.entry(name).or_insert(toml::Value::Array(Vec::new())).as_array_mut() {
                rules.push(value.as_str().into());
            }
        }
        let named = toml::Table::from_iter([(self.by.why.clone(), section.into())]);
        toml::Table::from_iter([("profile".to_owned(), named.into())]).to_string()
    }
}
