//! The results, and what was rejected.

use assayline_reports::Value;
use assayline_reports::explanation::verdict;
use assayline_schemas::decimal::Rounded;
use assayline_schemas::rejection::Reason;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::Kind;
use maud::{Markup, html};

use super::frame::{
    self, badge, choice, field, grid, hidden, instrument_link, methods, of_run, pager, relink, status_badge, when,
};
use crate::api::results as api;
use crate::exchange::{Answer, Request};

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
    grid(
        &["Time", "Run", "Instrument", "Kind", "Of", "Status", "Largest", "Gross MJ/m³", "Findings"],
        &html! { @for own in results {
            @let largest = own.results.iter().filter(|amount| amount.value.is_some()).max_by(|a, b| a.value.unwrap_or(0.0).total_cmp(&b.value.unwrap_or(0.0)));
            @let codes: std::collections::BTreeSet<&str> = own.findings.iter().map(|finding| finding.code.as_str()).collect();
            tr {
                td { (when(request, own.time)) }
                td { a href=(of_run("/run", &own.key())) { strong { (own.id) } } @if own.revision > 0 { span.quiet { " rev. " (own.revision) } } }
                td { (instrument_link(&own.lab, &own.instrument)) }
                td { (own.kind) }
                td { (own.sample.as_ref().or(own.material.as_ref()).or(own.stream.as_ref()).map_or("", |name| name.as_str())) }
                td { (result_badge(own)) }
                td { @if let Some(amount) = largest { (amount.component) " " (amount.reported) " " (amount.unit) } }
                td { @if let Some(gas) = own.properties { (Rounded::new(gas.gross_mj_m3, 3).text()) } }
                td.words { (Vec::from_iter(codes).join(", ")) }
            }
        } },
    )
}

pub(super) fn list(request: &Request) -> Answer {
    let slice = api::list(request)?;
    let export = |format| {
        relink(request, "/api/v1/results/export", &[("format", Some(format)), ("page", None), ("limit", None)])
    };
    // A link may bring a time, which a date field would drop.
    let date = |label, name| {
        field(
            request,
            label,
            name,
            if request.get(name).is_some_and(|own| own.contains(':')) { "text" } else { "date" },
        )
    };
    let body = html! {
        div.heading { h1 { "Results" } @if !slice.items.is_empty() { a.button href=(export("csv")) { "Export CSV" } a.button href=(export("xlsx")) { "Export xlsx" } } }
        div.card { form.fields role="search" action="/results" {
            @for (label, name) in [("Lab", "lab"), ("Instrument", "instrument"), ("Sample", "sample"), ("Material", "material"), ("Run id", "run_id")] { (field(request, label, name, "text")) }
            (choice(request, "Method", "method", "any", methods(request)))
            (choice(request, "Kind", "kind", "any", Kind::ALL.iter().map(|own| own.as_str())))
            (choice(request, "Status", "status", "any", Status::ALL.iter().map(|own| own.as_str())))
            (date("From", "from")) (date("To", "to"))
            @if request.get("before").is_some() { (date("Before", "before")) }
            (hidden(request.only(&["study", "stream"])))
            button.first { "Filter" }
            @if !request.parameters.is_empty() { a.button href="/results" { "Reset" } }
        } }
        div.card {
            @match (slice.items.is_empty(), request.parameters.is_empty()) {
                (true, true) => p { "There are no results yet. " a href="/upload" { "Upload some runs" } "." },
                (true, false) => p { "No result matches. Names must be whole, and in their own case." },
                _ => (table(request, &slice.items)),
            }
            (pager(request, "/results", &slice)?)
        }
    };
    frame::page(request, "Results", "Results", &body)
}

pub(super) fn rejected(request: &Request) -> Answer {
    const MOST_FILES: usize = 100;
    let (slice, mut files) = (api::rejected(request)?, assayline_engine::sources::files_read(request.folder()?)?);
    files.retain(|file| file.refused > 0);
    files.truncate(MOST_FILES);
    let mut files = assayline_reports::audit::files_sheet(&files);
    for cell in files.rows.iter_mut().flatten() {
        if let Value::Time(time) = cell {
            *cell = Value::Text(request.zone().show(*time));
        }
    }
    let body = html! {
        div.heading {
            h1 { "Rejected" }
            form.fields action="/rejected" { (choice(request, "Reason", "reason", "any", Reason::ALL.iter().map(|own| own.as_str()))) button { "Filter" } }
        }
        div.card {
            h2 { "Messages" }
            @if slice.items.is_empty() { p { "No such message was rejected. What is refused of an upload is told to its sender at once." } } @else {
                (grid(&["Time", "From", "Reason", "Why, and what came"], &html! { @for own in &slice.items { tr {
                    td { (when(request, own.time)) }
                    td.words { @if let Some(key) = &own.key { (key) br; } span.quiet { (own.topic) ", partition " (own.partition) ", offset " (own.offset) } }
                    td { (own.reason) }
                    td.prose { (request.zone().retell(&own.message)) details {
                        summary { "The message" @if own.echo.payload.is_none() { ", in Base64" } @if own.echo.truncated { ", its start" } }
                        code { (own.echo.payload.as_ref().or(own.echo.payload_base64.as_ref()).map_or("", String::as_str)) }
                    } }
                } } }))
            }
            (pager(request, "/rejected", &slice)?)
        }
        @if !files.rows.is_empty() { div.card { h2 { "Files in watched folders" } (assayline_reports::page::table(&files)) } }
    };
    frame::page(request, "Rejected", "Rejected", &body)
}
