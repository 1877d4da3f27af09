//! A column that is not used must not matter. Here its cells say whether it does.

use assayline_schemas::component::fold;
use assayline_schemas::wording::quoted;
use assayline_schemas::{Text, unit};
use foldhash::HashMap;

use super::content::Column;
use super::header::{self, Header};
use super::layout::Layout;
use super::roles::Role;
use super::row::{Cell, Row};
use super::{Purpose, Table, columns, summary};

/// Whether a cell says that the result beside it is a limit.
pub(super) fn is_censoring_mark(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if matches!(text.as_str(), "<" | "<=" | "≤" | "＜" | ">" | ">=" | "≥" | "＞"))
}

impl Layout {
    /// Whether a column has a part in the results.
    pub(super) fn uses(&self, column: usize, purpose: Purpose) -> bool {
        let Some((role, _)) = self.all_columns().find(|(_, used)| *used == column) else { return false };
        match role {
            _ if purpose == Purpose::Runs || self.holds_peaks => !role.is_summary(),
            Role::Sample => {
                self.column(Role::Material).is_none()
                    && !self.slots[0].labels.iter().any(|(role, _)| *role == Role::Material)
            }
            Role::Lab | Role::Material | Role::Component | Role::Instrument | Role::Method | Role::Replicate => true,
            Role::Time | Role::Date | Role::Day | Role::Unit | Role::Qualifier | Role::Value => true,
            Role::Standard => purpose == Purpose::Study,
            Role::Sd | Role::Count => self.column(Role::Sd).is_some(),
            _ => false,
        }
    }
}

impl Table<'_> {
    pub(super) fn header(&self, column: usize) -> Header {
        self.layout.headers.get(column).cloned().unwrap_or_default()
    }

    pub(super) fn flag(&self, role: &str, column: usize) -> String {
        header::flag(role, &self.layout.headers, column)
    }

    /// `the column "Spc"`, or `column 3`.
    pub(super) fn name_column(&self, column: usize) -> String {
        match self.header(column).text {
            text if text.is_empty() => format!("column {}", column + 1),
            text => format!("the column {}", quoted(&text)),
        }
    }

    /// The columns that have cells and are not used, though neither a rule nor their numbers say that they don't matter.
    pub(super) fn unexplained_columns(&self) -> Vec<usize> {
        let is_unexplained = |column: &usize| {
            let header = self.header(*column);
            let is_explained = header.set_aside_as.is_some() || (header.is_chosen && header.role == Some(Role::Ignore));
            !is_explained
                && !self.layout.uses(*column, self.purpose)
                && self.first_rows.iter().any(|row| row.get(*column).is_some())
        };
        (0..self.width()).filter(is_unexplained).collect()
    }

    /// The columns that may say what a result is of.
    pub(super) fn possible_labels(&self) -> Vec<usize> {
        let may_be_label = |column: &usize| {
            let header = self.header(*column);
            let cells = Column::of(&self.first_rows, *column);
            let is_measurement = cells.has_fractions() && cells.distinct() * 2 > cells.0.len();
            let is_harmless = header.role == Some(Role::Operator)
                || header.is_of_remarks()
                || summary::is_about_results(&header.text)
                || header.role.is_some_and(Role::is_numeric);
            !(is_measurement || cells.numbers_rows()) && (!is_harmless || header.is_of_targets())
        };
        let mut columns = self.unexplained_columns();
        // Two certified values in one level are two materials.
        if let Some(column) = self.layout.column(Role::Standard)
            && self.layout.uses(column, self.purpose)
            && !self.header(column).is_chosen
        {
            columns.push(column);
        }
        columns.retain(may_be_label);
        columns
    }

    /// The remaining columns, such as dates and remarks, which neither hold results nor assign them to a level.
    pub(super) fn incidental_columns(&self) -> Vec<usize> {
        let labels = self.possible_labels();
        let is_incidental = |column: &usize| {
            let is_time = matches!(self.header(*column).role, Some(Role::Day | Role::Date | Role::Time));
            (is_time || !self.layout.uses(*column, self.purpose)) && !labels.contains(column)
        };
        (0..self.width()).filter(is_incidental).collect()
    }

    /// The questions that the user must answer before the table can be read.
    pub(super) fn doubts(&self) -> Vec<String> {
        let mut doubts = Vec::new();
        if self.layout.holds_peaks {
            return doubts;
        }
        for column in self.unexplained_columns() {
            if let Some(doubt) = self.doubt_about_marks(column).or_else(|| self.doubt_about_units(column)) {
                doubts.push(doubt);
            }
        }
        if self.purpose != Purpose::Runs {
            let about_lab = self.doubt_about_lab();
            let about_across = if about_lab.is_none() { self.layout.doubt_across(&self.first_rows) } else { None };
            let about_results = [
                self.doubt_about_void_results(),
                self.layout.doubt_about_sections(&self.first_rows),
                about_lab,
                self.doubt_about_results(),
                self.doubt_about_spread(),
                about_across,
            ];
            doubts.extend(about_results.into_iter().flatten());
        }
        doubts
    }

    fn doubt_about_marks(&self, column: usize) -> Option<String> {
        let is_beside_result = |row: &Row| {
            let says_not_detected = |cell: &Cell| {
                cell.is_reading() && cell.text().starts_with('<') && !cell.text().contains(char::is_numeric)
            };
            row.get(column).is_some_and(says_not_detected)
                && self.layout.result_columns().iter().any(|result| row.number_in(*result).is_some())
        };
        let has_marks =
            self.columns_with_marks.contains(&column) || self.first_rows.iter().take(200).any(is_beside_result);
        has_marks.then(|| {
            format!(
                "{} is not used, and holds < or >; if it says that a result is a limit, give {}, and otherwise {}",
                self.name_column(column),
                self.flag("qualifier", column),
                self.flag("ignore", column)
            )
        })
    }

    fn doubt_about_units(&self, column: usize) -> Option<String> {
        let header = self.header(column);
        let cells = Column::of(&self.first_rows, column);
        let is_unit = |cell: &Cell| {
            let text = cell.text();
            let is_ratio = text.split_once('/').is_some_and(|(top, bottom)| {
                ["l", "ml", "dl", "kg", "g", "m3"].contains(&fold(bottom).as_str())
                    && (1..=5).contains(&top.len())
                    && top.chars().all(char::is_alphabetic)
            });
            is_ratio || (unit::is_known(&text) && !text.starts_with("10"))
        };
        if self.layout.has(Role::Unit) || summary::is_about_results(&header.text) || !cells.is_mostly(is_unit) {
            return None;
        }
        let stated = self
            .layout
            .result_columns()
            .first()
            .and_then(|result| self.header(*result).unit)
            .or(self.layout.unit.clone());
        let repeats_stated_unit = stated.is_some_and(|stated| {
            cells.0.iter().all(|cell| unit::Shift::between(&cell.text(), &stated) == Some(unit::Shift::NONE))
        });
        if repeats_stated_unit {
            return None;
        }
        // A composition is taken to be in per cent anyway.
        let is_all_percent = cells.distinct() == 1 && ["%", "mol%"].contains(&fold(&cells.0[0].text()).as_str());
        if self.purpose == Purpose::Runs && is_all_percent {
            return None;
        }
        Some(format!(
            "{} is not used, and holds units; if they are those of the results, give {}, and otherwise {}",
            self.name_column(column),
            self.flag("unit", column),
            self.flag("ignore", column)
        ))
    }

    /// The most different entries that a column has among the rows of one level, up to ten.
    fn entries_within_level(&self, column: usize) -> usize {
        let mut by_level = HashMap::<Vec<Text>, Vec<Text>>::default();
        for row in self.first_rows.iter().filter(|row| self.layout.has_figures(row) && row.get(column).is_some()) {
            let entries = by_level.entry(self.layout.level_of(row)).or_default();
            if entries.len() < 10 && !entries.contains(&row.text_in(column)) {
                entries.push(row.text_in(column));
            }
        }
        by_level.values().map(Vec::len).max().unwrap_or(0)
    }

    /// `--lab` is advised only where nothing in the table could tell labs apart.
    fn doubt_about_lab(&self) -> Option<String> {
        let layout = &self.layout;
        if self.purpose != Purpose::Study || self.options.lab.is_some() {
            return None;
        }
        let is_missing =
            !layout.not_labs.is_empty() || !(layout.is_labelled(Role::Lab) || layout.section_role == Some(Role::Lab));
        if !is_missing && !layout.guesses_lab && !layout.guesses_labs_across(&self.first_rows) {
            return None;
        }
        let may_be_lab = |column: &usize| {
            let header = self.header(*column);
            let cells = Column::of(&self.first_rows, *column);
            let is_label = !cells.has_fractions() && !cells.holds_dates() && !header.is_of_remarks();
            let may_rival_guess = header.role.is_none() && !cells.counts_up() && self.entries_within_level(*column) > 2;
            is_label && (is_missing || may_rival_guess)
        };
        let candidates: Vec<usize> = self.unexplained_columns().into_iter().filter(may_be_lab).collect();
        if is_missing {
            Some(self.doubt_about_missing_lab(candidates))
        } else {
            self.doubt_about_guessed_lab(&candidates)
        }
    }

    /// The lab was guessed, but the `candidates` could name it as well.
    fn doubt_about_guessed_lab(&self, candidates: &[usize]) -> Option<String> {
        let ask = |column: &usize| {
            let [as_lab, as_material, as_component, ignore] =
                ["lab", "material", "component", "ignore"].map(|role| self.flag(role, *column));
            format!(
                "say what {} holds with {as_lab}, {as_material} or {as_component}, or give {ignore}",
                self.name_column(*column)
            )
        };
        let questions: Vec<String> = candidates.iter().take(4).map(ask).collect();
        (!questions.is_empty()).then(|| format!("no header names the lab; {}", questions.join("; and ")))
    }

    fn doubt_about_missing_lab(&self, mut candidates: Vec<usize>) -> String {
        let layout = &self.layout;
        let is_counted = |column: &usize| {
            self.header(*column).set_aside_as.is_some() && Column::of(&self.first_rows, *column).counts_up()
        };
        candidates.extend((0..self.width()).filter(is_counted));
        candidates
            .extend(layout.not_labs.iter().filter(|column| !Column::of(&self.first_rows, **column).has_fractions()));
        if let Some(column) = layout.column(Role::Instrument) {
            candidates.push(column);
        }
        let mut cause = "no column names the lab".to_owned();
        if layout.not_labs.len() > 1 {
            let names = columns::names(&layout.headers, &layout.not_labs);
            let flag = self.flag("lab-results", layout.not_labs[0]);
            cause += &format!(", and {names} differ too much to be labs (if they are, give {flag})");
        }
        let flags: Vec<String> = candidates.iter().take(4).map(|column| self.flag("lab", *column)).collect();
        if flags.is_empty() {
            format!("{cause}; add one, or give one file or one sheet for each lab")
        } else {
            format!("{cause}; name the columns lab, material and value, or map them like {}", flags.join(" or "))
        }
    }

    /// A question for the user, if an unused column could hold the results as well as the one that was taken.
    pub(super) fn doubt_about_results(&self) -> Option<String> {
        let result = self.layout.column(Role::Value).filter(|column| !self.header(*column).is_chosen)?;
        let rivals: Vec<usize> =
            self.unexplained_columns().into_iter().filter(|column| self.rivals(*column, result)).collect();
        let first = *rivals.first()?;
        let flags =
            |role: &str| rivals.iter().take(12).map(|column| self.flag(role, *column)).collect::<Vec<_>>().join(" ");
        let more = if rivals.len() > 1 {
            format!(" So may {}.", columns::names(&self.layout.headers, &rivals[1..]))
        } else {
            String::new()
        };
        Some(format!(
            "{} is taken for the results, but {} may hold results too.{more} If that is the result, give {}; for replicates, {}; for components, {}; and otherwise {}",
            self.name_column(result),
            self.name_column(first),
            self.flag("value", first),
            flags("replicate-results"),
            flags("component-results"),
            flags("ignore"),
        ))
    }

    fn rivals(&self, column: usize, result: usize) -> bool {
        const WORDS: [&str; 12] = [
            "result",
            "conc",
            "value",
            "content",
            "corrected",
            "final",
            "结果",
            "含量",
            "浓度",
            "результат",
            "ergebnis",
            "résultat",
        ];
        const OF_WEIGHING: [&str; 8] = ["g", "mg", "kg", "ml", "l", "µl", "ul", "г"];
        let header = self.header(column);
        let cells = Column::of(&self.first_rows, column);
        let is_statistic = summary::is_about_results(&header.text)
            || summary::is_label(&header.text, Some(Role::Lab), true)
            || ["u", "k", "z"].contains(&fold(&header.name).as_str()) && header.name != "K";
        let is_copy = self
            .first_rows
            .iter()
            .all(|row| row.number_in(column).is_none_or(|number| Some(number) == row.number_in(result)));
        let varies = self.entries_within_level(column) > 1 || self.entries_within_level(result) == 1;
        if header.role.is_some() || is_statistic || is_copy || !varies || !cells.is_numeric() || cells.counts_up() {
            return false;
        }
        let folded = fold(&header.text);
        let has_unit = header.unit.as_deref().is_some_and(|unit| unit::is_known(unit) && unit != "%");
        let is_named_so = header.is_component()
            || header.is_replicate()
            || has_unit
            || WORDS.iter().any(|word| folded.contains(word));
        let of_result = self.header(result);
        let is_weighing = of_result.unit.as_ref().is_some_and(|unit| OF_WEIGHING.contains(&fold(unit).as_str()));
        let is_weak = is_weighing || (fold(&of_result.text) == "amount" && header.unit.is_some());
        let with_both: Vec<Row> = self
            .first_rows
            .iter()
            .take(200)
            .filter(|row| row.number_in(column).and(row.number_in(result)).is_some())
            .cloned()
            .collect();
        let is_condition = ["mass", "weight", "volume", "humid", "recovery"].iter().any(|word| folded.contains(word));
        let is_like_result = is_weak || summary::are_close(&[result, column], &with_both);
        !header.is_other_quantity() && (is_named_so || (is_like_result && !is_condition))
    }

    /// Means of several results scatter less than single ones, so their deviation must not be lost.
    fn doubt_about_spread(&self) -> Option<String> {
        let layout = &self.layout;
        let has_means_without_sd = layout.has(Role::Mean) && layout.has(Role::Count) && !layout.has(Role::Sd);
        if self.purpose != Purpose::Study || !has_means_without_sd {
            return None;
        }
        let is_spread = |column: &usize| {
            self.header(*column).role.is_none() && Column::of(&self.first_rows, *column).has_fractions()
        };
        let column = self.unexplained_columns().into_iter().find(is_spread)?;
        Some(format!(
            "{} stands beside a mean and a count, and is not used; if it is the standard deviation, give {}, and otherwise {}",
            self.name_column(column),
            self.flag("sd", column),
            self.flag("ignore", column)
        ))
    }

    /// Warns of what changes no figure, though the table's author would expect it to.
    pub(super) fn warnings_of_unused(&self) -> Vec<String> {
        let layout = &self.layout;
        let mut warnings = Vec::new();
        if let Some(warning) = self.warning_of_void_results() {
            warnings.push(warning);
        }
        if self.purpose == Purpose::Runs
            && !layout.holds_peaks
            && let Some(doubt) = self.doubt_about_results()
        {
            warnings.push(doubt);
        }
        if self.purpose == Purpose::Study && layout.has(Role::Mean) && !layout.has(Role::Sd) {
            warnings.push(
                "means with no standard deviation are taken for single results, so R may come out too small".to_owned(),
            );
        }
        if self.purpose == Purpose::Chart {
            let is_stated_limit = |column: &usize| {
                let text = self.header(*column).text;
                let is_named =
                    summary::is_label(&text, Some(Role::Lab), true) || Role::of(&text) == Some(Role::Standard);
                let is_constant =
                    Column::of(&self.first_rows, *column).is_numeric() && self.entries_within_level(*column) == 1;
                is_named && is_constant && Role::of(&text) != Some(Role::Count) && !layout.uses(*column, self.purpose)
            };
            let stated: Vec<usize> = (0..layout.headers.len()).filter(is_stated_limit).collect();
            if !stated.is_empty() {
                warnings.push(format!(
                    "the limits come from the results, and not from {}; to chart against stated ones, give --center and --sigma",
                    columns::names(&layout.headers, &stated)
                ));
            }
        }
        warnings
    }
}
