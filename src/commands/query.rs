//! `assayline query`

use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_history::{Folder, query};
use assayline_reports::{Sheet, Value};

use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, Printer, write_csv_file, write_xlsx};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Over results, runs, peaks, findings, alarms, rejected, calibrations and methods; `-` is standard input
    sql: String,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
    /// Write a .csv, .parquet or .xlsx file instead
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also show revisions that were superseded, and findings that were withdrawn
    #[arg(long)]
    all_revisions: bool,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let extension =
        args.output.as_ref().map(|path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase());
    if extension.as_deref().is_some_and(|extension| !["csv", "parquet", "xlsx"].contains(&extension)) {
        return Err(Failure::Usage("--output: end the file's name in .csv, .parquet or .xlsx".to_owned()));
    }
    let sql = if args.sql == "-" { std::io::read_to_string(std::io::stdin())? } else { args.sql.clone() };
    let mut answer = query::run(&Folder::open(&args.data.data)?, &sql, args.all_revisions)?;
    let sheet = |answer: &query::Answer| Sheet::new("query", answer.columns()).with(rows(answer));
    match args.output.as_deref().zip(extension.as_deref()) {
        Some((path, "csv")) => write_csv_file(path, &sheet(&answer))?,
        Some((path, "xlsx")) => write_xlsx(path, &[sheet(&answer)])?,
        Some((path, _)) => std::fs::File::create(path)
            .and_then(|file| answer.write_parquet(file))
            .map_err(|error| Failure::file(path, error))?,
        None => {
            let mut printer = Printer::new(args.format.format, answer.columns())?;
            for row in rows(&answer) {
                printer.print_row(row)?;
            }
            printer.finish()?;
        }
    }
    Ok(Ending::Done)
}

fn rows(answer: &query::Answer) -> impl Iterator<Item = Vec<Value>> {
    let cell = |cell| match cell {
        query::Value::Null => Value::Null,
        query::Value::Bool(flag) => Value::Bool(flag),
        query::Value::Integer(integer) => Value::Integer(integer),
        query::Value::Number(number) => Value::Number(number),
        query::Value::Time(time) => Value::Time(time),
        query::Value::Text(text) => Value::Text(text),
    };
    answer.rows().map(move |row| row.into_iter().map(cell).collect())
}
