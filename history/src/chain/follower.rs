//! Reads a chain that another thread or worker writes.

use assayline_schemas::Text;
use bytes::Bytes;

use super::ChainId;
use super::files::Change;
use super::record::Head;
use super::state::{Index, Listing};
use crate::error::retry_if_missing;
use crate::{Error, Store};

pub struct Follower {
    store: Store,
    id: ChainId,
    /// The last record that it has read; `None` before the first catch-up.
    number: Option<u64>,
    index: Index,
}

/// What one record or snapshot changes in the notices.
pub struct NoticeUpdate {
    /// Whether it is a snapshot, which replaces all the updates before it.
    pub is_whole: bool,
    pub notices: Vec<(Text, Vec<u8>)>,
    pub forgotten: Vec<Text>,
}

impl Follower {
    pub fn new(store: &Store, id: ChainId) -> Self {
        Self { store: store.clone(), id, number: None, index: Index::default() }
    }

    /// What was committed since the last call.
    ///
    /// # Errors
    /// If a record can't be read.
    pub fn catch_up(&mut self) -> Result<Vec<NoticeUpdate>, Error> {
        let (records, last_record) = retry_if_missing(|| {
            let mut records = Vec::<(Head, Listing)>::new();
            let replayed = self.id.replay(&self.store, self.number, |mut sections, _| {
                records.push((sections.next()?, sections.next()?));
                Ok(())
            })?;
            Ok((records, replayed.last_record))
        })?;
        self.number = Some(last_record);
        let mut updates = Vec::with_capacity(records.len());
        for (head, mut listing) in records {
            let is_whole = matches!(head.change, Change::Snapshot(_));
            if is_whole {
                self.index = Index::default();
            }
            self.index.apply(&mut listing);
            let notices = listing.notices.into_iter().map(|(key, notice)| (key, notice.into_vec())).collect();
            updates.push(NoticeUpdate { is_whole, notices, forgotten: listing.forgotten });
        }
        Ok(updates)
    }

    /// The state of those `keys` that have any.
    ///
    /// # Errors
    /// [`Error::Missing`] if it has been moved since the last catch-up.
    pub fn fetch(&self, keys: &[Text]) -> Result<Vec<Bytes>, Error> {
        let mut parts = Vec::new();
        self.index.fetch(&self.store, keys, |_, part| {
            parts.push(part);
            Ok::<_, Error>(())
        })?;
        Ok(parts)
    }
}
