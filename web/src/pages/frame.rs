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

use crate::access::Role;
use crate::exchange::{Answer, Problem, Request, Slice};

pub(super) const REFRESH: &str = include_str!("refresh.js");

/// Nothing is fetched, and the only script that runs is ours.
pub(crate) static POLICY: LazyLock<String> = LazyLock::new(|| {
    let script = BASE64_STANDARD.encode(Sha256::digest(REFRESH));
    format!(
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{script}'; connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
});

const SECTIONS: [(&str, &str, Role); 7] = [
    ("Fleet", "/", Role::Read),
    ("Alarms", "/alarms", Role::Read),
    ("Results", "/results", Role::Read),
    ("Studies", "/studies", Role::Read),
    ("Rejected", "/rejected", Role::Read),
    ("Decisions", "/decisions", Role::Read),
    ("Upload", "/upload", Role::Send),
];

fn framed(request: Option<&Request>, section: &str, title: &str, body: &Markup) -> Html<String> {
    let whole = html! {
        a.skip href="#main" { "Skip to the content" }
        header { div {
            strong { "assayline" }
            nav aria-label="Sections" { @for (name, path, role) in SECTIONS {
                @if request.is_none_or(|request| request.may(role)) { a href=(path) aria-current=[(name == section).then_some("page")] { (name) } }
            } }
            @if let Some(holder) = request.and_then(|request| request.holder.as_ref()) {
                form method="post" action="/sign-out" { (holder.name) " (" (holder.role.name()) ")" button { "Sign out" } }
            }
        } }
        main #main {
            @if let Some(request) = request {
                @if let Some(cause) = request.app.service.health.hindrance() { p.notice role="alert" { strong { "Not at work: " } (cause) } }
                @match request.get("done") {
                    Some("applied") => p.done role="status" { "Recorded, and in force." },
                    Some(_) => p.done role="status" { "Recorded. It shows here once the service has applied it." },
                    None => {}
                }
            }
            (body)
            @if let Some(request) = request {
                footer { "Times are in " (request.zone().name()) ". " a href="/openapi.json" { "API" } " · assayline " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    Html(shell(&format!("{title} · assayline"), &html! { style { (PreEscaped(include_str!("app.css"))) } }, &whole))
}

pub(super) fn page(request: &Request, section: &str, title: &str, body: &Markup) -> Answer {
    Ok(framed(Some(request), section, title, body).into_response())
}

/// For somebody who may not be signed in.
pub(super) fn bare(status: StatusCode, title: &str, body: &Markup) -> Response {
    (status, framed(None, "", title, body)).into_response()
}

pub(super) fn see_other(place: &str) -> Answer {
    Ok((StatusCode::SEE_OTHER, [(header::LOCATION, place)]).into_response())
}

/// After a decision.
pub(super) fn see_done(place: &str, is_applied: bool) -> Answer {
    let joint = if place.contains('?') { '&' } else { '?' };
    see_other(&format!("{place}{joint}done={}", if is_applied { "applied" } else { "recorded" }))
}

/// Senders' names only ever stand in the query, where `../x` is just text.
pub(super) fn link<K: AsRef<str>, V: AsRef<str>>(path: &str, pairs: impl IntoIterator<Item = (K, V)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// With the parameters of this request, but for those named in `changes`.
pub(super) fn relink(request: &Request, path: &str, changes: &[(&str, Option<&str>)]) -> String {
    let kept = request.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let kept = kept.filter(|(name, _)| !changes.iter().any(|(changed, _)| changed == name));
    link(path, kept.chain(changes.iter().filter_map(|(name, value)| Some((*name, (*value)?)))))
}

pub(super) fn of_instrument(path: &str, lab: &str, instrument: &str) -> String {
    link(path, [("lab", lab), ("instrument", instrument)])
}

pub(super) fn of_run(path: &str, run: &RunKey) -> String {
    link(
        path,
        [("id", run.id.as_str()), ("lab", &run.lab), ("instrument", &run.instrument), ("time", &run.time.to_string())],
    )
}

pub(super) fn instrument_link(lab: &str, instrument: &str) -> Markup {
    html! { a href=(of_instrument("/instrument", lab, instrument)) { (lab) " / " (instrument) } }
}

pub(super) fn when(request: &Request, time: Timestamp) -> Markup {
    html! { time datetime=(time) title=(time) { (request.zone().show(time)) } }
}

pub(super) fn ago(request: &Request, time: Option<Timestamp>) -> Markup {
    html! { @match time {
        Some(time) => time datetime=(time) title=(request.zone().show(time)) { (age(time)) },
        None => span.quiet { "never" },
    } }
}

/// A sign and a word say what its colour says.
pub(super) fn badge(class: &str, sign: &str, word: &str) -> Markup {
    html! { span class={ "badge " (class) } { span aria-hidden="true" { (sign) " " } (word) } }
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
    html! { div.scrolls { table { thead { tr { @for name in columns { th scope="col" { (name) } } } } tbody { (rows) } } } }
}

pub(super) fn pager<T>(request: &Request, path: &str, slice: &Slice<T>) -> Result<Markup, Problem> {
    let is_first = request.get("page").is_none();
    let offset = slice.total.map(|_| request.offset()).transpose()?;
    let before = offset
        .and_then(|offset| offset.checked_sub(request.limit().ok()?))
        .filter(|offset| *offset > 0)
        .map(|own| own.to_string());
    let to = |page: Option<&str>| relink(request, path, &[("page", page), ("done", None)]);
    Ok(html! { @if !is_first || slice.next.is_some() { nav.pager aria-label="Pages" {
        span.quiet { @if let Some((offset, total)) = offset.zip(slice.total) { (offset + 1) " to " (offset + slice.items.len()) " of " (total) } }
        @if !is_first { a.button href=(to(before.as_deref())) { @if offset.is_some() { "Previous" } @else { "Newest" } } }
        @if let Some(next) = &slice.next { a.button rel="next" href=(to(Some(next))) { "Next" } }
    } } })
}

/// Filled in from the request.
pub(super) fn field(request: &Request, label: &str, name: &str, kind: &str) -> Markup {
    html! { label { (label) input type=(kind) name=(name) value=[request.get(name)]; } }
}

/// The first option is "any", or whatever `unset` says.
pub(super) fn choice<T: AsRef<str>>(
    request: &Request,
    label: &str,
    name: &str,
    unset: &str,
    options: impl IntoIterator<Item = T>,
) -> Markup {
    html! { label { (label) select name=(name) {
        option value="" { (unset) }
        @for own in options { option value=(own.as_ref()) selected[request.get(name) == Some(own.as_ref())] { (own.as_ref()) } }
    } } }
}

pub(super) fn hidden<K: Render, V: Render>(pairs: impl IntoIterator<Item = (K, V)>) -> Markup {
    html! { @for (name, value) in pairs { input type="hidden" name=(name) value=(value); } }
}

/// Asks for a name only while there are no tokens.
pub(super) fn name_field(request: &Request) -> Markup {
    html! { @if request.holder.is_none() { label { "Your name" input name="who" required autocomplete="name" value=[request.get("who")]; } } }
}

pub(super) fn signature_fields(request: &Request, label: &str) -> Markup {
    html! { label.wide { (label) input name="why" required maxlength="600" value=[request.get("why")]; } (name_field(request)) }
}

/// What settles the doubts that a file can leave.
pub(super) fn reading_fields(request: &Request) -> Markup {
    html! {
        (choice(request, "Decimal mark", "decimal", "from the file", ["point", "comma"]))
        (choice(request, "Order of dates", "date_order", "from the file", ["dmy", "mdy", "ymd"]))
        (field(request, "Sheet", "sheet", "text"))
        (field(request, "Encoding", "encoding", "text"))
    }
}

pub(super) fn methods(request: &Request) -> Vec<&str> {
    request.app.service.library.methods().map(|(method, _)| method.id.as_str()).collect()
}

/// `3 h`: how long ago, roughly.
fn age(time: Timestamp) -> String {
    match Timestamp::now().duration_since(time).as_secs().max(0) {
        ..90 => "just now".to_owned(),
        seconds @ ..5_400 => format!("{} min ago", (seconds + 30) / 60),
        seconds @ ..172_800 => format!("{} h ago", (seconds + 1_800) / 3_600),
        seconds => format!("{} days ago", seconds / 86_400),
    }
}
