//! Uploading runs.

use assayline_engine::reading::ReadSettings;
use assayline_ingest::read::Input;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::counted;
use maud::{Markup, html};

use super::columns::{self, OF_RUNS};
use super::frame::{self, choice, field, grid, methods, name_field, reading_fields, relink, see_other};
use crate::access::Role;
use crate::api::intake::{self as api, Receipt};
use crate::api::studies;
use crate::exchange::{Answer, Problem, Request};

const MOST_SHOWN: usize = 200;

/// The flags of `ingest`; with `uploaded`, the hash of a file that is being looked at, and its `name`.
pub(super) fn parameters() -> Vec<String> {
    ["uploaded", "name", "who"].map(str::to_owned).into_iter().chain(ReadSettings::NAMES.map(String::from)).collect()
}

fn missing_fields(request: &Request) -> Markup {
    html! {
        (field(request, "Lab", "lab", "text")) (field(request, "Instrument", "instrument", "text"))
        (choice(request, "Method", "method", "from the file", methods(request)))
        (choice(request, "Kind", "kind", "from the file", Kind::ALL.iter().map(|kind| kind.as_str())))
        (field(request, "Time zone, like +08:00", "timezone", "text"))
    }
}

fn form(request: &Request) -> Result<Markup, Problem> {
    Ok(html! { div.card {
        p { "A spreadsheet, an instrument's export, a zip of them, or JSON, of up to " (api::LARGEST >> 20) " MiB. A run that was sent before is stored only once." }
        form.fields method="post" action="/upload" enctype="multipart/form-data" {
            label.wide { "File" input type="file" name="file" required; }
            (name_field(request))
            button.first name="look" value="first" { "Look at it first" }
            button { "Send the runs" }
            h2.row { "What the file does not say" }
            (missing_fields(request))
            (columns::profile_field(request)?)
            (reading_fields(request))
        }
    } })
}

/// The file that is being looked at, if there is one.
fn uploaded(request: &Request) -> Result<Option<Input>, Problem> {
    let Some(hash) = request.get("uploaded") else { return Ok(None) };
    Ok(Some(Input::from_bytes(request.get("name").unwrap_or("the file"), studies::attachment(request, hash, "")?)))
}

pub(super) fn page(request: &Request) -> Answer {
    let Some(input) = uploaded(request)? else {
        return frame::page(
            request,
            "Upload",
            "Upload",
            &html! { div.heading { h1 { "Upload runs" } } (form(request)?) },
        );
    };
    let (receipt, _) = api::look_at(request, &input)?;
    let more_fields = html! { (missing_fields(request)) (field(request, "Component", "component", "text")) (field(request, "Time of injection", "time", "text")) };
    let body = html! {
        div.heading { h1 { "Runs in " (input.name) } }
        p.done[receipt.refused == 0].notice[receipt.refused > 0] role="status" {
            strong { (counted(receipt.accepted, "run")) " would be taken, " (receipt.refused) " refused. " } "Nothing has been sent yet."
        }
        div.card {
            h2 { "What the file holds" }
            (columns::chooser(request, "/upload", &receipt.tables, OF_RUNS, &more_fields)?)
            (columns::profile_form(request, "/upload/profile")?)
            @if receipt.accepted > 0 {
                form.fields method="post" action=(relink(request, "/upload", &[])) {
                    (name_field(request))
                    button.first { "Send " (counted(receipt.accepted, "run")) }
                }
            }
        }
        (account(&receipt))
    };
    frame::page(request, "Upload", "Upload", &body)
}

pub(super) fn save_profile(request: &Request) -> Answer {
    columns::save_profile(request, "/upload")
}

fn account(receipt: &Receipt) -> Markup {
    html! {
        @if receipt.refused > 0 { div.card { h2 { "Refused" } (grid(&["Where", "Why"], &html! { @for refusal in receipt.refusals.iter().take(MOST_SHOWN) {
            tr { td.words { (refusal.place) } td.prose { (refusal.message) } }
        } })) } }
        @if !receipt.reading.is_empty() || !receipt.warnings.is_empty() { div.card {
            h2 { "How it was read" }
            ul { @for line in receipt.warnings.iter().chain(&receipt.reading).take(MOST_SHOWN) { li { (line) } } }
        } }
    }
}

pub(super) fn take(request: &Request) -> Answer {
    if request.get("look").is_some() {
        if request.body.len() > studies::LARGEST {
            let message = format!(
                "a file of over {} MiB is not kept to be looked at; look at its first rows, and then send it whole",
                studies::LARGEST >> 20
            );
            return Err(Problem::bad_request(message));
        }
        let hash = studies::upload(request)?.file;
        return see_other(&relink(
            request,
            "/upload",
            &[("look", None), ("uploaded", Some(&hash)), ("name", request.file_name.as_deref())],
        ));
    }
    let receipt = api::take(request, &uploaded(request)?.unwrap_or_else(|| api::body(request)))?;
    let body = html! {
        div.heading { h1 { "Upload runs" } }
        p.done[receipt.refused == 0].notice[receipt.refused > 0] role="status" {
            strong { (counted(receipt.accepted, "run")) " taken, " (receipt.refused) " refused. " }
            @if receipt.accepted > 0 && request.may(Role::Read) { a href="/results" { "See the results" } }
        }
        (account(&receipt))
        (form(request)?)
    };
    let mut response = frame::page(request, "Upload", "Upload", &body)?;
    *response.status_mut() = receipt.status();
    Ok(response)
}
