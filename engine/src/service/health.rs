//! The state of this process's stages and partitions, for the metrics and the health routes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use assayline_history::Stage;
use assayline_ingest::log::Topic;
use assayline_processors::InstrumentStatus;
use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::counted;
use foldhash::HashMap;

use super::metrics::Counters;
use super::status::{MaterialStatus, StatusRecord, Update};
use crate::failure::{Failure, Result};

const REPEAT_WARNING_AFTER: Duration = Duration::from_secs(10);
const STALLED_AFTER: Duration = Duration::from_secs(10);

pub struct Health {
    stages: Mutex<[StageHealth; 2]>,
    pub(super) counters: Counters,
    sources: Mutex<BTreeMap<String, SourceStatus>>,
    /// When a refused message was last logged, for each topic.
    unpublished_warnings: Mutex<HashMap<Topic, Instant>>,
}

#[derive(Default)]
struct StageHealth {
    has_joined: bool,
    /// The group has taken its partitions back. Their series stand until it gives them out again.
    is_revoked: bool,
    trouble: Option<LoggedTrouble>,
    /// When its loop last came round.
    last_tick: Option<Instant>,
    is_stalled: bool,
    partitions: BTreeMap<u32, PartitionHealth>,
}

impl StageHealth {
    /// Updates `is_stalled`, and returns for how long the stage has been stalled.
    fn check_stall(&mut self) -> Option<Duration> {
        let idle = self.last_tick.map(|tick| tick.elapsed());
        let has_other_trouble = self.trouble.is_some() && !self.is_stalled;
        self.is_stalled = !has_other_trouble && idle.is_some_and(|idle| idle > STALLED_AFTER);
        if self.is_stalled { idle } else { None }
    }
}

struct LoggedTrouble {
    cause: String,
    logged_at: Instant,
}

#[derive(Default)]
struct PartitionHealth {
    is_loaded: bool,
    lag: i64,
    statuses: HashMap<Text, StatusRecord>,
}

/// The details of one trouble change from try to try, so only the first words are compared.
fn is_alike(a: &str, b: &str) -> bool {
    a.split(' ').take(3).eq(b.split(' ').take(3))
}

impl Health {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            stages: Mutex::default(),
            sources: Mutex::default(),
            unpublished_warnings: Mutex::default(),
            counters: Counters::new().map_err(Failure::failed)?,
        })
    }

    fn stages(&self) -> MutexGuard<'_, [StageHealth; 2]> {
        self.stages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What belongs to a partition that has moved goes with it.
    pub(super) fn assign(&self, stage: Stage, partitions: &[u32]) {
        let health = &mut self.stages()[stage as usize];
        health.has_joined = true;
        health.is_revoked = false;
        health.partitions.retain(|number, _| partitions.contains(number));
        for number in partitions {
            health.partitions.entry(*number).or_default().is_loaded = false;
        }
    }

    pub(super) fn revoke(&self, stage: Stage) {
        let health = &mut self.stages()[stage as usize];
        health.is_revoked = true;
        for partition in health.partitions.values_mut() {
            partition.is_loaded = false;
        }
    }

    /// `update` has all of the partition's statuses.
    pub(super) fn load(&self, stage: Stage, partition: u32, update: Update) {
        let statuses = update.statuses.into_iter().map(|status| (status.key(), status)).collect();
        self.stages()[stage as usize]
            .partitions
            .insert(partition, PartitionHealth { is_loaded: true, lag: 0, statuses });
    }

    pub(super) fn update(&self, stage: Stage, partition: u32, update: Update) {
        if !update.rejected.is_empty() {
            let count = counted(update.rejected.len(), "message");
            tracing::warn!("{count} rejected; the `rejected` table says why");
        }
        for reason in &update.rejected {
            self.count_rejection(*reason);
        }
        self.counters.duplicates.inc_by(update.duplicates);
        let stages = &mut self.stages();
        let health = stages[stage as usize].partitions.entry(partition).or_default();
        health.statuses.extend(update.statuses.into_iter().map(|status| (status.key(), status)));
        for key in &update.forgotten {
            health.statuses.remove(key);
        }
    }

    pub fn count_rejection(&self, reason: Reason) {
        self.counters.rejected.with_label_values(&[reason.as_str()]).inc();
    }

    /// Also logs a warning, though not for every message.
    pub(super) fn count_unpublished(&self, topic: Topic, cause: &str) {
        self.counters.unpublished.with_label_values(&[topic.name()]).inc();
        let mut warned = self.unpublished_warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warned.get(&topic).is_none_or(|when| when.elapsed() >= REPEAT_WARNING_AFTER) {
            warned.insert(topic, Instant::now());
            tracing::warn!("{cause}. What it refuses is not published, and is only in the history");
        }
    }

    pub(super) fn observe_commit(&self, stage: Stage, took: Duration) {
        self.counters.commits.with_label_values(&[stage.number().to_string()]).observe(took.as_secs_f64());
    }

    pub(crate) fn set_source(&self, name: &str, status: SourceStatus) {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner).insert(name.to_owned(), status);
    }

    pub(crate) fn forget_source(&self, name: &str) {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner).remove(name);
    }

    pub(super) fn sources(&self) -> BTreeMap<String, SourceStatus> {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn set_lag(&self, stage: Stage, partition: u32, lag: i64) {
        if let Some(health) = self.stages()[stage as usize].partitions.get_mut(&partition) {
            health.lag = lag;
        }
    }

    pub(super) fn partitions(&self, stage: Stage) -> usize {
        self.stages()[stage as usize].partitions.values().filter(|health| health.is_loaded).count()
    }

    pub(super) fn lag(&self, stage: Stage) -> i64 {
        self.stages()[stage as usize].partitions.values().map(|health| health.lag).sum()
    }

    /// Records what is wrong, and logs it unless the like was logged just now.
    pub(super) fn report_trouble(&self, stage: Stage, cause: String) {
        let trouble = &mut self.stages()[stage as usize].trouble;
        let logged_at = match trouble {
            Some(old) if is_alike(&old.cause, &cause) && old.logged_at.elapsed() < REPEAT_WARNING_AFTER => {
                old.logged_at
            }
            _ => {
                tracing::warn!("{cause}. Trying again");
                Instant::now()
            }
        };
        *trouble = Some(LoggedTrouble { cause, logged_at });
    }

    pub(super) fn record_tick(&self, stage: Stage) {
        let was_stalled = {
            let health = &mut self.stages()[stage as usize];
            health.last_tick = Some(Instant::now());
            std::mem::take(&mut health.is_stalled)
        };
        if was_stalled {
            self.recover(stage);
        }
    }

    /// A worker that waits for a slow store can't say so itself.
    pub(super) fn watch_for_stalls(&self) {
        for stage in [Stage::First, Stage::Second] {
            let idle = self.stages()[stage as usize].check_stall();
            if let Some(idle) = idle {
                let number = stage.number();
                let seconds = idle.as_secs();
                self.report_trouble(stage, format!("stage {number} has consumed nothing for {seconds} s: the data folder or the broker is slow, or a long correction is being applied"));
            }
        }
    }

    pub(super) fn record_stop(&self, stage: Stage) {
        self.stages()[stage as usize].last_tick = None;
    }

    pub(super) fn recover(&self, stage: Stage) {
        if self.stages()[stage as usize].trouble.take().is_some() {
            tracing::info!("stage {} goes on", stage.number());
        }
    }

    /// Why the service is not at work, if it is not.
    pub fn hindrance(&self) -> Option<String> {
        let stages = self.stages();
        if let Some(trouble) = stages.iter().find_map(|health| health.trouble.as_ref()) {
            return Some(trouble.cause.clone());
        }
        if stages.iter().any(|health| health.is_revoked) {
            return Some("waiting for its consumer group to give out the partitions".to_owned());
        }
        let is_starting = |health: &StageHealth| {
            !health.has_joined || health.partitions.values().any(|partition| !partition.is_loaded)
        };
        stages.iter().any(is_starting).then(|| "starting".to_owned())
    }

    /// The instruments and materials in this worker's partitions.
    pub fn statuses(&self) -> (Vec<Arc<InstrumentStatus>>, Vec<Arc<MaterialStatus>>) {
        let mut instruments = Vec::new();
        let mut materials = Vec::new();
        let stages = self.stages();
        let partitions = stages.iter().flat_map(|health| health.partitions.values());
        for status in partitions.flat_map(|partition| partition.statuses.values()) {
            match status {
                StatusRecord::Instrument(instrument) => instruments.push(instrument.clone()),
                StatusRecord::Material(material) => materials.push(material.clone()),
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
