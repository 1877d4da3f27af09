//! A partition's chain of commit records. A record is written only if its number is free, so of two workers that both
//! think they own a partition, only one can go on.

mod content;
mod cut;
mod files;
mod follower;
mod id;
mod maintenance;
mod record;
mod state;
#[cfg(test)]
mod tests;

use assayline_schemas::Text;
use bytes::Bytes;
use foldhash::HashMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use self::content::Content;
pub(crate) use self::cut::Cut;
use self::files::Change;
pub(crate) use self::files::{Files, SealedName};
pub use self::follower::{Follower, NoticeUpdate};
pub use self::id::{ChainId, Stage};
use self::maintenance::Maintenance;
use self::record::{Head, Sections};
use self::state::{Index, Listing};
use crate::error::retry_if_missing;
use crate::segment;
use crate::{Error, Rows, Store};

/// A batch up to this size is written as part of its record.
const MAX_BYTES_IN_RECORD: usize = 256 << 10;

/// How far a partition has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub last: Option<Position>,
    /// How many of the plant's decisions it has applied.
    pub decided: usize,
}

/// A message in the log. Its checksum tells it from one at the same offset of a log that was made anew.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub offset: i64,
    checksum: u64,
}

impl Position {
    pub fn of(offset: i64, payload: &[u8]) -> Self {
        Self { offset, checksum: xxhash_rust::xxh3::xxh3_64(payload) }
    }
}

impl Progress {
    /// The offset of the first message that is not committed; `None` before any is.
    pub fn next_offset(self) -> Option<i64> {
        self.last.map(|last| last.offset + 1)
    }
}

/// What one batch adds.
#[derive(Default)]
pub struct Commit {
    pub progress: Progress,
    pub rows: Rows,
    /// The parts of the state that changed, by key.
    pub state: Vec<(Text, Vec<u8>)>,
    /// Short summaries of the state, which a [`Follower`] gets.
    pub notices: Vec<(Text, Vec<u8>)>,
    /// Keys whose state and notice are dropped.
    pub forgotten: Vec<Text>,
    /// The messages to publish once the commit has succeeded.
    pub outbox: Option<Vec<u8>>,
}

/// After any error a chain is in doubt: drop it, and load it again.
pub struct Chain {
    store: Store,
    pub(crate) id: ChainId,
    /// The number of the last record.
    number: u64,
    is_claimed: bool,
    progress: Progress,
    pub(crate) files: Files,
    index: Index,
    notices: HashMap<Text, ByteBuf>,
    /// Every record carries what is not yet known to be published.
    outbox: Vec<ByteBuf>,
    maintenance: Maintenance,
}

impl Chain {
    /// # Errors
    /// If a record can't be read, is damaged or is missing.
    pub fn load(store: &Store, id: ChainId) -> Result<Self, Error> {
        retry_if_missing(|| {
            let mut chain = Self {
                store: store.clone(),
                id,
                number: 0,
                is_claimed: false,
                progress: Progress::default(),
                files: Files::default(),
                index: Index::default(),
                notices: HashMap::default(),
                outbox: Vec::new(),
                maintenance: Maintenance::default(),
            };
            let replayed = id.replay(store, None, |mut sections, records_left| {
                let head = sections.next()?;
                let listing = sections.next()?;
                chain.apply(head, listing, sections.offset);
                if records_left == 0 {
                    chain.outbox = sections.next()?;
                }
                Ok(())
            })?;
            chain.maintenance.last_snapshot = replayed.snapshot;
            chain.number = replayed.last_record;
            Ok(chain)
        })
    }

    fn apply(&mut self, head: Head, mut listing: Listing, size: u64) {
        self.maintenance.count_bytes(&head.change, size);
        self.progress = head.progress;
        self.files.apply(head.change);
        self.index.apply(&mut listing);
        self.notices.extend(listing.notices);
        for key in &listing.forgotten {
            self.notices.remove(key);
        }
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub fn notices(&self) -> impl Iterator<Item = &[u8]> {
        self.notices.values().map(|notice| &notice[..])
    }

    /// Calls `on_part` with the state of those `keys` that have any.
    ///
    /// # Errors
    /// If it can't be read or is damaged, or as `on_part` says.
    pub fn fetch<E: From<Error>>(
        &self,
        keys: &[Text],
        on_part: impl FnMut(&Text, Bytes) -> Result<(), E>,
    ) -> Result<(), E> {
        self.index.fetch(&self.store, keys, on_part)
    }

    /// The key of every part of the state.
    pub fn keys(&self) -> Vec<Text> {
        self.index.files().into_iter().flat_map(|(_, parts)| parts).map(|(key, _)| key).collect()
    }

    /// Reads all of the state, and says how many parts it has.
    pub(crate) fn check_state(&self) -> Result<usize, Error> {
        let keys = self.keys();
        for chunk in keys.chunks(1_000) {
            self.fetch(chunk, |_, _| Ok::<_, Error>(()))?;
        }
        Ok(keys.len())
    }

    /// What must be published, in order, before anything newer.
    pub fn outbox(&self) -> impl Iterator<Item = &[u8]> {
        self.outbox.iter().map(|messages| &messages[..])
    }

    pub fn mark_published(&mut self) {
        self.outbox.clear();
    }

    /// Writes the rows and the state, and the record that makes them count.
    ///
    /// # Errors
    /// [`Error::Replaced`] if another worker has committed meanwhile.
    pub fn commit(&mut self, mut commit: Commit, now: Timestamp) -> Result<(), Error> {
        self.claim()?;
        if let Some(messages) = commit.outbox.take() {
            self.outbox.push(ByteBuf::from(messages));
        }
        let content = Content::of(commit, now)?;
        if content.bytes.len() <= MAX_BYTES_IN_RECORD {
            self.append_with(&content)
        } else {
            self.append_beside(content)
        }
    }

    /// Writes the content as a file of its own, and then the record that names it.
    fn append_beside(&mut self, mut content: Content) -> Result<(), Error> {
        let path = self.fresh_path("segments");
        let (head, listing) = content.describe(&path, 0);
        self.store.put(&path, std::mem::take(&mut content.bytes))?;
        let bytes = record::encode(&head, &listing, &self.outbox)?;
        self.write_record(head, listing, bytes.len(), bytes)
    }

    /// Writes the content at the end of the record itself, which saves a write.
    fn append_with(&mut self, content: &Content) -> Result<(), Error> {
        let path = self.id.path("records", self.number + 1);
        // The sections say where the content starts, and larger numbers take more room. So they are first measured.
        let (head, listing) = content.describe(&path, u64::MAX / 2);
        let start = record::encode(&head, &listing, &self.outbox)?.len().next_multiple_of(segment::ALIGNMENT);
        let (placed, listing) = content.describe(&path, start as u64);
        let head = Head { nonce: head.nonce, ..placed };
        let mut bytes = record::encode(&head, &listing, &self.outbox)?;
        bytes.resize(start, 0);
        bytes.extend_from_slice(&content.bytes);
        self.write_record(head, listing, start, bytes)
    }

    /// A name that no other worker's attempt at the same record has.
    fn fresh_path(&self, kind: &str) -> String {
        format!("{}-{:016x}", self.id.path(kind, self.number + 1), rand::random::<u64>())
    }

    /// Takes the chain from its last writer, unless this one has it. `docs/guarantee.md` argues why once is enough.
    fn claim(&mut self) -> Result<(), Error> {
        if self.is_claimed {
            return Ok(());
        }
        self.append(Change::Claim(self.number + 1))?;
        // The number may have been free only because clean-up freed it after this worker had loaded the chain.
        if self.id.newest_snapshot(&self.store)? >= self.number {
            return Err(Error::Replaced(self.id.to_string()));
        }
        self.is_claimed = true;
        Ok(())
    }

    /// Writes a record that changes neither the progress nor the state.
    fn append(&mut self, change: Change) -> Result<(), Error> {
        let head = Head { nonce: rand::random(), progress: self.progress, change };
        let listing = Listing::default();
        let bytes = record::encode(&head, &listing, &self.outbox)?;
        self.write_record(head, listing, bytes.len(), bytes)
    }

    fn write_record(
        &mut self,
        head: Head,
        listing: Listing,
        sections_size: usize,
        bytes: Vec<u8>,
    ) -> Result<(), Error> {
        let path = self.id.path("records", self.number + 1);
        // A write that the client retried finds its own first attempt there.
        let is_ours =
            self.store.create(&path, bytes)? || Sections::open(&self.store, &path)?.next::<Head>()?.nonce == head.nonce;
        if !is_ours {
            return Err(Error::Replaced(self.id.to_string()));
        }
        self.number += 1;
        self.apply(head, listing, sections_size as u64);
        Ok(())
    }
}
