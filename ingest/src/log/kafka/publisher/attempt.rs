//! One attempt to have some messages delivered.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{DeliveryResult, Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message as _};

use super::Route;
use crate::log::kafka::{Complaints, RELAY_HEADER, SENDER_HEADER, SIGNATURE_HEADER, misconfigured};
use crate::log::{LogError, Outgoing, RunEnds, Topic};

/// The crate's own wait for receipts spins through its last millisecond, so we sleep between looks.
const PAUSE: Duration = Duration::from_millis(1);
/// librdkafka gets this much at a time, which fits in one request. With more, its thread spins while it waits for the
/// broker, since a partition has one request in flight.
const WINDOW_BYTES: usize = 900_000;
/// About what a message takes beside its payload.
const OVERHEAD_BYTES: usize = 64;
/// After a refusal, what is in flight gets this long to be acknowledged, and so is not sent twice.
const GRACE: Duration = Duration::from_secs(1);

/// How far the messages of one call have come.
pub(super) struct Progress {
    /// For each: whether it was delivered or given up.
    pub(super) is_settled: Vec<bool>,
    pub(super) ends: RunEnds,
}

pub(super) enum Failure {
    Silence,
    Refused {
        code: RDKafkaErrorCode,
        /// The places of the messages that were refused together. It is never empty.
        batch: Vec<usize>,
    },
}

/// Of no use after a failure.
pub(super) struct Producer(BaseProducer<Callbacks>);

struct Callbacks {
    complaints: Complaints,
    receipts: Mutex<Vec<Receipt>>,
}

struct Receipt {
    index: usize,
    partition: i32,
    /// The message's offset.
    outcome: Result<i64, RDKafkaErrorCode>,
}

impl Callbacks {
    fn receipts(&self) -> MutexGuard<'_, Vec<Receipt>> {
        self.receipts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for Callbacks {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.complaints.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.complaints.error(error, reason);
    }
}

impl ProducerContext for Callbacks {
    /// The message's place in its call.
    type DeliveryOpaque = usize;

    fn delivery(&self, delivery: &DeliveryResult<'_>, index: usize) {
        self.receipts().push(match delivery {
            Ok(message) => Receipt { index, partition: message.partition(), outcome: Ok(message.offset()) },
            Err((error, message)) => Receipt { index, partition: message.partition(), outcome: Err(code_of(error)) },
        });
    }
}

fn code_of(error: &KafkaError) -> RDKafkaErrorCode {
    error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Fail)
}

/// What these say is only that another message has ended the producer.
fn is_consequence(code: RDKafkaErrorCode) -> bool {
    matches!(code, RDKafkaErrorCode::PurgeQueue | RDKafkaErrorCode::PurgeInflight | RDKafkaErrorCode::Fatal)
}

fn record<'a>(route: &'a Route, outgoing: &'a Outgoing, index: usize) -> BaseRecord<'a, Vec<u8>, Vec<u8>, usize> {
    let Outgoing { topic, partition, message } = outgoing;
    let mut record = BaseRecord::with_opaque_to(&route.topics[*topic as usize], index).payload(&message.payload);
    record.key = message.key.as_ref();
    record.partition = partition.map(|partition| partition as i32);
    let signer = message.sender.as_ref().zip(route.sender_key);
    let signature = signer.map(|(sender, key)| key.sign(sender, &message.payload).to_string());
    for (key, value) in
        [(RELAY_HEADER, &message.relay), (SENDER_HEADER, &message.sender), (SIGNATURE_HEADER, &signature)]
    {
        if let Some(value) = value {
            let headers = record.headers.unwrap_or_else(OwnedHeaders::new);
            record.headers = Some(headers.insert(Header { key, value: Some(value) }));
        }
    }
    record
}

impl Producer {
    pub(super) fn new(config: &ClientConfig, route: &Route) -> Result<Self, LogError> {
        let callbacks = Callbacks { complaints: route.complaints.clone(), receipts: Mutex::default() };
        config.create_with_context(callbacks).map(Self).map_err(misconfigured)
    }

    /// Sends those that are not settled. `timeout` is for a broker that does nothing: each delivery renews it.
    pub(super) fn send(
        &self,
        route: &Route,
        messages: &[Outgoing],
        progress: &mut Progress,
        timeout: Duration,
    ) -> Result<(), Failure> {
        let mut next = 0;
        let mut in_flight = 0;
        let mut failures: Vec<Receipt> = Vec::new();
        let mut deadline = Instant::now() + timeout;
        while Instant::now() < deadline {
            let mut room = if in_flight == 0 { WINDOW_BYTES } else { 0 };
            while next < messages.len() && failures.is_empty() && room > 0 {
                if !progress.is_settled[next] {
                    room = room.saturating_sub(messages[next].message.payload.len() + OVERHEAD_BYTES);
                    match self.0.send(record(route, &messages[next], next)).map_err(|(error, _)| code_of(&error)) {
                        Ok(()) => in_flight += 1,
                        Err(RDKafkaErrorCode::QueueFull) => break,
                        Err(code) => failures.push(Receipt { index: next, partition: -1, outcome: Err(code) }),
                    }
                }
                next += 1;
            }
            if in_flight == 0 && (next == messages.len() || !failures.is_empty()) {
                break;
            }
            self.0.poll(Duration::ZERO);
            let receipts = std::mem::take(&mut *self.0.context().receipts());
            let has_news = !receipts.is_empty();
            for receipt in receipts {
                in_flight -= 1;
                let Ok(offset) = receipt.outcome else {
                    failures.push(receipt);
                    continue;
                };
                progress.is_settled[receipt.index] = true;
                if messages[receipt.index].topic == Topic::Runs {
                    progress.ends.insert(receipt.partition as u32, offset + 1);
                }
            }
            if has_news {
                deadline = Instant::now() + if failures.is_empty() { timeout } else { GRACE };
            } else {
                std::thread::sleep(PAUSE);
            }
        }
        if progress.is_settled.iter().all(|is_settled| *is_settled) {
            return Ok(());
        }
        Err(self.explain(&failures, messages))
    }

    fn explain(&self, failures: &[Receipt], messages: &[Outgoing]) -> Failure {
        let is_cause = |receipt: &&Receipt| receipt.outcome.is_err_and(|code| !is_consequence(code));
        if let Some(first @ Receipt { outcome: Err(code), .. }) = failures.iter().find(is_cause) {
            let place = |receipt: &Receipt| (messages[receipt.index].topic, receipt.partition, receipt.outcome);
            let batch = failures.iter().filter(|other| place(other) == place(first)).map(|other| other.index).collect();
            return Failure::Refused { code: *code, batch };
        }
        match (failures.first(), self.0.client().fatal_error()) {
            (Some(first), Some((code, _))) => Failure::Refused { code, batch: vec![first.index] },
            _ => Failure::Silence,
        }
    }
}
