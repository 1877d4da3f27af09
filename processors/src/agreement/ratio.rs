//! The precision seen on a material in its window, against what the method states.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::time::hours_between;
use assayline_stats::{Cells, LIMIT_FACTOR};
use jiff::Timestamp;

use super::{Material, WINDOW_HOURS};

/// Observed r or R over the stated one.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
pub struct PrecisionRatio {
    pub component: Text,
    pub limit: Measure,
    pub ratio: f64,
}

impl Material {
    /// The time of its newest run.
    pub fn last_run(&self) -> Option<Timestamp> {
        self.sources.iter().filter_map(|source| source.entries.last()).map(|entry| entry.time).max()
    }

    /// r from runs of one instrument on one day (UTC), and R between labs. Nothing is left out as an outlier.
    pub fn precision_ratios(&self, method: &Method) -> Vec<PrecisionRatio> {
        let Some(end) = self.last_run() else { return Vec::new() };
        let mut ratios = Vec::new();
        for (index, component) in self.components.iter().enumerate() {
            let mut by_lab = BTreeMap::<&Text, Vec<f64>>::new();
            let mut by_day = BTreeMap::<(usize, i64), Vec<f64>>::new();
            for (number, source) in self.sources.iter().enumerate() {
                for entry in source.entries.iter().filter(|entry| hours_between(entry.time, end) <= WINDOW_HOURS) {
                    let day = entry.time.as_second().div_euclid(86_400);
                    let of_lab = by_lab.entry(&source.lab).or_default();
                    let of_day = by_day.entry((number, day)).or_default();
                    if let Some(value) = entry.value(index) {
                        of_lab.push(value);
                        of_day.push(value);
                    }
                }
            }
            let Some(between) = Cells::from_groups(by_lab.into_values()).precision() else { continue };
            let within = Cells::from_groups(by_day.into_values()).precision().and_then(|within| within.s_r);
            for (limit, sd) in [(Measure::Repeatability, within), (Measure::Reproducibility, between.s_big_r)] {
                if let Some(sd) = sd
                    && let Some(stated) = method.limit(limit, component, between.mean, end)
                {
                    let ratio = LIMIT_FACTOR * sd / stated.value;
                    ratios.push(PrecisionRatio { component: component.clone(), limit, ratio });
                }
            }
        }
        ratios
    }
}
