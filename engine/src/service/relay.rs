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

use super::stage::{pack, unpack};
use crate::failure::{Failure, Result};

const COUNTS_KEY: Text = Text::new_static("relays");
const EPOCHS_KEY: Text = Text::new_static("epochs");
/// This many are kept for each destination. A number from before the oldest is taken on trust.
const MAX_EPOCHS: usize = 64;

/// A topic's name, and a partition of it.
type Destination = (Text, u32);

/// One partition's numbering, as a sender and as a receiver.
#[derive(Debug, Default)]
pub(super) struct Relays {
    counts: Counts,
    /// Each epoch in which something was sent, with the number of its first message.
    epochs: BTreeMap<Destination, Vec<(u32, u64)>>,
    epoch: u32,
    has_new_epochs: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Counts {
    sent: BTreeMap<Destination, u64>,
    /// By the stage 1 partition that sent it.
    taken: BTreeMap<u32, u64>,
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
    source: u32,
    number: u64,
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
        let destination = (Text::new_static(topic.name()), partition);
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
        let taken = self.counts.taken.entry(source).or_default();
        if number <= *taken {
            return Ok(Arrival::Repeat);
        }
        if number > *taken + 1 {
            let lost = format!("messages {} to {} from partition {source} never arrived", *taken + 1, number - 1);
            return Err(Failure::Failed(format!(
                "{lost}: the broker lost them, and nothing is skipped; see docs/operations.md"
            )));
        }
        *taken = number;
        Ok(Arrival::Next)
    }

    fn has_sent(&self, destination: &Destination, stamp: Stamp) -> bool {
        let is_counted = self.counts.sent.get(destination).is_some_and(|sent| stamp.number <= *sent);
        let mut epochs = self.epochs.get(destination).into_iter().flatten();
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
        Ok(sender.has_sent(&(Text::new_static(topic.name()), partition), stamp))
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
    fn what_was_sent_after_a_backup_does_not_stand_once_that_is_restored() {
        let (mut sender, mut restored) =
            (Relays { epoch: 7, ..Relays::default() }, Relays { epoch: 7, ..Relays::default() });
        let before = send(&mut sender);
        send(&mut restored);
        let undone = [send(&mut sender), send(&mut sender)];
        restored.epoch = 8;
        let anew = send(&mut restored);
        let stands = |stamp| restored.has_sent(&("materials".into(), 0), stamp);
        assert_eq!([before, undone[0], undone[1], anew].map(stands), [true, false, false, true]);
    }
}
