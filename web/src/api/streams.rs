//! Streams and their averages, an analyser against the lab, and availability.

use assayline_engine::failure::Failure;
use assayline_engine::period;
use assayline_engine::streams::{self, DEFAULT_WITHIN_MINUTES, Pairing, Scope};
use assayline_reports::streams::{availability, averages, latest, validation};
use assayline_reports::{Sheet, csv_bytes, xlsx_bytes};
use assayline_study::Choice;
use assayline_study::streams::availability::Availability;
use assayline_study::streams::average::Averages;
use assayline_study::streams::validation::Validation;
use assayline_study::streams::{Calendar, Interval, Period, StreamStatus};
use serde_json::json;

use super::fleet::sheet_rows;
use crate::exchange::{Answer, Paged, Problem, Request, download, ok};

pub(crate) const LABELS: [&str; 3] = ["lab", "instrument", "stream"];
pub(crate) const AVERAGES: [&str; 8] = ["lab", "instrument", "stream", "quantity", "by", "from", "to", "gas_day"];
pub(crate) const VALIDATION: [&str; 7] = ["stream", "analyser", "spot", "within", "from", "to", "gas_day"];
pub(crate) const AVAILABILITY: [&str; 6] = ["lab", "instrument", "hold", "from", "to", "gas_day"];

pub(crate) fn calendar(request: &Request) -> Result<Calendar, Problem> {
    let asked = request.parsed("gas_day")?.or(request.parsed("gas-day")?);
    Ok(Calendar { zone: request.zone().clone(), gas_day: asked.unwrap_or(request.settings.gas_day) })
}

pub(crate) fn scope(request: &Request) -> Result<Scope<'_>, Problem> {
    let range = period::of_gas_days(&calendar(request)?, ["from", "to"].map(|name| (name, request.get(name))))?;
    let [lab, instrument, stream] = LABELS.map(|name| request.get(name));
    Ok(Scope { lab, instrument, stream, range })
}

pub(crate) fn statuses(request: &Request, scope: &Scope<'_>) -> Result<Vec<StreamStatus>, Problem> {
    Ok(request.app.service.streams()?.iter().filter(|status| scope.includes(status)).cloned().collect())
}

pub(super) fn list(request: &Request) -> Answer {
    sheet_rows(request, &latest::sheet(&statuses(request, &scope(request)?)?), "values")
}

pub(crate) fn interval(request: &Request) -> Result<Interval, Problem> {
    Interval::named(request.get("by").unwrap_or("day")).map_err(|cause| Problem::bad_request(format!("by: {cause}")))
}

pub(crate) fn find_averages(request: &Request, scope: &Scope<'_>) -> Result<Averages, Problem> {
    let named = request.parameters_named(&["quantity"]);
    let quantities: Vec<&str> = named.iter().map(|(_, quantity)| quantity.as_str()).collect();
    Ok(streams::averages(request.folder()?, scope, &calendar(request)?, interval(request)?, &quantities)?)
}

pub(super) fn list_averages(request: &Request) -> Answer {
    let Averages { rows, notes, .. } = find_averages(request, &scope(request)?)?;
    let Paged { items, total, next } = request.paginate_all(rows)?;
    let sheet = averages::sheet(&items);
    let objects: Vec<_> = sheet.rows.iter().map(|row| sheet.object(row)).collect();
    ok(json!({ "averages": objects, "total": total, "next": next, "notes": notes }))
}

pub(super) fn export_averages(request: &Request) -> Answer {
    spreadsheet(request, "averages", &averages::workbook(&find_averages(request, &scope(request)?)?))
}

pub(crate) fn find_validation(request: &Request, range: Period) -> Result<Validation, Problem> {
    let [stream, analyser, spot] = ["stream", "analyser", "spot"].map(|name| request.get(name));
    let within_minutes = request.parsed("within")?.unwrap_or(DEFAULT_WITHIN_MINUTES);
    Ok(streams::validate(
        request.folder()?,
        &Pairing { stream, analyser, spot, within_minutes, range, zone: request.zone() },
    )?)
}

pub(super) fn validate(request: &Request) -> Answer {
    ok(validation::json(&find_validation(request, scope(request)?.range)?))
}

pub(super) fn export_validation(request: &Request) -> Answer {
    let found = find_validation(request, scope(request)?.range)?;
    match request.get("format").unwrap_or("csv") {
        "html" => download("validation.html", validation::report(&found, request.zone()).into_bytes()),
        "csv" | "xlsx" => spreadsheet(request, "validation", &validation::workbook(&found)),
        _ => Err(Problem::bad_request("format: say csv, xlsx or html")),
    }
}

pub(crate) fn find_availability(request: &Request, scope: &Scope<'_>) -> Result<Vec<Availability>, Problem> {
    Ok(streams::availability(request.folder()?, scope, &calendar(request)?, request.parsed("hold")?)?)
}

pub(super) fn list_availability(request: &Request) -> Answer {
    sheet_rows(request, &availability::sheet(&find_availability(request, &scope(request)?)?), "availability")
}

pub(super) fn export_availability(request: &Request) -> Answer {
    spreadsheet(request, "availability", &[availability::sheet(&find_availability(request, &scope(request)?)?)])
}

/// CSV has only the first sheet.
fn spreadsheet(request: &Request, name: &str, sheets: &[Sheet]) -> Answer {
    match request.get("format").unwrap_or("csv") {
        "csv" => download(&format!("{name}.csv"), csv_bytes(&sheets[0])?),
        "xlsx" => download(&format!("{name}.xlsx"), xlsx_bytes(sheets).map_err(Failure::unusable)?),
        _ => Err(Problem::bad_request("format: say csv or xlsx")),
    }
}
