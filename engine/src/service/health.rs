//! How things stand in this process's partitions, for the metrics and the health routes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use assayline_history::Stage;
use assayline_ingest::log::Topic;
use assayline_processors::InstrumentStatus;
use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use foldhash::HashMap;

use super::metrics::Counters;
use super::status::{MaterialStatus, Notice, Update};
use crate::failure::{Failure, Result};

const COMPLAIN_EVERY: Duration = Duration::from_secs(10);
const STALLED_AFTER: Duration = Duration::from_secs(10);

pub struct Health {
    stages: Mutex<[StageView; 2]>,
    pub(super) counters: Counters,
    sources: Mutex<BTreeMap<String, SourceStatus>>,
    told_of_unpublished: Mutex<HashMap<Topic, Instant>>,
}

#[derive(Default)]
struct StageView {
    has_joined: bool,
    /// The group has taken its partitions back. Their series stand until it gives them out again.
    is_revoked: bool,
    /// What is wrong, and when that was last said.
    trouble: Option<(String, Instant)>,
    /// When its loop last came round.
    moved: Option<Instant>,
    is_stalled: bool,
    partitions: BTreeMap<u32, PartitionView>,
}

#[derive(Default)]
struct PartitionView {
    is_loaded: bool,
    lag: i64,
    notices: HashMap<Text, Notice>,
}

/// The details of one trouble change from try to try.
fn is_alike(a: &str, b: &str) -> bool {
    a.split(' ').take(3).eq(b.split(' ').take(3))
}

impl Health {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            stages: Mutex::default(),
            sources: Mutex::default(),
            told_of_unpublished: Mutex::default(),
            counters: Counters::new().map_err(Failure::failed)?,
        })
    }

    fn stages(&self) -> MutexGuard<'_, [StageView; 2]> {
        self.stages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What belongs to a partition that has moved goes with it.
    pub(super) fn assign(&self, stage: Stage, partitions: &[u32]) {
        let view = &mut self.stages()[stage as usize];
        view.has_joined = true;
        view.is_revoked = false;
        view.partitions.retain(|number, _| partitions.contains(number));
        for number in partitions {
            view.partitions.entry(*number).or_default().is_loaded = false;
        }
    }

    pub(super) fn revoke(&self, stage: Stage) {
        let view = &mut self.stages()[stage as usize];
        view.is_revoked = true;
        for partition in view.partitions.values_mut() {
            partition.is_loaded = false;
        }
    }

    /// `update` has all of the partition's notices.
    pub(super) fn load(&self, stage: Stage, partition: u32, update: Update) {
        let notices = update.notices.into_iter().map(|notice| (notice.key(), notice)).collect();
        self.stages()[stage as usize].partitions.insert(partition, PartitionView { is_loaded: true, lag: 0, notices });
    }

    pub(super) fn update(&self, stage: Stage, partition: u32, update: Update) {
        if !update.rejected.is_empty() {
            let count = assayline_schemas::wording::counted(update.rejected.len(), "message");
            tracing::warn!("{count} rejected; the `rejected` table says why");
        }
        update.rejected.iter().for_each(|reason| self.count_rejection(*reason));
        self.counters.duplicates.inc_by(update.duplicates);
        let stages = &mut self.stages();
        let view = stages[stage as usize].partitions.entry(partition).or_default();
        view.notices.extend(update.notices.into_iter().map(|notice| (notice.key(), notice)));
        update.forgotten.iter().for_each(|key| drop(view.notices.remove(key)));
    }

    pub fn count_rejection(&self, reason: Reason) {
        self.counters.rejected.with_label_values(&[reason.as_str()]).inc();
    }

    /// Says so too, though not for every message.
    pub(super) fn count_unpublished(&self, topic: Topic, cause: &str) {
        self.counters.unpublished.with_label_values(&[topic.name()]).inc();
        let mut told = self.told_of_unpublished.lock().unwrap_or_else(PoisonError::into_inner);
        if told.get(&topic).is_none_or(|when| when.elapsed() >= COMPLAIN_EVERY) {
            told.insert(topic, Instant::now());
            tracing::warn!("{cause}. What it refuses is not published, and is only in the history");
        }
    }

    pub(super) fn observe_commit(&self, stage: Stage, took: Duration) {
        self.counters.commits.with_label_values(&[stage.number().to_string()]).observe(took.as_secs_f64());
    }

    pub fn set_source(&self, name: &str, status: SourceStatus) {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner).insert(name.to_owned(), status);
    }

    pub(super) fn sources(&self) -> BTreeMap<String, SourceStatus> {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn set_lag(&self, stage: Stage, partition: u32, lag: i64) {
        self.stages()[stage as usize].partitions.entry(partition).and_modify(|view| view.lag = lag);
    }

    pub(super) fn partitions(&self, stage: Stage) -> usize {
        self.stages()[stage as usize].partitions.values().filter(|view| view.is_loaded).count()
    }

    pub(super) fn lag(&self, stage: Stage) -> i64 {
        self.stages()[stage as usize].partitions.values().map(|view| view.lag).sum()
    }

    /// Says what is wrong, though not over and over.
    pub(super) fn complain(&self, stage: Stage, cause: String) {
        let trouble = &mut self.stages()[stage as usize].trouble;
        let said = trouble
            .as_ref()
            .filter(|(old, said)| is_alike(old, &cause) && said.elapsed() < COMPLAIN_EVERY)
            .map(|(_, said)| *said);
        if said.is_none() {
            tracing::warn!("{cause}. Trying again");
        }
        *trouble = Some((cause, said.unwrap_or_else(Instant::now)));
    }

    pub(super) fn note_movement(&self, stage: Stage) {
        let was_stalled = {
            let view = &mut self.stages()[stage as usize];
            view.moved = Some(Instant::now());
            std::mem::take(&mut view.is_stalled)
        };
        if was_stalled {
            self.recover(stage);
        }
    }

    /// A worker that waits for a slow store can't say so itself.
    pub(super) fn watch_for_stalls(&self) {
        for stage in [Stage::First, Stage::Second] {
            let idle = {
                let view = &mut self.stages()[stage as usize];
                let idle = view.moved.map(|moved| moved.elapsed()).filter(|idle| *idle > STALLED_AFTER);
                let idle = idle.filter(|_| view.is_stalled || view.trouble.is_none());
                view.is_stalled = idle.is_some();
                idle
            };
            if let Some(idle) = idle {
                let (number, seconds) = (stage.number(), idle.as_secs());
                self.complain(stage, format!("stage {number} has consumed nothing for {seconds} s: the data folder or the broker is slow, or a long correction is being applied"));
            }
        }
    }

    pub(super) fn note_end(&self, stage: Stage) {
        self.stages()[stage as usize].moved = None;
    }

    pub(super) fn recover(&self, stage: Stage) {
        if self.stages()[stage as usize].trouble.take().is_some() {
            tracing::info!("stage {} goes on", stage.number());
        }
    }

    /// Why the service is not at work, if it is not.
    pub fn hindrance(&self) -> Option<String> {
        let stages = self.stages();
        if let Some((cause, _)) = stages.iter().find_map(|view| view.trouble.as_ref()) {
            return Some(cause.clone());
        }
        if stages.iter().any(|view| view.is_revoked) {
            return Some("waiting for its consumer group to give out the partitions".to_owned());
        }
        let is_starting =
            |view: &StageView| !view.has_joined || view.partitions.values().any(|partition| !partition.is_loaded);
        stages.iter().any(is_starting).then(|| "starting".to_owned())
    }

    /// In this worker's partitions.
    pub fn statuses(&self) -> (Vec<Arc<InstrumentStatus>>, Vec<Arc<MaterialStatus>>) {
        let (mut instruments, mut materials) = (Vec::new(), Vec::new());
        for notice in
            self.stages().iter().flat_map(|view| view.partitions.values()).flat_map(|own| own.notices.values())
        {
            match notice {
                Notice::Instrument(own) => instruments.push(own.clone()),
                Notice::Material(own) => materials.push(own.clone()),
            }
        }
        (instruments, materials)
    }
}

/// How a source stands, for the metrics.
#[derive(Debug, Clone, Default)]
pub struct SourceStatus {
    pub trouble: Option<String>,
    pub runs: u64,
    pub failures: u64,
    pub refused_files: usize,
}
