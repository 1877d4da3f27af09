//! One partition in a worker's hands: its chain, its state, and the messages that wait for a commit.

use std::time::{Duration, Instant};

use assayline_history::{Chain, ChainId, Commit, Position, Progress, Store};
use assayline_ingest::log::Outgoing;
use assayline_schemas::Text;

use super::notice::{Notice, Update};
use super::relay::Relays;
use super::stage::{Batch, Logic, Received, Setting, pack, unpack};
use crate::failure::{Failure, Result};

const RELAYS_KEY: Text = Text::new_static("relays");

pub(super) struct Partition<L> {
    pub(super) number: u32,
    pub(super) chain: Chain,
    pub(super) logic: L,
    relays: Relays,
    pub(super) waiting: Vec<Received>,
    pub(super) is_at_end: bool,
    /// It has been at its end since the last upkeep.
    pub(super) was_caught_up: bool,
    /// It needs a batch, even with no messages.
    pub(super) is_due: bool,
}

pub(super) struct Committed {
    pub(super) partition: u32,
    pub(super) update: Update,
    pub(super) outbox: Vec<Outgoing>,
    pub(super) took: Duration,
}

impl<L: Logic> Partition<L> {
    /// With all that the board shows of it, and the messages that may not have been sent.
    pub(super) fn load(store: &Store, number: u32) -> Result<(Self, Update, Vec<Outgoing>)> {
        let chain = Chain::load(store, ChainId { stage: L::STAGE, partition: number })?;
        let (mut logic, mut relays) = (L::default(), Relays::default());
        chain.fetch(&[RELAYS_KEY], |_, part| unpack(&part).map(|stored| relays = stored))?;
        let notices: Vec<Notice> = chain.notices().map(unpack).collect::<Result<_>>()?;
        notices.iter().for_each(|notice| logic.enrol(notice));
        let unsent = chain.outbox().map(unpack::<Vec<Outgoing>>).collect::<Result<Vec<_>>>()?.concat();
        let (waiting, is_at_end, was_caught_up, is_due) = Default::default();
        let own = Self { number, chain, logic, relays, waiting, is_at_end, was_caught_up, is_due };
        Ok((own, Update { notices, ..Update::default() }, unsent))
    }

    /// Says whether the message is new.
    pub(super) fn gather(&mut self, received: Received) -> Result<bool> {
        let (progress, Received { offset, message }) = (self.chain.progress(), &received);
        if progress.last.is_some_and(|last| last.offset == *offset && last != Position::of(*offset, &message.payload)) {
            return Err(Failure::Failed(format!(
                "the {} topic was made anew: partition {} holds another message at offset {offset} than the history got. Runs may be lost, so nothing is skipped; see docs/operations.md",
                L::TOPIC.name(),
                self.number
            )));
        }
        let is_new = Some(*offset) >= self.waiting.last().map(|last| last.offset + 1).or(progress.next_offset());
        if is_new {
            self.waiting.push(received);
            self.is_at_end = false;
        }
        Ok(is_new)
    }

    pub(super) fn has_work(&self, decisions: usize) -> bool {
        self.is_due || !self.waiting.is_empty() || self.chain.progress().decided < decisions
    }

    pub(super) fn commit(&mut self, setting: Setting<'_>) -> Result<Committed> {
        let before = self.chain.progress();
        let due = setting.decisions.get(before.decided..).unwrap_or_default();
        // A correction reads the history, so it must find there the revisions of what came before it, and whatever
        // follows it must find its own.
        let (due, messages) = match due.iter().position(|decision| decision.correction().is_some()) {
            Some(correction) => (&due[..correction.max(1)], Vec::new()),
            None => (due, std::mem::take(&mut self.waiting)),
        };
        let last = messages.last().map(|last| Position::of(last.offset, &last.message.payload)).or(before.last);
        let commit = Commit { progress: Progress { last, decided: before.decided + due.len() }, ..Commit::default() };
        let (chain, partition, relays) = (&self.chain, self.number, &mut self.relays);
        let mut batch = Batch { setting, chain, due, partition, relays, commit, outbox: Vec::new() };
        let update = self.logic.process(&messages, &mut batch)?;
        let Batch { mut commit, outbox, .. } = batch;
        self.is_due = false;

        commit.state.push((RELAYS_KEY, pack(&self.relays)?));
        commit.notices = update.notices.iter().map(|own| Ok((own.key(), pack(own)?))).collect::<Result<_>>()?;
        commit.forgotten.clone_from(&update.forgotten);
        commit.outbox = (!outbox.is_empty()).then(|| pack(&outbox)).transpose()?;
        let started = Instant::now();
        self.chain.commit(commit, setting.now)?;
        Ok(Committed { partition, update, outbox, took: started.elapsed() })
    }
}
