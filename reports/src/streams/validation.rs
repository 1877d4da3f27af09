//! An analyser against the lab: the bias, each difference, and the spot samples that have no partner.

use assayline_schemas::SCHEMA_VERSION;
use assayline_schemas::decimal::Figure;
use assayline_schemas::zone::Zone;
use assayline_study::streams::validation::{Comparison, Pair, Unpaired, Validation};
use maud::{Markup, html};
use serde_json::json;

use super::{level_cell, notes_sheet};
use crate::page::{document, table};
use crate::plot::{Axis, Dash, Mark, Plot, Size};
use crate::{Sheet, Value, row};

const MAX_CHARTS: usize = 96;
const MAX_ROWS_SHOWN: usize = 2_000;
const LEGEND: &str = "The solid line is the bias, and the dashed ones are ±R. × marks a difference beyond R.";

const NAMES: [&str; 6] = ["stream", "analyser", "lab", "quantity", "unit", "basis"];

fn names(Comparison { stream, analyser, lab, quantity, .. }: &Comparison) -> Vec<Value> {
    row![stream, analyser, lab, quantity.id, quantity.unit, quantity.basis.to_string()]
}

fn biases(validation: &Validation) -> Sheet {
    let columns = ["pairs", "n", "bias", "sd", "low", "high", "significant", "beyond_R"];
    let line = |comparison: &Comparison| {
        let bias = comparison.bias;
        let interval = bias.and_then(|bias| bias.interval);
        let figures = row![
            comparison.pairs.len(),
            bias.map_or(0, |bias| bias.count),
            bias.map(|bias| bias.mean),
            bias.and_then(|bias| bias.sd),
            interval.map(|[low, _]| low),
            interval.map(|[_, high]| high),
            bias.and_then(|bias| bias.is_significant()),
            comparison.beyond_big_r(),
        ];
        [names(comparison), figures].concat()
    };
    Sheet::new("bias", NAMES.into_iter().chain(columns)).with(validation.comparisons.iter().map(line))
}

/// A row for each pair and quantity.
pub fn differences(validation: &Validation) -> Sheet {
    let columns = [
        "sampled",
        "sample",
        "lab_run",
        "analyser_run",
        "analyser_time",
        "lab_value",
        "analyser_value",
        "difference",
        "R",
        "within_R",
    ];
    let mut sheet = Sheet::new("differences", NAMES.into_iter().chain(columns));
    for comparison in &validation.comparisons {
        for pair in &comparison.pairs {
            let mut cells = names(comparison);
            cells.extend(row![
                pair.sampled,
                pair.sample,
                pair.lab_run.id,
                pair.analyser_run.id,
                pair.analyser_run.time
            ]);
            cells.extend([pair.lab, pair.analyser].map(level_cell));
            cells.extend(row![pair.difference(), pair.big_r, pair.is_within_big_r()]);
            sheet.rows.push(cells);
        }
    }
    sheet
}

fn unpaired(validation: &Validation) -> Sheet {
    let line = |Unpaired { run, sample, stream, sampled, reason }: &Unpaired| {
        row![stream, format!("{}/{}", run.lab, run.instrument), sample, run.id, sampled, reason.words()]
    };
    Sheet::new("unpaired", ["stream", "lab", "sample", "run_id", "sampled", "reason"])
        .with(validation.unpaired.iter().map(line))
}

pub fn workbook(validation: &Validation) -> [Sheet; 4] {
    [differences(validation), biases(validation), unpaired(validation), notes_sheet(&validation.notes)]
}

pub fn json(validation: &Validation) -> serde_json::Value {
    let objects = |sheet: Sheet| sheet.rows.iter().map(|row| sheet.object(row)).collect::<Vec<_>>();
    json!({
        "schema": SCHEMA_VERSION,
        "bias": objects(biases(validation)),
        "differences": objects(differences(validation)),
        "unpaired": objects(unpaired(validation)),
        "notes": validation.notes,
    })
}

/// The comparisons of one analyser with one lab's instrument, under their heading.
fn groups(validation: &Validation) -> impl Iterator<Item = (String, &[Comparison])> {
    let groups = validation.comparisons.chunk_by(|a, b| (&a.stream, &a.lab) == (&b.stream, &b.lab));
    groups.map(|group| (format!("{}: {} against {}", group[0].stream, group[0].analyser, group[0].lab), group))
}

/// A difference has few figures that mean anything.
fn short(number: f64) -> String {
    format!("{:.3}", Figure(number))
}

fn bias_table(group: &[Comparison]) -> Sheet {
    let line = |comparison: &Comparison| {
        let bias = comparison.bias;
        row![
            comparison.quantity.name(),
            comparison.quantity.unit,
            comparison.pairs.len(),
            bias.map(|bias| short(bias.mean)),
            bias.and_then(|bias| bias.interval).map(|[low, high]| format!("{} to {}", short(low), short(high))),
            bias.and_then(|bias| bias.is_significant()).map(|is_significant| if is_significant { "yes" } else { "no" }),
            comparison.beyond_big_r().map_or("no R".to_owned(), |count| count.to_string()),
        ]
    };
    Sheet::new("", ["quantity", "unit", "pairs", "bias", "95 % interval", "significant", "beyond R"])
        .with(group.iter().map(line))
}

fn pairs_table(group: &[Comparison], zone: &Zone, is_shown: fn(&Pair) -> bool) -> Sheet {
    let columns = ["sampled", "sample", "analyser's run", "quantity", "lab", "analyser", "difference", "R", "verdict"];
    let mut sheet = Sheet::new("", columns);
    for comparison in group {
        for pair in comparison.pairs.iter().filter(|pair| is_shown(pair)) {
            let verdict = pair.is_within_big_r().map(|is_within| if is_within { "within R" } else { "beyond R" });
            let mut cells =
                row![zone.show(pair.sampled), pair.sample, pair.analyser_run.id, comparison.quantity.name()];
            cells.extend([pair.lab, pair.analyser].map(level_cell));
            cells.extend(row![pair.difference().map(short), pair.big_r, verdict]);
            sheet.rows.push(cells);
        }
    }
    sheet
}

fn is_beyond_big_r(pair: &Pair) -> bool {
    pair.is_within_big_r() == Some(false)
}

/// The spot samples without a partner, for people.
fn unpaired_table(validation: &Validation, zone: &Zone) -> Sheet {
    let line = |Unpaired { run, sample, stream, sampled, reason }: &Unpaired| {
        let lab = format!("{}/{}", run.lab, run.instrument);
        row![sampled.map(|time| zone.show(time)), sample, run.id, lab, stream, reason.words()]
    };
    Sheet::new("", ["sampled", "sample", "run", "lab", "stream", "why"]).with(validation.unpaired.iter().map(line))
}

/// For a terminal: each table that has rows, with its heading.
pub fn summary(validation: &Validation, zone: &Zone) -> Vec<(String, Sheet)> {
    let mut tables = Vec::new();
    for (heading, group) in groups(validation) {
        tables.push((heading, bias_table(group)));
        tables.push(("Differences beyond R".to_owned(), pairs_table(group, zone, is_beyond_big_r)));
    }
    tables.push(("Spot samples without a partner".to_owned(), unpaired_table(validation, zone)));
    tables.retain(|(_, sheet)| !sheet.rows.is_empty());
    tables
}

fn chart(comparison: &Comparison, zone: &Zone) -> Plot {
    let pairs: Vec<(&Pair, f64)> =
        comparison.pairs.iter().filter_map(|pair| Some((pair, pair.difference()?))).collect();
    let at = |pair: &Pair| pair.sampled.as_second() as f64;
    let limits: Vec<(f64, f64)> = pairs.iter().filter_map(|(pair, _)| Some((at(pair), pair.big_r?))).collect();
    let heights =
        pairs.iter().map(|(_, difference)| *difference).chain(limits.iter().flat_map(|(_, limit)| [*limit, -limit]));
    let times = Axis::times(&zone.0, pairs.iter().map(|(pair, _)| pair.sampled));
    let mut plot = Plot::new(Size::Small, times, Axis::linear(&comparison.quantity.unit, heights.chain([0.0])));
    for sign in [1.0, -1.0] {
        match limits.first() {
            Some((_, first)) if limits.iter().all(|(_, limit)| limit == first) => {
                plot.level_line(sign * first, "", Dash::Dashed);
            }
            Some(_) => plot.line(limits.iter().map(|(time, limit)| (*time, sign * limit)), Dash::Dashed),
            None => {}
        }
    }
    if let Some(bias) = comparison.bias {
        plot.level_line(bias.mean, "", Dash::Solid);
    }
    for (pair, difference) in pairs {
        plot.mark(at(pair), difference, if is_beyond_big_r(pair) { Mark::Cross } else { Mark::Dot });
    }
    plot
}

fn first_rows(mut sheet: Sheet) -> Markup {
    let count = sheet.rows.len();
    sheet.rows.truncate(MAX_ROWS_SHOWN);
    html! {
        (table(&sheet))
        @if count > MAX_ROWS_SHOWN {
            p.quiet { "These are " (MAX_ROWS_SHOWN) " of " (count) " rows. The workbook has all." }
        }
    }
}

fn group_section(heading: &str, group: &[Comparison], zone: &Zone) -> Markup {
    let beyond = pairs_table(group, zone, is_beyond_big_r);
    // The components come first, since only they have an R.
    let mut charted: Vec<&Comparison> = group.iter().filter(|comparison| comparison.bias.is_some()).collect();
    charted.sort_by_key(|comparison| comparison.quantity.is_property());
    html! {
        h2 { (heading) }
        (table(&bias_table(group)))
        @if !beyond.rows.is_empty() {
            h3 { "Differences beyond R" }
            (first_rows(beyond))
        }
        h3 { "Analyser minus lab" }
        p.quiet { (LEGEND) }
        div.pairs {
            @for comparison in charted.iter().take(MAX_CHARTS) {
                (chart(comparison, zone).figure(&comparison.quantity.name()))
            }
        }
        @if charted.len() > MAX_CHARTS {
            p.quiet { "These are " (MAX_CHARTS) " of " (charted.len()) " quantities." }
        }
        details {
            summary { "Each difference" }
            (first_rows(pairs_table(group, zone, |_| true)))
        }
    }
}

pub fn body(validation: &Validation, zone: &Zone) -> Markup {
    html! {
        @for note in &validation.notes {
            p { (note) }
        }
        @if !validation.unpaired.is_empty() {
            h2 { "Spot samples without a partner" }
            (first_rows(unpaired_table(validation, zone)))
        }
        @for (heading, group) in groups(validation) {
            (group_section(&heading, group, zone))
        }
    }
}

pub fn report(validation: &Validation, zone: &Zone) -> String {
    const TITLE: &str = "Analyser against lab";
    let page = html! {
        h1 { (TITLE) }
        (body(validation, zone))
        footer { "Times are in " (zone.name()) "." }
    };
    document(TITLE, &page)
}
