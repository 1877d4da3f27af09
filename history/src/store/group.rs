//! A data folder that its group may write to stays so, whoever writes and whatever their umask is.

use std::path::Path;

/// Gives a file, and the folders between `root` and it, the group of `root` and that group's rights.
#[cfg(unix)]
pub(super) fn share(root: &Path, file: &str) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    const GROUP_WRITES: u32 = 0o020;
    let Ok(root_metadata) = root.metadata() else { return };
    if root_metadata.mode() & GROUP_WRITES == 0 {
        return;
    }
    for path in root.join(file).ancestors().take_while(|path| *path != root) {
        let Ok(metadata) = path.metadata() else { continue };
        // Only an owner may change these, and has done so on making the file.
        if metadata.gid() != root_metadata.gid() {
            let _ = std::os::unix::fs::chown(path, None, Some(root_metadata.gid()));
        }
        let rights = if metadata.is_dir() { 0o070 } else { 0o060 };
        if metadata.mode() & rights != rights {
            let _ = std::fs::set_permissions(path, std::fs::Permissions::from_mode(metadata.mode() | rights));
        }
    }
}

#[cfg(not(unix))]
pub(super) fn share(_root: &Path, _file: &str) {}
