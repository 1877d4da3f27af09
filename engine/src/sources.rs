//! What the service fetches by itself: files from watched folders, and analyses over Modbus.

mod device;
mod watched;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use assayline_ingest::modbus::RegisterMap;
use assayline_schemas::method::Library;

pub use self::watched::files_read;
use crate::failure::{Failure, Result};
use crate::reading::ReadSettings;
use crate::service::{Feed, Service, SourceStatus};
use crate::storage::Storage;

enum Source {
    Folder(watched::Watched),
    Device(Box<RegisterMap>),
}

/// A folder in which a file is whole when it has not changed for `quiet_for`.
pub fn watched_folder(path: PathBuf, reading: &ReadSettings, quiet_for: Duration) -> Box<dyn Feed> {
    Box::new(Source::Folder(watched::Watched { path, options: Box::new(reading.options.clone()), settle: quiet_for }))
}

/// The analyser that a register map describes. A fault in the map is found here, before the service starts.
pub fn modbus_device(map: &Path, library: &Library) -> Result<Box<dyn Feed>> {
    let file = crate::methods::read_text(map)?;
    let refused = |fault: String| Failure::Failed(format!("{}: {fault}", file.name));
    let map = RegisterMap::parse(&file.text).map_err(refused)?;
    library.get(&map.method).map_err(|unknown| refused(unknown.to_string()))?;
    Ok(Box::new(Source::Device(Box::new(map))))
}

/// One round of a source.
trait Fetch {
    /// Says whether anything is still waiting.
    fn fetch(&mut self, status: &mut SourceStatus) -> Result<bool>;
}

impl Feed for Source {
    fn follow(&self, service: &Service, storage: &Storage, is_once: bool) -> Result<()> {
        let (name, pause) = match self {
            Self::Folder(folder) => (folder.path.display().to_string(), folder.settle / 2),
            Self::Device(map) => (format!("{}/{}", map.lab, map.instrument), Duration::from_secs_f64(map.poll_seconds)),
        };
        let open = || -> Result<Box<dyn Fetch + '_>> {
            Ok(match self {
                Self::Folder(folder) => Box::new(watched::Follower::new(folder, service, storage)?),
                Self::Device(map) => Box::new(device::Poller::new(map, service, storage)?),
            })
        };
        let (mut fetcher, mut status) = (None, SourceStatus::default());
        while !service.is_stopping() {
            let due = Instant::now() + pause;
            let outcome =
                fetcher.take().map_or_else(open, Ok).and_then(|opened| fetcher.insert(opened).fetch(&mut status));
            let trouble = match outcome {
                Ok(false) if is_once => return Ok(()),
                Ok(_) => None,
                Err(Failure::Transient(cause)) if !is_once => Some(cause),
                Err(failure) => return Err(failure),
            };
            match (&status.trouble, &trouble) {
                (before, Some(cause)) if before.as_ref() != Some(cause) => {
                    tracing::warn!("{name}: {cause}. Trying again")
                }
                (Some(_), None) => tracing::info!("{name} can be read again"),
                _ => {}
            }
            (status.failures, status.trouble) = (status.failures + u64::from(trouble.is_some()), trouble);
            service.health.set_source(&name, status.clone());
            while Instant::now() < due && !service.is_stopping() {
                std::thread::sleep(pause.min(Duration::from_millis(50)));
            }
        }
        Ok(())
    }
}
