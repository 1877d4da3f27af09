//! How the files of a study or a chart were read. It is part of their JSON, their report and their tables.

use assayline_ingest::read::TableReading;
use maud::{Markup, html};
use serde::Serialize;

use crate::output::{Sheet, row};
use crate::page::table;

#[derive(Debug, Default, Serialize)]
pub(crate) struct ReadingRecord {
    pub(crate) tables: Vec<TableReading>,
    /// What was said of the files beside their tables' columns and rows, such as a sheet that was left out.
    pub(crate) notes: Vec<String>,
}

impl ReadingRecord {
    /// Keeps those `warnings` that no table tells already.
    pub(crate) fn new(tables: Vec<TableReading>, warnings: &[String]) -> Self {
        let is_told = |warning: &&String| {
            tables.iter().any(|table| {
                let is_guess = warning
                    .strip_prefix(&table.place)
                    .and_then(|rest| rest.strip_prefix(": "))
                    .is_some_and(|guess| table.guesses.iter().any(|known| known == guess));
                let sheet = table.place.split(", from row ").next().unwrap_or_default();
                is_guess || warning.strip_prefix(sheet).is_some_and(|rest| rest.starts_with(", row "))
            })
        };
        let notes = warnings.iter().filter(|warning| !is_told(warning)).cloned().collect();
        Self { tables, notes }
    }

    /// Names of files and sheets, headers, and the text of rows may all give a lab away.
    pub(crate) fn hide_names(&mut self) {
        const HIDDEN: &str = "(hidden, as labs are coded)";
        for (table, number) in self.tables.iter_mut().zip(1..) {
            table.place = format!("table {number}");
            for column in &mut table.columns {
                column.header = HIDDEN.to_owned();
                column.note = None;
            }
            for left_out in &mut table.left_out {
                left_out.place = format!("row {}", left_out.row);
                if left_out.reason.contains('"') {
                    left_out.reason = "refused".to_owned();
                }
            }
            for text in table.guesses.iter_mut().chain(&mut table.refused).filter(|text| text.contains('"')) {
                *text = HIDDEN.to_owned();
            }
        }
        self.notes.fill(HIDDEN.to_owned());
    }

    /// Rows that had something in them and are in no figure, titles aside.
    pub(crate) fn rows_left_out(&self) -> usize {
        let of_table = |table: &TableReading| {
            let below_header = table.left_out.iter().filter(|left_out| left_out.row > table.header_row).count();
            below_header + table.more_left_out
        };
        self.tables.iter().map(of_table).sum()
    }

    /// One row for each column, row left out, guess and note.
    pub(crate) fn sheet(&self) -> Sheet {
        let mut rows = Vec::new();
        for table in &self.tables {
            for [what, role, detail] in entries(table) {
                rows.push(row![table.place, what, role, detail]);
            }
        }
        for note in &self.notes {
            rows.push(row!["", "note", "", note]);
        }
        Sheet::new("Reading", ["table", "what", "taken as", "detail"]).with(rows)
    }

    pub(crate) fn section(&self) -> Markup {
        html! {
            @if !self.tables.is_empty() || !self.notes.is_empty() { h2 { "How the files were read" } }
            @for note in &self.notes { p.notice { (note) } }
            @for reading in &self.tables {
                h3 { (reading.place) }
                @let rows = entries(reading).into_iter().map(|[what, role, detail]| row![what, role, detail]);
                (table(&Sheet::new("", ["what", "taken as", "detail"]).with(rows)))
            }
        }
    }
}

fn entries(table: &TableReading) -> Vec<[String; 3]> {
    let mut entries = Vec::new();
    for column in &table.columns {
        let role =
            column.role.strip_suffix("-results").map_or(column.role.clone(), |of| format!("results of one {of}"));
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
