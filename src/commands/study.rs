//! `assayline study`

use std::io::Write;
use std::path::{Path, PathBuf};

use assayline_engine::failure::{Failure, Result};
use assayline_reports::Sheet;
use assayline_reports::study::{Tables, report};
use assayline_schemas::method::Library;
use assayline_schemas::wording::printable;
use assayline_study::Study;

use super::selector::Selector;
use crate::ending::Ending;
use crate::flags::StudyArgs;
use crate::output::{Format, FormatArg, Printer, print_json, print_sheet, say, stdout, write_csv_file, write_xlsx};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    format: FormatArg,
    /// Write a report for a browser or a printer
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the report's tables: as a workbook if this ends in .xlsx, or else as a folder of CSV files
    #[arg(long, value_name = "PATH")]
    tables: Option<PathBuf>,
    /// Exit with 3 if there is an outlier, or a stated limit is not met
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    subject: Subject,
}

/// What to study, and how.
#[derive(Debug, clap::Args)]
pub(super) struct Subject {
    #[command(flatten)]
    pub(super) selector: Selector,
    #[command(flatten)]
    rules: StudyArgs,
}

impl Subject {
    pub(super) fn evaluate(&self, library: &Library) -> Result<Study> {
        let input = self.selector.gather(self.selector.read.reader(), &[], library)?;
        let study = assayline_study::evaluate(input, &self.rules.rules(), library, jiff::Timestamp::now())?;
        for fault in &study.refused_levels {
            say(format_args!("refused: {fault}"));
        }
        for (lab, code) in &study.codes {
            say(format_args!("{code} is {lab}"));
        }
        Ok(study)
    }
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let selector = &args.subject.selector;
    let library = selector.methods.load_for(selector.data.as_deref())?;
    let study = args.subject.evaluate(&library)?;
    if let Some(path) = &args.report {
        std::fs::write(path, report(&study, None)).map_err(|error| Failure::file(path, error))?;
    }
    if let Some(path) = &args.tables {
        write_tables(path, &Tables::exact(&study).workbook())?;
    }
    match args.format.format {
        Format::Json => print_json(&study)?,
        Format::Jsonl => {
            let mut printer = Printer::new(Format::Jsonl, [""; 0])?;
            for level in &study.levels {
                printer.print(level, Vec::new)?;
            }
            printer.finish()?;
        }
        Format::Csv => print_sheet(Format::Csv, Tables::exact(&study).precision())?,
        Format::Table => summarise(&study)?,
    }
    Ok(Ending::of(study.refused.len(), args.strict && study.has_findings()))
}

fn summarise(study: &Study) -> Result<()> {
    let mut out = stdout();
    for line in study.conclusion.iter().chain(&study.notes) {
        writeln!(out, "{}", printable(line))?;
    }
    for sheet in Tables::rounded(study).summary() {
        writeln!(out, "\n{}", sheet.name)?;
        sheet.write_aligned(&mut out)?;
    }
    Ok(out.flush()?)
}

fn write_tables(path: &Path, sheets: &[Sheet]) -> Result<()> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
        return write_xlsx(path, sheets);
    }
    // A table left over from another study would pass for part of this one.
    if path.read_dir().is_ok_and(|mut files| files.next().is_some()) {
        return Err(Failure::Failed(format!("{} is not empty; give --tables a new folder", path.display())));
    }
    std::fs::create_dir_all(path).map_err(|error| Failure::file(path, error))?;
    for sheet in sheets {
        let words: Vec<&str> =
            sheet.name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        write_csv_file(&path.join(words.join("-").to_lowercase() + ".csv"), sheet)?;
    }
    Ok(())
}
