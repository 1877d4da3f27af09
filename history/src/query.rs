//! SQL over the history. Nothing outside this module uses polars.
//!
//! A query is planned twice: first over blank tables, to learn what it needs, and then over the files that hold that.

mod needs;
mod pitfalls;
mod scan;
mod tables;

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

use assayline_schemas::wording::listed;
use jiff::Timestamp;
use polars::prelude::*;
use polars::sql::SQLContext;

use self::scan::Scanner;
use crate::{Error, Folder, Table, View};

/// Polars recurses over an expression, so its length bounds the depth.
const MAX_SQL_BYTES: usize = 100_000;
const STACK_BYTES: usize = 1 << 30;

/// One cell of an answer.
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Integer(i64),
    Number(f64),
    Time(Timestamp),
    Text(String),
}

pub struct Answer(DataFrame);

/// Unless `all_revisions`, the tables show only each run's and each alarm's latest revision, and no withdrawn finding.
///
/// # Errors
/// If the SQL is wrong, or the history can't be read.
pub fn run(folder: &Folder, sql: &str, all_revisions: bool) -> Result<Answer, Error> {
    if sql.len() > MAX_SQL_BYTES {
        return Err(Error::Refused(format!("the SQL is longer than {MAX_SQL_BYTES} bytes; shorten it")));
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, || folder.view(|view| answer(view, sql, all_revisions)))
            .map_err(Error::bug)?;
        thread.join().map_err(|_| Error::bug("the query stopped"))?
    })
}

fn answer(view: &View, sql: &str, all_revisions: bool) -> Result<Answer, Error> {
    if let Some(pitfall) = pitfalls::find(sql) {
        return Err(Error::Refused(format!("the query is refused, since its answer would be wrong: {pitfall}")));
    }
    let scratch = tempfile::tempdir().map_err(scratch_error)?;
    // The plan is searched for these paths, which must be such that polars leaves them as they are.
    let scratch_path = scratch.path().canonicalize().map_err(scratch_error)?;
    let scanner = Scanner::new(view, &scratch_path);
    match (answer_with(&scanner, sql, all_revisions), times_in_utc(sql)) {
        (Err(Error::Refused(_)), Some(in_utc)) => answer_with(&scanner, &in_utc, all_revisions),
        (outcome, _) => outcome,
    }
}

fn answer_with(scanner: &Scanner<'_>, sql: &str, all_revisions: bool) -> Result<Answer, Error> {
    let blanks = Table::ALL.map(|table| Ok((table, scanner.blank(table)?)));
    let blanks = blanks.into_iter().collect::<Result<Vec<_>, Error>>()?;
    let needs = match catch_unwind(AssertUnwindSafe(|| needs::of(sql, &blanks))) {
        Ok(needs) => needs.map_err(|error| query_failed(&error.to_string()))?,
        Err(_panic) => return Err(query_failed("polars can't run it")),
    };
    let mut context = SQLContext::new();
    for (table, blank) in blanks {
        let rows = match needs.get(&table) {
            Some(need) => tables::rows_of(scanner, table, need, all_revisions)?,
            None => scan::files(&[blank], table)?,
        };
        context.register(table.name(), rows);
    }
    let cause = match execute(&mut context, sql) {
        Ok(Ok(frame)) => return Ok(Answer(frame)),
        Ok(Err(error)) => error.to_string(),
        Err(_panic) => "polars can't run it".to_owned(),
    };
    scanner.check_files()?;
    Err(query_failed(&cause))
}

/// The streaming engine bounds the memory. It panics at what it can't do yet, which the in-memory engine then does.
/// The outer error is a panic of that engine too.
fn execute(context: &mut SQLContext, sql: &str) -> std::thread::Result<PolarsResult<DataFrame>> {
    let mut execute_on = |engine| {
        catch_unwind(AssertUnwindSafe(|| {
            Ok::<_, PolarsError>(context.execute(sql)?.collect_with_engine(engine)?.unwrap_single())
        }))
    };
    execute_on(Engine::Streaming).or_else(|_| execute_on(Engine::InMemory))
}

fn query_failed(cause: &str) -> Error {
    let cause = cause.split("\n\n").next().unwrap_or_default().trim();
    Error::Refused(format!(
        "the query failed: {cause}. The tables are {}; docs/history.md lists their columns",
        listed(Table::ALL.map(Table::name))
    ))
}

/// Polars takes no zone in a time's literal, though it prints one. `None` if there is no such literal.
fn times_in_utc(sql: &str) -> Option<String> {
    let in_utc = |(index, part): (usize, &str)| match part.parse::<jiff::Timestamp>() {
        Ok(time) if index % 2 == 1 && part.contains(':') => time.strftime("%Y-%m-%d %H:%M:%S%.6f").to_string(),
        _ => part.to_owned(),
    };
    let rewritten = sql.split('\'').enumerate().map(in_utc).collect::<Vec<_>>().join("'");
    if rewritten == sql { None } else { Some(rewritten) }
}

fn scratch_error(error: std::io::Error) -> Error {
    Error::Refused(format!("no temporary file can be written: {error}; set TMPDIR to a folder with room"))
}

impl Answer {
    pub fn columns(&self) -> Vec<String> {
        self.0.columns().iter().map(|column| column.name().to_string()).collect()
    }

    pub fn rows(&self) -> impl Iterator<Item = Vec<Value>> {
        (0..self.0.height())
            .map(|row| self.0.columns().iter().map(|column| column.get(row).map_or(Value::Null, value)).collect())
    }

    /// # Errors
    /// If `out` can't be written.
    pub fn write_parquet(&mut self, out: impl Write) -> std::io::Result<()> {
        ParquetWriter::new(out).finish(&mut self.0).map_err(std::io::Error::other)?;
        Ok(())
    }
}

fn value(cell: AnyValue<'_>) -> Value {
    let time = |ticks: i64, unit| {
        let nanoseconds_per_tick = match unit {
            TimeUnit::Nanoseconds => 1,
            TimeUnit::Microseconds => 1_000,
            TimeUnit::Milliseconds => 1_000_000,
        };
        let nanoseconds = i128::from(ticks) * nanoseconds_per_tick;
        Timestamp::from_nanosecond(nanoseconds).map_or(Value::Null, Value::Time)
    };
    match cell {
        AnyValue::Null => Value::Null,
        AnyValue::Boolean(flag) => Value::Bool(flag),
        AnyValue::Datetime(ticks, unit, _) | AnyValue::DatetimeOwned(ticks, unit, _) => time(ticks, unit),
        AnyValue::Binary(bytes) => Value::Text(String::from_utf8_lossy(bytes).into_owned()),
        cell if cell.is_integer() => cell.extract().map_or_else(|| Value::Text(cell.to_string()), Value::Integer),
        cell if cell.dtype().is_float() || cell.dtype().is_decimal() => {
            cell.extract().map_or(Value::Null, Value::Number)
        }
        cell => Value::Text(cell.str_value().into_owned()),
    }
}
