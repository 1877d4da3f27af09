//! The test report of a sample: what T/CIESC, clause 13 asks for, which covers the other standards' lists.

use assayline_schemas::audit::TestReport;
use assayline_schemas::decimal::Rounded;
use assayline_schemas::finding::Code;
use assayline_schemas::result::{Amount, RunResult, Status};
use assayline_schemas::zone::Zone;
use jiff::Timestamp;
use maud::{Markup, html};

use crate::explanation::{expanded, findings_sheet, properties_sheet, why_not_usable};
use crate::page::{facts, table};
use crate::{Sheet, cylinders, row, specifications};

/// The standard uncertainty of the figure that the report gives as the result.
fn u_of_result(amount: &Amount) -> Option<f64> {
    if amount.final_reported.is_some() { amount.u_final } else { amount.u }
}

fn results(report: &TestReport) -> Sheet {
    let has_final = report.result.results.iter().any(|amount| amount.final_reported.is_some());
    let rows = report.result.results.iter().map(|amount| {
        let in_replicate =
            report.replicate.as_ref().and_then(|run| run.amount(&amount.component)).map(|other| &other.reported);
        let mg_m3 = amount.mg_m3.map(|mass| Rounded::to_figures(mass, 6, 3).text());
        row![
            amount.component,
            amount.final_reported.as_ref().unwrap_or(&amount.reported),
            u_of_result(amount).map(expanded),
            amount.unit,
            mg_m3,
            amount.u_mg_m3.map(expanded),
            has_final.then_some(&amount.reported),
            in_replicate
        ]
    });
    let run_heading = |result: &RunResult| format!("run {}", result.id);
    let columns = [
        "component".to_owned(),
        "result".to_owned(),
        "U (k = 2)".to_owned(),
        "unit".to_owned(),
        "mg/m³".to_owned(),
        "U, mg/m³".to_owned(),
        run_heading(&report.result),
        report.replicate.as_ref().map(run_heading).unwrap_or_default(),
    ];
    Sheet::new("Results", columns).with(rows).tidy()
}

/// Why the figures must not be relied on, if there is a reason.
fn warning(report: &TestReport) -> Option<&'static str> {
    let result = &report.result;
    match result.status {
        _ if result.is_void() => Some("VOID. This run was withdrawn, and has no results."),
        Status::Invalid => Some("NOT USABLE: INVALID. These figures must not be used."),
        Status::Pending => Some("NOT USABLE: NOT FINAL."),
        Status::Suspect => Some("NOT USABLE: SUSPECT."),
        Status::Ok if !result.usable => Some("NOT USABLE: IN DOUBT."),
        Status::Ok if !report.doubts.is_empty() => Some("IN DOUBT. The instrument had an alarm; see below."),
        Status::Ok => None,
    }
}

pub fn body(report: &TestReport, zone: &Zone, now: Timestamp) -> Markup {
    let result = &report.result;
    let stated =
        |text: Option<&str>| html! { @match text { Some(text) => (text), None => span.quiet { "not stated" } } };
    let mut particulars = vec![
        ("Sample", stated(result.sample.as_deref().or(result.material.as_deref()).or(result.stream.as_deref()))),
        ("Batch", stated(report.batch.as_deref())),
        ("Place of sampling", stated(report.place.as_deref())),
        ("Sampled", stated(report.sampled.map(|time| zone.show(time)).as_deref())),
    ];
    particulars.extend(report.info.iter().map(|(key, value)| (key.as_str(), html! { (value) })));
    particulars.extend([
        ("Method", html! { (report.method_title) }),
        ("Lab and instrument", html! { (result.lab) ", " (result.instrument) }),
        ("Analysed", html! { (zone.show(result.time)) }),
        ("Analyst", stated(report.analyst.as_deref())),
    ]);
    let findings = findings_sheet(result, zone);
    let properties = properties_sheet(result);
    let reasons = why_not_usable(result, zone);
    html! {
        h1 { "Test report" }
        @if let Some(warning) = warning(report) { div.notice {
            strong { (warning) }
            @if !reasons.is_empty() { ul { @for reason in &reasons { li { (reason) "." } } } }
        } }
        @for correction in cylinders::corrections(&report.certificates, &report.newer_certificates, zone) { p.notice { (correction) } }
        (facts(&particulars))
        @if !result.results.is_empty() {
            h2 { "Results" }
            (table(&results(report)))
            @if result.results.iter().any(|amount| amount.final_reported.is_some()) { p.quiet { "The result is the mean of two runs." } }
            @if result.results.iter().any(|amount| u_of_result(amount).is_some()) {
                p.quiet { "U is the expanded uncertainty, for a level of about 95 %. It leaves out that of sampling. Where it is blank, it is not known." }
            }
            @if result.acid_gas_free { p { "The composition is that of the sample without its hydrogen sulfide and carbon dioxide." } }
            @if let Some(at) = result.reference { p.quiet { "mg/m³ at " (at.temperature_c) " °C and " (at.pressure_kpa) " kPa." } }
        }
        @if !properties.rows.is_empty() { h2 { (properties.name) } (table(&properties)) }
        @if !report.specifications.is_empty() {
            h2 { "Conformity" }
            @for verdict in &report.specifications { p { (specifications::statement(verdict)) "." } }
            @if report.injections.len() > 1 {
                p { "The sample has " (report.injections.len()) " usable injections. Each is judged, and the sample has the worst of their verdicts." }
            }
            (table(&specifications::injections_sheet(&report.injections)))
        }
        @if !report.certificates.is_empty() {
            h2 { "Traceability" }
            (table(&cylinders::trace_sheet(&report.certificates, zone)))
            (table(&cylinders::values_sheet(&report.certificates)))
        }
        h2 { "Anything unusual" }
        @if findings.rows.is_empty() && report.doubts.is_empty() { p { "No check found anything in this run." } }
        @if let Some(replicate) = report.replicate.as_ref().filter(|replicate| !replicate.usable) {
            p { "The replicate beside it, run " (replicate.id) ", is not usable." }
        }
        @if !findings.rows.is_empty() { (table(&findings)) }
        @if !result.has_finding(Code::InDoubt) { @for doubt in &report.doubts { p { "Alarm: " (zone.retell(doubt)) "." } } }
        @if let Some(by) = &result.correction { p { "Corrected by " (by.who) " at " (zone.show(by.time)) ": " (by.why) } }
        div.signatures { span { "Analyst, and date" } span { "Reviewer, and date" } }
        footer {
            "Run " (result.id) ", revision " (result.revision) ". Method " (result.method) ", version " (result.method_version) " (" (result.method_hash) "). "
            @if !result.calibration.is_empty() { "Calibration " (result.calibration.join(", ")) ". " }
            "Times are in " (zone.name()) ". Made " (zone.show(now)) " by assayline " (env!("CARGO_PKG_VERSION")) "."
        }
    }
}
