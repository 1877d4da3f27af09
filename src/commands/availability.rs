//! `assayline availability`

use assayline_engine::failure::Result;
use assayline_engine::streams;
use assayline_history::Folder;
use assayline_reports::streams::availability;

use super::stream_scope::{InstrumentArgs, RangeArgs};
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, SpreadsheetArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    instruments: InstrumentArgs,
    #[command(flatten)]
    range: RangeArgs,
    /// For how long a result stands if no other follows [default: twice the instrument's usual interval]
    #[arg(long, value_name = "MINUTES")]
    hold: Option<u32>,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
    #[command(flatten)]
    output: SpreadsheetArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let scope = args.instruments.scope(None, args.range.range()?);
    let months = streams::availability(&Folder::open(&args.data.data)?, &scope, &args.range.calendar(), args.hold)?;
    match (&args.output.output, args.format.format) {
        (Some(file), _) => file.write(&[availability::sheet(&months)])?,
        (None, Format::Table) => print_sheet(Format::Table, availability::for_people(&months))?,
        (None, format) => print_sheet(format, availability::sheet(&months))?,
    }
    if months.is_empty() {
        say("No instrument matches, or none had run by then. Names must be whole, and in their own case.");
    }
    Ok(Ending::Done)
}
