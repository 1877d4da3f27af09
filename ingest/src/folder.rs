//! The files of a folder that may hold runs, and when each is whole. Nothing here writes to the folder.
//!
//! A folder is polled, because a network share tells nobody of its changes.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

const DEEPEST: usize = 16;
/// Of a ChemStation run's folder, the first of these that is there is read.
pub(crate) const REPORTS: [&str; 3] = ["Result.xml", "Report00.CSV", "Report.TXT"];
/// A table that ends in the middle of a line is probably still being written, and is given this many times as long.
const IF_UNFINISHED: u32 = 12;

/// Changes whenever a file does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    bytes: u64,
    modified_ns: u64,
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_run_folder(path: &Path) -> bool {
    name(path).ends_with(".d") && path.is_dir()
}

/// What editors, copies and browsers leave lying about.
pub(crate) fn is_temporary(path: &Path) -> bool {
    let name = name(path);
    name.starts_with(['.', '~'])
        || [".tmp", ".part", ".partial", ".filepart", ".crdownload", "thumbs.db", "desktop.ini"]
            .iter()
            .any(|end| name.ends_with(end))
}

/// Whether a file is named as exports are that hold one channel of an injection.
pub fn is_of_channel(path: &Path) -> bool {
    [".cdf", ".aia", ".tx0"].iter().any(|end| name(path).ends_with(end))
}

/// A file in `folder`, whatever its letter case.
pub(crate) fn find(folder: &Path, wanted: &str) -> Option<PathBuf> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    folder.read_dir().ok()?.flatten().map(|entry| entry.path()).find(|path| name(path).eq_ignore_ascii_case(wanted))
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
                .filter(|own| ["report", "result"].iter().any(|start| name(own).starts_with(start)));
            return reports
                .filter_map(|own| Self::of(&own))
                .reduce(|a, b| Self { bytes: a.bytes + b.bytes, modified_ns: a.modified_ns.max(b.modified_ns) });
        }
        let facts = path.metadata().ok().filter(|facts| facts.is_file() && facts.len() > 0)?;
        let modified = facts.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        Some(Self { bytes: facts.len(), modified_ns: modified.as_nanos() as u64 })
    }
}

/// The files and run folders under `path`, by name; or `path` itself, if it is one.
///
/// # Errors
/// If a folder can't be listed.
pub fn files(path: &Path) -> io::Result<Vec<PathBuf>> {
    fn walk(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> io::Result<()> {
        let mut entries = folder.read_dir()?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(std::fs::DirEntry::file_name);
        for (path, kind) in
            entries.iter().map(|entry| (entry.path(), entry.file_type())).filter(|(path, _)| !is_temporary(path))
        {
            // A link to a folder is not followed, and a data folder holds nothing to send.
            if !kind.is_ok_and(|kind| kind.is_dir())
                || is_run_folder(&path)
                || depth >= DEEPEST
                || (!path.join("assayline.json").exists() && walk(&path, depth + 1, found).is_err())
            {
                found.push(path);
            }
        }
        Ok(())
    }
    if !path.is_dir() || is_run_folder(path) || find(path, REPORTS[1]).is_some() {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    walk(path, 0, &mut found).map(|()| found)
}

fn ends_mid_line(path: &Path) -> bool {
    let last = || {
        use io::{Read, Seek};
        let (mut file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        file.seek(io::SeekFrom::End(-2))?;
        file.read_to_end(&mut bytes).map(|_| bytes)
    };
    [".csv", ".tsv", ".txt"].iter().any(|end| name(path).ends_with(end))
        && last().is_ok_and(|bytes| !bytes.iter().any(|byte| b"\r\n".contains(byte)))
}

pub struct Watcher {
    root: PathBuf,
    settle: Duration,
    /// Since when each file has been as it is. By our clock, since a share's may be wrong.
    unsettled: BTreeMap<PathBuf, (Stamp, Instant)>,
}

impl Watcher {
    /// A file is whole when it has not changed for `settle`.
    pub fn new(root: PathBuf, settle: Duration) -> Self {
        Self { root, settle, unsettled: BTreeMap::new() }
    }

    /// The whole files for which `is_new` holds, the oldest first.
    ///
    /// # Errors
    /// If the folder can't be listed.
    pub fn poll(&mut self, now: Instant, is_new: impl Fn(&Path, Stamp) -> bool) -> io::Result<Vec<(PathBuf, Stamp)>> {
        self.root.read_dir()?;
        let (before, mut whole) = (std::mem::take(&mut self.unsettled), Vec::new());
        for (stamp, path) in files(&self.root)?
            .into_iter()
            .filter_map(|path| Some((Stamp::of(&path).filter(|stamp| is_new(&path, *stamp))?, path)))
        {
            let since = before.get(&path).filter(|(own, _)| *own == stamp).map_or(now, |(_, since)| *since);
            if now - since >= self.settle * if ends_mid_line(&path) { IF_UNFINISHED } else { 1 } {
                whole.push((path.clone(), stamp));
            }
            self.unsettled.insert(path, (stamp, since));
        }
        // The files of one injection's channels are written within moments, and are to be read together.
        let is_whole: std::collections::BTreeSet<PathBuf> = whole.iter().map(|(path, _)| path.clone()).collect();
        let settling: Vec<_> =
            self.unsettled.iter().filter(|(path, _)| is_of_channel(path) && !is_whole.contains(*path)).collect();
        whole.retain(|(path, _)| {
            let since = self.unsettled[path].1;
            let came_with_it = |(other, (_, seen)): &(&PathBuf, &(Stamp, Instant))| {
                other.parent() == path.parent() && *seen <= since + self.settle
            };
            !is_of_channel(path) || !settling.iter().any(came_with_it)
        });
        whole.sort_by_key(|(_, stamp)| stamp.modified_ns);
        Ok(whole)
    }

    /// Whether the last poll saw anything new.
    pub fn is_waiting(&self) -> bool {
        !self.unsettled.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_whole_once_it_rests_and_later_if_it_ends_mid_line() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        let (mut watcher, start) = (Watcher::new(folder.path().to_owned(), Duration::from_secs(5)), Instant::now());
        let mut whole = |seconds| {
            let mut names: Vec<String> = watcher
                .poll(start + Duration::from_secs(seconds), |_, _| true)
                .unwrap()
                .iter()
                .map(|(path, _)| name(path))
                .collect();
            names.sort();
            names
        };
        ["a.csv", "b.csv", "~$a.xlsx", "c.csv.part"].iter().for_each(|name| write(name, "value\n1\n"));
        assert!(whole(0).is_empty());
        write("b.csv", "value\n1\n2.");
        assert_eq!([whole(4), whole(5), whole(63), whole(64)], [&[][..], &["a.csv"], &["a.csv"], &["a.csv", "b.csv"]]);
    }
}
