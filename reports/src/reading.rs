//! How the files of a study or a chart were read, as a table and as a section of a report.

use assayline_schemas::table::TableReading;
use assayline_study::ReadingRecord;
use maud::{Markup, html};

use crate::page::table;
use crate::{Sheet, row};

/// One row for each column, row left out, guess and note.
pub(crate) fn sheet(record: &ReadingRecord) -> Sheet {
    let mut rows = Vec::new();
    for table in &record.tables {
        for [what, role, detail] in entries(table) {
            rows.push(row![table.place, what, role, detail]);
        }
    }
    for note in &record.notes {
        rows.push(row!["", "note", "", note]);
    }
    Sheet::new("Reading", ["table", "what", "taken as", "detail"]).with(rows)
}

pub(crate) fn section(record: &ReadingRecord) -> Markup {
    html! {
        @if !record.tables.is_empty() || !record.notes.is_empty() { h2 { "How the files were read" } }
        @for note in &record.notes { p.notice { (note) } }
        @for reading in &record.tables {
            h3 { (reading.place) }
            @let rows = entries(reading).into_iter().map(|[what, role, detail]| row![what, role, detail]);
            (table(&Sheet::new("", ["what", "taken as", "detail"]).with(rows)))
        }
    }
}

fn entries(table: &TableReading) -> Vec<[String; 3]> {
    let mut entries = Vec::new();
    for column in &table.columns {
        let role = match column.role.strip_suffix("-results") {
            Some(label) => format!("results of one {label}"),
            None => column.role.clone(),
        };
        entries.push([
            format!("column {}: {}", column.column, column.header),
            role,
            column.note.clone().unwrap_or_default(),
        ]);
    }
    for left_out in &table.left_out {
        entries.push([left_out.place.clone(), "left out".to_owned(), left_out.reason.clone()]);
    }
    if table.more_left_out > 0 {
        entries.push([format!("{} more rows", table.more_left_out), "left out".to_owned(), String::new()]);
    }
    for (what, texts) in [("guess", &table.guesses), ("refused", &table.refused)] {
        entries.extend(texts.iter().map(|text| [what.to_owned(), String::new(), text.clone()]));
    }
    entries
}
