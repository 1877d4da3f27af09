//! One instrument: its control charts, its response factors and its last runs.

use assayline_engine::study_input::{self, Scope};
use assayline_history::{Decision, Selection};
use assayline_processors::Trend;
use assayline_reports::plot::{Axis, Dash, Mark, Plot, Size};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::run::RunKey;
use assayline_study::chart;
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::frame::{self, ago, badge, field, grid, link, of_instrument, of_run, relink, status_badge, when};
use super::{alarms, corrections};
use crate::access::Role;
use crate::api::fleet::{Instrument, instrument};
use crate::exchange::{Answer, Request};

const MOST_CHARTS: usize = 48;
const HISTORY_DAYS: i64 = 90;

/// A moment that is marked on the charts.
type Event = (Timestamp, &'static str);

pub(super) fn page(request: &Request) -> Answer {
    let Instrument { status, recent } = instrument(request)?;
    let (lab, name) = (&status.lab, &status.instrument);
    let own_maintenance = |decision: &Decision| match decision.intervention()? {
        Intervention::Maintenance { lab: own, instrument, at } if (own, instrument) == (lab, name) => {
            Some((at.unwrap_or(decision.by.time), decision.by.clone()))
        }
        _ => None,
    };
    let maintenance: Vec<(Timestamp, Signature)> =
        request.app.decided(|all, _| all.iter().rev().filter_map(own_maintenance).take(10).collect())?;
    let mut events: Vec<Event> = maintenance.iter().map(|(time, _)| (*time, "maintenance")).collect();
    events.extend(status.last_calibration.map(|time| (time, "calibrated")));

    let mut materials: Vec<Option<&Text>> = recent.controls.iter().map(|own| own.material.as_ref()).collect();
    materials.sort();
    materials.dedup();
    let asked = materials.iter().find(|own| own.map(Text::as_str) == request.get("material") && own.is_some());
    let moved = recent.controls.iter().filter(|own| own.moved.is_some()).map(|own| own.material.as_ref()).min();
    let material = asked.copied().or(moved).or(materials.first().copied()).flatten();
    let mut controls: Vec<&Trend> = recent.controls.iter().filter(|own| own.material.as_ref() == material).collect();
    controls.sort_by_key(|own| own.moved.is_none());

    // The state does not know what was found across labs.
    let of_recent =
        Selection { from: recent.runs.last().map(|oldest| oldest.time), ..Selection::of_instrument(lab, name) };
    let stored = request.folder()?.view(|view| view.results(&of_recent, recent.runs.len()))?;

    let body = html! {
        div.heading {
            h1 { (lab) " / " (name) }
            a.button href=(of_instrument("/results", lab, name)) { "All results" }
            a.button href=(link("/alarms", [("lab", lab.as_str()), ("instrument", name), ("state", "any")])) { "All alarms" }
        }
        div.tiles {
            div { b { (status.alarms.len()) } "open alarm" (frame::plural(status.alarms.len())) }
            div { b { (ago(request, status.last_run)) } "last run" }
            div { b { (ago(request, status.last_calibration)) } "calibrated" }
            div { b { (status.runs.values().sum::<u64>()) } "runs" }
        }
        @if !status.alarms.is_empty() { div.card { h2 { "Open alarms" } (alarms::table(request, &status.alarms)) } }
        div.card {
            h2 { "Control charts" }
            @if controls.is_empty() { p { "No control runs since the last maintenance. Send runs of a check gas with the kind " code { "control" } " and a material." } } @else {
                @if materials.len() > 1 { nav.tabs aria-label="Control materials" { @for own in materials.iter().flatten() {
                    a.button href=(relink(request, "/instrument", &[("material", Some(own)), ("done", None)])) aria-current=[(Some(*own) == material).then_some("true")] { (own) }
                } } }
                p.quiet { "The last runs" @if let Some(material) = material { " of " (material) } ". The solid line is the baseline. One result beyond a dashed line raises the alarm, and so does a lasting smaller move; × marks the results since it began." }
                div.charts { @for own in controls.iter().take(MOST_CHARTS) { (figure(request, own, &events)) } }
                @if controls.len() > MOST_CHARTS { p.quiet { "These are " (MOST_CHARTS) " of " (controls.len()) " components." } }
            }
        }
        div.sides {
            div.card { h2 { "Recent runs" } (grid(&["Time", "Run", "Kind", "Of", "Status"], &html! { @for own in &recent.runs {
                @let key = RunKey { lab: lab.clone(), instrument: name.clone(), time: own.time, id: own.id.clone() };
                @let badge = stored.iter().find(|result| result.key() == key).map_or_else(|| status_badge(own.status), super::results::result_badge);
                tr { td { (when(request, own.time)) } td { a href=(of_run("/run", &key)) { (own.id) } } td { (own.kind) } td { (own.name.as_deref().unwrap_or_default()) } td { (badge) } }
            } })) }
            @if !recent.factors.is_empty() { div.card { h2 { "Response factors" } (factors(&recent.factors)) } }
        }
        @if recent.factors.iter().any(|own| own.points.len() > 1) { details.card {
            summary { "Response factors over time" }
            div.charts { @for own in recent.factors.iter().take(MOST_CHARTS) { (figure(request, own, &events[..maintenance.len()])) } }
        } }
        div.card {
            h2 { "Maintenance" }
            @for (time, by) in &maintenance { p { (when(request, *time)) ", " (by.who) ": " (by.why) } }
            @if request.may(Role::Qa) { (super::maintenance::form(request, lab, name)) } @else if maintenance.is_empty() { p { "None is recorded." } }
        }
        @if request.may(Role::Qa) { (corrections::reprocess_form(request, lab, name)) }
    };
    frame::page(request, "Fleet", &format!("{lab} / {name}"), &body)
}

fn factors(courses: &[Trend]) -> Markup {
    let line = |own: &Trend| {
        let last = own.points.last().map(|(_, factor)| *factor);
        let change = last.zip(own.baseline).map(|(last, baseline)| format!("{:.2}", 100.0 * (last / baseline - 1.0)));
        assayline_reports::row![own.component, own.channel, last, change, own.points.len()]
    };
    let columns = ["component", "channel", "factor", "% from its baseline", "calibrations"];
    assayline_reports::page::table(&assayline_reports::Sheet::new("", columns).with(courses.iter().map(line)).tidy())
}

fn figure(request: &Request, own: &Trend, events: &[Event]) -> Markup {
    let at = |time: Timestamp| time.as_second() as f64;
    let heights =
        own.points.iter().map(|(_, value)| *value).chain(own.baseline).chain(own.limits.into_iter().flatten());
    let x = Axis::times(&request.zone().0, own.points.iter().map(|(time, _)| *time));
    let mut plot = Plot::new(Size::Small, x, Axis::linear(&own.unit, heights));
    own.baseline.iter().for_each(|baseline| plot.level_line(*baseline, "", Dash::Solid));
    own.limits.iter().flatten().for_each(|limit| plot.level_line(*limit, "", Dash::Dashed));
    events.iter().for_each(|(time, name)| plot.event(at(*time), name));
    plot.trace(own.points.iter().map(|(time, value)| (at(*time), *value)));
    for (time, value) in &own.points {
        plot.mark(
            at(*time),
            *value,
            if own.moved.is_some_and(|since| at(since) <= at(*time)) { Mark::Cross } else { Mark::Dot },
        );
    }
    let name = own.channel.as_ref().map_or(own.component.to_string(), |channel| format!("{} {channel}", own.component));
    let history = own.material.as_ref().map(|material| {
        let named = [("method", &own.method), ("material", material), ("component", &own.component)];
        let named = named.map(|(name, value)| (name, Some(value.as_str())));
        relink(request, "/instrument/history", &[&named[..], &[("done", None)]].concat())
    });
    html! { div {
        h3 {
            @match &history { Some(history) => a href=(history) title="Its longer history" { (name) }, None => (name) }
            @if own.moved.is_some() { " " (badge("doubt", "!", "moved")) }
            @if own.material.is_some() && own.limits.is_none() { " " (badge("plain", "…", "learning")) }
        }
        figure { (plot.svg(&format!("{name}: the last {} values", own.points.len()))) }
    } }
}

/// The charts of `assayline chart`, for one component of one material.
pub(super) fn history(request: &Request) -> Answer {
    let (mut selection, status) = (request.selection(&["lab", "instrument", "method"])?, instrument(request)?.status);
    let usual = status.last_run.and_then(|last| last.checked_sub(SignedDuration::from_hours(24 * HISTORY_DAYS)).ok());
    selection.from = selection.from.or(usual);
    let (material, component) = (request.needs("material")?.to_owned(), Some(request.needs("component")?.into()));
    let scope = Scope { selection, materials: vec![material], component, zone: request.zone().0.clone() };
    let mut evidence = study_input::from_history(request.folder()?, &scope, &request.app.service.library)?;
    let all = chart::of(&mut evidence, &chart::Rules::USUAL, request.zone())
        .map_err(assayline_engine::failure::Failure::from)?;
    let body = html! {
        form.fields {
            (frame::hidden(request.only(&["lab", "instrument", "method", "material", "component"])))
            (field(request, &format!("From, or the last {HISTORY_DAYS} days"), "from", "date")) (field(request, "To", "to", "date"))
            button { "Show" }
            a.button href=(of_instrument("/instrument", &status.lab, &status.instrument)) { "Back to the instrument" }
        }
        div.card.paper { @if all.is_empty() { p { "There are no results in this time." } } @else { (assayline_reports::chart::body(&all, &evidence)) } }
    };
    frame::page(request, "Fleet", "Control charts", &body)
}
