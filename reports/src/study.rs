//! The report: one file, for a browser or a printer.

mod plots;
mod tables;

use std::collections::BTreeSet;

use assayline_schemas::alarm::Signature;
use assayline_study::{Fit, Level, Study, by_component, natural};
use maud::{Markup, html};

use self::tables::Form;
pub use self::tables::Tables;
use crate::notation::{exponents, subscripts};
use crate::page::{document, table, table_with_headers};
use crate::{Sheet, Unwritable, Value, reading, xlsx_bytes};

const TITLE: &str = "Interlaboratory study";
/// As many levels as fit across a page.
const LEVELS_ACROSS: usize = 8;
const RESULTS_ACROSS: usize = 5;

/// As `html` or `xlsx`, or else as JSON.
pub fn file(study: &Study, format: &str, kept: Option<&Signature>) -> Result<Vec<u8>, Unwritable> {
    match format {
        "html" => Ok(report(study, kept).into()),
        "xlsx" => xlsx_bytes(&Tables::exact(study).workbook()),
        _ => serde_json::to_vec_pretty(study).map_err(|error| Unwritable(error.to_string())),
    }
}

pub fn report(study: &Study, kept: Option<&Signature>) -> String {
    document(TITLE, &body(study, kept))
}

pub fn body(study: &Study, kept: Option<&Signature>) -> Markup {
    let tables = Tables::rounded(study);
    let groups = groups(&study.levels);
    html! {
        h1 { (TITLE) @if let Some(by) = kept { ": " (by.why) } }
        p.quiet { (study.procedure) "." }
        h2 { "Conclusion" }
        ul.conclusion { @for line in &study.conclusion { li { (conclusion_line(study, line)) } } }

        h2 { "Consistency of the labs" }
        @for levels in &groups {
            h3 { "Mandel's h and k" (component_suffix(levels)) }
            (plots::mandel(levels))
            h3 { "Cells" (component_suffix(levels)) }
            p.quiet { (subscripts("Each result, and a bar at each lab's mean. The solid line is the general mean, and the dashed ones lie 2 s_R from it. × does not count.")) }
            div.pairs { @for level in *levels { (plots::cells(level)) } }
            h3 { "Youden plots" (component_suffix(levels)) }
            (plots::youden(levels))
        }

        h2 { "The labs' results" }
        p.quiet { "* a straggler (5 %) and ** an outlier (1 %): by Grubbs' test in form B, by Cochran's in form C. What is in [brackets] does not count." }
        @for levels in &groups {
            @for (form, across) in [(Form::Results, RESULTS_ACROSS), (Form::Means, LEVELS_ACROSS), (Form::Deviations, LEVELS_ACROSS)] {
                @for part in levels.chunks(across) { (section_by_lab(&tables.form(form, part), part, "")) }
            }
        }

        h2 { "Precision" }
        p.quiet { (subscripts("s_r is the standard deviation within a lab, s_L between labs, and s_R of both. Two results differ by no more than r = 2.8 s_r within a lab, and R = 2.8 s_R between labs, 19 times in 20.")) }
        (table_with_headers(&tables.precision(), subscripts))
        (section(&tables.with_outliers(), "The levels at which a test removed a lab, with that lab left in."))
        (section(&tables.intervals(), "From χ², for s_R with Satterthwaite's degrees of freedom."))
        (section(&tables.claims(), "Undecided: the estimate exceeds the stated limit, but its interval includes it."))
        (section(&tables.bias(), "By ISO 5725-4. The certificate's own uncertainty is not included."))
        (section(&tables.variances(), "By nested analysis of variance (ISO 5725-3). A negative component is set to 0."))
        (section(&tables.notes(), ""))

        @if study.levels.len() > by_component(&study.levels).count() {
            h2 { "Precision against level" }
            div.pairs { @for levels in by_component(&study.levels) { (plots::against_level(levels, &study.fits)) } }
            (table(&tables.fits()))
        }

        h2 { "Exclusions" }
        @let exclusions = tables.exclusions();
        @if exclusions.rows.is_empty() { p { "Nothing was removed." } } @else { (table(&exclusions)) }
        (section(&tables.tests(), "In the order in which they were applied. The tests for two labs are significant below their critical values."))

        h2 { "Proficiency" }
        (section(&tables.robust(), "Algorithms A and S, and Q/Hampel (ISO 13528), on all cells that no person excluded."))
        @for part in groups.iter().flat_map(|levels| levels.chunks(LEVELS_ACROSS)) {
            (section_by_lab(&tables.scores(part), part, "Against Algorithm A. * z is past 2, a warning; ** z is 3 or more, which calls for action."))
        }

        @if let Some(record) = &study.reading { (reading::section(record)) }

        h2 { "Record" }
        (table(&tables.provenance()))
        @if let Some(by) = kept { p { "Kept by " (by.who) " at " (by.time) "." } }
    }
}

/// Only a line that states one of the study's laws has exponents. In any other, `^` is part of somebody's name.
fn conclusion_line(study: &Study, line: &str) -> Markup {
    let mut laws = study.fits.iter().filter(|fit| fit.chosen).filter_map(Fit::formula);
    if laws.any(|law| line.contains(&law)) {
        exponents(line)
    } else {
        html! { (line) }
    }
}

/// The levels that are shown together: those of one component or, where each component has one level, several components.
fn groups(levels: &[Level]) -> Vec<&[Level]> {
    let has_one_level_each = by_component(levels).all(|levels| levels.len() == 1);
    if has_one_level_each { levels.chunks(LEVELS_ACROSS).collect() } else { by_component(levels).collect() }
}

/// `: Ethane`, where the levels are of one component.
fn component_suffix(levels: &[Level]) -> String {
    match &levels[0].component_name {
        Some(component) if has_one_component(levels) => format!(": {component}"),
        _ => String::new(),
    }
}

fn has_one_component(levels: &[Level]) -> bool {
    levels.iter().all(|level| level.component == levels[0].component)
}

/// The labs that have a result at any of the levels, in natural order.
fn labs_of(levels: &[Level]) -> Vec<&str> {
    let labs: BTreeSet<&str> = levels.iter().flat_map(Level::labs).collect();
    let mut labs: Vec<&str> = labs.into_iter().collect();
    labs.sort_by(|a, b| natural(a, b));
    labs
}

/// Whether a table holds more than the labels of its rows.
fn has_content(sheet: &Sheet) -> bool {
    sheet.rows.iter().any(|row| row.len() < 2 || row[1..].iter().any(|cell| *cell != Value::Null))
}

/// A table under its name, or nothing if it is empty.
fn section(sheet: &Sheet, remark: &str) -> Markup {
    html! {
        @if has_content(sheet) {
            h3 { (sheet.name) }
            @if !remark.is_empty() { p.quiet { (subscripts(remark)) } }
            (table_with_headers(sheet, subscripts))
        }
    }
}

/// As [`section`], for a table with a column for each of `levels`. Its headers are the users' own words.
fn section_by_lab(sheet: &Sheet, levels: &[Level], remark: &str) -> Markup {
    html! {
        @if has_content(sheet) {
            h3 { (sheet.name) (component_suffix(levels)) }
            @if !remark.is_empty() { p.quiet { (remark) } }
            (table(sheet))
        }
    }
}
