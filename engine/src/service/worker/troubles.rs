//! What holds a worker up. Each cause ends by itself, so that the end of one does not hide another.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// In the order in which they are told.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trouble {
    /// That the store can be read again does not show that it can be written, so this lasts until a commit.
    Store,
    Log,
    Group,
    OpenTransaction,
}

#[derive(Debug, Default)]
pub(super) struct Troubles {
    causes: BTreeMap<Trouble, String>,
    since: Option<Instant>,
}

impl Troubles {
    pub(super) fn begin(&mut self, trouble: Trouble, cause: String, now: Instant) {
        self.causes.insert(trouble, cause);
        self.since.get_or_insert(now);
    }

    pub(super) fn end(&mut self, trouble: Trouble) {
        self.causes.remove(&trouble);
        if self.causes.is_empty() {
            self.since = None;
        }
    }

    /// The first cause, and for how long there has been any.
    pub(super) fn first(&self, now: Instant) -> Option<(&str, Duration)> {
        Some((self.causes.values().next()?, now - self.since?))
    }
}
