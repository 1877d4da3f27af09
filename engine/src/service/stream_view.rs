//! The streams' latest values, for the pages and the metrics. They catch up with the history when somebody asks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use assayline_history::Folder;
use assayline_study::streams::StreamStatus;

use crate::failure::Result;
use crate::streams::Latest;

/// A scrape waits no longer for the history, since the alarms' metrics must get through.
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(3);
/// Older values are not exported. Where no stream is known, the history is looked at this often all the same, since a
/// partition may have come from another worker.
const MAX_AGE: Duration = Duration::from_mins(5);

/// Until a run with a stream has been stored by this process, or found in the history, a scrape reads nothing.
static HAS_STORED_A_STREAM: AtomicBool = AtomicBool::new(false);

pub(super) fn note_stream() {
    HAS_STORED_A_STREAM.store(true, Ordering::Relaxed);
}

type Statuses = Arc<[StreamStatus]>;

#[derive(Default)]
pub(super) struct StreamView {
    latest: Mutex<Latest>,
    /// What the last look found, and when it ended. There is nothing after one that failed.
    found: Mutex<Option<(Statuses, Instant)>>,
    is_looking_for_scrape: AtomicBool,
}

impl StreamView {
    fn found(&self) -> MutexGuard<'_, Option<(Statuses, Instant)>> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn look(&self, folder: &Folder) -> Result<Statuses> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let statuses = latest.catch_up(folder).map(|()| Statuses::from(latest.statuses()));
        *self.found() = statuses.as_ref().ok().map(|statuses| (statuses.clone(), Instant::now()));
        statuses
    }

    fn recently_found(&self) -> Option<Statuses> {
        let (statuses, at) = self.found().clone()?;
        (at.elapsed() < MAX_AGE).then_some(statuses)
    }

    /// If the history is slow, it gives what was found before, and the look goes on for the next scrape.
    pub(super) fn look_for_scrape(self: &Arc<Self>, folder: &Folder) -> Statuses {
        let has_no_streams = self.recently_found().is_some_and(|statuses| statuses.is_empty())
            && !HAS_STORED_A_STREAM.load(Ordering::Relaxed);
        if !has_no_streams && !self.is_looking_for_scrape.swap(true, Ordering::Acquire) {
            let (done, wait) = mpsc::channel();
            let view = Arc::clone(self);
            let folder = folder.clone();
            std::thread::spawn(move || {
                if let Err(failure) = view.look(&folder) {
                    tracing::warn!("the streams' values are left out of the metrics: {failure}");
                }
                view.is_looking_for_scrape.store(false, Ordering::Release);
                // The scrape may have stopped waiting.
                let _ = done.send(());
            });
            let _ = wait.recv_timeout(SCRAPE_TIMEOUT);
        }
        self.recently_found().unwrap_or_default()
    }
}
