//! A watched folder. A file's runs are durable before the file is noted as read, and the service drops any repeat.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use assayline_history::{Folder, Journal};
use assayline_ingest::folder::{Stamp, Watcher, is_of_channel};
use assayline_ingest::log::{Outgoing, Publisher, Topic};
use assayline_ingest::read::{Batch, Fault, Input, Item, Options, ReadRun};
use assayline_schemas::audit::WatchedFile;
use assayline_schemas::wording::printable;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Fetch, SourceStatus};
use crate::failure::{Failure, Result};
use crate::service::Service;
use crate::storage::{Storage, admit, keyed, send_runs};

const JOURNAL: &str = "files";
const RUNS_A_BATCH: usize = 2_000;
const FILES_A_ROUND: usize = 500;
const REASONS_KEPT: usize = 5;

pub(super) struct Watched {
    pub(super) path: PathBuf,
    pub(super) options: Box<Options>,
    pub(super) settle: Duration,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct FileRead {
    stamp: Stamp,
    time: Timestamp,
    runs: usize,
    refused: usize,
    reasons: Vec<String>,
}

/// Files with refusals first, then the newest.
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
    folder: &'a Watched,
    service: &'a Service,
    root: PathBuf,
    watcher: Watcher,
    journal: Journal<FileRead>,
    publisher: Box<dyn Publisher>,
    started: Timestamp,
    batch: Batch,
}

fn key(path: &Path) -> String {
    path.display().to_string()
}

impl<'a> Follower<'a> {
    pub(super) fn new(folder: &'a Watched, service: &'a Service, storage: &Storage) -> Result<Self> {
        let root = std::path::absolute(&folder.path)?;
        let (watcher, journal) = (Watcher::new(root.clone(), folder.settle), storage.folder.journal(JOURNAL)?);
        Ok(Self {
            folder,
            service,
            root,
            watcher,
            journal,
            publisher: storage.log.publisher()?,
            started: Timestamp::now(),
            batch: Batch::default(),
        })
    }

    /// Reads one file, or several that may be the channels of the same injections. Returns none if any changed meanwhile.
    fn take(&mut self, files: &[(PathBuf, Stamp)]) -> Result<BTreeMap<String, FileRead>> {
        let now = Timestamp::now();
        let unread = |stamp| FileRead { stamp, time: now, runs: 0, refused: 0, reasons: Vec::new() };
        let mut read: BTreeMap<String, FileRead> =
            files.iter().map(|(path, stamp)| (key(path), unread(*stamp))).collect();
        let (mut messages, mut sent) = (Vec::new(), Ok(true));
        let mut send = |messages: &mut Vec<Outgoing>| -> Result<bool> {
            let is_unchanged =
                files.iter().all(|(path, stamp)| Stamp::of(path) == Some(*stamp)) && !self.service.is_stopping();
            if is_unchanged && !messages.is_empty() {
                send_runs(&mut *self.publisher, &std::mem::take(messages))?;
            }
            Ok(is_unchanged)
        };
        let current = Cell::new(0);
        let mut note = |place: &str, fault: Option<&Fault>| {
            // A run of several channels names all its files.
            let mut names: Vec<String> = place.split(" + ").map(str::to_owned).collect();
            if !names.iter().all(|name| read.contains_key(name)) {
                names = vec![key(&files[current.get()].0)];
            }
            for name in names {
                read.entry(name).and_modify(|file| file.note(fault));
            }
            if let Some(fault) = fault {
                self.service.health.count_rejection(fault.refusal.reason);
            }
        };
        let mut sink = |item: Item<ReadRun>| {
            match item {
                Item::Found(ReadRun { run, json, place }) => match admit(&run, &self.service.library, now) {
                    Ok(_) => {
                        note(&place, None);
                        messages.push(keyed(Topic::Runs, &run.lab, &run.instrument, json));
                    }
                    Err(refusal) => note(&place.clone(), Some(&Fault { place, refusal })),
                },
                Item::Refused(fault) => note(&fault.place, Some(&fault)),
                Item::Warning(warning) => tracing::warn!("{}", printable(&warning)),
                Item::Decision(_) => {}
            }
            if messages.len() >= RUNS_A_BATCH && matches!(sent, Ok(true)) {
                sent = send(&mut messages);
            }
            if matches!(sent, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        for (place, (path, _)) in files.iter().enumerate() {
            current.set(place);
            let outcome = Input::open(path).and_then(|input| self.batch.runs(&input, &self.folder.options, &mut sink));
            if outcome.is_err_and(|fault| sink(Item::Refused(fault)).is_break()) {
                break;
            }
        }
        self.batch.finish_runs(&mut sink);
        self.batch.tables.clear();
        Ok(if sent? && send(&mut messages)? { read } else { BTreeMap::new() })
    }
}

impl FileRead {
    /// Counts a run, or its refusal.
    fn note(&mut self, fault: Option<&Fault>) {
        let Some(fault) = fault else { return self.runs += 1 };
        self.refused += 1;
        if self.refused == 1 {
            tracing::warn!("refused: {}", printable(&fault.to_string()));
        }
        if self.refused <= REASONS_KEPT {
            self.reasons.push(fault.to_string());
        }
    }
}

impl Fetch for Follower<'_> {
    fn fetch(&mut self, status: &mut SourceStatus) -> Result<bool> {
        // A file that gave nothing gets another chance at each start, since the settings may have been mended.
        let is_done = |own: &FileRead, stamp| own.stamp == stamp && (own.runs > 0 || own.time >= self.started);
        let whole = self.watcher.poll(Instant::now(), |path, stamp| {
            !self.journal.entries().get(&key(path)).is_some_and(|own| is_done(own, stamp))
        });
        let whole = whole.map_err(|error| {
            Failure::Transient(format!("the folder can't be listed: {error}; check its path and its share"))
        })?;
        let groups: Vec<_> = whole.chunk_by(|(a, _), (b, _)| is_of_channel(a) && is_of_channel(b)).collect();
        for groups in groups.chunks(FILES_A_ROUND) {
            let mut read = BTreeMap::new();
            for files in groups {
                read.extend(self.take(files)?);
            }
            status.runs += read.values().map(|file| file.runs as u64).sum::<u64>();
            self.journal.write(read)?;
        }
        let is_refused = |(path, own): &(&String, &FileRead)| {
            own.refused > 0 && Path::new(path).starts_with(&self.root) && Path::new(path).exists()
        };
        status.refused_files = self.journal.entries().iter().filter(is_refused).count();
        Ok(self.watcher.is_waiting())
    }
}
