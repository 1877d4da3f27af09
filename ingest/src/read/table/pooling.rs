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

/// All results up to this many are looked at, and then one in [`THINNING`] up to three times as many.
const FIRST_RESULTS: usize = 20_000;
const THINNING: usize = 31;
const MOST_SUSPECTS: usize = 64;

/// What has been seen of a study's or a chart's results, in all its files.
#[derive(Debug, Default)]
pub(in crate::read) struct Pooling {
    suspects: Vec<Suspect>,
    results: usize,
    /// The results that were looked at, with no label.
    observations: Vec<Observation>,
    /// The first table's name, and whether it is a chart's. `None` if a rule says that groups don't matter.
    checks_modes_of: Option<(String, bool)>,
}

/// How much it takes for a suspect to be asked about.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Standing {
    Open,
    /// Remarks, operators and dates go with small differences. Only two levels far apart count against them.
    Exempt,
    /// A rule says what it is.
    Settled,
}

/// A column that is not used, or the files, the sheets or the titles.
#[derive(Debug)]
struct Suspect {
    key: String,
    /// The table in which it was first seen, and the refusal's words before and after its entries.
    place: String,
    name: String,
    cure: String,
    standing: Standing,
    is_column: bool,
    is_of_chart: bool,
    entries: Vec<Text>,
    observations: Vec<Observation>,
}

/// Where one table has the entries of a suspect.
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

impl Pooling {
    /// Returns each suspect of a table, with its place among all.
    pub(super) fn enter(&mut self, table: &Table<'_>) -> Vec<(Source, usize)> {
        let mut sources: Vec<Source> = table.possible_labels().into_iter().map(Source::Column).collect();
        sources
            .extend(table.layout.column(Role::Method).filter(|_| table.purpose == Purpose::Study).map(Source::Column));
        let has_bands = table.first_rows.iter().any(|row| table.layout.band(row).is_some());
        let around = [
            (Source::File, OF_FILE, table.is_one_of_several_files),
            (Source::Sheet, OF_SHEET, table.grid.sheet_name().is_some()),
            (Source::Title, OF_TITLE, table.has_neighbours || has_bands),
        ];
        for (source, key, may_differ) in around {
            if may_differ && ruled_role(table.options, key).is_none() {
                sources.push(source);
            }
        }
        let mut sources: Vec<_> = sources.into_iter().map(|source| (source, Standing::Open)).collect();
        for (source, key, may_differ) in around {
            if may_differ && ruled_role(table.options, key).is_some() {
                sources.push((source, Standing::Settled));
            }
        }
        for column in table.bystanders() {
            let is_chosen = table.layout.headers.get(column).is_some_and(|header| header.is_chosen);
            sources.push((Source::Column(column), if is_chosen { Standing::Settled } else { Standing::Exempt }));
        }
        if self.checks_modes_of.is_none() && ruled_role(table.options, OF_GROUPS).is_none() {
            self.checks_modes_of = Some((table.name.clone(), table.purpose == Purpose::Chart));
        }
        let mut places = Vec::new();
        for (source, standing) in sources {
            let suspect = Suspect::new(table, source, standing);
            let known = self.suspects.iter().position(|known| known.key == suspect.key);
            if known.is_some() || self.suspects.len() < MOST_SUSPECTS {
                places.push((source, known.unwrap_or(self.suspects.len())));
                self.suspects.extend(known.is_none().then_some(suspect));
            }
        }
        places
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
            let suspect = &mut self.suspects[*place];
            let entry = match source {
                Source::Column(column) => record.row.text_in(*column),
                Source::File => table.file.clone(),
                Source::Sheet => table.grid.sheet_name().cloned().unwrap_or_default(),
                Source::Title => format!("row {}", record.band.map_or(table.rows.start, |(row, _)| *row)).into(),
            };
            suspect.observations.push(Observation { level, cell, label: hash(&entry), row, value });
            if suspect.entries.len() < 5 && !suspect.entries.contains(&entry) {
                suspect.entries.push(entry);
            }
        }
    }

    pub(in crate::read) fn fault(&self) -> Option<Fault> {
        self.fault_of_suspects().or_else(|| self.fault_of_modes())
    }

    /// Two levels far apart are refused though nothing in the table names them.
    fn fault_of_modes(&self) -> Option<Fault> {
        let (place, is_of_chart) = self.checks_modes_of.as_ref()?;
        let modes = modes::find(&self.observations, *is_of_chart)?;
        let mut causes = Vec::new();
        for suspect in &self.suspects {
            match modes.results_per_label(&suspect.observations) {
                Some(_) if suspect.standing == Standing::Settled => return None,
                Some(results) if results > 1 => causes.push((results, suspect)),
                _ => {}
            }
        }
        let groups = match causes.iter().max_by_key(|(results, _)| *results) {
            Some((_, suspect)) => format!("groups by {}", suspect.describe()),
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

    /// Names the suspect that splits the results most, and any other column that does, since that may be the cause.
    fn fault_of_suspects(&self) -> Option<Fault> {
        let mut splitting: Vec<(f64, &Suspect)> = Vec::new();
        for suspect in self.suspects.iter().filter(|suspect| suspect.standing == Standing::Open) {
            // A chart is there to show a step from one month's sheet to the next.
            let is_lenient = suspect.is_of_chart && suspect.is_column;
            splitting.extend(split::strength(&suspect.observations, is_lenient).map(|strength| (strength, suspect)));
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

impl Suspect {
    fn describe(&self) -> String {
        let shown = listed(self.entries.iter().take(4).map(|entry| quoted(entry)));
        let more = if self.entries.len() > 4 { ", …" } else { "" };
        format!("{} ({shown}{more}); {}", self.name, self.cure)
    }

    fn new(table: &Table<'_>, source: Source, standing: Standing) -> Self {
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
            for (_, column) in
                layout.columns.iter().filter(|(of, column)| others.contains(of) && layout.uses(*column, table.purpose))
            {
                flags.push(header::flag(role.name(), &layout.headers, *column));
            }
            flags.push(flag(role.name()));
            flags.join(" ")
        };
        let is_of_chart = table.purpose == Purpose::Chart;
        let mut cure = format!(
            "if these are materials, give {}; if components, {}",
            joined(Role::Material, &[Role::Material, Role::Sample]),
            joined(Role::Component, &[Role::Component])
        );
        if layout.column(Role::Lab).is_none() {
            cure += &format!("; if labs, {}", flag("lab"));
        }
        cure += &format!("; if days, {}; and if they don't matter, {}", flag("day"), flag("ignore"));
        let is_column = matches!(source, Source::Column(_));
        let place = if is_column { table.name.clone() } else { table.grid.name.clone() };
        Self { key, place, name, cure, standing, is_column, is_of_chart, entries: Vec::new(), observations: Vec::new() }
    }
}
