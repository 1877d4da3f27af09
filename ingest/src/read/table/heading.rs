//! The rows that head a table: its header, a second row under it, a row of units.

use assayline_schemas::Text;
use assayline_schemas::wording::{listed, quoted};

use super::header::{self, Header, is_unit};
use super::roles::Role;
use super::row::{Cell, Row, starts_with_digit};
use crate::read::Options;

pub(super) const MAX_COLUMNS: usize = 2_000;

#[derive(Debug, Clone)]
pub(super) struct Heading {
    /// The header as it is written.
    pub(super) row: Row,
    pub(super) last_row: u64,
    pub(super) headers: Vec<Header>,
    /// The detector that a row of the heading names under each figure of the peaks.
    pub(super) channel: Option<Text>,
}

fn headers(row: &Row, options: &Options) -> Vec<Header> {
    let mut headers: Vec<Header> =
        row.cells.iter().take(MAX_COLUMNS).map(|cell| Header::read(&cell.text(), options)).collect();
    header::yield_to_chosen(&mut headers);
    headers
}

/// How much a row looks like the header. A title such as `Lab: north` has a known word too, so the row with the most
/// wins, and of equals the widest. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct HeaderScore {
    known: usize,
    roles: usize,
    filled: usize,
}

fn score(row: &Row, options: &Options) -> HeaderScore {
    let headers = headers(row, options);
    let roles = || headers.iter().filter_map(|header| header.role).filter(|role| *role != Role::Ignore);
    // `Mean` does not count if it repeats, as in a header's second row, or stands beside figures, as under the data.
    let has_figures = || row.filled().any(|(_, cell)| cell.is_reading());
    let counts =
        |role: &Role| !role.is_summary() || roles().filter(|other| other == role).count() == 1 && !has_figures();
    let roles = roles().filter(counts).count();
    let subjects = headers.iter().filter(|header| header.is_component() || header.across.is_some()).count();
    HeaderScore { known: roles + subjects, roles, filled: row.filled().count() }
}

impl Heading {
    /// Looks among the first rows of a sheet. The header of a second table further down is passed over.
    pub(super) fn find(rows: &[Row], options: &Options) -> Result<Self, String> {
        let best = |rows: &[Row]| {
            let scores = rows.iter().map(|row| score(row, options)).enumerate().rev();
            scores.filter(|(_, score)| score.known > 0).max_by_key(|(_, score)| *score).map(|(index, _)| index)
        };
        let mut index = best(rows).ok_or_else(|| {
            let found = listed(rows.iter().take(1).flat_map(Row::filled).map(|(_, cell)| quoted(&cell.text())));
            format!("no header is known among {found}; name the columns lab, material and value, or map them like --column lab=Site")
        })?;
        let heads_data = |earlier: usize, later: usize| {
            let heading = Self::at(rows, earlier, options);
            let data = rows[earlier + 1..later].iter().filter(|row| row.filled().any(|(_, cell)| cell.is_reading()));
            // Particulars such as `Method,GB/T 13610` above `Flow,30` are no table.
            let HeaderScore { known, filled, .. } = score(&rows[earlier], options);
            let is_header =
                known * 2 > filled || filled > 2 && rows[earlier].cells.first() == rows[later].cells.first();
            is_header && filled > 1 && data.count() > 1 && heading.is_followed_by(&rows[later], options)
        };
        while let Some(earlier) = best(&rows[..index]).filter(|earlier| heads_data(*earlier, index)) {
            index = earlier;
        }
        Ok(Self::at(rows, index, options))
    }

    /// Where no header is known: the widest row of text above the first figures.
    pub(super) fn above_figures(rows: &[Row], options: &Options) -> Option<Self> {
        let has_figures = |row: &Row| row.filled().any(|(_, cell)| cell.is_reading());
        let first = rows.windows(2).position(|pair| pair.iter().all(has_figures))?;
        let index = (0..first).max_by_key(|index| rows[*index].filled().count())?;
        Some(Self::at(rows, index, options))
    }

    pub(super) fn at(rows: &[Row], index: usize, options: &Options) -> Self {
        let row = rows[index].clone();
        let mut heading = Self { last_row: row.number, headers: headers(&row, options), channel: None, row };
        for row in &rows[index + 1..] {
            if !(heading.absorb_channels(row) || heading.absorb_subheader(row, options) || heading.absorb_units(row)) {
                break;
            }
            heading.last_row = row.number;
        }
        heading.spread_merged(&rows[index + 1..]);
        let above = index.checked_sub(1).map(|above| &rows[above]);
        heading.name_replicates_from(above, options);
        heading.name_figures_from(above);
        heading
    }

    pub(super) fn has(&self, role: Role) -> bool {
        header::has(&self.headers, role)
    }

    pub(super) fn is_of_pivot_table(&self) -> bool {
        let corners = ["Row Labels", "行标签", "Названия строк", "Zeilenbeschriftungen"];
        self.headers.iter().any(|header| corners.contains(&header.text.as_str()))
    }

    pub(super) fn names_components(&self) -> bool {
        self.has(Role::Component)
            || self.headers.iter().any(|header| header.is_component() || header.is_figure_of_component())
    }

    /// Whether a row further down is a header too: it has known words, and no results.
    pub(super) fn is_followed_by(&self, row: &Row, options: &Options) -> bool {
        let mut labels =
            self.headers.iter().enumerate().filter(|(_, header)| header.role.is_some_and(|role| role != Role::Ignore));
        let is_written =
            |cell: &Cell, header: &Header| matches!(cell, Cell::Text(text) if text.eq_ignore_ascii_case(&header.text));
        let is_in_place =
            labels.any(|(column, header)| row.cells.get(column).is_some_and(|cell| is_written(cell, header)));
        let may_be_figure = |cell: &Cell| !matches!(cell, Cell::Text(text) if !starts_with_digit(text));
        if !is_in_place && row.cells.iter().any(may_be_figure) {
            return false;
        }
        let numbers: Vec<Text> =
            row.filled().filter(|(_, cell)| cell.is_reading()).map(|(_, cell)| cell.text()).collect();
        let counts_replicates = numbers.len() != 1
            && numbers
                .iter()
                .zip(1..)
                .all(|(text, place)| text.parse().is_ok_and(|number: usize| (1..=place).contains(&number)));
        if !counts_replicates || row.is_title() {
            return false;
        }
        let headers = headers(row, options);
        let starts_with_role = headers
            .iter()
            .find(|header| !header.text.is_empty())
            .is_some_and(|header| header.role.is_some_and(|role| !role.is_summary()));
        let names_results = headers
            .iter()
            .any(|header| matches!(header.role, Some(Role::Value | Role::Mean | Role::Area | Role::Height)))
            || headers.iter().filter(|header| header.is_component()).count() > 1;
        let has_two_roles = headers.iter().filter(|header| header.role.is_some()).count() > 1;
        starts_with_role && is_in_place || names_results && (starts_with_role || has_two_roles)
    }

    /// Whether a row's cells under the labels are empty, or the header again, as under a merged header.
    fn is_blank_under_labels(&self, row: &Row) -> bool {
        let mut labels = self
            .headers
            .iter()
            .enumerate()
            .filter(|(_, header)| header.role.is_some_and(|role| !role.is_numeric()))
            .peekable();
        labels.peek().is_some()
            && labels.all(|(column, header)| row.get(column).is_none_or(|cell| cell.text() == header.text))
    }

    /// Chromeleon writes the channel under the area, the height and the retention time.
    fn absorb_channels(&mut self, row: &Row) -> bool {
        let under = |role| {
            let column = self.headers.iter().position(|header| header.role == Some(role))?;
            row.get(column).filter(|cell| !cell.is_reading() && !cell.is_gap()).map(Cell::text)
        };
        let Some(channel) = under(Role::Area).filter(|text| under(Role::Rt).as_ref() == Some(text)) else {
            return false;
        };
        self.channel = Some(channel);
        true
    }

    /// Whether the replicates' numbers repeat, so that the row above must say what they are of.
    pub(super) fn repeats_replicates(&self) -> bool {
        let numbered = || self.headers.iter().filter(|header| header.is_replicate());
        numbered().enumerate().any(|(index, header)| numbered().take(index).any(|earlier| earlier.name == header.name))
    }

    /// A second row that numbers the replicates under each material or component.
    fn absorb_subheader(&mut self, row: &Row, options: &Options) -> bool {
        let differs_from_header =
            |(column, cell): &(usize, &Cell)| self.headers.get(*column).is_none_or(|header| header.text != cell.text());
        let subheaders: Vec<(usize, Header)> = row
            .filled()
            .filter(differs_from_header)
            .map(|(column, cell)| (column, Header::read(&cell.text(), options)))
            .collect();
        let spans =
            subheaders.iter().any(|(column, _)| self.headers.get(*column).is_none_or(|header| header.text.is_empty()));
        let are_figures =
            subheaders.len() > 1 && subheaders.iter().all(|(_, header)| header.role.is_some_and(Role::is_measured));
        let is_subheader = (spans || are_figures)
            && self.is_blank_under_labels(row)
            && subheaders.iter().all(|(_, header)| header.is_replicate() || header.role.is_some());
        if !is_subheader {
            return false;
        }
        self.headers.resize(self.headers.len().max(row.cells.len()), Header::default());
        let mut group = Header::default();
        for (column, subheader) in subheaders {
            if !self.headers[column].text.is_empty() {
                group = self.headers[column].clone();
            }
            self.headers[column] = match (subheader.role, group.role) {
                (Some(role), None) if role.is_measured() && role != Role::Standard => subheader.of(&group),
                (Some(_), _) => Header {
                    role: Some(Role::Ignore),
                    set_aside_as: Some("a summary of the results beside it"),
                    ..subheader
                },
                // Under `Results`, the numbers can only count the replicates.
                (None, Some(Role::Value | Role::Replicate | Role::Count)) => {
                    Header { name: format!("rep {}", subheader.name).into(), unit: group.unit.clone(), ..subheader }
                }
                (None, _) => group.clone(),
            };
        }
        true
    }

    /// A header that is merged over several columns of results applies to each of them.
    pub(super) fn spread_merged(&mut self, below: &[Row]) {
        for &(first, last) in &self.row.spans {
            let Some(header) = self.headers.get(first) else { continue };
            if !matches!(header.role, None | Some(Role::Value)) {
                continue;
            }
            let mut merged = header.clone();
            let is_unnamed = |column: &usize| self.headers.get(*column).is_none_or(|header| header.text.is_empty());
            let has_results = |column: &usize| below.iter().any(|row| row.get(*column).is_some_and(Cell::is_reading));
            let more: Vec<usize> = (first + 1..=last.min(MAX_COLUMNS)).filter(is_unnamed).filter(has_results).collect();
            let Some(&last) = more.last() else { continue };
            self.headers.resize(self.headers.len().max(last + 1), Header::default());
            let is_value = merged.role.is_some() && merged.name.is_empty();
            merged.role = None;
            for (number, column) in (1..).zip([first].into_iter().chain(more)) {
                self.headers[column] = if is_value { merged.as_replicate(number) } else { merged.clone() };
            }
        }
    }

    /// Where the replicates' numbers repeat, the row above names what they are replicates of.
    fn name_replicates_from(&mut self, above: Option<&Row>, options: &Options) {
        let Some(above) = above else { return };
        if !self.repeats_replicates() {
            return;
        }
        let mut group = None;
        for (column, header) in self.headers.iter_mut().enumerate().filter(|(_, header)| header.is_replicate()) {
            if let Some(cell) = above.get(column) {
                group = Some(Header::read(&cell.text(), options));
            }
            if let Some(group) = &group {
                *header = group.clone();
            }
        }
    }

    /// Where `Result` or `Area` repeats, the row above names the subject of each.
    fn name_figures_from(&mut self, above: Option<&Row>) {
        let Some(above) = above else { return };
        let is_figure = |header: &Header| header.role.is_some_and(Role::is_measured) && header.name.is_empty();
        let figures: Vec<usize> = (0..self.headers.len()).filter(|column| is_figure(&self.headers[*column])).collect();
        let Some(first) = figures.first().map(|first| self.headers[*first].text.clone()) else { return };
        let starts: Vec<usize> = figures.iter().copied().filter(|column| self.headers[*column].text == first).collect();
        let is_named = |column: &usize| above.get(*column).is_some_and(|cell| !cell.is_reading());
        if starts.len() < 2 || !starts.iter().all(is_named) {
            return;
        }
        let mut group = Header::default();
        for column in figures {
            if starts.contains(&column) {
                group = Header::as_name(&above.text_in(column));
            }
            self.headers[column] = self.headers[column].of(&group);
        }
    }

    fn absorb_units(&mut self, row: &Row) -> bool {
        let bare = |cell: &Cell| Text::from(cell.text().trim_matches(['(', ')', '[', ']']));
        let has_unit = row.filled().any(|(_, cell)| is_unit(&bare(cell)));
        let is_unit_column =
            |column| self.headers.get(column).is_some_and(|header: &Header| header.role == Some(Role::Unit));
        // A peak that was not found has a name, and dashes for its figures.
        let is_missing_peak = !has_unit && row.filled().any(|(_, cell)| cell.is_gap() && cell.text().len() > 2);
        // A title that is centred over the rows below stands in some column of results.
        let may_be_unit =
            |cell: &Cell| cell.text().contains(['/', '%', '°', '(', '[', '*', '·']) || cell.text().len() < 4;
        let is_title = !has_unit && row.is_title() && !row.filled().all(|(_, cell)| may_be_unit(cell));
        let has_data = || row.filled().any(|(column, cell)| cell.is_reading() || is_unit_column(column));
        let is_row_of_units =
            !is_missing_peak && !is_title && !has_data() && (has_unit || self.is_blank_under_labels(row));
        if !is_row_of_units {
            return false;
        }
        for (header, cell) in self.headers.iter_mut().zip(&row.cells) {
            let unit = bare(cell);
            if cell.text() != header.text && unit.chars().any(|c| c != '-') {
                header.unit = Some(unit);
            }
        }
        true
    }
}
