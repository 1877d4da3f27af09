//! The bytes of a record or a snapshot: a magic number and a version, then sections in MessagePack, each with its length and
//! checksum. They are the [`Head`], the [`Listing`] and the outbox. A reader fetches no more than it needs.
//! A small batch's segment follows them in the same file.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xxhash_rust::xxh3::xxh3_64;

use super::Progress;
use super::files::Change;
use super::state::Listing;
use crate::{Error, Store};

const MAGIC: &[u8; 4] = b"ASLN";
/// Covers the sections, the segments, and the state in them. Format 2 only adds fields, so format 1 is read as it is.
const FORMAT: u32 = 2;
/// The size of a section's length and checksum.
const FRAME_BYTES: usize = 16;
/// The first read fetches this many bytes, which usually hold the whole head.
const FIRST_READ_BYTES: u64 = 16_384;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) nonce: u64,
    pub(super) progress: Progress,
    pub(super) change: Change,
}

pub(super) fn encode(head: &Head, listing: &Listing, outbox: &[ByteBuf]) -> Result<Vec<u8>, Error> {
    let mut bytes = [MAGIC, &FORMAT.to_le_bytes()[..]].concat();
    write_section(&mut bytes, head)?;
    write_section(&mut bytes, listing)?;
    bytes.reserve(outbox.iter().map(|messages| messages.len() + FRAME_BYTES).sum::<usize>() + 2 * FRAME_BYTES);
    write_section(&mut bytes, &outbox)?;
    Ok(bytes)
}

fn write_section(bytes: &mut Vec<u8>, content: &impl Serialize) -> Result<(), Error> {
    let start = bytes.len() + FRAME_BYTES;
    bytes.resize(start, 0);
    rmp_serde::encode::write(bytes, content).map_err(Error::bug)?;
    let frame = [(bytes.len() - start) as u64, xxh3_64(&bytes[start..])].map(u64::to_le_bytes);
    bytes[start - FRAME_BYTES..start].copy_from_slice(frame.as_flattened());
    Ok(())
}

pub(super) struct Sections<'a> {
    store: &'a Store,
    path: &'a str,
    /// What is fetched and not yet read, and where in the file that starts.
    ahead: Bytes,
    pub(super) offset: u64,
}

impl<'a> Sections<'a> {
    pub(super) fn open(store: &'a Store, path: &'a str) -> Result<Self, Error> {
        let mut ahead = store.get_range(path, 0..FIRST_READ_BYTES)?;
        let format = ahead.strip_prefix(MAGIC).and_then(<[u8]>::first_chunk).map(|bytes| u32::from_le_bytes(*bytes));
        let format = format.ok_or_else(|| Error::damaged(path, "it is not a record"))?;
        if format > FORMAT {
            return Err(Error::newer_format(path, format, FORMAT));
        }
        Ok(Self { store, path, ahead: ahead.split_off(8), offset: 8 })
    }

    pub(super) fn next<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let cut_off = || Error::damaged(self.path, "it is cut off");
        let [length, checksum] = self.ahead.as_chunks().0.first_chunk().ok_or_else(cut_off)?.map(u64::from_le_bytes);
        let size = length.saturating_add(FRAME_BYTES as u64);
        // The next section's frame is fetched too, which saves a request.
        let wanted = size.saturating_add(FRAME_BYTES as u64);
        if (self.ahead.len() as u64) < wanted {
            self.ahead = self.store.get_range(self.path, self.offset..self.offset.saturating_add(wanted))?;
        }
        if (self.ahead.len() as u64) < size {
            return Err(cut_off());
        }
        let content = self.ahead.split_to(size as usize).split_off(FRAME_BYTES);
        self.offset += size;
        if xxh3_64(&content) != checksum {
            return Err(Error::damaged(self.path, "its checksum is wrong"));
        }
        rmp_serde::from_slice(&content).map_err(|error| Error::damaged(self.path, error))
    }
}
