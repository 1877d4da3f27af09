//! Results, one by one and as a table; and what was rejected.

use assayline_engine::explain::{RunName, explain, test_report};
use assayline_engine::failure::Failure;
use assayline_engine::period;
use assayline_history::Selection;
use assayline_reports::{Sheet, Value, csv_bytes, row, xlsx_bytes};
use assayline_schemas::audit::{Explanation, TestReport};
use assayline_schemas::rejection::{Reason, Rejection};
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::{Kind, RunKey};
use assayline_schemas::zone::Zone;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use crate::exchange::{Answer, Paged, Problem, Request, download};

pub(crate) const LABELS: [&str; 10] =
    ["lab", "instrument", "method", "kind", "sample", "material", "study", "stream", "run_id", "status"];
pub(crate) const RUN: [&str; 4] = ["id", "lab", "instrument", "time"];
const MAX_EXPORTED_RUNS: usize = 50_000;
const MAX_COLUMNS: usize = 500;
const MAX_PAGED_REJECTIONS: usize = 20_000;

/// A misspelt status or kind would select nothing, and pass for an answer.
fn selection(request: &Request) -> Result<Selection, Problem> {
    let status = request.parsed::<Status>("status")?;
    let kind = request.parsed::<Kind>("kind")?;
    let mut selection = request.selection(&LABELS)?;
    selection.labels.retain(|(column, _)| !["status", "kind"].contains(column));
    if let Some(status) = status {
        selection.labels.push(("status", status.to_string()));
    }
    if let Some(kind) = kind {
        selection.labels.push(("kind", kind.to_string()));
    }
    Ok(selection)
}

/// A page starts after a run, not at a count, so that runs which arrive meanwhile shift nothing.
pub(crate) fn list(request: &Request) -> Result<Paged<RunResult>, Problem> {
    let selection = selection(request)?;
    let limit = request.limit()?;
    let below = request.get("page").map(decode_cursor).transpose()?;
    let (items, has_more) = request.folder()?.view(|view| {
        let versions = view.newest(&selection, below.as_ref(), limit + 1)?;
        Ok((view.results_of(&versions[..versions.len().min(limit)])?, versions.len() > limit))
    })?;
    let next = match items.last() {
        Some(last) if has_more => Some(encode_cursor(&last.key())?),
        _ => None,
    };
    Ok(Paged { items, total: None, next })
}

fn encode_cursor(key: &RunKey) -> Result<String, Problem> {
    Ok(BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(key)?))
}

fn decode_cursor(page: &str) -> Result<RunKey, Problem> {
    let key = BASE64_URL_SAFE_NO_PAD.decode(page).ok().and_then(|json| serde_json::from_slice(&json).ok());
    key.ok_or_else(|| Problem::bad_request("page: give the `next` of the page before"))
}

pub(crate) fn export(request: &Request) -> Answer {
    let selection = selection(request)?;
    let zone = request.zone();
    let versions = request.folder()?.view(|view| view.newest(&selection, None, MAX_EXPORTED_RUNS + 1))?;
    if versions.len() > MAX_EXPORTED_RUNS {
        return Err(Problem::bad_request(format!(
            "that is over {MAX_EXPORTED_RUNS} runs; narrow the dates, or use `assayline query --output`"
        )));
    }
    let local_time = format!("time in {}", zone.name());
    let fixed_columns = [
        "run_id",
        "revision",
        "time",
        &local_time,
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
    let mut sheet = Sheet::new("results", fixed_columns);
    for part in versions.rchunks(5_000) {
        for result in request.folder()?.view(|view| view.results_of(part))?.iter().rev() {
            let mut row = fixed_cells(result, zone);
            for (name, value) in figures(result) {
                let column = find_or_add_column(&mut sheet, fixed_columns.len(), name);
                row.resize(row.len().max(column + 1), Value::Null);
                row[column] = value;
            }
            if sheet.columns.len() > MAX_COLUMNS {
                return Err(Problem::bad_request(format!(
                    "that is over {MAX_COLUMNS} columns; select one method, or use `assayline query --output`"
                )));
            }
            sheet.rows.push(row);
        }
    }
    let width = sheet.columns.len();
    for row in &mut sheet.rows {
        row.resize(width, Value::Null);
    }
    match request.get("format").unwrap_or("csv") {
        "csv" => download("results.csv", csv_bytes(&sheet)?),
        "xlsx" => download("results.xlsx", xlsx_bytes(&[sheet]).map_err(Failure::unusable)?),
        _ => Err(Problem::bad_request("format: say csv or xlsx")),
    }
}

/// The cells that start each row of an export.
fn fixed_cells(result: &RunResult, zone: &Zone) -> Vec<Value> {
    let mut codes: Vec<&str> = result.findings.iter().map(|finding| finding.code.as_str()).collect();
    codes.dedup();
    row![
        result.id,
        result.revision,
        result.time,
        zone.show(result.time),
        result.lab,
        result.instrument,
        result.method,
        result.kind.as_str(),
        result.sample,
        result.material,
        result.stream,
        result.status.as_str(),
        codes.join(" "),
        result.usable
    ]
}

/// The search skips the fixed columns, since a component may have the name of one.
fn find_or_add_column(sheet: &mut Sheet, fixed_count: usize, name: String) -> usize {
    if let Some(position) = sheet.columns.iter().skip(fixed_count).position(|column| *column == name) {
        return fixed_count + position;
    }
    sheet.columns.push(name);
    sheet.columns.len() - 1
}

/// The reported figures, as numbers where they are, each under its name and unit.
fn figures(result: &RunResult) -> Vec<(String, Value)> {
    let cell = |reported: &str| reported.parse().map_or_else(|_| Value::Text(reported.to_owned()), Value::Number);
    let mut figures = Vec::new();
    for amount in &result.results {
        let unit = if amount.unit.is_empty() { String::new() } else { format!(" ({})", amount.unit) };
        figures.push((format!("{}{unit}", amount.component), cell(&amount.reported)));
        if let Some(mean) = &amount.final_reported {
            figures.push((format!("{}, final{unit}", amount.component), cell(mean)));
        }
    }
    if let Some(total) = result.raw_total {
        figures.push(("raw total".to_owned(), Value::Number(total)));
    }
    if let Some(gas) = &result.properties {
        let temperatures = format!("{}/{} °C", gas.combustion_c, gas.metering_c);
        for (name, value) in [("gross", gas.gross_mj_m3), ("net", gas.net_mj_m3), ("Wobbe", gas.wobbe_mj_m3)] {
            figures.push((format!("{name} (MJ/m³, {temperatures})"), Value::Number(value)));
        }
    }
    figures
}

pub(crate) fn run_name(request: &Request) -> Result<RunName, Problem> {
    let [lab, instrument] = ["lab", "instrument"].map(|name| request.get(name).map(str::to_owned));
    let time = request.get("time").map(|time| period::start(request.zone(), "time", time)).transpose()?;
    Ok(RunName { id: request.required("id")?.to_owned(), lab, instrument, time })
}

pub(crate) fn explanation(request: &Request) -> Result<Explanation, Problem> {
    Ok(explain(request.folder()?, &run_name(request)?, request.parsed("revision")?)?)
}

pub(crate) fn report(request: &Request) -> Result<TestReport, Problem> {
    Ok(test_report(request.folder()?, &run_name(request)?)?)
}

pub(crate) fn rejected(request: &Request) -> Result<Paged<Rejection>, Problem> {
    // A misspelt reason is refused, since it would select nothing.
    request.parsed::<Reason>("reason")?;
    let selection = request.selection(&["reason", "key"])?;
    let page_end = request.offset()? + request.limit()?;
    if page_end > MAX_PAGED_REJECTIONS {
        return Err(Problem::bad_request(format!(
            "page: only the newest {MAX_PAGED_REJECTIONS} can be paged through; give `before`"
        )));
    }
    let (newest, total) = request.folder()?.view(|view| view.rejections(&selection, page_end))?;
    request.paginate(newest, total)
}
