//! Carrying a data folder over to another log, store or number of partitions. Nothing is computed again.
//!
//! The source is only read. The target has a marker in place of its manifest until all of it is written and read back,
//! so nothing opens it before. An attempt that was cut short is thrown away by the next.

mod logs;
mod messages;
mod state;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use assayline_history::{Entry, Folder, LogKind, Store};
use assayline_ingest::log::{Topic, home_partition};
use assayline_schemas::alarm::Signature;
use assayline_schemas::run::partition_key;
use assayline_schemas::{Text, stable_id};
use serde::{Deserialize, Serialize};

use self::logs::Logs;
use self::state::Plan;
use super::recovery::stored::StoredPartition;
use super::recovery::survey::Survey;
use super::recovery::{Gap, Loss};
use crate::failure::{Failure, Result};
use crate::serve_lock;
use crate::storage::{EMBEDDED_LOG, LogSettings, open_store};

const PROGRESS_EVERY: Duration = Duration::from_secs(2);
/// How the names start of the files that every data folder makes for itself.
const OWN_FILES: [&str; 4] = ["assayline.json", EMBEDDED_LOG, "serve.lock", "views.sql"];

pub struct Request {
    pub data: String,
    pub to: String,
    /// The new folder's log.
    pub log: LogSettings,
    /// Otherwise a folder on Kafka keeps its prefix.
    pub is_prefix_given: bool,
    /// The old folder's brokers and properties, where they are not those of `log`.
    pub from_kafka: Option<String>,
    pub from_kafka_property: Vec<String>,
    /// Whether to record what the old log has lost as a gap, and go on.
    pub accepts_loss: bool,
    pub by: Signature,
}

/// A migration, as the folder that it made records it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Migration {
    #[serde(flatten)]
    pub by: Signature,
    /// The ids of the two folders.
    pub from: String,
    pub to: String,
    /// A hash of how far the source had come.
    source_mark: Text,
    /// How many there are of each part.
    pub carried: Vec<(String, usize)>,
    /// What the old log had lost. The register of gaps has it too.
    pub losses: Vec<Loss>,
}

impl Entry for Migration {
    const REGISTER: &str = "migrations";
    const FORMAT: u32 = 1;
}

/// The migrations that led to a data folder, the oldest first.
pub fn migrations(store: &Store) -> Result<Vec<Migration>> {
    Ok(store.entries_after(0)?)
}

/// `say` is told of the progress. If the migration was finished before, it returns the record of that.
pub fn migrate(request: &Request, say: fn(&str)) -> Result<Migration> {
    let source = Folder::open(&request.data)?;
    check_apart(&source, &request.to)?;
    let _source_lock = serve_lock::exclude(&source)?;
    let logs = Logs::of(&source, request)?;
    let source_mark = mark_of(&source, &logs)?;
    let mut draft_id = None;
    if request.to.contains("://") || Path::new(&request.to).exists() {
        let store = Store::open(&request.to)?;
        if let Some(existing) = Folder::find_finished(&store)? {
            let migration = find_finished(&source, &existing, &logs, &source_mark)?;
            say(&format!("{} was migrated into {} before, and has not changed since.", request.data, request.to));
            return Ok(migration);
        }
        draft_id = source.find_draft(&store)?;
    }

    say("Reading what waits in the old log");
    let survey = Survey::of(&source, logs.read_old(&source)?, draft_id.as_deref())?;
    accept_losses(&survey, request)?;
    let plan = Plan::of(&source, &survey.partitions, logs.partitions)?;

    let store = open_store(&request.to)?;
    let _target_lock = serve_lock::hold_draft(&store)?;
    let target = source.start_draft(&store, logs.new.kind(), logs.partitions)?;
    let filled = fill(&target, survey, plan, &logs, request, say);
    // A source that has changed is the true cause of whatever else went wrong.
    if mark_of(&source, &logs)? != source_mark {
        return Err(Failure::Failed(format!(
            "{} has changed during the migration, so {} is not finished; stop its service and its senders, and migrate again",
            request.data, request.to
        )));
    }
    let finish = || {
        let (carried, losses) = filled?;
        let (from, to) = (source.manifest.id.clone(), target.manifest.id.clone());
        if !losses.is_empty() {
            target.store.enter(&Gap { by: request.by.clone(), folder: from.clone(), losses: losses.clone() })?;
        }
        let migration = Migration { by: request.by.clone(), from, to, source_mark, carried, losses };
        target.store.enter(&migration)?;
        target.finish_draft()?;
        Ok(migration)
    };
    finish().map_err(|failure: Failure| {
        Failure::Failed(format!(
            "{failure}. {} is as it was, and {} is unfinished until you migrate again",
            request.data, request.to
        ))
    })
}

/// How many there are of each part, and what the old log had lost.
type Filled = (Vec<(String, usize)>, Vec<Loss>);

fn fill(
    target: &Folder,
    mut survey: Survey<'_>,
    plan: Plan,
    logs: &Logs,
    request: &Request,
    say: fn(&str),
) -> Result<Filled> {
    let source = survey.folder;
    say("Copying decisions, tokens, studies and methods");
    let files = source.unchained_files()?;
    for path in &files {
        source.copy_file(path, target)?;
    }
    for name in foreign_files(source) {
        say(&format!("warning: {name} is no part of a data folder, and stays behind"));
    }
    // More partitions stop the old folder's service, so topics that it reads get them last.
    let own_log = if logs.are_shared { None } else { Some(logs.make_new(target)?) };

    say("Copying the history");
    let home = |lab: &str, instrument: &str| home_partition(partition_key(lab, instrument).as_bytes(), logs.partitions);
    let mut last_said = Instant::now();
    let rows = source.copy_rows(target, &home, &mut |done, total| {
        if done == total {
            say(&format!("  {done} of {total} files; reading them back"));
        } else if last_said.elapsed() >= PROGRESS_EVERY {
            say(&format!("  {done} of {total} files"));
            last_said = Instant::now();
        }
    })?;
    let mut carried: Vec<_> =
        rows.into_iter().map(|(table, count)| (format!("rows of {}", table.name()), count)).collect();

    say("Copying the state of instruments and materials");
    carried.push(("instruments".to_owned(), plan.instruments));
    carried.push(("materials".to_owned(), plan.materials));
    plan.carry(&survey.partitions, target)?;
    carried.push(("decisions".to_owned(), target.decisions_after(0)?.len()));

    say("Passing on the messages that wait");
    let log = match own_log {
        Some(log) => log,
        None => {
            let log = logs.make_new(target)?;
            // Senders may go on writing to these topics.
            survey = Survey::of(source, logs.read_old(source)?, Some(&target.manifest.id))?;
            log
        }
    };
    let losses = accept_losses(&survey, request)?;
    let waiting = messages::carry(&mut survey, target, logs, &*log)?;
    carried.push(("waiting runs".to_owned(), waiting.runs));
    carried.push(("waiting measurements".to_owned(), waiting.measurements));
    Ok((carried, losses))
}

/// The names of the files at the top of a folder on a disk that somebody else has put there.
fn foreign_files(folder: &Folder) -> Vec<String> {
    let entries = folder.store.local_root().and_then(|root| root.read_dir().ok()).into_iter().flatten().flatten();
    let files = entries.filter(|entry| entry.path().is_file());
    let mut names: Vec<String> = files.map(|file| file.file_name().to_string_lossy().into_owned()).collect();
    names.retain(|name| !OWN_FILES.iter().any(|start| name.starts_with(start)));
    names
}

fn accept_losses(survey: &Survey<'_>, request: &Request) -> Result<Vec<Loss>> {
    let losses = survey.losses()?;
    match losses.first() {
        Some(loss) if !request.accepts_loss => {
            let elsewhere = match (&request.log.kafka, &request.from_kafka, &survey.folder.manifest.log) {
                (Some(_), None, LogKind::Kafka { .. }) => {
                    ". If that log is on other brokers than --kafka, name them with --from-kafka"
                }
                _ => "",
            };
            Err(Failure::Failed(format!(
                "the log of {} has lost messages: {loss}. To record the gap and go on, add --accept-loss --why TEXT{elsewhere}",
                request.data
            )))
        }
        _ => Ok(losses),
    }
}

/// Changes whenever the source takes a message or a decision, or is sent a run that the new folder would not get.
fn mark_of(source: &Folder, logs: &Logs) -> Result<Text> {
    let mut parts = source.unchained_files()?;
    for stored in StoredPartition::load_all(source)?.values() {
        let progress = stored.chain.progress();
        parts.push(format!(
            "{:?} {} {}",
            progress.next_offset(),
            progress.decided,
            state::sum_of_notices(&stored.chain)
        ));
    }
    if !logs.are_shared {
        let mut reader = logs.read_old(source)?;
        parts.extend(reader.offsets_held(Topic::Runs)?.iter().map(|held| held.end.to_string()));
    }
    Ok(stable_id(&parts.iter().map(String::as_str).collect::<Vec<_>>()))
}

/// The record of the same migration in the folder that it made, which a kill may have kept from being told.
fn find_finished(source: &Folder, existing: &Folder, logs: &Logs, source_mark: &Text) -> Result<Migration> {
    let is_of_both =
        |migration: &Migration| migration.from == source.manifest.id && migration.to == existing.manifest.id;
    let is_as_asked = existing.manifest.log == logs.new.kind() && existing.manifest.partitions == logs.partitions;
    let old = &source.store.location;
    let content = match migrations(&existing.store)?.pop().filter(is_of_both) {
        Some(migration) if is_as_asked && migration.source_mark == *source_mark => {
            existing.remove_draft_marker()?;
            return Ok(migration);
        }
        Some(_) if is_as_asked => format!("an earlier migration of {old}, which has taken runs or decisions since"),
        Some(_) => format!("a migration of {old} to another log or number of partitions"),
        None => "another data folder".to_owned(),
    };
    Err(Failure::Failed(format!("{} holds {content}; give --to a place that is empty", existing.store.location)))
}

/// Refuses a target that is the source, or lies within it.
fn check_apart(source: &Folder, to: &str) -> Result<()> {
    let is_within = match source.store.local_root() {
        Some(root) => !to.contains("://") && nearest_existing(Path::new(to))?.starts_with(root),
        None => Path::new(to).starts_with(&source.store.location),
    };
    if is_within {
        let data = &source.store.location;
        return Err(Failure::Usage(format!("{to} is {data} or lies within it; give --to a place of its own")));
    }
    Ok(())
}

/// The real path of `path`, or of the nearest folder above it that exists.
fn nearest_existing(path: &Path) -> Result<PathBuf> {
    let absolute = std::path::absolute(path).map_err(|error| Failure::file(path, error))?;
    Ok(absolute.ancestors().find_map(|folder| folder.canonicalize().ok()).unwrap_or_default())
}
