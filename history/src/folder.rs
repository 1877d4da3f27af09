//! A data folder, and what is fixed when it is made.

use assayline_schemas::method::Method;
use serde::{Deserialize, Serialize};

use crate::store::Incoming;
use crate::{Error, Rows, Store, Table, seal};

const FORMAT: u32 = 1;
pub(crate) const MANIFEST: &str = "assayline.json";
/// Stands in the manifest's place until a migration has filled the folder.
pub(crate) const UNFINISHED: &str = "migration-unfinished.json";

/// Where the runs come from. Offsets in one log mean nothing in another, so a folder never changes its log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogKind {
    Embedded,
    Kafka { prefix: String },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    /// Tells this folder's messages and consumer groups from those of another on the same broker.
    pub id: String,
    /// Fixes every instrument's home partition.
    pub partitions: u32,
    pub log: LogKind,
}

impl Manifest {
    pub(crate) fn new(log: LogKind, partitions: u32) -> Self {
        Self { format: FORMAT, id: format!("{:012x}", rand::random::<u64>() >> 16), partitions, log }
    }
}

#[derive(Debug, Clone)]
pub struct Folder {
    pub store: Store,
    pub manifest: Manifest,
}

impl Folder {
    /// `None` if the place holds no data folder yet.
    ///
    /// # Errors
    /// If it can't be read, is of a newer format, or is one that a migration has not finished.
    pub fn find(store: &Store) -> Result<Option<Self>, Error> {
        let found = Self::find_finished(store)?;
        if found.is_none() && store.get_if_there(UNFINISHED)?.is_some() {
            return Err(Error::Refused(format!(
                "{} is not whole, since the migration into it has not finished; run `assayline migrate` again",
                store.location
            )));
        }
        if found.is_none() && !Incoming::of(store).paths()?.is_empty() {
            return Err(Error::Refused(format!(
                "{} is not whole, since the copy into it has not finished; run `assayline backup` again",
                store.location
            )));
        }
        Ok(found)
    }

    /// As [`Self::find`], but a folder that a migration has not finished is `None`.
    ///
    /// # Errors
    /// If it can't be read, or is of a newer format.
    pub fn find_finished(store: &Store) -> Result<Option<Self>, Error> {
        let Some(bytes) = store.get_if_there(MANIFEST)? else { return Ok(None) };
        Ok(Some(Self { store: store.clone(), manifest: read_versioned(MANIFEST, &bytes, FORMAT)? }))
    }

    /// # Errors
    /// If there is no data folder at `location`, it can't be read, or it is of a newer format.
    pub fn open(location: &str) -> Result<Self, Error> {
        let not_a_data_folder = || {
            Error::Refused(format!(
                "{location} is not a data folder, as it has no {MANIFEST}; give --data the folder that `serve` writes to"
            ))
        };
        Self::find(&Store::open(location)?)?.ok_or_else(not_a_data_folder)
    }

    /// Makes the folder, or opens the one that another process made first.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn create(store: &Store, log: LogKind, partitions: u32) -> Result<Self, Error> {
        Self::make(store, &Manifest::new(log, partitions))
    }

    pub(crate) fn make(store: &Store, manifest: &Manifest) -> Result<Self, Error> {
        // Readers fail on a pattern that matches nothing, so each table starts with a file of no rows.
        for table in Table::ALL {
            store.create(&table.schema_file(), seal::to_parquet(table, &[])?)?;
        }
        store.create(MANIFEST, serde_json::to_vec_pretty(manifest).map_err(Error::bug)?)?;
        Self::find(store)?.ok_or_else(|| Error::Missing(MANIFEST.to_owned()))
    }

    /// The commit chain rests on writes that fail if the file exists, and some S3 servers ignore that condition.
    ///
    /// # Errors
    /// If this store ignores it.
    pub fn check_conditional_writes(&self) -> Result<(), Error> {
        const PROBE: &str = "chains/probe";
        let is_created_twice = self.store.create(PROBE, "")? && self.store.create(PROBE, "")?;
        if is_created_twice {
            self.store.delete(PROBE)?;
            return Err(Error::Refused(format!(
                "{} overwrites a file despite If-None-Match, so runs could be stored twice; use a store with conditional writes",
                self.store.location
            )));
        }
        Ok(())
    }

    /// Keeps a method's text in the `methods` table, once for each hash.
    ///
    /// # Errors
    /// If it can't be written.
    pub fn keep_method(&self, method: &Method) -> Result<(), Error> {
        let mut rows = Rows::default();
        rows.add_method(method);
        let batches: Vec<_> = rows.finish()?.into_iter().map(|(_, batch)| batch).collect();
        let path = format!("{}/{}.parquet", Table::Methods.folder(), method.hash);
        self.store.create(&path, seal::to_parquet(Table::Methods, &batches)?)?;
        Ok(())
    }
}

/// Reads JSON whose `format` is looked at first, so that a newer one is refused by name and not as damage.
pub(crate) fn read_versioned<T: serde::de::DeserializeOwned>(path: &str, bytes: &[u8], known: u32) -> Result<T, Error> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    match serde_json::from_slice::<Versioned>(bytes) {
        Ok(Versioned { format }) if format > known => Err(Error::newer_format(path, format, known)),
        _ => serde_json::from_slice(bytes).map_err(|error| Error::damaged(path, error)),
    }
}
