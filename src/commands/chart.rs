//! `assayline chart`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_reports::chart;
use assayline_schemas::SCHEMA_VERSION;
use assayline_schemas::wording::{counted, printable};
use assayline_schemas::zone::Zone;
use assayline_study::chart::Charted;

use super::selector::Selector;
use crate::ending::Ending;
use crate::flags::ChartArgs;
use crate::output::{Format, FormatArg, print_json, print_sheet, say, stdout};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    format: FormatArg,
    /// Write the charts as a page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Exit with 3 if any chart signals
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    selector: Selector,
    #[command(flatten)]
    rules: ChartArgs,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let selector = &args.selector;
    let read = &selector.read;
    let reader = read.reader().for_chart();
    let labels = [
        ("lab", read.lab.as_deref()),
        ("instrument", read.instrument.as_deref()),
        ("kind", read.kind.map(|kind| kind.as_str())),
    ];
    let mut input = selector.gather(reader, &labels, &selector.methods.load()?)?;
    let series = assayline_study::chart::of(&mut input, &args.rules.rules(), &Zone::of(read.timezone.as_ref()))?;
    if series.is_empty() && !input.refused.is_empty() {
        return Err(Failure::failed("there are no results to chart until what was refused is settled"));
    }
    if series.is_empty() {
        return Err(Failure::failed("there are no results to chart; give a column of values, or runs with a material"));
    }
    if input.invalid_runs > 0 {
        say(format_args!("warning: left out: {}", counted(input.invalid_runs, "invalid run")));
    }
    if let Some(path) = &args.report {
        std::fs::write(path, chart::report(&series, &input)).map_err(|error| Failure::file(path, error))?;
    }
    match args.format.format {
        Format::Json => print_json(
            &serde_json::json!({ "schema": SCHEMA_VERSION, "series": series, "reading": input.reading, "refused": input.refused }),
        )?,
        Format::Jsonl | Format::Csv => print_sheet(args.format.format, chart::points(&series))?,
        Format::Table => {
            let mut out = stdout();
            for (heading, sheet, notes) in series.iter().map(chart::summary) {
                writeln!(out, "{}", printable(&heading))?;
                for note in notes {
                    writeln!(out, "{}", printable(note))?;
                }
                sheet.write_aligned(&mut out)?;
                writeln!(out)?;
            }
            out.flush()?;
        }
    }
    Ok(Ending::of(input.refused.len(), args.strict && series.iter().any(Charted::has_signals)))
}
