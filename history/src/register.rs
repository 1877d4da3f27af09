//! Registers: numbered JSON entries that any process may add to, and nobody changes.

use std::sync::PoisonError;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::folder::read_versioned;
use crate::{Error, Store};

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
        let checked_registers = || self.checked_registers.lock().unwrap_or_else(PoisonError::into_inner);
        let is_checked = checked_registers().contains(&T::REGISTER);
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
        if !is_checked {
            checked_registers().push(T::REGISTER);
        }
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
