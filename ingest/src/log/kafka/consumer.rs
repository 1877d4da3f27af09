//! A member of a Kafka consumer group that starts each partition where the history says, not where Kafka does.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use assayline_schemas::run::MAX_LABEL_BYTES;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer as _, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, Headers};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, Message as _, Offset, Statistics, TopicPartitionList};

use super::{
    Complaints, FIXED_FOR_CONSUMERS, KafkaLog, RELAY_HEADER, SENDER_HEADER, SIGNATURE_HEADER, SenderKey, misconfigured,
};
use crate::log::{Consumer, Event, LogError, Membership, Message, Topic};

const DEFAULTS: [(&str, &str); 6] = [
    ("check.crcs", "true"),
    ("heartbeat.interval.ms", "1000"),
    ("fetch.wait.max.ms", "100"),
    ("fetch.queue.backoff.ms", "20"),
    ("queued.max.messages.kbytes", "16384"),
    ("statistics.interval.ms", "1000"),
];
/// In so many reports in a row, a second apart. Finding the coordinator takes a moment at every start.
const REPORTS_WITHOUT_COORDINATOR: u32 = 3;
const NO_TOPIC_ID: &str = "AAAAAAAAAAAAAAAAAAAAAA";
/// How long the answer to a fetch that is under way is waited for, and how long closing may take.
const TIME_TO_END_FETCHES: Duration = Duration::from_millis(300);
const TIME_TO_CLOSE: Duration = Duration::from_secs(10);
const CURE: &str = "`assayline recover --why TEXT` records the gap and goes on";

pub(super) struct KafkaConsumer {
    consumer: Arc<BaseConsumer<Callbacks>>,
    /// Fields are dropped in their order, so this has the last hold on the consumer.
    _closer: Closer,
    brokers: String,
    topic: String,
    group: String,
    session: Duration,
    sender_key: Option<SenderKey>,
    has_warned_of_sender: bool,
    /// librdkafka waits for our answer to an assignment, and can't close without it.
    owes_answer: bool,
    /// After an error, a fetch that is under way may be for an offset that the log does not hold. See [`Closer`].
    may_fetch_out_of_range: bool,
    /// The offset that each partition goes on from, where that is known.
    next: BTreeMap<u32, Option<i64>>,
    /// The offsets that a person has given up as unreadable, each with its partition.
    given_up: Vec<(u32, Range<i64>)>,
}

pub(super) enum Polled {
    Nothing,
    Event(Event),
    /// librdkafka does not say in which partition, and would go on behind such a batch.
    Unreadable(KafkaError),
}

/// Closes a consumer on a thread of its own, and leaves it there if it does not end. librdkafka 2.16 deadlocks in
/// `rd_kafka_offset_reset` if a broker answers "offset out of range" while the client is being destroyed.
struct Closer(Option<Arc<BaseConsumer<Callbacks>>>);

impl Drop for Closer {
    fn drop(&mut self) {
        let consumer = self.0.take();
        let (closed, has_closed) = mpsc::channel();
        let _ = std::thread::Builder::new().spawn(move || {
            drop(consumer);
            let _ = closed.send(());
        });
        let _ = has_closed.recv_timeout(TIME_TO_CLOSE);
    }
}

struct Callbacks {
    complaints: Complaints,
    news: Mutex<News>,
}

/// What librdkafka has told the callbacks.
#[derive(Default)]
struct News {
    /// Not yet handed on.
    assignment: Option<Vec<u32>>,
    is_settled: bool,
    reports_without_coordinator: u32,
    /// The high watermarks that fetches have returned, by partition.
    ends: BTreeMap<i32, i64>,
    has_new_topic_id: bool,
    is_closing: bool,
}

impl Callbacks {
    fn news(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for Callbacks {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // librdkafka reads on at the same offset of a topic that was made anew, and tells of it nowhere else.
        if let Some((_, old_id)) = message.split_once(" changed id from ")
            && !old_id.starts_with(NO_TOPIC_ID)
        {
            self.news().has_new_topic_id = true;
        }
        self.complaints.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.complaints.error(error, reason);
    }

    fn stats(&self, statistics: Statistics) {
        let mut news = self.news();
        let partitions = statistics.topics.values().flat_map(|topic| topic.partitions.values());
        news.ends = partitions.map(|partition| (partition.partition, partition.hi_offset)).collect();
        if statistics.cgrp.is_some_and(|group| group.state == "up") {
            news.reports_without_coordinator = 0;
        } else {
            news.reports_without_coordinator += 1;
        }
    }
}

impl ConsumerContext for Callbacks {
    /// Leaves an assignment unanswered until the state is loaded, because a seek just after it would fail.
    fn rebalance(&self, consumer: &BaseConsumer<Self>, change: RDKafkaRespErr, list: &mut TopicPartitionList) {
        let is_assigned = change == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS && !self.news().is_closing;
        let mut partitions = Vec::new();
        if is_assigned {
            partitions.extend(list.elements().iter().map(|element| element.partition() as u32));
            partitions.sort_unstable();
        }
        if partitions.is_empty()
            && let Err(error) = consumer.unassign()
        {
            tracing::warn!("could not give up Kafka partitions: {error}");
        }
        let mut news = self.news();
        news.is_settled = is_assigned;
        news.assignment = Some(partitions);
    }
}

impl KafkaConsumer {
    pub(super) fn new(log: &KafkaLog, topic: Topic, group: &str) -> Result<Self, LogError> {
        let mut config = log.config(&DEFAULTS, &FIXED_FOR_CONSUMERS);
        if config.get("session.timeout.ms").is_none() {
            // A cluster takes 9 s to miss a broker, and the session must outlast that and the election of a new
            // coordinator. A lone broker has no successor, so there a killed worker's partitions need not wait as long.
            let is_lone = log.broker_count.load(Ordering::Relaxed) == 1;
            config.set("session.timeout.ms", if is_lone { "6000" } else { "30000" });
        }
        let debug = config.get("debug").map_or("topic".to_owned(), |contexts| format!("{contexts},topic"));
        config.set("group.id", group).set("debug", debug).set_log_level(RDKafkaLogLevel::Debug);
        let callbacks = Callbacks { complaints: log.complaints.clone(), news: Mutex::default() };
        let consumer: Arc<BaseConsumer<_>> = Arc::new(config.create_with_context(callbacks).map_err(misconfigured)?);
        let given_up = log.given_up.iter().filter(|(of_topic, ..)| *of_topic == topic);
        let session = config.get("session.timeout.ms").and_then(|ms| ms.parse().ok()).unwrap_or_default();
        Ok(Self {
            _closer: Closer(Some(consumer.clone())),
            consumer,
            brokers: log.brokers.clone(),
            topic: log.name(topic),
            group: group.to_owned(),
            session: Duration::from_millis(session),
            sender_key: log.sender_key,
            has_warned_of_sender: false,
            owes_answer: false,
            may_fetch_out_of_range: false,
            next: BTreeMap::new(),
            given_up: given_up.map(|(_, partition, offsets)| (*partition, offsets.clone())).collect(),
        })
    }

    pub(super) fn join(&self) -> Result<(), LogError> {
        self.consumer.subscribe(&[&self.topic]).map_err(misconfigured)
    }

    /// Stops reading, and throws away the answers to the fetches that are under way.
    fn end_fetches(&self) {
        let _ = self.consumer.unassign();
        let deadline = Instant::now() + TIME_TO_END_FETCHES;
        while Instant::now() < deadline {
            self.consumer.poll(TIME_TO_END_FETCHES / 10);
        }
    }

    fn stands_at_given_up(&self) -> bool {
        let next = |partition: &u32| self.next.get(partition).copied().flatten();
        self.given_up.iter().any(|(partition, offsets)| next(partition).is_some_and(|next| offsets.contains(&next)))
    }

    /// Moves each partition that stands at offsets which were given up to their end, and says whether any did.
    fn pass_given_up(&mut self) -> bool {
        let mut has_moved = false;
        for (partition, offsets) in &self.given_up {
            if let Some(Some(next)) = self.next.get_mut(partition)
                && offsets.contains(next)
            {
                *next = offsets.end;
                has_moved = true;
            }
        }
        has_moved
    }

    pub(super) fn poll_once(&mut self, timeout: Duration) -> Result<Polled, LogError> {
        use RDKafkaErrorCode as Code;
        let polled = self.consumer.poll(timeout);
        if std::mem::take(&mut self.consumer.context().news().has_new_topic_id) {
            return Err(self.explain(&KafkaError::MessageConsumption(Code::UnknownTopicOrPartition)));
        }
        match polled {
            Some(Ok(received)) => {
                let (partition, offset) = (received.partition() as u32, received.offset());
                let mut message = Message {
                    key: received.key().map(<[u8]>::to_vec),
                    payload: received.payload().unwrap_or_default().to_vec(),
                    relay: label(&received, RELAY_HEADER),
                    sender: label(&received, SENDER_HEADER),
                };
                if let (Some(sender), Some(key)) = (&message.sender, &self.sender_key)
                    && !key.has_signed(
                        sender,
                        &message.payload,
                        header(&received, SIGNATURE_HEADER).unwrap_or_default(),
                    )
                {
                    message.sender = None;
                    if !std::mem::replace(&mut self.has_warned_of_sender, true) {
                        tracing::warn!(
                            "{}, partition {partition}, offset {offset}: the header {SENDER_HEADER} was not set by this service, so sent_by stays empty for this run and for others like it",
                            self.topic
                        );
                    }
                }
                self.next.insert(partition, Some(offset + 1));
                Ok(Polled::Event(Event::Message { partition, offset, message }))
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => {
                Ok(Polled::Event(Event::End { partition: partition as u32 }))
            }
            Some(Err(error)) => {
                let code = error.rdkafka_error_code();
                let is_unreadable =
                    matches!(code, Some(Code::BadMessage | Code::BadCompression | Code::NotImplemented));
                let is_out_of_range = matches!(code, Some(Code::AutoOffsetReset | Code::OffsetOutOfRange));
                self.may_fetch_out_of_range |= is_unreadable || is_out_of_range;
                // The fetch from a wrong offset that follows a damaged batch may fail before we hear of the damage.
                let follows_damage = is_out_of_range && self.stands_at_given_up();
                if is_unreadable || follows_damage { Ok(Polled::Unreadable(error)) } else { Err(self.explain(&error)) }
            }
            // A rebalance ends the poll without a message.
            None => {
                let Some(partitions) = self.consumer.context().news().assignment.take() else {
                    return Ok(Polled::Nothing);
                };
                self.owes_answer = !partitions.is_empty();
                self.next.clear();
                Ok(Polled::Event(Event::Assigned(partitions)))
            }
        }
    }

    fn explain(&self, error: &KafkaError) -> LogError {
        use RDKafkaErrorCode as Code;
        let Self { topic, group, .. } = self;
        match error.rdkafka_error_code() {
            Some(
                Code::AutoOffsetReset | Code::OffsetOutOfRange | Code::UnknownTopicOrPartition | Code::UnknownPartition,
            ) => LogError::Gone(format!(
                "{topic} no longer holds the next message: retention deleted it, or the topic was made anew. Runs may be lost, so nothing is skipped; {CURE}"
            )),
            Some(Code::GroupAuthorizationFailed) => LogError::Broken(format!(
                "Kafka won't let us join the consumer group {group}; allow the account Read on the groups that start with assayline-"
            )),
            Some(Code::TopicAuthorizationFailed) => {
                LogError::Broken(format!("Kafka won't let us read {topic}; allow the account Read on it"))
            }
            Some(Code::InvalidSessionTimeout) => LogError::Broken(format!(
                "Kafka refuses the session of the consumer group {group}; give --kafka-property session.timeout.ms within the broker's limits"
            )),
            _ if matches!(error, KafkaError::MessageConsumptionFatal(_)) => {
                LogError::Broken(format!("Kafka won't let us read {topic}: {error}; check the account's rights"))
            }
            _ => self.consumer.context().complaints.unavailable(&self.brokers, error),
        }
    }

    fn offsets(&self, positions: &[(u32, Option<i64>)]) -> Result<TopicPartitionList, KafkaError> {
        let mut list = TopicPartitionList::new();
        for (partition, offset) in positions {
            list.add_partition_offset(
                &self.topic,
                *partition as i32,
                offset.map_or(Offset::Beginning, Offset::Offset),
            )?;
        }
        Ok(list)
    }
}

fn header<'a>(message: &'a BorrowedMessage<'_>, key: &str) -> Option<&'a [u8]> {
    let headers = message.headers()?;
    (0..headers.count()).filter_map(|index| headers.try_get(index)).find(|header| header.key == key)?.value
}

fn label(message: &BorrowedMessage<'_>, key: &str) -> Option<String> {
    Some(String::from_utf8_lossy(header(message, key)?).chars().take(MAX_LABEL_BYTES).collect())
}

impl Consumer for KafkaConsumer {
    fn poll(&mut self, timeout: Duration) -> Result<Option<Event>, LogError> {
        match self.poll_once(timeout)? {
            Polled::Nothing => Ok(None),
            Polled::Event(event) => Ok(Some(event)),
            Polled::Unreadable(error) => {
                if !self.pass_given_up() {
                    return Err(LogError::Broken(format!(
                        "{} has messages that can't be read: {error}. Nothing is skipped; if the fault lasts, {CURE}",
                        self.topic
                    )));
                }
                // Behind a wrong checksum librdkafka asks for an offset that it reads out of the batch's other bytes.
                self.end_fetches();
                // Every partition starts again, so that the error comes back if it was another's.
                if self.consumer.context().news().assignment.is_none() {
                    self.start(&Vec::from_iter(self.next.clone()))?;
                }
                Ok(None)
            }
        }
    }

    fn start(&mut self, positions: &[(u32, Option<i64>)]) -> Result<(), LogError> {
        if positions.is_empty() {
            return Ok(());
        }
        self.offsets(positions).and_then(|list| self.consumer.assign(&list)).map_err(|error| self.explain(&error))?;
        self.owes_answer = false;
        self.next = positions.iter().copied().collect();
        Ok(())
    }

    fn report_progress(&mut self, partition: u32, offset: i64) {
        // With no coordinator the commit would wait, and hold up the stop.
        if self.consumer.context().news().reports_without_coordinator > 0 {
            return;
        }
        let list = self.offsets(&[(partition, Some(offset))]);
        if let Err(error) = list.and_then(|list| self.consumer.commit(&list, CommitMode::Async)) {
            tracing::debug!("lag monitors were not told of our progress: {error}");
        }
    }

    fn end(&self, partition: u32) -> Option<i64> {
        self.consumer.context().news().ends.get(&(partition as i32)).copied().filter(|end| *end >= 0)
    }

    fn positions(&self) -> BTreeMap<u32, i64> {
        // librdkafka has no position before its first message, which may never come behind offsets that were given up.
        let mut positions = BTreeMap::new();
        for (partition, offsets) in &self.given_up {
            if self.next.get(partition) == Some(&Some(offsets.end)) {
                positions.insert(*partition, offsets.end);
            }
        }
        for element in self.consumer.position().unwrap_or_default().elements() {
            if let Offset::Offset(offset) = element.offset() {
                let position = positions.entry(element.partition() as u32).or_insert(offset);
                *position = offset.max(*position);
            }
        }
        positions
    }

    fn membership(&self) -> Membership {
        let news = self.consumer.context().news();
        if news.is_settled {
            Membership::Settled
        } else if news.reports_without_coordinator < REPORTS_WITHOUT_COORDINATOR {
            Membership::Joining(self.session)
        } else {
            Membership::CutOff(format!(
                "Kafka has no coordinator for the consumer group {}; start the brokers that hold __consumer_offsets",
                self.group
            ))
        }
    }
}

impl Drop for KafkaConsumer {
    fn drop(&mut self) {
        self.consumer.context().news().is_closing = true;
        if self.may_fetch_out_of_range {
            self.end_fetches();
        } else if self.owes_answer {
            let _ = self.consumer.unassign();
        }
    }
}
