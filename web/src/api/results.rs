//! Results, one by one and as a table; and what was rejected.

use assayline_engine::explain::{RunName, explain};
use assayline_engine::period;
use assayline_history::Selection;
use assayline_reports::{Sheet, Value, csv_bytes, row, xlsx_bytes};
use assayline_schemas::audit::{Explanation, TestReport};
use assayline_schemas::rejection::{Reason, Rejection};
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::{Kind, RunKey};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use crate::exchange::{Answer, Problem, Request, Slice, download};

pub(crate) const LABELS: [&str; 10] =
    ["lab", "instrument", "method", "kind", "sample", "material", "study", "stream", "run_id", "status"];
pub(crate) const RUN: [&str; 4] = ["id", "lab", "instrument", "time"];
const MOST_EXPORTED: usize = 50_000;
const MOST_COLUMNS: usize = 500;

/// A misspelt status or kind would select nothing, and pass for an answer.
fn selection(request: &Request) -> Result<Selection, Problem> {
    let (status, kind) = (request.parsed::<Status>("status")?, request.parsed::<Kind>("kind")?);
    let mut selection = request.selection(&LABELS)?;
    selection.labels.retain(|(column, _)| !["status", "kind"].contains(column));
    selection.labels.extend(
        [status.map(|own| ("status", own.to_string())), kind.map(|own| ("kind", own.to_string()))]
            .into_iter()
            .flatten(),
    );
    Ok(selection)
}

/// A page starts after a run, not at a count, so that runs which arrive meanwhile shift nothing.
pub(crate) fn list(request: &Request) -> Result<Slice<RunResult>, Problem> {
    let (selection, limit) = (selection(request)?, request.limit()?);
    let read = |page: &str| serde_json::from_slice::<RunKey>(&BASE64_URL_SAFE_NO_PAD.decode(page).ok()?).ok();
    let below = request
        .get("page")
        .map(|page| read(page).ok_or_else(|| Problem::bad_request("page: give the `next` of the page before")));
    let below = below.transpose()?;
    let (items, has_more) = request.folder()?.view(|view| {
        let versions = view.newest(&selection, below.as_ref(), limit + 1)?;
        Ok((view.results_of(&versions[..versions.len().min(limit)])?, versions.len() > limit))
    })?;
    let last = items.last().filter(|_| has_more).map(|last| serde_json::to_vec(&last.key())).transpose()?;
    Ok(Slice { items, total: None, next: last.map(|key| BASE64_URL_SAFE_NO_PAD.encode(key)) })
}

pub(crate) fn export(request: &Request) -> Answer {
    let (selection, zone) = (selection(request)?, request.zone());
    let versions = request.folder()?.view(|view| view.newest(&selection, None, MOST_EXPORTED + 1))?;
    if versions.len() > MOST_EXPORTED {
        return Err(Problem::bad_request(format!(
            "that is over {MOST_EXPORTED} runs; narrow the dates, or use `assayline query --output`"
        )));
    }
    let local = format!("time in {}", zone.name());
    let start = [
        "run_id",
        "revision",
        "time",
        &local,
        "lab",
        "instrument",
        "method",
        "kind",
        "sample",
        "material",
        "stream",
        "status",
        "findings",
        "usable",
    ];
    let mut sheet = Sheet::new("results", start);
    for part in versions.rchunks(5_000) {
        for own in request.folder()?.view(|view| view.results_of(part))?.iter().rev() {
            let mut codes: Vec<&str> = own.findings.iter().map(|finding| finding.code.as_str()).collect();
            codes.dedup();
            let (local, kind, status) = (zone.show(own.time), own.kind.as_str(), own.status.as_str());
            let mut row = row![
                own.id,
                own.revision,
                own.time,
                local,
                own.lab,
                own.instrument,
                own.method,
                kind,
                own.sample,
                own.material,
                own.stream,
                status,
                codes.join(" "),
                own.usable
            ];
            for (name, value) in figures(own) {
                let column = sheet
                    .columns
                    .iter()
                    .skip(start.len())
                    .position(|known| *known == name)
                    .map_or(sheet.columns.len(), |own| own + start.len());
                sheet.columns.extend((column == sheet.columns.len()).then_some(name));
                row.resize(row.len().max(column + 1), Value::Null);
                row[column] = value;
            }
            if sheet.columns.len() > MOST_COLUMNS {
                return Err(Problem::bad_request(format!(
                    "that is over {MOST_COLUMNS} columns; select one method, or use `assayline query --output`"
                )));
            }
            sheet.rows.push(row);
        }
    }
    let width = sheet.columns.len();
    sheet.rows.iter_mut().for_each(|row| row.resize(width, Value::Null));
    match request.get("format").unwrap_or("csv") {
        "csv" => download("results.csv", csv_bytes(&sheet)?),
        "xlsx" => download("results.xlsx", xlsx_bytes(&[sheet]).map_err(assayline_engine::failure::Failure::unusable)?),
        _ => Err(Problem::bad_request("format: say csv or xlsx")),
    }
}

/// The reported figures, as numbers where they are, each under its name and unit.
fn figures(result: &RunResult) -> Vec<(String, Value)> {
    let cell = |reported: &str| reported.parse().map_or_else(|_| Value::Text(reported.to_owned()), Value::Number);
    let mut figures = Vec::new();
    for own in &result.results {
        let unit = if own.unit.is_empty() { String::new() } else { format!(" ({})", own.unit) };
        figures.push((format!("{}{unit}", own.component), cell(&own.reported)));
        figures.extend(own.final_reported.as_ref().map(|mean| (format!("{}, final{unit}", own.component), cell(mean))));
    }
    figures.extend(result.raw_total.map(|total| ("raw total".to_owned(), Value::Number(total))));
    figures.extend(result.properties.iter().flat_map(|gas| {
        let at = format!("{}/{} °C", gas.combustion_c, gas.metering_c);
        [("gross", gas.gross_mj_m3), ("net", gas.net_mj_m3), ("Wobbe", gas.wobbe_mj_m3)]
            .map(|(name, value)| (format!("{name} (MJ/m³, {at})"), Value::Number(value)))
    }));
    figures
}

pub(crate) fn run_name(request: &Request) -> Result<RunName, Problem> {
    let [lab, instrument] = ["lab", "instrument"].map(|name| request.get(name).map(str::to_owned));
    let time = request.get("time").map(|time| period::start(request.zone(), "time", time)).transpose()?;
    Ok(RunName { id: request.needs("id")?.to_owned(), lab, instrument, time })
}

pub(crate) fn explanation(request: &Request) -> Result<Explanation, Problem> {
    Ok(explain(request.folder()?, &run_name(request)?, request.parsed("revision")?)?)
}

pub(crate) fn report(request: &Request) -> Result<TestReport, Problem> {
    Ok(assayline_engine::explain::test_report(request.folder()?, &run_name(request)?)?)
}

pub(crate) fn rejected(request: &Request) -> Result<Slice<Rejection>, Problem> {
    const DEEPEST: usize = 20_000;
    request.parsed::<Reason>("reason")?;
    let (selection, most) = (request.selection(&["reason", "key"])?, request.offset()? + request.limit()?);
    if most > DEEPEST {
        return Err(Problem::bad_request(format!(
            "page: only the newest {DEEPEST} can be paged through; give `before`"
        )));
    }
    let (newest, total) = request.folder()?.view(|view| view.rejections(&selection, most))?;
    request.slice(newest, total)
}
