//! Results that a word in another column takes back.

use assayline_schemas::component::fold;
use assayline_schemas::wording::listed;

use super::roles::Role;
use super::row::Row;
use super::{Purpose, Table};

#[rustfmt::skip]
const VOID: [&str; 18] = [
    "void", "voided", "invalid", "withdrawn", "cancelled", "canceled", "discarded", "donotuse", "notvalid", "superseded",
    "作废", "无效", "недействительно", "аннулировано", "ungültig", "anulado", "annulé", "invalide",
];
/// On a chart these mark a result that was out of control, which belongs there.
const REJECTED: [&str; 7] = ["rejected", "reject", "excluded", "exclude", "剔除", "брак", "verworfen"];

impl Table<'_> {
    fn says_void(&self, row: &Row, column: usize) -> bool {
        let Some(cell) = row.get(column) else { return false };
        let entry = fold(&cell.text());
        let entry = entry.as_str();
        match fold(&self.header(column).text).trim_end_matches('?') {
            "valid" | "use" | "used" | "include" | "included" => ["n", "no", "false", "0"].contains(&entry),
            "void" | "invalid" | "exclude" | "excluded" | "omit" => ["y", "yes", "true", "1", "x"].contains(&entry),
            _ => VOID.contains(&entry) || (self.purpose == Purpose::Study && REJECTED.contains(&entry)),
        }
    }

    /// Whether the column of qualifiers takes the row's results back.
    pub(super) fn is_void(&self, row: &Row) -> bool {
        self.purpose != Purpose::Runs
            && self.layout.column(Role::Qualifier).is_some_and(|column| self.says_void(row, column))
    }

    /// What the first unused column that takes results back says, and the flag that heeds it.
    fn void_marks(&self, among_remarks: bool) -> Option<(usize, String)> {
        for column in self.unexplained_columns() {
            if self.header(column).is_of_remarks() != among_remarks {
                continue;
            }
            let is_marked = |row: &&Row| self.layout.has_figures(row) && self.says_void(row, column);
            let rows: Vec<String> =
                self.first_rows.iter().take(2_000).filter(is_marked).map(|row| row.number.to_string()).collect();
            if !rows.is_empty() {
                let name = self.name_column(column);
                let flag = self.flag("qualifier", column);
                let text = format!("{name} takes results back (row {}); to leave those out, give {flag}", listed(rows));
                return Some((column, text));
            }
        }
        None
    }

    pub(super) fn doubt_about_void_results(&self) -> Option<String> {
        let (column, text) = self.void_marks(false)?;
        Some(format!("{text}, and to use them, {}", self.flag("ignore", column)))
    }

    /// Such a word in a column of remarks gives only a warning.
    pub(super) fn warning_of_void_results(&self) -> Option<String> {
        if self.purpose == Purpose::Runs {
            return None;
        }
        self.void_marks(true).map(|(_, text)| text)
    }
}
