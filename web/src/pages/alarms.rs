//! The alarms, and the story of each.

use assayline_engine::alarms::{self, Deed};
use assayline_reports::alarm::{details, headline, moves_sheet};
use assayline_reports::page::{facts, table as sheet_table};
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState};
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::counted;
use jiff::Timestamp;
use maud::{Markup, html};

use super::frame::{
    self, alarm_badge, alarm_link, alarm_name, grid, instrument_link, local_time, pager, redirect_after_decision,
    signature_fields, tab, url, url_with_changes,
};
use super::{maintenance, results};
use crate::access::Role;
use crate::api::alarms::{self as api, Story};
use crate::exchange::{Answer, Problem, Request};

const MAX_IN_DOUBT_SHOWN: usize = 25;

fn owner(alarm: &Alarm) -> Markup {
    match &alarm.material {
        Some(material) if alarm.alarm == AlarmKind::Cylinder => {
            html! { a href=(url("/results", [("material", material)])) { (material) } }
        }
        _ => instrument_link(&alarm.lab, &alarm.instrument),
    }
}

pub(super) fn table(request: &Request, alarms: &[Alarm]) -> Markup {
    let rows = html! {
        @for alarm in alarms {
            tr {
                td { (alarm_badge(alarm)) }
                td { strong { (alarm_link(alarm)) } }
                td { (owner(alarm)) }
                td { (local_time(request, alarm.opened)) }
                td.prose { (headline(alarm)) }
            }
        }
    };
    grid(&["State", "Alarm", "On", "Opened", "What happened"], &rows)
}

pub(super) fn list(request: &Request) -> Answer {
    let asked = request.get("state").unwrap_or("open");
    let state = if asked == "any" { None } else { request.parsed("state")?.or(Some(AlarmState::Open)) };
    let all = api::all(request, state)?;
    let count = all.len();
    let paged = request.paginate_all(if state == Some(AlarmState::Open) { alarms::folded(all) } else { all })?;
    let folded = count - paged.total.unwrap_or(count);
    let state_url = |state| url_with_changes(request, "/alarms", &[("state", Some(state)), ("page", None)]);
    let body = html! {
        div.heading {
            h1 {
                "Alarms"
                @if let Some(name) = request.get("instrument") {
                    " of " (name)
                }
            }
        }
        nav.tabs aria-label="States" {
            @for (state, name) in [("open", "Open"), ("cleared", "Cleared"), ("any", "All")] {
                (tab(&state_url(state), state == asked, name))
            }
        }
        div.card {
            @if paged.items.is_empty() {
                p {
                    "There are no "
                    @if state.is_some() {
                        (asked) " "
                    }
                    "alarms."
                }
            } @else {
                (table(request, &paged.items))
            }
            @if folded > 0 {
                p.quiet {
                    "Folded under a cylinder's alarm: " (counted(folded, "alarm")) " of instruments. All shows them."
                }
            }
            (pager(request, "/alarms", &paged)?)
        }
    };
    frame::page(request, "Alarms", "Alarms", &body)
}

pub(super) fn story(request: &Request) -> Answer {
    let Story { alarm, steps, in_doubt } = api::story(request)?;
    let moves = moves_sheet(&alarm);
    let may_decide = Deed::ClearAsFalse.is_possible(&alarm) && request.may(Role::Qa);
    let title = format!("{} alarm", alarm_name(alarm.alarm));
    let body = html! {
        div.heading {
            h1.lead { (title) " " (alarm_badge(&alarm)) }
        }
        p.lead { (headline(&alarm)) }
        div.sides {
            div.card { (facts(&particulars(request, &alarm))) }
            @if !moves.rows.is_empty() {
                div.card {
                    h2 { "What moved" }
                    (sheet_table(&moves))
                }
            }
        }
        @if may_decide {
            (decision_card(request, &alarm))
        }
        @if let Some(from) = alarm.in_doubt_from {
            (in_doubt_card(request, &alarm, from, &in_doubt))
        }
        div.card {
            h2 { "Its steps" }
            (steps_table(request, &steps))
        }
    };
    frame::page(request, "Alarms", &title, &body)
}

fn particulars(request: &Request, alarm: &Alarm) -> Vec<(&'static str, Markup)> {
    let mut particulars = vec![("On", owner(alarm)), ("Opened", local_time(request, alarm.opened))];
    if let Some(details) = details(alarm) {
        particulars.push(("Details", html! { (request.zone().retell(details)) }));
    }
    if let Some(since) = alarm.since {
        particulars.push(("Probably began", local_time(request, since)));
    }
    if let Some(cause) = alarm.cause {
        particulars.push(("Likely cause", html! { (cause.advice()) }));
    }
    if let Some(from) = alarm.in_doubt_from {
        particulars.push(("Results in doubt from", local_time(request, from)));
    }
    if let Some(by) = &alarm.acknowledged {
        particulars
            .push(("Acknowledged", html! { "by " (by.who) " at " (local_time(request, by.time)) ": " (by.why) }));
    }
    if let Some(why) = &alarm.resolution {
        particulars.push(("Cleared", html! { (local_time(request, alarm.time)) ": " (why) }));
    }
    particulars
}

fn decision_card(request: &Request, alarm: &Alarm) -> Markup {
    let is_open = alarm.resolution.is_none();
    let casts_doubt = alarm.in_doubt_from.is_some();
    html! {
        div.card {
            h2 { "Decide" }
            form.fields method="post" action={ "/alarms/" (alarm.id) } {
                (signature_fields(request, "Reason"))
                @if is_open {
                    button.first name="deed" value="acknowledge" { "Acknowledge" }
                    button name="deed" value="clear" { "Clear" }
                }
                @if casts_doubt {
                    button name="deed" value="clear-as-false" { "Clear as false" }
                }
            }
            p.quiet {
                @if is_open {
                    "Acknowledged, it stays open and its reminders stop. "
                    "Cleared, what has moved is accepted and starts a new baseline. "
                }
                @if casts_doubt { "The results so far stay in doubt unless it is cleared as false." }
            }
            @if is_open && alarm.alarm != AlarmKind::Cylinder {
                details {
                    summary { "Or record maintenance" }
                    (maintenance::form(request, &alarm.lab, &alarm.instrument))
                }
            }
        }
    }
}

fn in_doubt_card(request: &Request, alarm: &Alarm, from: Timestamp, in_doubt: &[RunResult]) -> Markup {
    let shown = &in_doubt[..in_doubt.len().min(MAX_IN_DOUBT_SHOWN)];
    let may_be_more = in_doubt.len() == alarms::MAX_IN_DOUBT;
    html! {
        div.card {
            h2 {
                "In doubt: "
                @if may_be_more { "at least " }
                (counted(in_doubt.len(), "sample result"))
            }
            @if !in_doubt.is_empty() {
                (results::table(request, shown))
                p { a href=(in_doubt_url(alarm, from)) { "See and export them all" } }
            }
        }
    }
}

fn in_doubt_url(alarm: &Alarm, from: Timestamp) -> String {
    let mut query = vec![
        ("lab", alarm.lab.to_string()),
        ("instrument", alarm.instrument.to_string()),
        ("method", alarm.method.to_string()),
        ("kind", "sample".to_owned()),
        ("from", from.to_string()),
    ];
    if alarm.resolution.is_some() {
        query.push(("before", alarm.time.to_string()));
    }
    url("/results", query)
}

fn steps_table(request: &Request, steps: &[Alarm]) -> Markup {
    let rows = html! {
        @for (index, step) in steps.iter().enumerate() {
            tr {
                td { (local_time(request, step.time)) }
                td { (alarm_badge(step)) }
                td.prose { (step_text(request, step, steps[..index].last())) }
            }
        }
    };
    grid(&["Time", "State", "What was said"], &rows)
}

/// Why the alarm was cleared or acknowledged at this step, or else its message.
fn step_text(request: &Request, step: &Alarm, previous: Option<&Alarm>) -> String {
    if let Some(resolution) = &step.resolution {
        return resolution.clone();
    }
    let is_newly_acknowledged = previous.is_none_or(|previous| previous.acknowledged != step.acknowledged);
    match &step.acknowledged {
        Some(by) if is_newly_acknowledged => format!("{}: {}", by.who, by.why),
        _ => request.zone().retell(&step.message),
    }
}

pub(super) fn decide(request: &Request) -> Answer {
    let deed = match request.required("deed")? {
        "clear" => Deed::Clear,
        "clear-as-false" => Deed::ClearAsFalse,
        "acknowledge" => Deed::Acknowledge,
        unknown => {
            return Err(Problem::bad_request(format!(
                "`deed` is `{unknown}`; give acknowledge, clear or clear-as-false"
            )));
        }
    };
    let (alarm, is_applied) = api::intervene(request, deed, request.signature()?)?;
    redirect_after_decision(&format!("/alarms/{}", alarm.id), is_applied)
}
