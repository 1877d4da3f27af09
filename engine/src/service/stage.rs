//! The interface between a stage and the worker that runs it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use assayline_history::{Chain, Commit, Decision, Folder, LogKind, Position, Stage, View};
use assayline_ingest::log::{Message, Outgoing, Topic, home_partition};
use assayline_processors::Name;
use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::RunFinding;
use assayline_schemas::method::Library;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::relay::{Arrival, Relays, Senders, Stamp};
use super::status::{StatusRecord, Update};
use crate::failure::{Failure, Result};
use crate::storage::{Storage, keyed};

/// One partition's state in one stage.
pub(super) trait StageLogic: Default + Send {
    const STAGE: Stage;
    const TOPIC: Topic;
    /// How many instruments or materials a worker keeps in memory. It reads the others from the chain as they are needed.
    const MAX_CACHED: usize;
    /// Names the instrument of a message, in a stage that may take a backlog instrument by instrument.
    const INSTRUMENT_OF: Option<fn(&Message) -> Option<Name>> = None;

    /// Registers an instrument or material that the chain holds.
    fn register(&mut self, status: &StatusRecord);

    /// How many instruments or materials are registered.
    fn size(&self) -> usize;

    /// Reads what else it needs from the start, once all are registered.
    fn load(&mut self, _chain: &Chain) -> Result<()> {
        Ok(())
    }

    /// Takes time that was spent caught up, and says whether that calls for a batch.
    fn add_caught_up_time(&mut self, _time: Duration) -> bool {
        false
    }

    /// Says whether there is something to store before the worker stops.
    fn prepare_to_stop(&mut self) -> bool {
        false
    }

    /// Whether this partition applies the decision in slices, between its batches of messages.
    fn takes_slices(_decision: &Decision, _folder: &Folder, _partition: u32) -> bool {
        false
    }

    /// Whether there is work that can wait until the partition has no backlog.
    fn has_spare_work(&self) -> bool {
        false
    }

    /// Works until about the `deadline` on the decision that is due, or else on its spare work. The slice that ends a
    /// decision counts it in the batch's progress.
    fn work_slice(&mut self, _batch: &mut Batch<'_>, _deadline: Instant) -> Result<Update> {
        Ok(Update::default())
    }

    /// After an error the state is in doubt, and is loaded again.
    fn process(&mut self, messages: &[Received], batch: &mut Batch<'_>) -> Result<Update>;
}

pub(super) struct Received {
    pub(super) offset: i64,
    pub(super) message: Message,
}

impl Received {
    pub(super) fn position(&self) -> Position {
        Position::of(self.offset, &self.message.payload)
    }
}

/// A message for stage 2, after the offset of the run that caused it.
pub(super) type Held = (i64, Message);

/// How much one partition takes into a batch.
#[derive(Clone, Copy)]
pub(super) struct BatchLimits {
    pub(super) messages: usize,
    pub(super) bytes: usize,
    /// Instruments or materials, where their state may have to be brought into memory.
    pub(super) owners: usize,
}

impl BatchLimits {
    /// Takes the first messages, and at least one if there is any.
    pub(super) fn take_from(self, waiting: &mut VecDeque<Received>) -> Vec<Received> {
        let mut count = 0;
        let mut bytes = 0;
        while count < self.messages.min(waiting.len()) && bytes < self.bytes {
            bytes += waiting[count].message.payload.len();
            count += 1;
        }
        waiting.drain(..count).collect()
    }
}

/// What is the same for all of a worker's partitions.
#[derive(Clone, Copy)]
pub(super) struct StageContext<'a> {
    pub(super) storage: &'a Storage,
    pub(super) library: &'a Library,
    pub(super) decisions: &'a [Decision],
    /// Each partition's share of [`StageLogic::MAX_CACHED`].
    pub(super) max_cached: usize,
    pub(super) limits: BatchLimits,
    pub(super) now: Timestamp,
    pub(super) senders: &'a Senders,
}

/// What a batch may look at, and the commit and messages that it builds.
pub(super) struct Batch<'a> {
    pub(super) context: StageContext<'a>,
    /// Waits until the batch before this one is written, and so is asked only when it is needed.
    pub(super) chain: &'a dyn Fn() -> &'a Chain,
    /// The decisions that it is to apply. In a slice, only the first counts.
    pub(super) due: &'a [Decision],
    pub(super) partition: u32,
    pub(super) relays: &'a mut Relays,
    /// Messages before this offset were in the log at the load, and so may be from before a restore.
    pub(super) backlog_end: i64,
    pub(super) commit: Commit,
    pub(super) outbox: Vec<Outgoing>,
    /// The messages for stage 2, if they must wait for their turn.
    pub(super) held: Option<Vec<Held>>,
    /// The offset of the run at hand, by which they wait.
    pub(super) offset: i64,
}

impl Batch<'_> {
    /// Calls `on_part` with the stored state of those `keys` that have any.
    pub(super) fn fetch(&self, keys: &[Text], mut on_part: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        (self.chain)().fetch(keys, |_, part| on_part(&part))
    }

    /// The partition's history before this batch.
    pub(super) fn history(&self) -> View {
        self.context.storage.folder.view_of((self.chain)())
    }

    pub(super) fn store(&mut self, key: Text, part: &impl Serialize) -> Result<()> {
        self.commit.state.push((key, pack(part)?));
        Ok(())
    }

    /// Publishes a message for outside readers. The embedded log has none, so there the message is not made.
    pub(super) fn announce(&mut self, message: impl FnOnce() -> Result<Outgoing>) -> Result<()> {
        if self.context.storage.folder.manifest.log != LogKind::Embedded {
            self.outbox.push(message()?);
        }
        Ok(())
    }

    pub(super) fn add_finding(&mut self, finding: &RunFinding) -> Result<()> {
        self.commit.rows.add_finding(finding);
        self.announce(|| Ok(keyed(Topic::Findings, &finding.lab, &finding.instrument, serde_json::to_vec(finding)?)))
    }

    pub(super) fn add_alarms(&mut self, steps: &[Alarm]) -> Result<()> {
        for alarm in steps {
            let json = serde_json::to_string(alarm)?;
            self.commit.rows.add_alarm(alarm, &json);
            self.announce(|| Ok(keyed(Topic::Alarms, &alarm.lab, &alarm.instrument, json.into_bytes())))?;
        }
        Ok(())
    }

    /// Sends a message to the home of its key in one of our own stages.
    pub(super) fn relay(&mut self, topic: Topic, mut message: Message) {
        if let Some(held) = &mut self.held
            && topic == Topic::Materials
        {
            return held.push((self.offset, message));
        }
        let manifest = &self.context.storage.folder.manifest;
        let home = home_partition(message.key.as_deref().unwrap_or_default(), manifest.partitions);
        message.relay = Some(self.relays.stamp(&manifest.id, self.partition, topic, home));
        self.outbox.push(Outgoing { topic, partition: Some(home), message });
    }

    pub(super) fn arrival(&mut self, topic: Topic, Received { offset, message }: &Received) -> Result<Arrival> {
        let folder = &self.context.storage.folder;
        let Some(stamp) = message.relay.as_deref().and_then(|text| Stamp::read(&folder.manifest.id, text)) else {
            return Ok(Arrival::Foreign);
        };
        // After a restore any log is newer than the chains, since a backup copies even the embedded one last.
        let may_be_undone = *offset < self.backlog_end;
        if may_be_undone && !self.context.senders.has_committed(&folder.store, stamp, topic, self.partition)? {
            return Ok(Arrival::Repeat);
        }
        self.relays.receive(stamp)
    }
}

/// State, and messages between the stages, are MessagePack. The format of the commit record covers them.
pub(super) fn pack(part: &impl Serialize) -> Result<Vec<u8>> {
    pack_with_capacity(part, 1_024)
}

/// A batch's messages are many megabytes, which would be copied again and again as their buffer grows.
pub(super) fn pack_messages(messages: &[Outgoing]) -> Result<Vec<u8>> {
    pack_with_capacity(&messages, messages.iter().map(|outgoing| outgoing.message.payload.len() + 128).sum())
}

fn pack_with_capacity(part: &impl Serialize, capacity: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(capacity);
    match rmp_serde::encode::write(&mut bytes, part) {
        Ok(()) => Ok(bytes),
        Err(error) => Err(Failure::Failed(format!("a fault in assayline: {error}; please report it"))),
    }
}

pub(super) fn unpack<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| {
        Failure::Failed(format!("stored state is damaged: {error}; restore the data folder from a backup"))
    })
}
