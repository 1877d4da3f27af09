//! Averages as one table, a row for each stream, period and quantity.

use assayline_study::streams::Quantity;
use assayline_study::streams::average::{Average, Averages};

use super::notes_sheet;
use crate::{Sheet, Value, row};

pub const COLUMNS: [&str; 17] = [
    "lab",
    "instrument",
    "stream",
    "period",
    "quantity",
    "mean",
    "min",
    "max",
    "count",
    "left_out",
    "unit",
    "below_limit",
    "mean_at_most",
    "basis",
    "start",
    "end",
    "lacking",
];

pub fn cells(average: &Average) -> Vec<Value> {
    let Average { origin, period, covered, quantity, summary, left_out, lacking } = average;
    let quantity = quantity.as_ref();
    row![
        origin.lab,
        origin.instrument,
        origin.stream,
        period,
        quantity.map(|quantity| &quantity.id),
        summary.mean(),
        summary.min,
        summary.max,
        summary.count,
        left_out,
        quantity.map(|quantity| &quantity.unit),
        summary.below_limit,
        summary.mean_at_most(),
        quantity.map(|quantity| quantity.basis.to_string()),
        covered.start,
        covered.end,
        lacking,
    ]
}

pub fn sheet(rows: &[Average]) -> Sheet {
    Sheet::new("averages", COLUMNS).with(rows.iter().map(cells))
}

pub fn workbook(averages: &Averages) -> [Sheet; 2] {
    [sheet(&averages.rows), notes_sheet(&averages.notes)]
}

/// For a terminal or a page: with names, and without the columns that say nothing.
pub fn for_people(rows: &[Average]) -> Sheet {
    let columns = [
        "instrument",
        "stream",
        "period",
        "quantity",
        "mean",
        "min",
        "max",
        "unit",
        "count",
        "left out",
        "lacking",
        "below limit",
        "mean at most",
        "basis",
    ];
    let line = |Average { origin, period, quantity, summary, left_out, lacking, .. }: &Average| {
        let quantity = quantity.as_ref();
        row![
            format!("{}/{}", origin.lab, origin.instrument),
            origin.stream,
            period,
            quantity.map(Quantity::name),
            summary.mean(),
            summary.min,
            summary.max,
            quantity.map(|quantity| &quantity.unit),
            summary.count,
            left_out,
            (*lacking > 0).then_some(*lacking),
            (summary.below_limit > 0).then_some(summary.below_limit),
            summary.mean_at_most(),
            quantity.map(|quantity| quantity.basis.to_string()),
        ]
    };
    Sheet::new("averages", columns).with(rows.iter().map(line)).without_empty_columns()
}
