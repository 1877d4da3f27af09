//! Kafka, through librdkafka.

mod complaints;
mod consumer;
mod publisher;
mod reader;
mod signature;
mod topics;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::admin::AdminClient;
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;

use self::complaints::Complaints;
use self::signature::SenderKey;
use super::{Consumer, Log, LogError, Publisher, Reader, Topic};

const RELAY_HEADER: &str = "assayline-relay";
const SENDER_HEADER: &str = "assayline-sender";
const SIGNATURE_HEADER: &str = "assayline-signature";

/// The guarantee rests on these, so they overrule the user's.
const FIXED_FOR_CONSUMERS: [(&str, &str); 7] = [
    ("group.protocol", "classic"),
    ("partition.assignment.strategy", "range"),
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("auto.offset.reset", "error"),
    ("isolation.level", "read_committed"),
];
const FIXED_FOR_PRODUCERS: [(&str, &str); 6] = [
    ("enable.idempotence", "true"),
    ("enable.gapless.guarantee", "true"),
    // A broker takes any first batch from a producer that it does not know, so a second must not overtake it.
    ("max.in.flight.requests.per.connection", "1"),
    ("acks", "all"),
    ("message.timeout.ms", "0"),
    ("partitioner", "murmur2_random"),
];

pub struct KafkaLog {
    brokers: String,
    prefix: String,
    config: ClientConfig,
    /// Asks for metadata and offsets. Unlike an admin client it can be polled, which is how librdkafka tells why it failed.
    probe: BaseConsumer<Complaints>,
    admin: OnceLock<AdminClient<Complaints>>,
    /// As the last metadata has it.
    broker_count: AtomicUsize,
    complaints: Complaints,
    sender_key: Option<SenderKey>,
    /// The offsets of a topic's partition that are known to be unreadable.
    given_up: Vec<(Topic, u32, Range<i64>)>,
}

fn misconfigured(error: KafkaError) -> LogError {
    // rdkafka's own message ends with the value, which may be a password.
    let cause = match error {
        KafkaError::ClientConfig(_, description, key, _) => format!("`{key}`: {description}"),
        other => other.to_string(),
    };
    LogError::Broken(format!("Kafka's client refuses its settings: {cause}; see librdkafka's list of properties"))
}

/// Nothing of ours reads these, and the history has all that they say.
fn is_for_outsiders(topic: Topic) -> bool {
    !matches!(topic, Topic::Runs | Topic::Materials)
}

/// librdkafka has two names for some properties, and would take whichever it is given last.
fn usual_name(key: &str) -> &str {
    match key {
        "max.in.flight" => "max.in.flight.requests.per.connection",
        "request.required.acks" => "acks",
        "delivery.timeout.ms" => "message.timeout.ms",
        "queue.buffering.max.ms" => "linger.ms",
        other => other,
    }
}

fn is_overruled(key: &str, value: &str) -> bool {
    let mut fixed = FIXED_FOR_CONSUMERS.iter().chain(&FIXED_FOR_PRODUCERS);
    ["group.id", "transactional.id"].contains(&key) || fixed.any(|fixed| fixed.0 == key && fixed.1 != value)
}

/// The OpenSSL that is built in looks only under `/usr/local/ssl`, unless its own variables name a place.
fn must_search_for_certificates(config: &ClientConfig, is_set: impl Fn(&str) -> bool) -> bool {
    let is_named = ["ssl.ca.location", "ssl.ca.pem"].iter().any(|key| config.get(key).is_some());
    !is_named && !is_set("SSL_CERT_FILE") && !is_set("SSL_CERT_DIR")
}

impl KafkaLog {
    /// Connects in the background. `properties` are librdkafka's; those that the guarantee rests on can't be changed.
    ///
    /// # Errors
    /// If a property is unknown or has a wrong value.
    pub fn new(brokers: &str, prefix: &str, properties: &[(String, String)]) -> Result<Self, LogError> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers).set("client.id", "assayline").set("allow.auto.create.topics", "false");
        config.set("reconnect.backoff.max.ms", "2000");
        for (key, value) in properties {
            if is_overruled(usual_name(key), value) {
                tracing::warn!("the Kafka property {key} is not used, as assayline sets it; see docs/kafka.md");
            } else {
                config.set(usual_name(key), value);
            }
        }
        if must_search_for_certificates(&config, |variable| std::env::var_os(variable).is_some()) {
            config.set("ssl.ca.location", "probe");
        }
        let complaints = Complaints::default();
        let mut of_probe = config.clone();
        of_probe.set("isolation.level", "read_uncommitted");
        Ok(Self {
            brokers: brokers.to_owned(),
            prefix: prefix.to_owned(),
            probe: of_probe.create_with_context(complaints.clone()).map_err(misconfigured)?,
            config,
            admin: OnceLock::new(),
            broker_count: AtomicUsize::new(0),
            complaints,
            sender_key: None,
            given_up: Vec::new(),
        })
    }

    /// Signs the name of each message's sender with `key`, and reads no name that is not signed with it.
    #[must_use]
    pub fn with_sender_key(self, key: [u8; 32]) -> Self {
        Self { sender_key: Some(SenderKey(key)), ..self }
    }

    /// Lets consumers pass over these offsets of a topic's partition, if they do prove unreadable.
    #[must_use]
    pub fn giving_up(self, unreadable: Vec<(Topic, u32, Range<i64>)>) -> Self {
        Self { given_up: unreadable, ..self }
    }

    /// The reader gives up on a broker that is silent for `timeout`.
    pub fn into_reader(self, timeout: Duration) -> Box<dyn Reader> {
        Box::new(reader::KafkaReader::new(self, timeout))
    }

    /// Whether the two have a broker in common. Their ids would not tell, since images of Kafka come with a fixed one.
    ///
    /// # Errors
    /// If either can't be reached.
    pub fn is_same_cluster(&self, other: &Self) -> Result<bool, LogError> {
        Ok(!topics::advertised_brokers(self)?.is_disjoint(&topics::advertised_brokers(other)?))
    }

    /// 0 if there is no such topic.
    ///
    /// # Errors
    /// If the cluster can't be reached, or hides the topic.
    pub fn count_partitions(&self, topic: Topic) -> Result<u32, LogError> {
        if self.lacks_topic(topic)? { Ok(0) } else { self.ensure_topic(topic, 1) }
    }

    /// Makes a topic with this many partitions, or adds those that it lacks.
    ///
    /// # Errors
    /// If the cluster can't be reached, or refuses.
    pub fn grow_topic(&self, topic: Topic, partitions: u32) -> Result<(), LogError> {
        if self.ensure_topic(topic, partitions)? < partitions {
            topics::add_partitions(self, &self.name(topic), partitions)?;
        }
        Ok(())
    }

    fn name(&self, topic: Topic) -> String {
        format!("{}.{}", self.prefix, topic.name())
    }

    /// Ours where the user has set nothing, then those that are `fixed`.
    fn config(&self, defaults: &[(&str, &str)], fixed: &[(&str, &str)]) -> ClientConfig {
        let mut config = self.config.clone();
        for (key, value) in defaults.iter().filter(|(key, _)| self.config.get(key).is_none()).chain(fixed) {
            config.set(*key, *value);
        }
        config
    }
}

impl Log for KafkaLog {
    fn ensure_topic(&self, topic: Topic, partitions: u32) -> Result<u32, LogError> {
        topics::ensure(self, topic, partitions)
    }

    fn lacks_topic(&self, topic: Topic) -> Result<bool, LogError> {
        topics::is_missing(self, &self.name(topic))
    }

    fn publisher(&self) -> Result<Box<dyn Publisher>, LogError> {
        Ok(Box::new(publisher::KafkaPublisher::new(self)))
    }

    fn consumer(&self, topic: Topic, group: &str) -> Result<Box<dyn Consumer>, LogError> {
        let consumer = consumer::KafkaConsumer::new(self, topic, group)?;
        consumer.join()?;
        Ok(Box::new(consumer))
    }

    fn offsets_held(&self, topic: Topic, partitions: &[u32]) -> Result<BTreeMap<u32, Range<i64>>, LogError> {
        topics::offsets_held(self, &self.name(topic), partitions)
    }

    fn check_settings(&self, topic: Topic) -> Result<Vec<String>, LogError> {
        topics::check_settings(self, &self.name(topic))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_systems_certificates_are_searched_for_unless_a_place_is_named() {
        let mut config = ClientConfig::new();
        assert!(must_search_for_certificates(&config, |_| false));
        assert!(!must_search_for_certificates(&config, |variable| variable == "SSL_CERT_DIR"));
        config.set("ssl.ca.location", "ca.pem");
        assert!(!must_search_for_certificates(&config, |_| false));
    }
}
