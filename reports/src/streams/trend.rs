//! One quantity of a stream over time.

use assayline_schemas::zone::Zone;
use assayline_study::streams::trend::{Point, Trend};

use crate::plot::{Axis, Dash, Mark, Plot, Size};

/// With more points than this, the line alone shows the usable ones.
const MAX_DOTS: usize = 100;
/// A pause of so many times the median one breaks the line.
const PAUSES_IN_A_GAP: f64 = 6.0;

pub const LEGEND: &str = "The line joins the usable results. × marks one that is not usable, and one that is below its detection limit is drawn at 0.";

fn place(point: &Point) -> (f64, f64) {
    (point.time.as_second() as f64, point.level.value())
}

/// `limits` are drawn as dashed lines. Each has its name, and its level in the trend's unit.
pub fn plot(trend: &Trend, zone: &Zone, size: Size, limits: &[(&str, f64)]) -> Plot {
    let points = &trend.points;
    let heights = points.iter().map(|point| point.level.value()).chain(limits.iter().map(|(_, level)| *level));
    let times = Axis::times(&zone.0, points.iter().map(|point| point.time));
    let mut plot = Plot::new(size, times, Axis::linear(&trend.quantity.unit, heights));
    for (name, level) in limits {
        // A small plot has no room for a name beside it.
        plot.level_line(*level, if matches!(size, Size::Small) { "" } else { name }, Dash::Dashed);
    }
    let longest_pause = PAUSES_IN_A_GAP * median_pause(points);
    let is_joined = |a: &Point, b: &Point| a.is_usable && b.is_usable && place(b).0 - place(a).0 <= longest_pause;
    for stretch in points.chunk_by(is_joined) {
        if stretch.len() > 1 {
            plot.trace(stretch.iter().map(place));
        }
        if points.len() <= MAX_DOTS || stretch.len() == 1 {
            for point in stretch {
                let (x, y) = place(point);
                plot.mark(x, y, mark(point));
            }
        }
    }
    plot
}

fn mark(point: &Point) -> Mark {
    match (point.is_usable, point.level.detected()) {
        (false, _) => Mark::Cross,
        (true, None) => Mark::Ring,
        (true, Some(_)) => Mark::Dot,
    }
}

/// In seconds.
fn median_pause(points: &[Point]) -> f64 {
    let mut pauses: Vec<f64> = points.windows(2).map(|pair| place(&pair[1]).0 - place(&pair[0]).0).collect();
    pauses.retain(|pause| *pause > 0.0);
    pauses.sort_by(f64::total_cmp);
    pauses.get(pauses.len() / 2).copied().unwrap_or(0.0)
}
