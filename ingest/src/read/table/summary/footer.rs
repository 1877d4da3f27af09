//! Statistics under a series, and totals under peaks, which often bear no name.

use assayline_schemas::component;

use super::{Statistic, likeness};
use crate::read::table::layout::Layout;
use crate::read::table::roles::Role;
use crate::read::table::row::Row;

const MAX_FOOTER_ROWS: usize = 12;
const MAX_PEAKS_IN_TOTAL: usize = 1_000;

/// The rows at the end of a series that only sum it up.
pub(super) fn of_series(layout: &Layout, rows: &[Row]) -> Vec<u64> {
    let columns = layout.result_columns();
    let has_number = |row: &&Row| !row.is_hidden && columns.iter().any(|column| row.number_in(*column).is_some());
    let rows: Vec<&Row> = rows.iter().filter(has_number).collect();
    for start in rows.len().saturating_sub(MAX_FOOTER_ROWS).max(5)..rows.len() {
        let (series, footer) = rows.split_at(start);
        let Some(chance) = chance_of_statistics(layout, series, footer) else { continue };
        let is_label =
            |column: &usize| !columns.contains(column) && series.iter().all(|row| row.get(*column).is_some());
        let lacks_label = (0..layout.headers.len()).filter(is_label).any(|column| footer[0].get(column).is_none());
        let is_unbroken = series[start - 1].number - series[0].number < start as u64;
        let is_set_apart = is_unbroken && series[start - 1].number + 1 < footer[0].number;
        // The last result may well be the mean, to the last digit.
        let starts_beyond_chance = footer.len() > 1 && chance < 1e-4 && !is_labelled_like(layout, footer[0], series[0]);
        if lacks_label || is_set_apart || starts_beyond_chance {
            return footer.iter().map(|row| row.number).collect();
        }
    }
    Vec::new()
}

/// Whether both rows have a date or a number of their own.
fn is_labelled_like(layout: &Layout, row: &Row, result: &Row) -> bool {
    let results = layout.result_columns();
    let is_numbered = |row: &Row, column: usize| row.text_in(column).contains(|c: char| c.is_ascii_digit());
    (0..layout.headers.len())
        .any(|column| !results.contains(&column) && is_numbered(row, column) && is_numbered(result, column))
}

/// The chance that true results would pass for statistics as these rows do. `None` if one of them is no statistic.
fn chance_of_statistics(layout: &Layout, series: &[&Row], footer: &[&Row]) -> Option<f64> {
    let mut chance = 1.0;
    for column in layout.result_columns().into_iter().take(50) {
        let results: Vec<f64> = series.iter().filter_map(|row| row.number_in(column)).collect();
        for row in footer.iter().filter(|row| !layout.is_summary(row, true)) {
            let Some(cell) = row.get(column) else { continue };
            let found = likeness(cell, &results)?;
            let is_statistic = found.statistic.is_some() || found.is_control_limit;
            // The first row may be a true result that ties with an earlier one.
            let may_be_tie =
                found.statistic.is_some_and(Statistic::is_order_statistic) && row.number == footer[0].number;
            if !is_statistic || may_be_tie {
                return None;
            }
            chance *= found.chance;
        }
    }
    Some(chance)
}

/// The rows with no retention time whose area is the sum of the peaks above.
pub(super) fn of_peaks(layout: &Layout, rows: &[Row]) -> Vec<u64> {
    let (Some(time), Some(area)) = (layout.column(Role::Rt), layout.column(Role::Area)) else { return Vec::new() };
    let mut totals = Vec::new();
    for (place, row) in rows.iter().enumerate().filter(|(_, row)| row.number_in(time).is_none()) {
        let Some(stated) = row.number_in(area).filter(|stated| *stated > 0.0) else { continue };
        // A group such as C6+ is a peak of its own.
        if layout.column(Role::Component).is_some_and(|name| component::find(&row.text_in(name)).is_some()) {
            continue;
        }
        let peaks = rows[..place].iter().rev().take(MAX_PEAKS_IN_TOTAL).filter(|peak| peak.number_in(time).is_some());
        let mut sum = 0.0;
        for (others, peak) in peaks.enumerate() {
            sum += peak.number_in(area).unwrap_or(0.0);
            if others > 0 && (sum - stated).abs() <= 1e-4 * stated {
                totals.push(row.number);
                break;
            }
        }
    }
    totals
}
