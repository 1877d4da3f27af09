//! The lock file that a running service holds in a data folder on a disk.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use assayline_history::{Folder, LogKind, Store};

use crate::failure::{Failure, Result};

const FILE_NAME: &str = "serve.lock";
/// [`may_be_served`] holds the lock for an instant, which must not keep a service from starting.
const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(20);

/// The embedded log has no consumer groups, so it has one service at a time. Workers on Kafka share the lock, and only
/// to show that they run; they do without it where the file system refuses.
pub(crate) fn hold(folder: &Folder) -> Result<Option<File>> {
    let Some(root) = folder.store.local_root() else { return Ok(None) };
    if folder.manifest.log == LogKind::Embedded {
        let is_served = || {
            let place = &folder.store.location;
            Failure::Failed(format!(
                "another `assayline serve` is using {place}, or a migration or a recovery is; stop it, or use Kafka to run several"
            ))
        };
        return lock(root, File::try_lock)?.ok_or_else(is_served).map(Some);
    }
    Ok(lock(root, File::try_lock_shared).ok().flatten())
}

/// For work that needs the folder at rest. It fails if the folder shows that it is served, and writes nothing.
pub(crate) fn exclude(folder: &Folder) -> Result<Option<File>> {
    let Some(path) = folder.store.local_root().map(|root| root.join(FILE_NAME)) else { return Ok(None) };
    let Ok(file) = File::open(&path) else { return Ok(None) };
    match try_for_a_moment(&file, File::try_lock) {
        Err(TryLockError::WouldBlock) => Err(Failure::Failed(format!(
            "`assayline serve` is using {}, or a migration or a recovery is; stop every worker first",
            folder.store.location
        ))),
        // Where the file system has no locks, no service holds one.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

/// Keeps a second migration out of the folder that one is filling.
pub(crate) fn hold_draft(store: &Store) -> Result<Option<File>> {
    let Some(root) = store.local_root() else { return Ok(None) };
    let is_taken = || Failure::Failed(format!("another migration is filling {}; wait for it", store.location));
    lock(root, File::try_lock)?.ok_or_else(is_taken).map(Some)
}

/// False only if the folder shows that no service runs on it. A folder on S3 can't show that.
pub(crate) fn may_be_served(folder: &Folder) -> bool {
    let Some(root) = folder.store.local_root() else { return true };
    match File::open(root.join(FILE_NAME)) {
        Ok(file) => file.try_lock().is_err(),
        Err(error) => error.kind() != std::io::ErrorKind::NotFound,
    }
}

type TryLock = fn(&File) -> Result<(), TryLockError>;

/// `None` if somebody else has the lock.
fn lock(root: &Path, try_lock: TryLock) -> Result<Option<File>> {
    let path = root.join(FILE_NAME);
    let opened = File::options().read(true).write(true).create(true).truncate(false).open(&path);
    let file = opened.map_err(|error| Failure::file(&path, error))?;
    // Whoever may write to the folder may serve it. Only the file's owner can set that, so a failure is ignored.
    #[cfg(unix)]
    if let Ok(folder_metadata) = root.metadata() {
        use std::os::unix::fs::PermissionsExt;
        let _ = file.set_permissions(std::fs::Permissions::from_mode(folder_metadata.permissions().mode() & 0o666));
    }
    match try_for_a_moment(&file, try_lock) {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(Failure::file(&path, error)),
    }
}

fn try_for_a_moment(file: &File, try_lock: TryLock) -> Result<(), TryLockError> {
    for _ in 1..ATTEMPTS {
        match try_lock(file) {
            Err(TryLockError::WouldBlock) => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
    try_lock(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_served_while_any_service_holds_its_lock() {
        for log in [LogKind::Embedded, LogKind::Kafka { prefix: "plant".to_owned() }] {
            let root = tempfile::tempdir().unwrap();
            let store = Store::open(root.path().to_str().unwrap()).unwrap();
            let folder = Folder::create(&store, log.clone(), 1).unwrap();
            assert!(!may_be_served(&folder));

            let first = hold(&folder).unwrap();
            let second = hold(&folder);
            assert!(may_be_served(&folder));
            assert_eq!(second.is_err(), log == LogKind::Embedded);

            drop(first);
            assert_eq!(may_be_served(&folder), log != LogKind::Embedded);
            drop(second);
            assert!(!may_be_served(&folder));
        }
    }
}
