//! `assayline validate`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::streams::{self, DEFAULT_WITHIN_MINUTES, Pairing};
use assayline_history::Folder;
use assayline_reports::streams::validation;
use assayline_schemas::wording::printable;

use super::stream_scope::RangeArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, SpreadsheetArg, print_json, print_sheet, say, stdout};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only this stream
    #[arg(long)]
    stream: Option<String>,
    /// The on-line analyser [default: the stream's busiest instrument, preferring those that give no sampling times]
    #[arg(long, value_name = "LAB/INSTRUMENT")]
    analyser: Option<String>,
    /// Who analysed the spot samples [default: every other instrument whose runs have `conditions.sampled`]
    #[arg(long, value_name = "LAB[/INSTRUMENT]")]
    spot: Option<String>,
    /// How far the analyser's result may be from the sampling time
    #[arg(long, value_name = "MINUTES", default_value_t = DEFAULT_WITHIN_MINUTES)]
    within: u32,
    #[command(flatten)]
    range: RangeArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
    /// Write a page with the charts of the differences
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    output: SpreadsheetArg,
    /// Exit with 3 if any difference is beyond R
    #[arg(long)]
    strict: bool,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let zone = args.range.calendar().zone;
    let pairing = Pairing {
        stream: args.stream.as_deref(),
        analyser: args.analyser.as_deref(),
        spot: args.spot.as_deref(),
        within_minutes: args.within,
        range: args.range.range()?,
        zone: &zone,
    };
    let found = streams::validate(&Folder::open(&args.data.data)?, &pairing)?;
    if let Some(path) = &args.report {
        std::fs::write(path, validation::report(&found, &zone)).map_err(|error| Failure::file(path, error))?;
    }
    match (&args.output.output, args.format.format) {
        (Some(file), _) => file.write(&validation::workbook(&found))?,
        (None, Format::Json) => print_json(&validation::json(&found))?,
        (None, format @ (Format::Jsonl | Format::Csv)) => print_sheet(format, validation::differences(&found))?,
        (None, Format::Table) => {
            let mut out = stdout();
            for (heading, sheet) in validation::summary(&found, &zone) {
                writeln!(out, "{}", printable(&heading))?;
                sheet.write_aligned(&mut out)?;
                writeln!(out)?;
            }
            out.flush()?;
        }
    }
    let shows_unpaired = args.output.output.is_none() && matches!(args.format.format, Format::Table | Format::Json);
    if !shows_unpaired {
        for unpaired in &found.unpaired {
            say(format_args!("warning: run {} has no partner: {}", unpaired.run.id, unpaired.reason.words()));
        }
    }
    for note in &found.notes {
        say(note);
    }
    if found.comparisons.is_empty() {
        return Err(Failure::failed(
            "nothing could be compared; a spot sample needs a `stream` and `conditions.sampled`, and a usable result of the analyser near that time",
        ));
    }
    Ok(Ending::of(0, args.strict && found.has_objection()))
}
