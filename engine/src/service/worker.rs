//! The loop of a stage: gather, process, commit, publish. `docs/guarantee.md` argues the order.
//!
//! A worker is joining its group, loading its partitions, or reading them. Whenever the log or the store is in doubt it
//! goes back to loading, which reads the state as it was committed and checks that the log goes on from there.

mod commits;
mod periodic;
mod round;
#[cfg(test)]
mod tests;
mod troubles;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use assayline_ingest::log::{Consumer, Event, LogError, Membership, Publisher, RunEnds};
use assayline_schemas::method::Library;

use self::commits::Gathered;
use self::periodic::PROBE_EVERY;
use self::troubles::{Trouble, Troubles};
use super::clock::Clock;
use super::continuity::Loss;
use super::partition::{Loaded, Partition};
use super::relay::Senders;
use super::settings::{InForce, Settings};
use super::stage::{Received, StageLogic};
use super::{Health, Mode, RETRY_AFTER};
use crate::failure::{Failure, Result};
use crate::methods::Decisions;
use crate::storage::Storage;

const POLL_TIMEOUT: Duration = Duration::from_millis(50);

/// What a worker is given.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) storage: &'a Storage,
    pub(super) in_force: &'a InForce,
    pub(super) health: &'a Health,
    pub(super) clock: &'a dyn Clock,
    pub(super) stop: &'a AtomicBool,
}

impl Context<'_> {
    fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

enum State<L> {
    /// The group has not given out the partitions yet, or has taken them back.
    Joining { since: Instant },
    /// They are assigned, and are loaded at the next attempt.
    Loading { next_attempt: Instant },
    /// A spare worker has none.
    Reading(BTreeMap<u32, Loaded<L>>),
}

impl<L> State<L> {
    fn partitions(&self) -> impl Iterator<Item = &Partition<L>> {
        let loaded = if let Self::Reading(partitions) = self { Some(partitions) } else { None };
        loaded.into_iter().flat_map(BTreeMap::values).map(|loaded| &loaded.partition)
    }

    fn loaded_mut(&mut self) -> impl Iterator<Item = &mut Loaded<L>> {
        let loaded = if let Self::Reading(partitions) = self { Some(partitions) } else { None };
        loaded.into_iter().flat_map(BTreeMap::values_mut)
    }

    fn partitions_mut(&mut self) -> impl Iterator<Item = &mut Partition<L>> {
        self.loaded_mut().map(|loaded| &mut loaded.partition)
    }

    fn partition(&mut self, number: u32) -> Option<&mut Partition<L>> {
        if let Self::Reading(partitions) = self { Some(&mut partitions.get_mut(&number)?.partition) } else { None }
    }
}

pub(super) struct Worker<'a, L> {
    context: Context<'a>,
    mode: Mode,
    group: String,
    consumer: Box<dyn Consumer>,
    publisher: Box<dyn Publisher>,
    settings: Arc<Settings>,
    /// The methods of `settings`, with the limits that the plant has adopted.
    library: Library,
    decisions: Decisions,
    senders: Senders,
    state: State<L>,
    /// By the group's last assignment.
    assigned: Vec<u32>,
    gathered: Gathered,
    troubles: Troubles,
    /// Up to where our own messages were sent, which a drain must reach.
    forwarded: RunEnds,
    /// In a drain, tells when the stage before has sent its last message. `None` once it has.
    senders_done: Option<&'a AtomicBool>,
    /// Some messages were left unsent at a stop, so later ones must wait behind them.
    has_left_unsent: bool,
    /// How often a message was gone since the last new one came.
    misses: usize,
    next_tick: Instant,
    next_probe: Instant,
}

impl<'a, L: StageLogic> Worker<'a, L> {
    pub(super) fn new(context: Context<'a>, mode: Mode) -> Result<Self> {
        let Storage { folder, log, .. } = context.storage;
        let group = format!("assayline-{}-stage{}", folder.manifest.id, L::STAGE.number());
        let now = context.clock.now();
        let settings = context.in_force.get();
        Ok(Self {
            context,
            mode,
            consumer: log.consumer(L::TOPIC, &group)?,
            group,
            publisher: log.publisher()?,
            library: settings.library.clone(),
            settings,
            decisions: Decisions::default(),
            senders: Senders::default(),
            state: State::Joining { since: now },
            assigned: Vec::new(),
            gathered: Gathered::default(),
            troubles: Troubles::default(),
            forwarded: RunEnds::new(),
            senders_done: None,
            has_left_unsent: false,
            misses: 0,
            next_tick: now,
            next_probe: now + PROBE_EVERY,
        })
    }

    /// Lets a drain work beside the stage that sends to it, and end only after that is done.
    pub(super) fn behind(self, senders_done: &'a AtomicBool) -> Self {
        Self { senders_done: Some(senders_done), ..self }
    }

    /// Until the service stops, a drain is done, or a person must act. It ends with its rows sealed.
    pub(super) fn run(mut self) -> Result<()> {
        loop {
            match self.turn() {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(failure) => {
                    // The log may no longer have these runs, and a rescue reads only what is sealed.
                    self.context.health.record_stop(L::STAGE);
                    self.unload(Duration::ZERO);
                    self.context.storage.seal(L::STAGE, self.assigned.iter().copied());
                    return Err(failure);
                }
            }
        }
    }

    /// Says whether there is more to do.
    fn turn(&mut self) -> Result<bool> {
        let is_stopping = self.context.is_stopping();
        let is_done = is_stopping || self.is_drained();
        let outcome = if is_done { self.finish() } else { self.step() };
        match outcome {
            Ok(()) => Ok(!is_done),
            Err(Failure::Transient(cause)) if !is_stopping => {
                // What was not committed is read again, into the state as it was committed.
                self.unload(RETRY_AFTER);
                self.note(Trouble::Store, cause)?;
                Ok(true)
            }
            Err(failure) => Err(failure),
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.context.health.record_stop(L::STAGE);
        if matches!(self.state, State::Loading { .. }) {
            self.context.storage.seal(L::STAGE, self.assigned.iter().copied());
            return Ok(());
        }
        self.follow_positions();
        for partition in self.state.partitions_mut() {
            partition.keep_position();
        }
        self.commit()?;
        for loaded in self.state.loaded_mut() {
            loaded.chain.seal()?;
        }
        Ok(())
    }

    fn is_drained(&self) -> bool {
        let is_done = |partition: &Partition<L>| {
            let forwarded = self.forwarded.get(&partition.number).copied().unwrap_or(0);
            partition.is_at_end
                && !partition.has_work(self.decisions.0.len())
                && partition.reached >= partition.backlog_end.max(forwarded)
        };
        self.is_ending_drain() && self.owns_all() && self.state.partitions().all(is_done)
    }

    /// Whether it is a drain to which no other stage sends any more.
    fn is_ending_drain(&self) -> bool {
        self.mode != Mode::Follow && self.senders_done.is_none()
    }

    fn owns_all(&self) -> bool {
        matches!(&self.state, State::Reading(partitions) if partitions.len() == self.context.storage.folder.manifest.partitions as usize)
    }

    fn step(&mut self) -> Result<()> {
        let event = self.consumer.poll(POLL_TIMEOUT);
        // After the poll, so that a run which an upload or a source took under a new method finds that method here.
        self.follow_settings();
        let now = self.context.clock.now();
        match event {
            Ok(Some(Event::Assigned(partitions))) => self.take_assignment(partitions, now),
            Ok(Some(Event::Message { partition, offset, message })) => {
                self.gather(partition, Received { offset, message }, now)?;
            }
            Ok(Some(Event::End { partition })) => self.reach_end(partition)?,
            Ok(None) => {}
            // One broker of several may be down with no harm done. The probe tells.
            Err(LogError::Unavailable(_)) => self.next_probe = self.next_probe.min(now + RETRY_AFTER),
            // Retention may have taken just the message that was looked back at. Each partition may say so once.
            Err(LogError::Gone(_)) if !matches!(self.state, State::Reading(_)) => {}
            Err(LogError::Gone(_)) if self.misses < self.assigned.len() + 3 => {
                self.misses += 1;
                self.reload()?;
            }
            Err(broken) => return Err(broken.into()),
        }
        if matches!(self.state, State::Loading { next_attempt } if now >= next_attempt) {
            self.load()?;
        }
        self.follow_senders()?;
        if self.is_batch_due(now) {
            self.commit()?;
        }
        if now >= self.next_tick {
            self.tick(now)?;
        }
        Ok(())
    }

    fn follow_senders(&mut self) -> Result<()> {
        if self.senders_done.is_some_and(|done| done.load(Ordering::Acquire)) && self.owns_all() {
            for (number, held) in self.ask_log(&self.assigned)? {
                self.forwarded.insert(number, held.end);
            }
            self.senders_done = None;
        }
        Ok(())
    }

    fn follow_settings(&mut self) {
        if let Some(settings) = self.context.in_force.newer_than(&self.settings) {
            self.library = self.decisions.adopted_into(&settings.library);
            self.settings = settings;
        }
    }

    fn take_assignment(&mut self, partitions: Vec<u32>, now: Instant) {
        self.gathered = Gathered::default();
        if self.consumer.membership() == Membership::Settled {
            self.context.health.assign(L::STAGE, &partitions);
            self.state = State::Loading { next_attempt: now };
            self.assigned = partitions;
            self.misses = 0;
        } else {
            self.context.health.revoke(L::STAGE);
            self.state = State::Joining { since: now };
        }
    }

    fn explain(&self, loss: &Loss, partition: u32) -> Failure {
        loss.explain(&self.context.storage.folder.manifest.log, L::TOPIC, partition)
    }

    fn gather(&mut self, number: u32, received: Received, now: Instant) -> Result<()> {
        let Some(partition) = self.state.partition(number) else { return Ok(()) };
        let bytes = received.message.payload.len();
        if partition.gather(received).map_err(|loss| self.explain(&loss, number))? {
            self.gathered.add(bytes, now);
            self.misses = 0;
        }
        Ok(())
    }

    fn reach_end(&mut self, number: u32) -> Result<()> {
        let Some(partition) = self.state.partition(number) else { return Ok(()) };
        partition.reach_end().map_err(|loss| self.explain(&loss, number))?;
        if self.is_ending_drain() {
            self.follow_positions();
            self.commit()?;
        }
        Ok(())
    }

    /// Drops what is not committed.
    fn unload(&mut self, pause: Duration) {
        self.gathered = Gathered::default();
        if !matches!(self.state, State::Joining { .. }) {
            self.state = State::Loading { next_attempt: self.context.clock.now() + pause };
        }
    }

    /// The log is in doubt. What it has handed over is kept, since it may not have it any more.
    fn reload(&mut self) -> Result<()> {
        self.commit()?;
        self.unload(Duration::ZERO);
        Ok(())
    }

    /// Loads the state, sends again what may not have been sent, and only then starts to read.
    fn load(&mut self) -> Result<()> {
        let held = match self.ask_log(&self.assigned) {
            Err(Failure::Transient(cause)) => {
                self.unload(RETRY_AFTER);
                return self.note(Trouble::Log, cause);
            }
            answer => answer?,
        };
        self.troubles.end(Trouble::Log);
        let folder = &self.context.storage.folder;
        self.decisions.follow(folder, &mut self.library)?;
        self.senders = Senders::default();
        let mut partitions = BTreeMap::new();
        let mut unsent = Vec::new();
        for number in self.assigned.iter().copied() {
            let (loaded, update, messages) = Loaded::load(folder, number, held.get(&number))?;
            self.context.health.load(L::STAGE, number, update);
            partitions.insert(number, loaded);
            unsent.extend(messages);
        }
        let starts: Vec<_> = partitions.iter().map(|(number, loaded)| (*number, loaded.partition.start)).collect();
        self.state = State::Reading(partitions);
        self.publish(&unsent, None)?;
        self.consumer.start(&starts)?;
        self.next_probe = self.context.clock.now() + RETRY_AFTER;
        self.troubles.end(Trouble::Group);
        self.report()
    }

    fn note(&mut self, trouble: Trouble, cause: String) -> Result<()> {
        self.troubles.begin(trouble, cause, self.context.clock.now());
        self.report()
    }

    /// Reports the first trouble to [`Health`]. A service waits for ever; a drain gives up.
    fn report(&mut self) -> Result<()> {
        let Some((cause, lasted)) = self.troubles.first(self.context.clock.now()) else {
            self.context.health.recover(L::STAGE);
            return Ok(());
        };
        self.context.health.report_trouble(L::STAGE, cause.to_owned());
        match self.mode {
            Mode::Drain(timeout) if lasted > timeout => Err(Failure::failed(cause)),
            _ => Ok(()),
        }
    }
}
