//! `assayline explain`

use std::io::Write;

use assayline_history::Folder;

use super::run_name::RunArgs;
use crate::clock::Clock;
use crate::explain::{Explanation, explain, findings_sheet, steps_sheets};
use crate::failure::{Ending, Result};
use crate::output::{Format, FormatArg, Printer, Sheet, print_json, print_sheet, printable, row, say, stdout};
use crate::plant::DataArg;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// An earlier revision [default: the latest]
    #[arg(long)]
    revision: Option<u32>,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let explained = explain(&Folder::open(&args.data.data)?, &args.run.name()?, args.revision)?;
    explained.caution().iter().for_each(|caution| say(format_args!("warning: {caution}")));
    match args.format.format {
        Format::Json => print_json(&explained)?,
        Format::Jsonl => {
            let mut printer = Printer::new(Format::Jsonl, [""; 0])?;
            printer.print(&explained, Vec::new)?;
            printer.finish()?;
        }
        Format::Csv => {
            let of_runs = explained
                .calibration
                .iter()
                .map(|own| (&own.run.id, &own.steps))
                .chain([(&explained.result.id, &explained.steps)]);
            let rows = of_runs.flat_map(|(id, steps)| {
                steps.iter().map(move |own| {
                    row![
                        id,
                        own.phase.as_str(),
                        own.component,
                        own.clause,
                        own.code.map(|code| code.as_str()),
                        own.passed.map(|own| own.to_string()),
                        own.text
                    ]
                })
            });
            print_sheet(
                Format::Csv,
                Sheet::new("steps", ["run_id", "phase", "component", "clause", "check", "passed", "working"])
                    .with(rows),
            )?;
        }
        Format::Table => tell(&explained, &args.run.zone.clock())?,
    }
    Ok(Ending::Done)
}

fn tell(explained: &Explanation, clock: &Clock) -> Result<()> {
    let (own, mut out) = (&explained.result, stdout());
    let name = own.sample.as_ref().or(own.material.as_ref()).map(|name| format!(" {name}")).unwrap_or_default();
    let heading = [
        format!(
            "Run {} of {}/{}, {} {}: {}{name}, revision {}, {}",
            own.id,
            own.lab,
            own.instrument,
            clock.show(own.time),
            clock.name(),
            own.kind,
            own.revision,
            crate::explain::verdict(own)
        ),
        format!(
            "Method {} version {} ({}): {}",
            own.method, own.method_version, own.method_hash, explained.method_title
        ),
    ];
    heading.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
    let mut sheets = vec![(String::new(), explained.peaks_sheet())];
    for injection in &explained.calibration {
        let of = format!(
            "Calibration run {}, revision {}, {}: ",
            injection.run.id,
            injection.revision,
            clock.show(injection.run.time)
        );
        sheets.extend(steps_sheets(&injection.steps, clock).into_iter().map(|sheet| (of.clone(), sheet)));
    }
    let last = [explained.results_sheet(), findings_sheet(own, clock), explained.revisions_sheet(clock)];
    sheets.extend(steps_sheets(&explained.steps, clock).into_iter().chain(last).map(|sheet| (String::new(), sheet)));
    for (of, sheet) in sheets.iter().filter(|(_, sheet)| !sheet.rows.is_empty()) {
        writeln!(out, "\n{}{}", printable(of), sheet.name)?;
        sheet.write_aligned(&mut out)?;
    }
    Ok(out.flush()?)
}
