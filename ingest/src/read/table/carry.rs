//! Labels that people write once for several rows: with ditto marks or empty cells below, or in a row of their own.

use assayline_schemas::Text;
use assayline_schemas::wording::quoted;
use foldhash::HashMap;

use super::layout::Layout;
use super::roles::Role;
use super::row::{Cell, Row};
use super::{Purpose, summary, titles};

/// Which cells stand for the label above them.
#[derive(Debug, Default)]
pub(super) struct Carried {
    /// Columns in which an empty cell stands for the label above.
    written_once: Vec<usize>,
    /// Columns that have ditto marks.
    pub(super) with_dittos: Vec<usize>,
}

impl Carried {
    /// Finds the columns whose labels are written once for several rows, from the table's first `rows`.
    pub(super) fn find_written_once(&mut self, layout: &Layout, rows: &[Row], purpose: Purpose) {
        let data: Vec<&Row> = rows.iter().filter(|row| layout.has_figures(row)).collect();
        let has_parts = layout.column(Role::Component).is_some() || layout.holds_peaks;
        let may_be_carried = |role: Role| match purpose {
            // In a wide table each row is a run, and a row with no name may be a run that has none.
            Purpose::Runs => {
                has_parts
                    && matches!(
                        role,
                        Role::Id | Role::Time | Role::Date | Role::Sample | Role::File | Role::Lab | Role::Material
                    )
            }
            Purpose::Study | Purpose::Chart => !role.is_numeric() && role != Role::Qualifier,
        };
        let labels = layout.columns.iter().filter(|(role, _)| may_be_carried(*role)).map(|(_, column)| column);
        let unknown =
            layout.others.iter().filter(|column| purpose != Purpose::Runs && !layout.headers[**column].is_of_remarks());
        for column in labels.chain(unknown).copied() {
            let is_empty = |row: &&&Row| row.get(column).is_none();
            let empty = data.iter().filter(is_empty).count();
            let repeats = |pair: &[&Row]| pair[0].get(column).is_some() && pair[0].get(column) == pair[1].get(column);
            // One empty cell among labels that are otherwise written out was forgotten.
            let is_deliberate = empty >= 2 && empty * 3 >= data.len() && !data.windows(2).any(repeats);
            if is_deliberate && data.first().is_some_and(|first| first.get(column).is_some()) {
                self.written_once.push(column);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.written_once.is_empty() && self.with_dittos.is_empty()
    }

    pub(super) fn guesses(&self, layout: &Layout) -> Vec<String> {
        let mut guesses = Vec::new();
        for (columns, what) in [(&self.written_once, "an empty cell"), (&self.with_dittos, "a ditto mark")] {
            for column in columns.iter().filter(|column| !layout.others.contains(column)) {
                guesses.push(format!(
                    "in {}, {what} stands for the label above it",
                    quoted(&layout.headers[*column].text)
                ));
            }
        }
        guesses
    }

    /// `above` has the last label of each column, and is brought up to date.
    pub(super) fn fill(&self, layout: &Layout, row: &Row, above: &mut HashMap<usize, Cell>) -> Row {
        let mut filled = row.clone();
        if !layout.has_figures(row) && row.is_title() {
            return filled;
        }
        for column in self.written_once.iter().chain(&self.with_dittos).copied() {
            let label = match row.get(column) {
                Some(cell) if cell.is_ditto() => above.get(&column).cloned().unwrap_or(Cell::EMPTY),
                None if self.written_once.contains(&column) && layout.has_figures(row) => {
                    let Some(label) = above.get(&column) else { continue };
                    Cell::Spanned(Box::new(label.clone()))
                }
                None => continue,
                Some(cell) => {
                    let role = layout.headers[column].role;
                    if role == Some(Role::Lab) || !summary::is_label(&cell.text(), role, false) {
                        above.insert(column, cell.clone());
                    }
                    continue;
                }
            };
            if filled.cells.len() <= column {
                filled.cells.resize(column + 1, Cell::EMPTY);
            }
            filled.cells[column] = label;
        }
        filled
    }
}

impl Layout {
    pub(super) fn has_figures(&self, row: &Row) -> bool {
        self.all_columns().any(|(role, column)| role.is_measured() && row.get(*column).is_some())
    }

    /// The text of a row that has nothing else, and so may be the title of the rows below it.
    pub(super) fn section_title(&self, row: &Row) -> Option<Text> {
        let may_be_title = self.is_lone(row) && row.is_title() && !row.is_comment() && !self.is_summary(row, false);
        if !may_be_title {
            return None;
        }
        let (_, cell) = row.filled().next()?;
        let text = cell.text();
        if titles::is_aside(&text) { None } else { Some(text) }
    }

    /// Rows with a single text are section titles if the table starts with one, and its labs recur under the next.
    pub(super) fn find_sections(&mut self, rows: &[Row], purpose: Purpose, has_lab: bool) {
        let mut sections: Vec<Text> = Vec::new();
        let mut first_section_of_lab = HashMap::<Text, usize>::default();
        let mut labs_recur = false;
        for pair in rows.windows(2) {
            if !self.has_figures(&pair[1]) {
                continue;
            }
            if let Some(title) = self.section_title(&pair[0]) {
                sections.push(title);
            }
            if sections.is_empty() {
                return;
            }
            if let Some(column) = self.column(Role::Lab) {
                let first_section = *first_section_of_lab.entry(pair[1].text_in(column)).or_insert(sections.len());
                labs_recur |= first_section != sections.len();
            }
        }
        let labs_must_recur = self.column(Role::Lab).is_some() && purpose == Purpose::Study;
        if sections.len() < 2 || (labs_must_recur && !labs_recur) {
            return;
        }
        self.section_role = if sections.iter().all(|section| titles::is_period(section)) {
            None
        } else if !has_lab {
            self.guesses_lab = true;
            Some(Role::Lab)
        } else {
            [Role::Material, Role::Component].into_iter().find(|role| !self.is_labelled(*role))
        };
    }

    /// Nested titles are refused, because the outer one would reach only the first of the sections under it.
    pub(super) fn doubt_about_sections(&self, rows: &[Row]) -> Option<String> {
        self.section_role?;
        let heads_section = |rows: &&[Row]| {
            self.section_title(&rows[0]).is_some()
                && self.section_title(&rows[1]).is_some()
                && self.has_figures(&rows[2])
        };
        let mut nested = rows.windows(3).filter(heads_section);
        let first = nested.next()?;
        // A single such pair is the table's title above its first section.
        nested.next()?;
        Some(format!(
            "rows {} and {} are titles of the rows below, one within the other; put one of them into a column",
            first[0].number, first[1].number
        ))
    }
}
