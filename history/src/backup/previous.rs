//! The backup that a place holds already, and whether a new one may take its place.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::chain::{Cut, SealedName};
use crate::folder::{MANIFEST, read_versioned};
use crate::segment::Extent;
use crate::{ChainId, Error, Folder, Store};

const LABEL: &str = "backup.json";
const FORMAT: u32 = 1;

/// Marks a data folder as a backup, and says where its chains ended when it was made.
#[derive(Serialize, Deserialize)]
struct Label {
    format: u32,
    time: Timestamp,
    last_records: BTreeMap<String, u64>,
}

pub(super) fn label(cuts: &[(ChainId, Cut)]) -> Result<(&'static str, Vec<u8>), Error> {
    let last_records = cuts.iter().map(|(id, cut)| (id.to_string(), cut.number())).collect();
    let label = Label { format: FORMAT, time: Timestamp::now(), last_records };
    Ok((LABEL, serde_json::to_vec_pretty(&label).map_err(Error::bug)?))
}

#[derive(Default)]
pub(super) struct Previous {
    cuts: BTreeMap<ChainId, Cut>,
    /// Its files, but for those of the chains and the log.
    pub(super) paths: BTreeSet<String>,
}

fn refused(target: &Store, cause: &str) -> Error {
    Error::Refused(format!("{} {cause}, so it is left as it is; give --to a new place", target.location))
}

/// A folder that was restored from an older backup goes another way than the one that it replaced.
fn is_ahead(target: &Store) -> Error {
    refused(target, "holds things that the data folder lacks, as after restoring an older backup")
}

impl Previous {
    pub(super) fn read(source: &Folder, target: &Store) -> Result<Self, Error> {
        if target.is_empty()? {
            return Ok(Self::default());
        }
        let (Some(copy), Some(label)) = (Folder::find(target)?, target.get_if_there(LABEL)?) else {
            return Err(refused(target, "is neither empty nor a backup"));
        };
        if copy.manifest.id != source.manifest.id {
            return Err(refused(target, "is the backup of another data folder"));
        }
        let label: Label = read_versioned(LABEL, &label, FORMAT)?;
        let mut previous = Self::default();
        for id in copy.chains() {
            let cut = match Cut::now(target, id) {
                Err(Error::Damaged { path, .. } | Error::Missing(path)) => {
                    return Err(refused(target, &format!("is a backup that is damaged at {path}")));
                }
                outcome => outcome?,
            };
            if label.last_records.get(&id.to_string()) != Some(&cut.number()) {
                return Err(refused(target, "has been served since it was backed up to"));
            }
            previous.cuts.insert(id, cut);
        }
        previous.paths.extend(target.list("history")?);
        previous.paths.extend(target.loose_files()?);
        previous.paths.insert(MANIFEST.to_owned());
        Ok(previous)
    }

    /// Whether its chain is just as `cut` is.
    pub(super) fn has(&self, id: ChainId, cut: &Cut) -> bool {
        let is_same = |old: &Cut| {
            (old.number(), old.progress(), old.unsealed_files()) == (cut.number(), cut.progress(), cut.unsealed_files())
        };
        self.cuts.get(&id).is_some_and(is_same)
    }

    /// The unsealed files of `cut` that it does not have. A record's name may have held other bytes before a restore,
    /// so the checksums are compared too.
    pub(super) fn lacking(
        &self,
        id: ChainId,
        cut: &Cut,
        target: &Store,
    ) -> Result<Vec<(String, HashSet<Extent>)>, Error> {
        let mut files = cut.unsealed_files();
        if let Some(old) = self.cuts.get(&id) {
            if old.number() > cut.number() {
                return Err(is_ahead(target));
            }
            let old_files = old.unsealed_files();
            files.retain(|path, extents| old_files.get(path).is_none_or(|known| !extents.is_subset(known)));
        }
        Ok(files.into_iter().collect())
    }

    /// The last entry of each of its registers must be in the source too.
    pub(super) fn check_registers(&self, source: &Store, target: &Store) -> Result<(), Error> {
        let mut last_entries = BTreeMap::new();
        for path in &self.paths {
            if let Some((register, name)) = path.split_once('/')
                && name.strip_suffix(".json").is_some_and(|number| number.parse::<u64>().is_ok())
            {
                last_entries.insert(register, path);
            }
        }
        for path in last_entries.into_values() {
            if source.get_if_there(path)? != Some(target.get(path)?) {
                return Err(is_ahead(target));
            }
        }
        Ok(())
    }

    /// Each of its sealed files must be among those of the new backup, or its rows would be there twice.
    pub(super) fn check_history(&self, new_paths: &BTreeSet<String>, target: &Store) -> Result<(), Error> {
        if self.paths.difference(new_paths).any(|path| SealedName::parse(path).is_some()) {
            return Err(is_ahead(target));
        }
        Ok(())
    }
}
