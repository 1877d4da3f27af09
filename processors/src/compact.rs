//! Keeps an instrument's state small, since a worker holds that of thousands and stores part of it with every run.

pub(crate) mod time;

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, DeserializeOwned, SeqAccess};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Appends to a list that is kept for long, without the spare room that `push` leaves.
pub(crate) fn push_exact<T>(list: &mut Vec<T>, item: T) {
    list.reserve_exact(1);
    list.push(item);
}

/// A list that is held as bytes, and so is stored and read by copying them.
///
/// State of format 1 has it item by item, and so has JSON.
pub(crate) trait Packed: Sized {
    type Item: Serialize + DeserializeOwned;

    fn pack(items: Vec<Self::Item>) -> Self;
    fn unpack(&self) -> Vec<Self::Item>;
    fn as_bytes(&self) -> &[u8];
    /// `None` if the bytes are not whole items.
    fn from_bytes(bytes: &[u8]) -> Option<Self>;
}

pub(crate) fn serialize<S: Serializer>(list: &impl Packed, serializer: S) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        return list.unpack().serialize(serializer);
    }
    serializer.serialize_bytes(list.as_bytes())
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>, T: Packed>(deserializer: D) -> Result<T, D::Error> {
    struct Visitor<T>(PhantomData<T>);
    impl<'de, T: Packed> de::Visitor<'de> for Visitor<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list, or its bytes")
        }

        fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
            T::from_bytes(bytes).ok_or_else(|| E::custom("a packed list is cut off"))
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<T, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(items)).map(T::pack)
        }
    }
    deserializer.deserialize_any(Visitor(PhantomData))
}
