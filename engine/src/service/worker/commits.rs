//! When a batch is due, and committing it: the chains first, and then the messages.

use std::time::{Duration, Instant};

use assayline_ingest::log::{LogError, Outgoing};

use super::{Trouble, Worker};
use crate::failure::{Failure, Result};
use crate::service::partition::{Committed, Partition, Turn};
use crate::service::stage::{StageContext, StageLogic};
use crate::service::{Mode, RETRY_AFTER};
use crate::storage::PUBLISH_TIMEOUT;

/// A batch is committed when it is this large or this old.
const MAX_MESSAGES: usize = 8_192;
/// Where the state does not fit in memory, each message may bring an instrument's in.
const MAX_MESSAGES_OF_LARGE_FLEET: usize = 1_024;
const MAX_BYTES: usize = 8 << 20;
const LINGER: Duration = Duration::from_millis(60);
/// S3 charges for each commit.
const LINGER_ON_S3: Duration = Duration::from_millis(150);
/// Partitions that commit at the same time. They wait for the store as much as they compute.
const MAX_THREADS: usize = 8;
/// How long runs wait while a correction has its turn. In a drain they wait for its end, and this is what a kill loses.
const SLICE: Duration = Duration::from_millis(250);
const SLICE_IN_DRAIN: Duration = Duration::from_secs(1);
/// The log is read for at least this long between two slices.
const PAUSE_AFTER_SLICE: Duration = Duration::from_millis(40);
/// Slices only compute, so more of them at once would only make each last longer.
const MAX_SLICES_AT_ONCE: usize = 2;
/// How often an idle worker looks for a new decision on a disk, where that costs nothing and a person is waiting.
const LOOK_EVERY: Duration = Duration::from_millis(40);

/// What waits for a commit, in all partitions.
#[derive(Default)]
pub(super) struct Gathered {
    pub(super) messages: usize,
    bytes: usize,
    since: Option<Instant>,
    last_commit: Option<Instant>,
    /// When the last slice ended.
    last_slice: Option<Instant>,
}

impl Gathered {
    pub(super) fn add(&mut self, bytes: usize, now: Instant) {
        self.messages += 1;
        self.bytes += bytes;
        self.since.get_or_insert(now);
    }
}

impl<L: StageLogic> Worker<'_, L> {
    pub(super) fn is_batch_due(&self, now: Instant) -> bool {
        let Gathered { messages, bytes, since: Some(since), .. } = self.gathered else {
            return self.has_work_without_messages(now);
        };
        let is_fleet_large =
            || self.state.partitions().map(|partition| partition.logic.size()).sum::<usize>() > L::MAX_CACHED;
        messages >= MAX_MESSAGES
            || bytes >= MAX_BYTES
            || now - since >= if self.is_on_disk() { LINGER } else { LINGER_ON_S3 }
            || (messages.is_multiple_of(MAX_MESSAGES_OF_LARGE_FLEET) && is_fleet_large())
    }

    fn is_on_disk(&self) -> bool {
        self.context.storage.folder.store.local_root().is_some()
    }

    fn has_work_without_messages(&self, now: Instant) -> bool {
        let is_time_to_look =
            self.is_on_disk() && self.gathered.last_commit.is_some_and(|last| now - last >= LOOK_EVERY);
        self.state.partitions().any(|partition| is_time_to_look || partition.has_work(self.decisions.0.len()))
    }

    /// Commits all that waits, and spends a short time on slices.
    pub(super) fn commit(&mut self) -> Result<()> {
        let last_slice = self.gathered.last_slice;
        self.gathered = Gathered { last_commit: Some(self.context.clock.now()), last_slice, ..Gathered::default() };
        self.decisions.follow(&self.context.storage.folder, &mut self.library)?;
        for partition in self.state.partitions_mut() {
            if self.context.is_stopping() {
                partition.is_due |= partition.logic.prepare_to_stop();
            } else {
                partition.index_run_ids(&self.context.storage.folder, self.mode != Mode::Follow);
            }
        }
        if self.mode != Mode::Follow {
            return self.commit_in_rounds(|| Instant::now() + SLICE_IN_DRAIN);
        }
        // A new correction goes before the runs, but those that have waited behind one slice wait for no other.
        let since_slice = last_slice.map_or(Duration::MAX, |ended| ended.elapsed());
        if since_slice < LINGER + SLICE {
            self.commit_in_rounds(Instant::now)?;
        }
        let deadline = Instant::now() + if since_slice < PAUSE_AFTER_SLICE { Duration::ZERO } else { SLICE };
        self.commit_in_rounds(|| deadline)
    }

    /// Commits until nothing is left but slices. A round has those only before the `deadline` that it is given.
    fn commit_in_rounds(&mut self, deadline: impl Fn() -> Instant) -> Result<()> {
        loop {
            let commits = self.commit_side_by_side(deadline())?;
            let has_slice = commits.iter().any(|committed| committed.turn != Turn::Batch);
            if commits.is_empty() {
                return Ok(());
            }
            let mut outbox = Vec::new();
            for committed in commits {
                self.context.health.observe_commit(L::STAGE, committed.took);
                self.context.health.update(L::STAGE, committed.partition, committed.update);
                outbox.extend(committed.outbox);
                if let Some(partition) = self.state.partition(committed.partition) {
                    let next = partition.chain.progress().next_offset();
                    let safe = if partition.waiting.is_empty() { Some(partition.reached) } else { next };
                    self.consumer.report_progress(partition.number, safe.unwrap_or(0));
                }
            }
            self.troubles.end(Trouble::Store);
            self.publish(&outbox)?;
            for partition in self.state.partitions_mut() {
                partition.chain.maintain_with(self.context.clock.timestamp(), self.context.storage.seal_after)?;
            }
            if has_slice {
                self.gathered.last_slice = Some(Instant::now());
            }
        }
    }

    fn commit_side_by_side(&mut self, deadline: Instant) -> Result<Vec<Committed>> {
        let decisions = &self.decisions.0[..];
        let context = StageContext {
            storage: self.context.storage,
            library: &self.library,
            decisions,
            max_cached: L::MAX_CACHED / self.state.partitions().count().max(1),
            now: self.context.clock.timestamp(),
            senders: &self.senders,
        };
        let is_time_for_slices = !self.context.is_stopping() && Instant::now() < deadline;
        let mut due = Vec::new();
        let mut slices = Vec::new();
        for partition in self.state.partitions_mut() {
            match partition.next_turn(&context.storage.folder, decisions, is_time_for_slices) {
                Some(Turn::Batch) => due.push((partition, Turn::Batch)),
                Some(turn) => slices.push((partition, turn)),
                None => {}
            }
        }
        // Somebody waits for a correction, and for the earliest most of all.
        slices.sort_by_key(|(partition, turn)| (*turn != Turn::Correction, partition.chain.progress().decided));
        due.extend(slices.into_iter().take(MAX_SLICES_AT_ONCE));
        let commit = |share: &mut [(&mut Partition<L>, Turn)]| {
            share
                .iter_mut()
                .map(|(partition, turn)| partition.commit(context, *turn, deadline))
                .collect::<Result<Vec<_>>>()
        };
        let share = due.len().div_ceil(MAX_THREADS).max(1);
        std::thread::scope(|scope| {
            let mut shares = due.chunks_mut(share);
            let first = shares.next().unwrap_or_default();
            let others: Vec<_> = shares.map(|share| scope.spawn(|| commit(share))).collect();
            let mut all = commit(first)?;
            for thread in others {
                all.extend(thread.join().map_err(|_| Failure::stopped())??);
            }
            Ok(all)
        })
    }

    /// Nothing is read meanwhile. If the service stops first, the chains keep the messages for the next start.
    pub(super) fn publish(&mut self, messages: &[Outgoing]) -> Result<()> {
        while !messages.is_empty() && !self.has_left_unsent {
            let outcome = self.publisher.publish(messages, PUBLISH_TIMEOUT);
            for (topic, cause) in self.publisher.take_refusals() {
                self.context.health.count_unpublished(topic, &cause);
            }
            match outcome {
                Ok(ends) => {
                    self.forwarded.extend(ends);
                    for partition in self.state.partitions_mut() {
                        partition.chain.mark_published();
                    }
                    self.troubles.end(Trouble::Log);
                    break;
                }
                Err(LogError::Unavailable(_)) if self.context.is_stopping() => self.has_left_unsent = true,
                Err(LogError::Unavailable(cause)) => {
                    self.note(Trouble::Log, cause)?;
                    self.context.clock.sleep(RETRY_AFTER);
                    // Somebody may have deleted a topic.
                    if let Err(failure @ Failure::Failed(_)) = self.context.storage.check_topics() {
                        return Err(failure);
                    }
                }
                Err(broken) => return Err(broken.into()),
            }
        }
        Ok(())
    }
}
