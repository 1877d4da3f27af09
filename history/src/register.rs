//! Registers: numbered JSON entries that any process may add to, and nobody changes.

use std::collections::BTreeMap;
use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::folder::read_versioned;
use crate::{Error, Store};

/// S3 charges for each request, so an idle worker asks it for new entries only this often.
const REMOTE_POLL_INTERVAL: Duration = Duration::from_secs(4);

/// How many entries a register was seen to have, and when.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RegisterEnd {
    entries: usize,
    seen: Instant,
}

/// What a register holds.
pub trait Entry: Serialize + DeserializeOwned {
    /// The name of the register's folder.
    const REGISTER: &'static str;
    const FORMAT: u32;
}

#[derive(Serialize, Deserialize)]
struct Page<T> {
    format: u32,
    entry: T,
}

fn path<T: Entry>(number: usize) -> String {
    format!("{}/{number:012}.json", T::REGISTER)
}

impl Store {
    fn register_ends(&self) -> MutexGuard<'_, BTreeMap<&'static str, RegisterEnd>> {
        self.checked_registers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether it is worth asking for the entries after the first `known`. It makes no request.
    pub(crate) fn may_have_entries_after<T: Entry>(&self, known: usize) -> bool {
        let is_outdated = |end: &RegisterEnd| end.entries > known || end.seen.elapsed() >= REMOTE_POLL_INTERVAL;
        self.local_root().is_some() || self.register_ends().get(T::REGISTER).is_none_or(is_outdated)
    }

    fn last_entry<T: Entry>(&self) -> Result<usize, Error> {
        let number = |path: &String| path.rsplit('/').next()?.strip_suffix(".json")?.parse().ok();
        Ok(self.list(T::REGISTER)?.iter().filter_map(number).max().unwrap_or(0))
    }

    /// The entries after the first `known`.
    ///
    /// # Errors
    /// If one can't be read, or is missing among the others.
    pub fn entries_after<T: Entry>(&self, known: usize) -> Result<Vec<T>, Error> {
        // Followers ask often and S3 charges more for a listing, so a register is checked for gaps only once.
        let is_checked = self.register_ends().contains_key(T::REGISTER);
        let last_listed = if is_checked { 0 } else { self.last_entry::<T>()? };
        let mut entries = Vec::new();
        loop {
            let number = known + entries.len() + 1;
            let path = path::<T>(number);
            match self.get_if_there(&path)? {
                Some(bytes) => entries.push(read_versioned::<Page<T>>(&path, &bytes, T::FORMAT)?.entry),
                None if number <= last_listed => return Err(Error::damaged(&path, "it is gone")),
                None => break,
            }
        }
        self.register_ends().insert(T::REGISTER, RegisterEnd { entries: known + entries.len(), seen: Instant::now() });
        Ok(entries)
    }

    /// Adds an entry at the end, and returns its number, from 1.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn enter<T: Entry>(&self, entry: &T) -> Result<usize, Error> {
        let bytes = serde_json::to_vec_pretty(&Page { format: T::FORMAT, entry }).map_err(Error::bug)?;
        let mut number = self.last_entry::<T>()? + 1;
        loop {
            let path = path::<T>(number);
            // A write that the client retried finds its own first attempt there.
            let is_ours = self.create(&path, bytes.clone())? || self.get(&path)? == bytes;
            if is_ours {
                if let Some(end) = self.register_ends().get_mut(T::REGISTER) {
                    end.entries = number;
                }
                return Ok(number);
            }
            number += 1;
        }
    }

    /// Keeps a file that an entry or a page refers to. A name stands for one content for ever.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn attach(&self, name: &str, bytes: Vec<u8>) -> Result<(), Error> {
        self.create(&format!("attachments/{name}"), bytes)?;
        Ok(())
    }

    /// # Errors
    /// If it is there and can't be read.
    pub fn attachment(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.get_if_there(&format!("attachments/{name}"))?.map(Into::into))
    }
}
