//! The last values of a series, kept for its plot and to say where it stands now.

use assayline_schemas::Text;
use assayline_schemas::time::Rfc3339;
use jiff::Timestamp;
use serde::Serialize;

use crate::compact::{Packed, push_exact};

pub(super) const MAX_POINTS: usize = 60;

/// The stored form of a point: its time in seconds as 5 bytes, which hold any timestamp, and its value as an `f32`.
/// Both are big-endian.
type Point = [u8; 9];

/// Each value with its time, oldest first.
#[derive(Debug, Clone, Default)]
pub(super) struct RecentValues(Vec<Point>);

fn encode((seconds, value): (i64, f32)) -> Point {
    let mut point = Point::default();
    point[..5].copy_from_slice(&seconds.to_be_bytes()[3..]);
    point[5..].copy_from_slice(&value.to_be_bytes());
    point
}

fn decode(&[a, b, c, d, e, value @ ..]: &Point) -> (i64, f32) {
    // The shift keeps the sign.
    (i64::from_be_bytes([a, b, c, d, e, 0, 0, 0]) >> 24, f32::from_be_bytes(value))
}

impl RecentValues {
    pub(super) fn add(&mut self, time: Timestamp, value: f64) {
        self.0.drain(..self.0.len().saturating_sub(MAX_POINTS - 1));
        push_exact(&mut self.0, encode((time.as_second(), value as f32)));
    }

    pub(super) fn last_time(&self) -> Option<Timestamp> {
        self.points().last().map(|(time, _)| *time)
    }

    pub(super) fn points(&self) -> Vec<(Timestamp, f64)> {
        let points = self.0.iter().map(decode);
        points.filter_map(|(time, value)| Some((Timestamp::from_second(time).ok()?, value.into()))).collect()
    }
}

impl Packed for RecentValues {
    type Item = (i64, f32);

    fn pack(items: Vec<Self::Item>) -> Self {
        Self(items.iter().copied().map(encode).collect())
    }

    fn unpack(&self) -> Vec<Self::Item> {
        self.0.iter().map(decode).collect()
    }

    fn as_bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (points, rest) = bytes.as_chunks();
        rest.is_empty().then(|| Self(points.to_vec()))
    }
}

/// How one control result or one response factor has gone lately.
#[derive(Debug, Clone, Serialize, schemars::JsonSchema)]
#[schemars(rename = "Course")]
pub struct Trend {
    pub method: Text,
    pub material: Option<Text>,
    pub component: Text,
    pub channel: Option<Text>,
    pub unit: Text,
    /// To seven figures.
    #[schemars(with = "Vec<(Rfc3339, f64)>")]
    pub points: Vec<(Timestamp, f64)>,
    pub baseline: Option<f64>,
    /// A single result beyond them raises the alarm at once. `None` while the chart is learning.
    pub limits: Option<[f64; 2]>,
    /// Since when it has been off its baseline.
    #[schemars(with = "Option<Rfc3339>")]
    pub moved: Option<Timestamp>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_keeps_any_time() {
        for seconds in [Timestamp::MIN.as_second(), -1, 0, Timestamp::MAX.as_second()] {
            assert_eq!(decode(&encode((seconds, -3.5))), (seconds, -3.5));
        }
    }

    #[test]
    fn the_stored_bytes_are_fixed() {
        let stored = [0, 0, 0, 1, 2, 0x3f, 0x80, 0, 0];
        assert_eq!(RecentValues::from_bytes(&stored).unwrap().unpack(), [(258, 1.0)]);
        assert!(RecentValues::from_bytes(&stored[1..]).is_none());
    }
}
