//! One run: its result, and the way to it. And its test report.

use assayline_reports::explanation::{
    caution, findings_sheet, peaks_sheet, properties_sheet, results_sheet, revisions_sheet, steps_sheets,
};
use assayline_reports::page::{facts, table};
use assayline_schemas::result::Status;
use assayline_schemas::run::Kind;
use assayline_schemas::working::Step;
use maud::{Markup, html};

use super::frame::{self, instrument_link, link, of_run, when};
use super::{corrections, results};
use crate::access::Role;
use crate::api::results as api;
use crate::exchange::{Answer, Request};

fn working(request: &Request, steps: &[Step], is_open: bool) -> Markup {
    html! { @for sheet in steps_sheets(steps, request.zone()) {
        details open[is_open && sheet.name != "Checks"] {
            summary { (sheet.name) @if sheet.name == "Checks" {
                ": " (steps.iter().filter(|own| own.passed == Some(true)).count()) " met, " (steps.iter().filter(|own| own.passed == Some(false)).count()) " not"
            } }
            (table(&sheet))
        }
    } }
}

pub(super) fn page(request: &Request) -> Answer {
    let (explained, zone) = (api::explanation(request)?, request.zone());
    let (own, key) = (&explained.result, explained.result.key());
    let mut particulars = vec![
        ("Instrument", instrument_link(&own.lab, &own.instrument)),
        ("Injected", when(request, own.time)),
        ("Kind", html! { (own.kind) }),
    ];
    for (label, name, text) in [
        ("Sample", "sample", &own.sample),
        ("Material", "material", &own.material),
        ("Study", "study", &own.study),
        ("Stream", "stream", &own.stream),
    ] {
        particulars
            .extend(text.as_ref().map(|text| (label, html! { a href=(link("/results", [(name, text)])) { (text) } })));
    }
    particulars.extend(
        [("Operator", &own.operator), ("Sent by", &explained.sent_by)]
            .into_iter()
            .filter_map(|(label, text)| Some((label, html! { (text.as_ref()?) }))),
    );
    particulars.push(("Method", html! { (explained.method_title) span.quiet { "; " (own.method) " version " (own.method_version) ", " (own.method_hash) } }));
    particulars.extend(own.raw_total.map(|total| ("Raw total", html! { (format!("{total:.4}")) })));
    particulars.extend(own.acid_gas_free.then(|| ("Basis", html! { "acid-gas-free" })));
    let (findings, properties) = (findings_sheet(own, zone), properties_sheet(own));
    let doubts = request.folder()?.view(|view| assayline_engine::alarms::doubting(view, own))?;
    let revision_link = |revision: u32| format!("{}&revision={revision}", of_run("/run", &key));
    let body = html! {
        div.heading {
            h1 { "Run " (own.id) " " (results::result_badge(own)) @if explained.revisions.len() > 1 { span.quiet { " revision " (own.revision) } } }
            @if own.kind != Kind::Calibration { a.button href=(of_run("/report", &key)) { "Test report" } }
        }
        @if let Some(caution) = caution(&explained) { p.notice role="alert" { (caution) } }
        @if !own.usable && own.status != Status::Pending { p.notice role="alert" {
            strong { "Not usable. " } "The findings below say why."
            @for alarm in &doubts { " It is in doubt because of a " (frame::alarm_link(alarm)) " alarm on this instrument." }
        } } @else {
            @for alarm in &doubts { p.notice { "In doubt because of a " (frame::alarm_link(alarm)) " alarm on this instrument." } }
        }
        @if !findings.rows.is_empty() { div.card { h2 { "Findings" } (table(&findings)) } }
        div.sides {
            @if !own.results.is_empty() { div.card { h2 { "Result" } (table(&results_sheet(&explained))) } }
            div.card { (facts(&particulars)) @if !properties.rows.is_empty() { h2 { (properties.name) } (table(&properties)) } }
        }
        @if explained.revisions.len() > 1 { div.card {
            h2 { "Revisions" }
            (table(&revisions_sheet(&explained, zone)))
            nav.tabs aria-label="Revisions" { @for other in &explained.revisions {
                a.button href=(revision_link(other.revision)) aria-current=[(other.revision == own.revision).then_some("true")] { "Revision " (other.revision) }
            } }
        } }
        div.card {
            h2 { "From peak to figure" }
            @if explained.is_reproduced && !own.is_void() { p.quiet { "Computed again just now with the stored method and calibration, and equal to the stored figures." } }
            @if !explained.peak_components.is_empty() { details open { summary { "Peaks" } (table(&peaks_sheet(&explained))) } }
            @for injection in &explained.calibration { details {
                summary { "Calibration run " (injection.run.id) ", " (zone.show(injection.run.time)) }
                p { a href={ (of_run("/run", &injection.run)) "&revision=" (injection.revision) } { "Its own page" } }
                @for sheet in steps_sheets(&injection.steps, zone) { h3 { (sheet.name) } (table(&sheet)) }
            } }
            (working(request, &explained.steps, true))
            details { summary { "The run as JSON" } pre { (serde_json::to_string_pretty(&explained.run)?) } }
        }
        @if request.may(Role::Qa) && own.revision as usize + 1 == explained.revisions.len() { (corrections::amend_form(&explained)) }
    };
    frame::page(request, "Results", &format!("Run {}", own.id), &body)
}

pub(super) fn report(request: &Request) -> Answer {
    let report = api::report(request)?;
    let body = html! {
        p.screen { a href=(of_run("/run", &report.result.key())) { "Back to the run" } span.quiet { " · The browser's Print gives just the report, on paper or as a PDF." } }
        div.card.paper { (assayline_reports::test_report::body(&report, request.zone(), jiff::Timestamp::now())) }
    };
    frame::page(request, "Results", "Test report", &body)
}
