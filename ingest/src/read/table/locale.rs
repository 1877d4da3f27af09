//! The decimal mark and the order of day and month, as inferred from all the cells of a table.

use assayline_schemas::Text;
use assayline_schemas::wording::quoted;

use super::Table;
use super::layout::Layout;
use super::memo::Memo;
use super::roles::Role;
use super::row::{Cell, Row};
use crate::read::Options;
use crate::read::number::{Clues, DecimalMark, Readings, split_unit};
use crate::read::when::{self, DateOrder};

#[derive(Debug, Default)]
pub(super) struct InferredLocale {
    by_column: Vec<ColumnNumbers>,
    overall: Clues,
    date_orders: DateOrders,
    /// The first date, for as long as every date could start with its year.
    year_may_lead: Option<Text>,
    has_dates: bool,
    /// The order that each date shows.
    orders_shown: Memo<Text, Option<DateOrder>>,
    pub(super) rows_are_in_order: bool,
}

/// The orders that some date has shown beyond doubt, as `25/03` does.
#[derive(Debug, Clone, Copy, Default)]
struct DateOrders {
    day_first: bool,
    month_first: bool,
}

impl DateOrders {
    fn is_unknown(self) -> bool {
        !self.day_first && !self.month_first
    }
}

/// What the numbers of one column have shown.
#[derive(Debug, Clone, Default)]
struct ColumnNumbers {
    clues: Clues,
    /// The largest and the smallest size among the numbers that can be read in one way only.
    largest: f64,
    smallest: f64,
    /// The row and the text of the first ambiguous number with a point, and of the first with a comma.
    doubtful: [Option<(u64, Text)>; 2],
}

impl InferredLocale {
    pub(super) fn new(layout: &Layout) -> Self {
        Self { by_column: vec![ColumnNumbers::default(); layout.headers.len()], ..Self::default() }
    }

    pub(super) fn note(&mut self, layout: &Layout, row: &Row) {
        for (role, column) in layout.all_columns() {
            let Some(Cell::Text(text)) = row.get(*column) else { continue };
            if role.is_numeric() {
                self.note_number(*role, *column, row.number, text);
            } else if matches!(role, Role::Time | Role::Date | Role::Day | Role::Sampled) {
                self.note_date(text);
            }
        }
    }

    /// Dates that rise whichever way they are read leave no doubt about the order of the rows.
    pub(super) fn note_order_of_rows(&mut self, layout: &Layout, rows: &[Row]) {
        let Some(column) = layout.column(Role::Date).or(layout.column(Role::Time)) else { return };
        if !self.date_orders.is_unknown() {
            return;
        }
        let rises = |order: DateOrder| {
            rows.iter().filter_map(|row| when::certain_day(&row.text_in(column), Some(order))).is_sorted()
        };
        self.rows_are_in_order = rises(DateOrder::DayFirst) && rises(DateOrder::MonthFirst);
    }

    /// A mark that nothing in the table explains, or that puts a result far from the rest of its column.
    pub(super) fn doubt_about_mark(&self, column: usize, text: &str, value: f64) -> Option<String> {
        let numbers = &self.by_column[column];
        if numbers.doubtful == [None, None] || numbers.largest == 0.0 {
            return None;
        }
        let readings = Readings::of(text);
        if !readings.is_doubtful() {
            return None;
        }
        let small = readings.smaller()?.abs();
        let may_be_thousands = self.clues(column) == Clues::default()
            && numbers.largest >= 100.0 * small
            && numbers.largest <= 3000.0 * small
            && numbers.smallest >= 30.0 * small;
        let may_be_decimal = value.abs() >= 1000.0 && value.abs() > 100.0 * numbers.largest;
        (may_be_thousands || may_be_decimal).then(|| {
            format!(
                "{} may mean {small} or {}, and the rest of its column suggests that it is not {value}; say which with --decimal point or --decimal comma, or type it like the others",
                quoted(text),
                (small * 1000.0).round()
            )
        })
    }

    fn note_number(&mut self, role: Role, column: usize, row: u64, text: &str) {
        let digits = split_unit(text.trim_start_matches(['<', '≤', '＜'])).0;
        let readings = Readings::of(digits);
        let numbers = &mut self.by_column[column];
        numbers.clues.note(readings.clue());
        self.overall.note(readings.clue());
        if !readings.is_doubtful() {
            let size = readings.smaller().unwrap_or(0.0).abs();
            if size > 0.0 && (numbers.largest == 0.0 || size < numbers.smallest) {
                numbers.smallest = size;
            }
            numbers.largest = numbers.largest.max(size);
        } else if role == Role::Value {
            let has_comma = digits.contains([',', '，']);
            numbers.doubtful[usize::from(has_comma)].get_or_insert_with(|| (row, digits.into()));
        }
    }

    fn note_date(&mut self, text: &Text) {
        match self.orders_shown.answer(text.clone(), || when::order_shown(text)) {
            Some(DateOrder::MonthFirst) => self.date_orders.month_first = true,
            Some(_) => self.date_orders.day_first = true,
            None => {}
        }
        let year_may_still_lead = !self.has_dates || self.year_may_lead.is_some();
        if year_may_still_lead && when::day_label(text, None).is_some() {
            self.has_dates = true;
            if when::year_may_lead(text) {
                self.year_may_lead.get_or_insert_with(|| text.clone());
            } else {
                self.year_may_lead = None;
            }
        }
    }

    /// One person typed all the tables of a sheet, so a table with no evidence takes that of the others.
    pub(super) fn share(tables: &mut [Table<'_>]) {
        let mut overall = Clues::default();
        let mut date_orders = DateOrders::default();
        for Table { locale, .. } in tables.iter() {
            overall.point |= locale.overall.point;
            overall.comma |= locale.overall.comma;
            date_orders.day_first |= locale.date_orders.day_first;
            date_orders.month_first |= locale.date_orders.month_first;
        }
        for Table { locale, .. } in tables {
            locale.overall = locale.overall.or(overall);
            if locale.date_orders.is_unknown() {
                locale.date_orders = date_orders;
            }
        }
    }

    pub(super) fn clues(&self, column: usize) -> Clues {
        self.by_column.get(column).map_or(self.overall, |numbers| numbers.clues.or(self.overall))
    }

    pub(super) fn date_order(&self, options: &Options) -> Option<DateOrder> {
        options.date_order.or(match self.date_orders {
            DateOrders { day_first: true, month_first: false } => Some(DateOrder::DayFirst),
            DateOrders { day_first: false, month_first: true } => Some(DateOrder::MonthFirst),
            _ => None,
        })
    }

    pub(super) fn warnings(&self, options: &Options) -> Vec<String> {
        let mut warnings = if options.decimal.is_none() { self.warnings_of_thousands() } else { Vec::new() };
        if options.date_order.is_none()
            && let Some(date) = &self.year_may_lead
        {
            warnings.push(when::year_warning(date));
        }
        warnings
    }

    /// Warns of a mark that was read as a thousands separator, where that puts a result far above its column.
    fn warnings_of_thousands(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (column, numbers) in self.by_column.iter().enumerate() {
            for (row, text) in numbers.doubtful.iter().flatten() {
                let Ok(value) = Readings::of(text).resolve(text, None, self.clues(column)) else { continue };
                let is_far_above =
                    numbers.largest > 0.0 && value.abs() >= 1000.0 && value.abs() > 100.0 * numbers.largest;
                if is_far_above {
                    warnings.push(format!(
                        "{} in row {row} is read as {value}, far above the rest of its column; if its mark is a decimal one, type it like the others",
                        quoted(text)
                    ));
                }
            }
        }
        warnings
    }

    pub(super) fn describe(&self, options: &Options) -> String {
        let mark = match (options.decimal, self.overall) {
            (Some(DecimalMark::Comma), _) | (None, Clues { point: false, comma: true }) => "decimal commas",
            (None, Clues { point: true, comma: true }) => "both decimal points and commas",
            _ => "decimal points",
        };
        let order = match self.date_order(options) {
            Some(DateOrder::DayFirst) => ", the day before the month",
            Some(DateOrder::MonthFirst) => ", the month before the day",
            Some(DateOrder::YearFirst) => ", the year first",
            None => "",
        };
        format!("{mark}{order}")
    }
}
