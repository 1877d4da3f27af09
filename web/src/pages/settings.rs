//! The methods and sources in force, and the button that reads their files again.

use assayline_engine::failure::Failure;
use assayline_engine::service::{MethodInForce, Reload, SourceInForce};
use axum::http::StatusCode;
use maud::{Markup, html};

use super::frame::{self, badge, grid, local_time, name_field, see_other};
use crate::access::Role;
use crate::api;
use crate::exchange::{Answer, Request};

pub(super) const TITLE: &str = "Settings";

pub(super) fn page(request: &Request) -> Answer {
    let status = request.app.service.settings_status();
    let body = html! {
        div.heading {
            h1 { (TITLE) }
        }
        div.card {
            h2 { "Reload" }
            p {
                "This worker uses its methods, register maps and "
                (status.file.as_deref().unwrap_or("settings"))
                " as they were at " (local_time(request, status.since)) "."
            }
            @if let Some(reload) = &status.last_reload {
                (last_reload(request, reload))
            }
            @if !status.not_in_force.is_empty() {
                div.notice {
                    strong { "Not in force:" }
                    (list(&status.not_in_force))
                }
            }
            @if request.may(Role::Qa) {
                (form(request))
            }
        }
        div.card {
            h2 { "Methods" }
            (methods_table(&status.methods))
            p.quiet { "A worker with the same methods shows the same digest, " (status.methods_digest) "." }
        }
        div.card {
            h2 { "Sources" }
            @if status.sources.is_empty() {
                p { "This worker watches no folder, and polls no analyser." }
            } @else {
                (sources_table(&status.sources))
            }
        }
    };
    frame::page(request, TITLE, TITLE, &body)
}

fn list(lines: &[String]) -> Markup {
    html! {
        ul {
            @for line in lines {
                li { (line) }
            }
        }
    }
}

fn last_reload(request: &Request, reload: &Reload) -> Markup {
    let which = html! {
        "The reload at " (local_time(request, reload.time))
        @if let Some(who) = &reload.who {
            " by " (who)
        }
        @if let Some(why) = &reload.why {
            " (" (why) ")"
        }
    };
    html! {
        @if let Some(refusal) = &reload.refusal {
            div.notice role="alert" {
                strong { (which) " was refused, so the old settings stay in force." }
                p { (refusal) }
            }
        } @else if reload.changes.is_empty() {
            p.done role="status" { (which) " put nothing new in force." }
        } @else {
            div.done role="status" {
                (which) " put this in force:"
                (list(&reload.changes))
            }
        }
    }
}

fn form(request: &Request) -> Markup {
    html! {
        form.fields method="post" action="/settings" {
            label.wide {
                "Why"
                input name="why" maxlength="600";
            }
            (name_field(request))
            button { "Reload" }
        }
        p.quiet {
            "This reads the files again, on this worker only. If any has a mistake, nothing changes. "
            "Stored results stay as they are."
        }
    }
}

fn methods_table(methods: &[MethodInForce]) -> Markup {
    let rows = html! {
        @for method in methods {
            tr {
                td { (method.id) }
                td { (method.version) }
                td { (method.hash) }
                td.prose { (method.file.as_deref().unwrap_or("built in")) }
            }
        }
    };
    grid(&["Method", "Version", "Hash", "File"], &rows)
}

fn sources_table(sources: &[SourceInForce]) -> Markup {
    let rows = html! {
        @for source in sources {
            tr {
                td.words { (source.name) }
                td.prose {
                    @match &source.map {
                        Some(map) => { "Modbus, by " (map) }
                        None => { "watched folder" }
                    }
                }
                td.prose {
                    @match &source.trouble {
                        Some(trouble) => { (badge("bad", "✕", "down")) " " (trouble) }
                        None => { (badge("good", "✓", "up")) }
                    }
                }
            }
        }
    };
    grid(&["Source", "Kind", "State"], &rows)
}

pub(super) fn reload(request: &Request) -> Answer {
    let status = match api::settings::reload(request, request.get("who"), request.get("why")) {
        Ok(()) => return see_other("/settings"),
        Err(Failure::Unusable(_)) => StatusCode::UNPROCESSABLE_ENTITY,
        Err(Failure::Transient(_)) => StatusCode::SERVICE_UNAVAILABLE,
        Err(failure) => return Err(failure.into()),
    };
    // The page shows the refusal, above the button for another try.
    let mut response = page(request)?;
    *response.status_mut() = status;
    Ok(response)
}
