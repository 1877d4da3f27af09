//! Finds where the messages that a history has dealt with end, in a partition that is read from its start.
//!
//! Reading them again would store nothing twice, but each rejected one would be rejected again.

use std::ops::Range;

use assayline_history::{Folder, Position};
use assayline_ingest::log::{Found, Reader, Topic};
use assayline_schemas::run::{Digest, Run, RunKey};
use foldhash::{HashMap, HashSet};

use super::stored::Bookmark;
use crate::failure::Result;

/// The history is asked about this many runs at once.
const RUNS_PER_LOOKUP: usize = 8_192;

/// The place after the first messages of `held` that are all stored or rejected in `folder`, as far as they go.
pub(in crate::service) fn skip_known(
    folder: &Folder,
    reader: &mut dyn Reader,
    partition: u32,
    held: Range<i64>,
) -> Result<Bookmark> {
    let mut bookmark = Bookmark { last: None, passed: Some(held.start) };
    if held.is_empty() {
        return Ok(bookmark);
    }
    let rejected = folder.view(|view| view.rejected_in(partition))?;
    reader.seek(Topic::Runs, partition, held)?;
    loop {
        let mut messages = Vec::new();
        while messages.len() < RUNS_PER_LOOKUP
            && let Some(Found::Message { offset, message }) = reader.read()?
        {
            messages.push((Position::of(offset, &message.payload), identity(&message.payload)));
        }
        let keys: HashSet<RunKey> = messages.iter().filter_map(|(_, run)| Some(run.as_ref()?.0.clone())).collect();
        let stored: HashMap<RunKey, Digest> = folder.view(|view| view.digests(&keys))?.into_iter().collect();
        for (position, run) in &messages {
            let is_stored = run.as_ref().is_some_and(|(key, digest)| stored.get(key) == Some(digest));
            let is_rejected = rejected.get(&position.offset).is_some_and(|known| known.contains(position));
            if !is_stored && !is_rejected {
                return Ok(bookmark);
            }
            bookmark = Bookmark { last: Some(*position), passed: Some(position.offset + 1) };
        }
        if messages.len() < RUNS_PER_LOOKUP {
            return Ok(bookmark);
        }
    }
}

/// What the history knows a run by. `None` if the payload is not a run.
fn identity(payload: &[u8]) -> Option<(RunKey, Digest)> {
    let mut run = Run::from_json(payload).ok()?;
    let digest = run.digest();
    if run.id.is_empty() {
        run.id = digest.derived_id(1);
    }
    Some((run.key(), digest))
}
