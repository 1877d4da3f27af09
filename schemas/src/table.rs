//! What comes of a table of results: the results, and how it was read.

use serde::Serialize;

use crate::Text;
use crate::run::Reading;

/// Rows that are left out are named up to this many, and counted beyond.
const MAX_LEFT_OUT: usize = 1_000;

/// One lab's result, or with `summary` the mean of several.
#[derive(Debug, Clone, PartialEq)]
pub struct LabResult {
    pub lab: Text,
    pub material: Option<Text>,
    pub component: Option<Text>,
    pub instrument: Option<Text>,
    pub day: Option<Text>,
    /// For order only: a time with no zone is taken as UTC.
    pub time: Option<jiff::Timestamp>,
    pub method: Option<Text>,
    pub unit: Option<Text>,
    pub reading: Reading,
    /// How many results `reading` is the mean of, and their standard deviation.
    pub summary: Option<(usize, Option<f64>)>,
    pub certified: Option<f64>,
    /// The row, or the run's id, by which a person can name this one result.
    pub source: Text,
    pub is_of_run: bool,
}

/// Every column of one table, every row of it that was left out, and every guess.
#[derive(Debug, Clone, Default, Serialize)]
pub struct TableReading {
    /// The file, its sheet, and the table's row if the sheet has several.
    pub place: String,
    pub header_row: u64,
    pub columns: Vec<ColumnReading>,
    pub left_out: Vec<LeftOut>,
    pub more_left_out: usize,
    pub guesses: Vec<String>,
    /// Why none of it was read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub refused: Vec<String>,
    /// The number and the cells of each of its first rows.
    #[serde(skip)]
    pub first_rows: Vec<(u64, Vec<String>)>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ColumnReading {
    /// From 1.
    pub column: usize,
    pub header: String,
    /// As `--column` names it, or `unused`.
    pub role: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// Whether a rule of the user's gave it that role.
    pub is_chosen: bool,
    /// What `--column` calls it: its header, or else its place.
    #[serde(skip)]
    pub name_in_rule: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct LeftOut {
    pub row: u64,
    /// `row 18`, with the column if the rest of the row was read.
    pub place: String,
    pub reason: String,
}

impl TableReading {
    pub fn leave_out(&mut self, row: u64, column: Option<&str>, reason: impl Into<String>) {
        if self.left_out.len() == MAX_LEFT_OUT {
            self.more_left_out += 1;
            return;
        }
        let place = column.map_or_else(|| format!("row {row}"), |column| format!("row {row}, column {column}"));
        // That a row has no result is known only at the next one, so rows may arrive out of order.
        let later = self.left_out.iter().rev().take_while(|other| other.row > row).count();
        self.left_out.insert(self.left_out.len() - later, LeftOut { row, place, reason: reason.into() });
    }
}
