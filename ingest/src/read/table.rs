//! Tables as people save them. Each is read first for its layout and its habits, then for its content.
//!
//! Headers give the guess, and the cells check it. What they can't settle is refused, with the flags that do.

mod account;
mod across;
mod assembly;
mod blocks;
mod carry;
mod columns;
mod content;
mod grid;
mod groups;
mod habits;
mod header;
mod heading;
mod labels;
mod layout;
mod lines;
mod pooling;
mod record;
mod results;
mod roles;
mod row;
mod runs;
mod sheets;
mod summary;
mod titles;
mod unused;
mod void;
mod workbook;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use assayline_schemas::Text;
use assayline_schemas::table::LabResult;
use foldhash::HashMap;

use self::blocks::Block;
use self::carry::Carried;
use self::grid::Grid;
use self::habits::Habits;
pub(super) use self::header::per_minute;
use self::heading::MOST_COLUMNS;
use self::labels::Surroundings;
use self::layout::Layout;
pub(super) use self::pooling::Pooling;
pub use self::roles::ColumnRule;
use self::roles::{OF_TITLE, Role};
use self::row::Row;
use self::summary::Summaries;
use super::draft::Drafts;
use super::input::Format;
use super::{Input, Item, Options, Sink, Stop, TableReading, emit};

/// The rows that hold this many cells are kept, to check the guesses on.
const CELLS_LOOKED_AT: usize = 100_000;

/// Takes anything but content.
type Pass<'a> = &'a mut dyn FnMut(Item<()>) -> Result<(), Stop>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Runs,
    Study,
    Chart,
}

/// One file to be read.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub(super) input: &'a Input,
    pub(super) options: &'a Options,
    pub(super) purpose: Purpose,
    /// The file's name as a label.
    pub(super) file: &'a Text,
    pub(super) is_one_of_several_files: bool,
}

/// A sheet, or one of several tables in it, understood.
struct Table<'a> {
    grid: Rc<Grid<'a>>,
    /// The sheet, and the table's row if it has several.
    name: String,
    file: Text,
    rows: Range<u64>,
    options: &'a Options,
    purpose: Purpose,
    is_titled_summary: bool,
    /// Whether its sheet has other tables.
    has_neighbours: bool,
    is_one_of_several_files: bool,
    is_one_of_several_sheets: bool,
    layout: Layout,
    habits: Habits,
    /// With the labels that are carried down filled in.
    first_rows: Vec<Row>,
    carried: Carried,
    summaries: Summaries,
    columns_with_marks: Vec<usize>,
    /// Whether a study's rows of blanks and standards are left out.
    has_samples_among_others: bool,
    account: RefCell<TableReading>,
}

impl<'a> Table<'a> {
    fn new(
        grid: &Rc<Grid<'a>>,
        name: String,
        block: &Block,
        around: &Surroundings<'_>,
        options: &'a Options,
    ) -> Result<Self, Stop> {
        let mut table = Self {
            grid: Rc::clone(grid),
            name,
            file: around.file.clone(),
            rows: block.rows.clone(),
            options,
            purpose: around.purpose,
            is_titled_summary: around.sheet.is_summary || block.titles.is_summary || block.heading.is_of_pivot_table(),
            has_neighbours: block.titles.has_neighbours,
            is_one_of_several_files: around.is_one_of_several_files,
            is_one_of_several_sheets: around.is_one_of_several_sheets,
            layout: Layout::of(block, around),
            habits: Habits::default(),
            first_rows: Vec::new(),
            carried: Carried::default(),
            summaries: Summaries::default(),
            columns_with_marks: Vec::new(),
            has_samples_among_others: false,
            account: RefCell::default(),
        };
        if table.layout.fault.is_some() {
            table.first_rows.clone_from(&block.first_rows);
        } else {
            table.survey()?;
            table.settle_rows();
        }
        Ok(table)
    }

    /// One pass, for what only all the rows can show.
    fn survey(&mut self) -> Result<(), Stop> {
        let layout = &self.layout;
        let mut habits = Habits::new(layout);
        let (mut first_rows, mut cells) = (Vec::new(), 0);
        let (mut with_dittos, mut with_marks) = (Vec::new(), Vec::new());
        let measured: Vec<usize> =
            layout.all_columns().filter(|(role, _)| role.is_measured()).map(|(_, column)| *column).collect();
        let labels: Vec<usize> = (0..layout.headers.len()).filter(|column| !measured.contains(column)).collect();
        self.for_each_row(|row| {
            habits.note(layout, row);
            if cells < CELLS_LOOKED_AT {
                cells += row.cells.len();
                first_rows.push(row.clone());
            }
            for column in &labels {
                let Some(cell) = row.cells.get(*column) else { break };
                if cell.is_ditto() && !with_dittos.contains(column) {
                    with_dittos.push(*column);
                }
                if unused::is_censoring_mark(cell) && !with_marks.contains(column) {
                    with_marks.push(*column);
                }
            }
            Ok(())
        })?;
        self.habits = habits;
        self.first_rows = first_rows;
        self.carried.with_dittos = with_dittos;
        self.columns_with_marks = with_marks;
        Ok(())
    }

    /// Finds out which rows are data, and what their empty cells mean.
    fn settle_rows(&mut self) {
        self.first_rows.retain(|row| !self.layout.repeats_header(row));
        self.carried.find_written_once(&self.layout, &self.first_rows, self.purpose);
        if !self.carried.is_empty() {
            let mut above = HashMap::default();
            self.first_rows =
                self.first_rows.iter().map(|row| self.carried.fill(&self.layout, row, &mut above)).collect();
        }
        if self.layout.holds_peaks {
            self.summaries = Summaries::of_peaks(&self.layout, &self.first_rows);
            return;
        }
        if self.purpose != Purpose::Runs {
            let has_lab =
                self.purpose == Purpose::Chart || self.options.lab.is_some() || self.layout.is_labelled(Role::Lab);
            match labels::ruled_role(self.options, OF_TITLE) {
                Some(role) => self.layout.band_role = Some(role).filter(|role| *role != Role::Ignore),
                None => self.layout.find_bands(&self.first_rows, self.purpose, has_lab),
            }
            self.layout.joins_labels |= self.layout.band_role.is_some();
            if let Some(column) = self.layout.column(Role::Kind) {
                let is_sample =
                    |row: &Row| self.layout.has_figures(row) && !lines::is_of_no_sample(&row.text_in(column));
                self.has_samples_among_others = self.first_rows.iter().any(is_sample);
            }
        }
        self.summaries = Summaries::find(&self.layout, &self.first_rows, self.purpose);
        if self.purpose == Purpose::Chart && !self.is_one_of_several_files && !self.is_one_of_several_sheets {
            self.habits.note_order_of_rows(&self.layout, &self.first_rows);
        }
    }

    fn width(&self) -> usize {
        let of_rows = self.first_rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        // In a text file, a row that is longer than its header is refused.
        let of_rows = if self.grid.sheet_name().is_some() { of_rows } else { 0 };
        of_rows.max(self.layout.headers.len()).min(MOST_COLUMNS)
    }
}

pub(super) fn runs(
    format: Format<'_>,
    task: Task<'_>,
    drafts: &mut Drafts<'_>,
    accounts: &mut Vec<TableReading>,
) -> Result<(), Stop> {
    let tables = sheets::tables(format, task, accounts, &mut |item| drafts.pass(item))?;
    // A data system prints one table for each channel of an injection.
    let is_channel = |table: &Table<'_>| table.layout.given.iter().any(|(role, _)| *role == Role::Channel);
    let mut of_injections = tables.chunk_by(|a, b| is_channel(a) && is_channel(b) && a.layout.given != b.layout.given);
    let outcome = of_injections.try_for_each(|tables| runs::read(tables, drafts));
    accounts.extend(tables.into_iter().map(|table| table.account.into_inner()));
    outcome
}

/// Where results go beside their sink.
pub(super) struct Gathered<'a> {
    pub(super) accounts: &'a mut Vec<TableReading>,
    pub(super) pooling: &'a mut Pooling,
    pub(super) above_range: &'a mut Vec<LabResult>,
}

/// Says whether the tables hold results; if they hold peaks, nothing is read.
pub(super) fn lab_results(
    format: Format<'_>,
    task: Task<'_>,
    mut gathered: Gathered<'_>,
    sink: Sink<'_, LabResult>,
) -> Result<bool, Stop> {
    let mut pass = |item: Item<()>| item.remark().map_or(Ok(()), |item| emit(sink, item));
    let tables = sheets::tables(format, task, gathered.accounts, &mut pass)?;
    if tables.iter().any(|table| table.layout.holds_peaks) {
        return Ok(false);
    }
    let outcome = tables.iter().try_for_each(|table| results::read(table, &mut gathered, sink));
    gathered.accounts.extend(tables.into_iter().map(|table| table.account.into_inner()));
    outcome.map(|()| true)
}
