//! Labs' results and an analyst's choices become an interlaboratory study or a set of control charts, as data. The
//! formulas are in `stats`, and the tables and pages in `reports`; nothing here reads a file or a clock. Start at
//! [`evaluate`] and `level.rs` for a study, and at [`chart::of`] for charts. The crate is internal to assayline.

mod adoption;
pub mod chart;
mod choice;
mod conclusion;
mod entry;
mod figures;
mod fits;
mod gather;
mod input;
mod lab_codes;
mod level;
mod nesting;
mod rules;
mod spelling;
pub mod streams;

use std::cmp::Ordering;

use assayline_schemas::method::Library;
use assayline_schemas::wording::counted;
use assayline_schemas::{SCHEMA_VERSION, Text};
pub use assayline_stats::inference::Claim;
pub use assayline_stats::outliers::Verdict;
pub use assayline_stats::robust::Performance;
use jiff::Timestamp;
use serde::Serialize;

pub use self::adoption::{LimitModel, adoption};
pub use self::choice::Choice;
pub use self::entry::Entry;
pub use self::figures::{CellFigures, Figures, Indicators};
pub use self::fits::{Fit, points};
pub use self::input::{Details, ReadingRecord, Results, Source, StudyInput, TypedNames};
pub use self::level::{DecidedBy, Level, QHampel, Removal, Robust, StatedClaim};
pub use self::nesting::{Nested, OddInstrument, Tier, VarianceSource};
pub use self::rules::{Censored, Factor, Outliers, Profile, Rules, certified};
pub use self::spelling::unify_spellings;
pub use assayline_schemas::wording::titled as component_name;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The analyst's choices do not fit the results.
    #[error("{0}")]
    Usage(String),
    /// The results can't be evaluated.
    #[error("{0}")]
    Unusable(String),
}

type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Serialize)]
pub struct Study {
    pub schema: u32,
    /// The version of assayline.
    pub version: &'static str,
    /// How outliers were treated, in words.
    pub procedure: &'static str,
    pub inputs: Vec<Source>,
    /// How many runs were left out as invalid.
    pub invalid_runs: usize,
    /// The API takes this out, and sends it under another name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reading: Option<ReadingRecord>,
    /// Input that could not be used.
    pub refused: Vec<String>,
    pub notes: Vec<String>,
    pub conclusion: Vec<String>,
    pub levels: Vec<Level>,
    pub fits: Vec<Fit>,
    /// Each lab's name and code, if they are coded.
    #[serde(skip)]
    pub codes: Vec<(Text, Text)>,
    /// The part of `refused` that arose in evaluating, and so was not reported while the files were read.
    #[serde(skip)]
    pub refused_levels: Vec<String>,
}

/// Each level is judged by the limits in force at its last result, or `today` if its results have no dates.
pub fn evaluate(input: StudyInput, rules: &Rules, library: &Library, today: Timestamp) -> Result<Study> {
    let StudyInput {
        results,
        typed_names,
        above_range,
        mut reading,
        mut sources,
        invalid_runs,
        mut refused,
        mut notes,
        is_of_runs,
    } = input;
    if results.is_empty() {
        return Err(no_results(&refused, invalid_runs));
    }
    let mut gathered = gather::by_level(results, &typed_names, rules, library)?;
    for level in &mut gathered.levels {
        level.count_above_range(&above_range);
    }
    if reading.rows_left_out() > 0 {
        let rows = counted(reading.rows_left_out(), "row");
        notes.push(format!("Left out in reading: {rows}; the record of how the files were read says which, and why."));
    }
    let mut codes = Vec::new();
    if rules.code_labs {
        codes = lab_codes::apply(&mut gathered.levels);
        // Names of files, and the text of rows, may give a lab away.
        for (source, number) in sources.iter_mut().zip(1..) {
            source.name = format!("input {number}");
        }
        reading.hide_names();
        refused.fill("a row or file that could not be read".to_owned());
    }
    refused.extend(gathered.refused.iter().cloned());
    let has_factors = gathered.levels.iter().any(|level| !nesting::varying(&level.entries).is_empty());
    if has_factors && !is_of_runs && rules.nested.is_none() {
        notes.push("Some labs measured on several instruments or days, which counts as repeatability here; --nested tells them apart.".to_owned());
    }
    let levels: Vec<Level> = gathered
        .levels
        .into_iter()
        .map(|level| Level::of(level, rules, is_of_runs, library, today))
        .collect::<Result<_>>()?;
    let mut study = Study {
        schema: SCHEMA_VERSION,
        version: env!("CARGO_PKG_VERSION"),
        procedure: rules.procedure(),
        inputs: sources,
        invalid_runs,
        reading: Some(reading),
        refused,
        notes,
        conclusion: Vec::new(),
        fits: by_component(&levels).flat_map(fits::against_level).collect(),
        levels,
        codes,
        refused_levels: gathered.refused,
    };
    study.conclusion = conclusion::of(&study);
    Ok(study)
}

fn no_results(refused: &[String], invalid_runs: usize) -> Error {
    if !refused.is_empty() {
        return Error::Unusable("there are no results to study until what was refused is settled".to_owned());
    }
    let invalid =
        if invalid_runs > 0 { format!(" ({invalid_runs} invalid runs were left out)") } else { String::new() };
    Error::Unusable(format!(
        "there are no results to study{invalid}; give results with a lab and a material, or select more"
    ))
}

impl Study {
    /// Each lab, and then each lab on one material, as `--exclude` takes it and in words.
    pub fn exclusions_possible(&self) -> Vec<(String, String)> {
        const MAX_CELLS: usize = 500;
        let mut cells: Vec<(&Text, Option<&Text>)> = Vec::new();
        for level in &self.levels {
            let included = level.entries.iter().filter(|entry| !entry.is_excluded());
            cells.extend(included.map(|entry| (&entry.details.lab, level.material.as_ref())));
        }
        cells.sort_by(|a, b| natural(a.0, b.0).then(a.1.cmp(&b.1)));
        cells.dedup();

        let mut whole_labs = Vec::new();
        let mut single_materials = Vec::new();
        for lab_cells in cells.chunk_by(|a, b| a.0 == b.0) {
            let (lab, _) = lab_cells[0];
            let name = self.real_name(lab);
            whole_labs.push((name.to_string(), lab.to_string()));
            if lab_cells.len() > 1 && cells.len() <= MAX_CELLS {
                for material in lab_cells.iter().filter_map(|(_, material)| *material) {
                    single_materials.push((format!("{name}:{material}"), format!("{lab}, only on {material}")));
                }
            }
        }
        whole_labs.into_iter().chain(single_materials).collect()
    }

    /// The name behind a lab's code, if labs are coded.
    fn real_name<'a>(&'a self, lab: &'a Text) -> &'a Text {
        self.codes.iter().find(|(_, code)| code == lab).map_or(lab, |(name, _)| name)
    }

    /// Whether a test or a stated limit found anything.
    pub fn has_findings(&self) -> bool {
        self.levels.iter().any(Level::has_findings)
    }
}

pub fn by_component(levels: &[Level]) -> impl Iterator<Item = &[Level]> {
    levels.chunk_by(|a, b| a.component == b.component)
}

/// Sorts lab 2 before lab 10. Names that differ never compare equal.
pub fn natural(a: &str, b: &str) -> Ordering {
    /// Each run of digits or of other bytes. Numbers sort before text, and a shorter number before a longer one.
    fn pieces(name: &str) -> impl Iterator<Item = (usize, &[u8])> {
        name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|piece| {
            if !piece[0].is_ascii_digit() {
                return (usize::MAX, piece);
            }
            let leading_zeros = piece.iter().take_while(|digit| **digit == b'0').count();
            let digits = &piece[leading_zeros..];
            (digits.len(), digits)
        })
    }
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_in_names_sort_by_value() {
        let mut names = ["L10", "10", "1", "L2", "01", "2"];
        names.sort_by(|a, b| super::natural(a, b));
        assert_eq!(names, ["01", "1", "2", "10", "L2", "L10"]);
    }
}
