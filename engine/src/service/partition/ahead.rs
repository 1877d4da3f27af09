//! A large fleet's backlog is taken instrument by instrument, so that a state is read and written once for many runs.
//!
//! Such runs are committed ahead of the partition's offset. The chain notes which they are, so that they are passed over
//! if they are read again. What they send to stage 2 is held back until their turn, since its findings depend on the order.

use std::collections::{BTreeMap, VecDeque};

use assayline_history::{Chain, Commit, Position};
use assayline_ingest::log::Message;
use assayline_processors::Name;
use assayline_schemas::Text;
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use crate::failure::Result;
use crate::service::stage::{BatchLimits, Held, Received, pack, unpack};

const SUMMARY_KEY: Text = Text::new_static("ahead");
/// More would only take more memory, since each state is stored once in any case.
const INSTRUMENTS_PER_BATCH: usize = 128;

fn part_key(number: u32) -> Text {
    format!("ahead-{number}").into()
}

/// Nothing of this is stored while the partition is in order.
#[derive(Default)]
pub(super) struct Ahead {
    /// The batches that are still to be taken.
    planned: VecDeque<Vec<Received>>,
    /// The last in the log of the messages that were planned.
    planned_end: Option<Position>,
    /// By offset.
    taken: BTreeMap<i64, Position>,
    held: Vec<Held>,
    summary: Summary,
}

#[derive(Default, Serialize, Deserialize)]
struct Summary {
    parts: u32,
    /// What the parts say of earlier offsets no longer counts.
    next_offset: i64,
}

/// What one commit adds.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) taken: Vec<Position>,
    pub(super) held: Vec<Held>,
}

/// The payloads of the messages for stage 2 that a chain holds back.
pub(in crate::service) fn held_payloads(chain: &Chain) -> Result<HashSet<Vec<u8>>> {
    Ok(Ahead::load(chain)?.held.into_iter().map(|(_, message)| message.payload).collect())
}

impl Ahead {
    pub(super) fn load(chain: &Chain) -> Result<Self> {
        let mut ahead = Self::default();
        chain.fetch(&[SUMMARY_KEY], |_, part| unpack(&part).map(|summary| ahead.summary = summary))?;
        for number in 0..ahead.summary.parts {
            chain.fetch(&[part_key(number)], |_, part| unpack(&part).map(|part| ahead.remember(part)))?;
        }
        ahead.take_before(ahead.summary.next_offset);
        Ok(ahead)
    }

    fn remember(&mut self, part: Part) {
        self.taken.extend(part.taken.into_iter().map(|position| (position.offset, position)));
        self.held.extend(part.held);
    }

    /// Orders `messages` into batches of few instruments. Those of one instrument keep their order.
    pub(super) fn plan(
        &mut self,
        messages: impl Iterator<Item = Received>,
        instrument_of: impl Fn(&Message) -> Option<Name>,
        limits: BatchLimits,
    ) {
        let mut places = HashMap::<Option<Name>, usize>::default();
        let mut by_instrument = Vec::<VecDeque<Received>>::new();
        for received in messages {
            self.planned_end = Some(received.position());
            let place = *places.entry(instrument_of(&received.message)).or_insert(by_instrument.len());
            if place == by_instrument.len() {
                by_instrument.push(VecDeque::new());
            }
            by_instrument[place].push_back(received);
        }
        let mut instruments = by_instrument.into_iter();
        while instruments.len() > 0 {
            let mut share: VecDeque<Received> =
                instruments.by_ref().take(limits.owners.min(INSTRUMENTS_PER_BATCH)).flatten().collect();
            while !share.is_empty() {
                self.planned.push_back(limits.take_from(&mut share));
            }
        }
    }

    /// Whether there are batches to take, or the offset has yet to follow them.
    pub(super) fn has_plan(&self) -> bool {
        self.planned_end.is_some()
    }

    pub(super) fn next_batch(&mut self) -> Option<Vec<Received>> {
        self.planned.pop_front()
    }

    /// Ends a plan whose batches are all taken, and returns how far it has brought the partition.
    pub(super) fn end_plan(&mut self) -> Option<Position> {
        self.planned_end.take()
    }

    /// The last offset that was taken ahead. `None` while the partition is in order.
    pub(super) fn last_offset(&self) -> Option<i64> {
        self.taken.keys().next_back().copied()
    }

    pub(super) fn has_taken(&self, received: &Received) -> bool {
        self.taken.get(&received.offset).is_some_and(|position| *position == received.position())
    }

    /// Adds `part` to a commit after which every message before `next_offset` is done with. Returns the held messages
    /// whose turn has come with that, in their order.
    pub(super) fn advance(&mut self, part: Part, next_offset: i64, commit: &mut Commit) -> Result<Vec<Held>> {
        let packed = pack(&part)?;
        self.remember(part);
        let due = self.take_before(next_offset);
        if self.taken.is_empty() {
            commit.forgotten.extend((0..self.summary.parts).map(part_key).chain([SUMMARY_KEY]));
            self.summary = Summary::default();
        } else {
            commit.state.push((part_key(self.summary.parts), packed));
            self.summary = Summary { parts: self.summary.parts + 1, next_offset };
            commit.state.push((SUMMARY_KEY, pack(&self.summary)?));
        }
        Ok(due)
    }

    fn take_before(&mut self, offset: i64) -> Vec<Held> {
        self.taken = self.taken.split_off(&offset);
        let is_in_order = self.taken.is_empty();
        let mut due: Vec<Held> = self.held.extract_if(.., |(cause, _)| is_in_order || *cause < offset).collect();
        due.sort_by_key(|(cause, _)| *cause);
        due
    }
}
