//! Cuts a sheet into the tables that stand one under another in it.

use std::ops::Range;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;

use super::grid::{FIRST_ROWS, Grid};
use super::heading::Heading;
use super::roles::Role;
use super::row::Row;
use super::titles::{self, Titles};
use crate::read::{Fault, Options, Stop};

/// Limited because each table costs another pass over a text file.
const MAX_BLOCKS: usize = 500;

pub(super) struct Block {
    pub(super) heading: Heading,
    pub(super) titles: Titles,
    /// The numbers of the rows under the heading.
    pub(super) rows: Range<u64>,
    pub(super) first_rows: Vec<Row>,
    /// The numbers of the rows of titles above it.
    pub(super) title_rows: Vec<u64>,
}

impl Block {
    fn new(heading: Heading, titles: Titles, start: u64) -> Self {
        Self { heading, titles, rows: start..u64::MAX, first_rows: Vec::new(), title_rows: Vec::new() }
    }

    /// Whether titles say something of the rows below that no column does.
    fn needs(&self, titles: &Titles, is_above_header: bool) -> bool {
        let lacks = |role| !self.heading.has(role);
        // Among rows of data, `C3` is more likely a lab that sent nothing than propane.
        let is_section = |name: &Text| {
            let is_code = name.strip_prefix('C').is_some_and(|number| number.parse::<u8>().is_ok());
            !is_code && (self.first_rows.is_empty() || self.titles.label(Role::Component).is_some())
        };
        let adds_component = titles.label(Role::Component).is_some_and(|name| is_above_header || is_section(name))
            && !self.heading.names_components();
        let adds_material = titles.material().is_some() && lacks(Role::Material) && lacks(Role::Sample);
        let adds_lab = titles.label(Role::Lab).is_some() && lacks(Role::Lab);
        let adds_channel =
            titles.label(Role::Channel).is_some() && lacks(Role::Channel) && self.heading.has(Role::Area);
        adds_component || titles.unit().is_some() || adds_material || adds_lab || adds_channel
    }
}

struct Cutter<'a> {
    done: Vec<Block>,
    open: Block,
    /// The titles since the last row of data.
    titles: Vec<Row>,
    /// A later header and the rows below it, until its heading is whole.
    head: Vec<Row>,
    /// The place of the header in `head`.
    header_index: usize,
    /// The last row, if it had text alone. It may name what the replicates in the next header are of.
    names_above: Option<Row>,
    options: &'a Options,
}

/// `first_rows` are those in which `heading` was found.
pub(super) fn cut(
    grid: &Grid<'_>,
    first_rows: &[Row],
    heading: Heading,
    options: &Options,
) -> Result<Vec<Block>, Stop> {
    let titles = Titles::read(first_rows.iter().take_while(|row| row.number < heading.row.number), options);
    let start = heading.last_row + 1;
    let title_rows = first_rows.iter().map(|row| row.number).take_while(|row| *row < heading.row.number).collect();
    let open = Block { title_rows, ..Block::new(heading, titles, start) };
    let mut cutter = Cutter {
        done: Vec::new(),
        open,
        titles: Vec::new(),
        head: Vec::new(),
        header_index: 0,
        names_above: None,
        options,
    };
    grid.for_each_row(|row| {
        if row.number >= start {
            cutter.take(row);
        }
        if cutter.done.len() < MAX_BLOCKS {
            return Ok(());
        }
        let message = format!(
            "has over {MAX_BLOCKS} tables under one another; make them one, with a column for what their titles say"
        );
        Err(Fault::new(&grid.name, Reason::TooLarge, message).into())
    })?;
    let Cutter { done: mut blocks, open, .. } = cutter;
    blocks.push(open);
    for Block { heading, first_rows, .. } in &mut blocks {
        heading.spread_merged(first_rows);
    }
    titles::tell_apart(&mut blocks.iter_mut().map(|block| &mut block.titles).collect::<Vec<_>>());
    Ok(blocks)
}

impl Cutter<'_> {
    fn take(&mut self, row: &Row) {
        if self.extends_heading(row) {
            return;
        }
        let is_same_header = row.cells == self.open.heading.row.cells;
        if !is_same_header && row.is_title() && self.titles.len() < FIRST_ROWS {
            self.titles.push(row.clone());
            return;
        }
        let is_header = is_same_header || self.open.heading.is_followed_by(row, self.options);
        let above = self.names_above.take();
        if is_header
            && let Some(above) = above
            && above.number + 1 == row.number
            && Heading::at(std::slice::from_ref(row), 0, self.options).repeats_replicates()
        {
            self.start_under_names(above, row);
            return;
        }
        if row.get(0).is_none() && row.filled().all(|(_, cell)| !cell.is_reading()) {
            self.names_above = Some(row.clone());
        }
        if is_header || !self.titles.is_empty() {
            let titles = Titles::read(&self.titles, self.options);
            let has_new_title = is_header && !titles.repeat(&self.open.titles);
            // A row of units below the same header may differ.
            let has_more_rows = self.open.heading.last_row > self.open.heading.row.number;
            let has_new_heading = is_header && (!is_same_header || has_more_rows);
            if has_new_heading || has_new_title || self.open.needs(&titles, is_header) {
                self.start(row, is_header, titles);
            }
            self.titles.clear();
        }
        if !is_header && self.open.first_rows.len() < FIRST_ROWS {
            self.open.first_rows.push(row.clone());
        }
    }

    /// Starts a table whose header only numbers the replicates, under a row that names what they are of.
    fn start_under_names(&mut self, names: Row, header: &Row) {
        self.open.first_rows.pop_if(|last| last.number == names.number);
        self.titles = vec![names.clone()];
        self.start(header, true, Titles::default());
        self.head.insert(0, names);
        self.header_index = 1;
        self.open.heading = Heading::at(&self.head, 1, self.options);
        self.titles.clear();
    }

    fn start(&mut self, row: &Row, is_header: bool, titles: Titles) {
        let end = self.titles.first().unwrap_or(row).number;
        let (heading, start) = if is_header {
            self.head = vec![row.clone()];
            self.header_index = 0;
            (Heading::at(&self.head, 0, self.options), row.number + 1)
        } else {
            (self.open.heading.clone(), row.number)
        };
        let title_rows = self.titles.iter().map(|title| title.number).collect();
        let next = Block { title_rows, ..Block::new(heading, titles.after(&self.open.titles), start) };
        let mut ended = std::mem::replace(&mut self.open, next);
        ended.rows.end = end;
        if !ended.first_rows.is_empty() {
            self.done.push(ended);
        }
    }

    fn extends_heading(&mut self, row: &Row) -> bool {
        if self.head.is_empty() {
            return false;
        }
        self.head.push(row.clone());
        let heading = Heading::at(&self.head, self.header_index, self.options);
        if heading.last_row < row.number || self.head.len() > 4 {
            self.head.clear();
            return false;
        }
        self.open.heading = heading;
        self.open.rows.start = row.number + 1;
        true
    }
}
