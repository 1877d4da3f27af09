//! One partition that a worker owns: its state, how far it has been read, and the messages that wait for a commit.

mod ahead;
mod batches;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use assayline_history::{Chain, ChainId, Folder, Position, Progress, RunIdIndexer};
use assayline_ingest::log::Outgoing;
use assayline_schemas::Text;

use self::ahead::Ahead;
pub(super) use self::ahead::held_payloads;
pub(super) use self::batches::{Prepared, Turn};
use super::continuity::{self, Loss, Resume};
use super::relay::Relays;
use super::stage::{Received, StageLogic, unpack};
use super::status::{StatusRecord, Update};
use crate::failure::Result;

pub(super) const PASSED_KEY: Text = Text::new_static("passed");

/// The chain stands apart, so that one batch can be written to it while the next is computed.
pub(super) struct Loaded<L> {
    pub(super) partition: Partition<L>,
    pub(super) chain: Chain,
    indexer: RunIdIndexer,
}

pub(super) struct Partition<L> {
    pub(super) number: u32,
    /// As of the last batch that was computed, which the chain may not have yet.
    pub(super) progress: Progress,
    pub(super) logic: L,
    relays: Relays,
    ahead: Ahead,
    pub(super) waiting: VecDeque<Received>,
    /// The first message must be this one, the last that was committed.
    awaited: Option<Position>,
    /// Where reading starts.
    pub(super) start: Option<i64>,
    /// Every message before this offset has been gathered.
    pub(super) reached: i64,
    /// As `reached`, in the chain. It is kept only where the last message does not show it.
    passed: Option<i64>,
    /// Where the partition ended at the load, and when the log was last asked.
    pub(super) backlog_end: i64,
    pub(super) end: i64,
    pub(super) is_at_end: bool,
    /// It has been at its end since the last tick.
    pub(super) was_caught_up: bool,
    /// It needs a batch, even with no messages.
    pub(super) is_due: bool,
    /// Since when it has stood at an offset with messages behind it.
    held_back: Option<(i64, Instant)>,
}

impl<L: StageLogic> Loaded<L> {
    /// Also returns its statuses and the messages that may not have been sent. `held` is the offsets that the log holds.
    pub(super) fn load(
        folder: &Folder,
        number: u32,
        held: Option<&Range<i64>>,
    ) -> Result<(Self, Update, Vec<Outgoing>)> {
        let chain = Chain::load(&folder.store, ChainId { stage: L::STAGE, partition: number })?;
        let mut passed = None;
        chain.fetch(&[PASSED_KEY], |_, part| unpack(&part).map(|offset| passed = Some(offset)))?;
        let last = chain.progress().last;
        let resume = continuity::resume(last.map(|last| last.offset), passed, held)
            .map_err(|loss| loss.explain(&folder.manifest.log, L::TOPIC, number))?;
        let (start, awaited) = match resume {
            Resume::AtLast(offset) => (Some(offset), last),
            Resume::After(offset) => (offset, None),
        };
        let mut logic = L::default();
        let statuses: Vec<StatusRecord> = chain.notices().map(unpack).collect::<Result<_>>()?;
        for status in &statuses {
            logic.register(status);
        }
        logic.load(&chain)?;
        let unsent = chain.outbox().map(unpack::<Vec<Outgoing>>).collect::<Result<Vec<_>>>()?.concat();
        let end = held.map_or(0, |held| held.end);
        let partition = Partition {
            number,
            progress: chain.progress(),
            relays: Relays::load(&chain)?,
            ahead: Ahead::load(&chain)?,
            reached: start.max(chain.progress().next_offset()).unwrap_or(0),
            logic,
            waiting: VecDeque::new(),
            awaited,
            start,
            passed,
            backlog_end: end,
            end,
            is_at_end: false,
            was_caught_up: false,
            is_due: false,
            held_back: None,
        };
        let loaded = Self { partition, chain, indexer: RunIdIndexer::default() };
        Ok((loaded, Update { statuses, ..Update::default() }, unsent))
    }

    /// Indexes the ids of the runs that are sealed. A drain waits for that at its end, since no later start may come.
    pub(super) fn index_run_ids(&mut self, folder: &Folder, is_drain: bool) {
        if is_drain && self.partition.is_at_end {
            self.indexer.wait();
            self.indexer.follow(folder, &self.chain);
            self.indexer.wait();
        } else {
            self.indexer.follow(folder, &self.chain);
        }
    }
}

impl<L: StageLogic> Partition<L> {
    /// Says whether the message is new.
    pub(super) fn gather(&mut self, received: Received) -> Result<bool, Loss> {
        if let Some(awaited) = self.awaited.take()
            && awaited != received.position()
        {
            return Err(Loss::Replaced(awaited.offset));
        }
        let is_new = received.offset >= self.reached;
        if is_new {
            self.reached = received.offset + 1;
            self.waiting.push_back(received);
            self.is_at_end = false;
        }
        Ok(is_new)
    }

    pub(super) fn reach_end(&mut self) -> Result<(), Loss> {
        if let Some(awaited) = self.awaited {
            return Err(Loss::Replaced(awaited.offset));
        }
        self.is_at_end = true;
        self.was_caught_up = true;
        Ok(())
    }

    /// Until the end has come, the consumer's position may still be that of an earlier start.
    pub(super) fn follow_position(&mut self, position: i64) {
        if self.is_at_end {
            self.reached = self.reached.max(position);
        }
    }

    /// Asks for a commit if the chain does not show how far reading has come, so that retention is not taken for a loss.
    pub(super) fn keep_position(&mut self) {
        self.is_due |= self.is_at_end && self.waiting.is_empty() && self.hides_position();
    }

    fn hides_position(&self) -> bool {
        self.start.is_some() && self.passed.max(self.progress.next_offset()) != Some(self.reached)
    }

    /// Whether the log is known to hold more than has been gathered.
    pub(super) fn is_behind(&self) -> bool {
        !self.is_at_end && self.reached < self.end
    }

    /// Every message before this offset is in a batch.
    pub(super) fn done_until(&self) -> i64 {
        if self.waiting.is_empty() && !self.ahead.has_plan() {
            return self.reached;
        }
        self.progress.next_offset().unwrap_or(0)
    }

    /// For how long messages have waited behind its end, as they do behind an open transaction.
    pub(super) fn held_back_for(&mut self, now: Instant) -> Duration {
        if !self.is_at_end || self.end <= self.reached {
            self.held_back = None;
        } else if self.held_back.is_none_or(|(offset, _)| offset != self.reached) {
            self.held_back = Some((self.reached, now));
        }
        self.held_back.map_or(Duration::ZERO, |(_, since)| now - since)
    }
}
