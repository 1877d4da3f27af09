//! `assayline average`

use assayline_engine::failure::Result;
use assayline_engine::streams;
use assayline_history::Folder;
use assayline_reports::streams::averages;
use assayline_study::streams::Interval;

use super::stream_scope::{InstrumentArgs, RangeArgs};
use crate::ending::Ending;
use crate::flags::{DataArg, choice};
use crate::output::{Format, FormatArg, Printer, SpreadsheetArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The length of each period
    #[arg(long, value_parser = choice::<Interval>(), default_value = "day")]
    by: Interval,
    /// Only this stream
    #[arg(long)]
    stream: Option<String>,
    /// Only this component or property, such as ethane or gross_mj_m3; may be repeated
    #[arg(long)]
    quantity: Vec<String>,
    #[command(flatten)]
    instruments: InstrumentArgs,
    #[command(flatten)]
    range: RangeArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
    #[command(flatten)]
    output: SpreadsheetArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let scope = args.instruments.scope(args.stream.as_deref(), args.range.range()?);
    let quantities: Vec<&str> = args.quantity.iter().map(String::as_str).collect();
    let folder = Folder::open(&args.data.data)?;
    let found = streams::averages(&folder, &scope, &args.range.calendar(), args.by, &quantities)?;
    match (&args.output.output, args.format.format) {
        (Some(file), _) => file.write(&averages::workbook(&found))?,
        (None, Format::Table) => print_sheet(Format::Table, averages::for_people(&found.rows))?,
        (None, format) => {
            let mut printer = Printer::new(format, averages::COLUMNS)?;
            for row in &found.rows {
                printer.print_row(averages::cells(row))?;
            }
            printer.finish()?;
        }
    }
    for note in &found.notes {
        say(note);
    }
    Ok(Ending::Done)
}
