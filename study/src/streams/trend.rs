//! Each quantity of a stream over time, run by run.

use assayline_schemas::result::{RunResult, Status};
use jiff::Timestamp;

use super::{Level, Quantity, levels_of};

#[derive(Debug)]
pub struct Trend {
    pub quantity: Quantity,
    pub points: Vec<Point>,
}

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub time: Timestamp,
    pub level: Level,
    pub is_usable: bool,
}

/// The first `max_trends` quantities that the results have, which must come the newest first. The points come the oldest
/// first. It also says whether there are more quantities.
pub fn of(results: &[RunResult], max_trends: usize) -> (Vec<Trend>, bool) {
    let mut trends = Vec::<Trend>::new();
    let mut has_more = false;
    // An injection that only waits for its duplicate is not in doubt, and the duplicate has their mean.
    for result in results.iter().filter(|result| result.status != Status::Pending) {
        for (quantity, level) in levels_of(result) {
            let point = |level| Point { time: result.time, level, is_usable: result.usable };
            let is_full = trends.len() >= max_trends;
            match trends.iter_mut().find_map(|trend| Some((quantity.shift_to(&trend.quantity)?, trend))) {
                Some((shift, trend)) => trend.points.push(point(level.shifted(shift))),
                None if is_full => has_more = true,
                None => trends.push(Trend { quantity, points: vec![point(level)] }),
            }
        }
    }
    for trend in &mut trends {
        trend.points.reverse();
    }
    (trends, has_more)
}
