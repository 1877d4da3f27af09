//! Columns that are in no file, since they change after a row is written or belong to another table.

use std::path::Path;

use polars::prelude::*;

use super::{scan, scratch_error};
use crate::{Error, Stage, Table, View};

/// The columns that identify one revision of a run.
fn revision_key() -> [Expr; 5] {
    ["lab", "instrument", "time", "run_id", "revision"].map(col)
}

/// `rows` with the one further column that `other` has for some of their revisions.
fn joined(rows: LazyFrame, other: LazyFrame) -> LazyFrame {
    let join = JoinArgs { maintain_order: MaintainOrderJoin::Left, ..JoinArgs::new(JoinType::Left) };
    rows.join(other, revision_key(), revision_key(), join)
}

pub(super) fn with_stream(view: &View, results: LazyFrame, scratch: &Path) -> Result<LazyFrame, Error> {
    let on_stream = scan(view, Table::Runs, false, scratch)?.filter(col("stream").is_not_null());
    Ok(joined(results, on_stream.select([&revision_key()[..], &[col("stream")]].concat())))
}

/// A row is usable if its status is `ok` and stage 2 has no objection, since the status covers only stage 1.
pub(super) fn with_usable(view: &View, rows: LazyFrame, scratch: &Path) -> Result<LazyFrame, Error> {
    let scratch = scratch.join("stage2");
    std::fs::create_dir_all(&scratch).map_err(scratch_error)?;
    let findings = scan(&view.only(|chain| chain.stage == Stage::Second), Table::Findings, false, &scratch)?;
    let withdrawn = findings.clone().filter(col("withdraws").is_not_null()).select([col("withdraws").alias("id")]);
    let objections = findings
        .filter(col("severity").neq(lit("note")))
        .join(withdrawn, [col("id")], [col("id")], JoinArgs::new(JoinType::Anti))
        .group_by(revision_key())
        .agg([len().alias("usable")])
        .collect()
        .map_err(|error| Error::damaged(&Table::Findings.folder(), error))?;
    let is_ok = col("status").eq(lit("ok"));
    if objections.height() == 0 {
        return Ok(rows.with_column(is_ok.alias("usable")));
    }
    Ok(joined(rows, objections.lazy()).with_column(is_ok.and(col("usable").is_null()).alias("usable")))
}
