//! What a partition's next commit is made of, and computing it.

use std::sync::OnceLock;
use std::time::Instant;

use assayline_history::{Chain, Commit, Decision, Folder};
use assayline_ingest::log::{Outgoing, Topic};

use super::ahead::Part;
use super::{PASSED_KEY, Partition};
use crate::failure::Result;
use crate::service::stage::{Batch, BatchLimits, Received, StageContext, StageLogic, pack};
use crate::service::status::Update;

/// Storing an instrument's state costs about as much as the rows of this many runs.
const RUNS_WORTH_A_STATE: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::service) enum Turn {
    /// Messages that wait, and the decisions that are quickly applied.
    Batch,
    /// A slice of a correction.
    Correction,
    /// A slice of the work that can wait.
    SpareWork,
}

/// A commit that is computed and not yet written.
pub(in crate::service) struct Prepared {
    pub(in crate::service) turn: Turn,
    pub(in crate::service) commit: Commit,
    pub(in crate::service) update: Update,
    pub(in crate::service) outbox: Vec<Outgoing>,
}

/// What goes into one commit.
#[derive(Default)]
struct Intake<'a> {
    /// In a slice, only the first counts.
    due: &'a [Decision],
    messages: Vec<Received>,
    /// The messages are taken before their turn.
    is_ahead: bool,
}

impl<L: StageLogic> Partition<L> {
    pub(in crate::service) fn has_work(&self, decisions: usize) -> bool {
        self.needs_batch() || self.progress.decided < decisions || self.has_time_for_spare_work()
    }

    fn needs_batch(&self) -> bool {
        let has_held_messages = self.is_at_end && self.ahead.last_offset().is_some();
        self.is_due || !self.waiting.is_empty() || self.ahead.has_plan() || has_held_messages
    }

    fn has_time_for_spare_work(&self) -> bool {
        self.is_at_end && self.logic.has_spare_work()
    }

    /// While there is no time for slices, runs overtake a correction, which takes them in later.
    pub(in crate::service) fn next_turn(
        &self,
        folder: &Folder,
        decisions: &[Decision],
        is_time_for_slices: bool,
    ) -> Option<Turn> {
        let next_decision = decisions.get(self.progress.decided);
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

    /// A correction reads the history, so it must find there the revisions of what came before it, and later decisions
    /// wait for its end.
    fn take_batch<'a>(&mut self, context: StageContext<'_>, due: &'a [Decision]) -> Intake<'a> {
        self.is_due = false;
        let intake = match due.iter().position(|decision| decision.correction().is_some()) {
            None if due.is_empty() => self.take_messages(context),
            None if self.ahead.has_plan() => Intake { due, ..Intake::default() },
            None => Intake { due, messages: self.take_in_order(context), is_ahead: false },
            Some(0) if L::takes_slices(&due[0], &context.storage.folder, self.number) => self.take_messages(context),
            Some(correction) => Intake { due: &due[..correction.max(1)], ..Intake::default() },
        };
        self.progress.decided += intake.due.len();
        intake
    }

    /// Where the state does not fit in memory, each message may bring an instrument's in.
    fn limits_in_order(&self, StageContext { limits, max_cached, .. }: StageContext<'_>) -> BatchLimits {
        if self.logic.size() > max_cached { BatchLimits { messages: limits.owners, ..limits } } else { limits }
    }

    fn take_messages(&mut self, context: StageContext<'_>) -> Intake<'static> {
        let messages_in_order = self.limits_in_order(context).messages;
        if let Some(instrument_of) = L::INSTRUMENT_OF
            && self.logic.size() * RUNS_WORTH_A_STATE > messages_in_order
            && self.ahead.last_offset().is_none()
        {
            // Forwarded runs are numbered, and must be taken in their order.
            let count = self.waiting.iter().take_while(|received| received.message.relay.is_none()).count();
            if count > messages_in_order {
                self.ahead.plan(self.waiting.drain(..count), instrument_of, context.limits);
            }
        }
        match self.ahead.next_batch() {
            Some(messages) => Intake { due: &[], messages, is_ahead: true },
            None => Intake { messages: self.take_in_order(context), ..Intake::default() },
        }
    }

    fn take_in_order(&mut self, context: StageContext<'_>) -> Vec<Received> {
        if let Some(end) = self.ahead.end_plan() {
            self.progress.last = Some(end);
            return Vec::new();
        }
        let mut messages = self.limits_in_order(context).take_from(&mut self.waiting);
        self.progress.last = messages.last().map(Received::position).or(self.progress.last);
        messages.retain(|received| !self.ahead.has_taken(received));
        messages
    }

    /// Computes the next commit. `chain` is set once it has the one before. A slice ends soon after the `deadline`.
    pub(in crate::service) fn prepare(
        &mut self,
        context: StageContext<'_>,
        chain: &OnceLock<&Chain>,
        turn: Turn,
        deadline: Instant,
    ) -> Result<Prepared> {
        let due = context.decisions.get(self.progress.decided..).unwrap_or_default();
        let Intake { due, messages, is_ahead } =
            if turn == Turn::Batch { self.take_batch(context, due) } else { Intake { due, ..Intake::default() } };
        let is_out_of_order = is_ahead || self.ahead.last_offset().is_some();
        // At the log's end, all that was taken ahead has been read again, or is no longer there.
        let is_all_read = self.is_at_end && self.waiting.is_empty() && !self.ahead.has_plan();
        let done_until = self.done_until();
        let mut batch = Batch {
            context,
            chain: &|| *chain.wait(),
            due,
            partition: self.number,
            relays: &mut self.relays,
            backlog_end: self.backlog_end,
            commit: Commit { progress: self.progress, ..Commit::default() },
            outbox: Vec::with_capacity(messages.len() * 3 / 2),
            held: is_out_of_order.then(Vec::new),
            // A decision may revise any run that was taken ahead.
            offset: self.ahead.last_offset().unwrap_or(0),
        };
        let update = match turn {
            Turn::Batch => self.logic.process(&messages, &mut batch)?,
            Turn::Correction | Turn::SpareWork => self.logic.work_slice(&mut batch, deadline)?,
        };
        if let Some(held) = batch.held.take() {
            let taken = if is_ahead { messages.iter().map(Received::position).collect() } else { Vec::new() };
            let next_offset = if is_all_read { i64::MAX } else { done_until };
            for (_, message) in self.ahead.advance(Part { taken, held }, next_offset, &mut batch.commit)? {
                batch.relay(Topic::Materials, message);
            }
        }
        let Batch { mut commit, outbox, .. } = batch;
        self.progress = commit.progress;

        self.relays.store(&mut commit.state)?;
        if self.awaited.is_none() && done_until == self.reached && self.hides_position() {
            self.passed = Some(self.reached);
            commit.state.push((PASSED_KEY, pack(&self.reached)?));
        }
        for status in &update.statuses {
            commit.notices.push((status.key(), pack(status)?));
        }
        commit.forgotten.extend_from_slice(&update.forgotten);
        Ok(Prepared { turn, commit, update, outbox })
    }
}
