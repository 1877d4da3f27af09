//! SQL over the history. Nothing outside this module uses polars.

mod derived;

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use assayline_schemas::wording::listed;
use jiff::Timestamp;
use polars::prelude::*;
use polars::sql::SQLContext;

use crate::seal::Merger;
use crate::view::Source;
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
    let scratch = tempfile::tempdir().map_err(scratch_error)?;
    let mut context = register_tables(view, sql, all_revisions, scratch.path())?;
    let mut outcome = execute(&mut context, sql);
    if matches!(outcome, Ok(Err(_)))
        && let Some(in_utc) = times_in_utc(sql)
    {
        outcome = execute(&mut context, &in_utc);
    }
    match outcome {
        Ok(Ok(frame)) => Ok(Answer(frame)),
        Ok(Err(error)) => {
            if !is_in_the_sql(&error) {
                check_files(view, sql)?;
            }
            Err(query_failed(&error.to_string()))
        }
        Err(_panic) => {
            check_files(view, sql)?;
            Err(query_failed("polars can't run it"))
        }
    }
}

fn mentions(sql: &str, word: &str) -> bool {
    sql.to_lowercase().contains(word)
}

/// The tables that the SQL may read, judged by the words in it.
fn tables_in(sql: &str) -> impl Iterator<Item = Table> {
    Table::ALL.into_iter().filter(move |table| mentions(sql, table.name()) || mentions(sql, "tables"))
}

fn may_read_column(sql: &str, column: &str) -> bool {
    mentions(sql, column) || mentions(sql, "columns") || sql.replace("(*)", "").contains('*')
}

fn register_tables(view: &View, sql: &str, all_revisions: bool, scratch: &Path) -> Result<SQLContext, Error> {
    let context = SQLContext::new();
    for table in tables_in(sql) {
        let mut rows = scan(view, table, false, scratch)?;
        if !all_revisions {
            rows = latest(view, table, rows, scratch)?;
        }
        // Each of these columns costs a join, which polars makes even if nothing reads it.
        if table == Table::Results && may_read_column(sql, "stream") {
            rows = derived::with_stream(view, rows, scratch)?;
        }
        if matches!(table, Table::Results | Table::Runs) && may_read_column(sql, "usable") {
            rows = derived::with_usable(view, rows, scratch)?;
        }
        context.register(table.name(), rows);
    }
    Ok(context)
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

/// Looks for a damaged file, since polars does not say which one it could not read.
fn check_files(view: &View, sql: &str) -> Result<(), Error> {
    for table in tables_in(sql).filter(|table| *table != Table::Methods) {
        for (_, source) in view.sources(table)? {
            view.check(table, &source)?;
        }
    }
    Ok(())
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

fn is_in_the_sql(error: &PolarsError) -> bool {
    match error {
        PolarsError::Context { error, .. } => is_in_the_sql(error),
        other => {
            matches!(other, PolarsError::SQLSyntax(_) | PolarsError::SQLInterface(_) | PolarsError::ColumnNotFound(_))
        }
    }
}

fn scratch_error(error: std::io::Error) -> Error {
    Error::Refused(format!("no temporary file can be written: {error}; set TMPDIR to a folder with room"))
}

/// Sealed files are read in place; segments, and files in S3, through copies in `scratch`.
fn scan(view: &View, table: Table, only_revisions: bool, scratch: &Path) -> Result<LazyFrame, Error> {
    let copy = |name: &str, bytes: &dyn Fn() -> Result<Vec<u8>, Error>| {
        let path = scratch.join(name.replace('/', "-"));
        if !path.exists() {
            std::fs::write(&path, bytes()?).map_err(scratch_error)?;
        }
        Ok::<PathBuf, Error>(path)
    };
    let mut paths = Vec::new();
    let mut segments = Vec::new();
    for (_, source) in view.sources(table)?.into_iter().rev().filter(|(span, _)| span.has_revisions || !only_revisions)
    {
        match (source, view.store.local_root()) {
            (Source::Recent(segment), _) => segments.push(segment.clone()),
            (Source::Sealed(path), Some(root)) => paths.push(root.join(path)),
            (Source::Sealed(path), None) => paths.push(copy(&path, &|| Ok(view.store.get(&path)?.into()))?),
        }
    }
    let recent = format!("{}-{only_revisions}.parquet", table.name());
    paths.push(copy(&recent, &|| Merger::new(&view.store, &segments).merge(table))?);
    let paths: Vec<PlRefPath> =
        paths.iter().map(|path| PlRefPath::try_from_path(path)).collect::<Result<_, _>>().map_err(Error::bug)?;
    let mut arguments = ScanArgsParquet { glob: false, ..ScanArgsParquet::default() };
    arguments.hive_options.enabled = Some(false);
    LazyFrame::scan_parquet_files(paths.into(), arguments).map_err(|error| Error::damaged(&table.folder(), error))
}

/// Leaves superseded rows out by an anti-join with the few revisions there are, not by a window over everything.
fn latest(view: &View, table: Table, rows: LazyFrame, scratch: &Path) -> Result<LazyFrame, Error> {
    let without = |rows: LazyFrame, gone: LazyFrame, key: &[&str]| {
        let key: Vec<Expr> = key.iter().map(|name| col(*name)).collect();
        let gone = gone.select(key.clone()).collect().map_err(|error| Error::damaged(&table.folder(), error))?;
        let join = JoinArgs { maintain_order: MaintainOrderJoin::Left, ..JoinArgs::new(JoinType::Anti) };
        Ok::<_, Error>(if gone.height() == 0 { rows } else { rows.join(gone.lazy(), &key, &key, join) })
    };
    let superseded =
        |revisions: LazyFrame| revisions.filter(col("revision").gt(lit(0i64))).with_column(col("revision") - lit(1i64));
    let of_latest_runs = |rows| {
        without(
            rows,
            superseded(scan(view, Table::Runs, true, scratch)?),
            &["lab", "instrument", "time", "run_id", "revision"],
        )
    };
    match table {
        Table::Results | Table::Runs | Table::Peaks | Table::Calibrations => of_latest_runs(rows),
        Table::Findings => {
            let withdrawn = rows.clone().filter(col("withdraws").is_not_null()).select([col("withdraws").alias("id")]);
            without(of_latest_runs(rows.filter(col("withdraws").is_null()))?, withdrawn, &["id"])
        }
        Table::Alarms => without(rows.clone(), superseded(rows), &["id", "revision"]),
        Table::Rejected | Table::Methods => Ok(rows),
    }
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
