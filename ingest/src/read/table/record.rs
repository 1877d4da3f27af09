//! One measurement in one row, read with the decimal mark and the date order of its table.

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::run::Reading;
use assayline_schemas::unit::{Shift, under_heading};
use assayline_schemas::wording::quoted;

use super::layout::Slot;
use super::roles::Role;
use super::row::{Cell, Row};
use super::{Purpose, Table};
use crate::read::number::{Readings, split_unit, typed_decimals};
use crate::read::{Fault, when};

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) table: &'a Table<'a>,
    pub(super) row: &'a Row,
    pub(super) slot: &'a Slot,
    /// The row number and the text of the last section title above.
    pub(super) section: Option<&'a (u64, Text)>,
}

impl Record<'_> {
    pub(super) fn is_in_wide_table(&self) -> bool {
        !self.slot.columns.is_empty()
    }

    #[inline]
    fn column(&self, role: Role) -> Option<usize> {
        if !self.table.roles.contains(role) {
            return None;
        }
        self.slot
            .columns
            .iter()
            .chain(&self.table.layout.columns)
            .find(|(column_role, _)| *column_role == role)
            .map(|(_, column)| *column)
    }

    /// `None` also for the marks that people put where there is no result.
    #[inline]
    fn cell(&self, role: Role) -> Option<(usize, &Cell)> {
        let column = self.column(role)?;
        let is_gap = |cell: &&Cell| match cell {
            Cell::Text(_) => role.is_numeric() && cell.is_gap(),
            Cell::Spanned(_) => role.is_measured(),
            Cell::Number(..) | Cell::Percent(..) => false,
        };
        self.row.get(column).filter(|cell| !is_gap(cell)).map(|cell| (column, cell))
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.cell(role).is_some()
    }

    /// Whether the cell has a mark such as `n.a.`, and is not merely empty.
    pub(super) fn says_none(&self, role: Role) -> bool {
        self.column(role).and_then(|column| self.row.get(column)).is_some_and(Cell::is_gap)
    }

    /// `Milk / low`, where several things say what the result is of.
    fn joined_text(&self, role: Role) -> Option<Text> {
        let layout = &self.table.layout;
        let of_slot =
            self.slot.labels.iter().filter(|(label_role, _)| *label_role == role).map(|(_, label)| label.clone());
        let of_section = match self.section {
            Some((_, title)) if layout.section_role == Some(role) => Some(title.clone()),
            _ => None,
        };
        let of_columns = layout
            .columns
            .iter()
            .filter(|(column_role, _)| *column_role == role)
            .filter_map(|(_, column)| self.row.get(*column));
        let parts: Vec<Text> = of_columns.map(Cell::text).chain(of_section).chain(of_slot).collect();
        (!parts.is_empty()).then(|| parts.join(" / ").into())
    }

    #[inline]
    pub(super) fn text(&self, role: Role) -> Option<Text> {
        if self.table.roles.contains(role) { self.find_text(role) } else { None }
    }

    fn find_text(&self, role: Role) -> Option<Text> {
        if self.table.layout.joins_labels && !role.is_numeric() {
            return self.joined_text(role);
        }
        let of_slot =
            self.slot.labels.iter().find(|(label_role, _)| *label_role == role).map(|(_, label)| label.clone());
        of_slot.or_else(|| self.cell(role).map(|(_, cell)| cell.text()))
    }

    /// The date and the time, from one column or from two.
    #[inline]
    pub(super) fn time(&self) -> Option<Text> {
        let roles = self.table.roles;
        if roles.contains(Role::Date) || roles.contains(Role::Time) { self.find_time() } else { None }
    }

    fn find_time(&self) -> Option<Text> {
        let is_clock = |time: &Text| {
            self.table.known_times.is_clock.answer(time.clone(), || when::day_label(time, None).is_none())
        };
        match (self.text(Role::Date), self.text(Role::Time)) {
            (Some(date), Some(time)) if is_clock(&time) => Some(smol_str::format_smolstr!("{date} {time}")),
            (date, time) => time.or(date),
        }
    }

    pub(super) fn place(&self) -> String {
        format!("{}, row {}", self.table.grid.name, self.row.number)
    }

    /// The header of the role's column, in quotes.
    pub(super) fn header(&self, role: Role) -> String {
        quoted(self.column(role).map_or(role.name(), |column| &self.table.layout.headers[column].text))
    }

    pub(super) fn fault(&self, role: Role, message: impl Into<String>) -> Fault {
        Fault::new(format!("{}, column {}", self.place(), self.header(role)), Reason::Invalid, message)
    }

    /// A row that is longer or shorter than its header has its cells in the wrong columns.
    pub(super) fn check_shape(&self) -> Result<(), Fault> {
        let headers = &self.table.layout.headers;
        let width = headers.iter().rposition(|header| !header.text.is_empty()).map_or(0, |last| last + 1);
        let is_text = self.table.grid.sheet_name().is_none();
        let is_long = self.row.cells.len() > width
            && self
                .row
                .filled()
                .any(|(column, cell)| column >= headers.len() || (column >= width && cell.is_reading()));
        let is_short = !self.is_in_wide_table()
            && [Role::Value, Role::Area].iter().any(|role| self.column(*role) >= Some(self.row.cells.len()));
        let advice = match (is_long, is_short) {
            (true, _) if is_text => "put quotes around any cell with a comma in it",
            (_, true) if is_text => "it may be cut off, so complete it",
            _ => return Ok(()),
        };
        Err(Fault::new(
            self.place(),
            Reason::Malformed,
            format!("has {} cells, where the header has {width}; {advice}", self.row.cells.len()),
        ))
    }

    fn parse(&self, role: Role, column: usize, digits: &str) -> Result<f64, Fault> {
        if self.row.get(column) == Some(&Cell::UNCOMPUTED) {
            let message = "is a formula whose value the file does not hold; open the file in a spreadsheet program, and save it again";
            return Err(self.fault(role, message));
        }
        self.resolve(role, column, digits, Readings::of(digits))
    }

    /// Chooses among the `readings` of `digits`.
    fn resolve(&self, role: Role, column: usize, digits: &str, readings: Readings) -> Result<f64, Fault> {
        let Table { options, locale, .. } = self.table;
        let value = readings.resolve(digits, options.decimal, locale.clues(column));
        let value = value.map_err(|message| self.fault(role, message))?;
        // A run's components differ a thousandfold, so there the rest of a column says little.
        if role == Role::Value
            && options.decimal.is_none()
            && self.table.purpose != Purpose::Runs
            && let Some(doubt) = locale.doubt_about_mark(column, digits, value)
        {
            return Err(self.fault(role, doubt));
        }
        Ok(value)
    }

    pub(super) fn number(&self, role: Role) -> Result<Option<f64>, Fault> {
        match self.cell(role) {
            None if role == Role::Dilution => {
                let Some(text) = self.text(role) else { return Ok(None) };
                let factor = Readings::of(&text).smaller();
                factor.map(Some).ok_or_else(|| {
                    self.fault(role, format!("{} in the title is not a number; correct it", quoted(&text)))
                })
            }
            None => Ok(None),
            Some((_, Cell::Number(number, _))) => Ok(Some(*number)),
            Some((_, Cell::Percent(number, _))) if role != Role::Dilution => Ok(Some(*number)),
            Some((column, cell)) => self.parse(role, column, &cell.text()).map(Some),
        }
    }

    /// The unit in a column's header, or in the row of units below it.
    pub(super) fn header_unit(&self, role: Role) -> Option<&Text> {
        self.table.layout.headers[self.column(role)?].unit.as_ref()
    }

    /// A deviation or a certified value, in the unit of the result that it stands beside.
    #[inline]
    pub(super) fn figure_in(&self, role: Role, unit: Option<&Text>) -> Result<Option<f64>, Fault> {
        let Some((column, cell)) = self.cell(role) else { return Ok(None) };
        let text = cell.text();
        let (digits, cell_unit) = split_unit(&text);
        let figure = match cell {
            Cell::Number(number, _) | Cell::Percent(number, _) => *number,
            _ => self.parse(role, column, digits)?,
        };
        let header_unit =
            || self.header_unit(role).map(Text::as_str).filter(|unit| assayline_schemas::unit::is_known(unit));
        let figure_unit = cell_unit.or_else(header_unit);
        let shift = figure_unit.zip(unit).map(|(from, to)| Shift::between(from, to));
        let doubt = match (figure_unit, shift) {
            (None, _) if matches!(self.cell(Role::Value), Some((_, Cell::Percent(..)))) => {
                "is a plain number beside a result that is formatted as a percentage; format both alike"
            }
            (Some("%" | "％"), _) if role == Role::Sd && shift != Some(Some(Shift::NONE)) => {
                "may be a share of the mean; give it in the mean's unit, and name that in both headers"
            }
            (_, Some(None)) => "has another kind of unit than its result; give both in one",
            _ => return Ok(Some(shift.flatten().map_or(figure, |shift| shift.apply(figure)))),
        };
        Err(self.fault(role, doubt))
    }

    /// Whether the result is only known to lie above its figure, as `>10` says.
    pub(super) fn is_above_range(&self) -> bool {
        let has_sign = |role| self.cell(role).is_some_and(|(_, cell)| cell.upper_limit().is_some());
        has_sign(Role::Value) || has_sign(Role::Qualifier)
    }

    /// What a column of qualifiers makes of the figure beside it.
    fn qualified(&self, reading: Reading) -> Reading {
        let (Reading::Value(figure), Some((_, qualifier))) = (reading, self.cell(Role::Qualifier)) else {
            return reading;
        };
        let text = qualifier.text();
        let is_not_detected = Reading::parse(&text, |_| Err(())) == Ok(Reading::NotDetected);
        if text.starts_with(['<', '≤', '＜']) || ["U", "UJ", "LT"].contains(&text.as_str()) || is_not_detected {
            return Reading::Below(figure);
        }
        reading
    }

    /// How many decimals show the trailing zeros of the result, which was read as `reading`.
    pub(super) fn typed_decimals(&self, reading: Reading) -> u8 {
        let (Reading::Value(number) | Reading::Below(number)) = reading else { return 0 };
        match self.cell(Role::Value) {
            Some((_, Cell::Text(text))) => typed_decimals(text, number).unwrap_or(0),
            Some((_, Cell::Number(_, decimals) | Cell::Percent(_, decimals))) => decimals.0,
            _ => 0,
        }
    }

    /// A result with its unit: from the cell itself, the row, the header, or a title.
    pub(super) fn reading(&self, role: Role) -> Result<Option<(Reading, Option<Text>)>, Fault> {
        let Some((column, cell)) = self.cell(role) else { return Ok(None) };
        let stated =
            self.text(Role::Unit).or_else(|| self.header_unit(role).or(self.table.layout.unit.as_ref()).cloned());
        if role == Role::Value && self.table.purpose == Purpose::Runs && self.is_above_range() {
            return Err(self.fault(role, "is only known to be above a limit; dilute the sample, and give its figure"));
        }
        let (reading, cell_unit) = match cell {
            Cell::Number(number, _) => (Reading::Value(*number), None),
            Cell::Percent(number, _) => (Reading::Value(*number), Some(Text::new_static("%"))),
            Cell::Text(text) if let Some(readings) = Readings::of_plain(text) => {
                (Reading::Value(self.resolve(role, column, text, readings)?), None)
            }
            _ => {
                let text = cell.text();
                let limit = if role == Role::Value { cell.upper_limit() } else { None };
                let (digits, cell_unit) = split_unit(limit.unwrap_or(&text));
                (Reading::parse(digits, |digits| self.parse(role, column, digits))?, cell_unit.map(Text::from))
            }
        };
        let reading = if role == Role::Value { self.qualified(reading) } else { reading };
        let in_full = cell_unit.as_ref().zip(stated.as_ref()).and_then(|(unit, stated)| under_heading(unit, stated));
        Ok(Some((reading, in_full.map(Text::new_static).or(cell_unit).or(stated))))
    }
}
