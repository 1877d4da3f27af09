//! Reads one partition at a time, outside any consumer group.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::consumer::{KafkaConsumer, Polled};
use super::{KafkaLog, topics};
use crate::log::{Consumer as _, Event, Found, LogError, Reader, Topic};

const POLL_TIMEOUT: Duration = Duration::from_millis(100);

pub(super) struct KafkaReader {
    log: KafkaLog,
    timeout: Duration,
    /// It is made when it is first needed, for one topic.
    consumer: Option<(Topic, KafkaConsumer)>,
    partition: u32,
    /// The offsets that are still to be read.
    wanted: Range<i64>,
    /// What came behind unreadable messages, which are told of first.
    next: Option<Found>,
    has_met_damage: bool,
}

impl KafkaReader {
    pub(super) fn new(mut log: KafkaLog, timeout: Duration) -> Self {
        // Each offset of a damaged batch may cost this pause.
        log.config.set("fetch.error.backoff.ms", "5");
        Self { log, timeout, consumer: None, partition: 0, wanted: 0..0, next: None, has_met_damage: false }
    }

    /// The next message. Where one can't be read it tries each following offset in turn, since Kafka does not tell
    /// how long a damaged batch is. Also returns the offsets that it passed in this way.
    fn poll(&mut self) -> Result<(Range<i64>, Option<Found>), LogError> {
        let Self { log, partition, wanted, .. } = self;
        let mut unreadable = wanted.start..wanted.start;
        let mut deadline = Instant::now() + self.timeout;
        while let Some((topic, consumer)) = &mut self.consumer
            && !wanted.is_empty()
        {
            match consumer.poll_once(POLL_TIMEOUT) {
                Ok(Polled::Event(Event::Message { offset, message, .. })) => {
                    wanted.start = offset + 1;
                    return Ok((unreadable, (offset < wanted.end).then_some(Found::Message { offset, message })));
                }
                Ok(Polled::Event(Event::End { .. })) => {
                    let position = consumer.positions().get(partition).copied().unwrap_or(0).max(wanted.start);
                    if position < wanted.end {
                        return Err(LogError::Unavailable(format!(
                            "an open transaction holds back partition {partition} of {}, from offset {position}; end it, or its sender",
                            log.name(*topic)
                        )));
                    }
                    wanted.start = wanted.end;
                }
                Ok(Polled::Unreadable(_)) => {
                    self.has_met_damage = true;
                    wanted.start += 1;
                    unreadable.end = wanted.start;
                    consumer.start(&[(*partition, Some(wanted.start))])?;
                    deadline = Instant::now() + self.timeout;
                }
                // Behind a wrong checksum librdkafka asks for an offset that it reads out of the batch's other bytes.
                Err(LogError::Gone(_)) if self.has_met_damage && Instant::now() < deadline => {
                    consumer.start(&[(*partition, Some(wanted.start))])?;
                }
                Ok(_) | Err(LogError::Unavailable(_)) if Instant::now() < deadline => {}
                Ok(_) => return Err(log.complaints.unavailable(&log.brokers, "no answer")),
                Err(error) => return Err(error),
            }
        }
        Ok((unreadable, None))
    }
}

impl Reader for KafkaReader {
    fn offsets_held(&mut self, topic: Topic) -> Result<Vec<Range<i64>>, LogError> {
        let partitions = Vec::from_iter(0..self.log.count_partitions(topic)?);
        Ok(topics::offsets_held(&self.log, &self.log.name(topic), &partitions)?.into_values().collect())
    }

    fn seek(&mut self, topic: Topic, partition: u32, offsets: Range<i64>) -> Result<(), LogError> {
        self.partition = partition;
        self.wanted = offsets;
        self.next = None;
        if self.wanted.is_empty() {
            return Ok(());
        }
        let mut consumer = match self.consumer.take() {
            Some((of_topic, consumer)) if of_topic == topic => consumer,
            // librdkafka wants a group's name, though this consumer neither joins it nor commits to it.
            _ => KafkaConsumer::new(&self.log, topic, "assayline-reader")?,
        };
        consumer.start(&[(partition, Some(self.wanted.start))])?;
        self.consumer = Some((topic, consumer));
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Found>, LogError> {
        if let Some(found) = self.next.take() {
            return Ok(Some(found));
        }
        let (unreadable, found) = self.poll()?;
        if unreadable.is_empty() {
            return Ok(found);
        }
        self.next = found;
        Ok(Some(Found::Unreadable(unreadable)))
    }
}
