//! A chain as it stood at one record, for a backup: a snapshot, and the files that it names.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::{Chain, ChainId, Progress};
use crate::segment::Extent;
use crate::{Error, Store, View};

pub(crate) struct Cut(Chain);

impl Cut {
    pub(crate) fn now(store: &Store, id: ChainId) -> Result<Self, Error> {
        let mut chain = Chain::load(store, id)?;
        // Until a seal is finished its rows are in the segments too, so the copy can do without it.
        chain.files.sealing = None;
        chain.files.is_held = false;
        chain.files.takeovers.clear();
        Ok(Self(chain))
    }

    /// The number of its last record.
    pub(crate) fn number(&self) -> u64 {
        self.0.number
    }

    pub(crate) fn progress(&self) -> Progress {
        self.0.progress
    }

    pub(crate) fn view(&self) -> View {
        View { store: self.0.store.clone(), chains: vec![(self.0.id, self.0.files.clone())] }
    }

    /// The path and the bytes of its snapshot.
    pub(crate) fn snapshot(&self) -> Result<(String, Vec<u8>), Error> {
        let (_, bytes) = self.0.snapshot()?;
        Ok((self.0.id.path("snapshots", self.0.number), bytes))
    }

    /// The files that hold its state and its unsealed rows, each with the parts of it that count.
    pub(crate) fn unsealed_files(&self) -> BTreeMap<String, HashSet<Extent>> {
        let mut files = BTreeMap::<String, HashSet<Extent>>::new();
        for segment in &self.0.files.segments {
            files.entry(segment.path.clone()).or_default().extend(segment.parts.iter().map(|part| part.extent.clone()));
        }
        for (file, parts) in self.0.index.files() {
            files.entry(file.path).or_default().extend(parts.into_iter().map(|(_, extent)| extent));
        }
        files
    }

    /// Deletes what earlier cuts have left in the store that this one was read from.
    pub(crate) fn delete_earlier(&self) -> Result<(), Error> {
        let (listing, _) = self.0.snapshot()?;
        self.0.delete_unreferenced(&listing)
    }
}
