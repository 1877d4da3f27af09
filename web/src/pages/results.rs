//! The results, and what was rejected.

use std::collections::BTreeSet;

use assayline_engine::sources::files_read;
use assayline_reports::audit::files_sheet;
use assayline_reports::component_name;
use assayline_reports::explanation::verdict;
use assayline_reports::page::table as sheet_table;
use assayline_reports::{Sheet, Value};
use assayline_schemas::decimal::Rounded;
use assayline_schemas::rejection::{Reason, Rejection};
use assayline_schemas::result::{Amount, RunResult, Status};
use assayline_schemas::run::Kind;
use maud::{Markup, html};

use super::frame::{
    self, badge, choice, field, grid, hidden, instrument_link, local_time, method_ids, pager, run_url, status_badge,
    url_with_changes,
};
use crate::api::results as api;
use crate::exchange::{Answer, Problem, Request};

const MAX_FILES_SHOWN: usize = 100;

pub(super) fn result_badge(result: &RunResult) -> Markup {
    match result.status {
        _ if result.is_void() => badge("bad", "✕", "void"),
        _ if result.usable => status_badge(result.status),
        Status::Pending => status_badge(result.status),
        Status::Invalid => badge("bad", "✕", &verdict(result)),
        Status::Ok | Status::Suspect => badge("doubt", "!", &verdict(result)),
    }
}

pub(super) fn table(request: &Request, results: &[RunResult]) -> Markup {
    let columns = ["Time", "Run", "Instrument", "Kind", "Of", "Status", "Largest", "Gross MJ/m³", "Findings"];
    let rows = html! {
        @for result in results {
            (result_row(request, result))
        }
    };
    grid(&columns, &rows)
}

fn result_row(request: &Request, result: &RunResult) -> Markup {
    let subject = result.sample.as_deref().or(result.material.as_deref()).or(result.stream.as_deref());
    html! {
        tr {
            td { (local_time(request, result.time)) }
            td {
                a href=(run_url("/run", &result.key())) { strong { (result.id) } }
                @if result.revision > 0 {
                    span.quiet { " rev. " (result.revision) }
                }
            }
            td { (instrument_link(&result.lab, &result.instrument)) }
            td { (result.kind) }
            td { (subject.unwrap_or_default()) }
            td { (result_badge(result)) }
            td {
                @if let Some(amount) = largest_amount(result) {
                    (component_name(&amount.component)) " " (amount.reported) " " (amount.unit)
                }
            }
            td {
                @if let Some(gas) = result.properties {
                    (Rounded::new(gas.gross_mj_m3, 3).text())
                }
            }
            td.words { (finding_codes(result)) }
        }
    }
}

fn largest_amount(result: &RunResult) -> Option<&Amount> {
    let with_values = result.results.iter().filter_map(|amount| Some((amount, amount.value?)));
    with_values.max_by(|(_, left), (_, right)| left.total_cmp(right)).map(|(amount, _)| amount)
}

fn finding_codes(result: &RunResult) -> String {
    let codes: BTreeSet<&str> = result.findings.iter().map(|finding| finding.code.as_str()).collect();
    Vec::from_iter(codes).join(", ")
}

pub(super) fn list(request: &Request) -> Answer {
    let paged = api::list(request)?;
    let export_url = |format| {
        url_with_changes(
            request,
            "/api/v1/results/export",
            &[("format", Some(format)), ("page", None), ("limit", None)],
        )
    };
    let body = html! {
        div.heading {
            h1 { "Results" }
            @if !paged.items.is_empty() {
                a.button href=(export_url("csv")) { "Export CSV" }
                a.button href=(export_url("xlsx")) { "Export xlsx" }
            }
        }
        div.card { (filter_form(request)) }
        div.card {
            @if !paged.items.is_empty() {
                (table(request, &paged.items))
            } @else if request.parameters.is_empty() {
                p {
                    "There are no results yet. "
                    a href="/upload" { "Upload some runs" }
                    "."
                }
            } @else {
                p { "No result matches. Names must be whole, and in their own case." }
            }
            (pager(request, "/results", &paged)?)
        }
    };
    frame::page(request, "Results", "Results", &body)
}

fn filter_form(request: &Request) -> Markup {
    let text_fields = [
        ("Lab", "lab"),
        ("Instrument", "instrument"),
        ("Sample", "sample"),
        ("Material", "material"),
        ("Run id", "run_id"),
    ];
    html! {
        form.fields role="search" action="/results" {
            @for (label, name) in text_fields {
                (field(request, label, name, "text"))
            }
            (choice(request, "Method", "method", "any", method_ids(request)))
            (choice(request, "Kind", "kind", "any", Kind::ALL.iter().map(|kind| kind.as_str())))
            (choice(request, "Status", "status", "any", Status::ALL.iter().map(|status| status.as_str())))
            (date_field(request, "From", "from"))
            (date_field(request, "To", "to"))
            @if request.get("before").is_some() {
                (date_field(request, "Before", "before"))
            }
            (hidden(request.parameters_named(&["study", "stream"])))
            button.first { "Filter" }
            @if !request.parameters.is_empty() {
                a.button href="/results" { "Reset" }
            }
        }
    }
}

/// A link may bring a time, which a date field would drop, so that gets a text field.
fn date_field(request: &Request, label: &str, name: &str) -> Markup {
    let has_time = request.get(name).is_some_and(|value| value.contains(':'));
    field(request, label, name, if has_time { "text" } else { "date" })
}

pub(super) fn rejected(request: &Request) -> Answer {
    let paged = api::rejected(request)?;
    let files = files_with_refusals(request)?;
    let rows = html! {
        @for rejection in &paged.items {
            (rejection_row(request, rejection))
        }
    };
    let reasons = Reason::ALL.iter().map(|reason| reason.as_str());
    let body = html! {
        div.heading {
            h1 { "Rejected" }
            form.fields action="/rejected" {
                (choice(request, "Reason", "reason", "any", reasons))
                button { "Filter" }
            }
        }
        div.card {
            h2 { "Messages" }
            @if paged.items.is_empty() {
                p { "No such message was rejected. What is refused of an upload is told to its sender at once." }
            } @else {
                (grid(&["Time", "From", "Reason", "Why, and what came"], &rows))
            }
            (pager(request, "/rejected", &paged)?)
        }
        @if !files.rows.is_empty() {
            div.card {
                h2 { "Files in watched folders" }
                (sheet_table(&files))
            }
        }
    };
    frame::page(request, "Rejected", "Rejected", &body)
}

/// The files in watched folders of which something was refused, with times in the service's zone.
fn files_with_refusals(request: &Request) -> Result<Sheet, Problem> {
    let mut files = files_read(request.folder()?)?;
    files.retain(|file| file.refused > 0);
    files.truncate(MAX_FILES_SHOWN);
    let mut sheet = files_sheet(&files);
    for cell in sheet.rows.iter_mut().flatten() {
        if let Value::Time(time) = cell {
            *cell = Value::Text(request.zone().show(*time));
        }
    }
    Ok(sheet)
}

fn rejection_row(request: &Request, rejection: &Rejection) -> Markup {
    let echo = &rejection.echo;
    let payload = echo.payload.as_deref().or(echo.payload_base64.as_deref()).unwrap_or_default();
    html! {
        tr {
            td { (local_time(request, rejection.time)) }
            td.words {
                @if let Some(key) = &rejection.key {
                    (key)
                    br;
                }
                span.quiet { (rejection.topic) ", partition " (rejection.partition) ", offset " (rejection.offset) }
            }
            td { (rejection.reason) }
            td.prose {
                (request.zone().retell(&rejection.message))
                details {
                    summary {
                        "The message"
                        @if echo.payload.is_none() { ", in Base64" }
                        @if echo.truncated { ", its start" }
                    }
                    code { (payload) }
                }
            }
        }
    }
}
