//! The methods in force: the built-in ones, a plant's files, the limits that it has adopted, and its cylinders.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use assayline_history::{Action, Decision, Folder};
use assayline_ingest::read::marked_text;
use assayline_schemas::method::{Library, MethodFile};

use crate::cylinders;
use crate::failure::{Failure, Result};
use crate::storage::find_folder;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The built-in methods, and those in these files and folders.
pub fn load(places: &[PathBuf]) -> Result<Library> {
    Library::new(&read_files(places)?).map_err(Failure::failed)
}

/// These method files, and those in these folders.
pub fn read_files(places: &[PathBuf]) -> Result<Vec<MethodFile>> {
    let mut paths = Vec::new();
    for place in places {
        if place.is_dir() {
            paths.extend(toml_files(place)?);
        } else {
            paths.push(place.clone());
        }
    }
    let mut seen = BTreeSet::new();
    paths.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
    paths.iter().map(|path| read_text(path)).collect()
}

/// As [`load`], with the adopted limits and the cylinders of a data folder, if there is one at `data`.
pub fn load_for(places: &[PathBuf], data: Option<&str>) -> Result<Library> {
    let mut library = load(places)?;
    if let Some(folder) = data.map(find_folder).transpose()?.flatten() {
        Decisions::default().follow(&folder, &mut library)?;
    }
    Ok(library)
}

fn toml_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut paths = entries.map_err(|error| Failure::file(folder, error))?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")));
    // Emacs keeps a lock beside a file that is being edited, and macOS a file's attributes on a share.
    let is_companion = |name: &str| name.starts_with(".#") || name.starts_with("._");
    paths.retain(|path| !is_companion(&path.file_name().unwrap_or_default().to_string_lossy()));
    paths.sort();
    Ok(paths)
}

/// Reads a small text file, such as a method or the settings. `-` is standard input.
pub fn read_text(path: &Path) -> Result<MethodFile> {
    let mut bytes = Vec::new();
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(File::open(path).map_err(|error| Failure::file(path, error))?)
    };
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| Failure::file(path, error))?;
    let name = path.display().to_string();
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Failure::Failed(format!(
            "{name}: is over 1 MiB, which no such file needs; check that it is the right file"
        )));
    }
    let text = marked_text(&bytes);
    Ok(MethodFile {
        text: text.ok_or_else(|| Failure::Failed(format!("{name}: is not UTF-8; save it as UTF-8")))?,
        name,
    })
}

/// The decisions recorded in a data folder, as far as they have been read.
#[derive(Debug, Clone, Default)]
pub struct Decisions(pub Vec<Decision>);

impl Decisions {
    /// These methods, with the limits and the certificates of the decisions read so far.
    pub fn adopted_into(&self, methods: &Library) -> Library {
        let mut library = methods.clone();
        for decision in &self.0 {
            if let Action::AdoptLimits(adoption) = &decision.action {
                library.adopt(adoption);
            }
        }
        library.set_cylinders(&Arc::new(cylinders::register(&self.0)));
        library
    }

    /// Reads the new decisions, and puts their limits and certificates in force.
    pub fn follow(&mut self, folder: &Folder, library: &mut Library) -> Result<()> {
        let mut has_new_certificate = false;
        for decision in folder.decisions_after(self.0.len())? {
            has_new_certificate |= matches!(decision.action, Action::EnterCertificate(_));
            if let Action::AdoptLimits(adoption) = &decision.action {
                library.adopt(adoption);
            }
            self.0.push(decision);
        }
        if has_new_certificate {
            library.set_cylinders(&Arc::new(cylinders::register(&self.0)));
        }
        Ok(())
    }
}
