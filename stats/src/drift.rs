//! Drift in a series of control results: a self-starting CUSUM with a Shewhart limit.
//!
//! The chart learns its baseline from the series itself. It never takes the standard deviation below a floor that the
//! caller gives, so that movement too small to matter raises no alarm.
//!
//! ```
//! use assayline_stats::drift::Chart;
//!
//! let mut chart = Chart::default();
//! for run in 0..40 {
//!     chart.observe(run, 3.50 + 0.002 * (run % 3) as f64, 0.0125);
//! }
//! assert!(chart.shift().is_none());
//! let [_, upper] = chart.limits(0.0125).unwrap();
//! let mut just_inside = chart.clone();
//! just_inside.observe(40, upper - 1e-6, 0.0125);
//! assert!(just_inside.shift().is_none());
//! chart.observe(40, upper + 1e-6, 0.0125);
//! assert_eq!(chart.shift().unwrap().since, 40);
//! ```

use serde::{Deserialize, Serialize};

use crate::summary::{MAD_TO_SD, median};

/// The number of results that only build the baseline, before the chart can raise an alarm.
pub const WARM_UP: u32 = 20;
/// The CUSUM's allowance k, in standard deviations.
const ALLOWANCE: f64 = 0.5;
/// The CUSUM's decision interval h, in standard deviations.
const DECISION_INTERVAL: f64 = 9.0;
/// A single result this many standard deviations off raises the alarm at once.
const SHEWHART_LIMIT: f64 = 4.4;
/// An alarmed chart has recovered when its sums are back below this.
const RECOVERED_BELOW: f64 = 3.0;
/// A result of the warm-up is left out if it lies more than this many robust standard deviations from the median.
const WARM_UP_OUTLIER_LIMIT: f64 = 6.0;

/// A running mean and variance (Welford).
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Baseline {
    count: u32,
    mean: f64,
    /// The sum of the squared deviations from the mean.
    squares: f64,
    last: f64,
    /// The sum of the squared differences between successive values.
    step_squares: f64,
}

impl Baseline {
    fn learn(&mut self, value: f64) {
        if self.count > 0 {
            self.step_squares += (value - self.last).powi(2);
        }
        self.count = self.count.saturating_add(1);
        self.last = value;
        let deviation = value - self.mean;
        self.mean += deviation / f64::from(self.count);
        self.squares += deviation * (value - self.mean);
    }

    fn sd(&self) -> f64 {
        (self.squares / f64::from(self.count.max(2) - 1)).sqrt()
    }

    /// How far `value` is off, as a standard normal deviate.
    fn score(&self, value: f64, floor: f64) -> f64 {
        let n = f64::from(self.count);
        let deviation = (value - self.mean) * (n / (n + 1.0)).sqrt();
        let t = deviation / self.sd();
        let df = n - 1.0;
        // The standard deviation is itself estimated, so t is turned into z by Wallace's approximation.
        let z = (8.0 * df + 1.0) / (8.0 * df + 3.0) * (df * (t * t / df).ln_1p()).sqrt();
        let size = z.min(deviation.abs() / floor);
        if size.is_finite() { size.copysign(deviation) } else { 0.0 }
    }

    /// The inverse of [`Self::score`].
    fn deviation_at(&self, score: f64, floor: f64) -> f64 {
        let n = f64::from(self.count);
        let df = f64::from(self.count.max(2) - 1);
        let t = (df * ((score * (8.0 * df + 3.0) / (8.0 * df + 1.0)).powi(2) / df).exp_m1()).sqrt();
        (t * self.sd()).max(score * floor) * ((n + 1.0) / n).sqrt()
    }
}

/// One direction of the CUSUM, with what was known when it last left zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Side {
    sum: f64,
    /// The mark of the result with which the sum left zero.
    since: i64,
    /// The mark of the result before that one.
    after: i64,
    /// The baseline as it was then.
    before: Baseline,
    /// The results from `since` on.
    excursion: Baseline,
}

/// A move that the chart has found.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shift {
    /// The mark of the result at which it probably began.
    pub since: i64,
    /// The mark of the result before that one.
    pub after: i64,
    /// The baseline's mean.
    pub from: f64,
    /// The mean from `since` to the alarm.
    pub to: f64,
}

/// The chart of one series. It can be stored, and goes on where it was.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Chart {
    baseline: Baseline,
    /// Upwards, then downwards.
    sides: [Side; 2],
    shift: Option<Shift>,
    /// The first results, until there are enough.
    first: Vec<f64>,
    last_score: f64,
    last_mark: i64,
}

impl Chart {
    /// Takes the next result. `mark` is the caller's name for it, such as its time; `floor` is the least standard
    /// deviation to assume, or 0.
    pub fn observe(&mut self, mark: i64, value: f64, floor: f64) {
        let after = self.last_mark;
        self.last_mark = mark;
        if !self.is_warm() {
            self.warm_up(value, floor);
            return;
        }
        let score = self.baseline.score(value, floor);
        self.last_score = score;
        for (side, sign) in self.sides.iter_mut().zip([1.0, -1.0]) {
            let is_jump = sign * score > SHEWHART_LIMIT;
            let starts_excursion = side.sum == 0.0 || (is_jump && self.shift.is_none());
            if starts_excursion {
                *side =
                    Side { sum: side.sum, since: mark, after, before: self.baseline, excursion: Baseline::default() };
            }
            side.excursion.learn(value);
            // The sum is capped, so that recovery takes as long after a month of drift as after a day.
            side.sum = if is_jump {
                DECISION_INTERVAL
            } else {
                (side.sum + sign * score - ALLOWANCE).clamp(0.0, DECISION_INTERVAL)
            };
        }
        let worse = *self.worse();
        match self.shift {
            None if worse.sum >= DECISION_INTERVAL => {
                // Forget what was learnt while the drift was under way.
                self.baseline = worse.before;
                self.shift = self.leaning();
            }
            None => self.baseline.learn(value),
            Some(_) if worse.sum < RECOVERED_BELOW => {
                self.shift = None;
                self.sides = [Side::default(); 2];
            }
            Some(_) => {}
        }
    }

    fn worse(&self) -> &Side {
        let [up, down] = &self.sides;
        if up.sum >= down.sum { up } else { down }
    }

    /// The move that the larger sum points to just now, even if it is small enough to be chance.
    pub fn leaning(&self) -> Option<Shift> {
        let Side { sum, since, after, before, excursion } = *self.worse();
        (sum > 0.0).then_some(Shift { since, after, from: before.mean, to: excursion.mean })
    }

    /// Whether the warm-up is over.
    pub fn is_warm(&self) -> bool {
        self.baseline.count > 0 && self.first.is_empty()
    }

    /// Collects the first results, and then builds the baseline again without their outliers. One outlier, as from a
    /// line that was not purged, would make the chart insensitive for a hundred runs.
    fn warm_up(&mut self, value: f64, floor: f64) {
        self.baseline.learn(value);
        self.first.push(value);
        if self.first.len() != WARM_UP as usize {
            return;
        }
        let results = std::mem::take(&mut self.first);
        let middle = median(results.iter().copied()).unwrap_or(value);
        let median_deviation = median(results.iter().map(|result| (result - middle).abs())).unwrap_or(0.0);
        let robust_sd = floor.max(MAD_TO_SD * median_deviation);
        self.baseline = Baseline::default();
        for result in results {
            if robust_sd == 0.0 || (result - middle).abs() <= WARM_UP_OUTLIER_LIMIT * robust_sd {
                self.baseline.learn(result);
            }
        }
    }

    /// The move, from its alarm until the series has recovered.
    pub fn shift(&self) -> Option<Shift> {
        self.shift
    }

    /// How near the chart is to its alarm limit, which is 1.
    pub fn score(&self) -> f64 {
        (self.sides[0].sum.max(self.sides[1].sum) / DECISION_INTERVAL).max(self.last_score.abs() / SHEWHART_LIMIT)
    }

    /// Beyond these, a single result raises the alarm at once. `None` during the warm-up.
    pub fn limits(&self, floor: f64) -> Option<[f64; 2]> {
        if !self.is_warm() {
            return None;
        }
        let half_width = self.baseline.deviation_at(SHEWHART_LIMIT, floor);
        Some([self.baseline.mean - half_width, self.baseline.mean + half_width])
    }

    /// The baseline's standard deviation.
    pub fn sd(&self) -> f64 {
        self.baseline.sd()
    }

    /// The baseline's mean; `None` before the first result.
    pub fn mean(&self) -> Option<f64> {
        (self.baseline.count > 0).then_some(self.baseline.mean)
    }
}

/// Whether series from one instrument wander: their successive results are more alike than chance allows. The chart
/// assumes that they are not, so such series need a floor.
pub fn wanders<'a>(charts: impl IntoIterator<Item = &'a Chart>) -> bool {
    const SIGNIFICANT: f64 = 2.5;
    // A move that is under way would pass for wandering.
    let baselines = charts
        .into_iter()
        .filter(|chart| chart.is_warm())
        .map(|chart| if chart.worse().sum > 0.0 { chart.worse().before } else { chart.baseline });
    let mut total = 0.0;
    let mut count = 0.0;
    for baseline in baselines.filter(|baseline| baseline.squares > 0.0) {
        // Von Neumann's estimate of the lag-1 autocorrelation, whose standard error is 1/√n.
        total += (1.0 - baseline.step_squares / (2.0 * baseline.squares)) * f64::from(baseline.count).sqrt();
        count += 1.0;
    }
    total > SIGNIFICANT * f64::sqrt(count)
}
