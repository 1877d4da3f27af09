//! What a run found of each component, as it is remembered for the sample's next run.

use assayline_schemas::Text;
use assayline_schemas::result::{Amount, RunResult};
use serde::{Deserialize, Serialize};

use crate::compact::Packed;

/// These end a component's id. UTF-8 has neither byte.
const AT: u8 = 0xfe;
const BELOW: u8 = 0xff;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Level {
    #[serde(rename = "At")]
    At(f64),
    #[serde(rename = "Below")]
    Below(f64),
}

impl Level {
    pub(super) fn of(amount: &Amount) -> Option<Self> {
        amount.value.map(Self::At).or_else(|| amount.detection_limit().map(Self::Below))
    }

    /// The two figures, as near each other as "below the limit" allows. `None` if they may well be equal.
    pub(super) fn nearest(self, other: Self) -> Option<(f64, f64)> {
        match (self, other) {
            (Self::At(a), Self::At(b)) => Some((a, b)),
            (Self::At(value), Self::Below(limit)) | (Self::Below(limit), Self::At(value)) => {
                (value > limit).then_some((value, limit))
            }
            (Self::Below(_), Self::Below(_)) => None,
        }
    }
}

/// For each component its id, then `AT` or `BELOW`, and then the figure as a big-endian `f64`.
#[derive(Debug, Clone)]
pub(super) struct Levels(Box<[u8]>);

impl Levels {
    pub(super) fn of(result: &RunResult) -> Self {
        Self::new(result.results.iter().filter_map(|amount| Some((&amount.component, Level::of(amount)?))))
    }

    fn new<'a>(levels: impl Iterator<Item = (&'a Text, Level)>) -> Self {
        let mut bytes = Vec::with_capacity(256);
        for (id, level) in levels {
            let (mark, figure) = match level {
                Level::At(value) => (AT, value),
                Level::Below(limit) => (BELOW, limit),
            };
            bytes.extend_from_slice(id.as_bytes());
            bytes.push(mark);
            bytes.extend_from_slice(&figure.to_be_bytes());
        }
        Self(bytes.into())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, Level)> {
        let mut rest = &*self.0;
        std::iter::from_fn(move || {
            let (id, level) = take_level(&mut rest)?;
            Some((std::str::from_utf8(id).ok()?, level))
        })
    }
}

/// Takes the first id and its level off `bytes`.
fn take_level<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], Level)> {
    let end = bytes.iter().position(|byte| matches!(*byte, AT | BELOW))?;
    let (figure, rest) = bytes[end + 1..].split_first_chunk()?;
    let figure = f64::from_be_bytes(*figure);
    let level = if bytes[end] == AT { Level::At(figure) } else { Level::Below(figure) };
    let id = &bytes[..end];
    *bytes = rest;
    Some((id, level))
}

impl Packed for Levels {
    type Item = (Text, Level);

    fn pack(items: Vec<Self::Item>) -> Self {
        Self::new(items.iter().map(|(id, level)| (id, *level)))
    }

    fn unpack(&self) -> Vec<Self::Item> {
        let mut levels = Vec::with_capacity(self.0.len() / 16);
        levels.extend(self.iter().map(|(id, level)| (id.into(), level)));
        levels
    }

    fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let (id, _) = take_level(&mut rest)?;
            if !id.is_ascii() {
                std::str::from_utf8(id).ok()?;
            }
        }
        Some(Self(bytes.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_may_hold_the_bytes_that_end_an_id() {
        let figure = f64::from_bits(0x3ffe_fffe_fffe_fffe);
        let levels = vec![("甲烷".into(), Level::At(figure)), ("".into(), Level::Below(figure))];
        assert_eq!(Levels::from_bytes(Levels::pack(levels.clone()).as_bytes()).unwrap().unpack(), levels);
    }

    #[test]
    fn the_stored_bytes_are_fixed() {
        let stored = b"a\xfe\x3f\xf0\0\0\0\0\0\0b\xff\x40\0\0\0\0\0\0\0";
        let levels = [("a".into(), Level::At(1.0)), ("b".into(), Level::Below(2.0))];
        assert_eq!(Levels::from_bytes(stored).unwrap().unpack(), levels);
        assert!(Levels::from_bytes(&stored[..stored.len() - 1]).is_none());
    }
}
