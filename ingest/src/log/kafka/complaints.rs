//! librdkafka's last complaint, which says more than the time-out that follows it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use crate::log::LogError;

const STALE_AFTER: Duration = Duration::from_secs(60);

/// Shared by all the clients of one log.
#[derive(Clone, Default)]
pub(super) struct Complaints(Arc<Mutex<Option<(Instant, String)>>>);

impl Complaints {
    pub(super) fn unavailable(&self, brokers: &str, error: impl std::fmt::Display) -> LogError {
        let last = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let cause = match last {
            Some((when, reason)) if when.elapsed() < STALE_AFTER => reason,
            _ => error.to_string(),
        };
        let is_turned_away = ["SASL", "SSL"].iter().any(|word| cause.contains(word));
        let cure = if is_turned_away {
            "check the account and the certificates in --kafka-property"
        } else {
            "check that the broker is up and that --kafka names it"
        };
        LogError::Unavailable(format!("can't reach Kafka at {brokers}: {cause}; {cure}"))
    }
}

impl ClientContext for Complaints {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!("librdkafka {facility}: {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let says_nothing_new = matches!(
            error.rdkafka_error_code(),
            Some(RDKafkaErrorCode::AllBrokersDown | RDKafkaErrorCode::PartitionEOF | RDKafkaErrorCode::Fatal)
        );
        if !says_nothing_new {
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((Instant::now(), reason.to_owned()));
        }
    }
}

impl ConsumerContext for Complaints {}
