//! `views.sql`, which gives DuckDB the tables as `query` shows them.

use crate::{Error, Folder};

const PATH: &str = "views.sql";
const VIEWS: &str = include_str!("views.sql");

impl Folder {
    /// Writes `views.sql`, unless the folder has it as it should be.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn write_views(&self) -> Result<(), Error> {
        let mut views = VIEWS.to_owned();
        // DuckDB can't be started in a bucket, so there the paths are whole addresses.
        if self.store.local_root().is_none() {
            let address = self.store.location.trim_end_matches('/').replace('\'', "''");
            views = views.replace("'history/", &format!("'{address}/history/"));
        }
        if self.store.get_if_there(PATH)?.is_none_or(|stored| stored != views) {
            self.store.put(PATH, views)?;
        }
        Ok(())
    }
}
