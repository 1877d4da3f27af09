//! `assayline explain`

use std::io::Write;

use assayline_engine::explain::explain;
use assayline_engine::failure::Result;
use assayline_history::Folder;
use assayline_reports::cylinders::{corrections, trace_sheet, values_sheet};
use assayline_reports::explanation::{
    caution, curve_sheets, findings_sheet, peaks_sheet, results_sheet, revisions_sheet, steps_sheets, verdict,
};
use assayline_reports::specifications::{limits_sheet, statement};
use assayline_reports::{Sheet, row};
use assayline_schemas::audit::Explanation;
use assayline_schemas::wording::printable;
use assayline_schemas::zone::Zone;

use super::run_name::RunArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, Printer, point_to_findings, print_json, print_sheet, say, stdout};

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
    if let Some(caution) = caution(&explained) {
        say(format_args!("warning: {caution}"));
    }
    match args.format.format {
        Format::Json => print_json(&explained)?,
        Format::Jsonl => {
            let mut printer = Printer::new(Format::Jsonl, [""; 0])?;
            printer.print(&explained, Vec::new)?;
            printer.finish()?;
        }
        Format::Csv => print_sheet(Format::Csv, all_steps_sheet(&explained))?,
        Format::Table => print_tables(&explained, &args.run.zone.zone())?,
    }
    Ok(Ending::Done)
}

/// One row a step: first those of the calibration's injections, then those of the run.
fn all_steps_sheet(explained: &Explanation) -> Sheet {
    let mut sheet = Sheet::new("steps", ["run_id", "phase", "component", "clause", "check", "passed", "working"]);
    let injections = explained.calibration.iter().map(|injection| (&injection.run.id, &injection.steps));
    for (id, steps) in injections.chain([(&explained.result.id, &explained.steps)]) {
        for step in steps {
            let check = step.code.map(|code| code.as_str());
            let passed = step.passed.map(|passed| passed.to_string());
            sheet.rows.push(row![id, step.phase.as_str(), step.component, step.clause, check, passed, step.text]);
        }
    }
    sheet
}

fn print_tables(explained: &Explanation, zone: &Zone) -> Result<()> {
    let result = &explained.result;
    let mut out = stdout();
    let name = result.sample.as_ref().or(result.material.as_ref()).map(|name| format!(" {name}")).unwrap_or_default();
    let heading = [
        format!(
            "Run {} of {}/{}, {} {}: {}{name}, revision {}, {}",
            result.id,
            result.lab,
            result.instrument,
            zone.show(result.time),
            zone.name(),
            result.kind,
            result.revision,
            verdict(result)
        ),
        format!(
            "Method {} version {} ({}): {}",
            result.method, result.method_version, result.method_hash, explained.method_title
        ),
    ];
    let corrected = corrections(&explained.certificates, &explained.newer_certificates, zone);
    for line in heading.into_iter().chain(corrected).chain(result.specifications.iter().map(statement)) {
        writeln!(out, "{}", printable(&line))?;
    }
    let certificates = &explained.certificates;
    let first = [peaks_sheet(explained), trace_sheet(certificates, zone), values_sheet(certificates)];
    let mut sheets = Vec::from(first.map(|sheet| (String::new(), sheet)));
    for injection in &explained.calibration {
        let prefix = format!(
            "Calibration run {}, revision {}, {}: ",
            injection.run.id,
            injection.revision,
            zone.show(injection.run.time)
        );
        sheets.extend(steps_sheets(&injection.steps, zone).into_iter().map(|sheet| (prefix.clone(), sheet)));
    }
    let last = [
        results_sheet(explained),
        limits_sheet(result),
        findings_sheet(result, zone),
        revisions_sheet(explained, zone),
    ];
    let of_run = steps_sheets(&explained.steps, zone).into_iter().chain(curve_sheets(result)).chain(last);
    sheets.extend(of_run.map(|sheet| (String::new(), sheet)));
    for (prefix, sheet) in sheets.iter().filter(|(_, sheet)| !sheet.rows.is_empty()) {
        writeln!(out, "\n{}{}", printable(prefix), sheet.name)?;
        sheet.write_aligned(&mut out)?;
    }
    out.flush()?;
    point_to_findings(&result.findings);
    Ok(())
}
