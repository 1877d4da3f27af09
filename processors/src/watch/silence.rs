//! How long an instrument may be quiet. The caller keeps the clock.

use assayline_schemas::method::Method;
use assayline_schemas::time::hours_between;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

const MIN_QUIET_HOURS: f64 = 1.0;
/// A run that arrives within this time of its injection shows that the instrument is live.
const LIVE_WITHIN_HOURS: f64 = 1.0;
/// An instrument may be quiet for this many times its longest recent pause. That lets a lab that pauses for 16 hours
/// a night pause for a weekend.
const PAUSE_FACTOR: f64 = 5.0;
/// An instrument's usual pauses are known after a day.
const LEARNING_HOURS: f64 = 24.0;
const FORTNIGHT_HOURS: f64 = 14.0 * 24.0;

/// How long an instrument usually pauses between runs.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct RunCadence {
    first: Option<Timestamp>,
    /// The longest pause in hours, in this fortnight and in the one before.
    longest: [f64; 2],
    fortnight: i64,
    stated_hours: Option<f64>,
    /// It has sent a run of the present, not only old data.
    pub(crate) is_live: bool,
}

impl RunCadence {
    /// Learns from a run at `time`. `before` is the time of the newest earlier run.
    pub(crate) fn observe(&mut self, time: Timestamp, before: Option<Timestamp>, was_silent: bool, method: &Method) {
        self.stated_hours = method.drift.silent_hours.map(|hours| hours.0);
        let first = *self.first.get_or_insert(time);
        let Some(before) = before else { return };
        let mut pause = hours_between(before, time);
        if pause <= 0.0 {
            return;
        }
        // An outage is not a usual pause. But the alarm may have been false, so the next one comes up to twice as late.
        if was_silent && let Some(allowed) = self.max_quiet_hours(time) {
            pause = pause.min(2.0 * allowed / PAUSE_FACTOR);
        }
        let fortnight = (hours_between(first, time) / FORTNIGHT_HOURS) as i64;
        if fortnight > self.fortnight {
            self.longest = [pause, self.longest[0]];
        } else {
            self.longest[0] = self.longest[0].max(pause);
        }
        self.fortnight = fortnight;
    }

    /// Returns `None` while the usual pauses are not known. `last` is the time of the newest run.
    pub(crate) fn max_quiet_hours(&self, last: Timestamp) -> Option<f64> {
        if self.stated_hours.is_some() {
            return self.stated_hours;
        }
        if hours_between(self.first?, last) < LEARNING_HOURS {
            return None;
        }
        Some((PAUSE_FACTOR * self.longest[0].max(self.longest[1])).max(MIN_QUIET_HOURS))
    }

    /// Notes that a run from `time` arrived at the wall-clock time `now`.
    pub(crate) fn record_arrival(&mut self, time: Timestamp, now: Timestamp) {
        self.is_live |= hours_between(time, now) <= LIVE_WITHIN_HOURS;
    }
}
