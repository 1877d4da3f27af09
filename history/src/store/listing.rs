//! Which files there are. Every list is sorted.

use futures::TryStreamExt;
use futures::stream::BoxStream;
use object_store::ObjectMeta;
use object_store::path::Path;

use super::{Store, incoming};
use crate::Error;

impl Store {
    /// The paths of the files under a folder.
    pub(crate) fn list(&self, folder: &str) -> Result<Vec<String>, Error> {
        self.paths_of(folder, self.objects.list(Some(&Path::from(folder))))
    }

    /// The paths of the files under a folder that sort after `path`.
    pub(crate) fn list_after(&self, folder: &str, path: &str) -> Result<Vec<String>, Error> {
        self.paths_of(folder, self.objects.list_with_offset(Some(&Path::from(folder)), &Path::from(path)))
    }

    fn paths_of(
        &self,
        folder: &str,
        files: BoxStream<'_, object_store::Result<ObjectMeta>>,
    ) -> Result<Vec<String>, Error> {
        let mut paths: Vec<String> = self.run(folder, files.map_ok(|file| file.location.to_string()).try_collect())?;
        paths.sort_unstable();
        Ok(paths)
    }

    /// The paths of the files that lie in a folder itself, and of the folders there.
    pub(crate) fn list_level(&self, folder: &str) -> Result<(Vec<String>, Vec<String>), Error> {
        let level = self.run(folder, self.objects.list_with_delimiter(Some(&Path::from(folder))))?;
        let mut files: Vec<String> = level.objects.iter().map(|file| file.location.to_string()).collect();
        let mut folders: Vec<String> = level.common_prefixes.iter().map(Path::to_string).collect();
        files.sort_unstable();
        folders.sort_unstable();
        Ok((files, folders))
    }

    /// The paths of the files that are not a chain's, a table's or the embedded log's: registers, journals, attachments.
    pub(crate) fn loose_files(&self) -> Result<Vec<String>, Error> {
        let (_, folders) = self.list_level("")?;
        let mut paths = Vec::new();
        // An attachment is written before the entry that names it, so the attachments are listed last.
        for folder in folders.into_iter().rev() {
            if is_content(&folder) && folder != "chains" && folder != "history" {
                paths.extend(self.list(&folder)?);
            }
        }
        paths.sort_unstable();
        Ok(paths)
    }

    pub(crate) fn is_empty(&self) -> Result<bool, Error> {
        let (files, folders) = self.list_level("")?;
        Ok(!files.iter().chain(&folders).any(|name| is_content(name)))
    }
}

/// Leaves out what the file system keeps at its root, and what an unfinished backup has left.
fn is_content(name: &str) -> bool {
    name != "lost+found" && name != incoming::FOLDER && !name.starts_with('.')
}
