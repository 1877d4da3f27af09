//! What the service fetches by itself: files from watched folders, and analyses over Modbus.

mod device;
mod watched;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use assayline_ingest::modbus::RegisterMap;
use assayline_schemas::method::Library;

pub use self::watched::files_read;
use crate::failure::{Failure, Result};
use crate::methods::read_text;
use crate::reading::ReadSettings;
use crate::service::{RunSource, Service, SourceStatus};
use crate::storage::Storage;

enum Source {
    Folder(watched::WatchedFolder),
    Device(Box<RegisterMap>),
}

/// A folder in which a file is whole when it has not changed for `quiet_for`.
pub fn watched_folder(path: PathBuf, reading: &ReadSettings, quiet_for: Duration) -> Box<dyn RunSource> {
    Box::new(Source::Folder(watched::WatchedFolder { path, options: Box::new(reading.options.clone()), quiet_for }))
}

/// The analyser that a register map describes. A fault in the map is found here, before the service starts.
pub fn modbus_device(map: &Path, library: &Library) -> Result<Box<dyn RunSource>> {
    let file = read_text(map)?;
    let refused = |fault: String| Failure::Failed(format!("{}: {fault}", file.name));
    let map = RegisterMap::parse(&file.text).map_err(refused)?;
    library.get(&map.method).map_err(|unknown| refused(unknown.to_string()))?;
    Ok(Box::new(Source::Device(Box::new(map))))
}

/// A source that has been opened.
trait Fetch {
    /// Fetches one round, and says whether anything is still waiting.
    fn fetch(&mut self, status: &mut SourceStatus) -> Result<bool>;
}

impl Source {
    fn name(&self) -> String {
        match self {
            Self::Folder(folder) => folder.path.display().to_string(),
            Self::Device(map) => format!("{}/{}", map.lab, map.instrument),
        }
    }

    fn poll_interval(&self) -> Duration {
        match self {
            Self::Folder(folder) => folder.quiet_for / 2,
            Self::Device(map) => Duration::from_secs_f64(map.poll_seconds),
        }
    }

    fn open<'a>(&'a self, service: &'a Service, storage: &Storage) -> Result<Box<dyn Fetch + 'a>> {
        Ok(match self {
            Self::Folder(folder) => Box::new(watched::Follower::new(folder, service, storage)?),
            Self::Device(map) => Box::new(device::Poller::new(map, service, storage)?),
        })
    }
}

impl RunSource for Source {
    fn follow(&self, service: &Service, storage: &Storage, is_once: bool) -> Result<()> {
        let name = self.name();
        let interval = self.poll_interval();
        let mut fetcher: Option<Box<dyn Fetch + '_>> = None;
        let mut status = SourceStatus::default();
        while !service.is_stopping() {
            let due = Instant::now() + interval;
            let outcome = match &mut fetcher {
                Some(opened) => opened.fetch(&mut status),
                None => self.open(service, storage).and_then(|opened| fetcher.insert(opened).fetch(&mut status)),
            };
            let trouble = match outcome {
                Ok(false) if is_once => return Ok(()),
                Ok(_) => None,
                Err(Failure::Transient(cause)) if !is_once => Some(cause),
                Err(failure) => return Err(failure),
            };
            match (&status.trouble, &trouble) {
                (before, Some(cause)) if before.as_ref() != Some(cause) => {
                    tracing::warn!("{name}: {cause}. Trying again");
                }
                (Some(_), None) => tracing::info!("{name} can be read again"),
                _ => {}
            }
            if trouble.is_some() {
                status.failures += 1;
            }
            status.trouble = trouble;
            service.health.set_source(&name, status.clone());
            while Instant::now() < due && !service.is_stopping() {
                std::thread::sleep(interval.min(Duration::from_millis(50)));
            }
        }
        Ok(())
    }
}
