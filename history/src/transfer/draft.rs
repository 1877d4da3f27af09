//! A data folder that is being filled from another. It has a marker in place of its manifest, so nothing opens it.

use serde::{Deserialize, Serialize};

use crate::folder::{MANIFEST, Manifest, UNFINISHED};
use crate::{Error, Folder, LogKind, Store};

/// What a first attempt may leave before its marker, and what a file system keeps at its root.
const NOT_CONTENT: [&str; 2] = ["serve.lock", "lost+found"];
/// The folders that a draft may have though its source has not.
const MADE_BY_MIGRATION: [&str; 4] = ["chains", "keys", "gaps", "migrations"];

#[derive(Serialize, Deserialize)]
struct Marker {
    /// The id of the folder that it is filled from.
    from: String,
    /// Its own id, which is the same in every attempt, so that it knows the messages of those that were cut short.
    id: String,
}

impl Folder {
    /// The id of the folder that an attempt to fill `to` from this one has left there, or `None` if `to` is empty.
    ///
    /// # Errors
    /// If `to` holds anything else.
    pub fn find_draft(&self, to: &Store) -> Result<Option<String>, Error> {
        let occupied =
            |content: &str| Error::Refused(format!("{} holds {content}; give --to a place that is empty", to.location));
        if Self::find_finished(to)?.is_some() {
            return Err(occupied("a data folder"));
        }
        if let Some(bytes) = to.get_if_there(UNFINISHED)? {
            let marker: Marker = serde_json::from_slice(&bytes).map_err(|_| occupied(UNFINISHED))?;
            if marker.from != self.manifest.id {
                return Err(occupied("an unfinished migration of another data folder"));
            }
            return Ok(Some(marker.id));
        }
        let (files, folders) = to.list_level("")?;
        match files.iter().chain(&folders).find(|name| !NOT_CONTENT.contains(&name.as_str())) {
            Some(name) => Err(occupied(&format!("other files, such as {name}"))),
            None => Ok(None),
        }
    }

    /// Starts a folder in `to` that is to be filled from this one, in place of any earlier attempt.
    ///
    /// # Errors
    /// If `to` holds anything else, or can't be written.
    pub fn start_draft(&self, to: &Store, log: LogKind, partitions: u32) -> Result<Self, Error> {
        let mut manifest = Manifest::new(log, partitions);
        if let Some(id) = self.find_draft(to)? {
            manifest.id = id;
            let (_, carried) = self.store.list_level("")?;
            for folder in to.list_level("")?.1 {
                // Whatever else is there, somebody has put there since.
                let is_ours = carried.contains(&folder) || MADE_BY_MIGRATION.contains(&folder.as_str());
                if is_ours && !NOT_CONTENT.contains(&folder.as_str()) {
                    delete_folder(to, &folder)?;
                }
            }
        } else {
            let marker = Marker { from: self.manifest.id.clone(), id: manifest.id.clone() };
            if !to.create(UNFINISHED, serde_json::to_vec_pretty(&marker).map_err(Error::bug)?)? {
                return Err(Error::Refused(format!("another migration into {} has begun; wait for it", to.location)));
            }
        }
        let draft = Self { store: to.clone(), manifest };
        draft.check_conditional_writes()?;
        Ok(draft)
    }

    /// Makes a draft a data folder. One write decides it, which is that of the manifest.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn finish_draft(&self) -> Result<(), Error> {
        self.write_views()?;
        let made = Self::make(&self.store, &self.manifest)?;
        if made.manifest.id != self.manifest.id {
            return Err(Error::damaged(MANIFEST, "another process wrote it during the migration"));
        }
        self.remove_draft_marker()
    }

    /// The marker outlasts a kill just after the manifest was written.
    ///
    /// # Errors
    /// If it can't be deleted.
    pub fn remove_draft_marker(&self) -> Result<(), Error> {
        self.store.delete(UNFINISHED)
    }
}

fn delete_folder(store: &Store, folder: &str) -> Result<(), Error> {
    match store.local_root() {
        // No listing shows the writes that were killed.
        Some(root) => {
            std::fs::remove_dir_all(root.join(folder)).map_err(|error| Error::Store(format!("{folder}: {error}")))
        }
        None => store.delete_all(store.list(folder)?),
    }
}
