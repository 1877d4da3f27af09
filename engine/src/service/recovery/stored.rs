//! What a partition's chain says of the log, while no worker has it.

use std::collections::BTreeMap;

use assayline_history::{Chain, ChainId, Commit, Folder, Position, Progress, Stage};
use assayline_ingest::log::{Outgoing, Topic};
use assayline_schemas::Text;
use jiff::Timestamp;

use crate::failure::Result;
use crate::service::partition::PASSED_KEY;
use crate::service::relay::{self, Relays};
use crate::service::stage::{pack, unpack};

const RECOVERED_KEY: Text = Text::new_static("recovered");
/// The parts of the state that are about the partition's place in its log, and not about an instrument or a material.
pub(in crate::service) const KEYS_OF_LOG: [Text; 4] = [PASSED_KEY, RECOVERED_KEY, relay::COUNTS_KEY, relay::EPOCHS_KEY];

/// Where reading goes on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(in crate::service) struct Bookmark {
    /// The last message that needs no reading.
    pub(in crate::service) last: Option<Position>,
    /// Nothing before this offset needs reading.
    pub(in crate::service) passed: Option<i64>,
}

pub(in crate::service) struct StoredPartition {
    pub(in crate::service) chain: Chain,
    pub(in crate::service) bookmark: Bookmark,
    pub(in crate::service) relays: Relays,
    /// The messages that may not have been published.
    pub(in crate::service) outbox: Vec<Outgoing>,
    /// The number of the last gap that it was moved past.
    pub(in crate::service) recovered: usize,
}

pub(in crate::service) type StoredPartitions = BTreeMap<ChainId, StoredPartition>;

/// The chain of the stage that reads a topic.
pub(in crate::service) fn reader_of(topic: Topic, partition: u32) -> ChainId {
    ChainId { stage: if topic == Topic::Runs { Stage::First } else { Stage::Second }, partition }
}

impl StoredPartition {
    pub(in crate::service) fn load_all(folder: &Folder) -> Result<StoredPartitions> {
        folder.chains().map(|id| Ok((id, Self::load(folder, id)?))).collect()
    }

    fn load(folder: &Folder, id: ChainId) -> Result<Self> {
        let chain = Chain::load(&folder.store, id)?;
        let mut bookmark = Bookmark { last: chain.progress().last, passed: None };
        chain.fetch(&[PASSED_KEY], |_, part| unpack(&part).map(|offset| bookmark.passed = Some(offset)))?;
        let mut recovered = 0;
        chain.fetch(&[RECOVERED_KEY], |_, part| unpack(&part).map(|number| recovered = number))?;
        let outbox = chain.outbox().map(unpack::<Vec<Outgoing>>).collect::<Result<Vec<_>>>()?.concat();
        Ok(Self { relays: Relays::load(&chain)?, chain, bookmark, outbox, recovered })
    }

    /// Writes all that it holds, as one record.
    pub(in crate::service) fn commit(&mut self) -> Result<()> {
        let progress = Progress { last: self.bookmark.last, ..self.chain.progress() };
        let mut commit = Commit { progress, ..Commit::default() };
        self.relays.store(&mut commit.state)?;
        if let Some(passed) = self.bookmark.passed {
            commit.state.push((PASSED_KEY, pack(&passed)?));
        }
        if self.recovered > 0 {
            commit.state.push((RECOVERED_KEY, pack(&self.recovered)?));
        }
        // The outbox is replaced, not added to.
        self.chain.mark_published();
        if !self.outbox.is_empty() {
            commit.outbox = Some(pack(&self.outbox)?);
        }
        Ok(self.chain.commit(commit, Timestamp::now())?)
    }
}
