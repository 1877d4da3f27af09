//! Reads what it can of an embedded log, which may be damaged or gone.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags, OptionalExtension, params};

use super::{EmbeddedLog, FORMAT, count_messages, count_partitions, newer_format, next_offset};
use crate::log::{Found, LogError, Message, Reader, Topic};

struct EmbeddedReader {
    /// `None` if the file is gone, or is not a log.
    connection: Option<Connection>,
    topic: Topic,
    partition: u32,
    /// The offsets that are still to be fetched.
    wanted: Range<i64>,
    fetched: VecDeque<Found>,
}

impl EmbeddedLog {
    /// Reads the log at `path`, to which others may be writing. It does not make a log that is missing.
    ///
    /// # Errors
    /// If the file can't be opened, or is of a newer format.
    pub fn reader(path: &Path) -> Result<Box<dyn Reader>, LogError> {
        open(path, "mode=rw")
    }

    /// As [`Self::reader`], but every file stays as it is, so it works on a disk that can't be written. What it reads
    /// holds only if nobody wrote meanwhile, which a second reader shows.
    ///
    /// # Errors
    /// As [`Self::reader`].
    pub fn passive_reader(path: &Path) -> Result<Box<dyn Reader>, LogError> {
        // A process that was killed leaves its last writes in the write-ahead file, which `immutable` would overlook.
        let parameters = match ["-wal", "-shm"].map(|ending| beside(path, ending).exists()) {
            [false, _] => "immutable=1",
            [true, true] => "mode=ro&readonly_shm=1",
            [true, false] => "mode=ro",
        };
        open(path, parameters)
    }
}

/// The path of a file that SQLite keeps beside a database.
pub(super) fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

fn open(path: &Path, parameters: &str) -> Result<Box<dyn Reader>, LogError> {
    let connection = if path.exists() { unless_damaged(connect(path, parameters))?.flatten() } else { None };
    if let Some((_, format)) = connection
        && format > FORMAT
    {
        return Err(newer_format(path, format));
    }
    let connection = connection.map(|(connection, _)| connection);
    Ok(Box::new(EmbeddedReader {
        connection,
        topic: Topic::Runs,
        partition: 0,
        wanted: 0..0,
        fetched: VecDeque::new(),
    }))
}

/// Also gives the log's format. `None` if the file holds no log.
fn connect(path: &Path, parameters: &str) -> Result<Option<(Connection, i64)>, LogError> {
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_URI;
    let connection = Connection::open_with_flags(format!("file:{escaped}?{parameters}"), flags)?;
    // Without this SQLite reads nothing of a file that is cut off.
    connection.pragma_update(None, "writable_schema", "ON")?;
    let format: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    Ok((format > 0).then_some((connection, format)))
}

fn unless_damaged<T>(outcome: Result<T, LogError>) -> Result<Option<T>, LogError> {
    match outcome {
        Err(LogError::Broken(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The row of the first batch that reaches beyond `offset`, and the offset after it. The index alone tells these.
fn find_batch(
    connection: &Connection,
    topic: Topic,
    partition: u32,
    offset: i64,
) -> Result<Option<(i64, i64)>, LogError> {
    let sql = "SELECT rowid, next_offset FROM batches WHERE topic = ?1 AND partition = ?2 AND next_offset > ?3 ORDER BY next_offset LIMIT 1";
    let mut query = connection.prepare_cached(sql)?;
    Ok(query.query_row(params![topic.name(), partition, offset], |row| Ok((row.get(0)?, row.get(1)?))).optional()?)
}

fn read_batch(connection: &Connection, row: i64) -> Result<Vec<u8>, LogError> {
    let mut query = connection.prepare_cached("SELECT CAST(messages AS BLOB) FROM batches WHERE rowid = ?1")?;
    Ok(query.query_row([row], |row| row.get::<_, Option<Vec<u8>>>(0)).optional()?.flatten().unwrap_or_default())
}

fn held(connection: &Connection, topic: Topic, partition: u32) -> Result<Range<i64>, LogError> {
    let end = next_offset(connection, topic, partition)?;
    let start = || -> Result<i64, LogError> {
        let Some((row, after)) = find_batch(connection, topic, partition, 0)? else { return Ok(end) };
        let bytes = read_batch(connection, row)?;
        let count = count_messages(&bytes[..bytes.len().min(3)]);
        Ok(if count == 0 { 0 } else { after - count })
    };
    // Where damage hides the start, reading from 0 shows what is unreadable.
    Ok(unless_damaged(start())?.unwrap_or(0)..end)
}

impl EmbeddedReader {
    fn fetch(&mut self) -> Result<(), LogError> {
        let Range { start, end } = self.wanted;
        let mut after = end;
        let mut messages = Vec::<Message>::new();
        if let Some(connection) = &self.connection
            && let Some((row, batch_end)) =
                unless_damaged(find_batch(connection, self.topic, self.partition, start))?.flatten()
        {
            after = batch_end;
            let bytes = unless_damaged(read_batch(connection, row))?.unwrap_or_default();
            messages = rmp_serde::from_slice(&bytes).unwrap_or_default();
        }
        let first = after - messages.len() as i64;
        if start < first {
            self.fetched.push_back(Found::Unreadable(start..first.min(end)));
        }
        let wanted = (first..).zip(messages).filter(|(offset, _)| (start..end).contains(offset));
        self.fetched.extend(wanted.map(|(offset, message)| Found::Message { offset, message }));
        self.wanted.start = after;
        Ok(())
    }
}

impl Reader for EmbeddedReader {
    fn offsets_held(&mut self, topic: Topic) -> Result<Vec<Range<i64>>, LogError> {
        let Some(connection) = &self.connection else { return Ok(Vec::new()) };
        let all = || (0..count_partitions(connection, topic)?).map(|number| held(connection, topic, number)).collect();
        Ok(unless_damaged(all())?.unwrap_or_default())
    }

    fn seek(&mut self, topic: Topic, partition: u32, offsets: Range<i64>) -> Result<(), LogError> {
        self.topic = topic;
        self.partition = partition;
        self.wanted = offsets;
        self.fetched.clear();
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Found>, LogError> {
        while self.fetched.is_empty() && !self.wanted.is_empty() {
            self.fetch()?;
        }
        Ok(self.fetched.pop_front())
    }

    fn is_damaged(&mut self) -> Result<bool, LogError> {
        let Some(connection) = &self.connection else { return Ok(true) };
        Ok(unless_damaged(super::check(connection))?.is_none())
    }
}
