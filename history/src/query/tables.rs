//! The tables as a query sees them: without superseded rows, and with the columns that are in no file, since they
//! change after a row is written or belong to another table. `views.sql` says the same to DuckDB.

use polars::prelude::*;

use super::needs::Need;
use super::scan::Scanner;
use crate::{Error, Stage, Table};

/// The columns that identify one revision of a run.
const REVISION_KEY: [&str; 5] = ["lab", "instrument", "time", "run_id", "revision"];
/// Beside the key, these say which rows stand and which are usable.
const VERDICT_COLUMNS: [&str; 3] = ["id", "withdraws", "severity"];

pub(super) fn rows_of(
    scanner: &Scanner<'_>,
    table: Table,
    need: &Need,
    all_revisions: bool,
) -> Result<LazyFrame, Error> {
    if let Some(count) = need.any_rows
        && let Some(rows) = first_rows(scanner, table, need, count, all_revisions)?
    {
        return Ok(rows);
    }
    let tables = Tables { scanner, need };
    let mut rows = if all_revisions { tables.all(table)? } else { tables.latest(table)? };
    // Each of these columns costs a join, which polars makes even if nothing reads it.
    if table == Table::Results {
        rows = if need.has_column("stream") {
            tables.with_stream(rows)?
        } else {
            with_empty(rows, "stream", DataType::String)
        };
    }
    if matches!(table, Table::Results | Table::Runs) {
        rows = if need.has_column("usable") {
            tables.with_usable(rows)?
        } else {
            with_empty(rows, "usable", DataType::Boolean)
        };
    }
    Ok(rows)
}

fn with_empty(rows: LazyFrame, name: &str, kind: DataType) -> LazyFrame {
    rows.with_column(lit(NULL).cast(kind).alias(name))
}

/// The rows of the earliest times, if those hold `count`, so that `LIMIT` alone does not read a whole table.
fn first_rows(
    scanner: &Scanner<'_>,
    table: Table,
    need: &Need,
    count: usize,
    all_revisions: bool,
) -> Result<Option<LazyFrame>, Error> {
    let Some(first) = scanner.view.month_starts(table).first().copied() else { return Ok(None) };
    for hours in [1, 24, 30 * 24] {
        let Ok(last) = first.checked_add(jiff::SignedDuration::from_hours(hours)) else { break };
        let early = Need { selection: need.selection.clone().between(first, last), any_rows: None, ..need.clone() };
        let time = col("time").cast(DataType::Int64);
        let is_early = time.clone().gt_eq(first.as_microsecond()).and(time.lt_eq(last.as_microsecond()));
        let rows = rows_of(scanner, table, &early, all_revisions)?.filter(is_early);
        if collect(scanner, table, rows.clone().select([col("time")]))?.height() >= count {
            return Ok(Some(rows));
        }
    }
    Ok(None)
}

fn collect(scanner: &Scanner<'_>, table: Table, rows: LazyFrame) -> Result<DataFrame, Error> {
    rows.collect().or_else(|error| {
        scanner.check_files()?;
        Err(Error::damaged(&table.folder(), error))
    })
}

fn in_order(kind: JoinType) -> JoinArgs {
    JoinArgs { maintain_order: MaintainOrderJoin::Left, ..JoinArgs::new(kind) }
}

fn superseded(revisions: LazyFrame) -> LazyFrame {
    revisions.filter(col("revision").gt(lit(0i64))).with_column(col("revision") - lit(1i64))
}

fn withdrawn(findings: LazyFrame) -> LazyFrame {
    findings.filter(col("withdraws").is_not_null()).select([col("withdraws").alias("id")])
}

struct Tables<'a> {
    scanner: &'a Scanner<'a>,
    need: &'a Need,
}

impl Tables<'_> {
    fn all(&self, table: Table) -> Result<LazyFrame, Error> {
        let mut need = self.need.with_also(&REVISION_KEY);
        if matches!(table, Table::Findings | Table::Alarms) {
            need = need.with_also(&["id", "withdraws"]);
        }
        if need.has_column("usable") {
            need = need.with_also(&["status"]);
        }
        self.scanner.scan(self.scanner.view, table, &need, |_| true)
    }

    /// Leaves superseded rows out by an anti-join with the few revisions there are, not by a window over everything.
    fn latest(&self, table: Table) -> Result<LazyFrame, Error> {
        let Self { scanner, need } = self;
        let rows = self.all(table)?;
        let of_latest_runs = |rows| {
            let revisions =
                scanner.scan(scanner.view, Table::Runs, &need.with_only(&REVISION_KEY), |span| span.has_revisions)?;
            self.without(table, rows, superseded(revisions), &REVISION_KEY)
        };
        match table {
            Table::Results | Table::Runs | Table::Peaks | Table::Calibrations => of_latest_runs(rows),
            Table::Findings => {
                let standing = of_latest_runs(rows.clone().filter(col("withdraws").is_null()))?;
                self.without(table, standing, withdrawn(rows), &["id"])
            }
            Table::Alarms => {
                // An alarm's next step has a later time, so the selection says nothing of where it is.
                let key = ["id", "revision"];
                let steps =
                    scanner.scan(scanner.view, table, &Need::default().with_only(&key), |span| span.has_revisions)?;
                self.without(table, rows, superseded(steps), &key)
            }
            Table::Rejected | Table::Methods => Ok(rows),
        }
    }

    fn without(&self, table: Table, rows: LazyFrame, gone: LazyFrame, key: &[&str]) -> Result<LazyFrame, Error> {
        let key: Vec<Expr> = key.iter().map(|name| col(*name)).collect();
        let gone = collect(self.scanner, table, gone.select(key.clone()))?;
        Ok(if gone.height() == 0 { rows } else { rows.join(gone.lazy(), &key, &key, in_order(JoinType::Anti)) })
    }

    fn with_stream(&self, results: LazyFrame) -> Result<LazyFrame, Error> {
        let need = self.need.with_only(&REVISION_KEY).with_also(&["stream"]);
        let runs = self.scanner.scan(self.scanner.view, Table::Runs, &need, |_| true)?;
        let key = REVISION_KEY.map(col);
        let on_stream = runs.filter(col("stream").is_not_null()).select([&key[..], &[col("stream")]].concat());
        Ok(results.join(on_stream, &key, &key, in_order(JoinType::Left)))
    }

    /// A row is usable if its status is `ok` and stage 2 has no objection, since the status covers only stage 1.
    fn with_usable(&self, rows: LazyFrame) -> Result<LazyFrame, Error> {
        let stage_2 = self.scanner.view.only(|chain| chain.stage == Stage::Second);
        let need = self.need.with_only(&REVISION_KEY).with_also(&VERDICT_COLUMNS);
        let findings = self.scanner.scan(&stage_2, Table::Findings, &need, |_| true)?;
        let key = REVISION_KEY.map(col);
        let grave = findings.clone().filter(col("severity").neq(lit("note")));
        let standing = grave.join(withdrawn(findings), [col("id")], [col("id")], JoinArgs::new(JoinType::Anti));
        let objections = collect(self.scanner, Table::Findings, standing.group_by(&key).agg([len().alias("usable")]))?;
        let is_ok = col("status").eq(lit("ok"));
        if objections.height() == 0 {
            return Ok(rows.with_column(is_ok.alias("usable")));
        }
        let joined = rows.join(objections.lazy(), &key, &key, in_order(JoinType::Left));
        Ok(joined.with_column(is_ok.and(col("usable").is_null()).alias("usable")))
    }
}
