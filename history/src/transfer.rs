//! What a migration and a recovery need of the history: a folder that is filled from another, and a look at what was
//! stored last.

mod draft;
mod rows;

use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, RecordBatch};
use assayline_schemas::run::RunKey;
use jiff::Timestamp;

use crate::chain::SealedName;
use crate::view::Source;
use crate::{Error, Folder, Position, Selection, Table, Version, View};

impl Folder {
    /// The paths of the registers' entries, the journals' pages, the attachments and the methods' texts.
    ///
    /// # Errors
    /// If they can't be listed.
    pub fn unchained_files(&self) -> Result<Vec<String>, Error> {
        let mut paths = self.store.loose_files()?;
        paths.extend(self.store.list(&Table::Methods.folder())?);
        // The indexes of runs' ids hold only for this folder's own files, and the service writes those that it lacks.
        paths.retain(|path| *path != Table::Methods.schema_file() && !path.starts_with("run-ids/"));
        Ok(paths)
    }

    /// Copies a file to the same path in `to`, and reads it back.
    ///
    /// # Errors
    /// If it can't be read or written, or comes back changed.
    pub fn copy_file(&self, path: &str, to: &Self) -> Result<(), Error> {
        let bytes = self.store.get(path)?;
        to.store.put(path, bytes.clone())?;
        if to.store.get(path)? != bytes {
            return Err(Error::Store(format!("{} does not give back {path} as it was given", to.store.location)));
        }
        Ok(())
    }
}

fn key_of(runs: &RecordBatch, row: usize) -> Result<RunKey, Error> {
    let [lab, instrument, id] =
        ["lab", "instrument", "run_id"].map(|name| runs[name].as_string::<i32>().value(row).into());
    let time = Timestamp::from_microsecond(runs["time"].as_primitive::<TimestampMicrosecondType>().value(row));
    Ok(RunKey { lab, instrument, time: time.map_err(Error::bug)?, id })
}

impl View {
    /// Gives `wants_more` the revisions that may bear on a material, one file at a time from the one that was written
    /// last, until it says no. The order holds only in the view of one chain.
    ///
    /// # Errors
    /// If the history can't be read, or as `wants_more` says.
    pub fn latest_with_material<E: From<Error>>(
        &self,
        mut wants_more: impl FnMut(Vec<Version>) -> Result<bool, E>,
    ) -> Result<(), E> {
        let mut sources = self.sources(Table::Runs)?;
        let segments = || self.chains.iter().flat_map(|(_, files)| &files.segments);
        sources.sort_by_cached_key(|(_, source)| match source {
            Source::Sealed(path) => (SealedName::parse(path).map_or(0, |name| name.seal), None),
            Source::Recent(segment) => (u64::MAX, segments().position(|other| other.path == segment.path)),
        });
        let columns = ["run_id", "revision", "time", "lab", "instrument", "material"];
        for (_, source) in sources.iter().rev() {
            let mut versions = Vec::new();
            self.read(Table::Runs, source, &Selection::default(), &columns, &mut |batch| {
                let revisions = batch["revision"].as_primitive::<Int64Type>();
                for row in 0..batch.num_rows() {
                    // A revision that drops the material takes the run out of it, so every later revision counts.
                    if batch["material"].is_valid(row) || revisions.value(row) > 0 {
                        versions.push((key_of(batch, row)?, revisions.value(row) as u32));
                    }
                }
                Ok(())
            })?;
            if !wants_more(versions)? {
                break;
            }
        }
        Ok(())
    }

    /// The messages that were rejected in a partition of the log, by their offsets. A topic that was made anew has
    /// used an offset more than once.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn rejected_in(&self, partition: u32) -> Result<BTreeMap<i64, Vec<Position>>, Error> {
        let mut rejected = BTreeMap::<i64, Vec<Position>>::new();
        let columns = ["time", "partition", "offset", "payload"];
        for (_, source) in self.sources(Table::Rejected)? {
            self.read(Table::Rejected, &source, &Selection::default(), &columns, &mut |batch| {
                let [partitions, offsets] = ["partition", "offset"].map(|name| batch[name].as_primitive::<Int64Type>());
                let payloads = batch["payload"].as_binary::<i32>();
                for row in (0..batch.num_rows()).filter(|row| partitions.value(*row) == i64::from(partition)) {
                    let offset = offsets.value(row);
                    rejected.entry(offset).or_default().push(Position::of(offset, payloads.value(row)));
                }
                Ok(())
            })?;
        }
        Ok(rejected)
    }
}
