//! A batch as it is stored: its rows and state as bytes, and what its record says of them.

use assayline_schemas::Text;
use jiff::Timestamp;
use serde_bytes::ByteBuf;

use super::files::Change;
use super::record::Head;
use super::state::{File, Listing};
use super::{Commit, Progress};
use crate::Error;
use crate::segment::{self, Extent, Part, Segment};

pub(super) struct Content {
    pub(super) bytes: Vec<u8>,
    progress: Progress,
    written: Timestamp,
    parts: Vec<Part>,
    state: Vec<(Text, Extent)>,
    notices: Vec<(Text, ByteBuf)>,
    forgotten: Vec<Text>,
}

impl Content {
    /// The commit's outbox is no part of it.
    pub(super) fn of(commit: Commit, written: Timestamp) -> Result<Self, Error> {
        let state_size = commit.state.iter().map(|(_, part)| part.len()).sum();
        let (mut bytes, parts) = segment::encode(commit.rows, state_size)?;
        let mut state = Vec::with_capacity(commit.state.len());
        for (key, part) in commit.state {
            let start = bytes.len();
            bytes.extend(part);
            state.push((key, Extent::tail(&bytes, start)));
        }
        let notices = commit.notices.into_iter().map(|(key, notice)| (key, notice.into())).collect();
        Ok(Self { bytes, progress: commit.progress, written, parts, state, notices, forgotten: commit.forgotten })
    }

    /// The sections of its record, if the bytes lie in the file at `path` from the offset `start` on.
    pub(super) fn describe(&self, path: &str, start: u64) -> (Head, Listing) {
        let mut segment = None;
        if !self.parts.is_empty() {
            let parts = self.parts.iter().map(|part| Part { extent: part.extent.moved(start), ..*part }).collect();
            segment = Some(Segment { path: path.to_owned(), written: self.written, parts });
        }
        let file = File { path: path.to_owned(), size: start + self.bytes.len() as u64 };
        let state = self.state.iter().map(|(key, extent)| (key.clone(), extent.moved(start))).collect();
        (
            Head { nonce: rand::random(), progress: self.progress, change: Change::Batch(segment) },
            Listing { files: vec![(file, state)], notices: self.notices.clone(), forgotten: self.forgotten.clone() },
        )
    }
}
