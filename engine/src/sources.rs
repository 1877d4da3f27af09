//! What the service fetches by itself: files from watched folders, and analyses over Modbus.

mod device;
mod polling;
mod watched;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use assayline_ingest::modbus::RegisterMap;
use assayline_schemas::Text;
use assayline_schemas::method::{Library, MethodFile};

pub(crate) use self::polling::{drain, follow};
pub use self::watched::files_read;
use crate::failure::{Failure, Result};
use crate::methods::read_text;
use crate::reading::ReadSettings;
use crate::service::{Service, Settings, SourceStatus};
use crate::storage::Storage;

/// A source as the settings describe it.
pub struct Source(Kind);

enum Kind {
    Folder(watched::WatchedFolder),
    Device { map: Box<RegisterMap>, file: MethodFile },
}

/// What stays the same when a source's settings change.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Identity {
    Folder(PathBuf),
    Device { lab: Text, instrument: Text },
}

/// A folder in which a file is whole when it has not changed for `quiet_for`.
pub fn watched_folder(path: PathBuf, reading: &ReadSettings, quiet_for: Duration) -> Result<Source> {
    let root = std::path::absolute(&path).map_err(|error| Failure::file(&path, error))?;
    let options = Arc::new(reading.options.clone());
    Ok(Source(Kind::Folder(watched::WatchedFolder { path, root, options, quiet_for })))
}

/// The analyser that a register map describes. A fault in the map is found here, before it comes into force.
pub fn modbus_device(map: &Path, library: &Library) -> Result<Source> {
    let file = read_text(map)?;
    let refused = |fault: String| Failure::Failed(format!("{}: {fault}", file.name));
    let map = RegisterMap::parse(&file.text).map_err(refused)?;
    library.get(&map.method).map_err(|unknown| refused(unknown.to_string()))?;
    Ok(Source(Kind::Device { map: Box::new(map), file }))
}

/// A source that has been opened.
trait Fetch {
    /// Fetches one round, and says whether anything is still waiting.
    fn fetch(&mut self, settings: &Arc<Settings>, status: &mut SourceStatus) -> Result<bool>;

    /// Goes on as a reload describes this source.
    fn change_to(&mut self, source: &Source);

    /// Sends what it has fetched and still holds. A source that is removed ends only once this has succeeded.
    fn send_held(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Source {
    pub(crate) fn name(&self) -> String {
        match &self.0 {
            Kind::Folder(folder) => folder.path.display().to_string(),
            Kind::Device { map, .. } => format!("{}/{}", map.lab, map.instrument),
        }
    }

    pub(crate) fn map_file(&self) -> Option<&MethodFile> {
        match &self.0 {
            Kind::Folder(_) => None,
            Kind::Device { file, .. } => Some(file),
        }
    }

    fn identity(&self) -> Identity {
        match &self.0 {
            Kind::Folder(folder) => Identity::Folder(folder.root.clone()),
            Kind::Device { map, .. } => Identity::Device { lab: map.lab.clone(), instrument: map.instrument.clone() },
        }
    }

    fn poll_interval(&self) -> Duration {
        match &self.0 {
            Kind::Folder(folder) => folder.quiet_for / 2,
            Kind::Device { map, .. } => Duration::from_secs_f64(map.poll_seconds),
        }
    }

    fn open<'a>(&self, service: &'a Service, storage: &Storage) -> Result<Box<dyn Fetch + 'a>> {
        Ok(match &self.0 {
            Kind::Folder(folder) => Box::new(watched::Follower::new(folder, service, storage)?),
            Kind::Device { map, .. } => Box::new(device::Poller::new(map, service, storage)?),
        })
    }
}
