//! `assayline chart`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_reports::chart;
use assayline_schemas::wording::printable;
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
    let (selector, read) = (&args.selector, &args.selector.read);
    let reader = read.reader().for_chart();
    let labels = [
        ("lab", read.lab.as_deref()),
        ("instrument", read.instrument.as_deref()),
        ("kind", read.kind.map(|kind| kind.as_str())),
    ];
    let mut evidence = selector.gather(reader, &labels, &selector.methods.load()?)?;
    let all = assayline_study::chart::of(
        &mut evidence,
        &args.rules.rules(),
        &assayline_schemas::zone::Zone::of(read.timezone.as_ref()),
    )?;
    if all.is_empty() && !evidence.refused.is_empty() {
        return Err(Failure::failed("there are no results to chart until what was refused is settled"));
    }
    if all.is_empty() {
        return Err(Failure::failed("there are no results to chart; give a column of values, or runs with a material"));
    }
    if evidence.invalid_runs > 0 {
        say(format_args!(
            "warning: left out: {}",
            assayline_schemas::wording::counted(evidence.invalid_runs, "invalid run")
        ));
    }
    if let Some(path) = &args.report {
        std::fs::write(path, chart::report(&all, &evidence)).map_err(|error| Failure::file(path, error))?;
    }
    match args.format.format {
        Format::Json => print_json(
            &serde_json::json!({ "schema": assayline_schemas::SCHEMA_VERSION, "series": all, "reading": evidence.reading, "refused": evidence.refused }),
        )?,
        Format::Jsonl | Format::Csv => print_sheet(args.format.format, chart::points(&all))?,
        Format::Table => {
            let mut out = stdout();
            for (heading, sheet, notes) in all.iter().map(chart::summary) {
                [&heading].into_iter().chain(notes).try_for_each(|line| writeln!(out, "{}", printable(line)))?;
                sheet.write_aligned(&mut out)?;
                writeln!(out)?;
            }
            out.flush()?;
        }
    }
    Ok(Ending::of(evidence.refused.len(), args.strict && all.iter().any(Charted::has_signals)))
}
