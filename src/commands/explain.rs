//! `assayline explain`

use std::io::Write;

use assayline_engine::explain::explain;
use assayline_engine::failure::Result;
use assayline_history::Folder;
use assayline_reports::explanation::{
    caution, findings_sheet, peaks_sheet, results_sheet, revisions_sheet, steps_sheets,
};
use assayline_reports::{Sheet, row};
use assayline_schemas::audit::Explanation;
use assayline_schemas::wording::printable;
use assayline_schemas::zone::Zone;

use super::run_name::RunArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, Printer, print_json, print_sheet, say, stdout};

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
    caution(&explained).iter().for_each(|caution| say(format_args!("warning: {caution}")));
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
        Format::Table => tell(&explained, &args.run.zone.zone())?,
    }
    Ok(Ending::Done)
}

fn tell(explained: &Explanation, zone: &Zone) -> Result<()> {
    let (own, mut out) = (&explained.result, stdout());
    let name = own.sample.as_ref().or(own.material.as_ref()).map(|name| format!(" {name}")).unwrap_or_default();
    let heading = [
        format!(
            "Run {} of {}/{}, {} {}: {}{name}, revision {}, {}",
            own.id,
            own.lab,
            own.instrument,
            zone.show(own.time),
            zone.name(),
            own.kind,
            own.revision,
            assayline_reports::explanation::verdict(own)
        ),
        format!(
            "Method {} version {} ({}): {}",
            own.method, own.method_version, own.method_hash, explained.method_title
        ),
    ];
    heading.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
    let mut sheets = vec![(String::new(), peaks_sheet(explained))];
    for injection in &explained.calibration {
        let of = format!(
            "Calibration run {}, revision {}, {}: ",
            injection.run.id,
            injection.revision,
            zone.show(injection.run.time)
        );
        sheets.extend(steps_sheets(&injection.steps, zone).into_iter().map(|sheet| (of.clone(), sheet)));
    }
    let last = [results_sheet(explained), findings_sheet(own, zone), revisions_sheet(explained, zone)];
    sheets.extend(steps_sheets(&explained.steps, zone).into_iter().chain(last).map(|sheet| (String::new(), sheet)));
    for (of, sheet) in sheets.iter().filter(|(_, sheet)| !sheet.rows.is_empty()) {
        writeln!(out, "\n{}{}", printable(of), sheet.name)?;
        sheet.write_aligned(&mut out)?;
    }
    Ok(out.flush()?)
}
