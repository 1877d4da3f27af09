//! A table's account of how it was read: what each column was taken for, and what was guessed.

use assayline_schemas::wording::{listed, quoted};

use super::blocks::Block;
use super::roles::Role;
use super::{Purpose, Table, header};
use crate::read::{ColumnReading, Fault, TableReading};

const ROWS_SHOWN: usize = 6;
const UNUSED: &str = "unused";

impl Table<'_> {
    pub(super) fn start_account(&self, block: &Block) -> TableReading {
        let layout = &self.layout;
        let mut account =
            TableReading { place: self.name.clone(), header_row: block.heading.row.number, ..TableReading::default() };
        let has_cells = |column: usize| self.first_rows.iter().any(|row| row.get(column).is_some());
        for column in 0..self.width() {
            let header = layout.headers.get(column).cloned().unwrap_or_default();
            if header.text.is_empty() && !has_cells(column) {
                continue;
            }
            let (role, note) = self.role_of(column, &header);
            account.columns.push(ColumnReading {
                column: column + 1,
                header: header.text.to_string(),
                role,
                note,
                is_chosen: header.is_chosen,
                name_in_rule: header::name_in_rule(&layout.headers, column),
            });
        }
        for row in block.first_rows.iter().take(ROWS_SHOWN) {
            let cells = account.columns.iter().map(|column| row.text_in(column.column - 1).to_string()).collect();
            account.first_rows.push((row.number, cells));
        }
        for row in &block.title_rows {
            account.leave_out(*row, None, "a title");
        }
        for (role, label) in &layout.given {
            account.guesses.push(format!("all its results have the {} {}", role.name(), quoted(label)));
        }
        account.guesses.extend(layout.guesses.iter().cloned());
        account.guesses.extend(self.carried.guesses(layout));
        account.guesses.extend(self.assumptions());
        account.guesses.push(format!("it has {}", self.locale.describe(self.options)));
        account.guesses.extend(self.warnings());
        account
    }

    /// A refusal's place ends with its column, if it has one.
    pub(super) fn refuse_row(&self, row: u64, fault: &Fault) {
        let column = fault.place.split_once(&format!(", row {row}, column ")).map(|(_, column)| column);
        self.account.borrow_mut().leave_out(row, column, format!("refused: {}", fault.refusal));
    }

    fn role_of(&self, column: usize, header: &header::Header) -> (String, Option<String>) {
        let layout = &self.layout;
        let slot = layout.slots.iter().find(|slot| slot.columns.iter().any(|(_, used)| *used == column));
        if let Some((label_role, name)) = slot.and_then(|slot| slot.labels.first()) {
            return match header.role {
                Some(figure) if figure != Role::Value => {
                    (figure.name().to_owned(), Some(format!("of {}", quoted(name))))
                }
                _ => (format!("{}-results", label_role.name()), None),
            };
        }
        if let Some(role) = header.role
            && role != Role::Ignore
            && (layout.fault.is_some() || layout.uses(column, self.purpose))
        {
            return (role.name().to_owned(), None);
        }
        let note = match header.role {
            _ if header.set_aside_as.is_some() => header.set_aside_as.map(str::to_owned),
            Some(Role::Ignore) if header.is_chosen => Some("said not to matter".to_owned()),
            Some(Role::Ignore) => None,
            Some(role) => Some(format!("the {}, which is not needed here", role.name())),
            None if self.purpose == Purpose::Runs && layout.others.contains(&column) => {
                Some("kept with each run as text".to_owned())
            }
            None => None,
        };
        (UNUSED.to_owned(), note)
    }

    fn assumptions(&self) -> Vec<String> {
        let layout = &self.layout;
        let mut assumptions = Vec::new();
        let mut times = layout.all_columns().filter(|(role, _)| *role == Role::Rt);
        if times.any(|(_, column)| layout.headers[*column].unit.is_none()) {
            assumptions.push("retention times have no unit, and are assumed to be in minutes".to_owned());
        }
        if let Some(unit) = &layout.unit {
            assumptions.push(format!("results with no unit are in {unit}"));
        }
        assumptions
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.layout.warnings.clone();
        warnings.extend(self.summaries.warnings.iter().cloned());
        warnings.extend(self.locale.warnings(self.options));
        if self.layout.fault.is_none() {
            warnings.extend(self.warnings_of_unused());
        }
        let hidden: Vec<String> =
            self.first_rows.iter().filter(|row| row.is_hidden).map(|row| row.number.to_string()).collect();
        if !hidden.is_empty() {
            // Runs keep their hidden rows, since a missing peak would change the normalised amounts of all the others.
            let treatment = if self.purpose == Purpose::Runs {
                "read like the others; delete a row to leave it out"
            } else {
                "left out; unhide a row to have it read"
            };
            warnings.push(format!("hidden rows ({}) are {treatment}", listed(hidden)));
        }
        warnings
    }

    /// The account in one line.
    pub(super) fn describe(&self) -> String {
        let account = self.account.borrow();
        let mut parts = Vec::new();
        for columns in account.columns.chunk_by(|a, b| a.role == b.role && a.role.ends_with("-results")) {
            let name = |column: &ColumnReading| {
                if column.header.is_empty() { format!("column {}", column.column) } else { quoted(&column.header) }
            };
            let names = columns.iter().map(name).collect::<Vec<_>>().join(", ");
            let ColumnReading { role, note, .. } = &columns[0];
            let note = note.as_ref().map(|note| format!(" ({note})")).unwrap_or_default();
            parts.push(match role.strip_suffix("-results") {
                Some(subject) => format!("each of {names} is a {subject}"),
                None if role == UNUSED => format!("{names} is unused{note}"),
                None => format!("{names} is the {role}{note}"),
            });
        }
        parts.extend(self.layout.guesses.iter().cloned());
        parts.extend(self.carried.guesses(&self.layout));
        parts.extend(self.assumptions());
        format!(
            "the data starts after row {}; {}; {}",
            self.rows.start - 1,
            parts.join(", "),
            self.locale.describe(self.options)
        )
    }
}
