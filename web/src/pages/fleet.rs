//! The fleet: every instrument, trouble first.

use assayline_processors::InstrumentStatus;
use assayline_schemas::alarm::{Alarm, AlarmKind};
use axum::http::header;
use maud::{Markup, PreEscaped, html};

use super::frame::{self, REFRESH, ago, alarm_badge, alarm_link, badge, grid, link, of_instrument, pager, plural};
use crate::api;
use crate::exchange::{Answer, Request};

const MOST_CYLINDERS: usize = 10;

pub(super) fn page(request: &Request) -> Answer {
    let (labs, instruments, open) = request.app.service.fleet_view(|fleet_view| {
        let (mut cylinders, mut count) = (Vec::<Alarm>::new(), 0);
        for alarm in fleet_view.open_alarms() {
            cylinders.extend((alarm.alarm == AlarmKind::Cylinder).then(|| alarm.clone()));
            count += usize::from(!cylinders.iter().any(|cylinder| assayline_engine::alarms::explains(cylinder, alarm)));
        }
        let troubled = fleet_view.instruments().take_while(|own| !own.alarms.is_empty()).count();
        Ok((fleet_view.labs(), fleet_view.instruments().len(), (cylinders, count, troubled)))
    })?;
    let ((cylinders, alarms, troubled), slice) = (open, api::fleet::instruments(request)?);
    let body = html! {
        div.heading {
            h1 { "Fleet" @if let Some(lab) = request.get("lab") { ": " (lab) } }
            @if instruments > 0 { form.fields role="search" action="/" {
                input type="search" name="search" aria-label="Lab or instrument" placeholder="Lab or instrument" value=[request.get("search")];
                button { "Search" }
            } }
        }
        p.notice #stale hidden role="alert" { "The service does not answer, so this is how things last stood." }
        div #live {
            @if instruments == 0 { (first_steps(request)) } @else {
                div.tiles {
                    div { b { (alarms) } a href="/alarms" { "open alarm" (plural(alarms)) } }
                    div { b { (troubled) } "instrument" (plural(troubled)) " with an alarm" }
                    div { b { (instruments) } "instrument" (plural(instruments)) }
                    div { b { (labs) } "lab" (plural(labs)) }
                }
                @for alarm in cylinders.iter().take(MOST_CYLINDERS) {
                    p.notice { (alarm_badge(alarm)) " " (alarm_link(alarm)) " " strong { (assayline_engine::alarms::owner(alarm)) ": " } (request.zone().retell(&alarm.message)) }
                }
                div.card {
                    @if slice.items.is_empty() { p { "No instrument matches. " a href="/" { "Show all" } } } @else {
                        (grid(&["State", "Instrument", "Lab", "Open alarms", "Last run", "Calibrated", "Drift score", "Runs"], &html! {
                            @for own in &slice.items { (line(request, own, &cylinders)) }
                        }))
                    }
                    (pager(request, "/", &slice)?)
                }
                p.quiet { "As of " (request.zone().show(jiff::Timestamp::now())) "; it renews itself. A drift score of 1 raises the alarm." }
            }
        }
        script { (PreEscaped(REFRESH)) }
        noscript { meta http-equiv="refresh" content="30"; }
    };
    frame::page(request, "Fleet", "Fleet", &body)
}

fn line(request: &Request, own: &InstrumentStatus, cylinders: &[Alarm]) -> Markup {
    let worst = own.alarms.iter().min_by_key(|alarm| (alarm.state, std::cmp::Reverse(alarm.severity)));
    let score = own.drift_scores.iter().max_by(|a, b| a.1.total_cmp(b.1));
    html! { tr {
        td { (worst.map_or_else(|| badge("good", "✓", "no alarm"), alarm_badge)) }
        td { a href=(of_instrument("/instrument", &own.lab, &own.instrument)) { strong { (own.instrument) } } }
        td { a href=(link("/", [("lab", &own.lab)])) { (own.lab) } }
        td.prose { @for (index, alarm) in own.alarms.iter().enumerate() {
            @if index > 0 { ", " }
            @match cylinders.iter().find(|cylinder| assayline_engine::alarms::explains(cylinder, alarm)) {
                Some(cylinder) => { (alarm_link(cylinder)) " " (assayline_engine::alarms::owner(cylinder)) }
                None => { (alarm_link(alarm)) @if let Some(moved) = alarm.moves.first() { " of " (moved.component) } }
            }
        } }
        td { (ago(request, own.last_run)) }
        td { (ago(request, own.last_calibration)) }
        td { @if let Some((component, score)) = score.filter(|(_, score)| **score > 0.0) { (format!("{score:.2}")) " " span.quiet { (component) } } }
        td { (own.runs.values().sum::<u64>()) }
    } }
}

fn first_steps(request: &Request) -> Markup {
    let host = request.headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("127.0.0.1:8470");
    html! { div.card {
        h2 { "No runs yet" }
        p { a href="/upload" { "Upload a file" } ": a spreadsheet, an instrument's export or JSON. Or send one from a terminal:" }
        pre { "assayline ingest runs.csv --url http://" (host) }
        p { "To see a simulated plant here, into a data folder that is only for trying things:" }
        pre { "assayline simulate | assayline ingest - --url http://" (host) }
        p.quiet { "Analysers send through Kafka, a watched folder or Modbus; " code { "assayline serve --help" } " has the flags." }
    } }
}
