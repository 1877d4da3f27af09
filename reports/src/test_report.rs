//! The test report of a sample: what T/CIESC, clause 13 asks for, which covers the other standards' lists.

use assayline_schemas::audit::TestReport;
use assayline_schemas::finding::Code;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::zone::Zone;
use jiff::Timestamp;
use maud::{Markup, html};

use crate::explanation::{findings_sheet, properties_sheet, why_not_usable};
use crate::page::{facts, table};
use crate::{Sheet, row};

fn results(report: &TestReport) -> Sheet {
    let has_final = report.result.results.iter().any(|own| own.final_reported.is_some());
    let rows = report.result.results.iter().map(|own| {
        let other =
            report.replicate.as_ref().and_then(|other| other.amount(&own.component)).map(|other| &other.reported);
        let mg_m3 = own.mg_m3.map(|mass| assayline_schemas::decimal::Rounded::to_figures(mass, 6, 3).text());
        row![
            own.component,
            own.final_reported.as_ref().unwrap_or(&own.reported),
            own.unit,
            mg_m3,
            has_final.then_some(&own.reported),
            other
        ]
    });
    let of = |result: &RunResult| format!("run {}", result.id);
    let columns = [
        "component".to_owned(),
        "result".to_owned(),
        "unit".to_owned(),
        "mg/m³".to_owned(),
        of(&report.result),
        report.replicate.as_ref().map(of).unwrap_or_default(),
    ];
    Sheet::new("Results", columns).with(rows).tidy()
}

pub fn body(report: &TestReport, zone: &Zone, now: Timestamp) -> Markup {
    let own = &report.result;
    let stated =
        |text: Option<&str>| html! { @match text { Some(text) => (text), None => span.quiet { "not stated" } } };
    let mut particulars = vec![
        ("Sample", stated(own.sample.as_deref().or(own.material.as_deref()).or(own.stream.as_deref()))),
        ("Batch", stated(report.batch.as_deref())),
        ("Place of sampling", stated(report.place.as_deref())),
        ("Sampled", stated(report.sampled.map(|time| zone.show(time)).as_deref())),
    ];
    particulars.extend(report.info.iter().map(|(key, value)| (key.as_str(), html! { (value) })));
    particulars.extend([
        ("Method", html! { (report.method_title) }),
        ("Lab and instrument", html! { (own.lab) ", " (own.instrument) }),
        ("Analysed", html! { (zone.show(own.time)) }),
        ("Analyst", stated(report.analyst.as_deref())),
    ]);
    let (findings, properties) = (findings_sheet(own, zone), properties_sheet(own));
    let warning = match own.status {
        _ if own.is_void() => Some("VOID. This run was withdrawn, and has no results."),
        Status::Invalid => Some("NOT USABLE: INVALID. These figures must not be used."),
        Status::Pending => Some("NOT USABLE: NOT FINAL."),
        Status::Suspect => Some("NOT USABLE: SUSPECT."),
        Status::Ok if !own.usable => Some("NOT USABLE: IN DOUBT."),
        Status::Ok if !report.doubts.is_empty() => Some("IN DOUBT. The instrument had an alarm; see below."),
        Status::Ok => None,
    };
    let reasons = why_not_usable(own, zone);
    html! {
        h1 { "Test report" }
        @if let Some(warning) = warning { div.notice {
            strong { (warning) }
            @if !reasons.is_empty() { ul { @for reason in &reasons { li { (reason) "." } } } }
        } }
        (facts(&particulars))
        @if !own.results.is_empty() {
            h2 { "Results" }
            (table(&results(report)))
            @if own.results.iter().any(|own| own.final_reported.is_some()) { p.quiet { "The result is the mean of two runs." } }
            @if own.acid_gas_free { p { "The composition is that of the sample without its hydrogen sulfide and carbon dioxide." } }
            @if let Some(at) = own.reference { p.quiet { "mg/m³ at " (at.temperature_c) " °C and " (at.pressure_kpa) " kPa." } }
        }
        @if !properties.rows.is_empty() { h2 { (properties.name) } (table(&properties)) }
        h2 { "Anything unusual" }
        @if findings.rows.is_empty() && report.doubts.is_empty() { p { "No check found anything." } }
        @if !findings.rows.is_empty() { (table(&findings)) }
        @if !own.has_finding(Code::InDoubt) { @for doubt in &report.doubts { p { "Alarm: " (zone.retell(doubt)) "." } } }
        @if let Some(by) = &own.correction { p { "Corrected by " (by.who) " at " (zone.show(by.time)) ": " (by.why) } }
        div.signatures { span { "Analyst, and date" } span { "Reviewer, and date" } }
        footer {
            "Run " (own.id) ", revision " (own.revision) ". Method " (own.method) ", version " (own.method_version) " (" (own.method_hash) "). "
            @if !own.calibration.is_empty() { "Calibration " (own.calibration.join(", ")) ". " }
            "Times are in " (zone.name()) ". Made " (zone.show(now)) " by assayline " (env!("CARGO_PKG_VERSION")) "."
        }
    }
}
