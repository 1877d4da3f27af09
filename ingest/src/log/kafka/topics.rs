//! Making topics, and asking the cluster how they stand.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::time::Duration;

use rdkafka::admin::{
    AdminClient, AdminOptions, ConfigResource, NewPartitions, NewTopic, ResourceSpecifier, TopicReplication,
};
use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Offset, TopicPartitionList};

use super::{Complaints, KafkaLog, is_for_outsiders, misconfigured};
use crate::log::{LogError, Topic};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// With two of three in step, one broker may fail and nothing is lost or held up.
const REPLICAS: usize = 3;
/// Less would not see the service through a long weekend.
const SHORT_RETENTION_HOURS: i64 = 72;

/// What the cluster's metadata says of a topic.
struct Description {
    brokers: usize,
    /// The account has no right at all on the topic.
    is_hidden: bool,
    is_unknown: bool,
    /// Empty if there is no such topic yet.
    partitions: Vec<PartitionDescription>,
}

struct PartitionDescription {
    number: u32,
    has_leader: bool,
    replicas: usize,
}

fn describe(log: &KafkaLog, name: &str) -> Result<Description, LogError> {
    let metadata = log.probe.fetch_metadata(Some(name), REQUEST_TIMEOUT);
    while log.probe.poll(Duration::from_millis(1)).is_some() {}
    let metadata = metadata.map_err(|error| log.complaints.unavailable(&log.brokers, error))?;
    log.broker_count.store(metadata.brokers().len(), Ordering::Relaxed);
    let brokers = metadata.brokers().len();
    let mut description = Description { brokers, is_hidden: false, is_unknown: false, partitions: Vec::new() };
    let Some(topic) = metadata.topics().first() else { return Ok(description) };
    match topic.error().map(RDKafkaErrorCode::from) {
        None => {}
        Some(RDKafkaErrorCode::UnknownTopicOrPartition | RDKafkaErrorCode::UnknownTopic) => {
            description.is_unknown = true;
            return Ok(description);
        }
        Some(RDKafkaErrorCode::LeaderNotAvailable) => return Ok(description),
        Some(RDKafkaErrorCode::TopicAuthorizationFailed) => description.is_hidden = true,
        Some(code) => {
            return Err(LogError::Broken(format!("Kafka refuses the topic {name}: {code}; check --topic-prefix")));
        }
    }
    for partition in topic.partitions() {
        description.partitions.push(PartitionDescription {
            number: partition.id() as u32,
            has_leader: partition.leader() >= 0,
            replicas: partition.replicas().len(),
        });
    }
    Ok(description)
}

/// With options that name a broker which has just answered. Left alone, the client would keep to one that has died.
fn admin<'a>(log: &'a KafkaLog, name: &str) -> Result<(&'a AdminClient<Complaints>, AdminOptions), LogError> {
    let admin = match log.admin.get() {
        Some(admin) => admin,
        None => {
            let admin = log.config.create_with_context(log.complaints.clone()).map_err(misconfigured)?;
            log.admin.get_or_init(|| admin)
        }
    };
    let metadata = admin.inner().fetch_metadata(Some(name), REQUEST_TIMEOUT);
    let metadata = metadata.map_err(|error| log.complaints.unavailable(&log.brokers, error))?;
    // An answer over the first connection bears no broker's id. Then any will do that the cluster takes for alive.
    let broker = match metadata.orig_broker_id() {
        ..0 => metadata.brokers().first().map(|broker| broker.id()),
        answered => Some(answered),
    };
    Ok((admin, AdminOptions::new().broker_id(broker)))
}

/// Asks twice, since a broker learns of a new topic a moment after the controller.
pub(super) fn is_missing(log: &KafkaLog, name: &str) -> Result<bool, LogError> {
    if !describe(log, name)?.is_unknown {
        return Ok(false);
    }
    std::thread::sleep(Duration::from_millis(200));
    Ok(describe(log, name)?.is_unknown)
}

/// Returns how many partitions the topic has.
pub(super) fn ensure(log: &KafkaLog, topic: Topic, partitions: u32) -> Result<u32, LogError> {
    let name = &log.name(topic);
    let mut description = describe(log, name)?;
    if description.is_hidden {
        // The publisher tells of it, and runs are stored all the same.
        if is_for_outsiders(topic) {
            return Ok(partitions);
        }
        return Err(LogError::Broken(format!(
            "Kafka refuses the topic {name}: the account has no right on it; check --topic-prefix, and the rights in docs/kafka.md"
        )));
    }
    if description.partitions.is_empty() {
        create(log, name, partitions, description.brokers.clamp(1, REPLICAS))?;
    }
    // The brokers learn of a new topic a moment after the controller.
    for _ in 0..40 {
        if !description.partitions.is_empty() {
            return Ok(description.partitions.len() as u32);
        }
        std::thread::sleep(Duration::from_millis(50));
        description = describe(log, name)?;
    }
    Err(LogError::Unavailable(format!("Kafka has not finished creating the topic {name}")))
}

fn create(log: &KafkaLog, name: &str, partitions: u32, replicas: usize) -> Result<(), LogError> {
    let topic = NewTopic::new(name, partitions as i32, TopicReplication::Fixed(replicas as i32))
        .set("cleanup.policy", "delete")
        .set("min.insync.replicas", if replicas == REPLICAS { "2" } else { "1" });
    let (admin, options) = admin(log, name)?;
    let options = options.request_timeout(Some(4 * REQUEST_TIMEOUT)).operation_timeout(Some(REQUEST_TIMEOUT));
    let outcomes = futures::executor::block_on(admin.create_topics([&topic], &options));
    match outcomes.map_err(|error| log.complaints.unavailable(&log.brokers, error))?.pop() {
        None | Some(Ok(_) | Err((_, RDKafkaErrorCode::TopicAlreadyExists))) => Ok(()),
        Some(Err((_, code @ (RDKafkaErrorCode::RequestTimedOut | RDKafkaErrorCode::NotController)))) => {
            Err(LogError::Unavailable(format!("Kafka has not created the topic {name}: {code}")))
        }
        Some(Err((_, code))) => Err(LogError::Broken(format!(
            "Kafka won't create the topic {name}: {code}; create it with {partitions} partitions"
        ))),
    }
}

/// Returns once the topic has this many partitions in all.
pub(super) fn add_partitions(log: &KafkaLog, name: &str, partitions: u32) -> Result<(), LogError> {
    let (admin, options) = admin(log, name)?;
    let options = options.request_timeout(Some(4 * REQUEST_TIMEOUT)).operation_timeout(Some(REQUEST_TIMEOUT));
    let request = NewPartitions::new(name, partitions as usize);
    let outcomes = futures::executor::block_on(admin.create_partitions([&request], &options));
    if let Some(Err((_, code))) = outcomes.map_err(|error| log.complaints.unavailable(&log.brokers, error))?.pop() {
        return Err(LogError::Broken(format!(
            "Kafka won't add partitions to {name}: {code}; give it {partitions} with Kafka's own tools"
        )));
    }
    for _ in 0..100 {
        if describe(log, name)?.partitions.iter().filter(|found| found.has_leader).count() >= partitions as usize {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Err(LogError::Unavailable(format!("Kafka has not finished adding partitions to {name}")))
}

pub(super) fn advertised_brokers(log: &KafkaLog) -> Result<BTreeSet<String>, LogError> {
    let metadata = log.probe.fetch_metadata(Some(&log.name(Topic::Runs)), REQUEST_TIMEOUT);
    while log.probe.poll(Duration::from_millis(1)).is_some() {}
    let metadata = metadata.map_err(|error| log.complaints.unavailable(&log.brokers, error))?;
    Ok(metadata.brokers().iter().map(|broker| format!("{}:{}", broker.host(), broker.port())).collect())
}

pub(super) fn offsets_held(
    log: &KafkaLog,
    name: &str,
    partitions: &[u32],
) -> Result<BTreeMap<u32, Range<i64>>, LogError> {
    if partitions.is_empty() {
        return Ok(BTreeMap::new());
    }
    let ask = |bound: Offset| -> Result<Vec<i64>, KafkaError> {
        let mut question = TopicPartitionList::new();
        for partition in partitions {
            question.add_partition_offset(name, *partition as i32, bound)?;
        }
        let answer = log.probe.offsets_for_times(question, REQUEST_TIMEOUT)?;
        let mut offsets = Vec::new();
        for element in answer.elements() {
            element.error()?;
            match element.offset() {
                Offset::Offset(offset) => offsets.push(offset),
                _ => return Err(KafkaError::MetadataFetch(RDKafkaErrorCode::OffsetNotAvailable)),
            }
        }
        Ok(offsets)
    };
    match ask(Offset::Beginning).and_then(|starts| Ok(starts.into_iter().zip(ask(Offset::End)?))) {
        Ok(bounds) => Ok(partitions.iter().copied().zip(bounds.map(|(start, end)| start..end)).collect()),
        Err(error) => {
            let described = describe(log, name)?.partitions;
            Err(match described.iter().find(|found| !found.has_leader && partitions.contains(&found.number)) {
                Some(PartitionDescription { number, .. }) => LogError::Unavailable(format!(
                    "partition {number} of {name} has no leader; start the brokers that hold it"
                )),
                None => log.complaints.unavailable(&log.brokers, error),
            })
        }
    }
}

pub(super) fn check_settings(log: &KafkaLog, name: &str) -> Result<Vec<String>, LogError> {
    let mut warnings = Vec::new();
    let Description { brokers, partitions, .. } = describe(log, name)?;
    if brokers > 1 && partitions.iter().any(|partition| partition.replicas == 1) {
        warnings.push(format!(
            "{name} has one replica on a cluster of {brokers} brokers, so one lost disk can lose runs; give it {}",
            brokers.min(REPLICAS)
        ));
    }
    let Some(settings) = settings(log, name)? else {
        warnings.push(format!(
            "Kafka does not show the settings of {name}, so compaction would go unnoticed; allow the account DescribeConfigs on it"
        ));
        return Ok(warnings);
    };
    let setting = |key: &str| settings.get(key).and_then(|entry| entry.value.as_deref()).unwrap_or_default();
    let limit = |key: &str| setting(key).parse::<i64>().ok().filter(|limit| *limit >= 0);
    if setting("cleanup.policy").contains("compact") {
        return Err(LogError::Broken(format!(
            "{name} is compacted, which deletes all but the last message of each key; set its cleanup.policy to delete, run `assayline recover`, and send again what was sent meanwhile"
        )));
    }
    if let Some(hours) = limit("retention.ms").map(|ms| ms / 3_600_000).filter(|hours| *hours < SHORT_RETENTION_HOURS) {
        warnings.push(format!(
            "{name} has a retention of {hours} h, so a longer outage of assayline loses runs; raise its retention.ms"
        ));
    }
    if let Some(bytes) = limit("retention.bytes") {
        warnings.push(format!(
            "{name} has a retention of {bytes} bytes a partition, so a larger backlog loses runs; set its retention.bytes to -1"
        ));
    }
    if setting("unclean.leader.election.enable") == "true" {
        warnings.push(format!(
            "{name} allows unclean elections, which lose acknowledged runs; set its unclean.leader.election.enable to false"
        ));
    }
    Ok(warnings)
}

/// `None` if the account may not see them, or the broker can't show them.
fn settings(log: &KafkaLog, name: &str) -> Result<Option<ConfigResource>, LogError> {
    let (admin, options) = admin(log, name)?;
    let options = options.request_timeout(Some(REQUEST_TIMEOUT));
    match futures::executor::block_on(admin.describe_configs([&ResourceSpecifier::Topic(name)], &options)) {
        // rdkafka reports a refusal as a topic with no settings.
        Ok(mut answers) => Ok(answers.pop().and_then(Result::ok).filter(|settings| !settings.entries.is_empty())),
        Err(KafkaError::AdminOp(RDKafkaErrorCode::UnsupportedFeature)) => Ok(None),
        Err(error) => Err(log.complaints.unavailable(&log.brokers, error)),
    }
}
