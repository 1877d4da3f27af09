//! The tables of one file: which are read, which are left out, and which are refused.

use std::rc::Rc;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::{listed, quoted};

use super::grid::Grid;
use super::heading::{Heading, MAX_COLUMNS};
use super::labels::TableContext;
use super::layout::{self, Layout};
use super::locale::InferredLocale;
use super::roles::Role;
use super::row::Row;
use super::titles::{self, Titles};
use super::{Pass, Purpose, Table, Task, blocks};
use crate::read::input::Format;
use crate::read::{Fault, Item, Stop, TableReading};

/// Returns the tables that can be read. The accounts of the others go to `accounts` at once.
pub(super) fn tables<'a>(
    format: Format<'a>,
    task: Task<'a>,
    accounts: &mut Vec<TableReading>,
    pass: Pass<'_>,
) -> Result<Vec<Table<'a>>, Stop> {
    let grids: Vec<Rc<Grid<'a>>> =
        Grid::all(format, task.input, task.options, pass)?.into_iter().map(Rc::new).collect();
    let mut faults = Vec::new();
    let mut tables = Vec::new();
    let headed = headings(&grids, task, &mut faults)?;
    let is_one_of_several_sheets = headed.len() > 1;
    for (grid, heading) in headed {
        tables.extend(tables_of(grid, heading, task, is_one_of_several_sheets)?);
    }
    refuse_if_rule_is_unmatched(&mut tables, task);
    for table in tables.extract_if(.., |table| table.layout.fault.is_some()) {
        let message = table.layout.fault.clone().unwrap_or_default();
        faults.push(Fault::new(&table.name, Reason::Malformed, &message));
        accounts.push(TableReading { refused: vec![message], ..table.account.into_inner() });
    }
    if tables.is_empty() {
        return Err(faults.into_iter().next().unwrap_or_else(|| task.input.malformed("holds no table")).into());
    }
    for fault in faults {
        pass(Item::Warning(format!("{fault}. It was left out")))?;
    }
    leave_out_summaries(&mut tables, pass)?;
    leave_out_copies(&mut tables, pass)?;
    let pooled = pooled_names(&tables);
    let mut readable = Vec::new();
    for table in tables {
        pass(Item::Decision(format!("{}: {}", table.name, table.describe())))?;
        for warning in table.warnings() {
            pass(Item::Warning(format!("{}: {warning}", table.name)))?;
        }
        let doubts = table.doubts();
        for doubt in &doubts {
            pass(Item::Refused(Fault::new(&table.name, Reason::Malformed, doubt)))?;
        }
        if doubts.is_empty() {
            readable.push(table);
        } else {
            accounts.push(TableReading { refused: doubts, ..table.account.into_inner() });
        }
    }
    if !pooled.is_empty() {
        let pooled = listed(pooled);
        let advice = "if they are of different things, add a column that says so";
        pass(Item::Warning(format!("{}: {pooled} and the rest are read as one table; {advice}", task.input.name)))?;
    }
    Ok(readable)
}

/// A `--column` rule that names a header which no table has is a fault of them all.
fn refuse_if_rule_is_unmatched(tables: &mut [Table<'_>], task: Task<'_>) {
    let unmatched_rule = task.options.columns.iter().find(|rule| {
        let is_matched = |table: &Table<'_>| table.layout.headers.iter().any(|header| header.is_named_by(rule));
        // One profile may serve files that differ in the columns that don't matter.
        rule.names_header() && rule.role != Role::Ignore && !tables.iter().any(is_matched)
    });
    if let Some(rule) = unmatched_rule {
        for table in tables {
            table.layout.fault = Some(layout::lacks_column(&rule.header));
        }
    }
}

/// Each sheet that has a heading, with it. The others go to `faults`.
fn headings<'g, 'a>(
    grids: &'g [Rc<Grid<'a>>],
    task: Task<'_>,
    faults: &mut Vec<Fault>,
) -> Result<Vec<(&'g Rc<Grid<'a>>, Heading)>, Fault> {
    let mut known = Vec::new();
    let mut unknown = Vec::new();
    for grid in grids {
        let first_rows = grid.first_rows()?;
        if let Some(row) = first_rows.iter().find(|row| row.filled().any(|(column, _)| column >= MAX_COLUMNS)) {
            let message = format!(
                "has over {MAX_COLUMNS} columns, which is the most that a table may have; put what stands across into rows, or split it"
            );
            return Err(Fault::new(format!("{}, row {}", grid.name, row.number), Reason::TooLarge, message));
        }
        match Heading::find(&first_rows, task.options) {
            Ok(heading) => known.push((grid, heading)),
            Err(message) => {
                if let Some(heading) = Heading::above_figures(&first_rows, task.options) {
                    unknown.push((grid, heading));
                }
                faults.push(Fault::new(&grid.name, Reason::Malformed, message));
            }
        }
    }
    // Beside a table that is known, a sheet with no known word is a cover or a list of addresses.
    let names_by_place = task.options.columns.iter().any(|rule| rule.position().is_some());
    if known.is_empty() && (task.purpose != Purpose::Runs || names_by_place) {
        faults.retain(|fault| !unknown.iter().any(|(grid, _)| grid.name == fault.place));
        return Ok(unknown);
    }
    Ok(known)
}

fn tables_of<'a>(
    grid: &Rc<Grid<'a>>,
    heading: Heading,
    task: Task<'a>,
    is_one_of_several_sheets: bool,
) -> Result<Vec<Table<'a>>, Stop> {
    let Task { options, purpose, file, is_one_of_several_files, .. } = task;
    let blocks = blocks::cut(grid, &grid.first_rows()?, heading, options)?;
    let context = TableContext {
        options,
        purpose,
        file,
        is_one_of_several_files,
        sheet_name: grid.sheet_name(),
        sheet: Titles::of_sheet(grid.sheet_name(), options),
        is_one_of_several_sheets,
        hidden_columns: &grid.hidden_columns,
    };
    let mut tables = Vec::new();
    for block in &blocks {
        let name =
            if blocks.len() > 1 { format!("{}, from row {}", grid.name, block.rows.start) } else { grid.name.clone() };
        tables.push(Table::new(grid, name, block, &context, options)?);
    }
    InferredLocale::share(&mut tables);
    for (table, block) in tables.iter().zip(&blocks) {
        table.account.replace(table.start_account(block));
    }
    Ok(tables)
}

/// The names that alone tell a study's tables apart, and that no label took up.
fn pooled_names(tables: &[Table<'_>]) -> Vec<String> {
    let layouts = || tables.iter().map(|table| &table.layout);
    let is_pooled = |layout: &&Layout| {
        layouts().any(|other| other.given == layout.given && other.unused_name != layout.unused_name)
    };
    layouts().filter(is_pooled).filter_map(|layout| layout.unused_name.as_deref()).map(quoted).collect()
}

/// A table that is called a summary, or gives the means of what another table has, would count twice.
fn leave_out_summaries(tables: &mut Vec<Table<'_>>, pass: Pass<'_>) -> Result<(), Stop> {
    let detailed = tables.iter().filter(|table| !table.is_titled_summary && !table.layout.holds_means_of_labs());
    let subjects: Vec<_> = detailed.map(|table| table.layout.given.clone()).collect();
    let has_details = tables.iter().any(|table| !table.is_titled_summary && table.layout.names_results());
    let is_summary = |Table { layout, is_titled_summary, .. }: &mut Table<'_>| {
        *is_titled_summary && has_details
            || layout.holds_means_of_labs()
                && subjects.iter().any(|subject| layout.given.iter().all(|label| subject.contains(label)))
    };
    for Table { name, .. } in tables.extract_if(.., is_summary) {
        pass(Item::Warning(format!(
            "{name}: left out, as a summary of the other tables or an example; to read it, save it alone"
        )))?;
    }
    Ok(())
}

/// A sheet that was copied, or laid out anew, would pass for replicates that agree perfectly.
fn leave_out_copies(tables: &mut Vec<Table<'_>>, pass: Pass<'_>) -> Result<(), Stop> {
    const MIN_FIGURES: usize = 6;
    if !tables.iter().any(|table| table.is_one_of_several_sheets) {
        return Ok(());
    }
    let mut originals: Vec<(Table<'_>, Vec<f64>)> = Vec::new();
    for table in std::mem::take(tables) {
        let columns: Vec<usize> =
            table.layout.all_columns().filter(|(role, _)| role.is_measured()).map(|(_, column)| *column).collect();
        let of_row = |row: &Row| columns.iter().filter_map(|column| row.number_in(*column)).collect::<Vec<f64>>();
        let mut figures: Vec<f64> = table.first_rows.iter().flat_map(of_row).collect();
        figures.sort_by(f64::total_cmp);
        let varies = figures.chunk_by(|a, b| a == b).count() >= MIN_FIGURES;
        let is_original = |(other, its_figures): &&(Table<'_>, Vec<f64>)| {
            varies && *its_figures == figures && table.may_be_copy_of(other)
        };
        match originals.iter().find(is_original) {
            Some((original, _)) => pass(Item::Warning(format!(
                "{}: left out, as it has the same figures as {}; to read it, save it alone",
                table.name, original.name
            )))?,
            None => originals.push((table, figures)),
        }
    }
    tables.extend(originals.into_iter().map(|(table, _)| table));
    Ok(())
}

impl Table<'_> {
    fn may_be_copy_of(&self, other: &Self) -> bool {
        let (Some(sheet), Some(other_sheet)) = (self.grid.sheet_name(), other.grid.sheet_name()) else { return false };
        if sheet == other_sheet {
            return false;
        }
        if self.purpose == Purpose::Runs {
            let has_same_rows =
                self.first_rows.iter().map(|row| &row.cells).eq(other.first_rows.iter().map(|row| &row.cells));
            return has_same_rows && self.layout.given == other.layout.given;
        }
        // A sheet's name that is only guessed to be a label does not make its figures new.
        let is_stated = |(_, label): &&(Role, Text)| label != sheet && label != other_sheet;
        let is_named = |name: &Text| titles::numbered(name).is_some() || name.chars().count() < 3;
        let stated = self.layout.given.iter().filter(is_stated);
        stated.eq(other.layout.given.iter().filter(is_stated)) && !(is_named(sheet) && is_named(other_sheet))
    }
}
