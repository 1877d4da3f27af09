//! When a batch is due, and committing it: the chains first, and then the messages.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use assayline_ingest::log::{LogError, Outgoing, RunEnds};

use super::round::{Round, Unwritten};
use super::{Trouble, Worker};
use crate::failure::{Failure, Result};
use crate::service::partition::{Partition, Turn};
use crate::service::stage::{BatchLimits, StageContext, StageLogic};
use crate::service::{Mode, RETRY_AFTER};
use crate::storage::PUBLISH_TIMEOUT;

/// What has been gathered is committed when it is this old.
const LINGER: Duration = Duration::from_millis(60);
/// S3 charges for each commit.
const LINGER_ON_S3: Duration = Duration::from_millis(150);
/// Of a backlog, enough is gathered to hold many runs of each instrument.
const LINGER_IN_BACKLOG: Duration = Duration::from_secs(3);
const GATHERED_BYTES_PER_INSTRUMENT: usize = 32 << 10;
const MIN_GATHERED_BYTES: usize = 24 << 20;
const MAX_GATHERED_BYTES: usize = 128 << 20;
/// What a message takes in memory beside its payload.
const BYTES_PER_MESSAGE: usize = 200;

/// Larger batches would need fresh memory, and smaller ones would store the state more often.
const BATCH: BatchLimits = BatchLimits { messages: 4_096, bytes: 8 << 20, owners: 512 };
const BATCH_ON_S3: BatchLimits = BatchLimits { messages: 8_192, owners: 1_024, ..BATCH };
/// How long runs wait while a correction has its turn. In a drain they wait for its end, and this is what a kill loses.
const SLICE: Duration = Duration::from_millis(250);
const SLICE_IN_DRAIN: Duration = Duration::from_secs(1);
/// The log is read for at least this long between two slices.
const PAUSE_AFTER_SLICE: Duration = Duration::from_millis(40);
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
        self.bytes += bytes + BYTES_PER_MESSAGE;
        self.since.get_or_insert(now);
    }
}

impl<L: StageLogic> Worker<'_, L> {
    pub(super) fn is_batch_due(&self, now: Instant) -> bool {
        let Gathered { bytes, since: Some(since), .. } = self.gathered else {
            return self.has_work_without_messages(now);
        };
        let linger = if self.is_on_disk() { LINGER } else { LINGER_ON_S3 };
        if bytes < MIN_GATHERED_BYTES && now - since < linger {
            return false;
        }
        let instruments: usize = self.state.partitions().map(|partition| partition.logic.size()).sum();
        let max_bytes = (instruments * GATHERED_BYTES_PER_INSTRUMENT).clamp(MIN_GATHERED_BYTES, MAX_GATHERED_BYTES);
        let is_in_backlog = self.senders_done.is_some() || self.state.partitions().any(Partition::is_behind);
        !is_in_backlog || bytes >= max_bytes || now - since >= LINGER_IN_BACKLOG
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
        let is_ending_drain = self.is_ending_drain();
        for loaded in self.state.loaded_mut() {
            if self.context.is_stopping() {
                loaded.partition.is_due |= loaded.partition.logic.prepare_to_stop();
            } else {
                loaded.index_run_ids(&self.context.storage.folder, is_ending_drain);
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
        let mut unwritten = self.play_round(Unwritten::new(), deadline())?;
        let mut committed = BTreeSet::new();
        while !unwritten.is_empty() {
            let has_slice = unwritten.values().any(|prepared| prepared.turn != Turn::Batch);
            committed.extend(unwritten.keys().copied());
            unwritten = self.play_round(unwritten, deadline())?;
            if has_slice {
                self.gathered.last_slice = Some(Instant::now());
            } else if !unwritten.is_empty() {
                self.context.health.record_tick(L::STAGE);
            }
        }
        for partition in self.state.partitions().filter(|partition| committed.contains(&partition.number)) {
            self.consumer.report_progress(partition.number, partition.done_until());
        }
        Ok(())
    }

    /// Writes and publishes the `unwritten` commits, and returns the next ones.
    fn play_round(&mut self, unwritten: Unwritten, deadline: Instant) -> Result<Unwritten> {
        let has_commits = !unwritten.is_empty();
        let partitions = self.state.partitions().count().max(1);
        let limits = if self.is_on_disk() { BATCH } else { BATCH_ON_S3 };
        let round = Round {
            context: StageContext {
                storage: self.context.storage,
                library: &self.library,
                decisions: &self.decisions.0,
                max_cached: L::MAX_CACHED / partitions,
                limits: BatchLimits { owners: limits.owners.div_ceil(partitions), ..limits },
                now: self.context.clock.timestamp(),
                senders: &self.senders,
            },
            health: self.context.health,
            deadline,
            is_time_for_slices: !self.context.is_stopping() && Instant::now() < deadline,
        };
        let publisher = if self.has_left_unsent { None } else { Some(self.publisher.as_mut()) };
        let (written, next) = round.play(self.state.loaded_mut(), unwritten, publisher);
        let written = written?;
        if has_commits {
            self.troubles.end(Trouble::Store);
            self.publish(&written.outbox, written.publication)?;
            for loaded in self.state.loaded_mut() {
                loaded.chain.maintain_with(self.context.clock.timestamp(), self.context.storage.seal_after)?;
            }
        }
        next
    }

    /// Goes on from the outcome of a first `attempt`, if one was made. Nothing is read meanwhile. If the service stops
    /// first, the chains keep the messages for the next start.
    pub(super) fn publish(
        &mut self,
        messages: &[Outgoing],
        mut attempt: Option<Result<RunEnds, LogError>>,
    ) -> Result<()> {
        while !messages.is_empty() && !self.has_left_unsent {
            let outcome = attempt.take().unwrap_or_else(|| self.publisher.publish(messages, PUBLISH_TIMEOUT));
            for (topic, cause) in self.publisher.take_refusals() {
                self.context.health.count_unpublished(topic, &cause);
            }
            match outcome {
                Ok(ends) => {
                    self.forwarded.extend(ends);
                    for loaded in self.state.loaded_mut() {
                        loaded.chain.mark_published();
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
