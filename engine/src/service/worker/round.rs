//! One round of commits. The batches of the round before are written and published while the next ones are computed.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::Instant;

use assayline_history::Chain;
use assayline_ingest::log::{LogError, Outgoing, Publisher, RunEnds};

use crate::failure::{Failure, Result};
use crate::service::Health;
use crate::service::partition::{Loaded, Partition, Prepared, Turn};
use crate::service::stage::{StageContext, StageLogic, pack_messages};
use crate::storage::PUBLISH_TIMEOUT;

/// Partitions that compute, or write, at the same time. They wait for the store as much as they compute.
const MAX_THREADS: usize = 8;
/// Slices only compute, so more of them at once would only make each last longer.
const MAX_SLICES_AT_ONCE: usize = 2;

/// By partition.
pub(super) type Unwritten = BTreeMap<u32, Prepared>;

pub(super) struct Round<'a> {
    pub(super) context: StageContext<'a>,
    pub(super) health: &'a Health,
    /// A slice ends soon after it.
    pub(super) deadline: Instant,
    pub(super) is_time_for_slices: bool,
}

/// The messages of the commits that were written.
pub(super) struct Written {
    pub(super) outbox: Vec<Outgoing>,
    /// How the first attempt to publish them went.
    pub(super) publication: Option<Result<RunEnds, LogError>>,
}

/// A commit on its way to its chain.
struct Writing<'a, 'chain> {
    partition: u32,
    prepared: Prepared,
    chain: &'chain mut Chain,
    /// Where the partition's next batch waits for the chain.
    written_chain: &'a OnceLock<&'chain Chain>,
}

struct Computing<'a, 'chain, L> {
    partition: &'a mut Partition<L>,
    turn: Turn,
    written_chain: &'a OnceLock<&'chain Chain>,
}

impl Round<'_> {
    /// If the writing fails, what was computed beside it is void.
    pub(super) fn play<'a, L: StageLogic + 'a>(
        &self,
        partitions: impl Iterator<Item = &'a mut Loaded<L>>,
        mut unwritten: Unwritten,
        publisher: Option<&mut (dyn Publisher + 'static)>,
    ) -> (Result<Written>, Result<Unwritten>) {
        let partitions = Vec::from_iter(partitions);
        let written_chains: Vec<OnceLock<&Chain>> = partitions.iter().map(|_| OnceLock::new()).collect();
        let mut writings = Vec::new();
        let mut batches = Vec::new();
        let mut slices = Vec::new();
        for (Loaded { partition, chain, .. }, written_chain) in partitions.into_iter().zip(&written_chains) {
            match unwritten.remove(&partition.number) {
                Some(prepared) => {
                    writings.push(Writing { partition: partition.number, prepared, chain, written_chain });
                }
                None => {
                    written_chain.get_or_init(|| chain);
                }
            }
            match partition.next_turn(&self.context.storage.folder, self.context.decisions, self.is_time_for_slices) {
                Some(Turn::Batch) => batches.push(Computing { partition, turn: Turn::Batch, written_chain }),
                Some(turn) => slices.push(Computing { partition, turn, written_chain }),
                None => {}
            }
        }
        // Somebody waits for a correction, and for the earliest most of all.
        slices.sort_by_key(|slice| (slice.turn != Turn::Correction, slice.partition.progress.decided));
        batches.extend(slices.into_iter().take(MAX_SLICES_AT_ONCE));

        if writings.is_empty() || batches.is_empty() {
            return (self.write_and_publish::<L>(writings, publisher), self.compute(batches));
        }
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| self.write_and_publish::<L>(writings, publisher));
            let next = self.compute(batches);
            (writer.join().unwrap_or_else(|_| Err(Failure::stopped())), next)
        })
    }

    fn compute<L: StageLogic>(&self, batches: Vec<Computing<'_, '_, L>>) -> Result<Unwritten> {
        let prepared = side_by_side(batches, |Computing { partition, turn, written_chain }| {
            Ok((partition.number, partition.prepare(self.context, written_chain, turn, self.deadline)?))
        });
        prepared.map(Unwritten::from_iter)
    }

    fn write_and_publish<L: StageLogic>(
        &self,
        writings: Vec<Writing<'_, '_>>,
        publisher: Option<&mut (dyn Publisher + 'static)>,
    ) -> Result<Written> {
        let mut outbox = Vec::new();
        for mut messages in side_by_side(writings, |writing| self.write::<L>(writing))? {
            outbox.append(&mut messages);
        }
        let publisher = publisher.filter(|_| !outbox.is_empty());
        let publication = publisher.map(|publisher| publisher.publish(&outbox, PUBLISH_TIMEOUT));
        Ok(Written { outbox, publication })
    }

    /// Returns the messages to publish.
    fn write<L: StageLogic>(&self, writing: Writing<'_, '_>) -> Result<Vec<Outgoing>> {
        let Writing { partition, prepared: Prepared { mut commit, update, outbox, .. }, chain, written_chain } =
            writing;
        let started = Instant::now();
        // However this ends, the next batch must not wait for the chain for ever.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            if !outbox.is_empty() {
                commit.outbox = Some(pack_messages(&outbox)?);
            }
            Ok(chain.commit(commit, self.context.now)?)
        }));
        written_chain.get_or_init(|| chain);
        outcome.unwrap_or_else(|_| Err(Failure::stopped()))?;
        self.health.observe_commit(L::STAGE, started.elapsed());
        self.health.update(L::STAGE, partition, update);
        Ok(outbox)
    }
}

/// Does `work` for every item, even if it fails for some. The calling thread takes the first share.
fn side_by_side<I: Send, T: Send>(items: Vec<I>, work: impl Fn(I) -> Result<T> + Sync) -> Result<Vec<T>> {
    let share_size = items.len().div_ceil(MAX_THREADS);
    let work_off = |share: Vec<I>| share.into_iter().map(&work).collect::<Vec<_>>();
    let mut items = items.into_iter();
    let first_share = items.by_ref().take(share_size).collect();
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        while items.len() > 0 {
            let share = items.by_ref().take(share_size).collect();
            threads.push(scope.spawn(|| work_off(share)));
        }
        let mut outcomes = work_off(first_share);
        for thread in threads {
            outcomes.extend(thread.join().unwrap_or_else(|_| vec![Err(Failure::stopped())]));
        }
        outcomes.into_iter().collect()
    })
}
