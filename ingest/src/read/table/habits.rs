//! What a whole table shows of its decimal mark and its order of day and month.

use assayline_schemas::Text;
use assayline_schemas::wording::quoted;

use super::Table;
use super::layout::Layout;
use super::roles::Role;
use super::row::{Cell, Row};
use crate::read::Options;
use crate::read::number::{Clues, DecimalMark, Readings, split_unit};
use crate::read::when::{self, DateOrder};

#[derive(Debug, Default)]
pub(super) struct Habits {
    by_column: Vec<Numbers>,
    overall: Clues,
    /// Day first, month first.
    date_orders: [bool; 2],
    /// The first date, while each may start with its year.
    year_may_lead: Option<Text>,
    has_dates: bool,
    pub(super) rows_are_in_order: bool,
}

/// Of one column.
#[derive(Debug, Clone, Default)]
struct Numbers {
    clues: Clues,
    /// Of the results that read one way only.
    largest: f64,
    smallest: f64,
    /// The first that reads two ways, with a point and with a comma, and its row.
    doubtful: [Option<(u64, Text)>; 2],
}

impl Habits {
    pub(super) fn new(layout: &Layout) -> Self {
        Self { by_column: vec![Numbers::default(); layout.headers.len()], ..Self::default() }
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
        if self.date_orders != [false; 2] {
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
        let small = Some(Readings::of(text)).filter(|readings| readings.is_doubtful())?.smaller()?.abs();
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
        let (readings, numbers) = (Readings::of(digits), &mut self.by_column[column]);
        numbers.clues.note(readings.clue());
        self.overall.note(readings.clue());
        if !readings.is_doubtful() {
            let size = readings.smaller().unwrap_or(0.0).abs();
            if size > 0.0 && (numbers.largest == 0.0 || size < numbers.smallest) {
                numbers.smallest = size;
            }
            numbers.largest = numbers.largest.max(size);
        } else if role == Role::Value {
            numbers.doubtful[usize::from(digits.contains([',', '，']))].get_or_insert_with(|| (row, digits.into()));
        }
    }

    fn note_date(&mut self, text: &Text) {
        if let Some(order) = when::order_shown(text) {
            self.date_orders[usize::from(order == DateOrder::MonthFirst)] = true;
        }
        if (!self.has_dates || self.year_may_lead.is_some()) && when::day_label(text, None).is_some() {
            let first = self.year_may_lead.take().unwrap_or_else(|| text.clone());
            (self.has_dates, self.year_may_lead) = (true, when::year_may_lead(text).then_some(first));
        }
    }

    /// The tables of one sheet were typed by one hand.
    pub(super) fn share(tables: &mut [Table<'_>]) {
        let any = |shows: &dyn Fn(&Self) -> bool| tables.iter().any(|table| shows(&table.habits));
        let overall = Clues { point: any(&|own| own.overall.point), comma: any(&|own| own.overall.comma) };
        let date_orders = [0, 1].map(|order| any(&|own| own.date_orders[order]));
        for Table { habits, .. } in tables {
            habits.overall = habits.overall.or(overall);
            if habits.date_orders == [false; 2] {
                habits.date_orders = date_orders;
            }
        }
    }

    pub(super) fn clues(&self, column: usize) -> Clues {
        self.by_column.get(column).map_or(self.overall, |numbers| numbers.clues.or(self.overall))
    }

    pub(super) fn date_order(&self, options: &Options) -> Option<DateOrder> {
        options.date_order.or(match self.date_orders {
            [true, false] => Some(DateOrder::DayFirst),
            [false, true] => Some(DateOrder::MonthFirst),
            _ => None,
        })
    }

    pub(super) fn warnings(&self, options: &Options) -> Vec<String> {
        let thousands = self.by_column.iter().enumerate().filter(|_| options.decimal.is_none()).flat_map(|(column, numbers)| {
            numbers.doubtful.iter().flatten().filter_map(move |(row, text)| {
                let value = Readings::of(text).settle(text, None, self.clues(column)).ok()?;
                (numbers.largest > 0.0 && value.abs() >= 1000.0 && value.abs() > 100.0 * numbers.largest).then(|| {
                    format!("{} in row {row} is read as {value}, far above the rest of its column; if its mark is a decimal one, type it like the others", quoted(text))
                })
            })
        });
        let years =
            self.year_may_lead.as_ref().filter(|_| options.date_order.is_none()).map(|date| when::year_warning(date));
        thousands.chain(years).collect()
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
