//! Copies a consistent cut of a data folder while workers write to it. The copy is itself a data folder, and changes
//! from one whole backup to the next in one step.

mod previous;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use bytes::Bytes;

use self::previous::Previous;
use crate::chain::{Cut, SealedName};
use crate::error::retry_if_missing;
use crate::folder::MANIFEST;
use crate::store::Incoming;
use crate::view::Source;
use crate::{ChainId, Error, Folder, Progress, Stage, Store, Table};

/// How much a backup has copied, and how many files it had no need to.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Copied {
    pub files: usize,
    pub bytes: u64,
    pub files_kept: usize,
}

/// Gives the embedded log's path and its bytes from these positions on, or nothing if the log is Kafka.
type CopyLog<'a> = &'a dyn Fn(&[(ChainId, Progress)]) -> Result<Option<(&'static str, Vec<u8>)>, Error>;

struct Backup<'a> {
    source: &'a Folder,
    target: &'a Store,
    previous: Previous,
    /// Every file that this backup consists of, whether it is new or not.
    paths: BTreeSet<String>,
    files: AtomicUsize,
    bytes: AtomicU64,
    on_progress: &'a (dyn Fn(usize, usize) + Sync),
}

impl Folder {
    /// Makes `target` a copy of this folder as it stands. It must be empty, or an earlier backup of this folder.
    /// `on_progress` hears how many of the history's new files are copied, and of how many.
    ///
    /// # Errors
    /// If a file is damaged or can't be copied. `target` then still holds the earlier backup.
    pub fn back_up(
        &self,
        target: &Store,
        copy_log: CopyLog<'_>,
        on_progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<Copied, Error> {
        let mut backup = Backup {
            source: self,
            target,
            previous: Previous::read(self, target)?,
            paths: BTreeSet::new(),
            files: AtomicUsize::new(0),
            bytes: AtomicU64::new(0),
            on_progress,
        };
        let cuts = retry_if_missing(|| backup.copy_what_changes(copy_log))?;
        backup.copy_history(&cuts)?;
        backup.conclude(&cuts)?;
        let files = backup.files.into_inner();
        Ok(Copied { files, bytes: backup.bytes.into_inner(), files_kept: backup.paths.len().saturating_sub(files) })
    }
}

impl Backup<'_> {
    fn put(&self, path: &str, bytes: Bytes) -> Result<(), Error> {
        self.files.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        Incoming::of(self.target).put(path, bytes)
    }

    /// Each part is read after those that rest on it: stage 2 has taken only what stage 1 has sent, stage 1 has applied
    /// only decisions that are entered, and a source's journal names only runs that are in the log.
    fn copy_what_changes(&mut self, copy_log: CopyLog<'_>) -> Result<Vec<(ChainId, Cut)>, Error> {
        let incoming = Incoming::of(self.target);
        let mut left_over = incoming.paths()?;
        left_over.retain(|path| SealedName::parse(path).is_none());
        incoming.withdraw(&left_over)?;
        self.paths.clear();
        self.files = AtomicUsize::new(0);
        self.bytes = AtomicU64::new(0);

        let mut ids: Vec<ChainId> = self.source.chains().collect();
        ids.sort_by_key(|id| id.stage == Stage::First);
        let mut cuts = Vec::new();
        for id in ids {
            cuts.push((id, self.copy_chain(id)?));
        }
        let loose_files = self.source.store.loose_files()?;
        self.previous.check_registers(&self.source.store, self.target)?;
        self.copy_unless_there(loose_files)?;
        let positions: Vec<_> = cuts.iter().map(|(id, cut)| (*id, cut.progress())).collect();
        if let Some((path, bytes)) = copy_log(&positions)? {
            self.paths.insert(path.to_owned());
            if self.target.get_if_there(path)?.is_none_or(|stored| stored != bytes) {
                self.put(path, bytes.into())?;
            }
        }
        Ok(cuts)
    }

    fn copy_chain(&mut self, id: ChainId) -> Result<Cut, Error> {
        let store = &self.source.store;
        // A worker may delete these files at its next seal, so all are read before the first is written.
        let (cut, contents) = retry_if_missing(|| {
            let cut = Cut::now(store, id)?;
            let wanted = self.previous.lacking(id, &cut, self.target)?;
            let contents = store.each(&wanted, |(path, extents)| {
                let bytes = store.get(path)?;
                for extent in extents {
                    extent.cut_from(path, &bytes)?;
                }
                Ok((path.clone(), bytes))
            })?;
            Ok((cut, contents))
        })?;
        self.target.each(&contents, |(path, bytes)| self.put(path, bytes.clone()))?;
        self.paths.extend(cut.unsealed_files().into_keys());
        if cut.number() > 0 {
            let (path, bytes) = cut.snapshot()?;
            if !self.previous.has(id, &cut) {
                self.put(&path, bytes.into())?;
            }
            self.paths.insert(path);
        }
        Ok(cut)
    }

    /// For files whose name stands for one content for ever.
    fn copy_unless_there(&mut self, mut paths: Vec<String>) -> Result<(), Error> {
        self.paths.extend(paths.iter().cloned());
        paths.retain(|path| !self.previous.paths.contains(path));
        self.target.each(&paths, |path| self.put(path, self.source.store.get(path)?))?;
        Ok(())
    }

    fn copy_history(&mut self, cuts: &[(ChainId, Cut)]) -> Result<(), Error> {
        let mut others = self.source.store.list(&Table::Methods.folder())?;
        others.extend(Table::ALL.iter().filter(|table| **table != Table::Methods).map(|table| table.schema_file()));
        others.push(MANIFEST.to_owned());
        self.copy_unless_there(others)?;

        let mut sealed = Vec::new();
        for view in cuts.iter().map(|(_, cut)| cut.view()) {
            for table in Table::ALL.into_iter().filter(|table| *table != Table::Methods) {
                for (_, source) in view.sources(table)? {
                    if let Source::Sealed(path) = source {
                        sealed.push(path);
                    }
                }
            }
        }
        self.paths.extend(sealed.iter().cloned());
        self.previous.check_history(&self.paths, self.target)?;
        // What a backup that was killed has copied need not be copied again.
        let waiting: BTreeSet<String> = Incoming::of(self.target).paths()?.into_iter().collect();
        Incoming::of(self.target).withdraw(&Vec::from_iter(waiting.difference(&self.paths).cloned()))?;
        sealed.retain(|path| !self.previous.paths.contains(path) && !waiting.contains(path));
        let done = AtomicUsize::new(0);
        self.target.each(&sealed, |path| {
            let bytes = self.source.store.get(path)?;
            SealedName::check(path, &bytes)?;
            self.put(path, bytes)?;
            (self.on_progress)(done.fetch_add(1, Ordering::Relaxed) + 1, sealed.len());
            Ok(())
        })?;
        Ok(())
    }

    /// Puts the new backup in the old one's place, and deletes what only the old one needed.
    fn conclude(&self, cuts: &[(ChainId, Cut)]) -> Result<(), Error> {
        let incoming = Incoming::of(self.target);
        let (path, bytes) = previous::label(cuts)?;
        incoming.put(path, bytes.into())?;
        incoming.commit()?;
        Folder { store: self.target.clone(), manifest: self.source.manifest.clone() }.write_views()?;
        for (id, _) in cuts {
            Cut::now(self.target, *id)?.delete_earlier()?;
        }
        let is_merged_page = |path: &&String| path.starts_with("sources/");
        self.target.delete_all(self.previous.paths.difference(&self.paths).filter(is_merged_page).cloned().collect())
    }
}
