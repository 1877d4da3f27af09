//! Holds a data folder against its log, and changes neither: what waits in each partition, and what is lost.

use std::ops::Range;

use assayline_history::{ChainId, Folder, LogKind, Position, Selection, Stage};
use assayline_ingest::log::{Found, Message, Reader, Topic};

use super::gaps::{Cause, Gap, Loss, gaps};
use super::known::skip_known;
use super::measurements;
use super::stored::{Bookmark, StoredPartition, StoredPartitions, reader_of};
use crate::failure::Result;
use crate::service::continuity::{self, Resume};
use crate::service::relay::{Relays, Stamp};

pub(in crate::service) struct Survey<'a> {
    pub(in crate::service) folder: &'a Folder,
    pub(in crate::service) partitions: StoredPartitions,
    pub(in crate::service) backlogs: Vec<Backlog>,
    pub(in crate::service) is_log_damaged: bool,
    reader: Box<dyn Reader>,
    /// The id of a folder whose messages are only copies of ours, and do not count.
    copier: Option<String>,
}

/// What a stage has not taken from one partition.
#[derive(Debug, Clone)]
pub(in crate::service) struct Backlog {
    pub(in crate::service) topic: Topic,
    pub(in crate::service) partition: u32,
    unread: Range<i64>,
    /// The places before and behind its messages.
    pub(in crate::service) start: Bookmark,
    pub(in crate::service) end: Bookmark,
    pub(in crate::service) waiting: usize,
    /// Whether any of the messages comes from stage 1.
    pub(in crate::service) has_relayed: bool,
    pub(super) causes: Vec<Cause>,
    /// If some messages for stage 2 are lost, these stand in for all of them. Each has the partition that sends it.
    pub(in crate::service) remade: Option<Vec<(u32, Message)>>,
}

/// What a pass over a backlog has met beside the waiting messages.
#[derive(Default)]
pub(in crate::service) struct Pass {
    last: Option<Position>,
    unreadable: Vec<Range<i64>>,
    has_relayed: bool,
    /// How many of stage 1's messages wait, and how many are nowhere.
    relayed: u64,
    missing: u64,
}

impl<'a> Survey<'a> {
    pub(in crate::service) fn of(
        folder: &'a Folder,
        mut reader: Box<dyn Reader>,
        copier: Option<&str>,
    ) -> Result<Self> {
        // The chains come first, so that whatever they have as published is within the offsets.
        let partitions = StoredPartition::load_all(folder)?;
        let is_log_damaged = reader.is_damaged()?;
        let copier = copier.map(str::to_owned);
        let mut survey = Self { folder, partitions, backlogs: Vec::new(), is_log_damaged, reader, copier };
        let is_embedded = folder.manifest.log == LogKind::Embedded;
        let given_up: Vec<_> = gaps(&folder.store)?.iter().flat_map(Gap::unreadable).collect();
        for topic in [Topic::Runs, Topic::Materials] {
            let all_held = survey.reader.offsets_held(topic)?;
            for partition in 0..folder.manifest.partitions.max(all_held.len() as u32) {
                let held = all_held.get(partition as usize).cloned();
                // The runs topic is made with the folder, and the other at the service's first start.
                let is_gone = held.is_none() && (topic == Topic::Runs || !all_held.is_empty());
                let mut backlog = survey.find_start(topic, partition, held.unwrap_or(0..0), is_gone)?;
                let mut waiting = 0;
                let pass = survey.each_waiting(&backlog, &mut |_| {
                    waiting += 1;
                    Ok(())
                })?;
                backlog.waiting = waiting;
                backlog.has_relayed = pass.has_relayed;
                backlog.end.last = pass.last.or(backlog.start.last);
                for offsets in pass.unreadable {
                    if is_embedded || !given_up.contains(&(topic, partition, offsets.clone())) {
                        survey.is_log_damaged |= is_embedded;
                        backlog.causes.push(Cause::Unreadable(offsets));
                    }
                }
                if pass.missing > 0 {
                    if topic == Topic::Materials {
                        let untaken = pass.relayed + pass.missing;
                        backlog.remade = Some(measurements::remake(folder, &survey.partitions, partition, untaken)?);
                    }
                    let made_again = backlog.remade.as_ref().map_or(0, Vec::len);
                    backlog.causes.push(Cause::NeverArrived { messages: pass.missing, made_again });
                }
                survey.backlogs.push(backlog);
            }
        }
        if survey.is_log_damaged {
            survey.blame_damage();
        }
        Ok(survey)
    }

    /// A damaged log may hide anything, and what looks like a topic made anew is the same damage.
    fn blame_damage(&mut self) {
        for backlog in &mut self.backlogs {
            backlog.causes.retain(|cause| *cause != Cause::Replaced);
            if backlog.topic == Topic::Runs && backlog.causes.is_empty() {
                backlog.causes.push(Cause::Damaged);
            }
        }
    }

    fn find_start(&mut self, topic: Topic, partition: u32, held: Range<i64>, is_gone: bool) -> Result<Backlog> {
        let added = Bookmark { last: None, passed: (topic == Topic::Runs).then_some(0) };
        let stored = self.partitions.get(&reader_of(topic, partition)).map_or(added, |stored| stored.bookmark);
        let resume = continuity::resume(stored.last.map(|last| last.offset), stored.passed, Some(&held));
        let (start, first, cause) = match resume {
            Ok(Resume::AtLast(last)) if self.position_at(topic, partition, last)? == stored.last => {
                (stored, last + 1, None)
            }
            Ok(Resume::After(_)) if !is_gone => (stored, held.start, None),
            Err(continuity::Loss::Deleted(offsets)) => {
                (Bookmark { passed: Some(held.start), ..stored }, held.start, Some(Cause::Deleted(offsets)))
            }
            _ => {
                // Stage 2 knows its repeats by their numbers.
                let start = match topic {
                    Topic::Runs => skip_known(self.folder, &mut *self.reader, partition, held.clone())?,
                    _ => Bookmark { last: None, passed: Some(held.start) },
                };
                (start, start.passed.unwrap_or(held.start), Some(Cause::Replaced))
            }
        };
        Ok(Backlog {
            topic,
            partition,
            unread: first..held.end,
            start,
            end: Bookmark { last: None, passed: Some(held.end) },
            waiting: 0,
            has_relayed: false,
            causes: Vec::from_iter(cause),
            remade: None,
        })
    }

    fn position_at(&mut self, topic: Topic, partition: u32, offset: i64) -> Result<Option<Position>> {
        self.reader.seek(topic, partition, offset..offset + 1)?;
        match self.reader.read()? {
            Some(Found::Message { offset, message }) => Ok(Some(Position::of(offset, &message.payload))),
            _ => Ok(None),
        }
    }

    /// Calls `on_message` with each message that the stage would take, in its order: those in the log, and then those
    /// that stage 1 has yet to publish.
    pub(in crate::service) fn each_waiting(
        &mut self,
        backlog: &Backlog,
        on_message: &mut dyn FnMut(Message) -> Result<()>,
    ) -> Result<Pass> {
        let Backlog { topic, partition, .. } = *backlog;
        let Self { folder, partitions, reader, copier, .. } = self;
        let mut receiver: Relays =
            partitions.get(&reader_of(topic, partition)).map(|stored| stored.relays.clone()).unwrap_or_default();
        let mut pass = Pass::default();
        let mut offer = |message: Message, pass: &mut Pass| {
            let stamp_of = |folder: &str| Stamp::read(folder, message.relay.as_deref()?);
            let Some(stamp) = stamp_of(&folder.manifest.id) else {
                let counts = topic == Topic::Runs && copier.as_deref().and_then(stamp_of).is_none();
                return if counts { on_message(message) } else { Ok(()) };
            };
            pass.has_relayed = true;
            let sender = partitions.get(&ChainId { stage: Stage::First, partition: stamp.source });
            if sender.is_some_and(|sender| sender.relays.has_sent(topic, partition, stamp))
                && stamp.number > receiver.taken(stamp.source)
            {
                pass.missing += receiver.missing_up_to(stamp.source, stamp.number - 1);
                pass.relayed += 1;
                receiver.excuse(stamp.source, stamp.number - 1);
                receiver.receive(stamp)?;
                on_message(message)?;
            }
            Ok(())
        };
        reader.seek(topic, partition, backlog.unread.clone())?;
        while let Some(found) = reader.read()? {
            match found {
                Found::Message { offset, message } => {
                    pass.last = Some(Position::of(offset, &message.payload));
                    offer(message, &mut pass)?;
                }
                Found::Unreadable(offsets) => pass.unreadable.push(offsets),
            }
        }
        let senders = || partitions.iter().filter(|(id, _)| id.stage == Stage::First);
        for outgoing in senders().flat_map(|(_, sender)| &sender.outbox) {
            if outgoing.topic == topic && outgoing.partition == Some(partition) {
                offer(outgoing.message.clone(), &mut pass)?;
            }
        }
        for (id, sender) in senders() {
            pass.missing += receiver.missing_up_to(id.partition, sender.relays.sent(topic, partition));
        }
        Ok(pass)
    }

    /// Lets go of the log.
    pub(super) fn into_parts(self) -> (StoredPartitions, Vec<Backlog>) {
        (self.partitions, self.backlogs)
    }

    pub(in crate::service) fn losses(&self) -> Result<Vec<Loss>> {
        let mut losses = Vec::new();
        for Backlog { topic, partition, causes, .. } in self.backlogs.iter().filter(|found| !found.causes.is_empty()) {
            let mut last_stored_run = None;
            if let Some(stored) = self.partitions.get(&reader_of(*topic, *partition))
                && *topic == Topic::Runs
            {
                let newest = self.folder.view_of(&stored.chain).newest(&Selection::default(), None, 1)?;
                last_stored_run = newest.first().map(|(run, _)| run.time);
            }
            for cause in causes {
                losses.push(Loss { topic: *topic, partition: *partition, cause: cause.clone(), last_stored_run });
            }
        }
        Ok(losses)
    }
}
