//! `assayline quantify`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::Result;
use assayline_engine::offline::Offline;
use assayline_reports::{Sheet, Value, row};
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::Severity;
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::wording::{counted, printable};

use crate::ending::Ending;
use crate::flags::{MethodsArg, ReadArgs};
use crate::output::{Format, FormatArg, Printer, say, stdout};

const COLUMNS: [&str; 20] = [
    "run_id",
    "revision",
    "time",
    "lab",
    "instrument",
    "method",
    "kind",
    "sample",
    "material",
    "status",
    "raw_total",
    "gross_mj_m3",
    "component",
    "value",
    "reported",
    "unit",
    "final",
    "mg_m3",
    "findings",
    "usable",
];

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Files of runs, calibrations first; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    format: FormatArg,
    /// Exit with 3 if any finding is more than a note
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    methods: MethodsArg,
    /// Judge by the limits adopted in this data folder
    #[arg(long, value_name = "DIR")]
    data: Option<String>,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let library = args.methods.load_for(args.data.as_deref())?;
    let (mut reader, mut offline) = (args.read.reader(), Offline::new(&library));
    reader.runs(&args.files, |read| Ok(offline.take(&read.run)))?;
    if offline.duplicates > 0 {
        say(format_args!("warning: {} came twice, and counted once", counted(offline.duplicates, "run")));
    }
    for alarm in &offline.alarms {
        let story = alarm.resolution.as_ref().unwrap_or(&alarm.message);
        say(format_args!(
            "{} alarm {} on {} at {}: {story}",
            alarm.alarm,
            alarm.state,
            assayline_engine::alarms::owner(alarm),
            alarm.time
        ));
    }
    let mut has_findings = false;
    let mut results = offline
        .finish()
        .inspect(|result| has_findings |= result.findings.iter().any(|finding| finding.severity > Severity::Note));
    if args.format.format == Format::Table {
        let mut out = stdout();
        results.try_for_each(|result| describe(&result, &mut out))?;
        out.flush()?;
    } else {
        let mut printer = Printer::new(args.format.format, COLUMNS)?;
        results.try_for_each(|result| printer.print(&result, || rows(&result)))?;
        printer.finish()?;
    }
    drop(results);
    Ok(Ending::of(reader.refusals.count, args.strict && has_findings))
}

/// One row a component, each with the findings on it and on its run.
fn rows(own: &RunResult) -> Vec<Vec<Value>> {
    let gross = own.properties.map(|properties| properties.gross_mj_m3);
    let run = row![
        own.id,
        own.revision,
        own.time,
        own.lab,
        own.instrument,
        own.method,
        own.kind.as_str(),
        own.sample,
        own.material,
        own.status.as_str(),
        own.raw_total,
        gross
    ];
    let of_amount = |amount: &Amount| {
        let is_elsewhere =
            |component: &assayline_schemas::Text| *component != amount.component && own.amount(component).is_some();
        let mut codes: Vec<&str> = own
            .findings
            .iter()
            .filter(|found| !found.component.as_ref().is_some_and(is_elsewhere))
            .map(|found| found.code.as_str())
            .collect();
        codes.dedup();
        [
            &run[..],
            &row![
                amount.component,
                amount.value,
                amount.reported,
                amount.unit,
                amount.final_reported,
                amount.mg_m3,
                codes.join(" "),
                own.usable
            ],
        ]
        .concat()
    };
    if own.results.is_empty() {
        vec![of_amount(&Amount::default())]
    } else {
        own.results.iter().map(of_amount).collect()
    }
}

/// A run as a chemist reads it: what it was, its figures, then its findings.
fn describe(result: &RunResult, out: &mut impl Write) -> std::io::Result<()> {
    let name = result.sample.as_ref().or(result.material.as_ref()).map(|name| format!(" {name}")).unwrap_or_default();
    let RunResult { id, time, lab, instrument, method, kind, .. } = result;
    let status = assayline_reports::explanation::verdict(result);
    writeln!(out, "{}", printable(&format!("{id}  {time}  {lab}/{instrument}  {method}  {kind}{name}: {status}")))?;

    let amounts = result
        .results
        .iter()
        .map(|own| row![own.component, own.reported, own.unit, own.final_reported, own.mg_m3, own.recovery_percent]);
    let factors = result.factors.iter().map(|own| row![own.component, own.channel, own.factor]);
    let points = result.linearity.iter().flat_map(|own| {
        own.points.iter().map(|point| {
            row![
                own.component,
                own.channel,
                point.amount,
                point.response,
                point.factor,
                point.deviation_percent,
                own.correlation
            ]
        })
    });
    let heavies =
        result.heavies.iter().flat_map(|heavies| &heavies.fractions).map(|part| row![part.component, part.fraction]);
    let mut text = Vec::new();
    for sheet in [
        Sheet::new("", ["component", "reported", "unit", "final", "mg/m³", "recovery %"]).with(amounts),
        Sheet::new("", ["component", "channel", "factor"]).with(factors),
        Sheet::new("", ["component", "channel", "amount", "response", "amount/response", "deviation %", "correlation"])
            .with(points),
        Sheet::new("", ["heavies", "mole fraction"]).with(heavies),
    ] {
        if !sheet.rows.is_empty() {
            sheet.tidy().write_aligned(&mut text)?;
        }
    }
    let mut lines: Vec<String> = String::from_utf8_lossy(&text).lines().map(str::to_owned).collect();
    lines.extend(result.raw_total.map(|total| format!("raw total {total:.4}")));
    lines.extend(result.acid_gas_free.then(|| "acid-gas-free".to_owned()));
    lines.extend(
        result.heavies.as_ref().map(|heavies| format!("molar mass of the heavies {}", Figure(heavies.molar_mass))),
    );
    lines.extend(result.reference.map(|at| format!("mg/m³ at {} °C and {} kPa", at.temperature_c, at.pressure_kpa)));
    lines.extend(result.properties.map(|gas| {
        let energy =
            format!("gross {:.3}, net {:.3}, Wobbe {:.3} MJ/m³", gas.gross_mj_m3, gas.net_mj_m3, gas.wobbe_mj_m3);
        format!(
            "{energy}; relative density {:.4} (combustion {} °C, metering {} °C)",
            gas.relative_density, gas.combustion_c, gas.metering_c
        )
    }));
    lines.extend(result.findings.iter().map(|found| {
        let clause = found.clause.as_ref().map(|clause| format!(" ({clause})")).unwrap_or_default();
        format!("{} {}{clause}: {}", found.severity, found.code, found.message)
    }));
    lines.iter().try_for_each(|line| writeln!(out, "    {}", printable(line)))?;
    writeln!(out)
}
