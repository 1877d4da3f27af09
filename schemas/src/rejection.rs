//! Why input was not taken.

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::time::Rfc3339;
use crate::{Text, named_enum};

named_enum! {
    /// The kind of fault, from a fixed list so that it can label a metric.
    Reason {
        /// Not JSON, or not a table.
        Malformed = "malformed",
        /// A field is missing or can't be right.
        Invalid = "invalid",
        /// A schema version that this build does not know.
        Schema = "schema",
        TooLarge = "too_large",
        UnknownMethod = "unknown_method",
        /// A unit that does not convert to the method's.
        Unit = "unit",
        /// The time is over a day ahead.
        Future = "future",
        /// The Kafka key is not `lab/instrument`.
        Key = "key",
        /// The run is stored already, with other content.
        Conflict = "conflict",
        /// The sender's token is bound to another lab.
        Forbidden = "forbidden",
    }
}

/// A fault in a run: where, why, and what to do about it.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub struct Refusal {
    pub reason: Reason,
    /// A path such as `peaks[2].area`.
    pub field: Option<String>,
    pub message: String,
}

impl Refusal {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, field: None, message: message.into() }
    }

    pub fn invalid(field: &str, message: impl Into<String>) -> Self {
        Self::new(Reason::Invalid, message).at(field)
    }

    pub fn at(self, field: &str) -> Self {
        Self { field: Some(field.to_owned()), ..self }
    }

    pub(crate) fn inside(self, outer: &str) -> Self {
        Self { field: self.field.map(|field| format!("{outer}.{field}")), ..self }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(f, "{field}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

/// A message of the log that was not taken, as the `rejected` topic carries it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rejection {
    pub schema: u32,
    /// The same if this rejection is published again.
    pub id: Text,
    /// When it was rejected.
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    pub topic: String,
    pub partition: u32,
    pub offset: i64,
    pub key: Option<String>,
    pub reason: Reason,
    pub message: String,
    #[serde(flatten)]
    pub echo: Echo,
}

/// The original bytes, or their start.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Echo {
    /// If they are UTF-8.
    pub payload: Option<String>,
    /// If they are not.
    pub payload_base64: Option<String>,
    /// This is only their start. The `rejected` table has all.
    pub truncated: bool,
}

impl Echo {
    /// Keeps the first `max_bytes` of a message, as text if it is UTF-8.
    pub fn of(bytes: &[u8], max_bytes: usize) -> Self {
        let truncated = bytes.len() > max_bytes;
        match std::str::from_utf8(bytes) {
            Ok(text) => {
                let start = &text[..text.floor_char_boundary(max_bytes)];
                Self { payload: Some(start.to_owned()), payload_base64: None, truncated }
            }
            Err(_) => {
                let start = &bytes[..bytes.len().min(max_bytes)];
                Self { payload: None, payload_base64: Some(BASE64_STANDARD.encode(start)), truncated }
            }
        }
    }
}
