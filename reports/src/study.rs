//! The report: one file, for a browser or a printer.

mod plots;
mod tables;

use assayline_schemas::alarm::Signature;
use assayline_study::{Level, Study, by_component};
use maud::{Markup, html};

use self::tables::Form;
pub use self::tables::Tables;
use crate::page::{document, table};
use crate::{Sheet, Unwritable, xlsx_bytes};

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
    // Where each component has one level, they are shown side by side.
    let groups: Vec<&[Level]> = match by_component(&study.levels).all(|levels| levels.len() == 1) {
        true => study.levels.chunks(LEVELS_ACROSS).collect(),
        false => by_component(&study.levels).collect(),
    };
    html! {
        h1 { (TITLE) @if let Some(by) = kept { ": " (by.why) } }
        p.quiet { (study.procedure) "." }
        h2 { "Conclusion" }
        ul.conclusion { @for line in &study.conclusion { li { (line) } } }

        h2 { "The labs' results" }
        p.quiet { "* a straggler (5 %) and ** an outlier (1 %): by Grubbs' test in form B, by Cochran's in form C. What is in [brackets] does not count." }
        @for levels in &groups {
            @for (form, across) in [(Form::Results, RESULTS_ACROSS), (Form::Means, LEVELS_ACROSS), (Form::Deviations, LEVELS_ACROSS)] {
                @for part in levels.chunks(across) { (section(&tables.form(form, part), &of(part), "")) }
            }
        }

        h2 { "Precision" }
        p.quiet { "s_r is the standard deviation within a lab, s_L between labs, and s_R of both. Two results differ by no more than r = 2.8 s_r within a lab, and R = 2.8 s_R between labs, 19 times in 20." }
        (table(&tables.precision()))
        (section(&tables.with_outliers(), "", "The levels at which a test removed a lab, with that lab left in."))
        (section(&tables.intervals(), "", "From χ², for s_R with Satterthwaite's degrees of freedom."))
        (section(&tables.claims(), "", "Undecided: the estimate exceeds the stated limit, but its interval includes it."))
        (section(&tables.bias(), "", "By ISO 5725-4. The certificate's own uncertainty is not included."))
        (section(&tables.variances(), "", "By nested analysis of variance (ISO 5725-3). A negative component is set to 0."))
        (section(&tables.notes(), "", ""))

        h2 { "Consistency of the labs" }
        @for levels in &groups {
            h3 { "Mandel's h and k" (of(levels)) }
            (plots::mandel(levels))
            h3 { "Cells" (of(levels)) }
            p.quiet { "Each result, and a bar at each lab's mean. The solid line is the general mean, and the dashed ones lie 2 s_R from it. × does not count." }
            div.pairs { @for level in *levels { (plots::cells(level)) } }
            h3 { "Youden plots" (of(levels)) }
            (plots::youden(levels))
        }

        @if study.levels.len() > by_component(&study.levels).count() {
            h2 { "Precision against level" }
            div.pairs { @for levels in by_component(&study.levels) { (plots::against_level(levels, &study.fits)) } }
            (table(&tables.fits(false)))
        }

        h2 { "Exclusions" }
        @let exclusions = tables.exclusions();
        @if exclusions.rows.is_empty() { p { "Nothing was removed." } } @else { (table(&exclusions)) }
        (section(&tables.tests(), "", "In the order in which they were applied. The tests for two labs are significant below their critical values."))

        h2 { "Proficiency" }
        (section(&tables.robust(), "", "Algorithms A and S, and Q/Hampel (ISO 13528), on all cells that no person excluded."))
        @for part in groups.iter().flat_map(|levels| levels.chunks(LEVELS_ACROSS)) {
            (section(&tables.scores(part), &of(part), "Against Algorithm A. * z is past 2, a warning; ** z is 3 or more, which calls for action."))
        }

        @if let Some(reading) = &study.reading { (crate::reading::section(reading)) }

        h2 { "Record" }
        (table(&tables.provenance()))
        @if let Some(by) = kept { p { "Kept by " (by.who) " at " (by.time) "." } }
    }
}

/// `: ethane`, where the levels are of one component.
fn of(levels: &[Level]) -> String {
    let component =
        levels[0].component.as_ref().filter(|_| levels.iter().all(|level| level.component == levels[0].component));
    component.map(|component| format!(": {component}")).unwrap_or_default()
}

fn section(sheet: &Sheet, suffix: &str, remark: &str) -> Markup {
    let has_content =
        sheet.rows.iter().any(|row| row.len() < 2 || row[1..].iter().any(|cell| *cell != crate::Value::Null));
    html! {
        @if has_content {
            h3 { (sheet.name) (suffix) }
            @if !remark.is_empty() { p.quiet { (remark) } }
            (table(sheet))
        }
    }
}
