//! One run: its result, and the way to it. And its test report.

use assayline_engine::alarms::doubting;
use assayline_reports::cylinders::{corrections, values_sheet};
use assayline_reports::explanation::{
    caution, curve_sheets, findings_sheet, peaks_sheet, phase_sheet, properties_sheet, results_sheet, revisions_sheet,
    steps_sheets,
};
use assayline_reports::page::{facts, table};
use assayline_reports::{Sheet, Value, test_report};
use assayline_schemas::alarm::Alarm;
use assayline_schemas::audit::Explanation;
use assayline_schemas::cylinder::Edition;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::Kind;
use assayline_schemas::working::{Phase, Step};
use jiff::Timestamp;
use maud::{Markup, html};

use super::frame::{self, alarm_link, instrument_link, local_time, run_url, tab, url};
use super::{corrections, cylinders, results, specifications};
use crate::access::Role;
use crate::api::results as api;
use crate::exchange::{Answer, Problem, Request};

/// The steps of the calculation. The checks start folded, with a count of those that were met.
fn working(request: &Request, steps: &[Step]) -> Markup {
    let count = |passed| steps.iter().filter(|step| step.passed == Some(passed)).count();
    html! {
        @for phase in Phase::ALL {
            @let sheet = phase_sheet(steps, *phase, request.zone());
            @let is_checks = *phase == Phase::Check;
            @if !sheet.rows.is_empty() {
                details open[!is_checks] {
                    summary {
                        (sheet.name)
                        @if is_checks {
                            ": " (count(true)) " met, " (count(false)) " not"
                        }
                    }
                    (table(&sheet))
                }
            }
        }
    }
}

pub(super) fn page(request: &Request) -> Answer {
    let explained = api::explanation(request)?;
    let result = &explained.result;
    let findings = findings_with_manual(request, result);
    let properties = properties_sheet(result);
    let doubts = request.folder()?.view(|view| doubting(view, result))?;
    let has_revisions = explained.revisions.len() > 1;
    let is_latest = result.revision as usize + 1 == explained.revisions.len();
    let body = html! {
        div.heading {
            h1 {
                "Run " (result.id) " " (results::result_badge(result))
                @if has_revisions {
                    span.quiet { " revision " (result.revision) }
                }
            }
            @if result.kind != Kind::Calibration {
                a.button href=(run_url("/report", &result.key())) { "Test report" }
            }
        }
        @if let Some(caution) = caution(&explained) {
            p.notice role="alert" { (caution) }
        }
        (usability_notices(result, &doubts))
        @for correction in corrections(&explained.certificates, &explained.newer_certificates, request.zone()) {
            p.notice { (correction) }
        }
        @if !findings.rows.is_empty() {
            div.card {
                h2 { "Findings" }
                (table(&findings))
            }
        }
        div.sides {
            @if !result.results.is_empty() {
                div.card {
                    h2 { "Result" }
                    (table(&results_sheet(&explained)))
                }
            }
            div.card {
                (facts(&particulars(request, &explained)))
                @if !properties.rows.is_empty() {
                    h2 { (properties.name) }
                    (table(&properties))
                }
            }
        }
        (specifications::card(result, &html! {}))
        @for sheet in curve_sheets(result).iter().filter(|sheet| !sheet.rows.is_empty()) {
            div.card {
                h2 { (sheet.name) }
                (table(sheet))
            }
        }
        @if has_revisions {
            (revisions_card(request, &explained))
        }
        (calculation_card(request, &explained)?)
        @if request.may(Role::Qa) && is_latest {
            (corrections::amend_form(&explained))
        }
    };
    frame::page(request, "Results", &format!("Run {}", result.id), &body)
}

/// Each finding with its entry in the manual. That is text and not a link, since the service does not serve the manual.
fn findings_with_manual(request: &Request, result: &RunResult) -> Sheet {
    let mut sheet = findings_sheet(result, request.zone());
    sheet.columns.push("in the manual".to_owned());
    for (row, finding) in sheet.rows.iter_mut().zip(&result.findings) {
        row.push(Value::Text(format!("docs/findings.md#{}", finding.code.as_str())));
    }
    sheet
}

fn particulars(request: &Request, explained: &Explanation) -> Vec<(&'static str, Markup)> {
    let result = &explained.result;
    let mut particulars = vec![
        ("Instrument", instrument_link(&result.lab, &result.instrument)),
        ("Injected", local_time(request, result.time)),
        ("Kind", html! { (result.kind) }),
    ];
    for (label, parameter, text) in [
        ("Sample", "sample", &result.sample),
        ("Material", "material", &result.material),
        ("Study", "study", &result.study),
        ("Stream", "stream", &result.stream),
    ] {
        if let Some(text) = text {
            particulars.push((label, html! { a href=(url("/results", [(parameter, text)])) { (text) } }));
        }
    }
    for (label, name) in [("Operator", &result.operator), ("Sent by", &explained.sent_by)] {
        if let Some(name) = name {
            particulars.push((label, html! { (name) }));
        }
    }
    let method = html! {
        (explained.method_title)
        span.quiet { "; " (result.method) " version " (result.method_version) ", " (result.method_hash) }
    };
    particulars.push(("Method", method));
    for Edition { certificate, edition, .. } in &explained.certificates {
        let link = html! { a href=(cylinders::cylinder_url(&certificate.number)) { (certificate.number) } };
        particulars.push((
            "Certificate",
            html! { (link) span.quiet { "; edition " (edition) ", valid to " (certificate.expires) } },
        ));
    }
    if let Some(total) = result.raw_total {
        particulars.push(("Raw total", html! { (format!("{total:.4}")) }));
    }
    if result.acid_gas_free {
        particulars.push(("Basis", html! { "acid-gas-free" }));
    }
    particulars
}

/// `doubts` are the alarms that cast doubt on the result.
fn usability_notices(result: &RunResult, doubts: &[Alarm]) -> Markup {
    let is_unusable = !result.usable && result.status != Status::Pending;
    html! {
        @if is_unusable {
            p.notice role="alert" {
                strong { "Not usable. " }
                "The findings below say why."
                @for alarm in doubts {
                    " It is in doubt because of a " (alarm_link(alarm)) " alarm on this instrument."
                }
            }
        } @else {
            @for alarm in doubts {
                p.notice { "In doubt because of a " (alarm_link(alarm)) " alarm on this instrument." }
            }
        }
    }
}

fn revisions_card(request: &Request, explained: &Explanation) -> Markup {
    let run_href = run_url("/run", &explained.result.key());
    let revision_tab = |revision: u32| {
        let is_shown = revision == explained.result.revision;
        tab(&format!("{run_href}&revision={revision}"), is_shown, format!("Revision {revision}"))
    };
    html! {
        div.card {
            h2 { "Revisions" }
            (table(&revisions_sheet(explained, request.zone())))
            nav.tabs aria-label="Revisions" {
                @for listed in &explained.revisions {
                    (revision_tab(listed.revision))
                }
            }
        }
    }
}

fn calculation_card(request: &Request, explained: &Explanation) -> Result<Markup, Problem> {
    let zone = request.zone();
    let run_json = serde_json::to_string_pretty(&explained.run)?;
    Ok(html! {
        div.card {
            h2 { "From peak to figure" }
            @if explained.is_reproduced && !explained.result.is_void() {
                p.quiet {
                    "Computed again just now with the stored method and calibration, and equal to the stored figures."
                }
            }
            @if !explained.peak_components.is_empty() {
                details open {
                    summary { "Peaks" }
                    (table(&peaks_sheet(explained)))
                }
            }
            @if !explained.certificates.is_empty() {
                details {
                    summary { "Certified values" }
                    (table(&values_sheet(&explained.certificates)))
                }
            }
            @for injection in &explained.calibration {
                details {
                    summary { "Calibration run " (injection.run.id) ", " (zone.show(injection.run.time)) }
                    p {
                        a href={ (run_url("/run", &injection.run)) "&revision=" (injection.revision) } {
                            "Its own page"
                        }
                    }
                    @for sheet in steps_sheets(&injection.steps, zone) {
                        h3 { (sheet.name) }
                        (table(&sheet))
                    }
                }
            }
            (working(request, &explained.steps))
            details {
                summary { "The run as JSON" }
                pre { (run_json) }
            }
        }
    })
}

pub(super) fn report(request: &Request) -> Answer {
    let report = api::report(request)?;
    let body = html! {
        p.screen {
            a href=(run_url("/run", &report.result.key())) { "Back to the run" }
            span.quiet { " · The browser's Print gives just the report, on paper or as a PDF." }
        }
        div.card.paper { (test_report::body(&report, request.zone(), Timestamp::now())) }
    };
    frame::page(request, "Results", "Test report", &body)
}
