//! Reads a message as a run, which is then admitted, forwarded to its home partition, or rejected.

use assayline_history::LogKind;
use assayline_ingest::log::{Message, Outgoing, Topic, home_partition};
use assayline_processors::Name;
use assayline_schemas::method::Method;
use assayline_schemas::rejection::{Echo, Reason, Refusal, Rejection};
use assayline_schemas::run::{Digest, Run, partition_key};
use assayline_schemas::time::to_microsecond;
use assayline_schemas::wording::quoted;
use assayline_schemas::{SCHEMA_VERSION, stable_id};

use crate::failure::Result;
use crate::service::stage::{Batch, Received};
use crate::storage::admit;

/// Escaped as JSON, this much of a payload still fits in a Kafka message.
const MAX_ECHO_BYTES: usize = 128 << 10;
const MAX_KEY_BYTES: usize = 1_024;
const MAX_MESSAGE_CHARS: usize = 2_000;

pub(super) struct Admitted<'a> {
    pub(super) received: &'a Received,
    pub(super) run: Run,
    pub(super) digest: Digest,
    pub(super) method: &'a Method,
}

/// `None` if the message is no run.
pub(super) fn instrument_of(message: &Message) -> Option<Name> {
    Run::from_json(&message.payload).ok().map(|run| (run.lab, run.instrument))
}

/// `None` if the run was sent on to its home partition.
pub(super) fn read<'a, 'b: 'a>(received: &'a Received, batch: &mut Batch<'b>) -> Result<Option<Admitted<'a>>, Refusal> {
    let Message { key, payload, .. } = &received.message;
    let mut run = Run::from_json(payload)?;
    let partitions = batch.context.storage.folder.manifest.partitions;
    if partitions > 1 {
        // Under another key an instrument's runs could overtake each other.
        let expected_key = partition_key(&run.lab, &run.instrument);
        if key.as_deref() != Some(expected_key.as_bytes()) {
            let found = key.as_deref().map(|key| format!("the key {}", quoted(&String::from_utf8_lossy(key))));
            let found = found.as_deref().unwrap_or("no key");
            let message = format!("the message has {found}; send it again with the key {}", quoted(&expected_key));
            return Err(Refusal::new(Reason::Key, message));
        }
        if home_partition(expected_key.as_bytes(), partitions) != batch.partition {
            batch.relay(Topic::Runs, received.message.clone());
            return Ok(None);
        }
    }
    let method = admit(&run, batch.context.library, batch.context.now)?;
    let digest = run.digest();
    if run.id.is_empty() {
        run.id = digest.derived_id(1);
    }
    Ok(Some(Admitted { received, run, digest, method }))
}

pub(super) fn reject(
    Received { offset, message }: &Received,
    refusal: &Refusal,
    batch: &mut Batch<'_>,
) -> Result<Reason> {
    let manifest = &batch.context.storage.folder.manifest;
    let prefix = match &manifest.log {
        LogKind::Kafka { prefix } => prefix,
        LogKind::Embedded => "assayline",
    };
    let key = message.key.as_deref().map(|key| &key[..key.len().min(MAX_KEY_BYTES)]);
    let rejection = Rejection {
        schema: SCHEMA_VERSION,
        // A topic that was made anew uses its offsets again, so the message is part of the id.
        id: stable_id(&[
            &manifest.id,
            &batch.partition.to_string(),
            &offset.to_string(),
            &String::from_utf8_lossy(&message.payload),
        ]),
        time: to_microsecond(batch.context.now),
        topic: format!("{prefix}.{}", Topic::Runs.name()),
        partition: batch.partition,
        offset: *offset,
        key: key.map(|key| String::from_utf8_lossy(key).into_owned()),
        reason: refusal.reason,
        message: refusal.to_string().chars().take(MAX_MESSAGE_CHARS).collect(),
        echo: Echo::of(&message.payload, MAX_ECHO_BYTES),
    };
    batch.commit.rows.add_rejection(&rejection, &message.payload);
    batch.announce(|| {
        let message =
            Message { key: key.map(<[u8]>::to_vec), payload: serde_json::to_vec(&rejection)?, ..Message::default() };
        Ok(Outgoing { topic: Topic::Rejected, partition: None, message })
    })?;
    Ok(refusal.reason)
}
