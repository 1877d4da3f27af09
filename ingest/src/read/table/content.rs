//! A header's word is only a guess at its column. Here the cells below confirm it, overrule it, or stand in for it.

use assayline_schemas::component::{self, fold};
use assayline_schemas::wording::quoted;
use foldhash::HashSet;

use super::header::{Header, has};
use super::roles::{self, Role};
use super::row::{Cell, Row};
use super::{Purpose, titles};
use crate::read::when;

/// The cells of one column in the table's first rows, without empty cells and marks such as `n.a.`.
pub(super) struct Column<'a>(pub(super) Vec<&'a Cell>);

impl<'a> Column<'a> {
    pub(super) fn of(rows: &'a [Row], column: usize) -> Self {
        Self(rows.iter().filter_map(|row| row.get(column)).filter(|cell| !cell.is_gap()).collect())
    }

    pub(super) fn is_mostly(&self, holds: impl Fn(&Cell) -> bool) -> bool {
        self.0.iter().filter(|cell| holds(cell)).count() * 2 > self.0.len()
    }

    pub(super) fn is_numeric(&self) -> bool {
        self.is_mostly(Cell::is_reading)
    }

    fn numbers(&self) -> Vec<f64> {
        self.0.iter().filter_map(|cell| cell.likely_number()).collect()
    }

    pub(super) fn has_fractions(&self) -> bool {
        self.is_numeric() && self.numbers().iter().any(|number| number.fract() != 0.0)
    }

    /// 1, 2, 3 and so on, once or again and again.
    pub(super) fn counts_up(&self) -> bool {
        let numbers = self.numbers();
        let steps = |pair: &[f64]| pair[1] == pair[0] + 1.0 || pair[1] == pair[0] || pair[1] == 1.0;
        let rises = numbers.windows(2).filter(|pair| pair[1] == pair[0] + 1.0).count();
        let starts_low = numbers.first().is_some_and(|first| *first == 0.0 || *first == 1.0);
        let min_rises = if starts_low { 1 } else { 5 };
        self.is_numeric() && !self.has_fractions() && numbers.windows(2).all(steps) && rises >= min_rises
    }

    /// Whether it counts up without ever repeating a number.
    pub(super) fn numbers_rows(&self) -> bool {
        self.counts_up() && self.distinct() == self.0.len()
    }

    pub(super) fn distinct(&self) -> usize {
        self.0.iter().map(|cell| cell.text()).collect::<HashSet<_>>().len()
    }

    pub(super) fn holds_dates(&self) -> bool {
        self.is_mostly(|cell| !cell.is_reading() && when::day_label(&cell.text(), None).is_some())
    }
}

/// Corrects each column's role by its cells, and returns what it has guessed.
pub(super) fn infer_roles(headers: &mut [Header], data: &[Row], purpose: Purpose) -> Vec<String> {
    let mut guesses = Vec::new();
    let has_peaks = has(headers, Role::Area) || has(headers, Role::Height);
    for column in 0..headers.len() {
        if headers[column].is_chosen {
            continue;
        }
        let cells = Column::of(data, column);
        if is_misnamed(headers, column, &cells, has_peaks) {
            headers[column] = Header::as_name(&headers[column].text);
        }
        if has_peaks && numbers_peaks(headers, column, data) {
            headers[column].set_aside("it numbers the peaks");
        }
        let role = if has_peaks {
            role_among_peaks(headers, column, &cells)
        } else {
            role_among_results(headers, column, data, purpose)
        };
        if let Some(role) = role {
            let name = if role == Role::Day { "subgroup" } else { role.name() };
            guesses.push(format!("{} is taken for the {name}, by what it holds", quoted(&headers[column].text)));
            headers[column].take_role(role);
        }
    }
    guesses
}

/// `NO` and `N` are analytes too, and `Element` or `Parameter` may stand beside a better column.
fn is_misnamed(headers: &[Header], column: usize, cells: &Column<'_>, has_peaks: bool) -> bool {
    let header = &headers[column];
    let word = fold(header.text.split(['(', '[', '/']).next().unwrap_or_default());
    let has_unit = header.unit.as_deref().is_some_and(assayline_schemas::unit::is_known);
    match header.role {
        Some(Role::Ignore) if word == "no" || word == "index" => {
            let is_formula = header.text == "NO" && cells.is_numeric() && !cells.counts_up();
            !has_peaks && (has_unit || cells.has_fractions() || is_formula)
        }
        Some(Role::Count) => has_unit || cells.has_fractions(),
        Some(Role::Replicate) if cells.has_fractions() => true,
        Some(Role::Lab | Role::Operator | Role::Sample) if has_unit => cells.has_fractions(),
        Some(role) if role != Role::Ignore && header.name.is_empty() => {
            let is_better = |(place, other): (usize, &Header)| {
                place != column
                    && other.role == Some(role)
                    && other.name.is_empty()
                    && (place < column || !roles::is_weak(&other.text))
            };
            headers.iter().enumerate().any(is_better) && (roles::is_weak(&header.text) || role == Role::File)
        }
        _ => false,
    }
}

fn names_components(cells: &Column<'_>) -> bool {
    cells.is_mostly(|cell| component::find(&cell.text()).is_some())
}

/// `ID` that counts up while the retention time rises numbers the peaks of one run.
fn numbers_peaks(headers: &[Header], column: usize, data: &[Row]) -> bool {
    let Some(time) = headers.iter().position(|header| header.role == Some(Role::Rt) && header.name.is_empty()) else {
        return false;
    };
    let times = Column::of(data, time).numbers();
    let rises = times.len() > 2 && times.windows(2).all(|pair| pair[1] > 1.02 * pair[0]);
    fold(&headers[column].text) == "id" && rises && Column::of(data, column).numbers_rows()
}

fn role_among_peaks(headers: &[Header], column: usize, cells: &Column<'_>) -> Option<Role> {
    let header = &headers[column];
    let lacks = |role| !has(headers, role);
    if header.role == Some(Role::Time) {
        let is_minutes = |cell: &Cell| cell.likely_number().is_some_and(|number| number < 10_000.0);
        return (lacks(Role::Rt) && cells.is_mostly(is_minutes)).then_some(Role::Rt);
    }
    let is_bare_id = header.role == Some(Role::Id) && fold(&header.text) == "id";
    if is_bare_id && lacks(Role::Component) && cells.distinct() > 1 && names_components(cells) {
        return Some(Role::Component);
    }
    if header.role.is_some() || header.text.is_empty() || cells.is_numeric() {
        return None;
    }
    let is_name = ["name", "名称", "название", "имя", "nombre", "nom"].contains(&fold(&header.text).as_str());
    // One name for all the peaks is the sample's.
    let names_peaks = is_name && (cells.0.len() < 2 || cells.distinct() * 2 > cells.0.len().min(10));
    if lacks(Role::Component)
        && !headers.iter().any(Header::is_figure_of_component)
        && (names_peaks || cells.distinct() > 1 && names_components(cells))
    {
        return Some(Role::Component);
    }
    let names_detectors =
        cells.distinct() <= 8 && cells.is_mostly(|cell| cell.text().len() < 40 && titles::is_detector(&cell.text()));
    let is_signal = fold(&header.text) == "signal";
    (lacks(Role::Channel) && (is_signal || names_detectors && cells.distinct() > 1)).then_some(Role::Channel)
}

fn role_among_results(headers: &[Header], column: usize, data: &[Row], purpose: Purpose) -> Option<Role> {
    let header = &headers[column];
    let cells = &Column::of(data, column);
    let lacks = |role| !has(headers, role);
    if purpose == Purpose::Runs {
        return None;
    }
    if header.role == Some(Role::Sample) {
        let is_sole_label = lacks(Role::Day) && lacks(Role::Material);
        return (purpose == Purpose::Chart && is_sole_label && numbers_subgroups(cells)).then_some(Role::Day);
    }
    if header.role.is_some() || header.is_component() || header.is_replicate() {
        return None;
    }
    if ["s", "σ", "sr", "si", "sdev", "stddeviation"].contains(&fold(&header.name).as_str()) && !lacks(Role::Mean) {
        return (lacks(Role::Sd) && cells.is_numeric()).then_some(Role::Sd);
    }
    let holds_dates = |column: usize| {
        let cells = Column::of(data, column);
        cells.distinct() > 2 && cells.holds_dates()
    };
    if purpose != Purpose::Chart || !lacks(Role::Date) || !holds_dates(column) {
        return None;
    }
    let is_better = |other: usize| {
        let is_of_analysis = is_other_date(header) && !is_other_date(&headers[other]);
        other != column && (headers[other].role == Some(Role::Time) || is_of_analysis) && holds_dates(other)
    };
    (!(0..headers.len()).any(is_better)).then_some(Role::Date)
}

/// A date that is not that of the measurement.
fn is_other_date(header: &Header) -> bool {
    const WORDS: [&str; 10] = ["receiv", "expir", "report", "print", "prepar", "due", "sampl", "收样", "有效", "报告"];
    let folded = fold(&header.text);
    WORDS.iter().any(|word| folded.contains(word))
}

/// In the textbook's table a sample is a subgroup: each has a few rows, and never comes again.
fn numbers_subgroups(cells: &Column<'_>) -> bool {
    const MAX_SUBGROUP: usize = 12;
    let stretches: Vec<&[&Cell]> = cells.0.chunk_by(|a, b| a.text() == b.text()).collect();
    let longest = stretches.iter().map(|stretch| stretch.len()).max().unwrap_or(0);
    let is_series = match longest {
        1 => stretches.len() >= 3,
        _ => stretches.len() >= 5 && longest <= MAX_SUBGROUP && cells.is_numeric(),
    };
    is_series && stretches.len() == cells.distinct()
}
