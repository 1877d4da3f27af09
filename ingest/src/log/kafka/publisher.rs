//! Publishing to Kafka, in order and without gaps, and what to do about a message that it will never take.

mod attempt;

use std::hash::{BuildHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use rdkafka::ClientConfig;
use rdkafka::error::RDKafkaErrorCode;

use self::attempt::{Failure, Producer, Progress};
use super::{Complaints, FIXED_FOR_PRODUCERS, KafkaLog, SenderKey, is_for_outsiders};
use crate::log::{LogError, Outgoing, Publisher, RunEnds, Topic};

/// A refusal ends the producer, so a topic that is denied is not tried for every batch.
const DENIAL_HOLDS_FOR: Duration = Duration::from_secs(5);

pub(super) struct KafkaPublisher {
    route: Route,
    config: ClientConfig,
    /// Dropped after a failure, with whatever it still holds.
    producer: Option<Producer>,
    /// The hash of the messages of a call that failed, and how far it came. The caller's next try goes on from there.
    unfinished: Option<(u64, Progress)>,
    /// Topics that are not tried until then.
    denied: Vec<(Topic, Instant)>,
    refusals: Vec<(Topic, String)>,
}

/// Where messages go.
struct Route {
    brokers: String,
    /// In the order of `Topic::ALL`.
    topics: [String; 6],
    sender_key: Option<SenderKey>,
    complaints: Complaints,
}

fn hash(messages: &[Outgoing]) -> u64 {
    let mut hasher = foldhash::quality::FixedState::default().build_hasher();
    for Outgoing { topic, partition, message } in messages {
        (topic, partition, &message.key, &message.payload, &message.relay, &message.sender).hash(&mut hasher);
    }
    hasher.finish()
}

impl KafkaPublisher {
    pub(super) fn new(log: &KafkaLog) -> Self {
        let defaults = [
            // With less, librdkafka's thread wakes for every few messages of a window.
            ("linger.ms", "3"),
            // The topic's limit is the one that counts.
            ("message.max.bytes", "16000000"),
        ];
        let route = Route {
            brokers: log.brokers.clone(),
            topics: Topic::ALL.map(|topic| log.name(topic)),
            sender_key: log.sender_key,
            complaints: log.complaints.clone(),
        };
        let config = log.config(&defaults, &FIXED_FOR_PRODUCERS);
        // A new producer may wait half a second for its id, which the first runs should not. An error comes again later.
        let producer = Producer::new(&config, &route).ok();
        Self { route, config, producer, unfinished: None, denied: Vec::new(), refusals: Vec::new() }
    }

    fn send(&mut self, messages: &[Outgoing], progress: &mut Progress, timeout: Duration) -> Result<(), LogError> {
        self.denied.retain(|(_, until)| Instant::now() < *until);
        loop {
            for (topic, _) in self.denied.clone() {
                for (index, _) in messages.iter().enumerate().filter(|(_, message)| message.topic == topic) {
                    if !progress.is_settled[index] {
                        self.give_up(topic, index, self.denial(topic), progress)?;
                    }
                }
            }
            let producer = match self.producer.take() {
                Some(producer) => producer,
                None => Producer::new(&self.config, &self.route)?,
            };
            match producer.send(&self.route, messages, progress, timeout) {
                Ok(()) => {
                    self.producer = Some(producer);
                    return Ok(());
                }
                Err(failure) => self.overcome(&failure, messages, progress)?,
            }
        }
    }

    /// Changes something so that the next attempt comes further, or else returns the error.
    fn overcome(&mut self, failure: &Failure, messages: &[Outgoing], progress: &mut Progress) -> Result<(), LogError> {
        use RDKafkaErrorCode as Code;
        let brokers = &self.route.brokers;
        let Failure::Refused { code, batch } = failure else {
            let first = progress.is_settled.iter().position(|is_settled| !is_settled).unwrap_or(0);
            let name = &self.route.topics[messages[first].topic as usize];
            return Err(self.route.complaints.unavailable(&format!("{brokers} to write to {name}"), "no answer"));
        };
        let topic = messages[batch[0]].topic;
        let name = &self.route.topics[topic as usize];
        let bytes: usize = batch.iter().map(|index| messages[*index].message.payload.len()).sum();
        let batch_size = self.config.get("batch.size").and_then(|size| size.parse().ok()).unwrap_or(1_000_000);
        match code {
            // The limit is on the batch, which librdkafka does not split.
            Code::MessageSizeTooLarge | Code::MessageBatchTooLarge if batch.len() > 1 && batch_size > 1 => {
                self.config.set("batch.size", (bytes.min(batch_size) / 2).max(1).to_string());
                Ok(())
            }
            Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => {
                let cause = format!("{name} does not take a message of {bytes} bytes; raise its max.message.bytes");
                self.give_up(topic, batch[0], cause, progress)
            }
            // A producer that may write to no topic at all is turned away by the cluster.
            Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed => {
                self.give_up(topic, batch[0], self.denial(topic), progress)?;
                self.denied.push((topic, Instant::now() + DENIAL_HOLDS_FOR));
                Ok(())
            }
            // A compacted topic takes no message without a key.
            Code::InvalidRecord | Code::InvalidTimestamp | Code::PolicyViolation => {
                self.give_up(topic, batch[0], format!("{name} refuses a message: {code}; check its settings"), progress)
            }
            _ => Err(LogError::Unavailable(format!(
                "Kafka at {brokers} did not take a message for {name}: {code}; check the topic and its brokers"
            ))),
        }
    }

    fn denial(&self, topic: Topic) -> String {
        format!("Kafka won't let us write to {}; allow the account Write on it", self.route.topics[topic as usize])
    }

    fn give_up(&mut self, topic: Topic, index: usize, cause: String, progress: &mut Progress) -> Result<(), LogError> {
        if !is_for_outsiders(topic) {
            return Err(LogError::Broken(cause));
        }
        progress.is_settled[index] = true;
        self.refusals.push((topic, cause));
        Ok(())
    }
}

impl Publisher for KafkaPublisher {
    fn publish(&mut self, messages: &[Outgoing], patience: Duration) -> Result<RunEnds, LogError> {
        let mut progress = match self.unfinished.take() {
            Some((of_messages, progress)) if of_messages == hash(messages) => progress,
            _ => Progress { is_settled: vec![false; messages.len()], ends: RunEnds::new() },
        };
        match self.send(messages, &mut progress, patience) {
            Ok(()) => Ok(progress.ends),
            Err(error) => {
                self.unfinished = Some((hash(messages), progress));
                Err(error)
            }
        }
    }

    fn take_refusals(&mut self) -> Vec<(Topic, String)> {
        std::mem::take(&mut self.refusals)
    }
}
