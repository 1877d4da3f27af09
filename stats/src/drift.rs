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

use crate::median;

/// Results that only teach the baseline.
pub const WARM_UP: u32 = 20;
/// The CUSUM's allowance k and decision interval h, and the Shewhart limit, in standard deviations.
const ALLOWANCE: f64 = 0.5;
const DECISION: f64 = 9.0;
const SHEWHART: f64 = 4.4;
/// An alarmed chart has recovered when its sums are back below this.
const RECOVERED: f64 = 3.0;
/// A result of the warm-up is left out this many robust standard deviations from the median.
const WILD: f64 = 6.0;

/// A running mean and variance (Welford).
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Baseline {
    count: u32,
    mean: f64,
    squares: f64,
    last: f64,
    /// Of the differences between successive values.
    step_squares: f64,
}

impl Baseline {
    fn learn(&mut self, value: f64) {
        self.step_squares += if self.count > 0 { (value - self.last).powi(2) } else { 0.0 };
        (self.count, self.last) = (self.count.saturating_add(1), value);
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
        let (t, df) = (deviation / self.sd(), n - 1.0);
        // From Student's t by Wallace's approximation, because the deviation is itself estimated.
        let learnt = (8.0 * df + 1.0) / (8.0 * df + 3.0) * (df * (t * t / df).ln_1p()).sqrt();
        let size = learnt.min(deviation.abs() / floor);
        if size.is_finite() { size.copysign(deviation) } else { 0.0 }
    }

    /// The inverse of [`Self::score`].
    fn reach(&self, score: f64, floor: f64) -> f64 {
        let (n, df) = (f64::from(self.count), f64::from(self.count.max(2) - 1));
        let t = (df * ((score * (8.0 * df + 3.0) / (8.0 * df + 1.0)).powi(2) / df).exp_m1()).sqrt();
        (t * self.sd()).max(score * floor) * ((n + 1.0) / n).sqrt()
    }
}

/// One direction of the CUSUM, with what was known when it last left zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Side {
    sum: f64,
    since: i64,
    after: i64,
    before: Baseline,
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
        let after = std::mem::replace(&mut self.last_mark, mark);
        if !self.is_warm() {
            return self.warm_up(value, floor);
        }
        let score = self.baseline.score(value, floor);
        self.last_score = score;
        for (side, sign) in self.sides.iter_mut().zip([1.0, -1.0]) {
            let is_jump = sign * score > SHEWHART;
            if side.sum == 0.0 || (is_jump && self.shift.is_none()) {
                *side =
                    Side { sum: side.sum, since: mark, after, before: self.baseline, excursion: Baseline::default() };
            }
            side.excursion.learn(value);
            // Capped, so that recovery takes as long after a month of drift as after a day.
            side.sum = if is_jump { DECISION } else { (side.sum + sign * score - ALLOWANCE).clamp(0.0, DECISION) };
        }
        let worse = *self.worse();
        match self.shift {
            None if worse.sum >= DECISION => {
                // Forget what was learnt while the drift was under way.
                self.baseline = worse.before;
                self.shift = self.leaning();
            }
            None => self.baseline.learn(value),
            Some(_) if worse.sum < RECOVERED => (self.shift, self.sides) = (None, Default::default()),
            Some(_) => {}
        }
    }

    fn worse(&self) -> &Side {
        let [up, down] = &self.sides;
        if up.sum >= down.sum { up } else { down }
    }

    /// Where the series tends just now, be it by chance.
    pub fn leaning(&self) -> Option<Shift> {
        let Side { sum, since, after, before, excursion } = *self.worse();
        (sum > 0.0).then_some(Shift { since, after, from: before.mean, to: excursion.mean })
    }

    /// Whether the warm-up is over.
    pub fn is_warm(&self) -> bool {
        self.baseline.count > 0 && self.first.is_empty()
    }

    /// One wild result, as from a line that was not purged, would blunt the chart for a hundred runs.
    fn warm_up(&mut self, value: f64, floor: f64) {
        self.baseline.learn(value);
        self.first.push(value);
        if self.first.len() == WARM_UP as usize {
            let first = std::mem::take(&mut self.first);
            let middle = median(first.iter().copied()).unwrap_or(value);
            let spread = floor.max(1.483 * median(first.iter().map(|own| (own - middle).abs())).unwrap_or(0.0));
            self.baseline = Baseline::default();
            first
                .into_iter()
                .filter(|own| spread == 0.0 || (own - middle).abs() <= WILD * spread)
                .for_each(|own| self.baseline.learn(own));
        }
    }

    /// The move, from its alarm until the series has recovered.
    pub fn shift(&self) -> Option<Shift> {
        self.shift
    }

    /// How near the chart is to its alarm limit, which is 1.
    pub fn score(&self) -> f64 {
        (self.sides[0].sum.max(self.sides[1].sum) / DECISION).max(self.last_score.abs() / SHEWHART)
    }

    /// Beyond these, a single result raises the alarm at once. `None` during the warm-up.
    pub fn limits(&self, floor: f64) -> Option<[f64; 2]> {
        self.is_warm().then(|| [-1.0, 1.0].map(|sign| self.baseline.mean + sign * self.baseline.reach(SHEWHART, floor)))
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
    let (mut total, mut count) = (0.0, 0.0);
    for own in baselines.filter(|own| own.squares > 0.0) {
        // Von Neumann's estimate of the lag-1 autocorrelation, whose standard error is 1/√n.
        total += (1.0 - own.step_squares / (2.0 * own.squares)) * f64::from(own.count).sqrt();
        count += 1.0;
    }
    total > SIGNIFICANT * f64::sqrt(count)
}
