//! Which rows of a table of labs are statistics. Their numbers decide where their names leave doubt.

use assayline_schemas::Text;
use assayline_schemas::component::fold;
use assayline_schemas::wording::quoted;
use foldhash::{HashMap, HashSet};

use super::{Likeness, footer, likeness, may_be_a_name};
use crate::read::table::Purpose;
use crate::read::table::layout::Layout;
use crate::read::table::roles::Role;
use crate::read::table::row::{Cell, Row};

/// Statistics come last, so only so many rows at the end of each level are looked at.
const LAST_ROWS: usize = 12;
/// Below this chance, numbers that equal a statistic are one.
const BEYOND_CHANCE: f64 = 1e-3;
/// Below this chance, a person is told of it.
const WORTH_A_WORD: f64 = 0.02;

#[derive(Debug, Default)]
pub(in crate::read::table) struct Summaries {
    /// By their numbers: rows whose names do not give them away, and what each is.
    by_numbers: HashMap<u64, &'static str>,
    /// Labs whose names are those of statistics.
    labs: HashSet<Text>,
    pub(in crate::read::table) warnings: Vec<String>,
}

/// A row with results.
struct Entry<'a> {
    row: &'a Row,
    lab: Text,
    level: usize,
    is_named_summary: bool,
    /// An empty row or a title stands above it, or it has no name of its own.
    is_set_apart: bool,
}

struct Judge<'a> {
    entries: Vec<Entry<'a>>,
    /// The places of each level's entries.
    levels: Vec<Vec<usize>>,
    columns: Vec<usize>,
    found: Summaries,
}

impl Summaries {
    fn of_rows(rows: Vec<u64>, reason: &'static str) -> Self {
        Self { by_numbers: rows.into_iter().map(|row| (row, reason)).collect(), ..Self::default() }
    }

    pub(in crate::read::table) fn of_peaks(layout: &Layout, rows: &[Row]) -> Self {
        Self::of_rows(footer::of_peaks(layout, rows), "the total of the peaks above")
    }

    pub(in crate::read::table) fn find(layout: &Layout, rows: &[Row], purpose: Purpose) -> Self {
        let Some(lab_column) = layout.column(Role::Lab) else {
            let footer = if purpose == Purpose::Runs { Vec::new() } else { footer::of_series(layout, rows) };
            return Self::of_rows(footer, "a summary, by its place and its numbers");
        };
        let columns = layout.result_columns();
        let mut judge = Judge { entries: Vec::new(), levels: Vec::new(), columns, found: Self::default() };
        let mut places = HashMap::<Vec<Text>, usize>::default();
        let mut band = 0;
        for row in rows.iter().filter(|row| !row.is_hidden) {
            if !judge.columns.iter().any(|column| row.number_in(*column).is_some()) {
                band += usize::from(layout.band_role.is_some() && row.is_title());
                continue;
            }
            let above = judge.entries.last();
            let mut labels = layout.level_of(row);
            let level = match above {
                Some(above) if !labels.is_empty() && labels.iter().all(Text::is_empty) => above.level,
                _ => {
                    labels.push(band.to_string().into());
                    *places.entry(labels).or_insert(judge.levels.len())
                }
            };
            let is_set_apart = above.is_some_and(|above| above.row.number + 1 < row.number);
            let is_named_summary = layout.is_summary(row, above.is_some_and(|above| above.is_named_summary));
            let lab = match row.get(lab_column) {
                Some(Cell::Spanned(_)) | None => Text::default(),
                Some(cell) => cell.text(),
            };
            judge.levels.resize(judge.levels.len().max(level + 1), Vec::new());
            judge.levels[level].push(judge.entries.len());
            judge.entries.push(Entry { row, is_set_apart, lab, level, is_named_summary });
        }
        judge.find_labs_among_summaries();
        judge.find_summaries_among_labs();
        judge.find_mean_above_labs();
        judge.found
    }

    /// Why a row is left out, if it is a statistic.
    pub(in crate::read::table) fn reason(
        &self,
        layout: &Layout,
        row: &Row,
        follows_summary: bool,
    ) -> Option<&'static str> {
        if let Some(reason) = self.by_numbers.get(&row.number) {
            return Some(reason);
        }
        let is_lab = || layout.column(Role::Lab).is_some_and(|column| self.labs.contains(&row.text_in(column)));
        (layout.is_summary(row, follows_summary) && !is_lab()).then_some("a summary")
    }
}

impl Judge<'_> {
    fn is_summary(&self, place: usize) -> bool {
        let entry = &self.entries[place];
        (entry.is_named_summary && !self.found.labs.contains(&entry.lab))
            || self.found.by_numbers.contains_key(&entry.row.number)
    }

    /// Each number of a row against the same column in those rows of its level that are `among` the results.
    fn likenesses(&self, place: usize, among: impl Fn(usize) -> bool) -> Vec<Likeness> {
        let entry = &self.entries[place];
        let others: Vec<usize> = self.levels[entry.level].iter().copied().filter(|other| among(*other)).collect();
        let in_column =
            |column: usize| others.iter().filter_map(move |other| self.entries[*other].row.number_in(column));
        let mut likenesses = Vec::new();
        for column in self.columns.iter().take(50) {
            let results: Vec<f64> = in_column(*column).collect();
            likenesses.extend(entry.row.get(*column).and_then(|cell| likeness(cell, &results)));
        }
        likenesses
    }

    /// The places of the rows that `is_wanted` picks, by their label, in the order of the table.
    fn by_label(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<(Text, Vec<usize>)> {
        let mut labels: Vec<(Text, Vec<usize>)> = Vec::new();
        let mut known = HashMap::<&Text, usize>::default();
        for (place, entry) in self.entries.iter().enumerate().filter(|(place, _)| is_wanted(*place)) {
            let index = *known.entry(&entry.lab).or_insert(labels.len());
            if index == labels.len() {
                labels.push((entry.lab.clone(), Vec::new()));
            }
            labels[index].1.push(place);
        }
        labels
    }

    fn find_labs_among_summaries(&mut self) {
        let labels =
            self.by_label(|place| self.entries[place].is_named_summary && may_be_a_name(&self.entries[place].lab));
        for (label, places) in labels {
            let is_beside_summary = |place: &usize| {
                let neighbours = [place.wrapping_sub(1), place + 1].map(|other| self.entries.get(other));
                neighbours.into_iter().flatten().any(|other| other.is_named_summary && other.lab != label)
            };
            let is_among_summaries = places.iter().all(is_beside_summary);
            let of_row = |place: &usize| self.likenesses(*place, |other| !self.entries[other].is_named_summary);
            let likenesses: Vec<Likeness> = places.iter().take(LAST_ROWS).flat_map(of_row).collect();
            let all = |holds: &dyn Fn(&Likeness) -> bool| likenesses.iter().all(holds);
            let is_statistic = match fold(&label).as_str() {
                "max" | "min" => {
                    let extreme = if fold(&label) == "max" { "largest" } else { "smallest" };
                    let has_both = ["max", "min"].map(|name| self.entries.iter().any(|other| fold(&other.lab) == name));
                    let is_extreme = |found: &Likeness| {
                        found.equals_a_result && (is_among_summaries || found.statistic == Some(extreme))
                    };
                    all(&is_extreme) || (is_among_summaries && has_both == [true; 2])
                }
                _ => all(&|found| found.is_far_off),
            };
            if !is_statistic {
                self.found.warnings.push(format!(
                    "{} is taken for a lab, since its numbers are no statistic of the others",
                    quoted(&label)
                ));
                self.found.labs.insert(label);
            }
        }
    }

    fn find_summaries_among_labs(&mut self) {
        let mut is_late = vec![false; self.entries.len()];
        for places in &self.levels {
            for place in &places[places.len().saturating_sub(LAST_ROWS).max(3).min(places.len())..] {
                is_late[*place] = true;
            }
        }
        let commonly_apart = self.entries.iter().filter(|entry| entry.is_set_apart).count() > 2 * self.levels.len();
        for (label, mut places) in self.by_label(|place| !self.is_summary(place)) {
            // Of the rows with no name, only one that ends its level can be its mean.
            if label.is_empty() {
                places.retain(|place| self.levels[self.entries[*place].level].last() == Some(place));
            }
            let levels: HashSet<usize> = places.iter().map(|place| self.entries[*place].level).collect();
            if places.is_empty() || levels.len() < places.len() || !places.iter().all(|place| is_late[*place]) {
                continue;
            }
            let of_row = |place: &usize| self.likenesses(*place, |other| other < *place && !self.is_summary(other));
            let likenesses: Vec<Likeness> = places.iter().take(LAST_ROWS).flat_map(of_row).collect();
            let Some(first) = likenesses.first() else { continue };
            let is_extreme = matches!(first.statistic, Some("largest" | "smallest" | "median")) && likenesses.len() < 3;
            let statistic = first.statistic.filter(|_| likenesses.iter().all(|found| found.statistic.is_some()));
            let chance: f64 = likenesses.iter().map(|found| found.chance).product();
            let follows_summary = places.iter().all(|place| self.is_summary(place - 1));
            let ends_labs = places.iter().all(|place| self.is_last_lab(*place));
            let is_set_apart = !commonly_apart && places.iter().all(|place| self.entries[*place].is_set_apart);
            let reason = match statistic {
                None if follows_summary && likenesses.iter().all(|found| found.is_far_off) => {
                    "a summary, by its place and its numbers"
                }
                Some(_) if follows_summary => "a summary, by its place and its numbers",
                Some(_) if is_extreme || !ends_labs => continue,
                Some(_) if is_set_apart || chance < BEYOND_CHANCE => "a summary, by its numbers",
                Some(statistic) if chance < WORTH_A_WORD && !label.is_empty() => {
                    let warning = format!(
                        "{} is taken for a lab, though it has the {statistic} of those above; if it is none, delete it",
                        quoted(&label)
                    );
                    self.found.warnings.push(warning);
                    continue;
                }
                _ => continue,
            };
            for place in places {
                self.found.by_numbers.insert(self.entries[place].row.number, reason);
            }
        }
    }

    /// Some put the mean of all labs first.
    fn find_mean_above_labs(&mut self) {
        let firsts: Vec<usize> = self.levels.iter().filter_map(|places| places.first().copied()).collect();
        let Some(label) = firsts.first().map(|first| &self.entries[*first].lab) else { return };
        let has_label = |place: &usize| self.entries[*place].lab == *label;
        if !firsts.iter().all(has_label) || (0..self.entries.len()).filter(has_label).count() > firsts.len() {
            return;
        }
        let of_row = |place: &usize| self.likenesses(*place, |other| other != *place && !self.is_summary(other));
        let likenesses: Vec<Likeness> = firsts.iter().take(LAST_ROWS).flat_map(of_row).collect();
        let chance: f64 = likenesses.iter().map(|found| found.chance).product();
        if self.is_summary(firsts[0]) || !likenesses.iter().all(|found| found.statistic == Some("mean")) {
            return;
        }
        if chance < BEYOND_CHANCE {
            for place in firsts {
                self.found.by_numbers.insert(self.entries[place].row.number, "a summary, by its numbers");
            }
        } else if chance < WORTH_A_WORD {
            let label = quoted(label);
            let warning =
                format!("{label} is taken for a lab, though it has the mean of the others; if it is none, delete it");
            self.found.warnings.push(warning);
        }
    }

    /// Whether nothing follows a row in its level but statistics and numbers that are far off.
    fn is_last_lab(&self, place: usize) -> bool {
        let is_no_result = |later: &usize| {
            let likenesses = self.likenesses(*later, |other| other < place && !self.is_summary(other));
            self.is_summary(*later) || likenesses.iter().all(|found| found.is_far_off || found.statistic.is_some())
        };
        self.levels[self.entries[place].level].iter().filter(|later| **later > place).all(is_no_result)
    }
}
