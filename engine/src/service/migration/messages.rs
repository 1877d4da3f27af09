//! Carries the messages that wait in the old log, or in the old chains' outboxes, into the new log.
//!
//! They are numbered as if the new folder's stage 1 had sent them. So those of an attempt that was cut short are
//! dropped, just as those are that a restore has undone.

use std::collections::BTreeMap;

use assayline_history::{ChainId, Folder, LogKind, Stage};
use assayline_ingest::log::{Log, Message, Outgoing, Topic, home_partition};
use assayline_schemas::run::{Run, partition_key};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use super::logs::Logs;
use crate::failure::{Failure, Result};
use crate::service::recovery::known::skip_known;
use crate::service::recovery::stored::{StoredPartition, StoredPartitions, reader_of};
use crate::service::recovery::survey::{Backlog, Survey};
use crate::service::relay::Stamp;
use crate::storage::BatchedPublisher;

/// How many messages wait for each stage of the new folder.
#[derive(Debug, Default)]
pub(super) struct Waiting {
    pub(super) runs: usize,
    pub(super) measurements: usize,
}

struct Carrier<'a> {
    target: &'a Folder,
    chains: StoredPartitions,
    publisher: BatchedPublisher,
    count: usize,
}

impl Carrier<'_> {
    fn send(&mut self, topic: Topic, mut message: Message) -> Result<()> {
        let manifest = &self.target.manifest;
        let home = home_partition(message.key.as_deref().unwrap_or_default(), manifest.partitions);
        if let Some(sender) = self.chains.get_mut(&ChainId { stage: Stage::First, partition: home }) {
            message.relay = Some(sender.relays.stamp(&manifest.id, home, topic, home));
        }
        self.count += 1;
        self.publisher.push(Outgoing { topic, partition: Some(home), message })
    }
}

/// Also sets where the new folder starts to read, and seals its chains.
pub(super) fn carry(survey: &mut Survey<'_>, target: &Folder, logs: &Logs, log: &dyn Log) -> Result<Waiting> {
    let (of_runs, of_materials): (Vec<Backlog>, Vec<Backlog>) =
        survey.backlogs.iter().cloned().partition(|backlog| backlog.topic == Topic::Runs);
    // Runs can be read where they are if every instrument keeps its home, and none bears a number of the old folder.
    let do_runs_stay = logs.are_shared
        && target.manifest.partitions == survey.folder.manifest.partitions
        && !of_runs.iter().any(|backlog| backlog.has_relayed);

    let mut chains = StoredPartition::load_all(target)?;
    if logs.are_shared {
        for backlog in &survey.backlogs {
            let stays = do_runs_stay && backlog.topic == Topic::Runs;
            if let Some(chain) = chains.get_mut(&reader_of(backlog.topic, backlog.partition)) {
                chain.bookmark = if stays { backlog.start } else { backlog.end };
            }
        }
    } else {
        let mut reader = logs.read_new(target)?;
        for (partition, held) in (0..).zip(reader.offsets_held(Topic::Runs)?) {
            if let Some(chain) = chains.get_mut(&reader_of(Topic::Runs, partition)) {
                chain.bookmark = skip_known(survey.folder, &mut *reader, partition, held)?;
            }
        }
    }
    if target.manifest.log != LogKind::Embedded {
        carry_announcements(&survey.partitions, &mut chains, target.manifest.partitions);
    }

    let publisher = BatchedPublisher::new(log, logs.new.timeout)?;
    let mut carrier = Carrier { target, chains, publisher, count: 0 };
    if !do_runs_stay {
        send_runs(survey, &of_runs, &mut carrier)?;
    }
    let runs_sent = carrier.count;
    for backlog in of_materials {
        match backlog.remade {
            Some(remade) => {
                for (_, message) in remade {
                    carrier.send(Topic::Materials, message)?;
                }
            }
            None => {
                survey.each_waiting(&backlog, &mut |message| carrier.send(Topic::Materials, message))?;
            }
        }
    }
    carrier.publisher.flush()?;
    for partition in carrier.chains.values_mut() {
        partition.commit()?;
        partition.chain.seal()?;
    }
    if carrier.count > 0 {
        check(target, logs, carrier.count)?;
    }
    Ok(Waiting { runs: of_runs.iter().map(|backlog| backlog.waiting).sum(), measurements: carrier.count - runs_sent })
}

/// The messages for outside readers that may not have been published. The new service publishes them as it starts.
fn carry_announcements(old: &StoredPartitions, new: &mut StoredPartitions, partitions: u32) {
    for (id, stored) in old {
        for outgoing in
            stored.outbox.iter().filter(|outgoing| !matches!(outgoing.topic, Topic::Runs | Topic::Materials))
        {
            let partition = home_partition(outgoing.message.key.as_deref().unwrap_or_default(), partitions);
            if let Some(chain) = new.get_mut(&ChainId { stage: id.stage, partition }) {
                chain.outbox.push(outgoing.clone());
            }
        }
    }
}

/// The key that a message must have, if it is a run.
fn key_of_run(message: &Message) -> Option<Vec<u8>> {
    Run::from_json(&message.payload).ok().map(|run| partition_key(&run.lab, &run.instrument).into_bytes())
}

/// An instrument's runs lie in more than one partition if the topic has been given more, or if some are on their way
/// home. Its partitions are then sent in the order of their first runs, so that no sample overtakes its calibration.
fn send_runs(survey: &mut Survey<'_>, backlogs: &[Backlog], carrier: &mut Carrier<'_>) -> Result<()> {
    // With one partition any key did, but with several only the instrument's does.
    let must_set_keys = survey.folder.manifest.partitions == 1 && carrier.target.manifest.partitions > 1;
    let with_key = |message: Message| {
        let key = if must_set_keys { key_of_run(&message) } else { None };
        Message { key: key.or(message.key), ..message }
    };
    let backlogs: Vec<&Backlog> = backlogs.iter().filter(|backlog| backlog.waiting > 0).collect();
    let mut first_runs = HashMap::<Option<Vec<u8>>, BTreeMap<u32, Option<Timestamp>>>::default();
    if backlogs.len() > 1 {
        for backlog in &backlogs {
            survey.each_waiting(backlog, &mut |message| {
                let Message { key, payload, .. } = with_key(message);
                let first = first_runs.entry(key).or_default().entry(backlog.partition).or_default();
                if first.is_none() {
                    *first = Run::from_json(&payload).ok().map(|run| run.time);
                }
                Ok(())
            })?;
        }
    }
    let round_of = |key: &Option<Vec<u8>>, partition: u32| {
        let Some(firsts) = first_runs.get(key) else { return 0 };
        let place = (firsts.get(&partition).copied().flatten(), partition);
        firsts.iter().filter(|(other, time)| (**time, **other) < place).count()
    };
    for round in 0..first_runs.values().map(BTreeMap::len).max().unwrap_or(1) {
        for backlog in &backlogs {
            survey.each_waiting(backlog, &mut |message| {
                let message = with_key(message);
                if round_of(&message.key, backlog.partition) != round {
                    return Ok(());
                }
                carrier.send(Topic::Runs, message)
            })?;
        }
    }
    Ok(())
}

/// Reads the new log as the service will. It must find all that were `sent`, and no run behind a later one.
fn check(target: &Folder, logs: &Logs, sent: usize) -> Result<()> {
    let mut survey = Survey::of(target, logs.read_new(target)?, None)?;
    let mut found = 0;
    let mut is_overtaken = false;
    for backlog in survey.backlogs.clone() {
        let mut keys_from_senders = HashSet::default();
        survey.each_waiting(&backlog, &mut |message| {
            let key = || message.key.clone().or_else(|| key_of_run(&message));
            match &message.relay {
                Some(stamp) if Stamp::read(&target.manifest.id, stamp).is_some() => {
                    found += 1;
                    is_overtaken |= !keys_from_senders.is_empty() && keys_from_senders.contains(&key());
                }
                // It is a copy from a migration that was given up.
                Some(_) => {}
                None => {
                    keys_from_senders.insert(key());
                }
            }
            Ok(())
        })?;
    }
    if found != sent {
        return Err(Failure::Failed(format!(
            "the new log gives back {found} of the {sent} messages that it was given"
        )));
    }
    if is_overtaken {
        let cure = if logs.are_shared { "stop the senders" } else { "run `assayline serve --drain` on the old folder" };
        return Err(Failure::Failed(format!(
            "a sender's runs came before those that waited for the old folder, so samples could miss their calibrations; {cure}"
        )));
    }
    Ok(())
}
