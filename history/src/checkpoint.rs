//! Files of checkpoints: copies of instruments' state, from which a correction starts to compute. They only save time,
//! so one that is gone or damaged is made again. A file is named after its content, and never changes.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::segment::Extent;
use crate::{Error, Store};

const COMPRESSION_LEVEL: i32 = 1;

/// The checkpoints of one batch, which are written together before its commit.
#[derive(Default)]
pub struct CheckpointFile {
    bytes: Vec<u8>,
}

/// Where one checkpoint lies.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CheckpointPlace {
    /// `None` while its file is not written.
    file: Option<u64>,
    extent: Extent,
}

fn path(file: u64) -> String {
    format!("checkpoints/{:x}/{file:016x}", file >> 60)
}

impl CheckpointFile {
    /// # Errors
    /// If the state can't be compressed.
    pub fn add(&mut self, state: &[u8]) -> Result<CheckpointPlace, Error> {
        let start = self.bytes.len();
        self.bytes.extend(zstd::bulk::compress(state, COMPRESSION_LEVEL).map_err(Error::bug)?);
        Ok(CheckpointPlace { file: None, extent: Extent::tail(&self.bytes, start) })
    }

    /// Reads a checkpoint from this file or from the store. `None` if it is gone or damaged.
    ///
    /// # Errors
    /// If the store can't be reached.
    pub fn read(&self, store: &Store, place: &CheckpointPlace) -> Result<Option<Vec<u8>>, Error> {
        let range = place.extent.bytes.clone();
        let Some(path) = place.file.map(path) else {
            let bytes = self.bytes.get(range.start as usize..range.end as usize);
            return Ok(bytes.and_then(|bytes| zstd::decode_all(bytes).ok()));
        };
        match store.get_range(&path, range).and_then(|bytes| place.extent.check(&path, bytes)) {
            Ok(bytes) => Ok(zstd::decode_all(&bytes[..]).ok()),
            Err(Error::Missing(_) | Error::Damaged { .. }) => Ok(None),
            Err(other) => Err(other),
        }
    }

    /// Writes the file, unless it is empty, and puts its name into those `places` that point into it.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn write<'a>(self, store: &Store, places: impl Iterator<Item = &'a mut CheckpointPlace>) -> Result<(), Error> {
        if self.bytes.is_empty() {
            return Ok(());
        }
        let file = xxh3_64(&self.bytes);
        // A damaged file of this name is mended by the same write.
        store.put(&path(file), self.bytes)?;
        for place in places {
            place.file.get_or_insert(file);
        }
        Ok(())
    }
}
