//! A data folder that its group may write to stays so, whoever writes and whatever their umask is.

use std::path::Path;

/// Gives a file, and the folders between `root` and it, the group of `root` and that group's rights.
#[cfg(unix)]
pub(super) fn share(root: &Path, file: &str) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    const GROUP_WRITES: u32 = 0o020;
    let Some(of_root) = root.metadata().ok().filter(|of_root| of_root.mode() & GROUP_WRITES != 0) else { return };
    for path in root.join(file).ancestors().take_while(|path| *path != root) {
        let Ok(found) = path.metadata() else { continue };
        // Only an owner may change these, and has done so on making the file.
        if found.gid() != of_root.gid() {
            let _ = std::os::unix::fs::chown(path, None, Some(of_root.gid()));
        }
        let rights = if found.is_dir() { 0o070 } else { 0o060 };
        if found.mode() & rights != rights {
            let _ = std::fs::set_permissions(path, std::fs::Permissions::from_mode(found.mode() | rights));
        }
    }
}

#[cfg(not(unix))]
pub(super) fn share(_root: &Path, _file: &str) {}
