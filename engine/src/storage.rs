//! A plant's data folder and its log, opened together.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use assayline_history::{Chain, ChainId, Entry, Folder, LogKind, Stage, Store};
use assayline_ingest::log::{EmbeddedLog, KafkaLog, Log, Message, Outgoing, Publisher, Topic, home_partition};
use assayline_processors::Name;
use assayline_schemas::method::{Library, Method};
use assayline_schemas::rejection::{Reason, Refusal};
use assayline_schemas::run::{Run, partition_key};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};
use crate::serve_lock;
use crate::service::recovery::{Gap, gaps};

pub const DEFAULT_DATA: &str = "assayline-data";
pub const DEFAULT_SEAL_SECONDS: u32 = 3_600;
pub const EMBEDDED_LOG: &str = "log.sqlite";
/// A worker applies a new decision within this time, unless it is held up.
const DECISION_TIMEOUT: Duration = Duration::from_secs(8);
/// How long a broker may do nothing before we say so and start again.
pub const PUBLISH_TIMEOUT: Duration = Duration::from_secs(5);

/// Which log the runs go through.
#[derive(Debug, Clone, Default)]
pub struct LogSettings {
    /// The brokers; without them, the data folder's embedded log serves.
    pub kafka: Option<String>,
    pub topic_prefix: String,
    /// Each is `KEY=VALUE`.
    pub kafka_property: Vec<String>,
    /// How many partitions a new data folder or topic gets.
    pub partitions: Option<u32>,
    /// How long a sender or a drain waits for a broker or a store that is away.
    pub timeout: Duration,
    /// How long the embedded log keeps what is safe in the history.
    pub log_days: u16,
    /// How old a stored row may get before it is sealed into Parquet.
    pub seal_after: Duration,
}

impl LogSettings {
    pub(crate) fn kind(&self) -> LogKind {
        match self.kafka {
            Some(_) => LogKind::Kafka { prefix: self.topic_prefix.clone() },
            None => LogKind::Embedded,
        }
    }

    /// Fails if there is a data folder at `location` that would never get the runs that are sent with these settings.
    pub fn check_reaches(&self, location: &str) -> Result<()> {
        match find_folder(location)? {
            Some(folder) => self.check_fits(&folder),
            None => Ok(()),
        }
    }

    pub(crate) fn check_fits(&self, folder: &Folder) -> Result<()> {
        check_fits(folder, &self.kind(), None)
    }

    pub fn kafka_log(&self, brokers: &str) -> Result<KafkaLog> {
        let properties = self.kafka_property.iter().map(|text| property(text)).collect::<Result<Vec<_>>>()?;
        Ok(KafkaLog::new(brokers, &self.topic_prefix, &properties)?)
    }
}

pub struct Storage {
    pub folder: Folder,
    pub log: Arc<dyn Log>,
    pub(crate) seal_after: Duration,
}

/// `None` if there is no data folder at `location`.
pub fn find_folder(location: &str) -> Result<Option<Folder>> {
    if !location.contains("://") && !Path::new(location).exists() {
        return Ok(None);
    }
    Ok(Folder::find(&Store::open(location)?)?)
}

/// Makes the folder if it is on a disk and missing.
pub fn open_store(data: &str) -> Result<Store> {
    if !data.contains("://") {
        std::fs::create_dir_all(data).map_err(|error| Failure::file(Path::new(data), error))?;
    }
    Ok(Store::open(data)?)
}

/// The key with which the workers sign the names of those who send over HTTP.
#[derive(Serialize, Deserialize)]
struct SenderKey([u8; 32]);

impl Entry for SenderKey {
    const REGISTER: &str = "keys";
    const FORMAT: u32 = 1;
}

pub(crate) fn find_sender_key(store: &Store) -> Result<Option<[u8; 32]>> {
    Ok(store.entries_after(0)?.into_iter().next().map(|SenderKey(key)| key))
}

/// Makes the key if there is none. If two workers make one at once, both take the first that was stored.
pub(crate) fn sender_key(store: &Store) -> Result<[u8; 32]> {
    loop {
        if let Some(key) = find_sender_key(store)? {
            return Ok(key);
        }
        store.enter(&SenderKey(rand::random()))?;
    }
}

/// Publishes from inside the service. Every error is transient, since a run that the log refuses must hold up only its
/// source and not stop the stages.
pub fn send_runs(publisher: &mut dyn Publisher, runs: &[Outgoing]) -> Result<()> {
    publisher.publish(runs, PUBLISH_TIMEOUT).map_err(|error| Failure::Transient(error.to_string()))?;
    Ok(())
}

/// Publishes any number of messages, and holds only a batch of them.
pub(crate) struct BatchedPublisher {
    publisher: Box<dyn Publisher>,
    timeout: Duration,
    batch: Vec<Outgoing>,
    bytes: usize,
}

impl BatchedPublisher {
    const MAX_MESSAGES: usize = 8_192;
    const MAX_BYTES: usize = 4 << 20;

    pub(crate) fn new(log: &dyn Log, timeout: Duration) -> Result<Self> {
        Ok(Self { publisher: log.publisher()?, timeout, batch: Vec::new(), bytes: 0 })
    }

    pub(crate) fn push(&mut self, outgoing: Outgoing) -> Result<()> {
        self.bytes += outgoing.message.payload.len();
        self.batch.push(outgoing);
        if self.batch.len() >= Self::MAX_MESSAGES || self.bytes >= Self::MAX_BYTES { self.flush() } else { Ok(()) }
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            self.publisher.publish(&self.batch, self.timeout.max(PUBLISH_TIMEOUT))?;
        }
        self.batch.clear();
        self.bytes = 0;
        Ok(())
    }
}

impl Storage {
    /// Makes the folder if it is missing, and the topic of runs with it.
    pub fn open(data: &str, settings: &LogSettings) -> Result<Self> {
        let store = open_store(data)?;
        let kind = settings.kind();
        let existing = Folder::find(&store)?;
        if let Some(folder) = &existing {
            check_fits(folder, &kind, settings.partitions)?;
        }
        let log: Arc<dyn Log> = match (&settings.kafka, store.local_root()) {
            (Some(brokers), _) => {
                let unreadable = gaps(&store)?.iter().flat_map(Gap::unreadable).collect();
                Arc::new(settings.kafka_log(brokers)?.with_sender_key(sender_key(&store)?).giving_up(unreadable))
            }
            (None, Some(root)) if existing.is_some() && !root.join(EMBEDDED_LOG).exists() => {
                return Err(Failure::Failed(format!(
                    "{data}: the embedded log {EMBEDDED_LOG} is gone, with any runs that waited in it. Put it back, or else `assayline recover --why TEXT` records the gap and goes on"
                )));
            }
            (None, Some(root)) => Arc::new(EmbeddedLog::open(
                &root.join(EMBEDDED_LOG),
                Duration::from_secs(86_400 * u64::from(settings.log_days)),
            )?),
            (None, None) => {
                return Err(Failure::Usage(format!(
                    "{data}: the embedded log needs a folder on a disk; give --kafka as well"
                )));
            }
        };
        let folder = match existing {
            Some(folder) => folder,
            None => {
                let partitions = log.ensure_topic(Topic::Runs, settings.partitions.unwrap_or(1))?;
                let folder = Folder::create(&store, kind.clone(), partitions)?;
                folder.write_views()?;
                folder
            }
        };
        check_fits(&folder, &kind, settings.partitions)?;
        Ok(Self { folder, log, seal_after: settings.seal_after })
    }

    /// Checks every topic, and makes those that are missing.
    pub(crate) fn check_topics(&self) -> Result<()> {
        for topic in Topic::ALL {
            self.check_topic(topic)?;
        }
        Ok(())
    }

    /// Checks the broker's settings for the topics that the stages read.
    pub(crate) fn check_settings(&self) -> Result<()> {
        for topic in [Topic::Runs, Topic::Materials] {
            for warning in self.log.check_settings(topic)? {
                tracing::warn!("{warning}");
            }
        }
        Ok(())
    }

    /// Moves what these partitions have committed into the history's files, as far as it can.
    pub(crate) fn seal(&self, stage: Stage, partitions: impl Iterator<Item = u32>) {
        for partition in partitions.filter(|partition| *partition < self.folder.manifest.partitions) {
            let id = ChainId { stage, partition };
            if let Err(error) = Chain::load(&self.folder.store, id).and_then(|mut chain| chain.seal()) {
                tracing::warn!("the newest rows of {id} are not sealed, so only `assayline query` shows them: {error}");
                // The store is unavailable, so each further partition would only wait for its own timeout.
                if matches!(error, assayline_history::Error::Store(_)) {
                    return;
                }
            }
        }
    }

    /// Every instrument's and material's state lives in one partition, so their number must never change.
    pub fn check_topic(&self, topic: Topic) -> Result<()> {
        let fixed = self.folder.manifest.partitions;
        // The topic of runs is older than the folder. If no run of it was read, nothing else would tell of its loss.
        if topic == Topic::Runs && self.log.lacks_topic(topic)? {
            tracing::warn!(
                "the runs topic was deleted, and is made anew; send again whatever was sent to it and is not in the history"
            );
        }
        let count = self.log.ensure_topic(topic, fixed)?;
        let is_read_by_a_stage = matches!(topic, Topic::Runs | Topic::Materials);
        if is_read_by_a_stage { check_partitions(&self.folder, topic, count) } else { Ok(()) }
    }
}

/// Fails unless `count`, the number of a topic's partitions, is the folder's.
pub(crate) fn check_partitions(folder: &Folder, topic: Topic, count: u32) -> Result<()> {
    let fixed = folder.manifest.partitions;
    let cure = match count.cmp(&fixed) {
        Ordering::Equal => return Ok(()),
        Ordering::Greater => {
            format!("`assayline migrate --to NEW --partitions {count}` carries everything into one that fits")
        }
        Ordering::Less => {
            "it was made anew, and `assayline recover --why TEXT` records the gap and adds the rest".to_owned()
        }
    };
    let name = topic.name();
    Err(Failure::Failed(format!(
        "the {name} topic has {count} partitions, and the data folder is fixed at {fixed}; {cure}, given the service's --kafka"
    )))
}

fn check_fits(folder: &Folder, kind: &LogKind, partitions: Option<u32>) -> Result<()> {
    let fixed = folder.manifest.partitions;
    let remedy = match &folder.manifest.log {
        LogKind::Embedded if *kind != LogKind::Embedded => {
            "takes its runs from the embedded log; leave out --kafka".to_owned()
        }
        stored @ LogKind::Kafka { prefix } if stored != kind => {
            format!("takes its runs from Kafka; give --kafka, with --topic-prefix {prefix}")
        }
        _ if partitions.is_some_and(|asked| asked != fixed) => {
            format!("is fixed at {fixed} partitions, as its topic is; leave out --partitions")
        }
        _ => return Ok(()),
    };
    Err(Failure::Failed(format!(
        "{} {remedy}, or use another --data. `assayline migrate` carries a folder over to another log or number of partitions",
        folder.store.location
    )))
}

/// Checks that the service can take a run, and returns the run's method.
pub fn admit<'a>(run: &Run, library: &'a Library, now: Timestamp) -> Result<&'a Method, Refusal> {
    if run.time.duration_since(now) > SignedDuration::from_hours(24) {
        return Err(Refusal::new(
            Reason::Future,
            format!("{} is over a day ahead; set the analyser's clock and send the run again", run.time),
        )
        .at("time"));
    }
    library.for_run(run)
}

/// The partition that holds an instrument.
pub(crate) fn home(folder: &Folder, (lab, instrument): &Name) -> u32 {
    home_partition(partition_key(lab, instrument).as_bytes(), folder.manifest.partitions)
}

/// Says whether these instruments' workers have applied the decision with this `number` within a few seconds.
pub fn await_decision(folder: &Folder, names: &[Name], number: usize) -> Result<bool> {
    if !serve_lock::may_be_served(folder) {
        return Ok(false);
    }
    let homes: BTreeSet<u32> = names.iter().map(|name| home(folder, name)).collect();
    await_workers(|| {
        for partition in &homes {
            if folder.decisions_applied(*partition)? < number {
                return Ok(false);
            }
        }
        Ok(true)
    })
}

/// Waits a few seconds for `is_applied` to hold, and says whether it did.
pub fn await_workers(mut is_applied: impl FnMut() -> Result<bool>) -> Result<bool> {
    let deadline = Instant::now() + DECISION_TIMEOUT;
    while !is_applied()? {
        if Instant::now() > deadline {
            return Ok(false);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(true)
}

/// A message with an instrument's key.
pub fn keyed(topic: Topic, lab: &str, instrument: &str, payload: Vec<u8>) -> Outgoing {
    Outgoing {
        topic,
        partition: None,
        message: Message { key: Some(partition_key(lab, instrument).into_bytes()), payload, ..Message::default() },
    }
}

/// Tries again while an outside system is away, says so, and gives up after `timeout`.
pub fn retry<T>(timeout: Duration, warn: fn(&str), mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(Failure::Transient(cause)) if started.elapsed() < timeout => {
                warn(&format!("{cause}. Trying again"));
                std::thread::sleep(Duration::from_secs(1));
            }
            outcome => return outcome,
        }
    }
}

/// One of librdkafka's properties.
fn property(text: &str) -> Result<(String, String)> {
    let (key, value) =
        text.split_once('=').ok_or_else(|| Failure::usage("--kafka-property: write each as KEY=VALUE"))?;
    Ok((key.trim().to_owned(), secret(&format!("--kafka-property {key}"), value)?))
}

/// A value as it is, or from `file:PATH` or `env:NAME`. No message here may show it, since it can be a password.
pub fn secret(flag: &str, value: &str) -> Result<String> {
    let missing =
        |cause: &dyn std::fmt::Display| Failure::Usage(format!("{flag}: {cause}; check where its value is kept"));
    match value.split_once(':') {
        Some(("file", path)) => Ok(std::fs::read_to_string(path)
            .map_err(|error| missing(&error))?
            .trim_end_matches(['\r', '\n'])
            .to_owned()),
        Some(("env", name)) => std::env::var(name).map_err(|_| missing(&"the variable is not set, or is not text")),
        _ => Ok(value.to_owned()),
    }
}
