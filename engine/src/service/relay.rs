//! Messages between our own stages may come twice, so each carries a number that counts without gaps.
//!
//! A restore sets the numbers back, while Kafka still holds the messages that had them. So each message also carries
//! the epoch of its sender, which is new at every load, and the sender's chain says which epoch each number belongs to.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Mutex, PoisonError};

use assayline_history::{Chain, ChainId, Stage, Store};
use assayline_ingest::log::Topic;
use assayline_schemas::Text;
use serde::{Deserialize, Serialize};

use super::continuity::CURE;
use super::stage::{pack, unpack};
use crate::failure::{Failure, Result};

pub(super) const COUNTS_KEY: Text = Text::new_static("relays");
pub(super) const EPOCHS_KEY: Text = Text::new_static("epochs");
/// This many are kept for each destination. A number from before the oldest is taken on trust.
const MAX_EPOCHS: usize = 64;

/// A topic's name, and a partition of it.
type Destination = (Text, u32);

fn destination(topic: Topic, partition: u32) -> Destination {
    (Text::new_static(topic.name()), partition)
}

/// One partition's numbering, as a sender and as a receiver.
#[derive(Debug, Clone, Default)]
pub(super) struct Relays {
    counts: Counts,
    /// Each epoch in which something was sent, with the number of its first message.
    epochs: BTreeMap<Destination, Vec<(u32, u64)>>,
    epoch: u32,
    has_new_epochs: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Counts {
    sent: BTreeMap<Destination, u64>,
    /// By the stage 1 partition that sent it.
    taken: BTreeMap<u32, u64>,
    /// By sender: up to this number a gap is on record, so messages may be missing.
    #[serde(default)]
    excused: BTreeMap<u32, u64>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Arrival {
    Next,
    /// It was taken before, or a restore has undone its sending.
    Repeat,
    /// Not from this data folder's stages.
    Foreign,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    pub(super) source: u32,
    pub(super) number: u64,
    /// 0 in format 1.
    epoch: u32,
}

impl Stamp {
    /// `None` if it is not of this folder.
    pub(super) fn read(folder: &str, text: &str) -> Option<Self> {
        let mut parts = text.strip_prefix(folder)?.strip_prefix(':')?.split(':');
        let source = parts.next()?.parse().ok()?;
        let number = parts.next()?.parse().ok()?;
        let epoch = parts.next().map_or(Some(0), |epoch| epoch.parse().ok())?;
        Some(Self { source, number, epoch })
    }
}

impl Relays {
    pub(super) fn load(chain: &Chain) -> Result<Self> {
        let mut relays = Self { epoch: rand::random_range(1..=u32::MAX), ..Self::default() };
        chain.fetch(&[COUNTS_KEY, EPOCHS_KEY], |key, part| {
            if *key == COUNTS_KEY {
                relays.counts = unpack(&part)?;
            } else {
                relays.epochs = unpack(&part)?;
            }
            Ok::<_, Failure>(())
        })?;
        Ok(relays)
    }

    /// Adds what has changed to a commit's state.
    pub(super) fn store(&mut self, state: &mut Vec<(Text, Vec<u8>)>) -> Result<()> {
        state.push((COUNTS_KEY, pack(&self.counts)?));
        if self.has_new_epochs {
            self.has_new_epochs = false;
            state.push((EPOCHS_KEY, pack(&self.epochs)?));
        }
        Ok(())
    }

    pub(super) fn stamp(&mut self, folder: &str, source: u32, topic: Topic, partition: u32) -> String {
        let destination = destination(topic, partition);
        let number = self.counts.sent.entry(destination.clone()).or_default();
        *number += 1;
        let epochs = self.epochs.entry(destination).or_default();
        if epochs.last().is_none_or(|(epoch, _)| *epoch != self.epoch) {
            epochs.push((self.epoch, *number));
            epochs.drain(..epochs.len().saturating_sub(MAX_EPOCHS));
            self.has_new_epochs = true;
        }
        format!("{folder}:{source}:{number}:{}", self.epoch)
    }

    pub(super) fn receive(&mut self, Stamp { source, number, .. }: Stamp) -> Result<Arrival> {
        if number <= self.taken(source) {
            return Ok(Arrival::Repeat);
        }
        let missing = self.missing_up_to(source, number - 1);
        if missing > 0 {
            let lost = format!("messages {} to {} from partition {source} never arrived", number - missing, number - 1);
            return Err(Failure::Failed(format!("{lost}: the log lost them, and nothing is skipped; {CURE}")));
        }
        self.counts.taken.insert(source, number);
        Ok(Arrival::Next)
    }

    /// The number of the last message that was taken from a sender.
    pub(super) fn taken(&self, source: u32) -> u64 {
        self.counts.taken.get(&source).copied().unwrap_or(0)
    }

    /// How many of a sender's messages up to `number` are neither taken nor excused.
    pub(super) fn missing_up_to(&self, source: u32, number: u64) -> u64 {
        let excused = self.counts.excused.get(&source).copied().unwrap_or(0);
        number.saturating_sub(self.taken(source).max(excused))
    }

    /// Goes on without those of a sender's messages up to `number` that do not come.
    pub(super) fn excuse(&mut self, source: u32, number: u64) {
        if self.missing_up_to(source, number) > 0 {
            self.counts.excused.insert(source, number);
        }
    }

    /// The number of the last message that was sent to a partition.
    pub(super) fn sent(&self, topic: Topic, partition: u32) -> u64 {
        self.counts.sent.get(&destination(topic, partition)).copied().unwrap_or(0)
    }

    /// Undoes the sending of the messages after `number`, as a restore would.
    pub(super) fn rewind(&mut self, topic: Topic, partition: u32, number: u64) {
        self.counts.sent.insert(destination(topic, partition), number);
        self.epochs.entry(destination(topic, partition)).or_default().retain(|(_, first)| *first <= number);
        self.has_new_epochs = true;
    }

    pub(super) fn has_sent(&self, topic: Topic, partition: u32, stamp: Stamp) -> bool {
        let is_counted = stamp.number <= self.sent(topic, partition);
        let mut epochs = self.epochs.get(&destination(topic, partition)).into_iter().flatten();
        is_counted && epochs.rfind(|(_, first)| *first <= stamp.number).is_none_or(|(epoch, _)| *epoch == stamp.epoch)
    }
}

/// What the partitions of stage 1 have committed, each read when it is first asked about.
#[derive(Default)]
pub(super) struct Senders(Mutex<BTreeMap<u32, Relays>>);

impl Senders {
    /// Whether the sender's chain has a message as sent, which it has not if a restore undid that. Each chain is read
    /// only once, so the answer holds only for messages that were in the log before `self` was made.
    pub(super) fn has_committed(&self, store: &Store, stamp: Stamp, topic: Topic, partition: u32) -> Result<bool> {
        let mut senders = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let sender = match senders.entry(stamp.source) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let chain = Chain::load(store, ChainId { stage: Stage::First, partition: stamp.source })?;
                place.insert(Relays::load(&chain)?)
            }
        };
        Ok(sender.has_sent(topic, partition, stamp))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn send(sender: &mut Relays) -> Stamp {
        Stamp::read("f", &sender.stamp("f", 3, Topic::Materials, 0)).unwrap()
    }

    #[test]
    fn the_next_is_taken_a_repeat_is_dropped_and_a_gap_stops() {
        let (mut sender, mut receiver) = (Relays::default(), Relays::default());
        let stamps = [(); 4].map(|()| send(&mut sender));
        assert_eq!(
            [0, 1, 0, 1].map(|index| receiver.receive(stamps[index]).unwrap()),
            [Arrival::Next, Arrival::Next, Arrival::Repeat, Arrival::Repeat]
        );
        assert!(Stamp::read("f", "other:3:3").is_none());
        let gap = receiver.receive(stamps[3]).unwrap_err().to_string();
        assert!(gap.starts_with("messages 3 to 3 from partition 3 never arrived"));
    }

    #[test]
    fn an_excused_gap_is_passed_and_a_later_one_is_not() {
        let (mut sender, mut receiver) = (Relays::default(), Relays::default());
        let stamps = [(); 6].map(|()| send(&mut sender));
        receiver.excuse(3, 3);
        assert_eq!([1, 3].map(|index| receiver.receive(stamps[index]).unwrap()), [Arrival::Next, Arrival::Next]);
        assert!(receiver.receive(stamps[5]).unwrap_err().to_string().starts_with("messages 5 to 5"));
    }

    #[test]
    fn what_was_sent_after_a_backup_does_not_stand_once_that_is_restored() {
        let (mut sender, mut restored) =
            (Relays { epoch: 7, ..Relays::default() }, Relays { epoch: 7, ..Relays::default() });
        let before = send(&mut sender);
        send(&mut restored);
        let undone = [send(&mut sender), send(&mut sender)];
        restored.epoch = 8;
        let anew = send(&mut restored);
        let stands = |stamp| restored.has_sent(Topic::Materials, 0, stamp);
        assert_eq!([before, undone[0], undone[1], anew].map(stands), [true, false, false, true]);
    }
}
