//! What a source of runs remembers across restarts, such as the files that it has read. Losing it loses no run.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::folder::read_versioned;
use crate::{Error, Folder};

const FORMAT: u32 = 1;
const MAX_PAGES: usize = 64;

/// Entries by key, stored as pages of changes.
pub struct Journal<T> {
    folder: Folder,
    directory: String,
    pages: Vec<String>,
    entries: BTreeMap<String, T>,
}

#[derive(Serialize, Deserialize)]
struct Page<E> {
    format: u32,
    entries: E,
}

impl Folder {
    /// # Errors
    /// If it can't be read.
    pub fn journal<T: DeserializeOwned>(&self, name: &str) -> Result<Journal<T>, Error> {
        let directory = format!("sources/{name}");
        crate::error::retry_if_missing(|| {
            let pages = self.store.list(&directory)?;
            let mut entries = BTreeMap::new();
            for path in &pages {
                let page: Page<BTreeMap<String, T>> = read_versioned(path, &self.store.get(path)?, FORMAT)?;
                entries.extend(page.entries);
            }
            Ok(Journal { folder: self.clone(), directory: directory.clone(), pages, entries })
        })
    }
}

impl<T: Serialize> Journal<T> {
    pub fn entries(&self) -> &BTreeMap<String, T> {
        &self.entries
    }

    /// # Errors
    /// If it can't be written; the entries are then as they were.
    pub fn write(&mut self, changes: BTreeMap<String, T>) -> Result<(), Error> {
        let is_full = self.pages.len() >= MAX_PAGES;
        // When there are too many pages, the new one holds every entry and replaces the others.
        let mut entries: BTreeMap<_, _> = if is_full { self.entries.iter().collect() } else { BTreeMap::new() };
        entries.extend(&changes);
        let last_number =
            self.pages.last().and_then(|path| path.rsplit('/').next()?.get(..16)?.parse::<u64>().ok()).unwrap_or(0);
        let path = format!("{}/{:016}-{:08x}.json", self.directory, last_number + 1, rand::random::<u32>());
        self.folder.store.put(&path, serde_json::to_vec(&Page { format: FORMAT, entries }).map_err(Error::bug)?)?;
        self.entries.extend(changes);
        let replaced = if is_full { std::mem::take(&mut self.pages) } else { Vec::new() };
        self.pages.push(path);
        for path in &replaced {
            self.folder.store.delete(path)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{LogKind, Store};

    #[test]
    fn the_latest_entries_survive_merging_their_pages() {
        let store = Store::over("memory", std::sync::Arc::new(object_store::memory::InMemory::new()));
        let folder = Folder::create(&store, LogKind::Embedded, 1).unwrap();
        let mut journal = folder.journal("test").unwrap();
        for count in 0..200 {
            journal.write([((count / 2).to_string(), count)].into()).unwrap();
        }
        assert_eq!(
            *folder.journal::<u32>("test").unwrap().entries(),
            (0..100).map(|key| (key.to_string(), 2 * key + 1)).collect()
        );
        assert!(store.list("sources").unwrap().len() <= MAX_PAGES);
    }
}
