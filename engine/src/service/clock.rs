//! The time, as a worker is given it, so that a test can let it pass.

use std::time::{Duration, Instant};

use jiff::Timestamp;

pub(super) trait Clock: Sync {
    /// For intervals.
    fn now(&self) -> Instant;
    /// For what is stored.
    fn timestamp(&self) -> Timestamp;
    fn sleep(&self, time: Duration);
}

pub(super) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn timestamp(&self) -> Timestamp {
        Timestamp::now()
    }

    fn sleep(&self, time: Duration) {
        std::thread::sleep(time);
    }
}
