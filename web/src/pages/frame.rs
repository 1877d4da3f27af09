//! What all pages share: the frame, links, badges and the parts of forms.

use std::sync::LazyLock;

use assayline_reports::page::shell;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, AlarmState};
use assayline_schemas::result::Status;
use assayline_schemas::run::RunKey;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use maud::{Markup, PreEscaped, Render, html};
use sha2::{Digest, Sha256};

use super::{cylinders, settings, streams};
use crate::access::Role;
use crate::exchange::{Answer, Paged, Problem, Request};

pub(super) const REFRESH_SCRIPT: &str = include_str!("refresh.js");

/// Nothing is fetched, and the only script that runs is ours.
pub(crate) static CONTENT_SECURITY_POLICY: LazyLock<String> = LazyLock::new(|| {
    let script = BASE64_STANDARD.encode(Sha256::digest(REFRESH_SCRIPT));
    format!(
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{script}'; connect-src 'self'; \
         img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
});

const SECTIONS: [(&str, &str, Role); 10] = [
    ("Fleet", "/", Role::Read),
    ("Alarms", "/alarms", Role::Read),
    (streams::SECTION, "/streams", Role::Read),
    ("Results", "/results", Role::Read),
    (cylinders::SECTION, "/cylinders", Role::Read),
    ("Studies", "/studies", Role::Read),
    ("Rejected", "/rejected", Role::Read),
    ("Decisions", "/decisions", Role::Read),
    ("Upload", "/upload", Role::Send),
    (settings::TITLE, "/settings", Role::Read),
];

fn framed(request: Option<&Request>, section: &str, title: &str, body: &Markup) -> Html<String> {
    let document = html! {
        a.skip href="#main" { "Skip to the content" }
        (page_header(request, section))
        main #main {
            @if let Some(request) = request {
                (banners(request, section))
            }
            (body)
            @if let Some(request) = request {
                footer {
                    "Times are in " (request.zone().name()) ". "
                    a href="/openapi.json" { "API" }
                    " · assayline " (env!("CARGO_PKG_VERSION"))
                }
            }
        }
    };
    let head = html! { style { (PreEscaped(include_str!("app.css"))) } };
    Html(shell(&format!("{title} · assayline"), &head, &document))
}

fn page_header(request: Option<&Request>, current_section: &str) -> Markup {
    let sections = SECTIONS.into_iter().filter(|(_, _, role)| request.is_none_or(|request| request.may(*role)));
    let holder = request.and_then(|request| request.holder.as_ref());
    html! {
        header {
            div {
                strong { "assayline" }
                nav aria-label="Sections" {
                    @for (name, path, _) in sections {
                        a href=(path) aria-current=[(name == current_section).then_some("page")] { (name) }
                    }
                }
                @if let Some(holder) = holder {
                    form method="post" action="/sign-out" {
                        (holder.name) " (" (holder.role.name()) ")"
                        button { "Sign out" }
                    }
                }
            }
        }
    }
}

/// Says that the service is not at work or refused its files, and what became of the decision that led to this page.
fn banners(request: &Request, section: &str) -> Markup {
    let is_refusal_news = section != settings::TITLE && request.may(Role::Read);
    html! {
        @if let Some(cause) = request.app.service.health.hindrance() {
            p.notice role="alert" {
                strong { "Not at work: " }
                (cause)
            }
        }
        @if is_refusal_news && request.app.service.is_last_reload_refused() {
            p.notice role="alert" {
                strong { "The last reload was refused, " }
                "so the old methods and settings stay in force. "
                a href="/settings" { "See why" } "."
            }
        }
        @match request.get("done") {
            Some("applied") => {
                p.done role="status" { "Recorded, and in force." }
            }
            Some(_) => {
                p.done role="status" { "Recorded. It shows here once the service has applied it." }
            }
            None => {}
        }
    }
}

pub(super) fn page(request: &Request, section: &str, title: &str, body: &Markup) -> Answer {
    Ok(framed(Some(request), section, title, body).into_response())
}

/// A page for somebody who may not be signed in.
pub(super) fn bare_page(status: StatusCode, title: &str, body: &Markup) -> Response {
    (status, framed(None, "", title, body)).into_response()
}

pub(super) fn see_other(location: &str) -> Answer {
    Ok((StatusCode::SEE_OTHER, [(header::LOCATION, location)]).into_response())
}

/// Redirects to a page that says whether the decision is in force yet.
pub(super) fn redirect_after_decision(location: &str, is_applied: bool) -> Answer {
    let separator = if location.contains('?') { '&' } else { '?' };
    see_other(&format!("{location}{separator}done={}", if is_applied { "applied" } else { "recorded" }))
}

/// Senders' names only ever stand in the query, where `../x` is just text.
pub(super) fn url<K: AsRef<str>, V: AsRef<str>>(path: &str, pairs: impl IntoIterator<Item = (K, V)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// A URL with the parameters of this request. Each of `changes` replaces a parameter, or removes it if it is `None`.
pub(super) fn url_with_changes(request: &Request, path: &str, changes: &[(&str, Option<&str>)]) -> String {
    let kept = request.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let kept = kept.filter(|(name, _)| !changes.iter().any(|(changed, _)| changed == name));
    url(path, kept.chain(changes.iter().filter_map(|(name, value)| Some((*name, (*value)?)))))
}

pub(super) fn instrument_url(path: &str, lab: &str, instrument: &str) -> String {
    url(path, [("lab", lab), ("instrument", instrument)])
}

pub(super) fn run_url(path: &str, run: &RunKey) -> String {
    url(
        path,
        [("id", run.id.as_str()), ("lab", &run.lab), ("instrument", &run.instrument), ("time", &run.time.to_string())],
    )
}

pub(super) fn instrument_link(lab: &str, instrument: &str) -> Markup {
    html! { a href=(instrument_url("/instrument", lab, instrument)) { (lab) " / " (instrument) } }
}

pub(super) fn local_time(request: &Request, time: Timestamp) -> Markup {
    html! { time datetime=(time) title=(time) { (request.zone().show(time)) } }
}

pub(super) fn ago(request: &Request, time: Option<Timestamp>) -> Markup {
    html! {
        @match time {
            Some(time) => {
                time datetime=(time) title=(request.zone().show(time)) { (age(time)) }
            }
            None => { span.quiet { "never" } }
        }
    }
}

/// The sign and the word repeat what the colour says, for those who cannot see it.
pub(super) fn badge(class: &str, sign: &str, word: &str) -> Markup {
    html! {
        span class={ "badge " (class) } {
            span aria-hidden="true" { (sign) " " }
            (word)
        }
    }
}

pub(super) fn status_badge(status: Status) -> Markup {
    let (class, sign) = match status {
        Status::Ok => ("good", "✓"),
        Status::Pending => ("plain", "…"),
        Status::Suspect => ("doubt", "!"),
        Status::Invalid => ("bad", "✕"),
    };
    badge(class, sign, status.as_str())
}

pub(super) fn alarm_name(kind: AlarmKind) -> String {
    kind.as_str().replace('_', " ")
}

pub(super) fn alarm_badge(alarm: &Alarm) -> Markup {
    match (alarm.state, alarm.severity) {
        (AlarmState::Open, AlarmSeverity::Critical) => badge("bad", "✕", "critical"),
        (AlarmState::Open, AlarmSeverity::Warning) => badge("doubt", "!", "warning"),
        (AlarmState::Acknowledged, _) => badge("plain", "●", "acknowledged"),
        (AlarmState::Cleared, _) => badge("good", "✓", "cleared"),
    }
}

pub(super) fn alarm_link(alarm: &Alarm) -> Markup {
    html! { a href={ "/alarms/" (alarm.id) } { (alarm_name(alarm.alarm)) } }
}

pub(super) fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}

pub(super) fn grid(columns: &[&str], rows: &Markup) -> Markup {
    html! {
        div.scrolls {
            table {
                thead {
                    tr {
                        @for name in columns {
                            th scope="col" { (name) }
                        }
                    }
                }
                tbody { (rows) }
            }
        }
    }
}

/// A link that is drawn as one of a row of tabs.
pub(super) fn tab(href: &str, is_current: bool, label: impl Render) -> Markup {
    html! { a.button href=(href) aria-current=[is_current.then_some("true")] { (label) } }
}

pub(super) fn pager<T>(request: &Request, path: &str, paged: &Paged<T>) -> Result<Markup, Problem> {
    let is_first = request.get("page").is_none();
    // A list without a total is paged by a cursor, so the only way back is to its start.
    let offset = if paged.total.is_some() { Some(request.offset()?) } else { None };
    let previous = offset.and_then(|offset| previous_page(request, offset));
    let back_label = if offset.is_some() { "Previous" } else { "Newest" };
    let page_url = |page: Option<&str>| url_with_changes(request, path, &[("page", page), ("done", None)]);
    let has_other_pages = !is_first || paged.next.is_some();
    Ok(html! {
        @if has_other_pages {
            nav.pager aria-label="Pages" {
                span.quiet {
                    @if let Some((offset, total)) = offset.zip(paged.total) {
                        (offset + 1) " to " (offset + paged.items.len()) " of " (total)
                    }
                }
                @if !is_first {
                    a.button href=(page_url(previous.as_deref())) { (back_label) }
                }
                @if let Some(next) = &paged.next {
                    a.button rel="next" href=(page_url(Some(next))) { "Next" }
                }
            }
        }
    })
}

/// The `page` before the one at `offset`. `None` stands for the first page.
fn previous_page(request: &Request, offset: usize) -> Option<String> {
    let limit = request.limit().ok()?;
    (offset > limit).then(|| (offset - limit).to_string())
}

/// An input that is filled in from the request.
pub(super) fn field(request: &Request, label: &str, name: &str, kind: &str) -> Markup {
    html! {
        label {
            (label)
            input type=(kind) name=(name) value=[request.get(name)];
        }
    }
}

/// A drop-down whose first option has no value and the label `unset`.
pub(super) fn choice<T: AsRef<str>>(
    request: &Request,
    label: &str,
    name: &str,
    unset: &str,
    options: impl IntoIterator<Item = T>,
) -> Markup {
    html! {
        label {
            (label)
            select name=(name) {
                option value="" { (unset) }
                @for choice in options {
                    @let value = choice.as_ref();
                    option value=(value) selected[request.get(name) == Some(value)] { (value) }
                }
            }
        }
    }
}

pub(super) fn hidden<K: Render, V: Render>(pairs: impl IntoIterator<Item = (K, V)>) -> Markup {
    html! {
        @for (name, value) in pairs {
            input type="hidden" name=(name) value=(value);
        }
    }
}

/// Asks for a name only while there are no tokens.
pub(super) fn name_field(request: &Request) -> Markup {
    html! {
        @if request.holder.is_none() {
            label {
                "Your name"
                input name="who" required autocomplete="name" value=[request.get("who")];
            }
        }
    }
}

pub(super) fn signature_fields(request: &Request, label: &str) -> Markup {
    html! {
        label.wide {
            (label)
            input name="why" required maxlength="600" value=[request.get("why")];
        }
        (name_field(request))
    }
}

/// The fields that say how to read a file that is ambiguous.
pub(super) fn reading_fields(request: &Request) -> Markup {
    html! {
        (choice(request, "Decimal mark", "decimal", "from the file", ["point", "comma"]))
        (choice(request, "Order of dates", "date_order", "from the file", ["dmy", "mdy", "ymd"]))
        (field(request, "Sheet", "sheet", "text"))
        (field(request, "Encoding", "encoding", "text"))
    }
}

pub(super) fn method_ids(request: &Request) -> Vec<&str> {
    request.library().methods().map(|(method, _)| method.id.as_str()).collect()
}

/// Roughly how long ago it was, like `3 h ago`.
fn age(time: Timestamp) -> String {
    match Timestamp::now().duration_since(time).as_secs().max(0) {
        ..90 => "just now".to_owned(),
        seconds @ ..5_400 => format!("{} min ago", (seconds + 30) / 60),
        seconds @ ..172_800 => format!("{} h ago", (seconds + 1_800) / 3_600),
        seconds => format!("{} days ago", seconds / 86_400),
    }
}
