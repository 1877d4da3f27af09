//! Reading the methods and settings again while the service runs. All of the new ones come into force, or none.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use assayline_schemas::Text;
use assayline_schemas::time::{Rfc3339, to_microsecond};
use assayline_schemas::wording::printable;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use super::Service;
use super::settings::{Settings, Written};
use crate::failure::{Failure, Result};

/// The files are read until two readings this far apart agree, since one may be in the middle of being saved.
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(200);
const MAX_READS: usize = 10;

/// Reads the files anew. It is given the settings in force.
pub type ReadAgain = Box<dyn Fn(&Settings) -> Result<Settings> + Send + Sync>;

/// One attempt to put the files in force.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Reload {
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    /// A token's name, the name that was given, or `SIGHUP`.
    pub who: Option<String>,
    pub why: Option<String>,
    /// The place, the cause and the cure. With a refusal nothing has changed.
    pub refusal: Option<String>,
    pub changes: Vec<String>,
}

/// The methods and sources of one worker, and what became of its last reload.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SettingsStatus {
    /// The settings file, if there is one.
    pub file: Option<String>,
    /// When the files in force were read.
    #[schemars(with = "Rfc3339")]
    pub since: Timestamp,
    pub last_reload: Option<Reload>,
    /// What has changed in the files and is not in force, such as a setting that needs a restart.
    pub not_in_force: Vec<String>,
    /// It is equal on workers that have the same methods.
    pub methods_digest: Text,
    pub methods: Vec<MethodInForce>,
    pub sources: Vec<SourceInForce>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct MethodInForce {
    pub id: Text,
    pub version: Text,
    pub hash: Text,
    /// A built-in method has none.
    pub file: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct SourceInForce {
    /// A watched folder's path, or a Modbus device's `lab/instrument`.
    pub name: String,
    /// A Modbus device's register map.
    pub map: Option<String>,
    /// Why it can't be read at present.
    pub trouble: Option<String>,
}

pub(super) struct Reloader {
    read_again: ReadAgain,
    at_start: Written,
    /// Held by a reload, and while the data folder gets the first methods, so that it misses none.
    turn: Mutex<()>,
    last: Mutex<Option<Reload>>,
}

impl Reloader {
    pub(super) fn new(first: &Settings, read_again: ReadAgain) -> Self {
        Self { read_again, at_start: first.written.clone(), turn: Mutex::default(), last: Mutex::default() }
    }

    pub(super) fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn last(&self) -> MutexGuard<'_, Option<Reload>> {
        self.last.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_at_rest(&self, old: &Settings) -> Result<Settings> {
        // A fault of ours is a refusal too, so that the next signal is still answered.
        let read =
            || catch_unwind(AssertUnwindSafe(|| (self.read_again)(old))).unwrap_or_else(|_| Err(Failure::stopped()));
        let mut previous = read();
        for _ in 1..MAX_READS {
            std::thread::sleep(PAUSE_BETWEEN_READS);
            let current = read();
            match (&previous, &current) {
                (Ok(before), Ok(after)) if before.files() == after.files() => return current,
                (Err(_), Err(_)) => return current,
                _ => previous = current,
            }
        }
        Err(Failure::failed(
            "the settings, methods or register maps change between any two readings; finish writing them",
        ))
    }
}

impl Service {
    /// Reads the files again and puts them in force, in this process only. The log and [`Self::settings_status`] say
    /// what came of it. It fails as `Unusable` for a bad file, and as `Transient` if the data folder can't be written.
    pub fn reload(&self, who: Option<&str>, why: Option<&str>) -> Result<()> {
        let _turn = self.reloader.take_turn();
        let outcome = self.replace_settings();
        let by = [who.map(|who| format!(" by {who}")), why.map(|why| format!(" ({why})"))];
        let by = printable(&by.into_iter().flatten().collect::<String>()).to_string();
        *self.reloader.last() = Some(Reload {
            time: to_microsecond(Timestamp::now()),
            who: who.map(str::to_owned),
            why: why.map(str::to_owned),
            refusal: outcome.as_ref().err().map(Failure::to_string),
            changes: outcome.as_ref().cloned().unwrap_or_default(),
        });
        let changes = outcome.inspect_err(|refusal| {
            tracing::error!(
                "reload{by} refused, so the old settings stay in force: {}",
                printable(&refusal.to_string())
            );
        })?;
        let told = if changes.is_empty() { "nothing new is in force".to_owned() } else { changes.join("; ") };
        tracing::info!("reloaded{by}: {}", printable(&told));
        for note in self.settings().not_in_force(&self.reloader.at_start) {
            tracing::warn!("{}", printable(&note));
        }
        Ok(())
    }

    /// Returns the changes.
    fn replace_settings(&self) -> Result<Vec<String>> {
        let old = self.settings();
        let mut new = self.reloader.read_at_rest(&old).map_err(Failure::unusable)?;
        // Sources would try their refused files again, and count them again.
        if new.files() == old.files() {
            return Ok(Vec::new());
        }
        new.check_whole(&old).map_err(Failure::unusable)?;
        new.retain_methods_of(&old).map_err(Failure::unusable)?;
        // No result may point to a text that the history lacks. A folder that is not open yet gets them as it opens.
        if let Some(storage) = self.storage.get() {
            for method in new.versions_beyond(&old) {
                storage.folder.keep_method(method).map_err(|cause| {
                    Failure::Transient(format!("the method {} can't be kept: {cause}. Then reload again", method.id))
                })?;
            }
        }
        let changes = new.changes_from(&old);
        self.in_force.replace(new);
        Ok(changes)
    }

    pub fn is_last_reload_refused(&self) -> bool {
        self.reloader.last().as_ref().is_some_and(|reload| reload.refusal.is_some())
    }

    pub fn settings_status(&self) -> SettingsStatus {
        let last_reload = self.reloader.last().clone();
        let settings = self.settings();
        let mut methods = Vec::new();
        for (method, file) in settings.library.methods() {
            let [id, version, hash] = [&method.id, &method.version, &method.hash].map(Text::clone);
            methods.push(MethodInForce { id, version, hash, file: file.map(str::to_owned) });
        }
        let statuses = self.health.sources();
        let mut sources = Vec::new();
        for source in &settings.sources {
            let name = source.name();
            let trouble = statuses.get(&name).and_then(|status| status.trouble.clone());
            sources.push(SourceInForce { name, map: source.map_file().map(|file| file.name.clone()), trouble });
        }
        SettingsStatus {
            file: settings.file_name().map(str::to_owned),
            since: to_microsecond(settings.read_at),
            last_reload,
            not_in_force: settings.not_in_force(&self.reloader.at_start),
            methods_digest: settings.methods_digest(),
            methods,
            sources,
        }
    }
}
