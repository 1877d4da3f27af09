//! The log: topics of ordered partitions. Kafka and the embedded log stand behind the same traits.

mod embedded;
mod kafka;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::embedded::EmbeddedLog;
pub use self::kafka::KafkaLog;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    Runs,
    /// From stage 1 to stage 2.
    Materials,
    Results,
    Findings,
    Alarms,
    Rejected,
}

impl Topic {
    pub const ALL: [Self; 6] =
        [Self::Runs, Self::Materials, Self::Results, Self::Findings, Self::Alarms, Self::Rejected];

    /// Without the prefix.
    pub fn name(self) -> &'static str {
        match self {
            Self::Runs => "runs",
            Self::Materials => "materials",
            Self::Results => "results",
            Self::Findings => "findings",
            Self::Alarms => "alarms",
            Self::Rejected => "rejected",
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Message {
    #[serde(with = "serde_bytes")]
    pub key: Option<Vec<u8>>,
    #[serde(with = "serde_bytes")]
    pub payload: Vec<u8>,
    /// Set on messages between our own stages.
    pub relay: Option<String>,
    /// Who sent a run over HTTP.
    pub sender: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outgoing {
    pub topic: Topic,
    /// `None`: by the key.
    pub partition: Option<u32>,
    pub message: Message,
}

#[derive(Debug)]
pub enum Event {
    /// These partitions, and no others, are now this consumer's. Nothing is read until [`Consumer::start`].
    Assigned(Vec<u32>),
    Message {
        partition: u32,
        offset: i64,
        message: Message,
    },
    /// Everything that the partition held a moment ago has been delivered.
    End {
        partition: u32,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum LogError {
    /// Trying again may help.
    #[error("{0}")]
    Unavailable(String),
    /// The message that should be next is not there.
    #[error("{0}")]
    Gone(String),
    /// A person must act.
    #[error("{0}")]
    Broken(String),
}

pub trait Log: Send + Sync {
    /// Creates a topic with `partitions` if it is missing, and returns how many it has.
    ///
    /// # Errors
    /// If the log can't be reached, or won't create the topic.
    fn ensure_topic(&self, topic: Topic, partitions: u32) -> Result<u32, LogError>;

    /// Whether the log says that it has no such topic.
    ///
    /// # Errors
    /// If the log can't be reached.
    fn lacks_topic(&self, _topic: Topic) -> Result<bool, LogError> {
        Ok(false)
    }

    /// # Errors
    /// If the log can't be opened.
    fn publisher(&self) -> Result<Box<dyn Publisher>, LogError>;

    /// Joins the `group` of consumers that share a topic's partitions.
    ///
    /// # Errors
    /// If the log can't be opened.
    fn consumer(&self, topic: Topic, group: &str) -> Result<Box<dyn Consumer>, LogError>;

    /// The offsets that each of these partitions holds now, those of open transactions too.
    ///
    /// # Errors
    /// If one of them can't be read at present.
    fn offsets_held(&self, _topic: Topic, _partitions: &[u32]) -> Result<BTreeMap<u32, Range<i64>>, LogError> {
        Ok(BTreeMap::new())
    }

    /// Returns a warning for each setting of a topic that puts its messages at risk.
    ///
    /// # Errors
    /// [`LogError::Broken`] if a setting is sure to lose some.
    fn check_settings(&self, _topic: Topic) -> Result<Vec<String>, LogError> {
        Ok(Vec::new())
    }
}

/// The offset after the last message that a call put in each partition of [`Topic::Runs`].
pub type RunEnds = BTreeMap<u32, i64>;

pub trait Publisher: Send {
    /// Returns once every message is durable, or is among [`Self::take_refusals`]. No other message lands without all
    /// those before it in its partition.
    ///
    /// # Errors
    /// If that is not certain within `patience`. Some of the messages may have landed.
    fn publish(&mut self, messages: &[Outgoing], patience: Duration) -> Result<RunEnds, LogError>;

    /// The topic and the cause of each message that the log has refused for good since the last call. Only messages
    /// for outside readers are given up; a refused run is an error.
    fn take_refusals(&mut self) -> Vec<(Topic, String)> {
        Vec::new()
    }
}

/// How a consumer stands with its group.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Membership {
    /// Its last [`Event::Assigned`] holds, even if that was empty.
    Settled,
    /// The group is sharing out the partitions. It may wait for a member that has died, for at most this long.
    Joining(Duration),
    /// The group can't be reached, for this reason.
    CutOff(String),
}

pub trait Consumer: Send {
    /// The next event, or `None` if there is none for now. Waits for at most `timeout`.
    ///
    /// # Errors
    /// [`LogError::Gone`] if messages that should be next are gone.
    fn poll(&mut self, timeout: Duration) -> Result<Option<Event>, LogError>;

    /// Reads each assigned partition from its offset, or from its first message if there is none.
    ///
    /// # Errors
    /// If the assignment has changed meanwhile.
    fn start(&mut self, positions: &[(u32, Option<i64>)]) -> Result<(), LogError>;

    /// Tells lag monitors and trimming that everything before `offset` is safe in the history.
    fn report_progress(&mut self, partition: u32, offset: i64);

    /// The offset after a partition's last message, as last seen.
    fn end(&self, partition: u32) -> Option<i64>;

    /// How far each partition has been read. Transaction markers take offsets too, so that may be beyond its last message.
    fn positions(&self) -> BTreeMap<u32, i64> {
        BTreeMap::new()
    }

    fn membership(&self) -> Membership {
        Membership::Settled
    }
}

/// What a [`Reader`] finds at the next offsets.
#[derive(Debug)]
pub enum Found {
    Message { offset: i64, message: Message },
    Unreadable(Range<i64>),
}

/// Looks at a log as it stands. It joins no group, makes no topic and trims nothing.
pub trait Reader {
    /// The offsets that each partition holds now. A topic that does not exist has no partitions.
    ///
    /// # Errors
    /// If the log can't be reached.
    fn offsets_held(&mut self, topic: Topic) -> Result<Vec<Range<i64>>, LogError>;

    /// Chooses what [`Self::read`] gives. The partition must hold these offsets.
    ///
    /// # Errors
    /// If the log can't be reached.
    fn seek(&mut self, topic: Topic, partition: u32, offsets: Range<i64>) -> Result<(), LogError>;

    /// `None` after the last of the chosen offsets.
    ///
    /// # Errors
    /// If the log can't be reached, or an open transaction holds some of them back.
    fn read(&mut self) -> Result<Option<Found>, LogError>;

    /// Whether the log's own file is damaged or gone.
    ///
    /// # Errors
    /// If it can't be reached.
    fn is_damaged(&mut self) -> Result<bool, LogError> {
        Ok(false)
    }
}

/// The partition of a key, as Kafka's Java client picks it.
pub fn home_partition(key: &[u8], partitions: u32) -> u32 {
    (murmur2(key) & 0x7fff_ffff) % partitions.max(1)
}

fn murmur2(bytes: &[u8]) -> u32 {
    const MIX: u32 = 0x5bd1_e995;
    let (words, tail) = bytes.as_chunks::<4>();
    let mut hash = 0x9747_b28c ^ bytes.len() as u32;
    for word in words {
        let word = u32::from_le_bytes(*word).wrapping_mul(MIX);
        hash = hash.wrapping_mul(MIX) ^ (word ^ (word >> 24)).wrapping_mul(MIX);
    }
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rev().fold(0, |word, byte| word << 8 | u32::from(*byte))).wrapping_mul(MIX);
    }
    hash = (hash ^ (hash >> 13)).wrapping_mul(MIX);
    hash ^ (hash >> 15)
}
