//! How well one injection's response repeats.

use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::Basis;
use assayline_stats::LIMIT_FACTOR;
use jiff::Timestamp;

use crate::checks::detection_limit_of_compound;
use crate::identify::Signal;

/// Where the uncertainty of an input is taken from.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    Peak,
    Stated,
    LimitR,
    RepeatAreasLimit,
    EquimolarLimit,
    Definition,
}

/// The relative standard deviation of a response that stands for the amount `level`. The nearest source comes first:
/// the peak itself, what the plant knows of its analyser, and then the method's limits, each 2.8 standard deviations.
pub(super) fn repeatability(
    signal: &Signal<'_>,
    basis: Basis,
    level: f64,
    method: &Method,
    time: Timestamp,
) -> Option<(f64, Origin)> {
    let as_sent = match basis {
        Basis::Area => signal.peak.area,
        Basis::Height => signal.peak.height,
    };
    if let Some((u, response)) = signal.peak.uncertainty().zip(as_sent) {
        return Some((u / response, Origin::Peak)).filter(|(relative, _)| relative.is_finite());
    }
    let id = signal.id.as_deref().unwrap_or_default();
    let rules = &method.uncertainty;
    if let Some(percent) = rules.repeatability_percent_of.get(id).or(rules.repeatability_percent.as_ref()) {
        return Some((percent.0 / 100.0, Origin::Stated));
    }
    if !level.is_normal() {
        return None;
    }
    if let Some(r) = method.limit(Measure::Repeatability, id, level, time) {
        return Some((r.value / LIMIT_FACTOR / level, Origin::LimitR));
    }
    let check = method.checks.repeat_areas.as_ref()?;
    let of_compound = signal.id.as_ref().and_then(|id| detection_limit_of_compound(id, method));
    // The limit holds from this level up. A smaller peak is taken to scatter by as much as one of that level.
    let lowest = check.times_detection_limit.0 * of_compound.or(method.detection_limit(None))?;
    Some((check.percent.0 / 100.0 * level.max(lowest) / LIMIT_FACTOR / level, Origin::RepeatAreasLimit))
}
