//! Makes lost messages for stage 2 again, from the results in the history.
//!
//! The numbers tell how many messages stage 2 has not taken, but not which. They are the last that were sent, so their
//! results are in the files that were written last. Those files also hold results that it has taken, which its
//! materials' windows show.

use std::collections::BTreeMap;

use assayline_history::{Chain, Folder, Stage, Version, View};
use assayline_ingest::log::{Message, Topic, home_partition};
use assayline_processors::{Material, Measurement};
use assayline_schemas::Text;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::RunKey;
use foldhash::HashMap;
use jiff::Timestamp;
use serde::Deserialize;

use super::stored::{StoredPartitions, reader_of};
use crate::failure::{Failure, Result};
use crate::service::partition::held_payloads;
use crate::service::stage::{pack, unpack};

const RESULTS_PER_READ: usize = 4_096;
/// A material with this many instruments drops the idlest for a new one.
const MAX_INSTRUMENTS: usize = 64;

/// A message that stage 1 has sent.
struct Sent {
    sender: u32,
    revision: u32,
    is_retraction: bool,
    message: Message,
}

/// The messages about each run, for each material's key.
type ByMaterial = BTreeMap<Text, BTreeMap<RunKey, Vec<Sent>>>;

/// The parts of a [`Material`] that tell which runs it has.
#[derive(Default, Deserialize)]
struct Window {
    sources: Vec<Source>,
    arrivals: usize,
    objected: Vec<(Text, Text, Entry)>,
}

#[derive(Deserialize)]
struct Source {
    lab: Text,
    instrument: Text,
    /// By time.
    entries: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    time: Timestamp,
    id: Text,
    revision: u32,
}

impl Window {
    fn load(chain: &Chain, key: &Text) -> Result<Self> {
        let mut window = Self::default();
        chain.fetch(std::slice::from_ref(key), |_, part| {
            window = serde_json::from_value(serde_json::to_value(unpack::<Material>(&part)?)?)?;
            Ok::<_, Failure>(())
        })?;
        Ok(window)
    }

    fn source_of(&self, run: &RunKey) -> Option<&Source> {
        self.sources.iter().find(|source| source.lab == run.lab && source.instrument == run.instrument)
    }

    fn revision_of(&self, run: &RunKey) -> Option<u32> {
        let recent = self.source_of(run).into_iter().flat_map(|source| &source.entries);
        let objected =
            self.objected.iter().filter(|(lab, instrument, _)| *lab == run.lab && *instrument == run.instrument);
        let mut entries = recent.chain(objected.map(|(.., entry)| entry));
        entries.find(|entry| entry.time == run.time && entry.id == run.id).map(|entry| entry.revision)
    }

    /// Whether a run that it does not have may have been here and left.
    fn may_have_dropped(&self, run: &RunKey) -> bool {
        let has_dropped_any = self.arrivals > self.sources.iter().map(|source| source.entries.len()).sum();
        let is_not_after = |entry: Option<&Entry>| entry.is_some_and(|entry| run.time <= entry.time);
        let is_old = match self.source_of(run) {
            Some(source) => is_not_after(source.entries.first()),
            None => {
                self.sources.len() >= MAX_INSTRUMENTS
                    && self.sources.iter().all(|source| is_not_after(source.entries.last()))
            }
        };
        has_dropped_any && is_old
    }
}

/// The measurements that one partition of stage 2 lacks, in the order of their runs, each with the partition of stage 1
/// that sends it. `untaken` is how many messages it has not taken.
pub(super) fn remake(
    folder: &Folder,
    partitions: &StoredPartitions,
    partition: u32,
    untaken: u64,
) -> Result<Vec<(u32, Message)>> {
    let Some(receiver) = partitions.get(&reader_of(Topic::Materials, partition)) else { return Ok(Vec::new()) };
    let is_for_receiver = |measurement: &Measurement| {
        home_partition(measurement.material.as_bytes(), folder.manifest.partitions) == partition
    };
    let mut candidates = ByMaterial::new();
    // Any sender may have sent them all, since a migration passes messages on under other senders' numbers.
    for (id, sender) in partitions.iter().filter(|(id, _)| id.stage == Stage::First) {
        let view = folder.view_of(&sender.chain);
        let not_yet_sent = held_payloads(&sender.chain)?;
        let mut found = 0;
        view.latest_with_material(|versions| {
            for versions in versions.chunks(RESULTS_PER_READ) {
                for (version, measurement, is_retraction) in measurements_of(&view, versions)? {
                    if !is_for_receiver(&measurement) {
                        continue;
                    }
                    let (run, revision) = version;
                    let key = Some(measurement.material.as_bytes().to_vec());
                    let message = Message { key, payload: pack(&measurement)?, ..Message::default() };
                    if not_yet_sent.contains(&message.payload) {
                        continue;
                    }
                    let of_run = candidates.entry(measurement.key()).or_default().entry(run).or_default();
                    of_run.push(Sent { sender: id.partition, revision, is_retraction, message });
                    found += 1;
                }
            }
            Ok::<_, Failure>(found < untaken)
        })?;
    }
    let mut lacking = Vec::new();
    for (key, runs) in candidates {
        let window = Window::load(&receiver.chain, &key)?;
        for (run, mut messages) in runs {
            messages.sort_by_key(|sent| sent.revision);
            let taken = window.revision_of(&run);
            let is_retracted = messages.last().is_some_and(|last| last.is_retraction);
            if taken.is_none() && (is_retracted || window.may_have_dropped(&run)) {
                continue;
            }
            messages.retain(|sent| Some(sent.revision) > taken);
            lacking.extend(messages.into_iter().map(|sent| (run.time, sent)));
        }
    }
    lacking.sort_by_key(|(time, _)| *time);
    Ok(lacking.into_iter().map(|(_, sent)| (sent.sender, sent.message)).collect())
}

/// What stage 1 sent as it stored these revisions, each with whether it takes the run out of its material.
fn measurements_of(view: &View, versions: &[Version]) -> Result<Vec<(Version, Measurement, bool)>> {
    let results = |versions: &[Version]| -> Result<HashMap<Version, RunResult>> {
        Ok(versions.iter().cloned().zip(view.results_of(versions)?).collect())
    };
    let before = |(run, revision): &Version| Some((run.clone(), revision.checked_sub(1)?));
    let earlier = results(&versions.iter().filter_map(before).collect::<Vec<_>>())?;
    let mut measurements = Vec::new();
    for (version, result) in results(versions)? {
        if let Some(old) = before(&version).and_then(|old| earlier.get(&old))
            && let Some(retraction) = Measurement::retracting(old, &result)
        {
            measurements.push((version.clone(), retraction, true));
        }
        if let Some(measurement) = Measurement::of(&result) {
            measurements.push((version, measurement, !result.is_valid()));
        }
    }
    Ok(measurements)
}
