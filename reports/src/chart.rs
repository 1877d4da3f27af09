//! Control charts as tables, and as a page.

use assayline_schemas::wording::{counted, listed};
use assayline_study::StudyInput;
use assayline_study::chart::{Chart, ChartType, Charted, Plotted};
use maud::{Markup, html};

use crate::page::{document, table};
use crate::plot::{Axis, Dash, Mark, Plot, Size};
use crate::{Sheet, reading, row};

/// Beyond this the dots would hide the line.
const MAX_DOTS: usize = 400;
const MAX_SIGNALS: usize = 200;

/// One row a point.
pub fn points(all: &[Charted]) -> Sheet {
    let columns = [
        "lab",
        "instrument",
        "material",
        "component",
        "chart",
        "number",
        "label",
        "value",
        "center",
        "lcl",
        "ucl",
        "signals",
    ];
    let mut sheet = Sheet::new("points", columns);
    for Charted { series, charts, .. } in all {
        for chart in charts {
            for point in &chart.points {
                sheet.rows.push(row![
                    series.lab,
                    series.instrument,
                    series.material,
                    series.component,
                    chart.chart.name(),
                    point.number,
                    point.label,
                    point.value,
                    point.center,
                    point.lcl,
                    point.ucl,
                    point.signals.join(", ")
                ]);
            }
        }
    }
    sheet
}

/// What a series holds: `in mol%: 50 results in 25 subgroups, …`.
fn description(charted: &Charted) -> String {
    let series = &charted.series;
    let unit = series.unit.as_ref().map(|unit| format!("in {unit}: ")).unwrap_or_default();
    let results = counted(series.subgroups.iter().map(Vec::len).sum(), "result");
    let subgroups = counted(series.subgroups.len(), "subgroup");
    format!("{unit}{results} in {subgroups}, of which the first {} are the baseline", charted.baseline)
}

/// A series' heading, its charts with their limits at the last point, and its notes.
pub fn summary(charted: &Charted) -> (String, Sheet, &[String]) {
    let separator = if charted.series.unit.is_some() { ',' } else { ':' };
    let heading = format!("{}{separator} {}", charted.series.name(), description(charted));
    (heading, limits_sheet(charted), &charted.notes)
}

fn limits_sheet(charted: &Charted) -> Sheet {
    let rows = charted.charts.iter().filter_map(|chart| {
        let last = chart.points.last()?;
        let [lower, upper] = limits(chart, last);
        let signals = listed(chart.signals().map(|point| point.number.to_string()));
        let signals = if signals.is_empty() { "none" } else { &signals };
        Some(row![chart.chart.title(), chart.sigma, last.center, lower, upper, signals])
    });
    Sheet::new("", ["chart", "σ", "centre", "lower limit", "upper limit", "signals at"]).with(rows)
}

/// The lower and the upper limit at a point. A one-sided sum has only one.
fn limits(chart: &Chart, point: &Plotted) -> [Option<f64>; 2] {
    match chart.chart {
        ChartType::CusumUpper => [None, Some(point.ucl)],
        ChartType::CusumLower => [Some(point.lcl), None],
        _ => [Some(point.lcl), Some(point.ucl)],
    }
}

fn signals_sheet(charted: &Charted) -> Sheet {
    let rows = charted.charts.iter().flat_map(|chart| {
        let title = chart.chart.title();
        chart.signals().map(move |point| row![title, point.number, point.label, point.value, point.signals.join(", ")])
    });
    Sheet::new("", ["chart", "number", "at", "value", "signal"]).with(rows.take(MAX_SIGNALS))
}

pub fn report(all: &[Charted], input: &StudyInput) -> String {
    document("Control charts", &body(all, input))
}

pub fn body(all: &[Charted], input: &StudyInput) -> Markup {
    html! {
        h1 { "Control charts" }
        p.quiet { "The solid line is the centre, and the dashed ones are the limits. The baseline ends at the upright line. × is a signal." }
        @for charted in all {
            @let sheet = limits_sheet(charted);
            h2 { (charted.series.name()) }
            p { (description(charted)) "." }
            @for note in &charted.notes { p.notice { (note) } }
            @if !sheet.rows.is_empty() { (table(&sheet)) }
            @for chart in &charted.charts { (figure(charted, chart)) }
            @let signals = signals_sheet(charted);
            @if !signals.rows.is_empty() { h3 { "Signals" @if signals.rows.len() == MAX_SIGNALS { ", the first " (MAX_SIGNALS) } } (table(&signals)) }
        }
        @for fault in &input.refused { p.notice { "Refused: " (fault) } }
        (reading::section(&input.reading))
        footer {
            @for source in &input.sources { (source.name) ", SHA-256 " (source.sha256) ". " }
            @if input.invalid_runs > 0 { "Left out: " (counted(input.invalid_runs, "invalid run")) ". " }
            "assayline " (env!("CARGO_PKG_VERSION"))
        }
    }
}

/// Whether a chart has a point for each result, and not for each subgroup.
fn is_of_results(chart: &Chart) -> bool {
    matches!(chart.chart, ChartType::Individuals | ChartType::MovingRange)
}

/// Names the first and the last point too, unless their labels are mere numbers.
fn x_title(chart: &Chart) -> String {
    let noun = if is_of_results(chart) { "result" } else { "subgroup" };
    match (chart.points.first(), chart.points.last()) {
        (Some(first), Some(last)) if first.label.parse::<f64>().is_err() => {
            format!("{noun}, {} to {}", first.label, last.label)
        }
        _ => noun.to_owned(),
    }
}

/// A line that is level across each point, since limits change with the size of the subgroup.
fn stepped(points: &[Plotted], height: impl Fn(&Plotted) -> f64) -> impl Iterator<Item = (f64, f64)> {
    points.iter().flat_map(move |point| [-0.5, 0.5].map(|side| (point.number as f64 + side, height(point))))
}

fn figure(charted: &Charted, chart: &Chart) -> Markup {
    let points = &chart.points;
    let lower = |point: &Plotted| limits(chart, point)[0].unwrap_or(0.0);
    let upper = |point: &Plotted| limits(chart, point)[1].unwrap_or(0.0);
    let heights = || points.iter().flat_map(|point| [lower(point), upper(point), point.value]);
    let x = Axis::linear(&x_title(chart), points.iter().map(|point| point.number as f64).chain([0.0]));
    let mut plot = Plot::new(Size::Wide, x, Axis::linear("", heights()));
    plot.line(stepped(points, |point| point.center), Dash::Solid);
    plot.line(stepped(points, lower), Dash::Dashed);
    plot.line(stepped(points, upper), Dash::Dashed);

    let baseline_points = if is_of_results(chart) {
        charted.series.subgroups[..charted.baseline].iter().map(Vec::len).sum()
    } else {
        charted.baseline
    };
    let baseline_end = baseline_points as f64 + 0.5;
    let lowest = heights().reduce(f64::min).unwrap_or(0.0);
    let highest = heights().reduce(f64::max).unwrap_or(0.0);
    plot.line([(baseline_end, lowest), (baseline_end, highest)], Dash::Solid);

    plot.trace(points.iter().map(|point| (point.number as f64, point.value)));
    for point in points {
        if !point.signals.is_empty() {
            plot.mark(point.number as f64, point.value, Mark::Cross);
        } else if points.len() <= MAX_DOTS {
            plot.mark(point.number as f64, point.value, Mark::Dot);
        }
    }
    let title = chart.chart.title();
    let caption = format!("{title}: {}", counted(chart.signals().count(), "signal"));
    html! { h3 { (title) } (plot.figure(&caption)) }
}
