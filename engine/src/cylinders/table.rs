//! Certificates as a table, with a row for each component.

use super::draft::{COMPONENT_KEYS, Draft, Fields, GENERAL_KEYS, refuse};
use super::files::known_key;
use super::typed::DecimalMarks;
use crate::failure::Result;

const DELIMITERS: [char; 4] = ['\t', ';', '|', ','];
/// A line above the header is a title, or a label with its text.
const MAX_CELLS_IN_TITLE: usize = 2;

/// The headings of a column that is for people only.
const REMARKS: [&str; 6] = ["remark", "remarks", "comment", "comments", "note", "notes"];

struct Row {
    place: String,
    cells: Vec<(&'static str, String)>,
}

fn is_header(line: &str) -> bool {
    let is_component = |cell: &str| cell.trim().trim_matches('"').trim().eq_ignore_ascii_case("component");
    !line.contains('=') && !line.starts_with('#') && line.split(DELIMITERS).any(is_component)
}

pub(super) fn has_header(text: &str) -> bool {
    text.split(['\r', '\n']).any(is_header)
}

/// A row without a `number` goes on with the certificate above it.
pub(super) fn from_table(name: &str, text: &str, mut drafts: Vec<Draft>) -> Result<Vec<Draft>> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let first_line = || text.lines().find(|line| !line.trim().is_empty());
    let header = text.lines().find(|line| is_header(line)).or_else(first_line).unwrap_or_default();
    let delimiter = DELIMITERS.into_iter().find(|sign| header.contains(*sign)).unwrap_or(',');
    let may_have_title = drafts.is_empty() && is_header(header);
    let mut rows = rows(name, &text, delimiter, may_have_title)?;

    let mut marks = DecimalMarks::default();
    for (key, text) in rows.iter().flat_map(|row| &row.cells) {
        if COMPONENT_KEYS.contains(key) {
            marks.note_figure(text);
        } else if *key == "expires" && delimiter != ',' {
            marks.note_date(text);
        }
    }
    for Row { place, cells } in &mut rows {
        for (key, text) in cells.iter_mut().filter(|(key, _)| COMPONENT_KEYS.contains(key)) {
            *text = marks.with_point(text).or_else(|cause| refuse(&format!("{place}, `{key}`"), cause))?;
        }
        add_row(cells, place, &mut drafts)?;
    }
    if drafts.is_empty() { refuse(name, "has no rows; add one for each component") } else { Ok(drafts) }
}

/// The rows below the header. Each line of `text` ends in a line feed alone.
fn rows(name: &str, text: &str, delimiter: char, may_have_title: bool) -> Result<Vec<Row>> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter as u8).has_headers(false).flexible(true).trim(csv::Trim::All);
    let keys = [&GENERAL_KEYS[..], &["component", "value", "U", "U_percent", "u"]].concat();
    let mut columns: Vec<Option<&'static str>> = Vec::new();
    let mut rows = Vec::new();
    for record in reader.from_reader(text.as_bytes()).records() {
        let record = record.or_else(|error| refuse(name, format!("{error}; save it as CSV again")))?;
        let place = format!("{name}, line {}", record.position().map_or(1, |position| line_of(position, text)));
        let filled = (0..record.len()).rfind(|index| !record[*index].is_empty()).map_or(0, |last| last + 1);
        if filled == 0 || (filled == 1 && record[0].starts_with('#')) {
            continue;
        }
        if columns.is_empty() {
            let is_title =
                (filled <= MAX_CELLS_IN_TITLE || record[0].starts_with('#')) && !record.iter().any(is_header);
            if !(may_have_title && is_title) {
                let key_of = |cell: &str| match cell {
                    "" => Ok(None),
                    _ if REMARKS.contains(&cell.to_lowercase().as_str()) => Ok(Some(REMARKS[0])),
                    _ => known_key(cell, &keys, &place).map(Some),
                };
                columns = record.iter().map(key_of).collect::<Result<_>>()?;
            }
            continue;
        }
        // A decimal comma splits a figure in two, and moves each later one into the wrong column.
        if filled > columns.len() || (delimiter == ',' && record.len() != columns.len()) {
            let cure = "give each row the header's cells, and write numbers with a point";
            return refuse(&place, format!("has {} cells, and the header {}; {cure}", record.len(), columns.len()));
        }
        let mut cells = Vec::new();
        for ((column, cell), number) in columns.iter().zip(&record).zip(1..) {
            match column {
                Some(key) if REMARKS.contains(key) => {}
                Some(key) => cells.push((*key, cell.to_owned())),
                None if cell.is_empty() => {}
                None => return refuse(&place, format!("column {number} has no heading; give it one, or empty it")),
            }
        }
        if cells.iter().any(|(_, cell)| !cell.is_empty()) {
            rows.push(Row { place, cells });
        }
    }
    Ok(rows)
}

/// The reader's position is from before any empty lines that it has passed over.
fn line_of(position: &csv::Position, text: &str) -> u64 {
    let rest = text.as_bytes().get(position.byte() as usize..).unwrap_or_default();
    position.line() + rest.iter().take_while(|byte| **byte == b'\n').count() as u64
}

fn add_row(cells: &[(&'static str, String)], place: &str, drafts: &mut Vec<Draft>) -> Result<()> {
    let cell = |wanted: &str| {
        cells.iter().find(|(key, text)| *key == wanted && !text.is_empty()).map(|(_, text)| text.as_str())
    };
    let known = match cell("number") {
        Some(number) => drafts.iter().position(|draft| draft.general.text("number") == Some(number)),
        None => drafts.len().checked_sub(1),
    };
    // The certificate of the latest row stays the last.
    let mut draft = match known {
        Some(index) => drafts.remove(index),
        None => Draft { general: Fields::at(place.to_owned()), components: Vec::new() },
    };
    let Some(component) = cell("component") else { return refuse(place, "has no `component`; name it") };
    let mut fields = Fields::at(place.to_owned());
    for (key, text) in cells.iter().filter(|(key, _)| *key != "component") {
        let home = if COMPONENT_KEYS.contains(key) { &mut fields } else { &mut draft.general };
        home.set(key, text, place)?;
    }
    draft.components.push((component.to_owned(), fields));
    drafts.push(draft);
    Ok(())
}
