//! Stores a time as microseconds since 1970, which is shorter than text and far quicker to write.
//!
//! State of format 1 has it as text, and so have JSON and a time that is finer than a microsecond.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

#[derive(Clone, Copy)]
pub(crate) struct Microseconds(Timestamp);

/// The type of a field that holds a time, or may hold one.
pub(crate) trait TimeField: Copy {
    type Stored: Serialize + de::DeserializeOwned;

    fn to_stored(self) -> Self::Stored;
    fn from_stored(stored: Self::Stored) -> Self;
}

impl TimeField for Timestamp {
    type Stored = Microseconds;

    fn to_stored(self) -> Self::Stored {
        Microseconds(self)
    }

    fn from_stored(stored: Self::Stored) -> Self {
        stored.0
    }
}

impl TimeField for Option<Timestamp> {
    type Stored = Option<Microseconds>;

    fn to_stored(self) -> Self::Stored {
        self.map(Microseconds)
    }

    fn from_stored(stored: Self::Stored) -> Self {
        stored.map(Timestamp::from_stored)
    }
}

pub(crate) fn serialize<S: Serializer>(field: &impl TimeField, serializer: S) -> Result<S::Ok, S::Error> {
    field.to_stored().serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>, T: TimeField>(deserializer: D) -> Result<T, D::Error> {
    T::Stored::deserialize(deserializer).map(T::from_stored)
}

impl Serialize for Microseconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.subsec_nanosecond() % 1_000 == 0 && !serializer.is_human_readable() {
            return serializer.serialize_i64(self.0.as_microsecond());
        }
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Microseconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Timestamp;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a time, as text or in microseconds")
            }

            fn visit_i64<E: de::Error>(self, microseconds: i64) -> Result<Timestamp, E> {
                Timestamp::from_microsecond(microseconds).map_err(E::custom)
            }

            fn visit_u64<E: de::Error>(self, microseconds: u64) -> Result<Timestamp, E> {
                self.visit_i64(microseconds.try_into().map_err(E::custom)?)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Timestamp, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Visitor).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct State(#[serde(with = "super")] Timestamp, #[serde(with = "super")] Option<Timestamp>);

    #[test]
    fn any_time_is_read_back_from_either_form() {
        let times = [(0, 0), (0, 1_000), (-1, -1_000), (1_700_000_000, 1)];
        let times = times.map(|(second, nanosecond)| Timestamp::new(second, nanosecond).unwrap());
        for time in times.into_iter().chain([Timestamp::MIN, Timestamp::MAX]) {
            for optional in [None, Some(time)] {
                let state = State(time, optional);
                for stored in [rmp_serde::to_vec(&state), rmp_serde::to_vec(&(time, optional))] {
                    assert_eq!(rmp_serde::from_slice::<State>(&stored.unwrap()).unwrap(), state);
                }
            }
        }
    }

    #[test]
    fn the_stored_bytes_are_fixed() {
        let state = State(Timestamp::new(0, 5_000).unwrap(), None);
        assert_eq!(rmp_serde::to_vec(&state).unwrap(), [0x92, 5, 0xc0]);
    }
}
