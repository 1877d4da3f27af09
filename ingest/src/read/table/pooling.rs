//! Results are pooled if their labels agree. Whatever else tells them apart must make no difference to them.

mod modes;
mod split;

use std::hash::BuildHasher;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::{listed, quoted};

use self::split::Observation;
use super::labels::ruled_role;
use super::record::Record;
use super::roles::{OF_FILE, OF_GROUPS, OF_SHEET, OF_TITLE, Role};
use super::{LabResult, Purpose, Table, header};
use crate::read::Fault;

/// Every result up to this count is examined, and then one in [`THINNING`], until three times as many are held.
const FIRST_RESULTS: usize = 20_000;
const THINNING: usize = 31;
const MAX_FACTORS: usize = 64;

/// What has been seen of a study's or a chart's results, in all its files.
#[derive(Debug, Default)]
pub(in crate::read) struct Pooling {
    factors: Vec<Factor>,
    results: usize,
    /// The results that were examined, without a factor's label.
    observations: Vec<Observation>,
    /// `None` if a rule says that unnamed groups don't matter.
    modes_check: Option<ModesCheck>,
}

/// The first table, which is named if the results fall into two groups.
#[derive(Debug)]
struct ModesCheck {
    place: String,
    is_of_chart: bool,
}

/// How much it takes for the user to be asked about a factor.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Scrutiny {
    /// Any clear split of the results counts.
    Full,
    /// Remarks, operators and dates go with small differences, so only two levels far apart count.
    ModesOnly,
    /// A rule says what it is, so nothing is asked.
    Explained,
}

/// Something that might split pooled results into groups: an unused column, or the files, the sheets or the titles.
#[derive(Debug)]
struct Factor {
    key: String,
    /// The table in which it was first seen.
    place: String,
    /// What a refusal calls it.
    name: String,
    /// What a refusal tells the user to do.
    advice: String,
    scrutiny: Scrutiny,
    is_column: bool,
    is_of_chart: bool,
    entries: Vec<Text>,
    observations: Vec<Observation>,
}

/// Where one table has the entries of a factor.
#[derive(Debug, Clone, Copy)]
pub(super) enum Source {
    Column(usize),
    File,
    Sheet,
    Title,
}

fn hash(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

/// Everything in or around a table that might tell its results apart.
fn sources_of(table: &Table<'_>) -> Vec<(Source, Scrutiny)> {
    let mut sources = Vec::new();
    for column in table.possible_labels() {
        sources.push((Source::Column(column), Scrutiny::Full));
    }
    if table.purpose == Purpose::Study
        && let Some(column) = table.layout.column(Role::Method)
    {
        sources.push((Source::Column(column), Scrutiny::Full));
    }
    let has_sections = table.first_rows.iter().any(|row| table.layout.section_title(row).is_some());
    let outside = [
        (Source::File, OF_FILE, table.is_one_of_several_files),
        (Source::Sheet, OF_SHEET, table.grid.sheet_name().is_some()),
        (Source::Title, OF_TITLE, table.has_neighbours || has_sections),
    ];
    for (source, key, may_differ) in outside {
        if may_differ && ruled_role(table.options, key).is_none() {
            sources.push((source, Scrutiny::Full));
        }
    }
    for (source, key, may_differ) in outside {
        if may_differ && ruled_role(table.options, key).is_some() {
            sources.push((source, Scrutiny::Explained));
        }
    }
    for column in table.incidental_columns() {
        let is_chosen = table.layout.headers.get(column).is_some_and(|header| header.is_chosen);
        sources.push((Source::Column(column), if is_chosen { Scrutiny::Explained } else { Scrutiny::ModesOnly }));
    }
    sources
}

impl Pooling {
    /// Registers a table's factors. Returns where the table has each, and its index in `self.factors`.
    pub(super) fn register(&mut self, table: &Table<'_>) -> Vec<(Source, usize)> {
        if self.modes_check.is_none() && ruled_role(table.options, OF_GROUPS).is_none() {
            self.modes_check =
                Some(ModesCheck { place: table.name.clone(), is_of_chart: table.purpose == Purpose::Chart });
        }
        let mut indices = Vec::new();
        for (source, scrutiny) in sources_of(table) {
            let factor = Factor::new(table, source, scrutiny);
            if let Some(index) = self.factors.iter().position(|known| known.key == factor.key) {
                indices.push((source, index));
            } else if self.factors.len() < MAX_FACTORS {
                indices.push((source, self.factors.len()));
                self.factors.push(factor);
            }
        }
        indices
    }

    pub(super) fn observe(&mut self, sources: &[(Source, usize)], record: &Record<'_>, result: &LabResult, value: f64) {
        self.results += 1;
        let is_passed_over = self.results > FIRST_RESULTS && !self.results.is_multiple_of(THINNING);
        if is_passed_over || self.observations.len() == 3 * FIRST_RESULTS {
            return;
        }
        let table = record.table;
        let subject = (&result.material, &result.component, &result.unit);
        let cell = hash((&result.lab, &result.instrument));
        // Each series of a chart stands by itself.
        let level = hash((subject, (table.purpose == Purpose::Chart).then_some(cell)));
        let row = hash((&table.name, record.row.number));
        self.observations.push(Observation { level, cell, label: 0, row, value });
        for (source, place) in sources {
            let factor = &mut self.factors[*place];
            let entry = match source {
                Source::Column(column) => record.row.text_in(*column),
                Source::File => table.file.clone(),
                Source::Sheet => table.grid.sheet_name().cloned().unwrap_or_default(),
                Source::Title => format!("row {}", record.section.map_or(table.rows.start, |(row, _)| *row)).into(),
            };
            factor.observations.push(Observation { level, cell, label: hash(&entry), row, value });
            if factor.entries.len() < 5 && !factor.entries.contains(&entry) {
                factor.entries.push(entry);
            }
        }
    }

    pub(in crate::read) fn fault(&self) -> Option<Fault> {
        self.fault_of_factors().or_else(|| self.fault_of_modes())
    }

    /// Two levels far apart are refused though nothing in the table names them.
    fn fault_of_modes(&self) -> Option<Fault> {
        let ModesCheck { place, is_of_chart } = self.modes_check.as_ref()?;
        let modes = modes::find(&self.observations, *is_of_chart)?;
        let mut causes = Vec::new();
        for factor in &self.factors {
            match modes.results_per_label(&factor.observations) {
                Some(_) if factor.scrutiny == Scrutiny::Explained => return None,
                Some(results) if results > 1 => causes.push((results, factor)),
                _ => {}
            }
        }
        let groups = match causes.iter().max_by_key(|(results, _)| *results) {
            Some((_, factor)) => format!("groups by {}", factor.describe()),
            None => format!(
                "two groups, up to {} and from {}; if they are of different materials or in different units, add a column that says so, and otherwise give --column ignore={OF_GROUPS}",
                modes.below, modes.above
            ),
        };
        let pooled = if *is_of_chart { "one series" } else { "replicates" };
        Some(Fault::new(
            place,
            Reason::Malformed,
            format!("results that would be taken for {pooled} fall into {groups}"),
        ))
    }

    /// Names the factor that splits the results most, and any other column that does, since that may be the cause.
    fn fault_of_factors(&self) -> Option<Fault> {
        let mut splitting: Vec<(f64, &Factor)> = Vec::new();
        for factor in self.factors.iter().filter(|factor| factor.scrutiny == Scrutiny::Full) {
            // A chart is there to show a step from one month's sheet to the next.
            let is_lenient = factor.is_of_chart && factor.is_column;
            if let Some(strength) = split::strength(&factor.observations, is_lenient) {
                splitting.push((strength, factor));
            }
        }
        splitting.sort_by(|a, b| b.0.total_cmp(&a.0));
        let ((_, first), others) = splitting.split_first()?;
        let pooled = if first.is_of_chart { "one series" } else { "replicates" };
        let mut message = format!("results that would be taken for {pooled} fall into groups by {}", first.describe());
        for (_, other) in others.iter().filter(|(_, other)| other.is_column).take(2) {
            message += &format!(". They do so too by {}", other.describe());
        }
        Some(Fault::new(&first.place, Reason::Malformed, message))
    }
}

impl Factor {
    fn describe(&self) -> String {
        let shown = listed(self.entries.iter().take(4).map(|entry| quoted(entry)));
        let more = if self.entries.len() > 4 { ", …" } else { "" };
        format!("{} ({shown}{more}); {}", self.name, self.advice)
    }

    fn new(table: &Table<'_>, source: Source, scrutiny: Scrutiny) -> Self {
        let layout = &table.layout;
        let (key, name) = match source {
            Source::Column(column) => (header::name_in_rule(&layout.headers, column), table.name_column(column)),
            Source::File => (OF_FILE.to_owned(), "their files".to_owned()),
            Source::Sheet => (OF_SHEET.to_owned(), "their sheets".to_owned()),
            Source::Title => (OF_TITLE.to_owned(), "the titles above them".to_owned()),
        };
        let flag = |role: &str| match source {
            Source::Column(column) => header::flag(role, &layout.headers, column),
            _ => format!("--column {role}={key}"),
        };
        // Several columns with one role make one label, so the flags name those that have it already.
        let joined = |role: Role, others: &[Role]| {
            let mut flags = Vec::new();
            for (column_role, column) in &layout.columns {
                if others.contains(column_role) && layout.uses(*column, table.purpose) {
                    flags.push(header::flag(role.name(), &layout.headers, *column));
                }
            }
            flags.push(flag(role.name()));
            flags.join(" ")
        };
        let is_of_chart = table.purpose == Purpose::Chart;
        let mut advice = format!(
            "if these are materials, give {}; if components, {}",
            joined(Role::Material, &[Role::Material, Role::Sample]),
            joined(Role::Component, &[Role::Component])
        );
        if layout.column(Role::Lab).is_none() {
            advice += &format!("; if labs, {}", flag("lab"));
        }
        advice += &format!("; if days, {}; and if they don't matter, {}", flag("day"), flag("ignore"));
        let is_column = matches!(source, Source::Column(_));
        let place = if is_column { table.name.clone() } else { table.grid.name.clone() };
        Self {
            key,
            place,
            name,
            advice,
            scrutiny,
            is_column,
            is_of_chart,
            entries: Vec::new(),
            observations: Vec::new(),
        }
    }
}
