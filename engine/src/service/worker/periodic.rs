//! What a worker does at intervals: it reports its health, maintains its chains and probes the log.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use assayline_ingest::log::Membership;
use assayline_schemas::wording::counted;

use super::{State, Trouble, Worker};
use crate::failure::{Failure, Result};
use crate::service::partition::Loaded;
use crate::service::stage::StageLogic;
use crate::service::{Mode, RETRY_AFTER};

const TICK_INTERVAL: Duration = Duration::from_millis(500);
pub(super) const PROBE_EVERY: Duration = Duration::from_secs(5);
/// How long joining may take, beyond the time for which a group waits for a dead member.
const TIME_TO_JOIN: Duration = Duration::from_secs(10);
/// A sender's transaction that is open for longer holds the service up.
const MAX_TRANSACTION_TIME: Duration = Duration::from_secs(10);

impl<L: StageLogic> Worker<'_, L> {
    pub(super) fn tick(&mut self, now: Instant) -> Result<()> {
        self.next_tick = now + TICK_INTERVAL;
        self.context.health.record_tick(L::STAGE);
        self.follow_positions();
        for Loaded { partition, chain, .. } in self.state.loaded_mut() {
            // Counted in fixed steps, so that neither a pause of this process nor a jump of the clock is silence.
            let was_caught_up = std::mem::take(&mut partition.was_caught_up) || partition.is_at_end;
            if was_caught_up && self.mode == Mode::Follow && partition.held_back_for(now) < MAX_TRANSACTION_TIME {
                partition.is_due |= partition.logic.add_caught_up_time(TICK_INTERVAL);
            }
            chain.maintain_with(self.context.clock.timestamp(), self.context.storage.seal_after)?;
            partition.end = self.consumer.end(partition.number).map_or(partition.end, |end| end.max(partition.end));
            let lag = (partition.end - partition.reached).max(0) + partition.waiting.len() as i64;
            self.context.health.set_lag(L::STAGE, partition.number, lag);
        }
        if let State::Reading(partitions) = &self.state {
            let has_partitions = !partitions.is_empty();
            let is_idle = self.state.partitions().all(|partition| partition.is_at_end && partition.waiting.is_empty());
            let may_have_work = self.state.partitions().any(|partition| partition.has_work(self.decisions.0.len()))
                || self.context.storage.folder.may_have_decisions_after(self.decisions.0.len());
            if has_partitions && may_have_work && self.gathered.messages == 0 {
                self.commit()?;
            }
            if is_idle && self.mode == Mode::Follow {
                self.troubles.end(Trouble::Store);
            }
        }
        if now >= self.next_probe && !matches!(self.state, State::Loading { .. }) {
            self.probe()?;
        }
        self.watch_group(now);
        self.watch_transactions(now);
        self.report()
    }

    pub(super) fn follow_positions(&mut self) {
        for (number, position) in self.consumer.positions() {
            if let Some(partition) = self.state.partition(number) {
                partition.follow_position(position);
            }
        }
    }

    /// Checks the topic, and returns what these partitions of it hold.
    pub(super) fn ask_log(&self, partitions: &[u32]) -> Result<BTreeMap<u32, Range<i64>>> {
        let storage = self.context.storage;
        storage.check_topic(L::TOPIC)?;
        storage.log.check_settings(L::TOPIC)?;
        Ok(storage.log.offsets_held(L::TOPIC, partitions)?)
    }

    /// A consumer whose partition has no leader hears nothing, just as if no runs came.
    fn probe(&mut self) -> Result<()> {
        let numbers: Vec<u32> = self.state.partitions().map(|partition| partition.number).collect();
        let answer = self.ask_log(&numbers);
        self.next_probe = self.context.clock.now() + if answer.is_ok() { PROBE_EVERY } else { RETRY_AFTER };
        match answer {
            Ok(held) => {
                self.troubles.end(Trouble::Log);
                let mut has_shrunk = false;
                for partition in self.state.partitions_mut() {
                    if let Some(held) = held.get(&partition.number) {
                        has_shrunk |= held.end < partition.reached;
                        partition.end = held.end;
                        partition.backlog_end = partition.backlog_end.min(held.end);
                    }
                    partition.keep_position();
                }
                if has_shrunk { self.reload() } else { Ok(()) }
            }
            Err(Failure::Transient(cause)) if numbers.is_empty() => self.note(Trouble::Log, cause),
            // The load tells whether it lasts, and sees to it that the log that comes back is the same.
            Err(Failure::Transient(_)) => self.reload(),
            Err(failure) => Err(failure),
        }
    }

    fn watch_group(&mut self, now: Instant) {
        let cause = match (&self.state, self.consumer.membership()) {
            (State::Joining { .. }, Membership::CutOff(cause)) => Some(cause),
            (State::Joining { since }, Membership::Joining(session)) if now - *since > session + TIME_TO_JOIN => {
                Some(format!("the consumer group {} gives out no partitions; look for a worker that hangs", self.group))
            }
            (State::Reading(_), _) if self.mode != Mode::Follow && !self.owns_all() => Some(
                "--drain needs every partition, and its consumer group has not given it all; stop the other workers"
                    .to_owned(),
            ),
            _ => None,
        };
        match cause {
            Some(cause) => self.troubles.begin(Trouble::Group, cause, now),
            None => self.troubles.end(Trouble::Group),
        }
    }

    fn watch_transactions(&mut self, now: Instant) {
        let mut cause = None;
        for partition in self.state.partitions_mut() {
            if partition.held_back_for(now) >= MAX_TRANSACTION_TIME {
                cause = Some(format!(
                    "an open transaction holds back {} in partition {} of the {} topic, from offset {}; end it, or its sender",
                    counted((partition.end - partition.reached) as usize, "message"),
                    partition.number,
                    L::TOPIC.name(),
                    partition.reached
                ));
            }
        }
        match cause {
            Some(cause) => self.troubles.begin(Trouble::OpenTransaction, cause, now),
            None => self.troubles.end(Trouble::OpenTransaction),
        }
    }
}
