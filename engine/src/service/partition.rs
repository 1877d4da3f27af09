//! One partition that a worker owns: its chain, its state, and the messages that wait for a commit.

use std::ops::Range;
use std::time::{Duration, Instant};

use assayline_history::{Chain, ChainId, Commit, Decision, Folder, Position, Progress, RunIdIndexer};
use assayline_ingest::log::Outgoing;
use assayline_schemas::Text;

use super::continuity::{self, Loss, Resume};
use super::relay::Relays;
use super::stage::{Batch, Received, StageContext, StageLogic, pack, pack_messages, unpack};
use super::status::{StatusRecord, Update};
use crate::failure::Result;

pub(super) const PASSED_KEY: Text = Text::new_static("passed");

pub(super) struct Partition<L> {
    pub(super) number: u32,
    pub(super) chain: Chain,
    pub(super) logic: L,
    relays: Relays,
    indexer: RunIdIndexer,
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

/// What a partition's next commit is made of.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// The messages that wait, and the decisions that are quickly applied.
    Batch,
    /// A slice of a correction.
    Correction,
    /// A slice of the work that can wait.
    SpareWork,
}

pub(super) struct Committed {
    pub(super) partition: u32,
    pub(super) turn: Turn,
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
        logic.load(&chain)?;
        let unsent = chain.outbox().map(unpack::<Vec<Outgoing>>).collect::<Result<Vec<_>>>()?.concat();
        let end = held.map_or(0, |held| held.end);
        let partition = Self {
            number,
            relays: Relays::load(&chain)?,
            indexer: RunIdIndexer::default(),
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

    /// Indexes the ids of the runs that are sealed. A drain waits for that at its end, since no later start may come.
    pub(super) fn index_run_ids(&mut self, folder: &Folder, is_drain: bool) {
        if is_drain && self.is_at_end {
            self.indexer.wait();
            self.indexer.follow(folder, &self.chain);
            self.indexer.wait();
        } else {
            self.indexer.follow(folder, &self.chain);
        }
    }

    pub(super) fn has_work(&self, decisions: usize) -> bool {
        self.needs_batch() || self.chain.progress().decided < decisions || self.has_time_for_spare_work()
    }

    fn needs_batch(&self) -> bool {
        self.is_due || !self.waiting.is_empty()
    }

    fn has_time_for_spare_work(&self) -> bool {
        self.is_at_end && self.logic.has_spare_work()
    }

    /// While there is no time for slices, runs overtake a correction, which takes them in later.
    pub(super) fn next_turn(&self, folder: &Folder, decisions: &[Decision], is_time_for_slices: bool) -> Option<Turn> {
        let next_decision = decisions.get(self.chain.progress().decided);
        let is_correcting = next_decision.is_some_and(|decision| L::takes_slices(decision, folder, self.number));
        if is_correcting && is_time_for_slices {
            Some(Turn::Correction)
        } else if self.needs_batch() || (next_decision.is_some() && !is_correcting) {
            Some(Turn::Batch)
        } else if is_time_for_slices && self.has_time_for_spare_work() {
            Some(Turn::SpareWork)
        } else {
            None
        }
    }

    /// The decisions and the messages of a batch. A correction reads the history, so it must find there the revisions
    /// of what came before it, and later decisions wait for its end.
    fn take_batch<'a>(&mut self, folder: &Folder, due: &'a [Decision]) -> (&'a [Decision], Vec<Received>) {
        match due.iter().position(|decision| decision.correction().is_some()) {
            None => (due, std::mem::take(&mut self.waiting)),
            Some(0) if L::takes_slices(&due[0], folder, self.number) => (&[], std::mem::take(&mut self.waiting)),
            Some(correction) => (&due[..correction.max(1)], Vec::new()),
        }
    }

    /// A slice ends soon after the `deadline`.
    pub(super) fn commit(&mut self, context: StageContext<'_>, turn: Turn, deadline: Instant) -> Result<Committed> {
        let mut progress = self.chain.progress();
        let mut due = context.decisions.get(progress.decided..).unwrap_or_default();
        let mut messages = Vec::new();
        if turn == Turn::Batch {
            (due, messages) = self.take_batch(&context.storage.folder, due);
            progress.last =
                messages.last().map(|last| Position::of(last.offset, &last.message.payload)).or(progress.last);
            progress.decided += due.len();
            self.is_due = false;
        }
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
        let update = match turn {
            Turn::Batch => self.logic.process(&messages, &mut batch)?,
            Turn::Correction | Turn::SpareWork => self.logic.work_slice(&mut batch, deadline)?,
        };
        let Batch { mut commit, outbox, .. } = batch;

        self.relays.store(&mut commit.state)?;
        if self.awaited.is_none() && self.waiting.is_empty() && self.hides_position(progress) {
            self.passed = Some(self.reached);
            commit.state.push((PASSED_KEY, pack(&self.reached)?));
        }
        commit.notices =
            update.statuses.iter().map(|status| Ok((status.key(), pack(status)?))).collect::<Result<_>>()?;
        commit.forgotten.clone_from(&update.forgotten);
        if !outbox.is_empty() {
            commit.outbox = Some(pack_messages(&outbox)?);
        }
        let started = Instant::now();
        self.chain.commit(commit, context.now)?;
        Ok(Committed { partition: self.number, turn, update, outbox, took: started.elapsed() })
    }
}
