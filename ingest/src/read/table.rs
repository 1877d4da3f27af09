//! Tables as people save them. Each is read first for its layout and its locale, then for its content.
//!
//! The headers suggest what each column holds, and the cells check that. A table that is still ambiguous is refused,
//! and the message names the flags that would resolve it.

mod account;
mod across;
mod blocks;
mod carry;
mod columns;
mod content;
mod grid;
mod groups;
mod header;
mod heading;
mod labels;
mod layout;
mod lines;
mod locale;
mod memo;
mod pooling;
mod record;
mod results;
mod roles;
mod row;
mod run_builder;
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
use jiff::Timestamp;

use self::blocks::Block;
use self::carry::Carried;
use self::grid::Grid;
pub(super) use self::header::per_minute;
use self::heading::MAX_COLUMNS;
use self::labels::TableContext;
use self::layout::Layout;
use self::locale::InferredLocale;
use self::memo::Memo;
pub(super) use self::pooling::Pooling;
pub use self::roles::ColumnRule;
use self::roles::{OF_TITLE, Role, RoleSet};
use self::row::Row;
use self::summary::Summaries;
use super::draft::Drafts;
use super::input::Format;
use super::{Input, Item, Options, Sink, Stop, TableReading, emit};

/// A table's first rows are kept, up to this many cells, so that guesses can be checked against them.
const MAX_SAMPLED_CELLS: usize = 100_000;

/// Receives warnings, decisions and refusals, but no runs or results.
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

/// A sheet, or one of several tables in it, with what has been worked out about it.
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
    /// What its records can have. Each is asked for many roles, of which a table has few.
    roles: RoleSet,
    locale: InferredLocale,
    /// The first rows of data, with the labels that are carried down filled in.
    first_rows: Vec<Row>,
    carried: Carried,
    summaries: Summaries,
    columns_with_marks: Vec<usize>,
    /// Whether a study's rows of blanks and standards are left out.
    has_samples_among_others: bool,
    known_times: KnownTimes,
    account: RefCell<TableReading>,
}

/// What has been worked out about texts as times. Nothing is asked before the table's locale is final.
#[derive(Default)]
struct KnownTimes {
    /// Whether a text lacks a day.
    is_clock: Memo<Text, bool>,
    time: Memo<Text, Result<Timestamp, String>>,
    day_label: Memo<Text, Option<Text>>,
    certain_day: Memo<Text, Option<Text>>,
    /// Why it can't be the time of a run.
    fault: Memo<Text, Option<String>>,
}

impl<'a> Table<'a> {
    fn new(
        grid: &Rc<Grid<'a>>,
        name: String,
        block: &Block,
        context: &TableContext<'_>,
        options: &'a Options,
    ) -> Result<Self, Stop> {
        let mut table = Self {
            grid: Rc::clone(grid),
            name,
            file: context.file.clone(),
            rows: block.rows.clone(),
            options,
            purpose: context.purpose,
            is_titled_summary: context.sheet.is_summary || block.titles.is_summary || block.heading.is_of_pivot_table(),
            has_neighbours: block.titles.has_neighbours,
            is_one_of_several_files: context.is_one_of_several_files,
            is_one_of_several_sheets: context.is_one_of_several_sheets,
            layout: Layout::of(block, context),
            roles: RoleSet::default(),
            locale: InferredLocale::default(),
            first_rows: Vec::new(),
            carried: Carried::default(),
            summaries: Summaries::default(),
            columns_with_marks: Vec::new(),
            has_samples_among_others: false,
            known_times: KnownTimes::default(),
            account: RefCell::default(),
        };
        if table.layout.fault.is_some() {
            table.first_rows.clone_from(&block.first_rows);
        } else {
            table.survey()?;
            table.classify_rows();
        }
        table.roles = table.layout.roles();
        Ok(table)
    }

    /// Passes over all the rows once, for the locale, ditto marks and censoring marks, and keeps the first rows.
    fn survey(&mut self) -> Result<(), Stop> {
        let layout = &self.layout;
        let mut locale = InferredLocale::new(layout);
        let mut first_rows = Vec::new();
        let mut cells = 0;
        let mut with_dittos = Vec::new();
        let mut with_marks = Vec::new();
        let measured: Vec<usize> =
            layout.all_columns().filter(|(role, _)| role.is_measured()).map(|(_, column)| *column).collect();
        let labels: Vec<usize> = (0..layout.headers.len()).filter(|column| !measured.contains(column)).collect();
        self.for_each_row(|row| {
            locale.note(layout, row);
            if cells < MAX_SAMPLED_CELLS {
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
        self.locale = locale;
        self.first_rows = first_rows;
        self.carried.with_dittos = with_dittos;
        self.columns_with_marks = with_marks;
        Ok(())
    }

    /// Finds out which rows are data, and what their empty cells mean.
    fn classify_rows(&mut self) {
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
                Some(Role::Ignore) => self.layout.section_role = None,
                Some(role) => self.layout.section_role = Some(role),
                None => self.layout.find_sections(&self.first_rows, self.purpose, has_lab),
            }
            self.layout.joins_labels |= self.layout.section_role.is_some();
            if let Some(column) = self.layout.column(Role::Kind) {
                let is_sample =
                    |row: &Row| self.layout.has_figures(row) && !lines::is_blank_or_standard(&row.text_in(column));
                self.has_samples_among_others = self.first_rows.iter().any(is_sample);
            }
        }
        self.summaries = Summaries::find(&self.layout, &self.first_rows, self.purpose);
        if self.purpose == Purpose::Chart && !self.is_one_of_several_files && !self.is_one_of_several_sheets {
            self.locale.note_order_of_rows(&self.layout, &self.first_rows);
        }
    }

    fn width(&self) -> usize {
        let of_rows = self.first_rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        // In a text file, a row that is longer than its header is refused.
        let of_rows = if self.grid.sheet_name().is_some() { of_rows } else { 0 };
        of_rows.max(self.layout.headers.len()).min(MAX_COLUMNS)
    }
}

pub(super) fn runs(
    format: Format<'_>,
    task: Task<'_>,
    drafts: &mut Drafts<'_>,
    accounts: &mut Vec<TableReading>,
) -> Result<(), Stop> {
    let tables = sheets::tables(format, task, accounts, &mut |item| drafts.pass(item))?;
    let outcome = read_injections(&tables, drafts);
    accounts.extend(tables.into_iter().map(|table| table.account.into_inner()));
    outcome
}

fn read_injections(tables: &[Table<'_>], drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    // A data system prints one table for each channel of an injection.
    let is_channel = |table: &Table<'_>| table.layout.given.iter().any(|(role, _)| *role == Role::Channel);
    for channels in tables.chunk_by(|a, b| is_channel(a) && is_channel(b) && a.layout.given != b.layout.given) {
        runs::read(channels, drafts)?;
    }
    Ok(())
}

/// What is collected while results are read, apart from the results that go to the sink.
pub(super) struct Gathered<'a> {
    pub(super) accounts: &'a mut Vec<TableReading>,
    pub(super) pooling: &'a mut Pooling,
    pub(super) above_range: &'a mut Vec<LabResult>,
    /// One for each result that goes to the sink.
    pub(super) typed_decimals: &'a mut Vec<u8>,
}

/// Says whether the tables hold results; if they hold peaks, nothing is read.
pub(super) fn lab_results(
    format: Format<'_>,
    task: Task<'_>,
    mut gathered: Gathered<'_>,
    sink: Sink<'_, LabResult>,
) -> Result<bool, Stop> {
    let mut pass = |item: Item<()>| match item.remark() {
        Some(remark) => emit(sink, remark),
        None => Ok(()),
    };
    let tables = sheets::tables(format, task, gathered.accounts, &mut pass)?;
    if tables.iter().any(|table| table.layout.holds_peaks) {
        return Ok(false);
    }
    let outcome = read_results(&tables, &mut gathered, sink);
    gathered.accounts.extend(tables.into_iter().map(|table| table.account.into_inner()));
    outcome.map(|()| true)
}

fn read_results(tables: &[Table<'_>], gathered: &mut Gathered<'_>, sink: Sink<'_, LabResult>) -> Result<(), Stop> {
    for table in tables {
        results::read(table, gathered, sink)?;
    }
    Ok(())
}
