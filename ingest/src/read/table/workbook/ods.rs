//! Percentages, merged cells, hidden rows and columns, and formulas with no value, in an ods file (ODF 1.2, 9.1).

use std::io::Cursor;

use calamine::Dimensions;
use quick_xml::events::{BytesStart, Event};

use super::MAX_CELLS;
use super::appearance::{Appearance, Archive, attribute, for_each_event, number};

/// The appearance of each sheet, in the workbook's order.
pub(super) fn appearances(bytes: &[u8]) -> Option<Vec<Appearance>> {
    let mut archive = Archive::new(Cursor::new(bytes)).ok()?;
    let mut appearances: Vec<Appearance> = Vec::new();
    let mut rows = 0..0u32;
    let mut next_column = 0u32;
    let mut next_described = 0u32;
    // One element may stand for a million cells.
    let mut cells_left = MAX_CELLS / 4;
    for_each_event(&mut archive, "content.xml", |event| {
        let Event::Start(element) = event else { return };
        if element.name().as_ref() == b"table:table" {
            appearances.push(Appearance::default());
            rows = 0..0;
            next_described = 0;
        }
        let Some(appearance) = appearances.last_mut() else { return };
        let repeated = |name: &str, first: u32| first..first.saturating_add(number(element, name).unwrap_or(1));
        match element.local_name().as_ref() {
            b"table-column" => {
                let columns = repeated("number-columns-repeated", next_described);
                next_described = columns.end;
                if is_hidden(element) {
                    appearance.hidden_column_ranges.push(columns);
                }
            }
            b"table-row" => {
                rows = repeated("number-rows-repeated", rows.end);
                next_column = 0;
                if is_hidden(element) {
                    appearance.hidden_rows.push(rows.clone());
                }
            }
            b"table-cell" | b"covered-table-cell" => {
                let columns = repeated("number-columns-repeated", next_column);
                next_column = columns.end;
                let kind = attribute(element, "value-type");
                let places =
                    rows.clone().flat_map(|row| columns.clone().map(move |column| (row, column))).take(cells_left);
                if kind.as_deref() == Some("percentage") {
                    appearance.percentages.extend(places);
                    cells_left = cells_left.saturating_sub(rows.len().saturating_mul(columns.len()));
                } else if attribute(element, "formula").is_some()
                    && attribute(element, "value").is_none()
                    && kind.is_none_or(|kind| kind == "float")
                {
                    appearance.uncomputed.extend(places);
                    cells_left = cells_left.saturating_sub(rows.len().saturating_mul(columns.len()));
                }
                let [down, across] = ["number-rows-spanned", "number-columns-spanned"]
                    .map(|name| number(element, name).unwrap_or(1).max(1) - 1);
                if down > 0 || across > 0 {
                    let end = (rows.start.saturating_add(down), columns.start.saturating_add(across));
                    appearance.merged.push(Dimensions { start: (rows.start, columns.start), end });
                }
            }
            _ => {}
        }
    })?;
    Some(appearances)
}

fn is_hidden(element: &BytesStart<'_>) -> bool {
    attribute(element, "visibility").is_some_and(|visibility| visibility != "visible")
}
