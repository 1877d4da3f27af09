//! A watched folder. A file's runs are durable before the file is noted as read, and the service drops any repeat.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use assayline_history::{Folder, Journal};
use assayline_ingest::folder::{Stamp, Watcher, is_of_channel};
use assayline_ingest::log::{Outgoing, Publisher, Topic};
use assayline_ingest::read::{Batch, Fault, Input, Item, Options, ReadRun};
use assayline_schemas::audit::WatchedFile;
use assayline_schemas::method::Library;
use assayline_schemas::wording::printable;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Fetch, Kind, Source, SourceStatus};
use crate::failure::{Failure, Result};
use crate::service::{Service, Settings};
use crate::storage::{Storage, admit, keyed, send_runs};

const JOURNAL: &str = "files";
const MAX_RUNS_PER_BATCH: usize = 2_000;
const MAX_GROUPS_PER_JOURNAL_WRITE: usize = 500;
const MAX_REASONS: usize = 5;

#[derive(Clone)]
pub(super) struct WatchedFolder {
    pub(super) path: PathBuf,
    /// The path, made absolute.
    pub(super) root: PathBuf,
    pub(super) options: Arc<Options>,
    /// A file is complete when it has not changed for this long.
    pub(super) quiet_for: Duration,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct FileRead {
    stamp: Stamp,
    time: Timestamp,
    runs: usize,
    refused: usize,
    reasons: Vec<String>,
}

/// The files that have been read: those with refusals first, then the newest.
pub fn files_read(folder: &Folder) -> Result<Vec<WatchedFile>> {
    let mut files = Vec::new();
    for (path, file) in folder.journal::<FileRead>(JOURNAL)?.entries() {
        let FileRead { time, runs, refused, reasons, .. } = file.clone();
        files.push(WatchedFile { path: path.clone(), read: time, runs, refused, reasons });
    }
    files.sort_by_key(|file| (file.refused == 0, std::cmp::Reverse(file.read)));
    Ok(files)
}

pub(super) struct Follower<'a> {
    folder: WatchedFolder,
    service: &'a Service,
    watcher: Watcher,
    journal: Journal<FileRead>,
    publisher: Box<dyn Publisher>,
    /// When it got its present settings.
    settings_since: Timestamp,
    batch: Batch,
}

fn journal_key(path: &Path) -> String {
    path.display().to_string()
}

impl<'a> Follower<'a> {
    pub(super) fn new(folder: &WatchedFolder, service: &'a Service, storage: &Storage) -> Result<Self> {
        let watcher = Watcher::new(folder.root.clone(), folder.quiet_for);
        let journal = storage.folder.journal(JOURNAL)?;
        Ok(Self {
            folder: folder.clone(),
            service,
            watcher,
            journal,
            publisher: storage.log.publisher()?,
            settings_since: Timestamp::now(),
            batch: Batch::default(),
        })
    }

    /// Reads one file, or several that may be the channels of the same injections. Returns nothing if any of them
    /// changed meanwhile.
    fn read_group(&mut self, files: &[(PathBuf, Stamp)], library: &Library) -> Result<BTreeMap<String, FileRead>> {
        let mut sender = GroupSender::new(files, self.service, library, &mut *self.publisher);
        for (index, (path, _)) in files.iter().enumerate() {
            sender.current_file = index;
            let outcome = Input::open(path)
                .and_then(|input| self.batch.runs(&input, &self.folder.options, &mut |item| sender.take(item)));
            if let Err(fault) = outcome
                && sender.take(Item::Refused(fault)).is_break()
            {
                break;
            }
        }
        self.batch.finish_runs(&mut |item| sender.take(item));
        self.batch.tables.clear();
        sender.finish()
    }
}

/// Sends the runs of one group of files to the log, and counts them for each file.
struct GroupSender<'a> {
    files: &'a [(PathBuf, Stamp)],
    service: &'a Service,
    library: &'a Library,
    publisher: &'a mut dyn Publisher,
    now: Timestamp,
    /// The index of the file that is being read.
    current_file: usize,
    read: BTreeMap<String, FileRead>,
    unsent: Vec<Outgoing>,
    /// What the last [`Self::send`] returned. Reading goes on only while this is `Ok(true)`.
    last_send: Result<bool>,
}

impl<'a> GroupSender<'a> {
    fn new(
        files: &'a [(PathBuf, Stamp)],
        service: &'a Service,
        library: &'a Library,
        publisher: &'a mut dyn Publisher,
    ) -> Self {
        let now = Timestamp::now();
        let unread = |stamp| FileRead { stamp, time: now, runs: 0, refused: 0, reasons: Vec::new() };
        let read = files.iter().map(|(path, stamp)| (journal_key(path), unread(*stamp))).collect();
        Self { files, service, library, publisher, now, current_file: 0, read, unsent: Vec::new(), last_send: Ok(true) }
    }

    fn take(&mut self, item: Item<ReadRun>) -> ControlFlow<()> {
        match item {
            Item::Found(ReadRun { run, json, place }) => match admit(&run, self.library, self.now) {
                Ok(_) => {
                    self.count(&place, None);
                    self.unsent.push(keyed(Topic::Runs, &run.lab, &run.instrument, json));
                }
                Err(refusal) => {
                    let fault = Fault { place, refusal };
                    self.count(&fault.place, Some(&fault));
                }
            },
            Item::Refused(fault) => self.count(&fault.place, Some(&fault)),
            Item::Warning(warning) => tracing::warn!("{}", printable(&warning)),
            Item::Decision(_) => {}
        }
        if self.unsent.len() >= MAX_RUNS_PER_BATCH && self.may_go_on() {
            self.last_send = self.send();
        }
        if self.may_go_on() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn may_go_on(&self) -> bool {
        matches!(self.last_send, Ok(true))
    }

    /// Counts a run, or its refusal, for the files that it came from.
    fn count(&mut self, place: &str, fault: Option<&Fault>) {
        // A run of several channels names all its files.
        let mut names: Vec<String> = place.split(" + ").map(str::to_owned).collect();
        if !names.iter().all(|name| self.read.contains_key(name)) {
            names = vec![journal_key(&self.files[self.current_file].0)];
        }
        for name in names {
            if let Some(file) = self.read.get_mut(&name) {
                file.count(fault);
            }
        }
        if let Some(fault) = fault {
            self.service.health.count_rejection(fault.refusal.reason);
        }
    }

    /// Sends nothing and returns `false` if a file has changed or the service is stopping.
    fn send(&mut self) -> Result<bool> {
        let is_unchanged = self.files.iter().all(|(path, stamp)| Stamp::of(path) == Some(*stamp));
        if !is_unchanged || self.service.is_stopping() {
            return Ok(false);
        }
        if !self.unsent.is_empty() {
            send_runs(self.publisher, &std::mem::take(&mut self.unsent))?;
        }
        Ok(true)
    }

    /// Sends the remaining runs. Returns the files' counts only if all their runs were sent.
    fn finish(mut self) -> Result<BTreeMap<String, FileRead>> {
        if self.may_go_on() {
            self.last_send = self.send();
        }
        let is_all_sent = self.last_send?;
        Ok(if is_all_sent { self.read } else { BTreeMap::new() })
    }
}

impl FileRead {
    /// Counts a run, or its refusal.
    fn count(&mut self, fault: Option<&Fault>) {
        let Some(fault) = fault else {
            self.runs += 1;
            return;
        };
        self.refused += 1;
        if self.refused == 1 {
            tracing::warn!("refused: {}", printable(&fault.to_string()));
        }
        if self.refused <= MAX_REASONS {
            self.reasons.push(fault.to_string());
        }
    }
}

impl Fetch for Follower<'_> {
    fn fetch(&mut self, settings: &Arc<Settings>, status: &mut SourceStatus) -> Result<bool> {
        // A file that gave nothing gets another chance at each start and reload, since the settings may have been mended.
        let is_done =
            |file: &FileRead, stamp| file.stamp == stamp && (file.runs > 0 || file.time >= self.settings_since);
        let complete = self.watcher.poll(Instant::now(), |path, stamp| {
            !self.journal.entries().get(&journal_key(path)).is_some_and(|file| is_done(file, stamp))
        });
        let complete = complete.map_err(|error| {
            Failure::Transient(format!("the folder can't be listed: {error}; check its path and its share"))
        })?;
        let groups: Vec<_> = complete.chunk_by(|(a, _), (b, _)| is_of_channel(a) && is_of_channel(b)).collect();
        // After a reload the remaining files wait for the next round, which has the new settings.
        let is_outdated = |service: &Service| service.settings_newer_than(settings).is_some();
        for groups in groups.chunks(MAX_GROUPS_PER_JOURNAL_WRITE) {
            let mut read = BTreeMap::new();
            for files in groups {
                if is_outdated(self.service) {
                    break;
                }
                read.extend(self.read_group(files, &settings.library)?);
            }
            status.runs += read.values().map(|file| file.runs as u64).sum::<u64>();
            if !read.is_empty() {
                self.journal.write(read)?;
            }
        }
        let is_refused = |(path, file): &(&String, &FileRead)| {
            file.refused > 0 && Path::new(path).starts_with(&self.folder.root) && Path::new(path).exists()
        };
        status.refused_files = self.journal.entries().iter().filter(is_refused).count();
        Ok(self.watcher.is_waiting())
    }

    fn change_to(&mut self, source: &Source) {
        if let Kind::Folder(folder) = &source.0 {
            self.watcher.set_quiet_period(folder.quiet_for);
            self.folder = folder.clone();
            self.settings_since = Timestamp::now();
        }
    }
}
