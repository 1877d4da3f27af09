//! Times as runs carry them: RFC 3339, kept to the microsecond.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, de};

use crate::wording::quoted;

/// Reads a time that states its zone.
///
/// # Errors
/// A message with the cure, if `text` is no time or has no zone.
pub fn parse(text: &str) -> Result<Timestamp, String> {
    match text.trim().parse::<Timestamp>() {
        Ok(time) => Ok(to_microsecond(time)),
        Err(_) if text.trim().parse::<jiff::civil::DateTime>().is_ok() => {
            Err(format!("{} has no time zone; add Z or an offset such as +08:00", quoted(text)))
        }
        Err(_) => Err(format!("{} is not a time; write it like 2026-03-02T08:10:00+08:00", quoted(text))),
    }
}

/// The history keeps microseconds, and a run must be the same run when it is read back.
pub fn to_microsecond(time: Timestamp) -> Timestamp {
    Timestamp::from_microsecond(time.as_microsecond()).unwrap_or(time)
}

/// The hours from `earlier` to `later`.
pub fn hours_between(earlier: Timestamp, later: Timestamp) -> f64 {
    (later.as_microsecond() - earlier.as_microsecond()) as f64 / 3.6e9
}

/// A time that is deserialised with [`parse`], and so must state its zone.
struct ZonedTime(Timestamp);

impl<'de> Deserialize<'de> for ZonedTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = ZonedTime;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a time such as \"2026-03-02T08:10:00+08:00\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ZonedTime, E> {
                parse(text).map(ZonedTime).map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}

pub(crate) fn required<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
    Ok(ZonedTime::deserialize(deserializer)?.0)
}

pub(crate) fn optional<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
    Ok(Option::<ZonedTime>::deserialize(deserializer)?.map(|time| time.0))
}

/// Stands for a time in JSON Schemas.
pub struct Rfc3339;

impl schemars::JsonSchema for Rfc3339 {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "format": "date-time" })
    }
}
