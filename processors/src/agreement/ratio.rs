//! The precision seen on a material in its window, against what the method states.

use assayline_schemas::Text;
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::time::hours_between;
use assayline_stats::{Cells, LIMIT_FACTOR};
use jiff::Timestamp;

use super::{Entry, Material, Source, WINDOW_HOURS};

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
        let mut by_lab: Vec<Vec<&Entry>> = Vec::new();
        let mut by_day: Vec<Vec<&Entry>> = Vec::new();
        let day = |entry: &Entry| entry.time.as_second().div_euclid(86_400);
        for sources in self.sources.chunk_by(|a, b| a.lab == b.lab) {
            let mut of_lab = Vec::new();
            for Source { entries, .. } in sources {
                let recent = &entries[entries.partition_point(|entry| hours_between(entry.time, end) > WINDOW_HOURS)..];
                of_lab.extend(recent);
                by_day.extend(recent.chunk_by(|a, b| day(a) == day(b)).map(Vec::from_iter));
            }
            by_lab.push(of_lab);
        }
        let mut ratios = Vec::new();
        for (index, component) in self.components.iter().enumerate() {
            let Some(between) = cells(&by_lab, index).precision() else { continue };
            let within = cells(&by_day, index).precision().and_then(|within| within.s_r);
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

/// One component's values, with a cell for each group of runs.
fn cells(groups: &[Vec<&Entry>], component: usize) -> Cells {
    Cells::from_groups(groups.iter().map(|entries| {
        let mut values = Vec::with_capacity(entries.len());
        values.extend(entries.iter().filter_map(|entry| entry.value(component)));
        values
    }))
}
