//! One partition that a worker owns: its chain, its state, and the messages that wait for a commit.

use std::ops::Range;
use std::time::{Duration, Instant};

use assayline_history::{Chain, ChainId, Commit, Folder, Position, Progress};
use assayline_ingest::log::Outgoing;
use assayline_schemas::Text;

use super::continuity::{self, Loss, Resume};
use super::relay::Relays;
use super::stage::{Batch, Received, StageContext, StageLogic, pack, unpack};
use super::status::{StatusRecord, Update};
use crate::failure::Result;

pub(super) const PASSED_KEY: Text = Text::new_static("passed");

pub(super) struct Partition<L> {
    pub(super) number: u32,
    pub(super) chain: Chain,
    pub(super) logic: L,
    relays: Relays,
    pub(super) waiting: Vec<Received>,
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

pub(super) struct Committed {
    pub(super) partition: u32,
    pub(super) update: Update,
    pub(super) outbox: Vec<Outgoing>,
    pub(super) took: Duration,
}

impl<L: StageLogic> Partition<L> {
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
        let unsent = chain.outbox().map(unpack::<Vec<Outgoing>>).collect::<Result<Vec<_>>>()?.concat();
        let end = held.map_or(0, |held| held.end);
        let partition = Self {
            number,
            relays: Relays::load(&chain)?,
            reached: start.max(chain.progress().next_offset()).unwrap_or(0),
            chain,
            logic,
            waiting: Vec::new(),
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
        Ok((partition, Update { statuses, ..Update::default() }, unsent))
    }

    /// Says whether the message is new.
    pub(super) fn gather(&mut self, received: Received) -> Result<bool, Loss> {
        if let Some(awaited) = self.awaited.take()
            && awaited != Position::of(received.offset, &received.message.payload)
        {
            return Err(Loss::Replaced(awaited.offset));
        }
        let is_new = received.offset >= self.reached;
        if is_new {
            self.reached = received.offset + 1;
            self.waiting.push(received);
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
        self.is_due |= self.is_at_end && self.waiting.is_empty() && self.hides_position(self.chain.progress());
    }

    fn hides_position(&self, progress: Progress) -> bool {
        self.start.is_some() && self.passed.max(progress.next_offset()) != Some(self.reached)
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

    pub(super) fn has_work(&self, decisions: usize) -> bool {
        self.is_due || !self.waiting.is_empty() || self.chain.progress().decided < decisions
    }

    pub(super) fn commit(&mut self, context: StageContext<'_>) -> Result<Committed> {
        let before = self.chain.progress();
        let due = context.decisions.get(before.decided..).unwrap_or_default();
        // A correction reads the history, so it must find there the revisions of what came before it, and whatever
        // follows it must find its own.
        let (due, messages) = match due.iter().position(|decision| decision.correction().is_some()) {
            Some(correction) => (&due[..correction.max(1)], Vec::new()),
            None => (due, std::mem::take(&mut self.waiting)),
        };
        let last = messages.last().map(|last| Position::of(last.offset, &last.message.payload)).or(before.last);
        let progress = Progress { last, decided: before.decided + due.len() };
        let mut batch = Batch {
            context,
            chain: &self.chain,
            due,
            partition: self.number,
            relays: &mut self.relays,
            backlog_end: self.backlog_end,
            commit: Commit { progress, ..Commit::default() },
            outbox: Vec::new(),
        };
        let update = self.logic.process(&messages, &mut batch)?;
        let Batch { mut commit, outbox, .. } = batch;
        self.is_due = false;

        self.relays.store(&mut commit.state)?;
        if self.awaited.is_none() && self.waiting.is_empty() && self.hides_position(progress) {
            self.passed = Some(self.reached);
            commit.state.push((PASSED_KEY, pack(&self.reached)?));
        }
        commit.notices =
            update.statuses.iter().map(|status| Ok((status.key(), pack(status)?))).collect::<Result<_>>()?;
        commit.forgotten.clone_from(&update.forgotten);
        if !outbox.is_empty() {
            commit.outbox = Some(pack(&outbox)?);
        }
        let started = Instant::now();
        self.chain.commit(commit, context.now)?;
        Ok(Committed { partition: self.number, update, outbox, took: started.elapsed() })
    }
}
