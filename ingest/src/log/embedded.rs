//! The embedded log: one SQLite file, to which several processes may append.

mod excerpt;
mod reader;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, OptionalExtension, Transaction, TransactionBehavior, params};

use self::reader::beside;
use super::{Consumer, Event, Log, LogError, Message, Outgoing, Publisher, RunEnds, Topic, home_partition};

const FORMAT: i64 = 1;
/// A row holds the messages of one call, up to this many, so that a message costs a copy and not an insert.
const MAX_MESSAGES_PER_ROW: usize = 1_000;
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const TRIM_INTERVAL: Duration = Duration::from_secs(60);
const MAX_WAL_ATTEMPTS: u32 = 100;
const CURE: &str = "`assayline recover --why TEXT` saves what can be read, records the gap and goes on";

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS partitions (
        topic TEXT, partition INTEGER, next_offset INTEGER NOT NULL, consumed INTEGER NOT NULL, PRIMARY KEY (topic, partition));
    CREATE TABLE IF NOT EXISTS batches (topic TEXT, partition INTEGER, next_offset INTEGER, written INTEGER, messages BLOB);
    CREATE UNIQUE INDEX IF NOT EXISTS batches_in_order ON batches (topic, partition, next_offset);";

#[derive(Debug, Clone)]
pub struct EmbeddedLog {
    path: PathBuf,
    /// Messages that are safe in the history stay this long.
    retention: Duration,
}

fn damaged(cause: impl std::fmt::Display) -> LogError {
    LogError::Broken(format!("the embedded log is damaged: {cause}; {CURE}"))
}

fn newer_format(path: &Path, format: i64) -> LogError {
    let path = path.display();
    LogError::Broken(format!("{path} has log format {format}, and this build reads {FORMAT}; upgrade assayline"))
}

fn check(connection: &Connection) -> Result<(), LogError> {
    let verdict: String = connection.pragma_query_value(None, "quick_check", |row| row.get(0))?;
    if verdict == "ok" { Ok(()) } else { Err(damaged(verdict)) }
}

impl From<rusqlite::Error> for LogError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DatabaseCorrupt | rusqlite::ErrorCode::NotADatabase) => damaged(error),
            _ => Self::Unavailable(format!("the embedded log: {error}; check the data folder's disk and permissions")),
        }
    }
}

impl EmbeddedLog {
    /// Opens the log at `path`, or makes it.
    ///
    /// # Errors
    /// If the file can't be written, or is of a newer format.
    pub fn open(path: &Path, retention: Duration) -> Result<Self, LogError> {
        let log = Self { path: path.to_owned(), retention };
        #[cfg(unix)]
        create_for_group(path);
        let connection = log.connect()?;
        let format: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        if format > FORMAT {
            return Err(newer_format(path, format));
        }
        if format < FORMAT {
            // This lets trimming give disk space back.
            connection.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
            enable_wal(&connection)?;
            connection.execute_batch(&format!("BEGIN IMMEDIATE; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;"))?;
        }
        Ok(log)
    }

    /// Reads the whole file.
    ///
    /// # Errors
    /// If it is damaged.
    pub fn check(&self) -> Result<(), LogError> {
        check(&self.connect()?)
    }

    /// Deletes the log at `path`, if there is one. Nobody may have it open.
    ///
    /// # Errors
    /// If a file can't be deleted.
    pub fn delete(path: &Path) -> std::io::Result<()> {
        for file in ["-wal", "-shm", "-journal", ""].map(|ending| beside(path, ending)) {
            if file.exists() {
                std::fs::remove_file(file)?;
            }
        }
        Ok(())
    }

    /// Puts the log at `new` in the place of the one at `path`, which is kept as `aside`. Nobody may have either open.
    ///
    /// # Errors
    /// If a file can't be moved.
    pub fn replace(path: &Path, new: &Path, aside: &Path) -> std::io::Result<()> {
        // The new log was closed, so it is all in one file unless the disk was too full for that.
        if beside(new, "-wal").exists() {
            return Err(std::io::ErrorKind::StorageFull.into());
        }
        // A second name keeps the old log in place until the rename swaps it in one step.
        if path.exists() && std::fs::hard_link(path, aside).is_err() {
            std::fs::copy(path, aside)?;
        }
        for ending in ["-shm", "-wal"] {
            if beside(path, ending).exists() {
                std::fs::rename(beside(path, ending), beside(aside, ending))?;
            }
        }
        std::fs::rename(new, path)
    }

    fn connect(&self) -> Result<Connection, LogError> {
        let connection = Connection::open(&self.path)?;
        connection.busy_timeout(Duration::from_secs(30))?;
        // This affects only a new file. Batches are large, and large pages hold them with less work.
        connection.pragma_update(None, "page_size", 32_768)?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        Ok(connection)
    }
}

/// Tries several times, because SQLite does not wait for this lock and another process may be making the same file.
fn enable_wal(connection: &Connection) -> Result<(), LogError> {
    let mut attempts = 0;
    while let Err(error) = connection.pragma_update(None, "journal_mode", "WAL") {
        attempts += 1;
        if attempts == MAX_WAL_ATTEMPTS {
            return Err(error.into());
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

/// Creates the file as group-writable if its folder is, which SQLite would not do whatever the umask.
/// SQLite's other files take their mode from this one.
#[cfg(unix)]
fn create_for_group(path: &Path) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    let Some(folder) = path.parent().and_then(|folder| folder.metadata().ok()) else { return };
    let is_group_writable = folder.mode() & 0o020 != 0;
    if is_group_writable && let Ok(file) = std::fs::File::create_new(path) {
        // If this fails, a user who lacks access gets an error at their next write.
        let _ = std::os::unix::fs::fchown(&file, None, Some(folder.gid()));
        let _ = file.set_permissions(std::fs::Permissions::from_mode(folder.mode() & 0o664));
    }
}

fn count_partitions(connection: &Connection, topic: Topic) -> Result<u32, LogError> {
    Ok(connection
        .prepare_cached("SELECT count(*) FROM partitions WHERE topic = ?1")?
        .query_row([topic.name()], |row| row.get(0))?)
}

fn next_offset(connection: &Connection, topic: Topic, partition: u32) -> Result<i64, LogError> {
    let mut query =
        connection.prepare_cached("SELECT next_offset FROM partitions WHERE topic = ?1 AND partition = ?2")?;
    let offset = query.query_row(params![topic.name(), partition], |row| row.get(0)).optional()?;
    offset.ok_or_else(|| damaged(format!("it has no partition {partition} of {}", topic.name())))
}

impl Log for EmbeddedLog {
    fn ensure_topic(&self, topic: Topic, partitions: u32) -> Result<u32, LogError> {
        let mut connection = self.connect()?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if count_partitions(&transaction, topic)? == 0 {
            for partition in 0..partitions {
                transaction
                    .execute("INSERT INTO partitions VALUES (?1, ?2, 0, 0)", params![topic.name(), partition])?;
            }
        }
        transaction.commit()?;
        count_partitions(&connection, topic)
    }

    fn publisher(&self) -> Result<Box<dyn Publisher>, LogError> {
        Ok(Box::new(EmbeddedPublisher { connection: self.connect()? }))
    }

    fn offsets_held(&self, topic: Topic, partitions: &[u32]) -> Result<BTreeMap<u32, Range<i64>>, LogError> {
        let mut connection = self.connect()?;
        let transaction = connection.transaction()?;
        let mut oldest = transaction.prepare(
            "SELECT next_offset, substr(messages, 1, 3) FROM batches WHERE topic = ?1 AND partition = ?2 ORDER BY next_offset LIMIT 1",
        )?;
        let mut held = BTreeMap::new();
        for partition in partitions.iter().copied() {
            let end = next_offset(&transaction, topic, partition)?;
            let start = oldest.query_row(params![topic.name(), partition], |row| {
                Ok(row.get::<_, i64>(0)? - count_messages(&row.get::<_, Vec<u8>>(1)?))
            });
            held.insert(partition, start.optional()?.unwrap_or(end)..end);
        }
        Ok(held)
    }

    /// The one consumer of a topic has all its partitions.
    fn consumer(&self, topic: Topic, _group: &str) -> Result<Box<dyn Consumer>, LogError> {
        let connection = self.connect()?;
        // Progress is only a hint, and may be lost in a power cut.
        connection.pragma_update(None, "synchronous", "NORMAL")?;
        let events = VecDeque::from([Event::Assigned((0..count_partitions(&connection, topic)?).collect())]);
        Ok(Box::new(EmbeddedConsumer {
            connection,
            topic,
            events,
            cursors: BTreeMap::new(),
            retention: self.retention,
            last_trim: Instant::now(),
        }))
    }
}

/// Reads the length from the first bytes of a batch, which is a MessagePack array. Damage is reported when it is fetched.
fn count_messages(start: &[u8]) -> i64 {
    match start {
        [short @ 0x90..=0x9f, ..] => i64::from(short & 0x0f),
        [0xdc, high, low] => i64::from(u16::from_be_bytes([*high, *low])),
        _ => 0,
    }
}

struct EmbeddedPublisher {
    connection: Connection,
}

impl Publisher for EmbeddedPublisher {
    fn publish(&mut self, messages: &[Outgoing], timeout: Duration) -> Result<RunEnds, LogError> {
        self.connection.busy_timeout(timeout)?;
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut ends = RunEnds::new();
        for topic in Topic::ALL {
            if !messages.iter().any(|outgoing| outgoing.topic == topic) {
                continue;
            }
            let partitions = count_partitions(&transaction, topic)?;
            for (partition, messages) in group_by_partition(messages, topic, partitions) {
                let end = append(&transaction, topic, partition, &messages)?;
                if topic == Topic::Runs {
                    ends.insert(partition, end);
                }
            }
        }
        transaction.commit()?;
        Ok(ends)
    }
}

fn group_by_partition(messages: &[Outgoing], topic: Topic, partitions: u32) -> BTreeMap<u32, Vec<&Message>> {
    let mut by_partition = BTreeMap::<u32, Vec<&Message>>::new();
    for Outgoing { partition, message, .. } in messages.iter().filter(|outgoing| outgoing.topic == topic) {
        let by_key = || home_partition(message.key.as_deref().unwrap_or_default(), partitions);
        by_partition.entry(partition.unwrap_or_else(by_key)).or_default().push(message);
    }
    by_partition
}

/// Returns the offset after the last message.
fn append(transaction: &Transaction<'_>, topic: Topic, partition: u32, messages: &[&Message]) -> Result<i64, LogError> {
    let mut next = next_offset(transaction, topic, partition)?;
    let mut insert = transaction.prepare_cached("INSERT INTO batches VALUES (?1, ?2, ?3, unixepoch(), ?4)")?;
    for batch in messages.chunks(MAX_MESSAGES_PER_ROW) {
        next += batch.len() as i64;
        let bytes = rmp_serde::to_vec(batch).map_err(|error| LogError::Broken(error.to_string()))?;
        insert.execute(params![topic.name(), partition, next, bytes])?;
    }
    transaction.execute(
        "UPDATE partitions SET next_offset = ?3 WHERE topic = ?1 AND partition = ?2",
        params![topic.name(), partition, next],
    )?;
    Ok(next)
}

struct EmbeddedConsumer {
    connection: Connection,
    topic: Topic,
    events: VecDeque<Event>,
    cursors: BTreeMap<u32, Cursor>,
    retention: Duration,
    last_trim: Instant,
}

struct Cursor {
    next: Option<i64>,
    is_at_end: bool,
}

impl EmbeddedConsumer {
    /// Queues the next batch of each partition.
    fn fetch(&mut self) -> Result<(), LogError> {
        for (&partition, cursor) in &mut self.cursors {
            let lost = |cause: String| {
                LogError::Gone(format!(
                    "the embedded log's {}, partition {partition}, {cause}; {CURE}",
                    self.topic.name()
                ))
            };
            let end = next_offset(&self.connection, self.topic, partition)?;
            let sql = "SELECT next_offset, messages FROM batches WHERE topic = ?1 AND partition = ?2 AND next_offset > ?3 ORDER BY next_offset LIMIT 1";
            let mut query = self.connection.prepare_cached(sql)?;
            let mut rows = query.query(params![self.topic.name(), partition, cursor.next.unwrap_or(0)])?;
            let Some(row) = rows.next()? else {
                if let Some(next) = cursor.next
                    && next != end
                {
                    return Err(lost(format!("ends at offset {end}, but the history expects {next}")));
                }
                if !cursor.is_at_end {
                    cursor.is_at_end = true;
                    self.events.push_back(Event::End { partition });
                }
                continue;
            };
            let after: i64 = row.get(0)?;
            let bytes = row.get_ref(1)?.as_blob().map_err(|error| lost(error.to_string()))?;
            let messages: Vec<Message> = rmp_serde::from_slice(bytes)
                .map_err(|error| lost(format!("is damaged before offset {after}: {error}")))?;
            let first = after - messages.len() as i64;
            let next = cursor.next.unwrap_or(first);
            if first > next {
                return Err(lost(format!("has lost offsets {next} to {}", first - 1)));
            }
            let unread = (first..).zip(messages).filter(|(offset, _)| *offset >= next);
            self.events.extend(unread.map(|(offset, message)| Event::Message { partition, offset, message }));
            *cursor = Cursor { next: Some(after), is_at_end: false };
        }
        Ok(())
    }

    fn record_progress(&mut self, partition: u32, offset: i64) -> rusqlite::Result<()> {
        let sql = "UPDATE partitions SET consumed = ?3 WHERE topic = ?1 AND partition = ?2";
        self.connection.prepare_cached(sql)?.execute(params![self.topic.name(), partition, offset])?;
        if self.last_trim.elapsed() > TRIM_INTERVAL {
            self.trim()?;
        }
        Ok(())
    }

    /// Deletes the batches that are past their retention, but only those that are already in the history.
    fn trim(&mut self) -> rusqlite::Result<()> {
        self.last_trim = Instant::now();
        let sql = "DELETE FROM batches WHERE topic = ?1 AND written <= unixepoch() - ?2
            AND next_offset <= (SELECT consumed FROM partitions p WHERE p.topic = ?1 AND p.partition = batches.partition)";
        let deleted = self.connection.execute(sql, params![self.topic.name(), self.retention.as_secs() as i64])?;
        if deleted > 0 {
            self.connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
        }
        Ok(())
    }
}

impl Drop for EmbeddedConsumer {
    fn drop(&mut self) {
        if let Err(error) = self.trim() {
            tracing::warn!("the embedded log could not be trimmed: {error}");
        }
    }
}

impl Consumer for EmbeddedConsumer {
    fn poll(&mut self, timeout: Duration) -> Result<Option<Event>, LogError> {
        if self.events.is_empty() {
            self.fetch()?;
        }
        if self.events.is_empty() {
            std::thread::sleep(timeout.min(POLL_INTERVAL));
        }
        Ok(self.events.pop_front())
    }

    fn start(&mut self, positions: &[(u32, Option<i64>)]) -> Result<(), LogError> {
        self.events.clear();
        self.cursors =
            positions.iter().map(|&(partition, next)| (partition, Cursor { next, is_at_end: false })).collect();
        Ok(())
    }

    fn report_progress(&mut self, partition: u32, offset: i64) {
        if let Err(error) = self.record_progress(partition, offset) {
            tracing::warn!("the embedded log could not be trimmed: {error}");
        }
    }

    fn end(&self, partition: u32) -> Option<i64> {
        next_offset(&self.connection, self.topic, partition).ok()
    }
}
