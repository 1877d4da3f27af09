//! The latest usable values of each stream. They follow the history and not the stages, so they allow for findings across
//! labs, corrections and doubt that reaches back, are the same after a restart, and add nothing to the stored state.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_history::{Bookmark, Error, Folder, RunOutline, Selection, StreamNews, Version, View};
use assayline_processors::Name;
use assayline_schemas::Text;
use assayline_schemas::result::Status;
use assayline_schemas::run::{Kind, RunKey};
use assayline_study::streams::{StreamStatus, UsableRun};
use foldhash::HashMap;
use jiff::Timestamp;

use super::RESULTS_PER_SLICE;
use super::samples::results_of;
use crate::failure::Result;

/// A quantity is looked for in so many usable runs of a method, since each channel may come as a run of its own.
const RUNS_KEPT: usize = 4;
/// Beyond so many streams, each counted once for each of its methods, the half that was measured longest ago is forgotten.
const MAX_SERIES: usize = 50_000;
/// How many runs a search looks at in one go.
const RUNS_PER_SEARCH: usize = 64;

/// The runs of one stream by one method.
struct Series {
    last_run: Timestamp,
    /// The newest usable runs, the newest first. One has no figures until it has been read and found usable.
    kept: Vec<(Version, Option<Arc<UsableRun>>)>,
    /// Something has changed among the kept runs, so they must be searched for anew.
    is_outdated: bool,
}

impl Series {
    fn add(&mut self, run: RunOutline) {
        self.last_run = self.last_run.max(run.key.time);
        if run.status != Status::Ok {
            return;
        }
        let place = self.kept.partition_point(|((key, _), _)| (key.time, &key.id) > (run.key.time, &run.key.id));
        let is_known = self.kept.get(place).is_some_and(|((key, _), _)| *key == run.key);
        if place < RUNS_KEPT && !is_known {
            self.kept.insert(place, ((run.key, run.revision), None));
            self.kept.truncate(RUNS_KEPT);
        }
    }

    fn may_change_with(&self, revised: Timestamp) -> bool {
        self.kept.get(RUNS_KEPT - 1).is_none_or(|((oldest, _), _)| oldest.time <= revised)
    }

    /// Says whether it still has any run.
    fn search(&mut self, view: &View, [lab, instrument, stream, method]: &SeriesName) -> Result<bool, Error> {
        let runs = Selection::of_instrument(lab, instrument)
            .with("stream", stream)
            .with("method", method)
            .with("kind", Kind::Sample.as_str());
        let Some((newest, _)) = view.newest(&runs, None, 1)?.pop() else { return Ok(false) };
        let sound = runs.with("status", Status::Ok.as_str());
        let mut kept = Vec::new();
        let mut below = None;
        let mut wanted = RUNS_KEPT;
        while kept.len() < RUNS_KEPT {
            let versions = view.newest(&sound, below.as_ref(), wanted)?;
            let is_last = versions.len() < wanted;
            below = versions.last().map(|(key, _)| key.clone());
            for result in results_of(view, versions)?.iter().rev().filter(|result| result.usable) {
                let run = UsableRun::of(result);
                kept.push(((result.key(), result.revision), Some(Arc::new(run))));
            }
            if is_last {
                break;
            }
            wanted = RUNS_PER_SEARCH;
        }
        kept.truncate(RUNS_KEPT);
        *self = Self { last_run: newest.time, kept, is_outdated: false };
        Ok(true)
    }
}

/// The lab, the instrument, the stream and the method.
type SeriesName = [Text; 4];

#[derive(Default)]
pub struct Latest {
    bookmark: Bookmark,
    series: BTreeMap<SeriesName, Series>,
    /// Series with no run after this time may have been forgotten, and are not taken up again.
    forgotten_until: Option<Timestamp>,
}

impl Latest {
    /// Reads what the history has gained. After an error it can be called again.
    pub fn catch_up(&mut self, folder: &Folder) -> Result<()> {
        self.bookmark = folder.view(|view| {
            let bookmark = self.read_news(view)?;
            self.read_figures(view)?;
            self.search_outdated(view)?;
            Ok(bookmark)
        })?;
        Ok(())
    }

    fn read_news(&mut self, view: &View) -> Result<Bookmark, Error> {
        let mut revised_until = HashMap::<Name, Timestamp>::default();
        let bookmark = view.stream_news(&self.bookmark.clone(), |news| match news {
            StreamNews::Run(run) => self.add(run),
            StreamNews::Revised(RunKey { lab, instrument, time, .. }) => {
                let until = revised_until.entry((lab, instrument)).or_insert(time);
                *until = time.max(*until);
            }
        })?;
        if !revised_until.is_empty() {
            for ([lab, instrument, ..], series) in &mut self.series {
                let revised = revised_until.get(&(lab.clone(), instrument.clone()));
                series.is_outdated |= revised.is_some_and(|time| series.may_change_with(*time));
            }
        }
        Ok(bookmark)
    }

    fn add(&mut self, run: RunOutline) {
        let (Kind::Sample, Some(stream)) = (run.kind, &run.stream) else { return };
        let name = [&run.key.lab, &run.key.instrument, stream, &run.method].map(Text::clone);
        if Some(run.key.time) <= self.forgotten_until && !self.series.contains_key(&name) {
            return;
        }
        let new = Series { last_run: run.key.time, kept: Vec::new(), is_outdated: false };
        self.series.entry(name).or_insert(new).add(run);
        if self.series.len() > MAX_SERIES {
            let mut times: Vec<Timestamp> = self.series.values().map(|series| series.last_run).collect();
            let (_, &mut median, _) = times.select_nth_unstable(MAX_SERIES / 2);
            self.series.retain(|_, series| series.last_run > median);
            self.forgotten_until = self.forgotten_until.max(Some(median));
        }
    }

    /// Reads the new runs of many series in one go.
    fn read_figures(&mut self, view: &View) -> Result<(), Error> {
        let mut unread: Vec<&mut Series> = self.series.values_mut().collect();
        unread.retain(|series| !series.is_outdated && series.kept.iter().any(|(_, run)| run.is_none()));
        unread.sort_by_key(|series| series.last_run);
        for part in unread.chunks_mut(RESULTS_PER_SLICE / RUNS_KEPT) {
            let kept = part.iter().flat_map(|series| &series.kept);
            let versions = kept.filter(|(_, run)| run.is_none()).map(|(version, _)| version.clone()).collect();
            let mut usable = HashMap::default();
            for result in results_of(view, versions)?.iter().filter(|result| result.usable) {
                usable.insert(result.key(), Arc::new(UsableRun::of(result)));
            }
            for series in part {
                for ((key, _), run) in series.kept.iter_mut().filter(|(_, run)| run.is_none()) {
                    *run = usable.remove(key);
                    series.is_outdated |= run.is_none();
                }
            }
        }
        Ok(())
    }

    fn search_outdated(&mut self, view: &View) -> Result<(), Error> {
        let mut gone = Vec::new();
        for (name, series) in self.series.iter_mut().filter(|(_, series)| series.is_outdated) {
            if !series.search(view, name)? {
                gone.push(name.clone());
            }
        }
        for name in &gone {
            self.series.remove(name);
        }
        Ok(())
    }

    /// By lab, instrument and stream.
    pub fn statuses(&self) -> Vec<StreamStatus> {
        let mut statuses = Vec::<StreamStatus>::new();
        for ([lab, instrument, stream, _], series) in &self.series {
            let runs = series.kept.iter().filter_map(|(_, run)| run.clone());
            match statuses.last_mut() {
                Some(status) if [&status.lab, &status.instrument, &status.stream] == [lab, instrument, stream] => {
                    status.last_run = status.last_run.max(series.last_run);
                    status.runs.extend(runs);
                    status.runs.sort_by_key(|run| Reverse(run.time()));
                }
                _ => {
                    let [lab, instrument, stream] = [lab, instrument, stream].map(Text::clone);
                    statuses.push(StreamStatus {
                        lab,
                        instrument,
                        stream,
                        last_run: series.last_run,
                        runs: runs.collect(),
                    });
                }
            }
        }
        statuses
    }
}

/// For a command, which looks only once.
pub fn statuses(folder: &Folder) -> Result<Vec<StreamStatus>> {
    let mut latest = Latest::default();
    latest.catch_up(folder)?;
    Ok(latest.statuses())
}
