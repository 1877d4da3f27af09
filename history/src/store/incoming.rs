//! Changes many files of a store as one. They are written beside it, then declared complete, and then moved into
//! place. Whoever opens the store finishes a move that was cut short.

use bytes::Bytes;
use object_store::ObjectStoreExt;
use object_store::path::Path;

use super::Store;
use crate::Error;
use crate::folder::MANIFEST;

pub(super) const FOLDER: &str = "incoming";
const COMPLETE: &str = "incoming.complete";

pub(crate) struct Incoming<'a>(&'a Store);

fn waiting_path(path: &str) -> String {
    format!("{FOLDER}/{path}")
}

impl<'a> Incoming<'a> {
    pub(crate) fn of(store: &'a Store) -> Self {
        Self(store)
    }

    /// The paths that the waiting files will have.
    pub(crate) fn paths(&self) -> Result<Vec<String>, Error> {
        Ok(self.0.list(FOLDER)?.iter().filter_map(|path| Some(path.get(FOLDER.len() + 1..)?.to_owned())).collect())
    }

    pub(crate) fn put(&self, path: &str, bytes: Bytes) -> Result<(), Error> {
        self.0.put(&waiting_path(path), bytes)
    }

    pub(crate) fn withdraw(&self, paths: &[String]) -> Result<(), Error> {
        self.0.delete_all(paths.iter().map(|path| waiting_path(path)).collect())
    }

    pub(crate) fn commit(&self) -> Result<(), Error> {
        self.0.put(COMPLETE, "")?;
        self.finish()
    }

    pub(super) fn finish(&self) -> Result<(), Error> {
        match self.0.wait(self.0.objects.head(&Path::from(COMPLETE)))? {
            Ok(_) => {}
            // S3 says the second in place of the first to an account that may not list.
            Err(object_store::Error::NotFound { .. } | object_store::Error::PermissionDenied { .. }) => return Ok(()),
            Err(other) => return Err(Error::Store(other.to_string())),
        }
        let (manifest, others): (Vec<_>, Vec<_>) = self.paths()?.into_iter().partition(|path| path == MANIFEST);
        for paths in [others, manifest] {
            self.0.each(&paths, |path| self.move_into_place(path))?;
        }
        if let Some(root) = self.0.local_root() {
            // Only empty folders and writes that were killed are left.
            let _ = std::fs::remove_dir_all(root.join(FOLDER));
        }
        self.0.delete(COMPLETE)
    }

    fn move_into_place(&self, path: &str) -> Result<(), Error> {
        let waiting = Path::from(waiting_path(path));
        match self.0.run(path, self.0.objects.rename(&waiting, &Path::from(path))) {
            // Another process has moved it.
            Ok(()) | Err(Error::Missing(_)) => {
                self.0.share_with_group(path);
                Ok(())
            }
            Err(other) => Err(other),
        }
    }
}
