//! Going on in the same data folder after the log has lost messages.
//!
//! The gap is recorded first, and only then is each chain moved past it with one commit. So a recovery that is cut short
//! leaves a folder whose service stops as before, and never a gap without its record.

mod gaps;
pub(super) mod known;
mod measurements;
pub(super) mod stored;
pub(super) mod survey;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use assayline_history::{ChainId, Folder, Stage};
use assayline_ingest::log::{EmbeddedLog, KafkaLog, Log, Outgoing, Topic};
use assayline_schemas::alarm::Signature;

pub use self::gaps::{Cause, Gap, Loss, gaps};
use self::stored::{Bookmark, StoredPartitions, reader_of};
use self::survey::{Backlog, Survey};
use crate::failure::{Failure, Result};
use crate::serve_lock;
use crate::storage::{BatchedPublisher, EMBEDDED_LOG, LogSettings, check_partitions, retry};

pub struct Recovery {
    pub gap: Gap,
    /// Where the damaged embedded log is kept.
    pub damaged_log: Option<PathBuf>,
}

/// Records what the log has lost, and makes the folder read on behind it. `None` if nothing is lost.
pub fn recover(data: &str, settings: &LogSettings, by: Signature) -> Result<Option<Recovery>> {
    let folder = Folder::open(data)?;
    settings.check_fits(&folder)?;
    let _lock = serve_lock::exclude(&folder)?;
    let kafka = settings.kafka.as_ref().map(|brokers| settings.kafka_log(brokers)).transpose()?;
    if let Some(log) = &kafka {
        retry(settings.timeout, |warning| tracing::warn!("{warning}"), || check_topics(&folder, log))?;
    }
    let log_path = folder.store.local_root().map(|root| root.join(EMBEDDED_LOG)).unwrap_or_default();
    let reader = match &settings.kafka {
        Some(brokers) => settings.kafka_log(brokers)?.into_reader(settings.timeout),
        None => EmbeddedLog::reader(&log_path)?,
    };
    let mut survey = Survey::of(&folder, reader, None)?;
    let losses = survey.losses()?;
    if losses.is_empty() {
        return Ok(None);
    }
    let (number, gap) = record(&survey, Gap { by, folder: folder.manifest.id.clone(), losses })?;

    if let Some(log) = &kafka {
        for topic in [Topic::Runs, Topic::Materials] {
            log.grow_topic(topic, folder.manifest.partitions)?;
        }
    }
    let new_log = log_path.with_extension("new");
    if survey.is_log_damaged {
        save_waiting(&mut survey, &new_log, settings.timeout)?;
    }
    let is_log_new = survey.is_log_damaged;
    let (mut partitions, backlogs) = survey.into_parts();
    let mut damaged_log = None;
    if is_log_new {
        let aside = log_path.with_file_name(format!("damaged-log-{}.sqlite", jiff::Timestamp::now().as_millisecond()));
        EmbeddedLog::replace(&log_path, &new_log, &aside).map_err(|error| Failure::file(&log_path, error))?;
        damaged_log = Some(aside).filter(|aside| aside.exists());
    }
    let mut changed = BTreeSet::new();
    for backlog in backlogs.into_iter().filter(|backlog| is_log_new || !backlog.causes.is_empty()) {
        changed.extend(move_past(backlog, is_log_new, &folder, &mut partitions));
    }
    // Stage 2 comes first. It must be behind the old messages before a sender gives their numbers to others.
    for (_, partition) in partitions.iter_mut().rev().filter(|(id, _)| changed.contains(id)) {
        partition.recovered = number;
        partition.commit()?;
    }
    Ok(Some(Recovery { gap, damaged_log }))
}

/// Refuses what a recovery does not cure.
fn check_topics(folder: &Folder, log: &KafkaLog) -> Result<()> {
    for topic in [Topic::Runs, Topic::Materials] {
        let count = log.count_partitions(topic)?;
        if count > folder.manifest.partitions {
            check_partitions(folder, topic, count)?;
        }
        if count > 0 {
            log.check_settings(topic)?;
        }
    }
    Ok(())
}

/// Enters the gap in the register, unless a recovery that was cut short has done so. Returns its number and the entry.
fn record(survey: &Survey<'_>, gap: Gap) -> Result<(usize, Gap)> {
    let store = &survey.folder.store;
    let mut earlier = gaps(store)?;
    let number = earlier.len();
    if let Some(last) = earlier.pop() {
        let is_unfinished = |loss: &Loss| {
            let chain = survey.partitions.get(&reader_of(loss.topic, loss.partition));
            last.losses.contains(loss) && chain.is_some_and(|chain| chain.recovered < number)
        };
        if last.folder == gap.folder && gap.losses.iter().all(is_unfinished) {
            return Ok((number, last));
        }
    }
    Ok((store.enter(&gap)?, gap))
}

/// Writes what still waits in a damaged embedded log to a new one at `path`.
fn save_waiting(survey: &mut Survey<'_>, path: &Path, timeout: Duration) -> Result<()> {
    EmbeddedLog::delete(path).map_err(|error| Failure::file(path, error))?;
    let log = EmbeddedLog::open(path, Duration::MAX)?;
    for topic in [Topic::Runs, Topic::Materials] {
        log.ensure_topic(topic, survey.folder.manifest.partitions)?;
    }
    let mut publisher = BatchedPublisher::new(&log, timeout)?;
    for backlog in survey.backlogs.clone().iter().filter(|backlog| backlog.remade.is_none()) {
        let Backlog { topic, partition, .. } = *backlog;
        survey.each_waiting(backlog, &mut |message| {
            publisher.push(Outgoing { topic, partition: Some(partition), message })
        })?;
    }
    publisher.flush()
}

/// Moves a partition's reader past its losses, and has its senders make up for them. Returns the chains that changed.
fn move_past(backlog: Backlog, is_log_new: bool, folder: &Folder, partitions: &mut StoredPartitions) -> Vec<ChainId> {
    let Backlog { topic, partition, .. } = backlog;
    let senders: Vec<ChainId> = folder.chains().filter(|id| id.stage == Stage::First).collect();
    let receiver_id = reader_of(topic, partition);
    let Some(mut receiver) = partitions.remove(&receiver_id) else { return Vec::new() };
    receiver.bookmark = match (is_log_new, &backlog.remade) {
        (true, _) => Bookmark { last: None, passed: Some(0) },
        (false, Some(_)) => backlog.end,
        (false, None) => backlog.start,
    };
    let mut changed = vec![receiver_id];
    if topic == Topic::Runs {
        // A run that was lost on its way home can only be sent again, like any other.
        for id in &senders {
            let sent = partitions.get(id).unwrap_or(&receiver).relays.sent(topic, partition);
            receiver.relays.excuse(id.partition, sent);
        }
    }
    if let Some(remade) = backlog.remade {
        for (id, sender) in partitions.iter_mut().filter(|(id, _)| id.stage == Stage::First) {
            sender.relays.rewind(topic, partition, receiver.relays.taken(id.partition));
            sender.outbox.retain(|outgoing| outgoing.topic != topic || outgoing.partition != Some(partition));
            for (_, message) in remade.iter().filter(|(from, _)| *from == id.partition) {
                let mut message = message.clone();
                message.relay = Some(sender.relays.stamp(&folder.manifest.id, id.partition, topic, partition));
                sender.outbox.push(Outgoing { topic, partition: Some(partition), message });
            }
        }
        changed.extend(senders);
    }
    partitions.insert(receiver_id, receiver);
    changed
}
