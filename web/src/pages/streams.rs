//! The streams, and one stream's latest values and trends.

use assayline_engine::specifications::unused;
use assayline_engine::streams::Scope;
use assayline_reports::plot::Size;
use assayline_reports::shown;
use assayline_reports::specifications::lines;
use assayline_reports::streams::latest::headline;
use assayline_reports::streams::{level_cell, trend as trend_chart};
use assayline_schemas::decimal::Figure;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::specification::Specification;
use assayline_schemas::wording::counted;
use assayline_study::streams::trend::{self, Trend};
use assayline_study::streams::{LatestValue, Period, StreamStatus};
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::frame::{self, ago, badge, field, grid, hidden, instrument_link, local_time, pager, run_url, tab, url};
use super::{results, specifications};
use crate::api::streams as api;
use crate::exchange::{Answer, Problem, Request};

pub(super) const SECTION: &str = "Streams";
const TREND_DAYS: i64 = 7;
const MAX_RUNS_CHARTED: usize = 3_000;
const MAX_CHARTS: usize = 48;
const MAX_DOUBTED_SHOWN: usize = 10;
const MAX_TABS: usize = 12;
const HEADLINES: [&str; 2] = ["gross_mj_m3", "wobbe_mj_m3"];

fn labels(status: &StreamStatus) -> [(&'static str, &str); 3] {
    [("lab", &status.lab), ("instrument", &status.instrument), ("stream", &status.stream)]
}

fn state_badge(status: &StreamStatus) -> Markup {
    if status.is_behind() { badge("doubt", "!", "not usable") } else { badge("good", "✓", "usable") }
}

pub(super) fn list(request: &Request) -> Answer {
    let mut statuses = api::statuses(request, &api::scope(request)?)?;
    statuses.sort_by(|a, b| assayline_study::natural(&a.stream, &b.stream));
    let paged = request.paginate_all(statuses)?;
    let rows = html! {
        @for status in &paged.items {
            tr {
                td { a href=(url("/stream", labels(status))) { strong { (status.stream) } } }
                td { (instrument_link(&status.lab, &status.instrument)) }
                td { (ago(request, status.last_usable().map(|run| run.time))) }
                @for property in HEADLINES {
                    td {
                        (headline(status, property).unwrap_or_default())
                        @if let Some(run) = status.earlier_run_of(property) {
                            " " a href=(run_url("/run", run)) { "from " (local_time(request, run.time)) }
                        }
                    }
                }
                td { (state_badge(status)) }
            }
        }
    };
    let body = html! {
        div.heading {
            h1 { (SECTION) }
            a.button href="/averages" { "Averages" }
            a.button href="/validation" { "Analyser against lab" }
            a.button href="/availability" { "Availability" }
        }
        (unused_specifications(request)?)
        div.card {
            @if paged.items.is_empty() {
                p { "There is no stream to show. A sample's run names its stream in the field " code { "stream" } "." }
            } @else {
                (grid(&["Stream", "Instrument", "Last usable", "Gross MJ/m³", "Wobbe MJ/m³", "Newest run"], &rows))
            }
            (pager(request, "/streams", &paged)?)
        }
    };
    frame::page(request, SECTION, SECTION, &body)
}

pub(super) fn page(request: &Request) -> Answer {
    let asked = api::scope(request)?;
    let stream = request.required("stream")?;
    let of_stream = api::statuses(request, &Scope { lab: None, instrument: None, ..asked })?;
    let status = of_stream.iter().filter(|status| asked.includes(status)).max_by_key(|status| status.last_run);
    let status = status.ok_or_else(|| Problem::not_found("no sample of this stream has come; check the names"))?;
    let scope = Scope {
        lab: Some(&status.lab),
        instrument: Some(&status.instrument),
        range: range_shown(asked.range, status),
        ..asked
    };
    let newest_first = request.folder()?.view(|view| view.results(&scope.samples(), MAX_RUNS_CHARTED))?;
    let (trends, has_more_trends) = trend::of(&newest_first, MAX_CHARTS);
    let is_headline = |trend: &&Trend| trend.quantity.id == HEADLINES[0];
    let mut in_force: Vec<&Specification> = request.library().specifications().iter().collect();
    in_force.retain(|specification| specification.is_for(stream));
    let chart = |trend: &Trend, size| chart(request, trend, size, &lines(&trend.quantity, &in_force, &newest_first));
    let values = status.values();
    let (properties, components): (Vec<_>, Vec<_>) = values.iter().partition(|value| value.quantity.is_property());

    let body = html! {
        div.heading {
            h1 { (stream) " " (state_badge(status)) }
            a.button href=(url("/averages", labels(status))) { "Averages" }
            a.button href=(url("/validation", [("stream", stream)])) { "Against the lab" }
            a.button href=(url("/results", labels(status))) { "All results" }
        }
        @if (2..=MAX_TABS).contains(&of_stream.len()) {
            nav.tabs aria-label="Instruments that measure this stream" {
                @for other in &of_stream {
                    (tab(&url("/stream", labels(other)), labels(other) == labels(status), format!("{} / {}", other.lab, other.instrument)))
                }
            }
        }
        (provenance(request, status))
        @if in_force.is_empty() {
            (unused_specifications(request)?)
        }
        (verdict_cards(request, &newest_first, &in_force))
        div.card {
            h2 { "Trends" }
            (range_form(request, status))
            @if trends.is_empty() {
                p { "There are no figures in this time." }
            } @else {
                p.quiet { (trend_chart::LEGEND) @if !in_force.is_empty() { " The dashed lines are the limits in force." } }
            }
            @if let Some(oldest) = newest_first.get(MAX_RUNS_CHARTED - 1) {
                p.notice {
                    "These are the newest " (MAX_RUNS_CHARTED) " runs, from " (local_time(request, oldest.time))
                    " on. The averages cover any length of time."
                }
            }
            @for trend in trends.iter().filter(is_headline) {
                (chart(trend, Size::Wide))
            }
        }
        div.sides {
            (values_card(request, status, "Latest usable composition", &components))
            (values_card(request, status, "Latest usable properties", &properties))
        }
        (doubted_card(request, &newest_first))
        @if trends.iter().any(|trend| !is_headline(&trend)) {
            div.card {
                h2 { "Each quantity" }
                div.charts {
                    @for trend in trends.iter().filter(|trend| !is_headline(trend)) {
                        (chart(trend, Size::Small))
                    }
                }
                @if has_more_trends {
                    p.quiet { "These are the first " (MAX_CHARTS) " quantities." }
                }
            }
        }
    };
    frame::page(request, SECTION, stream, &body)
}

/// Names each specification that is for no stream there is.
fn unused_specifications(request: &Request) -> Result<Markup, Problem> {
    let in_force = request.library().specifications();
    if in_force.is_empty() {
        return Ok(html! {});
    }
    let all = api::statuses(request, &Scope { lab: None, instrument: None, stream: None, range: Period::ALWAYS })?;
    Ok(html! {
        @for warning in unused(in_force, all.iter().map(|status| status.stream.as_str())) {
            p.notice.lead { (warning) }
        }
    })
}

/// The verdicts on the newest usable run of each method.
fn verdict_cards(request: &Request, newest_first: &[RunResult], in_force: &[&Specification]) -> Markup {
    let mut newest = Vec::<&RunResult>::new();
    for result in newest_first.iter().filter(|result| result.usable) {
        if !newest.iter().any(|other| other.method == result.method) {
            newest.push(result);
        }
    }
    newest.retain(|result| !result.specifications.is_empty());
    let remark = |result: &RunResult| {
        let is_behind = newest_first.iter().any(|other| other.method == result.method && other.time > result.time);
        html! {
            p.quiet {
                "This is the verdict on run " a href=(run_url("/run", &result.key())) { (result.id) } ", of " (local_time(request, result.time)) "."
                @if is_behind { " The runs since then are not usable, so it says nothing of the gas after that." }
            }
        }
    };
    html! {
        @for result in &newest {
            (specifications::card(result, &remark(result)))
        }
        @if newest.is_empty() && !in_force.is_empty() {
            p.notice { "There is no verdict, since this time has no usable run, or its last came before the stream had a specification." }
        }
    }
}

fn range_shown(asked: Period, status: &StreamStatus) -> Period {
    if asked.start > Timestamp::MIN {
        return asked;
    }
    let last = status.last_run.min(asked.end);
    Period { start: last.checked_sub(SignedDuration::from_hours(24 * TREND_DAYS)).unwrap_or(asked.start), ..asked }
}

fn range_form(request: &Request, status: &StreamStatus) -> Markup {
    html! {
        form.fields {
            (hidden(labels(status)))
            (field(request, &format!("From, or the last {TREND_DAYS} days"), "from", "date"))
            (field(request, "To", "to", "date"))
            button { "Show" }
        }
    }
}

/// Says which run the latest values are from, and whether later ones are not usable.
fn provenance(request: &Request, status: &StreamStatus) -> Markup {
    html! {
        p.notice[status.is_behind()] {
            "Measured by " (instrument_link(&status.lab, &status.instrument)) ". "
            @match status.last_usable() {
                Some(run) => {
                    "The last usable run is " a href=(run_url("/run", run)) { (run.id) } ", of " (local_time(request, run.time)) "."
                    @if status.is_behind() {
                        " The runs since then, up to " (local_time(request, status.last_run)) ", are not usable."
                    }
                }
                None => { "None of its runs is usable." }
            }
        }
    }
}

fn values_card(request: &Request, status: &StreamStatus, title: &str, values: &[&LatestValue<'_>]) -> Markup {
    let rows = html! {
        @for LatestValue { quantity, level, run } in values {
            tr {
                td { (quantity.name()) }
                td { (shown(&level_cell(*level))) " " (quantity.unit) }
                td.quiet {
                    (quantity.basis)
                    @if Some(*run) != status.last_usable() {
                        " " a href=(run_url("/run", run)) { "from " (local_time(request, run.time)) }
                    }
                }
            }
        }
    };
    html! {
        @if !values.is_empty() {
            div.card {
                h2 { (title) }
                (grid(&["Quantity", "Value", "Basis"], &rows))
            }
        }
    }
}

fn doubted_card(request: &Request, newest_first: &[RunResult]) -> Markup {
    let doubted = || newest_first.iter().filter(|result| !result.usable && result.status != Status::Pending);
    let newest: Vec<RunResult> = doubted().take(MAX_DOUBTED_SHOWN).cloned().collect();
    html! {
        @if !newest.is_empty() {
            div.card {
                h2 { "Not usable" }
                p.quiet { "The newest of " (counted(doubted().count(), "result")) " in this time." }
                (results::table(request, &newest))
            }
        }
    }
}

fn chart(request: &Request, trend: &Trend, size: Size, limits: &[(&str, f64)]) -> Markup {
    let name = trend.quantity.name();
    let plot = trend_chart::plot(trend, request.zone(), size, limits);
    html! {
        div {
            h3 { (name) }
            figure {
                (plot.svg(&format!("{name}: {}", counted(trend.points.len(), "result"))))
                figcaption {
                    @for (name, level) in limits {
                        strong { (name) " " (Figure(*level)) } " "
                    }
                    (trend.quantity.basis)
                }
            }
        }
    }
}
