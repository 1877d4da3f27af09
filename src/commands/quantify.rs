//! `assayline quantify`

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use assayline_engine::failure::Result;
use assayline_engine::offline::Offline;
use assayline_engine::storage::DEFAULT_DATA;
use assayline_engine::{alarms, cylinders, specifications};
use assayline_reports::explanation::{curve_sheets, expanded, verdict};
use assayline_reports::specifications::statement;
use assayline_reports::{Sheet, Value, row};
use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::Finding;
use assayline_schemas::result::{Amount, RunResult};
use assayline_schemas::specification::Conformity;
use assayline_schemas::wording::{counted, printable, titled};

use crate::ending::Ending;
use crate::flags::{MethodsArg, ReadArgs};
use crate::output::{Format, FormatArg, Printer, point_to_findings, point_to_runbooks, say, stdout, warn};
use crate::settings::with_specifications;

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

/// These follow if any result has an uncertainty.
const UNCERTAINTY_COLUMNS: [&str; 4] = ["u", "u_final", "u_mg_m3", "u_gross_mj_m3"];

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
    /// Judge by the limits adopted in this data folder, and look up cylinders there
    #[arg(long, value_name = "DIR")]
    data: Option<String>,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let mut library = with_specifications(args.methods.load_for(args.data.as_deref())?)?;
    let register = match &args.data {
        Some(data) => cylinders::stored_at(data)?,
        // Nobody has asked for this folder, so one that can't be read must not stop the command.
        None => cylinders::stored_at(DEFAULT_DATA).unwrap_or_default(),
    };
    library.set_cylinders(&Arc::new(register));
    let mut reader = args.read.reader();
    let mut offline = Offline::new(&library);
    reader.runs(&args.files, |read| Ok(offline.take(&read.run)))?;
    if offline.duplicates > 0 {
        say(format_args!("warning: {} came twice, and counted once", counted(offline.duplicates, "run")));
    }
    for warning in specifications::unused(library.specifications(), offline.streams()) {
        warn(&warning);
    }
    for alarm in &offline.alarms {
        let story = alarm.resolution.as_ref().unwrap_or(&alarm.message);
        say(format_args!(
            "{} alarm {} on {} at {}: {story}",
            alarm.alarm,
            alarm.state,
            alarms::owner(alarm),
            alarm.time
        ));
    }
    point_to_runbooks(&offline.alarms);
    let mut has_findings = false;
    if args.format.format == Format::Table {
        let mut out = stdout();
        let mut grave_by_code = BTreeMap::new();
        for result in offline.finish() {
            describe(&result, &mut out)?;
            for finding in result.findings.into_iter().filter(Finding::is_grave) {
                grave_by_code.insert(finding.code.as_str(), finding);
            }
        }
        out.flush()?;
        has_findings = !grave_by_code.is_empty();
        point_to_findings(grave_by_code.values());
    } else {
        let has_uncertainties = offline.has_uncertainties();
        let added = if has_uncertainties { &UNCERTAINTY_COLUMNS[..] } else { &[] };
        let has_verdicts = offline.has_verdicts();
        let last = if has_verdicts { &["verdict"][..] } else { &[] };
        let mut printer = Printer::new(args.format.format, [&COLUMNS[..], added, last].concat())?;
        for result in offline.finish() {
            has_findings |= result.findings.iter().any(Finding::is_grave);
            printer.print(&result, || rows(&result, has_uncertainties, has_verdicts))?;
        }
        printer.finish()?;
    }
    Ok(Ending::of(reader.refusals.count, args.strict && has_findings))
}

/// One row a component, each with the findings on it and on its run.
fn rows(result: &RunResult, has_uncertainties: bool, has_verdicts: bool) -> Vec<Vec<Value>> {
    let gross = result.properties.map(|properties| properties.gross_mj_m3);
    let u_gross = result.properties.and_then(|properties| properties.uncertainty).map(|u| u.u_gross_mj_m3);
    let run = row![
        result.id,
        result.revision,
        result.time,
        result.lab,
        result.instrument,
        result.method,
        result.kind.as_str(),
        result.sample,
        result.material,
        result.status.as_str(),
        result.raw_total,
        gross
    ];
    let conformity = if has_verdicts { row![result.conformity().map(Conformity::as_str)] } else { Vec::new() };
    let of_amount = |amount: &Amount| {
        let is_elsewhere = |component: &Text| *component != amount.component && result.amount(component).is_some();
        let mut codes: Vec<&str> = result
            .findings
            .iter()
            .filter(|finding| !finding.component.as_ref().is_some_and(is_elsewhere))
            .map(|finding| finding.code.as_str())
            .collect();
        codes.dedup();
        let uncertainties =
            if has_uncertainties { row![amount.u, amount.u_final, amount.u_mg_m3, u_gross] } else { Vec::new() };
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
                result.usable
            ],
            &uncertainties,
            &conformity,
        ]
        .concat()
    };
    if result.results.is_empty() {
        vec![of_amount(&Amount::default())]
    } else {
        result.results.iter().map(of_amount).collect()
    }
}

/// A run as a chemist reads it: what it was, its figures, then its findings.
fn describe(result: &RunResult, out: &mut impl Write) -> std::io::Result<()> {
    let name = result.sample.as_ref().or(result.material.as_ref()).map(|name| format!(" {name}")).unwrap_or_default();
    let RunResult { id, time, lab, instrument, method, kind, .. } = result;
    let status = verdict(result);
    writeln!(out, "{}", printable(&format!("{id}  {time}  {lab}/{instrument}  {method}  {kind}{name}: {status}")))?;

    let mut tables = Vec::new();
    for sheet in figure_sheets(result).into_iter().chain(curve_sheets(result)) {
        if !sheet.rows.is_empty() {
            sheet.tidy().write_aligned(&mut tables)?;
        }
    }
    for line in String::from_utf8_lossy(&tables).lines() {
        writeln!(out, "    {}", printable(line))?;
    }
    for line in remarks(result) {
        writeln!(out, "    {}", printable(&line))?;
    }
    writeln!(out)
}

fn figure_sheets(result: &RunResult) -> [Sheet; 4] {
    let amounts = result.results.iter().map(|amount| {
        row![
            titled(&amount.component),
            amount.reported,
            amount.u.map(expanded),
            amount.unit,
            amount.final_reported,
            amount.u_final.map(expanded),
            amount.mg_m3,
            amount.u_mg_m3.map(expanded),
            amount.recovery_percent
        ]
    });
    let factors = result.factors.iter().map(|factor| row![titled(&factor.component), factor.channel, factor.factor]);
    let points = result.linearity.iter().flat_map(|series| {
        series.points.iter().map(|point| {
            row![
                titled(&series.component),
                series.channel,
                point.amount,
                point.response,
                point.factor,
                point.deviation_percent,
                series.correlation
            ]
        })
    });
    let heavies = result
        .heavies
        .iter()
        .flat_map(|heavies| &heavies.fractions)
        .map(|part| row![titled(&part.component), part.fraction]);
    [
        Sheet::new(
            "",
            ["component", "reported", "U (k = 2)", "unit", "final", "U of final", "mg/m³", "U, mg/m³", "recovery %"],
        )
        .with(amounts),
        Sheet::new("", ["component", "channel", "factor"]).with(factors),
        Sheet::new("", ["component", "channel", "amount", "response", "amount/response", "deviation %", "correlation"])
            .with(points),
        Sheet::new("", ["heavies", "mole fraction"]).with(heavies),
    ]
}

/// The lines under a run's tables: its single figures, then its findings.
fn remarks(result: &RunResult) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(total) = result.raw_total {
        lines.push(format!("raw total {total:.4}"));
    }
    if result.acid_gas_free {
        lines.push("acid-gas-free".to_owned());
    }
    if let Some(heavies) = &result.heavies {
        lines.push(format!("molar mass of the heavies {}", Figure(heavies.molar_mass)));
    }
    if let Some(reference) = result.reference {
        lines.push(format!("mg/m³ at {} °C and {} kPa", reference.temperature_c, reference.pressure_kpa));
    }
    if let Some(gas) = result.properties {
        let energy =
            format!("gross {:.3}, net {:.3}, Wobbe {:.3} MJ/m³", gas.gross_mj_m3, gas.net_mj_m3, gas.wobbe_mj_m3);
        lines.push(format!(
            "{energy}; relative density {:.4} (combustion {} °C, metering {} °C)",
            gas.relative_density, gas.combustion_c, gas.metering_c
        ));
        if let Some(u) = gas.uncertainty {
            let [gross, net, wobbe, density] =
                [u.u_gross_mj_m3, u.u_net_mj_m3, u.u_wobbe_mj_m3, u.u_relative_density].map(expanded);
            lines.push(format!("U (k = 2): gross {gross}, net {net}, Wobbe {wobbe} MJ/m³; relative density {density}"));
        }
    }
    for used in &result.certificates {
        lines.push(format!("certificate {}, edition {}", used.cylinder, used.edition));
    }
    lines.extend(result.specifications.iter().map(statement));
    for finding in &result.findings {
        let clause = finding.clause.as_ref().map(|clause| format!(" ({clause})")).unwrap_or_default();
        lines.push(format!("{} {}{clause}: {}", finding.severity, finding.code, finding.message));
    }
    lines
}
