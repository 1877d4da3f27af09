//! The old log and the new one, which on Kafka may be the same topics.

use std::path::PathBuf;

use assayline_history::{Folder, LogKind};
use assayline_ingest::log::{EmbeddedLog, KafkaLog, Log, Reader, Topic};

use super::Request;
use crate::failure::{Failure, Result};
use crate::storage::{EMBEDDED_LOG, LogSettings, find_sender_key, retry, sender_key};

const TOPICS_OF_STAGES: [Topic; 2] = [Topic::Runs, Topic::Materials];

pub(super) struct Logs {
    old: LogSettings,
    pub(super) new: LogSettings,
    /// The new folder's.
    pub(super) partitions: u32,
    /// Whether the new folder reads the old one's topics.
    pub(super) are_shared: bool,
}

fn embedded_path(folder: &Folder) -> PathBuf {
    folder.store.local_root().map(|root| root.join(EMBEDDED_LOG)).unwrap_or_default()
}

impl Logs {
    /// Fills in what the request leaves open, and refuses topics that the new folder could not read.
    pub(super) fn of(source: &Folder, request: &Request) -> Result<Self> {
        let mut old = LogSettings { kafka: None, ..request.log.clone() };
        let mut new = request.log.clone();
        if let LogKind::Kafka { prefix } = &source.manifest.log {
            old.kafka = request.from_kafka.clone().or_else(|| new.kafka.clone());
            old.topic_prefix.clone_from(prefix);
            if !request.from_kafka_property.is_empty() {
                old.kafka_property.clone_from(&request.from_kafka_property);
            }
            if old.kafka.is_none() {
                return Err(Failure::Usage(format!(
                    "{} takes its runs from Kafka; give --kafka to stay there, or --from-kafka alone to move to the embedded log",
                    request.data
                )));
            }
            if !request.is_prefix_given {
                new.topic_prefix.clone_from(prefix);
            }
        } else if request.from_kafka.is_some() {
            return Err(Failure::Usage(format!(
                "{} takes its runs from the embedded log; leave out --from-kafka",
                request.data
            )));
        }
        let partitions = new.partitions.unwrap_or(source.manifest.partitions);
        let mut logs = Self { old, new, partitions, are_shared: false };
        match logs.new.kafka.clone() {
            Some(brokers) => {
                let log = logs.new.kafka_log(&brokers)?;
                retry(logs.new.timeout, |warning| tracing::warn!("{warning}"), || logs.fit_topics(&log))?;
            }
            None if request.to.contains("://") => {
                let to = &request.to;
                return Err(Failure::Usage(format!(
                    "{to}: the embedded log needs a folder on a disk; give --kafka as well"
                )));
            }
            None => {}
        }
        Ok(logs)
    }

    fn fit_topics(&mut self, log: &KafkaLog) -> Result<()> {
        if let Some(brokers) = &self.old.kafka
            && self.old.topic_prefix == self.new.topic_prefix
        {
            self.are_shared = self.old.kafka_log(brokers)?.is_same_cluster(log)?;
        }
        let counts = [log.count_partitions(Topic::Runs)?, log.count_partitions(Topic::Materials)?];
        if self.new.partitions.is_none() && counts != [0, 0] {
            self.partitions = counts[0].max(counts[1]);
        }
        for (topic, count) in TOPICS_OF_STAGES.into_iter().zip(counts).filter(|(_, count)| *count > 0) {
            // A topic that is not the old folder's may be another's, which more partitions would stop.
            if count > self.partitions || (count < self.partitions && !self.are_shared) {
                return Err(Failure::Failed(format!(
                    "{}.{} has a number of partitions, {count}, that can't be changed to {}; give --partitions {count}, or another --topic-prefix",
                    self.new.topic_prefix,
                    topic.name(),
                    self.partitions
                )));
            }
            log.check_settings(topic)?;
        }
        Ok(())
    }

    pub(super) fn read_old(&self, source: &Folder) -> Result<Box<dyn Reader>> {
        let Some(brokers) = &self.old.kafka else { return Ok(EmbeddedLog::passive_reader(&embedded_path(source))?) };
        // If the folder has no key, no sender's name can have been signed.
        let key = find_sender_key(&source.store)?.unwrap_or_else(rand::random);
        Ok(self.old.kafka_log(brokers)?.with_sender_key(key).into_reader(self.old.timeout))
    }

    pub(super) fn read_new(&self, target: &Folder) -> Result<Box<dyn Reader>> {
        match &self.new.kafka {
            Some(brokers) => Ok(self.new.kafka_log(brokers)?.into_reader(self.new.timeout)),
            None => Ok(EmbeddedLog::reader(&embedded_path(target))?),
        }
    }

    /// Makes the new log's topics, with all their partitions. An embedded log starts empty.
    pub(super) fn make_new(&self, target: &Folder) -> Result<Box<dyn Log>> {
        let Some(brokers) = &self.new.kafka else {
            let path = embedded_path(target);
            EmbeddedLog::delete(&path).map_err(|error| Failure::file(&path, error))?;
            let log = EmbeddedLog::open(&path, std::time::Duration::MAX)?;
            for topic in TOPICS_OF_STAGES {
                log.ensure_topic(topic, self.partitions)?;
            }
            return Ok(Box::new(log));
        };
        let log = self.new.kafka_log(brokers)?.with_sender_key(sender_key(&target.store)?);
        for topic in TOPICS_OF_STAGES {
            log.grow_topic(topic, self.partitions)?;
        }
        Ok(Box::new(log))
    }
}
