//! Control charts as tables, and as a page.

use assayline_schemas::wording::{counted, listed};
use assayline_study::StudyInput;
use assayline_study::chart::{Chart, Charted, Plotted};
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
            chart.chart,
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

/// A series' heading, its charts with their limits at the last point, and its notes.
pub fn summary(own: &Charted) -> (String, Sheet, &[String]) {
    let series = &own.series;
    let results = counted(series.subgroups.iter().map(Vec::len).sum(), "result");
    let unit = series.unit.as_ref().map(|unit| format!(", in {unit}")).unwrap_or_default();
    let heading = format!(
        "{}{unit}: {results} in {}, of which the first {} are the baseline",
        series.name(),
        counted(series.subgroups.len(), "subgroup"),
        own.baseline
    );
    let rows = own.charts.iter().filter_map(|chart| {
        let (last, signals) = (chart.points.last()?, listed(chart.signals().map(|point| point.number.to_string())));
        Some(row![
            chart.title,
            chart.sigma,
            last.center,
            Some(last.lcl).filter(|_| chart.chart != "cusum_upper"),
            Some(last.ucl).filter(|_| chart.chart != "cusum_lower"),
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
            @let (heading, sheet, notes) = summary(own);
            h2 { (own.series.name()) }
            p { (heading.strip_prefix(&own.series.name()).unwrap_or(&heading).trim_start_matches([',', ':', ' '])) "." }
            @for note in notes { p.notice { (note) } }
            @if !sheet.rows.is_empty() { (table(&sheet)) }
            @for chart in &own.charts { (figure(own, chart)) }
            @let signals = own.charts.iter().flat_map(|chart| chart.signals().map(|point| row![chart.title, point.number, point.label, point.value, point.signals.join(", ")]));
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
    let is_of_results = matches!(chart.chart, "individuals" | "moving_range");
    // A one-sided sum has one limit.
    let limits = |point: &Plotted| {
        [
            if chart.chart == "cusum_upper" { 0.0 } else { point.lcl },
            if chart.chart == "cusum_lower" { 0.0 } else { point.ucl },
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
    html! { h3 { (chart.title) } (plot.figure(&format!("{}: {}", chart.title, counted(chart.signals().count(), "signal")))) }
}
