//! A consistent copy of a data folder, made while the service runs.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use assayline_history::{ChainId, Copied, Error, Folder, LogKind, Progress, Stage, Store};
use assayline_ingest::log::{EmbeddedLog, Log, Topic};

use crate::failure::{Failure, Result};
use crate::serve_lock;
use crate::storage::{EMBEDDED_LOG, open_store};

/// Copies `folder` to the folder or the address `to`. `on_progress` hears how many files are done, and of how many.
pub fn back_up(folder: &Folder, to: &str, on_progress: &(dyn Fn(usize, usize) + Sync)) -> Result<Copied> {
    if lies_within(to, &folder.store) {
        return Err(Failure::Usage(format!("{to} is in the data folder itself; give --to a place outside it")));
    }
    let target = open_store(to)?;
    let _lock = lock(&target)?;
    if target.local_root().is_some()
        && Folder::find_finished(&target)?.is_some_and(|copy| serve_lock::may_be_served(&copy))
    {
        return Err(Failure::Failed(format!("a service is running on {to}; give --to another place")));
    }
    let copy_log = |positions: &[(ChainId, Progress)]| match (&folder.manifest.log, folder.store.local_root()) {
        (LogKind::Kafka { .. }, _) => Ok(None),
        (LogKind::Embedded, Some(root)) => Ok(Some((EMBEDDED_LOG, unread_part_of_log(root, positions)?))),
        // It is a backup that is being restored.
        (LogKind::Embedded, None) => Ok(Some((EMBEDDED_LOG, folder.store.file(EMBEDDED_LOG)?))),
    };
    Ok(folder.back_up(&target, &copy_log, on_progress)?)
}

fn lies_within(place: &str, store: &Store) -> bool {
    let Some(root) = store.local_root() else {
        return format!("{place}/").starts_with(&format!("{}/", store.location.trim_end_matches('/')));
    };
    let absolute = std::path::absolute(place).unwrap_or_default();
    let existing = absolute.ancestors().find_map(|folder| folder.canonicalize().ok());
    !place.contains("://") && existing.is_some_and(|folder| folder.starts_with(root))
}

/// Keeps a second backup to the same folder out, where the file system can lock one.
fn lock(target: &Store) -> Result<Option<File>> {
    let Some(folder) = target.local_root().and_then(|root| File::open(root).ok()) else { return Ok(None) };
    if matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) {
        return Err(Failure::Failed(format!("another backup is writing to {}; wait for it to end", target.location)));
    }
    Ok(Some(folder))
}

/// The bytes of a log that begins, in each partition, with the last message that its chain has committed.
fn unread_part_of_log(root: &Path, positions: &[(ChainId, Progress)]) -> Result<Vec<u8>, Error> {
    let path = root.join(EMBEDDED_LOG);
    if !path.exists() {
        return Err(Error::Refused(format!("{} is gone; `assayline recover` makes it anew", path.display())));
    }
    let not_copied = |cause: &dyn std::fmt::Display| {
        Error::Refused(format!(
            "{} can't be copied: {cause}. The copy is made in TMPDIR, which must have room",
            path.display()
        ))
    };
    let scratch = tempfile::tempdir().map_err(|error| not_copied(&error))?;
    let copy_path = scratch.path().join(EMBEDDED_LOG);
    let mut starts = Vec::new();
    for (id, progress) in positions {
        let topic = if id.stage == Stage::First { Topic::Runs } else { Topic::Materials };
        starts.push((topic, id.partition, progress.last.map_or(0, |last| last.offset)));
    }
    let copy = EmbeddedLog::open(&path, Duration::MAX).and_then(|log| log.copy_from(&starts, &copy_path));
    let copy = copy.map_err(|error| not_copied(&error))?;
    for (topic, partition, last) in starts.into_iter().filter(|(.., last)| *last > 0) {
        let held = copy.offsets_held(topic, &[partition]).map_err(|error| not_copied(&error))?;
        // The service has read on and trimmed the log meanwhile, so the backup starts again.
        if held.values().any(|held| held.start > last + 1) {
            return Err(Error::Missing(format!("message {} of {EMBEDDED_LOG}", last + 1)));
        }
    }
    std::fs::read(&copy_path).map_err(|error| not_copied(&error))
}
