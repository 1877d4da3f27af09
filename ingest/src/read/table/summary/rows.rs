//! Which rows of a table of labs are statistics. Their numbers decide where their names leave doubt.

use assayline_schemas::Text;
use assayline_schemas::component::fold;
use assayline_schemas::wording::quoted;
use foldhash::{HashMap, HashSet};

use super::{Likeness, Statistic, footer, likeness, may_be_a_name};
use crate::read::table::Purpose;
use crate::read::table::layout::Layout;
use crate::read::table::roles::Role;
use crate::read::table::row::{Cell, Row};

/// Statistics come last, so only so many rows at the end of each level are looked at.
const LAST_ROWS: usize = 12;
/// Below this chance of a coincidence, numbers that equal a statistic are taken for it.
const BEYOND_CHANCE: f64 = 1e-3;
/// Below this chance of a coincidence, the row is kept with a warning.
const WARN_BELOW_CHANCE: f64 = 0.02;

#[derive(Debug, Default)]
pub(in crate::read::table) struct Summaries {
    /// The rows that only their figures show to be statistics, by row number, with the reason to leave each out.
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

struct SummaryFinder<'a> {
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
        let mut finder = SummaryFinder {
            entries: Vec::with_capacity(rows.len()),
            levels: Vec::new(),
            columns,
            found: Self::default(),
        };
        let level_columns: Vec<usize> = layout.level_columns().collect();
        let mut levels_in_section = HashMap::<Vec<Text>, usize>::default();
        let mut labels = Vec::new();
        for row in rows.iter().filter(|row| !row.is_hidden) {
            if !finder.columns.iter().any(|column| row.number_in(*column).is_some()) {
                if layout.section_role.is_some() && row.is_title() {
                    levels_in_section.clear();
                }
                continue;
            }
            let above = finder.entries.last();
            labels.clear();
            labels.extend(level_columns.iter().map(|column| row.text_in(*column)));
            let level = match above {
                Some(above) if !labels.is_empty() && labels.iter().all(Text::is_empty) => above.level,
                _ => match levels_in_section.get(&labels) {
                    Some(level) => *level,
                    None => {
                        levels_in_section.insert(labels.clone(), finder.levels.len());
                        finder.levels.len()
                    }
                },
            };
            let is_set_apart = above.is_some_and(|above| above.row.number + 1 < row.number);
            let is_named_summary = layout.is_summary(row, above.is_some_and(|above| above.is_named_summary));
            let lab = match row.get(lab_column) {
                Some(Cell::Spanned(_)) | None => Text::default(),
                Some(cell) => cell.text(),
            };
            finder.levels.resize(finder.levels.len().max(level + 1), Vec::new());
            finder.levels[level].push(finder.entries.len());
            finder.entries.push(Entry { row, is_set_apart, lab, level, is_named_summary });
        }
        finder.find_labs_among_summaries();
        finder.find_summaries_among_labs();
        finder.find_mean_above_labs();
        finder.found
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

impl SummaryFinder<'_> {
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
            if let Some(cell) = entry.row.get(*column)
                && let Some(likeness) = likeness(cell, &results)
            {
                likenesses.push(likeness);
            }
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
                    let extreme = if fold(&label) == "max" { Statistic::Largest } else { Statistic::Smallest };
                    let has_both = ["max", "min"].map(|name| self.entries.iter().any(|other| fold(&other.lab) == name));
                    let is_extreme = |likeness: &Likeness| {
                        likeness.equals_a_result && (is_among_summaries || likeness.statistic == Some(extreme))
                    };
                    all(&is_extreme) || (is_among_summaries && has_both == [true; 2])
                }
                _ => all(&|likeness| likeness.is_far_off),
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
        let mut is_near_end = vec![false; self.entries.len()];
        for places in &self.levels {
            // The first three rows of a level are always taken for results.
            let first_near_end = places.len().saturating_sub(LAST_ROWS).max(3);
            for place in places.iter().skip(first_near_end) {
                is_near_end[*place] = true;
            }
        }
        let commonly_apart = self.entries.iter().filter(|entry| entry.is_set_apart).count() > 2 * self.levels.len();
        for (label, mut places) in self.by_label(|place| !self.is_summary(place)) {
            // Of the rows with no name, only one that ends its level can be its mean.
            if label.is_empty() {
                places.retain(|place| self.levels[self.entries[*place].level].last() == Some(place));
            }
            let levels: HashSet<usize> = places.iter().map(|place| self.entries[*place].level).collect();
            if places.is_empty() || levels.len() < places.len() || !places.iter().all(|place| is_near_end[*place]) {
                continue;
            }
            let of_row = |place: &usize| self.likenesses(*place, |other| other < *place && !self.is_summary(other));
            let likenesses: Vec<Likeness> = places.iter().take(LAST_ROWS).flat_map(of_row).collect();
            let Some(first) = likenesses.first() else { continue };
            let may_be_tie = first.statistic.is_some_and(Statistic::is_order_statistic) && likenesses.len() < 3;
            let are_all_statistics = likenesses.iter().all(|likeness| likeness.statistic.is_some());
            let statistic = if are_all_statistics { first.statistic } else { None };
            let chance: f64 = likenesses.iter().map(|likeness| likeness.chance).product();
            let follows_summary = places.iter().all(|place| self.is_summary(place - 1));
            let ends_labs = places.iter().all(|place| self.is_last_lab(*place));
            let is_set_apart = !commonly_apart && places.iter().all(|place| self.entries[*place].is_set_apart);
            let reason = match statistic {
                None if follows_summary && likenesses.iter().all(|likeness| likeness.is_far_off) => {
                    "a summary, by its place and its numbers"
                }
                Some(_) if follows_summary => "a summary, by its place and its numbers",
                Some(_) if may_be_tie || !ends_labs => continue,
                Some(_) if is_set_apart || chance < BEYOND_CHANCE => "a summary, by its numbers",
                Some(statistic) if chance < WARN_BELOW_CHANCE && !label.is_empty() => {
                    let statistic = statistic.name();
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
        let chance: f64 = likenesses.iter().map(|likeness| likeness.chance).product();
        if self.is_summary(firsts[0]) || !likenesses.iter().all(|likeness| likeness.statistic == Some(Statistic::Mean))
        {
            return;
        }
        if chance < BEYOND_CHANCE {
            for place in firsts {
                self.found.by_numbers.insert(self.entries[place].row.number, "a summary, by its numbers");
            }
        } else if chance < WARN_BELOW_CHANCE {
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
            self.is_summary(*later)
                || likenesses.iter().all(|likeness| likeness.is_far_off || likeness.statistic.is_some())
        };
        self.levels[self.entries[place].level].iter().filter(|later| **later > place).all(is_no_result)
    }
}
