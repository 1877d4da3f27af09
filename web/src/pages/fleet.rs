//! The fleet: every instrument, trouble first.

use std::cmp::Reverse;
use std::sync::Arc;

use assayline_engine::alarms::{explains, owner};
use assayline_engine::service::FleetView;
use assayline_processors::InstrumentStatus;
use assayline_reports::component_name;
use assayline_schemas::alarm::{Alarm, AlarmKind};
use axum::http::header;
use jiff::Timestamp;
use maud::{Markup, PreEscaped, html};

use super::frame::{
    self, REFRESH_SCRIPT, ago, alarm_badge, alarm_link, badge, grid, instrument_url, pager, plural, url,
};
use crate::api;
use crate::exchange::{Answer, Paged, Problem, Request};

const MAX_CYLINDERS: usize = 10;

/// The whole fleet, whatever the request filters by.
struct Overview {
    labs: usize,
    instruments: usize,
    instruments_with_alarm: usize,
    /// An alarm that a cylinder's alarm explains is not counted.
    open_alarms: usize,
    cylinder_alarms: Vec<Alarm>,
}

impl Overview {
    fn of(fleet_view: &mut FleetView) -> Self {
        let mut cylinder_alarms = Vec::new();
        let mut open_alarms = 0;
        for alarm in fleet_view.open_alarms() {
            if alarm.alarm == AlarmKind::Cylinder {
                cylinder_alarms.push(alarm.clone());
            }
            if explaining_cylinder(&cylinder_alarms, alarm).is_none() {
                open_alarms += 1;
            }
        }
        // Instruments with an alarm come first.
        let instruments_with_alarm = fleet_view.instruments().take_while(|status| !status.alarms.is_empty()).count();
        let labs = fleet_view.labs();
        let instruments = fleet_view.instruments().len();
        Self { labs, instruments, instruments_with_alarm, open_alarms, cylinder_alarms }
    }
}

fn explaining_cylinder<'a>(cylinder_alarms: &'a [Alarm], alarm: &Alarm) -> Option<&'a Alarm> {
    cylinder_alarms.iter().find(|cylinder| explains(cylinder, alarm))
}

pub(super) fn page(request: &Request) -> Answer {
    let overview = request.app.service.fleet_view(|fleet_view| Ok(Overview::of(fleet_view)))?;
    let paged = api::fleet::instruments(request)?;
    let body = html! {
        div.heading {
            h1 {
                "Fleet"
                @if let Some(lab) = request.get("lab") {
                    ": " (lab)
                }
            }
            @if overview.instruments > 0 {
                form.fields role="search" action="/" {
                    input type="search" name="search"
                        aria-label="Lab or instrument" placeholder="Lab or instrument" value=[request.get("search")];
                    button { "Search" }
                }
            }
        }
        p.notice #stale hidden role="alert" { "The service does not answer, so this is how things last stood." }
        div #live {
            @if overview.instruments == 0 {
                (first_steps(request))
            } @else {
                (tiles(&overview))
                (alarms_and_instruments(request, &overview.cylinder_alarms, &paged)?)
            }
        }
        script { (PreEscaped(REFRESH_SCRIPT)) }
        noscript {
            meta http-equiv="refresh" content="30";
        }
    };
    frame::page(request, "Fleet", "Fleet", &body)
}

fn tiles(overview: &Overview) -> Markup {
    let Overview { labs, instruments, instruments_with_alarm, open_alarms, .. } = *overview;
    html! {
        div.tiles {
            div {
                b { (open_alarms) }
                a href="/alarms" { "open alarm" (plural(open_alarms)) }
            }
            div {
                b { (instruments_with_alarm) }
                "instrument" (plural(instruments_with_alarm)) " with an alarm"
            }
            div {
                b { (instruments) }
                "instrument" (plural(instruments))
            }
            div {
                b { (labs) }
                "lab" (plural(labs))
            }
        }
    }
}

fn alarms_and_instruments(
    request: &Request,
    cylinder_alarms: &[Alarm],
    paged: &Paged<Arc<InstrumentStatus>>,
) -> Result<Markup, Problem> {
    let columns = ["State", "Instrument", "Lab", "Open alarms", "Last run", "Calibrated", "Drift score", "Runs"];
    let rows = html! {
        @for status in &paged.items {
            (instrument_row(request, status, cylinder_alarms))
        }
    };
    Ok(html! {
        @for alarm in cylinder_alarms.iter().take(MAX_CYLINDERS) {
            p.notice {
                (alarm_badge(alarm)) " " (alarm_link(alarm)) " "
                strong { (owner(alarm)) ": " }
                (request.zone().retell(&alarm.message))
            }
        }
        div.card {
            @if paged.items.is_empty() {
                p {
                    "No instrument matches. "
                    a href="/" { "Show all" }
                }
            } @else {
                (grid(&columns, &rows))
            }
            (pager(request, "/", paged)?)
        }
        p.quiet {
            "As of " (request.zone().show(Timestamp::now())) "; it renews itself. A drift score of 1 raises the alarm."
        }
    })
}

fn instrument_row(request: &Request, status: &InstrumentStatus, cylinder_alarms: &[Alarm]) -> Markup {
    let state_badge = match status.alarms.iter().min_by_key(|alarm| (alarm.state, Reverse(alarm.severity))) {
        Some(worst) => alarm_badge(worst),
        None => badge("good", "✓", "no alarm"),
    };
    let top_drift = status
        .drift_scores
        .iter()
        .max_by(|(_, left), (_, right)| left.total_cmp(right))
        .filter(|(_, score)| **score > 0.0);
    html! {
        tr {
            td { (state_badge) }
            td {
                a href=(instrument_url("/instrument", &status.lab, &status.instrument)) {
                    strong { (status.instrument) }
                }
            }
            td { a href=(url("/", [("lab", &status.lab)])) { (status.lab) } }
            td.prose {
                @for (index, alarm) in status.alarms.iter().enumerate() {
                    @if index > 0 { ", " }
                    (alarm_summary(alarm, cylinder_alarms))
                }
            }
            td { (ago(request, status.last_run)) }
            td { (ago(request, status.last_calibration)) }
            td {
                @if let Some((component, score)) = top_drift {
                    (format!("{score:.2}")) " "
                    span.quiet { (component_name(component)) }
                }
            }
            td { (status.runs.values().sum::<u64>()) }
        }
    }
}

/// If a cylinder's alarm explains this one, it is shown in its place.
fn alarm_summary(alarm: &Alarm, cylinder_alarms: &[Alarm]) -> Markup {
    if let Some(cylinder) = explaining_cylinder(cylinder_alarms, alarm) {
        return html! { (alarm_link(cylinder)) " " (owner(cylinder)) };
    }
    html! {
        (alarm_link(alarm))
        @if let Some(moved) = alarm.moves.first() {
            " of " (component_name(&moved.component))
        }
    }
}

fn first_steps(request: &Request) -> Markup {
    let host = request.headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("127.0.0.1:8470");
    html! {
        div.card {
            h2 { "No runs yet" }
            p {
                a href="/upload" { "Upload a file" }
                ": a spreadsheet, an instrument's export or JSON. Or send one from a terminal:"
            }
            pre { "assayline ingest runs.csv --url http://" (host) }
            p { "To see a simulated plant here, into a data folder that is only for trying things:" }
            pre { "assayline simulate | assayline ingest - --url http://" (host) }
            p.quiet {
                "Analysers send through Kafka, a watched folder or Modbus; "
                code { "assayline serve --help" }
                " has the flags."
            }
        }
    }
}
