//! What keeps a chain short: sealing its rows, gathering its scattered state, and snapshots.

use std::sync::Mutex;
use std::thread::JoinHandle;
use std::time::Duration;

use foldhash::HashSet;
use jiff::Timestamp;
use xxhash_rust::xxh3::xxh3_64;

use super::content::Content;
use super::files::{Change, Seal, SealedName};
use super::record::{self, Head};
use super::state::Listing;
use super::{Chain, Commit};
use crate::seal::Merger;
use crate::segment::{Segment, Span};
use crate::{Error, Store, Table};

const SEAL_AT_BYTES: u64 = 32 << 20;
const SEAL_AT_SEGMENTS: usize = 2_000;
const MAX_STATE_PER_FILE: u64 = 16 << 20;

/// A merge holds its rows in memory, so a process does one at a time.
static MERGING: Mutex<()> = Mutex::new(());

#[derive(Default)]
pub(super) struct Maintenance {
    /// The number of the last snapshot.
    pub(super) last_snapshot: u64,
    snapshot_bytes: u64,
    bytes_since_snapshot: u64,
    /// The merge that is under way. Commits go on meanwhile.
    merge: Option<JoinHandle<Result<Merged, Error>>>,
}

/// The oldest segments as Parquet, not yet in the history.
struct Merged {
    segments: usize,
    staged: Vec<StagedFile>,
}

struct StagedFile {
    table: Table,
    path: String,
    span: Span,
    checksum: u64,
}

impl Maintenance {
    pub(super) fn count_bytes(&mut self, change: &Change, size: u64) {
        match change {
            Change::Snapshot(_) => self.snapshot_bytes = size,
            _ => self.bytes_since_snapshot += size,
        }
    }
}

fn stage(store: &Store, path_prefix: &str, table: Table, span: Span, file: Vec<u8>) -> Result<StagedFile, Error> {
    let path = format!("{path_prefix}-{}", table.name());
    let checksum = xxh3_64(&file);
    store.put(&path, file)?;
    Ok(StagedFile { table, path, span, checksum })
}

fn merge(store: &Store, segments: &[Segment], path_prefix: &str) -> Result<Merged, Error> {
    let _guard = MERGING.lock();
    let mut merger = Merger::for_all_tables(store, segments)?;
    let mut staged = Vec::new();
    for table in Table::ALL {
        let parts = segments.iter().filter_map(|segment| segment.part(table));
        let Some(span) = parts.map(|part| part.span).reduce(Span::union) else { continue };
        staged.push(stage(store, path_prefix, table, span, merger.merge(table)?)?);
    }
    Ok(Merged { segments: segments.len(), staged })
}

impl Chain {
    /// As [`Self::maintain_with`], sealing rows once they are an hour old.
    ///
    /// # Errors
    /// As [`Self::commit`].
    pub fn maintain(&mut self, now: Timestamp) -> Result<(), Error> {
        self.maintain_with(now, Duration::from_hours(1))
    }

    /// Seals and takes a snapshot when they are due, and finishes a seal that was cut short.
    ///
    /// # Errors
    /// As [`Self::commit`].
    pub fn maintain_with(&mut self, now: Timestamp, seal_after: Duration) -> Result<(), Error> {
        self.finish_seal()?;
        // Where merging can't keep up, the stream waits for it.
        let is_behind = self.fills_seals(2);
        if self.maintenance.merge.as_ref().is_some_and(|merge| merge.is_finished() || is_behind) {
            self.conclude_merge()?;
        }
        let is_old = self
            .files
            .segments
            .first()
            .is_some_and(|first| now.duration_since(first.written).unsigned_abs() >= seal_after);
        if self.maintenance.merge.is_none() && (is_old || self.fills_seals(1)) {
            self.start_merge()?;
        }
        if self.is_snapshot_due() {
            self.claim()?;
            self.take_snapshot()?;
        }
        Ok(())
    }

    /// A snapshot costs the whole index, so it waits until the records since the last have cost about as much.
    fn is_snapshot_due(&self) -> bool {
        let Maintenance { last_snapshot, snapshot_bytes, bytes_since_snapshot, .. } = self.maintenance;
        let records = self.number - last_snapshot;
        let is_worth_its_cost = records >= 128 && 4 * bytes_since_snapshot >= snapshot_bytes;
        is_worth_its_cost || records >= 1_024
    }

    /// Whether the unsealed segments are enough for this many seals.
    fn fills_seals(&self, seals: usize) -> bool {
        let segments = &self.files.segments;
        segments.len() >= seals * SEAL_AT_SEGMENTS
            || segments.iter().map(Segment::size).sum::<u64>() >= seals as u64 * SEAL_AT_BYTES
    }

    /// Moves every committed row into `history/`.
    ///
    /// # Errors
    /// As [`Self::commit`].
    pub fn seal(&mut self) -> Result<(), Error> {
        self.finish_seal()?;
        self.conclude_merge()?;
        if !self.files.segments.is_empty() {
            self.start_merge()?;
            self.conclude_merge()?;
        }
        if self.is_claimed || self.number > self.maintenance.last_snapshot {
            self.claim()?;
            self.append(Change::Release)?;
            self.is_claimed = false;
            self.take_snapshot()?;
        }
        Ok(())
    }

    fn start_merge(&mut self) -> Result<(), Error> {
        self.claim()?;
        let store = self.store.clone();
        let segments = self.files.segments.clone();
        let path_prefix = self.fresh_path("staged");
        let thread = std::thread::Builder::new().spawn(move || merge(&store, &segments, &path_prefix));
        self.maintenance.merge = Some(thread.map_err(Error::bug)?);
        Ok(())
    }

    pub(super) fn conclude_merge(&mut self) -> Result<(), Error> {
        let Some(merge) = self.maintenance.merge.take() else { return Ok(()) };
        self.record_seal(merge.join().map_err(|_| Error::bug("a merge stopped"))??)
    }

    /// Adds whole Parquet files to the history, at most one for each table, all or none.
    pub(crate) fn import(&mut self, files: Vec<(Table, Span, Vec<u8>)>) -> Result<(), Error> {
        self.claim()?;
        self.finish_seal()?;
        let path_prefix = self.fresh_path("staged");
        let mut staged = Vec::new();
        for (table, span, file) in files {
            staged.push(stage(&self.store, &path_prefix, table, span, file)?);
        }
        self.record_seal(Merged { segments: 0, staged })
    }

    fn record_seal(&mut self, Merged { segments, staged }: Merged) -> Result<(), Error> {
        let seal = self.number + 1;
        let copy = |StagedFile { table, path, span, checksum }| {
            (table, path, SealedName { seal, span, checksum }.path(table, self.id))
        };
        let mut copies: Vec<_> = staged.into_iter().map(copy).collect();
        // The views show a revision once `runs` has it, so all its other rows must be there by then.
        copies.sort_by_key(|(table, ..)| *table == Table::Runs);
        self.append(Change::Seal(Seal { number: seal, segments, copies }))?;
        self.finish_seal()
    }

    /// Copies the staged files into the history. Any worker may repeat this, since the record fixes the copies.
    fn finish_seal(&mut self) -> Result<(), Error> {
        let Some(seal) = &self.files.sealing else { return Ok(()) };
        for (_, staged, sealed) in &seal.copies {
            self.store.copy_once(staged, sealed)?;
        }
        self.claim()?;
        self.append(Change::Sealed)?;
        self.gather_state()?;
        self.take_snapshot()
    }

    /// Commits again the state that is left in the sealed segments, so that they can go.
    fn gather_state(&mut self) -> Result<(), Error> {
        let unsealed: HashSet<&str> = self.files.segments.iter().map(|segment| segment.path.as_str()).collect();
        let mut scattered = self.index.scattered(|path| unsealed.contains(path)).into_iter().peekable();
        while scattered.peek().is_some() {
            let mut keys = Vec::new();
            let mut size = 0;
            while size < MAX_STATE_PER_FILE
                && let Some((key, part_size)) = scattered.next()
            {
                keys.push(key);
                size += part_size;
            }
            let mut state = Vec::new();
            self.fetch(&keys, |key, part| {
                state.push((key.clone(), part.into()));
                Ok::<_, Error>(())
            })?;
            let commit = Commit { progress: self.progress, state, ..Commit::default() };
            self.append_beside(Content::of(commit, Timestamp::UNIX_EPOCH)?)?;
        }
        Ok(())
    }

    /// All of the state's index, and the bytes of a snapshot.
    pub(super) fn snapshot(&self) -> Result<(Listing, Vec<u8>), Error> {
        let head = Head { nonce: 0, progress: self.progress, change: Change::Snapshot(self.files.clone()) };
        let notices = self.notices.iter().map(|(key, notice)| (key.clone(), notice.clone())).collect();
        let listing = Listing { files: self.index.files(), notices, forgotten: Vec::new() };
        let bytes = record::encode(&head, &listing, &self.outbox)?;
        Ok((listing, bytes))
    }

    /// Writes a snapshot of the chain, then deletes what nothing refers to any more.
    fn take_snapshot(&mut self) -> Result<(), Error> {
        let (listing, bytes) = self.snapshot()?;
        self.maintenance.last_snapshot = self.number;
        self.maintenance.snapshot_bytes = bytes.len() as u64;
        self.maintenance.bytes_since_snapshot = 0;
        self.store.put(&self.id.path("snapshots", self.number), bytes)?;
        self.delete_unreferenced(&listing)
    }

    pub(super) fn delete_unreferenced(&self, listing: &Listing) -> Result<(), Error> {
        let segment_paths = self.files.segments.iter().map(|segment| &segment.path);
        let takeovers: Vec<String> =
            self.files.takeovers.iter().map(|number| self.id.path("records", *number)).collect();
        let state_paths = listing.files.iter().map(|(file, _)| &file.path);
        let live: HashSet<&String> = segment_paths.chain(state_paths).chain(&takeovers).collect();
        let mut garbage = Vec::new();
        let paths = self.store.list(&format!("chains/{}", self.id))?;
        let is_staging = self.maintenance.merge.is_some() || self.files.sealing.is_some();
        // A later number may be the work in progress of the worker that replaces this one.
        for (kind, up_to) in [
            ("records", self.number),
            ("snapshots", self.number.saturating_sub(1)),
            ("segments", self.number),
            ("staged", if is_staging { 0 } else { self.number }),
        ] {
            let old = self.id.path(kind, 0)..self.id.path(kind, up_to + 1);
            garbage.extend(paths.iter().filter(|path| old.contains(*path) && !live.contains(path)).cloned());
            self.store.remove_partial_writes(&self.id.folder(kind), &old.end);
        }
        self.store.delete_all(garbage)
    }
}
