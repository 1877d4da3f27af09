//! A thread for each source. Reloads start and end them, and a source that stays keeps what it knows.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

use super::{Fetch, Identity, Source};
use crate::failure::{Failure, Result};
use crate::service::{Service, Settings, SourceStatus};
use crate::storage::Storage;

/// How soon a stop or a reload is noticed.
const WAKE_EVERY: Duration = Duration::from_millis(50);

/// The number tells apart sources of one identity, as when a folder is listed twice.
type Key = (Identity, usize);

fn by_key(settings: &Settings) -> Vec<(Key, &Source)> {
    let mut counts = BTreeMap::new();
    let mut sources = Vec::new();
    for source in &settings.sources {
        let count = counts.entry(source.identity()).or_insert(0);
        *count += 1;
        sources.push(((source.identity(), *count), source));
    }
    sources
}

fn find<'a>(settings: &'a Settings, key: &Key) -> Option<&'a Source> {
    by_key(settings).into_iter().find(|(other, _)| other == key).map(|(_, source)| source)
}

/// Fetches from each source in turn, until nothing is waiting there.
pub(crate) fn drain(service: &Service, storage: &Storage) -> Result<()> {
    for (key, _) in by_key(&service.settings()) {
        poll(service, storage, &key, true)?;
    }
    Ok(())
}

/// Fetches from the sources in force, until the service stops or one of them can't go on.
pub(crate) fn follow(service: &Service, storage: &Storage) -> Result<()> {
    let join = |thread: ScopedJoinHandle<'_, Result<()>>| thread.join().unwrap_or_else(|_| Err(Failure::stopped()));
    std::thread::scope(|scope| {
        let mut threads = BTreeMap::<Key, ScopedJoinHandle<'_, Result<()>>>::new();
        let mut outcome = Ok(());
        while outcome.is_ok() && !service.is_stopping() {
            // A source that is removed and added again waits here for its old thread to end.
            for (key, _) in by_key(&service.settings()) {
                threads.entry(key.clone()).or_insert_with(|| scope.spawn(move || poll(service, storage, &key, false)));
            }
            std::thread::sleep(WAKE_EVERY);
            for (_, thread) in threads.extract_if(.., |_, thread| thread.is_finished()) {
                outcome = outcome.and(join(thread));
            }
        }
        service.stop();
        for thread in threads.into_values() {
            outcome = outcome.and(join(thread));
        }
        outcome
    })
}

/// Fetches until the service stops, the source is removed or, if `is_once`, nothing is waiting.
fn poll(service: &Service, storage: &Storage, key: &Key, is_once: bool) -> Result<()> {
    let mut settings = service.settings();
    let Some(source) = find(&settings, key) else { return Ok(()) };
    let name = source.name();
    let mut interval = source.poll_interval();
    let mut fetcher: Option<Box<dyn Fetch + '_>> = None;
    let mut status = SourceStatus::default();
    while !service.is_stopping() {
        if let Some(newer) = service.settings_newer_than(&settings) {
            settings = newer;
            if let Some((source, opened)) = find(&settings, key).zip(fetcher.as_mut()) {
                opened.change_to(source);
            }
        }
        let source = find(&settings, key);
        interval = source.map_or(interval, Source::poll_interval);
        let due = Instant::now() + interval;
        let outcome = match (source, &mut fetcher) {
            (Some(_), Some(opened)) => opened.fetch(&settings, &mut status),
            (Some(source), None) => {
                source.open(service, storage).and_then(|opened| fetcher.insert(opened).fetch(&settings, &mut status))
            }
            (None, Some(opened)) => opened.send_held().map(|()| false),
            (None, None) => Ok(false),
        };
        let trouble = match outcome {
            Ok(false) if is_once || source.is_none() => break,
            Ok(_) => None,
            Err(Failure::Transient(cause)) if !is_once => Some(cause),
            Err(failure) => return Err(failure),
        };
        note_trouble(&name, &mut status, trouble);
        service.health.set_source(&name, status.clone());
        wait_until(due, service, &settings);
    }
    service.health.forget_source(&name);
    Ok(())
}

fn note_trouble(name: &str, status: &mut SourceStatus, trouble: Option<String>) {
    match (&status.trouble, &trouble) {
        (before, Some(cause)) if before.as_ref() != Some(cause) => tracing::warn!("{name}: {cause}. Trying again"),
        (Some(_), None) => tracing::info!("{name} can be read again"),
        _ => {}
    }
    if trouble.is_some() {
        status.failures += 1;
    }
    status.trouble = trouble;
}

/// A stop or a reload ends the wait early.
fn wait_until(due: Instant, service: &Service, settings: &Arc<Settings>) {
    while Instant::now() < due && !service.is_stopping() && service.settings_newer_than(settings).is_none() {
        std::thread::sleep(WAKE_EVERY.min(due.saturating_duration_since(Instant::now())));
    }
}
