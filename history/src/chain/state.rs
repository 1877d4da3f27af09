//! Where each part of a partition's state lies. Only this index is in memory, so a large fleet costs little of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_schemas::Text;
use bytes::Bytes;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::segment::Extent;
use crate::{Error, Store};

/// State is moved out of a file that holds less of it than this, so that the file can be deleted.
const SMALL_FILE: u64 = 1 << 20;
/// Each instrument's state may be in another file, and S3 is slow to answer each.
const FILES_AT_ONCE: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct File {
    pub(super) path: String,
    pub(super) size: u64,
}

/// What a record changes in the state; in a snapshot, all of it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) files: Vec<(File, Vec<(Text, Extent)>)>,
    /// What every worker may want to know about this partition, by key.
    pub(super) notices: Vec<(Text, ByteBuf)>,
    /// Keys whose state and notice are dropped.
    pub(super) forgotten: Vec<Text>,
}

#[derive(Debug, Default)]
pub(super) struct Index(HashMap<Text, (Arc<File>, Extent)>);

impl Index {
    /// Takes the files out of `listing`.
    pub(super) fn apply(&mut self, listing: &mut Listing) {
        for (file, parts) in listing.files.drain(..) {
            let file = Arc::new(file);
            self.0.extend(parts.into_iter().map(|(key, extent)| (key, (file.clone(), extent))));
        }
        for key in &listing.forgotten {
            self.0.remove(key);
        }
    }

    fn by_file<'a>(&'a self, keys: impl Iterator<Item = &'a Text>) -> BTreeMap<&'a File, Vec<(&'a Text, &'a Extent)>> {
        let mut files = BTreeMap::<_, Vec<_>>::new();
        for (key, (file, extent)) in keys.filter_map(|key| self.0.get_key_value(key)) {
            files.entry(&**file).or_default().push((key, extent));
        }
        files
    }

    pub(super) fn files(&self) -> Vec<(File, Vec<(Text, Extent)>)> {
        let owned = |parts: Vec<(&Text, &Extent)>| {
            parts.into_iter().map(|(key, extent)| (key.clone(), extent.clone())).collect()
        };
        self.by_file(self.0.keys()).into_iter().map(|(file, parts)| (file.clone(), owned(parts))).collect()
    }

    /// Calls `on_part` for those of the `keys` that have any state. Each file is asked for once.
    pub(super) fn fetch<E: From<Error>>(
        &self,
        store: &Store,
        keys: &[Text],
        mut on_part: impl FnMut(&Text, Bytes) -> Result<(), E>,
    ) -> Result<(), E> {
        for files in Vec::from_iter(self.by_file(keys.iter())).chunks(FILES_AT_ONCE) {
            let ranges = |parts: &[(&Text, &Extent)]| parts.iter().map(|(_, extent)| extent.bytes.clone()).collect();
            let wanted: Vec<_> = files.iter().map(|(file, parts)| (file.path.as_str(), ranges(parts))).collect();
            for ((file, parts), found) in files.iter().zip(store.get_ranges(&wanted)?) {
                for ((key, extent), bytes) in parts.iter().zip(found) {
                    on_part(key, extent.check(&file.path, bytes)?)?;
                }
            }
        }
        Ok(())
    }

    /// The keys and sizes of the state that is the only reason to keep a small or mostly superseded file.
    pub(super) fn scattered(&self, is_kept_anyway: impl Fn(&str) -> bool) -> Vec<(Text, u64)> {
        let mut files = self.by_file(self.0.keys());
        files.retain(|file, parts| {
            let live: u64 = parts.iter().map(|(_, extent)| extent.size()).sum();
            !is_kept_anyway(&file.path) && live < SMALL_FILE.max(file.size / 4)
        });
        files.into_values().flatten().map(|(key, extent)| (key.clone(), extent.size())).collect()
    }
}
