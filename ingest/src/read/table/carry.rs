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
    /// Columns in which an empty cell does.
    written_once: Vec<usize>,
    /// Columns that have ditto marks.
    pub(super) with_dittos: Vec<usize>,
}

impl Carried {
    /// `rows` are the table's first.
    pub(super) fn find_written_once(&mut self, layout: &Layout, rows: &[Row], purpose: Purpose) {
        let data: Vec<&Row> = rows.iter().filter(|row| layout.has_figures(row)).collect();
        let has_parts = layout.column(Role::Component).is_some() || layout.holds_peaks;
        let may_be_carried = |role: Role| match purpose {
            // Between two runs' names, a wide table may well have runs that bear none.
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
            let is_habit = empty >= 2 && empty * 3 >= data.len() && !data.windows(2).any(repeats);
            if is_habit && data.first().is_some_and(|first| first.get(column).is_some()) {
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
            filled.cells.resize(filled.cells.len().max(column + 1), Cell::EMPTY);
            filled.cells[column] = label;
        }
        filled
    }
}

impl Layout {
    pub(super) fn has_figures(&self, row: &Row) -> bool {
        self.all_columns().any(|(role, column)| role.is_measured() && row.get(*column).is_some())
    }

    /// The text of a row that has nothing else.
    pub(super) fn band(&self, row: &Row) -> Option<Text> {
        let is_band = self.is_lone(row) && row.is_title() && !row.is_comment() && !self.is_summary(row, false);
        row.filled().next().map(|(_, cell)| cell.text()).filter(|text| is_band && !titles::is_aside(text))
    }

    /// Rows of one text head the rows below if the table starts with one, and its labs come again under the next.
    pub(super) fn find_bands(&mut self, rows: &[Row], purpose: Purpose, has_lab: bool) {
        let mut bands: Vec<Text> = Vec::new();
        let mut first_band_of_lab = HashMap::<Text, usize>::default();
        let mut labs_recur = false;
        for pair in rows.windows(2) {
            if !self.has_figures(&pair[1]) {
                continue;
            }
            bands.extend(self.band(&pair[0]));
            if bands.is_empty() {
                return;
            }
            if let Some(column) = self.column(Role::Lab) {
                labs_recur |= *first_band_of_lab.entry(pair[1].text_in(column)).or_insert(bands.len()) != bands.len();
            }
        }
        if bands.len() < 2 || (self.column(Role::Lab).is_some() && purpose == Purpose::Study && !labs_recur) {
            return;
        }
        self.band_role = if bands.iter().all(|band| titles::is_period(band)) {
            None
        } else if !has_lab {
            self.guesses_lab = true;
            Some(Role::Lab)
        } else {
            [Role::Material, Role::Component].into_iter().find(|role| !self.is_labelled(*role))
        };
    }

    /// A title over some of the titles below it would be lost to all but the first of them.
    pub(super) fn doubt_about_bands(&self, rows: &[Row]) -> Option<String> {
        self.band_role?;
        let heads_band = |rows: &&[Row]| {
            self.band(&rows[0]).is_some() && self.band(&rows[1]).is_some() && self.has_figures(&rows[2])
        };
        let mut upper = rows.windows(3).filter(heads_band);
        let (first, _) = upper.next().zip(upper.next())?;
        Some(format!(
            "rows {} and {} are titles of the rows below, one within the other; put one of them into a column",
            first[0].number, first[1].number
        ))
    }
}
