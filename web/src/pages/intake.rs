//! Uploading runs.

use assayline_engine::reading::ReadSettings;
use assayline_ingest::read::Input;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::counted;
use maud::{Markup, html};

use super::columns::{self, RUN_ROLES};
use super::frame::{self, choice, field, grid, method_ids, name_field, reading_fields, see_other, url_with_changes};
use crate::access::Role;
use crate::api::intake::{self as api, Receipt};
use crate::api::studies;
use crate::exchange::{Answer, Problem, Request};

const MAX_LINES_SHOWN: usize = 200;

/// The flags of `ingest`, and `uploaded` (the hash of a file that is being previewed) with its `name`.
pub(super) fn parameters() -> Vec<String> {
    ["uploaded", "name", "who"].map(str::to_owned).into_iter().chain(ReadSettings::NAMES.map(String::from)).collect()
}

fn default_fields(request: &Request) -> Markup {
    html! {
        (field(request, "Lab", "lab", "text"))
        (field(request, "Instrument", "instrument", "text"))
        (choice(request, "Method", "method", "from the file", method_ids(request)))
        (choice(request, "Kind", "kind", "from the file", Kind::ALL.iter().map(|kind| kind.as_str())))
        (field(request, "Time zone, like +08:00", "timezone", "text"))
    }
}

fn form(request: &Request) -> Result<Markup, Problem> {
    Ok(html! {
        div.card {
            p {
                "A spreadsheet, an instrument's export, a zip of them, or JSON, of up to " (api::MAX_FILE_BYTES >> 20)
                " MiB. A run that was sent before is stored only once."
            }
            form.fields method="post" action="/upload" enctype="multipart/form-data" {
                label.wide {
                    "File"
                    input type="file" name="file" required;
                }
                (name_field(request))
                button.first name="look" value="first" { "Look at it first" }
                button { "Send the runs" }
                h2.row { "What the file does not say" }
                (default_fields(request))
                (columns::profile_field(request)?)
                (reading_fields(request))
            }
        }
    })
}

/// The file that is being previewed, if there is one.
fn uploaded(request: &Request) -> Result<Option<Input>, Problem> {
    let Some(hash) = request.get("uploaded") else { return Ok(None) };
    Ok(Some(Input::from_bytes(request.get("name").unwrap_or("the file"), studies::attachment(request, hash, "")?)))
}

pub(super) fn page(request: &Request) -> Answer {
    let Some(input) = uploaded(request)? else {
        let body = html! {
            div.heading {
                h1 { "Upload runs" }
            }
            (form(request)?)
        };
        return frame::page(request, "Upload", "Upload", &body);
    };
    let (receipt, _) = api::preview(request, &input)?;
    let more_fields = html! {
        (default_fields(request))
        (field(request, "Component", "component", "text"))
        (field(request, "Time of injection", "time", "text"))
    };
    let body = html! {
        div.heading {
            h1 { "Runs in " (input.name) }
        }
        p.done[receipt.refused == 0].notice[receipt.refused > 0] role="status" {
            strong { (counted(receipt.accepted, "run")) " would be taken, " (receipt.refused) " refused. " }
            "Nothing has been sent yet."
        }
        div.card {
            h2 { "What the file holds" }
            (columns::chooser(request, "/upload", &receipt.tables, RUN_ROLES, &more_fields)?)
            (columns::profile_form(request, "/upload/profile")?)
            @if receipt.accepted > 0 {
                form.fields method="post" action=(url_with_changes(request, "/upload", &[])) {
                    (name_field(request))
                    button.first { "Send " (counted(receipt.accepted, "run")) }
                }
            }
        }
        (receipt_details(&receipt))
    };
    frame::page(request, "Upload", "Upload", &body)
}

pub(super) fn save_profile(request: &Request) -> Answer {
    columns::save_profile(request, "/upload")
}

fn receipt_details(receipt: &Receipt) -> Markup {
    let notes: Vec<&String> = receipt.warnings.iter().chain(&receipt.reading).take(MAX_LINES_SHOWN).collect();
    html! {
        @if receipt.refused > 0 {
            div.card {
                h2 { "Refused" }
                (refusals_table(receipt))
            }
        }
        @if !notes.is_empty() {
            div.card {
                h2 { "How it was read" }
                ul {
                    @for line in notes {
                        li { (line) }
                    }
                }
            }
        }
    }
}

fn refusals_table(receipt: &Receipt) -> Markup {
    let rows = html! {
        @for refusal in receipt.refusals.iter().take(MAX_LINES_SHOWN) {
            tr {
                td.words { (refusal.place) }
                td.prose { (refusal.message) }
            }
        }
    };
    grid(&["Where", "Why"], &rows)
}

/// Stores the file, and redirects to the page that shows what it holds.
fn store_for_preview(request: &Request) -> Answer {
    if request.body.len() > studies::MAX_FILE_BYTES {
        let message = format!(
            "a file of over {} MiB is not kept to be looked at; look at its first rows, and then send it whole",
            studies::MAX_FILE_BYTES >> 20
        );
        return Err(Problem::bad_request(message));
    }
    let hash = studies::upload(request)?.file;
    let changes = [("look", None), ("uploaded", Some(hash.as_str())), ("name", request.file_name.as_deref())];
    see_other(&url_with_changes(request, "/upload", &changes))
}

pub(super) fn post(request: &Request) -> Answer {
    if request.get("look").is_some() {
        return store_for_preview(request);
    }
    let input = uploaded(request)?.unwrap_or_else(|| api::body_input(request));
    let receipt = api::ingest(request, &input)?;
    let body = html! {
        div.heading {
            h1 { "Upload runs" }
        }
        p.done[receipt.refused == 0].notice[receipt.refused > 0] role="status" {
            strong { (counted(receipt.accepted, "run")) " taken, " (receipt.refused) " refused. " }
            @if receipt.accepted > 0 && request.may(Role::Read) {
                a href="/results" { "See the results" }
            }
        }
        (receipt_details(&receipt))
        (form(request)?)
    };
    let mut response = frame::page(request, "Upload", "Upload", &body)?;
    *response.status_mut() = receipt.status();
    Ok(response)
}
