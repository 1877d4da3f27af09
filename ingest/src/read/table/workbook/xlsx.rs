//! Hidden rows and columns, and formulas with no value, in an xlsx file (ECMA-376, part 1, 18.3.1).

use std::io::Cursor;

use foldhash::HashMap;
use quick_xml::events::{BytesStart, Event};

use super::appearance::{Appearance, Archive, attribute, for_each_event, number};

/// The appearance of each sheet, in the workbook's order.
pub(super) fn appearances(bytes: &[u8]) -> Option<Vec<Appearance>> {
    let mut archive = Archive::new(Cursor::new(bytes)).ok()?;
    let mut paths = HashMap::default();
    for_each_event(&mut archive, "xl/_rels/workbook.xml.rels", |event| {
        if let Event::Start(element) = event
            && let Some(id) = attribute(element, "Id")
            && let Some(target) = attribute(element, "Target")
        {
            paths.insert(id, target);
        }
    })?;
    let mut sheets = Vec::new();
    let mut awaits_calculation = false;
    for_each_event(&mut archive, "xl/workbook.xml", |event| match event {
        Event::Start(element) if element.local_name().as_ref() == b"sheet" => sheets.push(attribute(element, "id")),
        Event::Start(element) if element.local_name().as_ref() == b"calcPr" => {
            awaits_calculation = is_set(element, "fullCalcOnLoad");
        }
        _ => {}
    })?;
    let mut appearances = Vec::new();
    for id in sheets {
        let path = id.and_then(|id| paths.remove(&id)).unwrap_or_default();
        let path = path.strip_prefix('/').map_or_else(|| format!("xl/{path}"), str::to_owned);
        appearances.push(of_sheet(&mut archive, &path, awaits_calculation));
    }
    Some(appearances)
}

fn is_set(element: &BytesStart<'_>, name: &str) -> bool {
    attribute(element, name).is_some_and(|value| value == "1" || value == "true")
}

/// The column of `AB12`, from 0.
fn column_of(reference: &str) -> Option<u32> {
    let letters = reference.bytes().take(3).take_while(u8::is_ascii_uppercase);
    letters.fold(0, |column, letter| column * 26 + u32::from(letter - b'A') + 1).checked_sub(1)
}

/// The cell that is being read.
#[derive(Default)]
struct Cell {
    has_formula: bool,
    is_text: bool,
    is_in_value: bool,
    value: String,
}

fn of_sheet(archive: &mut Archive<'_>, path: &str, awaits_calculation: bool) -> Appearance {
    let mut appearance = Appearance::default();
    let mut next_row = 0u32;
    let mut next_column = 0u32;
    let mut cell = Cell::default();
    // A program that writes formulas without computing them may store 0 for each.
    let mut zeros = Vec::new();
    let mut has_computed = false;
    for_each_event(archive, path, |event| match event {
        Event::Start(element) => match element.local_name().as_ref() {
            b"col" if is_set(element, "hidden") => {
                if let Some(first) = number(element, "min")
                    && let Some(last) = number(element, "max")
                {
                    appearance.hidden_column_ranges.push(first.saturating_sub(1)..last);
                }
            }
            b"row" => {
                next_row = number(element, "r").unwrap_or(next_row.saturating_add(1)).max(1);
                next_column = 0;
                if is_set(element, "hidden") {
                    appearance.hidden_rows.push(next_row - 1..next_row);
                }
            }
            b"c" => {
                next_column = attribute(element, "r")
                    .and_then(|reference| column_of(&reference))
                    .unwrap_or(next_column)
                    .saturating_add(1);
                cell = Cell { is_text: attribute(element, "t").is_some_and(|kind| kind == "str"), ..Cell::default() };
            }
            b"f" => cell.has_formula = true,
            b"v" => cell.is_in_value = true,
            _ => {}
        },
        Event::Text(text) if cell.is_in_value && cell.has_formula => cell.value += &String::from_utf8_lossy(text),
        Event::End(element) if element.local_name().as_ref() == b"v" => cell.is_in_value = false,
        Event::End(element) if element.local_name().as_ref() == b"c" && cell.has_formula => {
            let place = (next_row.saturating_sub(1), next_column.saturating_sub(1));
            match cell.value.trim() {
                "" if !cell.is_text => appearance.uncomputed.push(place),
                "0" => zeros.push(place),
                _ => has_computed = true,
            }
        }
        _ => {}
    });
    if awaits_calculation && !has_computed {
        appearance.uncomputed.extend(zeros);
    }
    appearance.hidden_rows.sort_by_key(|rows| rows.start);
    appearance
}
