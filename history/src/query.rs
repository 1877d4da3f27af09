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
const LONGEST_SQL: usize = 100_000;
const STACK: usize = 1 << 30;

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
    if sql.len() > LONGEST_SQL {
        return Err(Error::Refused(format!("the SQL is longer than {LONGEST_SQL} bytes; shorten it")));
    }
    let answer = |view: &View| {
        let scratch = tempfile::tempdir().map_err(scratch_error)?;
        let mentions = |word: &str| sql.to_lowercase().contains(word);
        let mut context = SQLContext::new();
        let tables = || Table::ALL.into_iter().filter(|table| mentions(table.name()) || mentions("tables"));
        for table in tables() {
            let mut rows = scan(view, table, false, scratch.path())?;
            if !all_revisions {
                rows = latest(view, table, rows, scratch.path())?;
            }
            // Each of these columns costs a join, which polars makes even if nothing reads it.
            let may_read =
                |column: &str| mentions(column) || mentions("columns") || sql.replace("(*)", "").contains('*');
            if table == Table::Results && may_read("stream") {
                rows = derived::with_stream(view, rows, scratch.path())?;
            }
            if matches!(table, Table::Results | Table::Runs) && may_read("usable") {
                rows = derived::with_usable(view, rows, scratch.path())?;
            }
            context.register(table.name(), rows);
        }
        // The streaming engine bounds the memory. It panics at what it can't do yet, which the other one then does.
        let mut on = |sql: &str, engine| {
            catch_unwind(AssertUnwindSafe(|| {
                Ok::<_, PolarsError>(context.execute(sql)?.collect_with_engine(engine)?.unwrap_single())
            }))
        };
        let mut ask = |sql: &str| on(sql, Engine::Streaming).or_else(|_| on(sql, Engine::InMemory));
        let mut outcome = ask(sql);
        if matches!(outcome, Ok(Err(_)))
            && let Some(in_utc) = times_in_utc(sql)
        {
            outcome = ask(&in_utc);
        }
        // Polars does not say which file it could not read.
        if outcome.as_ref().map_or(true, |outcome| outcome.as_ref().is_err_and(|error| !is_in_the_sql(error))) {
            for table in tables().filter(|table| *table != Table::Methods) {
                view.sources(table)?.iter().try_for_each(|(_, source)| view.check(table, source))?;
            }
        }
        let refused = |cause: String| {
            let cause = cause.split("\n\n").next().unwrap_or_default().trim();
            Error::Refused(format!(
                "the query failed: {cause}. The tables are {}; docs/history.md lists their columns",
                listed(Table::ALL.map(Table::name))
            ))
        };
        outcome
            .map_err(|_| refused("polars can't run it".to_owned()))?
            .map(Answer)
            .map_err(|error| refused(error.to_string()))
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(STACK)
            .spawn_scoped(scope, || folder.view(answer))
            .map_err(Error::bug)?;
        thread.join().map_err(|_| Error::bug("the query stopped"))?
    })
}

/// Polars takes no zone in a time's literal, though it prints one. `None` if there is no such literal.
fn times_in_utc(sql: &str) -> Option<String> {
    let in_utc = |(index, part): (usize, &str)| match part.parse::<jiff::Timestamp>() {
        Ok(time) if index % 2 == 1 && part.contains(':') => time.strftime("%Y-%m-%d %H:%M:%S%.6f").to_string(),
        _ => part.to_owned(),
    };
    Some(sql.split('\'').enumerate().map(in_utc).collect::<Vec<_>>().join("'")).filter(|new| new != sql)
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
    let (mut paths, mut segments) = (Vec::new(), Vec::new());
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
        ParquetWriter::new(out).finish(&mut self.0).map(drop).map_err(std::io::Error::other)
    }
}

fn value(cell: AnyValue<'_>) -> Value {
    let time = |ticks: i64, unit| {
        let nanoseconds = i128::from(ticks)
            * match unit {
                TimeUnit::Nanoseconds => 1,
                TimeUnit::Microseconds => 1_000,
                TimeUnit::Milliseconds => 1_000_000,
            };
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
