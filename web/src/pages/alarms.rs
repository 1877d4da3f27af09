//! The alarms, and the story of each.

use assayline_engine::alarms::{self, Deed};
use assayline_reports::page::facts;
use assayline_reports::{Sheet, row};
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState};
use assayline_schemas::wording::counted;
use maud::{Markup, html};

use super::frame::{
    self, alarm_badge, alarm_link, alarm_name, grid, instrument_link, link, pager, relink, see_done, signature_fields,
    when,
};
use super::{maintenance, results};
use crate::access::Role;
use crate::api::alarms::{self as api, Story};
use crate::exchange::{Answer, Request};

const IN_DOUBT_SHOWN: usize = 25;

fn owner(alarm: &Alarm) -> Markup {
    match alarm.material.as_ref().filter(|_| alarm.alarm == AlarmKind::Cylinder) {
        Some(material) => html! { a href=(link("/results", [("material", material)])) { (material) } },
        None => instrument_link(&alarm.lab, &alarm.instrument),
    }
}

pub(super) fn table(request: &Request, alarms: &[Alarm]) -> Markup {
    grid(
        &["State", "Alarm", "On", "Opened", "What happened"],
        &html! { @for own in alarms { tr {
            td { (alarm_badge(own)) }
            td { strong { (alarm_link(own)) } }
            td { (owner(own)) }
            td { (when(request, own.opened)) }
            td.prose { (request.zone().retell(&own.message)) }
        } } },
    )
}

pub(super) fn list(request: &Request) -> Answer {
    let asked = request.get("state").unwrap_or("open");
    let state = if asked == "any" { None } else { request.parsed("state")?.or(Some(AlarmState::Open)) };
    let all = api::all(request, state)?;
    let count = all.len();
    let slice = request.slice_of(if state == Some(AlarmState::Open) { alarms::folded(all) } else { all })?;
    let folded = count - slice.total.unwrap_or(count);
    let body = html! {
        div.heading { h1 { "Alarms" @if let Some(name) = request.get("instrument") { " of " (name) } } }
        nav.tabs aria-label="States" { @for (state, name) in [("open", "Open"), ("cleared", "Cleared"), ("any", "All")] {
            a.button href=(relink(request, "/alarms", &[("state", Some(state)), ("page", None)])) aria-current=[(state == asked).then_some("true")] { (name) }
        } }
        div.card {
            @if slice.items.is_empty() { p { "There are no " @if state.is_some() { (asked) " " } "alarms." } } @else { (table(request, &slice.items)) }
            @if folded > 0 { p.quiet { "Folded under a cylinder's alarm: " (counted(folded, "alarm")) " of instruments. All shows them." } }
            (pager(request, "/alarms", &slice)?)
        }
    };
    frame::page(request, "Alarms", "Alarms", &body)
}

pub(super) fn story(request: &Request) -> Answer {
    let (Story { alarm, steps, in_doubt }, zone) = (api::story(request)?, request.zone());
    let mut particulars = vec![("On", owner(&alarm)), ("Opened", when(request, alarm.opened))];
    particulars.extend(alarm.since.map(|since| ("Probably began", when(request, since))));
    particulars.extend(alarm.cause.map(|cause| ("Likely cause", html! { (cause.advice()) })));
    particulars.extend(
        alarm
            .acknowledged
            .as_ref()
            .map(|by| ("Acknowledged", html! { "by " (by.who) " at " (when(request, by.time)) ": " (by.why) })),
    );
    particulars
        .extend(alarm.resolution.as_ref().map(|why| ("Cleared", html! { (when(request, alarm.time)) ": " (why) })));
    let moves = alarm.moves.iter().map(|own| {
        row![own.component, own.material, own.from, own.to, own.limit, own.has_recovered.then_some("recovered")]
    });
    let moves = Sheet::new("", ["component", "material", "from", "to", "limit", ""]).with(moves).tidy();
    let is_open = alarm.resolution.is_none();
    let title = format!("{} alarm", alarm_name(alarm.alarm));
    let body = html! {
        div.heading { h1.lead { (title) " " (alarm_badge(&alarm)) } }
        p.lead { (zone.retell(&alarm.message)) "." }
        div.sides {
            div.card { (facts(&particulars)) }
            @if !moves.rows.is_empty() { div.card { h2 { "What moved" } (assayline_reports::page::table(&moves)) } }
        }
        @if Deed::ClearAsFalse.is_possible(&alarm) && request.may(Role::Qa) { div.card {
            h2 { "Decide" }
            form.fields method="post" action={ "/alarms/" (alarm.id) } {
                (signature_fields(request, "Reason"))
                @if is_open {
                    button.first name="deed" value="acknowledge" { "Acknowledge" }
                    button name="deed" value="clear" { "Clear" }
                }
                @if alarm.in_doubt_from.is_some() { button name="deed" value="clear-as-false" { "Clear as false" } }
            }
            p.quiet {
                @if is_open { "Acknowledged, it stays open and its reminders stop. Cleared, what has moved is accepted and starts a new baseline. " }
                @if alarm.in_doubt_from.is_some() { "The results so far stay in doubt unless it is cleared as false." }
            }
            @if is_open && alarm.alarm != AlarmKind::Cylinder {
                details { summary { "Or record maintenance" } (maintenance::form(request, &alarm.lab, &alarm.instrument)) }
            }
        } }
        @if let Some(from) = alarm.in_doubt_from { div.card {
            h2 { "In doubt: " @if in_doubt.len() == alarms::MOST_IN_DOUBT { "at least " } (counted(in_doubt.len(), "sample result")) }
            @if !in_doubt.is_empty() {
                (results::table(request, &in_doubt[..in_doubt.len().min(IN_DOUBT_SHOWN)]))
                @let times = [("from", Some(from)), ("before", alarm.resolution.as_ref().map(|_| alarm.time))];
                @let times = times.into_iter().filter_map(|(name, time)| Some((name, time?.to_string())));
                @let labels = [("lab", &alarm.lab[..]), ("instrument", &alarm.instrument), ("method", &alarm.method), ("kind", "sample")];
                p { a href=(link("/results", labels.map(|(name, text)| (name, text.to_owned())).into_iter().chain(times))) { "See and export them all" } }
            }
        } }
        div.card { h2 { "Its steps" } (grid(&["Time", "State", "What was said"], &html! { @for (index, step) in steps.iter().enumerate() {
            @let taken_on = step.acknowledged.as_ref().filter(|_| index == 0 || steps[index - 1].acknowledged != step.acknowledged);
            @let words = step.resolution.clone().or(taken_on.map(|by| format!("{}: {}", by.who, by.why)));
            tr { td { (when(request, step.time)) } td { (alarm_badge(step)) } td.prose { (words.unwrap_or_else(|| zone.retell(&step.message))) } }
        } })) }
    };
    frame::page(request, "Alarms", &title, &body)
}

pub(super) fn decide(request: &Request) -> Answer {
    let deed = match request.needs("deed")? {
        "clear" => Deed::Clear,
        "clear-as-false" => Deed::ClearAsFalse,
        _ => Deed::Acknowledge,
    };
    let (alarm, is_applied) = api::intervene(request, deed, request.signature()?)?;
    see_done(&format!("/alarms/{}", alarm.id), is_applied)
}
