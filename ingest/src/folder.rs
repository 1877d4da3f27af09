//! Finds the files in a folder that may hold runs, and tells when each has been written completely.
//! Nothing here writes to the folder.
//!
//! A folder is polled, because a network share sends no notifications of changes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

const MAX_DEPTH: usize = 16;
/// Of a ChemStation run's folder, the first of these that is there is read.
pub(crate) const REPORTS: [&str; 3] = ["Result.xml", "Report00.CSV", "Report.TXT"];
/// A table that ends in the middle of a line is probably still being written, and is given this many times as long.
const MID_LINE_WAIT_FACTOR: u32 = 12;

/// Changes whenever a file does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    bytes: u64,
    modified_ns: u64,
}

fn lowercase_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_run_folder(path: &Path) -> bool {
    lowercase_name(path).ends_with(".d") && path.is_dir()
}

/// Whether this is a temporary file of an editor, a copy in progress or a browser.
pub(crate) fn is_temporary(path: &Path) -> bool {
    let name = lowercase_name(path);
    name.starts_with(['.', '~'])
        || [".tmp", ".part", ".partial", ".filepart", ".crdownload", "thumbs.db", "desktop.ini"]
            .iter()
            .any(|end| name.ends_with(end))
}

/// Whether the extension is that of an export with one file for each channel of an injection.
pub fn is_of_channel(path: &Path) -> bool {
    [".cdf", ".aia", ".tx0"].iter().any(|end| lowercase_name(path).ends_with(end))
}

/// A file in `folder`, whatever its letter case.
pub(crate) fn find(folder: &Path, wanted: &str) -> Option<PathBuf> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    folder
        .read_dir()
        .ok()?
        .flatten()
        .map(|entry| entry.path())
        .find(|path| lowercase_name(path).eq_ignore_ascii_case(wanted))
}

impl Stamp {
    /// `None` if there is nothing to read there, or not yet.
    pub fn of(path: &Path) -> Option<Self> {
        if is_run_folder(path) {
            REPORTS.iter().find_map(|report| find(path, report))?;
            let reports = path
                .read_dir()
                .ok()?
                .flatten()
                .map(|entry| entry.path())
                .filter(|file| ["report", "result"].iter().any(|start| lowercase_name(file).starts_with(start)));
            return reports
                .filter_map(|file| Self::of(&file))
                .reduce(|a, b| Self { bytes: a.bytes + b.bytes, modified_ns: a.modified_ns.max(b.modified_ns) });
        }
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file() && metadata.len() > 0)?;
        let modified =
            metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        Some(Self { bytes: metadata.len(), modified_ns: modified.as_nanos() as u64 })
    }
}

/// The files and run folders under `path`, by name; or `path` itself, if it is one.
///
/// # Errors
/// If a folder can't be listed.
pub fn files(path: &Path) -> io::Result<Vec<PathBuf>> {
    let is_one_input = !path.is_dir() || is_run_folder(path) || find(path, REPORTS[1]).is_some();
    if is_one_input {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    walk(path, 0, &mut found)?;
    Ok(found)
}

fn walk(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut entries = folder.read_dir()?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if is_temporary(&path) {
            continue;
        }
        // A link to a folder does not count as a folder, so it is not followed.
        let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
        if !is_folder || is_run_folder(&path) || depth >= MAX_DEPTH {
            found.push(path);
            continue;
        }
        let is_data_folder = path.join("assayline.json").exists();
        if is_data_folder {
            continue;
        }
        // A folder that can't be listed is handed on, so that reading it reports the fault.
        if walk(&path, depth + 1, found).is_err() {
            found.push(path);
        }
    }
    Ok(())
}

fn last_two_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = std::fs::File::open(path)?;
    file.seek(io::SeekFrom::End(-2))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn ends_mid_line(path: &Path) -> bool {
    let is_text_table = [".csv", ".tsv", ".txt"].iter().any(|end| lowercase_name(path).ends_with(end));
    is_text_table && last_two_bytes(path).is_ok_and(|bytes| !bytes.iter().any(|byte| b"\r\n".contains(byte)))
}

pub struct Watcher {
    root: PathBuf,
    quiet_period: Duration,
    /// The new files that the last poll saw.
    pending: BTreeMap<PathBuf, PendingFile>,
}

struct PendingFile {
    stamp: Stamp,
    /// This is by our clock, since a share's may be wrong.
    unchanged_since: Instant,
}

impl Watcher {
    /// A file is complete when it has not changed for `quiet_period`.
    pub fn new(root: PathBuf, quiet_period: Duration) -> Self {
        Self { root, quiet_period, pending: BTreeMap::new() }
    }

    /// Files that are waiting keep the time for which they have been unchanged.
    pub fn set_quiet_period(&mut self, quiet_period: Duration) {
        self.quiet_period = quiet_period;
    }

    /// The complete files for which `is_new` holds, the oldest first.
    ///
    /// # Errors
    /// If the folder can't be listed.
    pub fn poll(&mut self, now: Instant, is_new: impl Fn(&Path, Stamp) -> bool) -> io::Result<Vec<(PathBuf, Stamp)>> {
        // `files` would take a missing folder for a file.
        self.root.read_dir()?;
        let previous = std::mem::take(&mut self.pending);
        let mut complete = Vec::new();
        for path in files(&self.root)? {
            let Some(stamp) = Stamp::of(&path) else { continue };
            if !is_new(&path, stamp) {
                continue;
            }
            let unchanged_since = match previous.get(&path) {
                Some(file) if file.stamp == stamp => file.unchanged_since,
                _ => now,
            };
            let wait = if ends_mid_line(&path) { self.quiet_period * MID_LINE_WAIT_FACTOR } else { self.quiet_period };
            if now - unchanged_since >= wait {
                complete.push((path.clone(), stamp));
            }
            self.pending.insert(path, PendingFile { stamp, unchanged_since });
        }
        self.hold_back_partial_injections(&mut complete);
        complete.sort_by_key(|(_, stamp)| stamp.modified_ns);
        Ok(complete)
    }

    /// The files of one injection's channels are written within moments of each other, and must be read together.
    fn hold_back_partial_injections(&self, complete: &mut Vec<(PathBuf, Stamp)>) {
        let complete_paths: BTreeSet<&PathBuf> = complete.iter().map(|(path, _)| path).collect();
        let incomplete_channels: Vec<_> =
            self.pending.iter().filter(|(path, _)| is_of_channel(path) && !complete_paths.contains(path)).collect();
        complete.retain(|(path, _)| {
            if !is_of_channel(path) {
                return true;
            }
            let latest = self.pending[path].unchanged_since + self.quiet_period;
            !incomplete_channels
                .iter()
                .any(|(other, file)| other.parent() == path.parent() && file.unchanged_since <= latest)
        });
    }

    /// Whether the last poll saw anything new.
    pub fn is_waiting(&self) -> bool {
        !self.pending.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_complete_once_it_stops_changing_and_later_if_it_ends_mid_line() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        let mut watcher = Watcher::new(folder.path().to_owned(), Duration::from_secs(5));
        let start = Instant::now();
        let mut complete_at = |seconds| {
            let mut names: Vec<String> = watcher
                .poll(start + Duration::from_secs(seconds), |_, _| true)
                .unwrap()
                .iter()
                .map(|(path, _)| lowercase_name(path))
                .collect();
            names.sort();
            names
        };
        for name in ["a.csv", "b.csv", "~$a.xlsx", "c.csv.part"] {
            write(name, "value\n1\n");
        }
        assert!(complete_at(0).is_empty());
        write("b.csv", "value\n1\n2.");
        assert_eq!(
            [complete_at(4), complete_at(5), complete_at(63), complete_at(64)],
            [&[][..], &["a.csv"], &["a.csv"], &["a.csv", "b.csv"]]
        );
    }
}
