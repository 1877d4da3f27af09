//! What a study or a chart is made from, with the record of how it was read.

mod results;

use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_schemas::table::{LabResult, TableReading};
use serde::Serialize;

pub use self::results::{Details, Results};
use crate::component_name;

#[derive(Debug, Default)]
pub struct StudyInput {
    pub results: Results,
    pub typed_names: TypedNames,
    /// Results such as `>10`, which count in no figure.
    pub above_range: Vec<LabResult>,
    pub reading: ReadingRecord,
    pub sources: Vec<Source>,
    pub invalid_runs: usize,
    pub refused: Vec<String>,
    pub notes: Vec<String>,
    /// Runs have times, so their days are told apart without being asked.
    pub is_of_runs: bool,
}

/// What the tables call each component, by its id.
#[derive(Debug, Default)]
pub struct TypedNames(BTreeMap<Text, Text>);

impl TypedNames {
    /// A component that is spelt in several ways gets its usual name.
    pub fn add(&mut self, id: &Text, typed: &Text) {
        let name = self.0.entry(id.clone()).or_insert_with(|| typed.clone());
        if name != typed {
            *name = component_name(id);
        }
    }

    /// The name under which people see a component.
    pub(crate) fn of(&self, id: &Text) -> Text {
        self.0.get(id).cloned().unwrap_or_else(|| component_name(id))
    }
}

#[derive(Debug, Serialize)]
pub struct Source {
    pub name: String,
    pub sha256: String,
}

#[derive(Debug, Default, Serialize)]
pub struct ReadingRecord {
    pub tables: Vec<TableReading>,
    /// What was said of the files beside their tables' columns and rows, such as a sheet that was left out.
    pub notes: Vec<String>,
}

impl ReadingRecord {
    /// Keeps as notes those `warnings` that are in no table's record already.
    pub fn new(tables: Vec<TableReading>, warnings: &[String]) -> Self {
        let is_new = |warning: &&String| !tables.iter().any(|table| is_recorded_in(table, warning));
        let notes = warnings.iter().filter(is_new).cloned().collect();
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
}

/// Whether a warning repeats one of the table's guesses, or is about a row of its sheet.
fn is_recorded_in(table: &TableReading, warning: &str) -> bool {
    let message = warning.strip_prefix(&table.place).and_then(|rest| rest.strip_prefix(": "));
    let is_guess = message.is_some_and(|message| table.guesses.iter().any(|guess| guess == message));
    let sheet = table.place.split(", from row ").next().unwrap_or_default();
    let is_about_row = warning.strip_prefix(sheet).is_some_and(|rest| rest.starts_with(", row "));
    is_guess || is_about_row
}
