//! A copy of the embedded log for a backup. It holds only what the backup's history has yet to read.

use std::path::Path;
use std::time::Duration;

use rusqlite::params;

use super::EmbeddedLog;
use crate::log::{LogError, Topic};

impl EmbeddedLog {
    /// Writes a new log at `to` with this one's messages as they stood at one moment. Each of `starts` is a topic, a
    /// partition and the offset of the first message that is wanted.
    ///
    /// # Errors
    /// If the log can't be read, or the copy can't be written.
    pub fn copy_from(&self, starts: &[(Topic, u32, i64)], to: &Path) -> Result<Self, LogError> {
        let copy = Self::open(to, Duration::MAX)?;
        let mut source = self.connect()?;
        source.execute("ATTACH ?1 AS copy", [to.as_os_str().as_encoded_bytes()])?;
        let transaction = source.transaction()?;
        // Nothing counts as consumed, or trimming could take what the restored history still needs.
        transaction
            .execute("INSERT INTO copy.partitions SELECT topic, partition, next_offset, 0 FROM main.partitions", [])?;
        for (topic, partition, start) in starts {
            transaction.execute(
            "INSERT INTO copy.batches SELECT * FROM main.batches WHERE topic = ?1 AND partition = ?2 AND next_offset > ?3",
            params![topic.name(), partition, start],
        )?;
        }
        transaction.commit()?;
        Ok(copy)
    }
}
