//! One instrument: its control charts, its response factors and its last runs.

use assayline_engine::failure::Failure;
use assayline_engine::study_input::{self, Scope};
use assayline_history::{Decision, Selection};
use assayline_processors::{InstrumentStatus, RecentActivity, RecentRun, Trend};
use assayline_reports::chart::body as charts_body;
use assayline_reports::component_name;
use assayline_reports::page::table;
use assayline_reports::plot::{Axis, Dash, Mark, Plot, Size};
use assayline_reports::{Sheet, row};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::RunKey;
use assayline_study::chart;
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::frame::{
    self, ago, badge, field, grid, instrument_url, local_time, run_url, status_badge, tab, url, url_with_changes,
};
use super::{alarms, corrections, maintenance, results};
use crate::access::Role;
use crate::api::fleet::{Instrument, instrument};
use crate::exchange::{Answer, Problem, Request};

const MAX_CHARTS: usize = 48;
const MAX_MAINTENANCE_SHOWN: usize = 10;
const HISTORY_DAYS: i64 = 90;

/// A moment that is marked on the charts.
type Event = (Timestamp, &'static str);

pub(super) fn page(request: &Request) -> Answer {
    let Instrument { status, recent } = instrument(request)?;
    let lab = &status.lab;
    let name = &status.instrument;
    let maintenance_log = recent_maintenance(request, &status)?;
    let mut events: Vec<Event> = maintenance_log.iter().map(|(time, _)| (*time, "maintenance")).collect();
    if let Some(time) = status.last_calibration {
        events.push((time, "calibrated"));
    }
    let maintenance_events = &events[..maintenance_log.len()];
    let has_factor_history = recent.factors.iter().any(|trend| trend.points.len() > 1);
    let all_alarms_url = url("/alarms", [("lab", lab.as_str()), ("instrument", name), ("state", "any")]);
    let runs_table = recent_runs_table(request, &status, &recent.runs)?;

    let body = html! {
        div.heading {
            h1 { (lab) " / " (name) }
            a.button href=(instrument_url("/results", lab, name)) { "All results" }
            a.button href=(all_alarms_url) { "All alarms" }
            a.button href=(instrument_url("/availability", lab, name)) { "Availability" }
        }
        (tiles(request, &status))
        @if !status.alarms.is_empty() {
            div.card {
                h2 { "Open alarms" }
                (alarms::table(request, &status.alarms))
            }
        }
        (control_charts_card(request, &recent, &events))
        div.sides {
            div.card {
                h2 { "Recent runs" }
                (runs_table)
            }
            @if !recent.factors.is_empty() {
                div.card {
                    h2 { "Response factors" }
                    (factors_table(&recent.factors))
                }
            }
        }
        @if has_factor_history {
            details.card {
                summary { "Response factors over time" }
                div.charts {
                    @for trend in recent.factors.iter().take(MAX_CHARTS) {
                        (figure(request, trend, maintenance_events))
                    }
                }
            }
        }
        div.card {
            h2 { "Maintenance" }
            @for (time, by) in &maintenance_log {
                p { (local_time(request, *time)) ", " (by.who) ": " (by.why) }
            }
            @if request.may(Role::Qa) {
                (maintenance::form(request, lab, name))
            } @else if maintenance_log.is_empty() {
                p { "None is recorded." }
            }
        }
        @if request.may(Role::Qa) {
            (corrections::reprocess_form(request, lab, name))
        }
    };
    frame::page(request, "Fleet", &format!("{lab} / {name}"), &body)
}

/// When the instrument was maintained and who recorded it, the latest record first.
fn recent_maintenance(request: &Request, status: &InstrumentStatus) -> Result<Vec<(Timestamp, Signature)>, Failure> {
    let of_this_instrument = |decision: &Decision| match decision.intervention()? {
        Intervention::Maintenance { lab, instrument, at } if *lab == status.lab && *instrument == status.instrument => {
            Some((at.unwrap_or(decision.by.time), decision.by.clone()))
        }
        _ => None,
    };
    request.app.with_decisions(|decisions, _| {
        decisions.iter().rev().filter_map(of_this_instrument).take(MAX_MAINTENANCE_SHOWN).collect()
    })
}

fn tiles(request: &Request, status: &InstrumentStatus) -> Markup {
    html! {
        div.tiles {
            div {
                b { (status.alarms.len()) }
                "open alarm" (frame::plural(status.alarms.len()))
            }
            div {
                b { (ago(request, status.last_run)) }
                "last run"
            }
            div {
                b { (ago(request, status.last_calibration)) }
                "calibrated"
            }
            div {
                b { (status.runs.values().sum::<u64>()) }
                "runs"
            }
        }
    }
}

/// The material that is asked for, or else the first on which something has moved, or else the first of all.
fn material_to_show<'a>(request: &Request, controls: &'a [Trend]) -> Option<&'a Text> {
    let material_of = |trend: &'a Trend| trend.material.as_ref();
    let asked =
        controls.iter().filter_map(material_of).find(|material| request.get("material") == Some(material.as_str()));
    if asked.is_some() {
        return asked;
    }
    let first_moved = controls.iter().filter(|trend| trend.moved.is_some()).map(material_of).min();
    let first = controls.iter().map(material_of).min();
    first_moved.or(first).flatten()
}

fn control_charts_card(request: &Request, recent: &RecentActivity, events: &[Event]) -> Markup {
    let mut materials: Vec<Option<&Text>> = recent.controls.iter().map(|trend| trend.material.as_ref()).collect();
    materials.sort();
    materials.dedup();
    let shown = material_to_show(request, &recent.controls);
    let mut controls: Vec<&Trend> = recent.controls.iter().filter(|trend| trend.material.as_ref() == shown).collect();
    controls.sort_by_key(|trend| trend.moved.is_none());
    let material_url =
        |material: &str| url_with_changes(request, "/instrument", &[("material", Some(material)), ("done", None)]);
    html! {
        div.card {
            h2 { "Control charts" }
            @if controls.is_empty() {
                p {
                    "No control runs since the last maintenance. Send runs of a check gas with the kind "
                    code { "control" }
                    " and a material."
                }
            } @else {
                @if materials.len() > 1 {
                    nav.tabs aria-label="Control materials" {
                        @for material in materials.into_iter().flatten() {
                            (tab(&material_url(material), Some(material) == shown, material.as_str()))
                        }
                    }
                }
                p.quiet {
                    "The last runs"
                    @if let Some(material) = shown {
                        " of " (material)
                    }
                    ". The solid line is the baseline. "
                    "One result beyond a dashed line raises the alarm, and so does a lasting smaller move; × marks "
                    "the results since it began."
                }
                div.charts {
                    @for trend in controls.iter().take(MAX_CHARTS) {
                        (figure(request, trend, events))
                    }
                }
                @if controls.len() > MAX_CHARTS {
                    p.quiet { "These are " (MAX_CHARTS) " of " (controls.len()) " components." }
                }
            }
        }
    }
}

fn recent_runs_table(request: &Request, status: &InstrumentStatus, runs: &[RecentRun]) -> Result<Markup, Problem> {
    // The instrument's state does not know what was found across labs, so the stored results give the badges.
    let selection = Selection {
        from: runs.last().map(|oldest| oldest.time),
        ..Selection::of_instrument(&status.lab, &status.instrument)
    };
    let stored = request.folder()?.view(|view| view.results(&selection, runs.len()))?;
    let rows = html! {
        @for run in runs {
            (recent_run_row(request, status, run, &stored))
        }
    };
    Ok(grid(&["Time", "Run", "Kind", "Of", "Status"], &rows))
}

fn recent_run_row(request: &Request, status: &InstrumentStatus, run: &RecentRun, stored: &[RunResult]) -> Markup {
    let key =
        RunKey { lab: status.lab.clone(), instrument: status.instrument.clone(), time: run.time, id: run.id.clone() };
    let badge = match stored.iter().find(|result| result.key() == key) {
        Some(result) => results::result_badge(result),
        None => status_badge(run.status),
    };
    html! {
        tr {
            td { (local_time(request, run.time)) }
            td { a href=(run_url("/run", &key)) { (run.id) } }
            td { (run.kind) }
            td { (run.name.as_deref().unwrap_or_default()) }
            td { (badge) }
        }
    }
}

fn factors_table(trends: &[Trend]) -> Markup {
    let line = |trend: &Trend| {
        let last = trend.points.last().map(|(_, factor)| *factor);
        let change = last.zip(trend.baseline).map(|(last, baseline)| format!("{:.2}", 100.0 * (last / baseline - 1.0)));
        row![trend.component, trend.channel, last, change, trend.points.len()]
    };
    let columns = ["component", "channel", "factor", "% from its baseline", "calibrations"];
    table(&Sheet::new("", columns).with(trends.iter().map(line)).tidy())
}

fn trend_plot(request: &Request, trend: &Trend, events: &[Event]) -> Plot {
    let at = |time: Timestamp| time.as_second() as f64;
    let heights =
        trend.points.iter().map(|(_, value)| *value).chain(trend.baseline).chain(trend.limits.into_iter().flatten());
    let time_axis = Axis::times(&request.zone().0, trend.points.iter().map(|(time, _)| *time));
    let mut plot = Plot::new(Size::Small, time_axis, Axis::linear(&trend.unit, heights));
    if let Some(baseline) = trend.baseline {
        plot.level_line(baseline, "", Dash::Solid);
    }
    for limit in trend.limits.into_iter().flatten() {
        plot.level_line(limit, "", Dash::Dashed);
    }
    for (time, name) in events {
        plot.event(at(*time), name);
    }
    plot.trace(trend.points.iter().map(|(time, value)| (at(*time), *value)));
    for (time, value) in &trend.points {
        let has_moved = trend.moved.is_some_and(|since| at(since) <= at(*time));
        plot.mark(at(*time), *value, if has_moved { Mark::Cross } else { Mark::Dot });
    }
    plot
}

/// Only a control material has a longer history.
fn history_url(request: &Request, trend: &Trend) -> Option<String> {
    let material = trend.material.as_ref()?;
    let changes = [
        ("method", Some(trend.method.as_str())),
        ("material", Some(material.as_str())),
        ("component", Some(trend.component.as_str())),
        ("done", None),
    ];
    Some(url_with_changes(request, "/instrument/history", &changes))
}

fn figure(request: &Request, trend: &Trend, events: &[Event]) -> Markup {
    let plot = trend_plot(request, trend, events);
    let name = match &trend.channel {
        Some(channel) => format!("{} {channel}", component_name(&trend.component)),
        None => component_name(&trend.component).to_string(),
    };
    let is_learning = trend.material.is_some() && trend.limits.is_none();
    html! {
        div {
            h3 {
                @if let Some(href) = history_url(request, trend) {
                    a href=(href) title="Its longer history" { (name) }
                } @else {
                    (name)
                }
                @if trend.moved.is_some() {
                    " " (badge("doubt", "!", "moved"))
                }
                @if is_learning {
                    " " (badge("plain", "…", "learning"))
                }
            }
            figure { (plot.svg(&format!("{name}: the last {} values", trend.points.len()))) }
        }
    }
}

/// The charts of `assayline chart`, for one component of one material.
pub(super) fn history(request: &Request) -> Answer {
    let mut selection = request.selection(&["lab", "instrument", "method"])?;
    let status = instrument(request)?.status;
    let default_from =
        status.last_run.and_then(|last| last.checked_sub(SignedDuration::from_hours(24 * HISTORY_DAYS)).ok());
    selection.from = selection.from.or(default_from);
    let material = request.required("material")?.to_owned();
    let component = Some(request.required("component")?.into());
    let scope = Scope { selection, materials: vec![material], component, zone: request.zone().0.clone() };
    let mut input = study_input::from_history(request.folder()?, &scope, request.library())?;
    let charts = chart::of(&mut input, &chart::Rules::USUAL, request.zone()).map_err(Failure::from)?;
    let body = html! {
        form.fields {
            (frame::hidden(request.parameters_named(&["lab", "instrument", "method", "material", "component"])))
            (field(request, &format!("From, or the last {HISTORY_DAYS} days"), "from", "date"))
            (field(request, "To", "to", "date"))
            button { "Show" }
            a.button href=(instrument_url("/instrument", &status.lab, &status.instrument)) { "Back to the instrument" }
        }
        div.card.paper {
            @if charts.is_empty() {
                p { "There are no results in this time." }
            } @else {
                (charts_body(&charts, &input))
            }
        }
    };
    frame::page(request, "Fleet", "Control charts", &body)
}
