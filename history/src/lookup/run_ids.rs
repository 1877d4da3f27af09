//! Finding a run by its id alone. Each past month has an index that says which of its files may hold an id, so that a
//! search need not open them all. An index only saves time: where it is missing or damaged, the files are read.

use std::collections::{BTreeMap, BTreeSet};
use std::thread::JoinHandle;

use assayline_schemas::run::RunKey;
use jiff::Timestamp;
use xxhash_rust::xxh3::xxh3_64;

use super::{KEY, Row, Version};
use crate::chain::Files;
use crate::view::Source;
use crate::{Chain, ChainId, Error, Folder, Selection, Stage, Table, View};

/// One folder of sealed files of runs.
#[derive(Debug, Clone, PartialEq)]
struct RunsFolder {
    path: String,
    files: usize,
    /// The path of its index, unless files are still being added. It is another as soon as the folder is.
    index: Option<String>,
}

fn runs_folders(folder: &Folder, chain: ChainId, files: &Files) -> Vec<RunsFolder> {
    let of_chain = format!("{}/{chain}", Table::Runs.folder());
    let index = |name: &str, content: String| {
        let manifest = &folder.manifest;
        let mark = xxh3_64(format!("{} {} {content}", manifest.id, manifest.partitions).as_bytes());
        format!("run-ids/{chain}/{name}_{mark:016x}")
    };
    let mut folders = Vec::new();
    let of_format_1 = files.sealed_of_format_1(Table::Runs);
    if of_format_1 > 0 {
        let index = Some(index("format-1", of_format_1.to_string()));
        folders.push(RunsFolder { path: of_chain.clone(), files: of_format_1, index });
    }
    let months = || files.months.get(&Table::Runs).into_iter().flatten();
    let newest = months().map(|(name, _)| name.get(.."2026-03".len())).max().flatten();
    for (name, month) in months() {
        let is_past = newest.is_some_and(|newest| !name.starts_with(newest));
        let index = is_past.then(|| index(name, format!("{} {} {}", month.files, month.span.first, month.span.last)));
        folders.push(RunsFolder { path: format!("{of_chain}_{name}"), files: month.files, index });
    }
    folders
}

/// An index is a sorted list of entries, and then their checksum. An entry has an id's hash in its upper half, and in
/// its lower half the place of a file in the folder.
fn entry(id: &str, place: usize) -> u64 {
    (xxh3_64(id.as_bytes()) & !u64::from(u32::MAX)) | place as u64
}

/// The places of the files that may hold the id. `None` if the index is damaged.
fn places_in(index: &[u8], id: &str) -> Option<Vec<usize>> {
    let (entries, checksum) = index.split_last_chunk()?;
    if xxh3_64(entries) != u64::from_le_bytes(*checksum) {
        return None;
    }
    let (entries, _) = entries.as_chunks();
    let first = entry(id, 0);
    let from_first = &entries[entries.partition_point(|entry| u64::from_le_bytes(*entry) < first)..];
    let places = from_first.iter().map_while(|entry| u32::try_from(u64::from_le_bytes(*entry) - first).ok());
    Some(places.map(|place| place as usize).collect())
}

impl View {
    fn files_in(&self, folder: &RunsFolder, files: &Files) -> Result<Vec<String>, Error> {
        Ok(self.sealed_in(&folder.path, folder.files, files.sealed_until)?.into_iter().map(|(_, path)| path).collect())
    }

    /// The files of the folder that may hold the id.
    fn files_with_id(&self, folder: &RunsFolder, files: &Files, id: &str) -> Result<Vec<String>, Error> {
        let index = folder.index.as_ref().map(|path| self.store.get_if_there(path)).transpose()?.flatten();
        match index.and_then(|index| places_in(&index, id)) {
            None => self.files_in(folder, files),
            Some(places) if places.is_empty() => Ok(Vec::new()),
            Some(places) => {
                let all = self.files_in(folder, files)?;
                Ok(places.into_iter().filter_map(|place| all.get(place).cloned()).collect())
            }
        }
    }

    fn write_missing_indexes(&self, chain: ChainId, files: &Files, folders: &[RunsFolder]) -> Result<(), Error> {
        let written = self.store.list(&format!("run-ids/{chain}"))?;
        for folder in folders {
            let Some(path) = folder.index.as_ref().filter(|path| !written.contains(path)) else { continue };
            let mut entries = Vec::new();
            for (place, file) in self.files_in(folder, files)?.into_iter().enumerate() {
                let mut of_file = BTreeSet::new();
                self.read(Table::Runs, &Source::Sealed(file), &Selection::default(), &["run_id"], &mut |batch| {
                    let ids = (0..batch.num_rows()).filter_map(|index| Row { batch, index }.text("run_id"));
                    of_file.extend(ids.map(|id| entry(id, place)));
                    Ok(())
                })?;
                entries.extend(of_file);
            }
            entries.sort_unstable();
            let mut index: Vec<u8> = entries.into_iter().flat_map(u64::to_le_bytes).collect();
            index.extend(xxh3_64(&index).to_le_bytes());
            self.store.put(path, index)?;
        }
        Ok(())
    }
}

impl Folder {
    /// The latest revision of each selected run that has this id, the newest run first.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn runs_with_id(&self, id: &str, selection: &Selection) -> Result<Vec<Version>, Error> {
        let selection = selection.clone().with("run_id", id);
        self.view(|view| {
            let mut sources = Vec::new();
            for (chain, files) in view.chains.iter().filter(|(chain, _)| chain.stage == Stage::First) {
                let folders = runs_folders(self, *chain, files);
                let sealed = self.store.each(&folders, |folder| view.files_with_id(folder, files, id))?;
                sources.extend(sealed.into_iter().flatten().map(Source::Sealed));
                let with_runs = files.segments.iter().filter(|segment| segment.part(Table::Runs).is_some());
                sources.extend(with_runs.map(Source::Recent));
            }
            let mut latest = BTreeMap::<(Timestamp, RunKey), u32>::new();
            for source in &sources {
                view.read(Table::Runs, source, &selection, &KEY, &mut |batch| {
                    for row in (0..batch.num_rows()).map(|index| Row { batch, index }) {
                        let revision = latest.entry((row.time(), row.key())).or_default();
                        *revision = row.revision().max(*revision);
                    }
                    Ok(())
                })?;
            }
            Ok(latest.into_iter().rev().map(|((_, key), revision)| (key, revision)).collect())
        })
    }
}

/// Writes the indexes of one chain's past months, in a thread beside its commits.
#[derive(Default)]
pub struct RunIdIndexer {
    /// The chain's last seal when it last looked, and the folders that wanted an index then.
    seal: u64,
    folders: Vec<RunsFolder>,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

impl RunIdIndexer {
    /// Starts on the indexes that the chain's seals call for, unless it is still at work.
    pub fn follow(&mut self, folder: &Folder, chain: &Chain) {
        if self.seal == chain.files.sealed_until || self.thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return;
        }
        self.wait();
        self.seal = chain.files.sealed_until;
        let mut folders = runs_folders(folder, chain.id, &chain.files);
        folders.retain(|folder| folder.index.is_some());
        if folders != self.folders {
            self.folders.clone_from(&folders);
            let view = folder.view_of(chain);
            let write = move || view.write_missing_indexes(view.chains[0].0, &view.chains[0].1, &folders);
            self.thread = std::thread::Builder::new().spawn(write).ok();
        }
    }

    /// Waits for the indexes that are being written. What has failed is tried again after the next seal.
    pub fn wait(&mut self) {
        if self.thread.take().is_some_and(|thread| !matches!(thread.join(), Ok(Ok(())))) {
            self.folders.clear();
        }
    }
}
