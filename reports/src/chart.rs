//! Control charts as tables, and as a page.

use assayline_schemas::wording::{counted, listed};
use assayline_study::StudyInput;
use assayline_study::chart::{Chart, ChartType, Charted, Plotted};
use maud::{Markup, html};

use crate::page::{document, table};
use crate::plot::{Axis, Dash, Mark, Plot, Size};
use crate::{Sheet, row};

/// Beyond this the dots would hide the line.
const MOST_DOTS: usize = 400;
const MOST_SIGNALS: usize = 200;

/// One row a point.
pub fn points(all: &[Charted]) -> Sheet {
    let rows = all.iter().flat_map(|own| {
        own.charts.iter().flat_map(move |chart| chart.points.iter().map(move |point| (&own.series, chart, point)))
    });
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
    Sheet::new("points", columns).with(rows.map(|(series, chart, own)| {
        row![
            series.lab,
            series.instrument,
            series.material,
            series.component,
            chart.chart.name(),
            own.number,
            own.label,
            own.value,
            own.center,
            own.lcl,
            own.ucl,
            own.signals.join(", ")
        ]
    }))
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
pub fn summary(own: &Charted) -> (String, Sheet, &[String]) {
    let separator = if own.series.unit.is_some() { ',' } else { ':' };
    let heading = format!("{}{separator} {}", own.series.name(), description(own));
    let rows = own.charts.iter().filter_map(|chart| {
        let (last, signals) = (chart.points.last()?, listed(chart.signals().map(|point| point.number.to_string())));
        Some(row![
            chart.chart.title(),
            chart.sigma,
            last.center,
            Some(last.lcl).filter(|_| chart.chart != ChartType::CusumUpper),
            Some(last.ucl).filter(|_| chart.chart != ChartType::CusumLower),
            if signals.is_empty() { "none" } else { &signals }
        ])
    });
    (
        heading,
        Sheet::new("", ["chart", "σ", "centre", "lower limit", "upper limit", "signals at"]).with(rows),
        &own.notes,
    )
}

pub fn report(all: &[Charted], evidence: &StudyInput) -> String {
    document("Control charts", &body(all, evidence))
}

pub fn body(all: &[Charted], evidence: &StudyInput) -> Markup {
    html! {
        h1 { "Control charts" }
        p.quiet { "The solid line is the centre, and the dashed ones are the limits. The baseline ends at the upright line. × is a signal." }
        @for own in all {
            @let (_, sheet, notes) = summary(own);
            h2 { (own.series.name()) }
            p { (description(own)) "." }
            @for note in notes { p.notice { (note) } }
            @if !sheet.rows.is_empty() { (table(&sheet)) }
            @for chart in &own.charts { (figure(own, chart)) }
            @let signals = own.charts.iter().flat_map(|chart| chart.signals().map(|point| row![chart.chart.title(), point.number, point.label, point.value, point.signals.join(", ")]));
            @let signals = Sheet::new("", ["chart", "number", "at", "value", "signal"]).with(signals.take(MOST_SIGNALS));
            @if !signals.rows.is_empty() { h3 { "Signals" @if signals.rows.len() == MOST_SIGNALS { ", the first " (MOST_SIGNALS) } } (table(&signals)) }
        }
        @for fault in &evidence.refused { p.notice { "Refused: " (fault) } }
        (crate::reading::section(&evidence.reading))
        footer {
            @for source in &evidence.sources { (source.name) ", SHA-256 " (source.sha256) ". " }
            @if evidence.invalid_runs > 0 { "Left out: " (counted(evidence.invalid_runs, "invalid run")) ". " }
            "assayline " (env!("CARGO_PKG_VERSION"))
        }
    }
}

fn figure(own: &Charted, chart: &Chart) -> Markup {
    let (points, subgroups) = (&chart.points, &own.series.subgroups);
    let is_of_results = matches!(chart.chart, ChartType::Individuals | ChartType::MovingRange);
    // A one-sided sum has one limit.
    let limits = |point: &Plotted| {
        [
            if chart.chart == ChartType::CusumUpper { 0.0 } else { point.lcl },
            if chart.chart == ChartType::CusumLower { 0.0 } else { point.ucl },
        ]
    };
    let heights = || points.iter().flat_map(|point| limits(point).into_iter().chain([point.value]));
    let ends = points
        .first()
        .zip(points.last())
        .filter(|(first, _)| first.label.parse::<f64>().is_err())
        .map(|(first, last)| format!(", {} to {}", first.label, last.label))
        .unwrap_or_default();
    let x = Axis::linear(
        &format!("{}{ends}", if is_of_results { "result" } else { "subgroup" }),
        points.iter().map(|point| point.number as f64).chain([0.0]),
    );
    let mut plot = Plot::new(Size::Wide, x, Axis::linear("", heights()));
    let stepped = |height: &dyn Fn(&Plotted) -> f64| {
        points
            .iter()
            .flat_map(|point| [-0.5, 0.5].map(|side| (point.number as f64 + side, height(point))))
            .collect::<Vec<_>>()
    };
    plot.line(stepped(&|point| point.center), Dash::Solid);
    (0..2).for_each(|side| plot.line(stepped(&|point| limits(point)[side]), Dash::Dashed));
    let baseline =
        if is_of_results { subgroups[..own.baseline].iter().map(Vec::len).sum() } else { own.baseline } as f64 + 0.5;
    plot.line([f64::min, f64::max].map(|end| (baseline, heights().reduce(end).unwrap_or(0.0))), Dash::Solid);
    plot.trace(points.iter().map(|point| (point.number as f64, point.value)));
    for point in points.iter().filter(|point| points.len() <= MOST_DOTS || !point.signals.is_empty()) {
        plot.mark(point.number as f64, point.value, if point.signals.is_empty() { Mark::Dot } else { Mark::Cross });
    }
    html! { h3 { (chart.chart.title()) } (plot.figure(&format!("{}: {}", chart.chart.title(), counted(chart.signals().count(), "signal")))) }
}
