//! The register of gaps: what the log has lost, who accepted that, and why.

use std::fmt;
use std::ops::Range;

use assayline_history::{Entry, Store};
use assayline_ingest::log::Topic;
use assayline_schemas::alarm::Signature;
use assayline_schemas::wording::counted;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::failure::Result;

/// The losses that a person accepted at one time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Gap {
    #[serde(flatten)]
    pub by: Signature,
    /// The id of the data folder whose log it was. A migration carries the register into a folder with another.
    pub folder: String,
    pub losses: Vec<Loss>,
}

impl Entry for Gap {
    const REGISTER: &str = "gaps";
    const FORMAT: u32 = 1;
}

/// What one partition of a topic has lost.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub topic: Topic,
    pub partition: u32,
    pub cause: Cause,
    /// The time of the partition's newest stored run. It is `None` for the materials topic.
    pub last_stored_run: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// These offsets were deleted before they were read.
    Deleted(Range<i64>),
    /// The partition does not go on from the last message that was read, so nobody can tell how many are lost.
    Replaced,
    Unreadable(Range<i64>),
    /// So many numbered messages from stage 1 are nowhere. Measurements are made again from the history.
    NeverArrived {
        messages: u64,
        made_again: usize,
    },
    /// The embedded log's file is damaged or gone.
    Damaged,
}

/// Every gap that was recorded in a data folder, the oldest first.
pub fn gaps(store: &Store) -> Result<Vec<Gap>> {
    Ok(store.entries_after(0)?)
}

impl Cause {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Deleted(_) => "deleted",
            Self::Replaced => "replaced",
            Self::Unreadable(_) => "unreadable",
            Self::NeverArrived { .. } => "never_arrived",
            Self::Damaged => "damaged",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Deleted(Range { start, end }) => {
                write!(f, "offsets {start} to {} were deleted before they were read", end - 1)
            }
            Self::Replaced => write!(f, "it is gone, or was made anew, truncated or compacted"),
            Self::Unreadable(Range { start, end }) => write!(f, "offsets {start} to {} can't be read", end - 1),
            Self::NeverArrived { messages, made_again } => {
                write!(f, "{} from stage 1 never arrived", counted(*messages as usize, "message"))?;
                if *made_again > 0 {
                    write!(f, "; the history gave {} again", counted(*made_again, "measurement"))?;
                }
                Ok(())
            }
            Self::Damaged => write!(f, "the embedded log is damaged or gone"),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "partition {} of the {} topic: {}", self.partition, self.topic.name(), self.cause)
    }
}

impl Gap {
    /// The offsets of Kafka that were given up, each with its topic and partition.
    pub(crate) fn unreadable(&self) -> impl Iterator<Item = (Topic, u32, Range<i64>)> {
        self.losses.iter().filter_map(|loss| match &loss.cause {
            Cause::Unreadable(offsets) => Some((loss.topic, loss.partition, offsets.clone())),
            _ => None,
        })
    }
}
