//! Printing: data to stdout in the format asked for, everything else to stderr.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{BufWriter, StdoutLock, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::LazyLock;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::Console;
use assayline_ingest::read::Progress;
use assayline_reports::{Sheet, Value, csv_bytes, write_csv_row, xlsx_bytes};
use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::Finding;
use assayline_schemas::wording::printable;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// A table is aligned in blocks of this many rows, so that a long one streams.
const MAX_ROWS_ALIGNED: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    Table,
    Json,
    Jsonl,
    Csv,
}

#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct FormatArg {
    /// How to print the data
    #[arg(long, value_enum, default_value = "table")]
    pub(crate) format: Format,
}

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct SpreadsheetArg {
    /// Write a .csv or .xlsx file instead
    #[arg(long, value_name = "FILE", value_parser = Spreadsheet::named)]
    pub(crate) output: Option<Spreadsheet>,
}

#[derive(Debug, Clone)]
pub(crate) enum Spreadsheet {
    Csv(PathBuf),
    Workbook(PathBuf),
}

impl Spreadsheet {
    fn named(name: &str) -> Result<Self, &'static str> {
        match Path::new(name).extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => Ok(Self::Csv(name.into())),
            Some("xlsx") => Ok(Self::Workbook(name.into())),
            _ => Err("end the file's name in .csv or .xlsx"),
        }
    }

    /// CSV has only the first sheet.
    pub(crate) fn write(&self, sheets: &[Sheet]) -> Result<()> {
        match self {
            Self::Csv(path) => write_csv_file(path, &sheets[0]),
            Self::Workbook(path) => write_xlsx(path, sheets),
        }
    }
}

/// Tells the person something. Nothing depends on whether anyone listens.
pub(crate) fn say(message: impl Display) {
    let _ = BARS.suspend(|| writeln!(std::io::stderr(), "{}", printable(&message.to_string())));
}

pub(crate) fn warn(warning: &str) {
    say(format_args!("warning: {warning}"));
}

/// Points to the manual's entry for each finding that keeps a result from being used.
pub(crate) fn point_to_findings<'a>(findings: impl IntoIterator<Item = &'a Finding>) {
    let grave = findings.into_iter().filter(|finding| finding.is_grave());
    point_to("docs/findings.md", grave.map(|finding| finding.code.as_str()).collect());
}

pub(crate) fn point_to_runbooks<'a>(alarms: impl IntoIterator<Item = &'a Alarm>) {
    point_to("docs/runbooks.md", alarms.into_iter().map(|alarm| alarm.alarm.as_str()).collect());
}

fn point_to(page: &str, headings: BTreeSet<&str>) {
    if !headings.is_empty() {
        let entries: Vec<String> = headings.iter().map(|heading| format!("{page}#{heading}")).collect();
        say(format_args!("What to do: {}", entries.join(", ")));
    }
}

pub(crate) const CONSOLE: Console = Console { say: |message| say(message), progress };

/// Draws only on a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A bar for a long file, which goes when the file is closed. A table is read in several passes, and so fills it again.
fn progress(name: &str, size: u64) -> Option<Progress> {
    const MIN_BYTES: u64 = 8 << 20;
    if size < MIN_BYTES || BARS.is_hidden() {
        return None;
    }
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}").ok()?;
    let bar = BARS.add(
        ProgressBar::new(size)
            .with_style(style)
            .with_message(printable(name).into_owned())
            .with_finish(ProgressFinish::AndClear),
    );
    Some(Rc::new(move |position| bar.set_position(position)))
}

pub(crate) fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::with_capacity(1 << 16, std::io::stdout().lock())
}

pub(crate) fn print_json(document: &impl Serialize) -> Result<()> {
    let mut out = stdout();
    serde_json::to_writer_pretty(&mut out, document)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// Prints records one by one: as JSON, or as the rows that stand for them.
pub(crate) struct Printer {
    format: Format,
    out: BufWriter<StdoutLock<'static>>,
    block: Sheet,
    records: usize,
}

impl Printer {
    pub(crate) fn new<T: ToString>(format: Format, columns: impl IntoIterator<Item = T>) -> Result<Self> {
        let mut printer = Self { format, out: stdout(), block: Sheet::new("", columns), records: 0 };
        match format {
            Format::Json => write!(printer.out, "[")?,
            Format::Csv => write_csv_row(&mut printer.out, &printer.block.header())?,
            Format::Table | Format::Jsonl => {}
        }
        Ok(printer)
    }

    pub(crate) fn print(&mut self, record: &impl Serialize, rows: impl FnOnce() -> Vec<Vec<Value>>) -> Result<()> {
        self.records += 1;
        match self.format {
            Format::Json => {
                self.out.write_all(if self.records == 1 { b"\n" } else { b",\n" })?;
                serde_json::to_writer(&mut self.out, record)?;
            }
            Format::Jsonl => {
                serde_json::to_writer(&mut self.out, record)?;
                writeln!(self.out)?;
            }
            Format::Csv => {
                for row in rows() {
                    write_csv_row(&mut self.out, &row)?;
                }
            }
            Format::Table => {
                if self.block.rows.len() >= MAX_ROWS_ALIGNED {
                    self.block.write_aligned(&mut self.out)?;
                    self.block.rows.clear();
                }
                self.block.rows.extend(rows());
            }
        }
        Ok(())
    }

    pub(crate) fn print_row(&mut self, row: Vec<Value>) -> Result<()> {
        let is_json = matches!(self.format, Format::Json | Format::Jsonl);
        let object = is_json.then(|| self.block.object(&row));
        self.print(&object, || vec![row])
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        match self.format {
            Format::Json => writeln!(self.out, "\n]")?,
            Format::Table => self.block.write_aligned(&mut self.out)?,
            Format::Jsonl | Format::Csv => {}
        }
        Ok(self.out.flush()?)
    }
}

pub(crate) fn print_sheet(format: Format, sheet: Sheet) -> Result<()> {
    let mut printer = Printer::new(format, sheet.columns)?;
    for row in sheet.rows {
        printer.print_row(row)?;
    }
    printer.finish()
}

pub(crate) fn write_csv_file(path: &Path, sheet: &Sheet) -> Result<()> {
    std::fs::write(path, csv_bytes(sheet)?).map_err(|error| Failure::file(path, error))
}

pub(crate) fn write_xlsx(path: &Path, sheets: &[Sheet]) -> Result<()> {
    std::fs::write(path, xlsx_bytes(sheets).map_err(Failure::unusable)?).map_err(|error| Failure::file(path, error))
}
