//! What a query needs of each table, as polars' own plan of it shows. Each need is at least what the query reads.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use polars::prelude::*;
use polars::sql::SQLContext;
use polars_plan::plans::{ArenaLpIter, FunctionIR, IR};
use polars_plan::utils::expr_to_leaf_column_names;

use super::scan;
use crate::{Selection, Table};

/// More than a cast to a date or to another zone can move a time.
const CAST_MARGIN: SignedDuration = SignedDuration::from_hours(48);

#[derive(Debug, Clone, Default)]
pub(super) struct Need {
    /// It names only the time, the lab and the instrument, which all revisions of a run share.
    pub(super) selection: Selection,
    /// `None` stands for all.
    pub(super) columns: Option<BTreeSet<String>>,
    /// Any so many rows will do.
    pub(super) any_rows: Option<usize>,
}

impl Need {
    pub(super) fn has_column(&self, name: &str) -> bool {
        self.columns.as_ref().is_none_or(|columns| columns.contains(name))
    }

    /// The same rows, with only these columns.
    pub(super) fn with_only(&self, columns: &[&str]) -> Self {
        Self { columns: Some(columns.iter().map(|name| (*name).to_owned()).collect()), ..self.clone() }
    }

    pub(super) fn with_also(&self, columns: &[&str]) -> Self {
        let mut wider = self.clone();
        if let Some(names) = &mut wider.columns {
            names.extend(columns.iter().map(|name| (*name).to_owned()));
        }
        wider
    }

    fn union(&self, other: &Self) -> Self {
        let mut labels = self.selection.labels.clone();
        labels.retain(|label| other.selection.labels.contains(label));
        let from = self.selection.from.zip(other.selection.from).map(|(a, b)| a.min(b));
        let before = self.selection.before.zip(other.selection.before).map(|(a, b)| a.max(b));
        let columns = self.columns.as_ref().zip(other.columns.as_ref()).map(|(a, b)| a | b);
        Self { selection: Selection { labels, from, before }, columns, any_rows: None }
    }
}

/// `blanks` has a file without rows for each table. A table that the query does not read has no need.
pub(super) fn of(sql: &str, blanks: &[(Table, PathBuf)]) -> PolarsResult<BTreeMap<Table, Need>> {
    let mut context = SQLContext::new();
    for (table, path) in blanks {
        context.register(table.name(), scan::parquet(std::slice::from_ref(path))?);
    }
    let plan = context.execute(sql)?.to_alp_optimized()?;
    let mut needs = BTreeMap::<Table, Need>::new();
    // Polars leaves a test that may fail, such as one of a cast, in a step of its own just above the scan.
    let mut filters_above = HashMap::new();
    for (node, step) in plan.lp_arena.iter(plan.lp_top) {
        let (sources, need) = match step {
            IR::Filter { input, predicate } => {
                let filter = predicate.to_expr(&plan.expr_arena);
                if tests_each_row_alone(&filter) {
                    filters_above.insert(*input, filter);
                }
                continue;
            }
            IR::SimpleProjection { input, .. } => {
                if let Some(filter) = filters_above.remove(&node) {
                    filters_above.insert(*input, filter);
                }
                continue;
            }
            IR::Scan { sources, predicate, unified_scan_args: arguments, .. } => {
                let filter = predicate.as_ref().map(|filter| filter.to_expr(&plan.expr_arena));
                let filters: Vec<Expr> = filter.into_iter().chain(filters_above.remove(&node)).collect();
                (sources, of_scan(arguments, &filters))
            }
            IR::MapFunction { function: FunctionIR::FastCount { sources, .. }, .. } => {
                (sources, Need::default().with_only(&[]))
            }
            _ => continue,
        };
        let is_scanned = |path: &PathBuf| sources.first_path().is_some_and(|scanned| scanned.as_std_path() == path);
        // The SQL may also read a file by its name.
        let Some((table, _)) = blanks.iter().find(|(_, path)| is_scanned(path)) else { continue };
        let need = needs.get(table).map_or(need.clone(), |earlier| earlier.union(&need));
        needs.insert(*table, need);
    }
    Ok(needs)
}

/// False for a filter that may compare a row with others, and so needs those too.
fn tests_each_row_alone(filter: &Expr) -> bool {
    match filter {
        Expr::Column(_) => true,
        Expr::Cast { expr, .. } | Expr::Alias(expr, _) => tests_each_row_alone(expr),
        Expr::BinaryExpr { left, right, .. } => tests_each_row_alone(left) && tests_each_row_alone(right),
        other => constant(other).is_some(),
    }
}

fn of_scan(arguments: &UnifiedScanArgs, filters: &[Expr]) -> Need {
    let columns = arguments.projection.as_ref().map(|names| names.iter().map(ToString::to_string).collect());
    let mut need = Need { columns, ..Need::default() };
    for filter in filters {
        let tested = expr_to_leaf_column_names(filter);
        need = need.with_also(&tested.iter().map(PlSmallStr::as_str).collect::<Vec<_>>());
        // A slice is taken before the filters, so they say nothing of which rows it needs.
        if arguments.pre_slice.is_none() {
            narrow(&mut need.selection, filter);
        }
    }
    if let Some((0, rows)) = arguments.pre_slice.as_ref().map(|slice| slice.to_signed_offset_len()) {
        need.any_rows = Some(rows as usize);
    }
    need
}

/// Narrows the selection by each part of the filter that all rows must meet, as far as it is understood here.
fn narrow(selection: &mut Selection, filter: &Expr) {
    match filter {
        Expr::Alias(inner, _) => narrow(selection, inner),
        Expr::BinaryExpr { left, op: Operator::And | Operator::LogicalAnd, right } => {
            narrow(selection, left);
            narrow(selection, right);
        }
        Expr::BinaryExpr { left, op, right } => {
            let is_at_least = matches!(op, Operator::Eq | Operator::Gt | Operator::GtEq);
            let is_at_most = matches!(op, Operator::Eq | Operator::Lt | Operator::LtEq);
            bound(selection, left, right, is_at_least, is_at_most);
            bound(selection, right, left, is_at_most, is_at_least);
        }
        _ => {}
    }
}

/// Narrows the selection by the knowledge that `column` is at least `limit`, at most that, or both.
fn bound(selection: &mut Selection, column: &Expr, limit: &Expr, is_at_least: bool, is_at_most: bool) {
    if let Expr::Column(name) = column
        && let Some(name) = ["lab", "instrument"].into_iter().find(|label| name == label)
        && is_at_least
        && is_at_most
        && let Some(text) = constant(limit).as_ref().and_then(|value| value.str().ok()?.get(0))
    {
        selection.labels.push((name, text.to_owned()));
    }
    let Some(margin) = margin_of_time(column) else { return };
    let Some(time) = constant(limit).and_then(|value| as_time(&value)) else { return };
    if is_at_least {
        selection.from = selection.from.max(time.checked_sub(margin).ok());
    }
    if is_at_most && let Ok(before) = time.checked_add(margin + SignedDuration::from_micros(1)) {
        selection.before = Some(selection.before.map_or(before, |earlier| earlier.min(before)));
    }
}

/// How far the expression can lie from the column `time`; `None` if it is something else.
fn margin_of_time(expression: &Expr) -> Option<SignedDuration> {
    match expression {
        Expr::Column(name) if name == "time" => Some(SignedDuration::from_millis(1)),
        Expr::Cast { expr, dtype, .. }
            if matches!(dtype.as_literal(), Some(DataType::Date | DataType::Datetime(..))) =>
        {
            Some(margin_of_time(expr)? + CAST_MARGIN)
        }
        _ => None,
    }
}

/// The one value of an expression that is made of literals alone.
fn constant(expression: &Expr) -> Option<Column> {
    let depends_on_rows = |part: &Expr| {
        !matches!(
            part,
            Expr::Literal(_) | Expr::Cast { .. } | Expr::Alias(..) | Expr::BinaryExpr { .. } | Expr::Function { .. }
        )
    };
    if expression.into_iter().any(depends_on_rows) {
        return None;
    }
    let frame = DataFrame::empty().lazy().select([expression.clone()]).collect().ok()?;
    frame.columns().first().filter(|column| column.len() == 1).cloned()
}

fn as_time(value: &Column) -> Option<Timestamp> {
    if !matches!(value.dtype(), DataType::Date | DataType::Datetime(..)) {
        return None;
    }
    let in_microseconds = value.cast(&DataType::Datetime(TimeUnit::Microseconds, None)).ok()?;
    Timestamp::from_microsecond(in_microseconds.get(0).ok()?.extract()?).ok()
}
