//! Refuses the SQL that polars takes without complaint and answers wrongly.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Function, Query, TableFactor, Visit, Visitor, WindowType, visit_expressions};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

use crate::Table;

/// With `OVER (ORDER BY …)` these should take the rows so far, and take all of them.
const NOT_RUNNING: [&str; 11] = [
    "avg",
    "mean",
    "median",
    "stdev",
    "stddev",
    "stdev_samp",
    "stddev_samp",
    "var",
    "var_samp",
    "variance",
    "array_agg",
];

/// The cause and the cure, if the SQL has such a part. What can't be parsed is left for polars to explain.
pub(super) fn find(sql: &str) -> Option<String> {
    let statements = Parser::parse_sql(&GenericDialect, sql).ok()?;
    statements.visit(&mut Pitfalls).break_value()
}

struct Pitfalls;

impl Visitor for Pitfalls {
    type Break = String;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<String> {
        for part in query.with.iter().flat_map(|with| &with.cte_tables) {
            let name = &part.alias.name.value;
            if Table::ALL.iter().any(|table| table.name() == name) {
                return ControlFlow::Break(format!(
                    "`WITH {name}` would not hide the table of that name; name it otherwise"
                ));
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<String> {
        let pitfall = match expression {
            Expr::InSubquery { subquery, .. } => outer_table_in(subquery)
                .map(|table| format!("a subquery after IN can't refer to {table}, which is outside it; use a JOIN")),
            Expr::Function(function) => in_function(function),
            _ => None,
        };
        pitfall.map_or(ControlFlow::Continue(()), ControlFlow::Break)
    }
}

fn in_function(function: &Function) -> Option<String> {
    let name = function.name.to_string().to_lowercase();
    let is_column = |part: &Expr| matches!(part, Expr::Identifier(_) | Expr::CompoundIdentifier(_) | Expr::Function(_));
    let search = visit_expressions(&function.args, |part| {
        if is_column(part) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    if ["sum", "total"].contains(&name.as_str()) && search.is_continue() {
        return Some(format!("`{name}` of a constant would count it only once; multiply it by count(*)"));
    }
    let is_ordered = matches!(&function.over, Some(WindowType::WindowSpec(window)) if !window.order_by.is_empty());
    if is_ordered && NOT_RUNNING.contains(&name.as_str()) {
        return Some(format!(
            "`{name}` with OVER (ORDER BY …) would not be a running figure; only sum, count, min and max are"
        ));
    }
    None
}

/// A table that the subquery names before a column, and does not read itself.
fn outer_table_in(subquery: &Query) -> Option<String> {
    let mut inner = TablesRead::default();
    let _ = subquery.visit(&mut inner);
    let search = visit_expressions(subquery, |part| match part {
        Expr::CompoundIdentifier(names) if !inner.0.contains(&names[0].value) => {
            ControlFlow::Break(names[0].value.clone())
        }
        _ => ControlFlow::Continue(()),
    });
    search.break_value()
}

/// Each by its alias, if it has one.
#[derive(Default)]
struct TablesRead(Vec<String>);

impl Visitor for TablesRead {
    type Break = ();

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
        match table {
            TableFactor::Table { alias: Some(alias), .. }
            | TableFactor::Derived { alias: Some(alias), .. }
            | TableFactor::UNNEST { alias: Some(alias), .. } => self.0.push(alias.name.value.clone()),
            TableFactor::Table { name, .. } => {
                self.0.extend(name.0.last().and_then(|part| part.as_ident()).map(|name| name.value.clone()));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
