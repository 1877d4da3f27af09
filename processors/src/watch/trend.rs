//! The last values of a series, kept for its plot and to say where it stands now.

use assayline_schemas::Text;
use assayline_schemas::time::Rfc3339;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub(super) const MAX_POINTS: usize = 60;

/// Each value with its time in seconds, oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct RecentValues(Vec<(i64, f32)>);

impl RecentValues {
    pub(super) fn add(&mut self, time: Timestamp, value: f64) {
        self.0.drain(..self.0.len().saturating_sub(MAX_POINTS - 1));
        self.0.push((time.as_second(), value as f32));
    }

    pub(super) fn last_time(&self) -> Option<Timestamp> {
        self.points().last().map(|(time, _)| *time)
    }

    pub(super) fn points(&self) -> Vec<(Timestamp, f64)> {
        self.0.iter().filter_map(|&(time, value)| Some((Timestamp::from_second(time).ok()?, value.into()))).collect()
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
