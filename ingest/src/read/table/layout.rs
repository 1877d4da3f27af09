//! Whether a table is long or wide, and what each of its columns holds.

use assayline_schemas::Text;
use assayline_schemas::wording::{listed, quoted};

use super::blocks::Block;
use super::header::{self, Header};
use super::labels::TableContext;
use super::memo::Memo;
use super::roles::{Role, RoleSet};
use super::row::{Cell, Row};
use super::titles::Titles;
use super::{Purpose, across, columns, content, groups, summary};
use crate::read::Options;

/// Where each row has one measurement. A long table has one slot; a wide one has a slot for each thing across.
#[derive(Debug, Clone, Default)]
pub(super) struct Slot {
    /// What the header says of it, such as its component.
    pub(super) labels: Vec<(Role, Text)>,
    pub(super) columns: Vec<(Role, usize)>,
}

#[derive(Debug, Default)]
pub(super) struct Layout {
    pub(super) headers: Vec<Header>,
    /// The column of each role that holds for the whole row.
    pub(super) columns: Vec<(Role, usize)>,
    pub(super) slots: Vec<Slot>,
    /// Named columns with no role, which runs keep as `info`.
    pub(super) others: Vec<usize>,
    pub(super) holds_peaks: bool,
    /// The unit of the results that have none in their cell, row or header.
    pub(super) unit: Option<Text>,
    /// The labels that titles or the sheet's name gave.
    pub(super) given: Vec<(Role, Text)>,
    /// A name of the sheet or a title that no label took up.
    pub(super) unused_name: Option<Text>,
    /// Whether a name that is not known to be a lab's was taken for it.
    pub(super) guesses_lab: bool,
    /// Columns that were taken for labs, and can't be.
    pub(super) not_labs: Vec<usize>,
    /// What a row with one text says of the rows below it.
    pub(super) section_role: Option<Role>,
    /// Whether a label is put together from several columns, or from a title and a column.
    pub(super) joins_labels: bool,
    pub(super) warnings: Vec<String>,
    pub(super) guesses: Vec<String>,
    /// Why it is no table of results or of peaks, if it is none.
    pub(super) fault: Option<String>,
    header_cells: Vec<Cell>,
    /// Whether a label names a statistic, by its column's role and by whether it follows a summary.
    summary_labels: Memo<(Text, Option<Role>, bool), bool>,
}

impl Layout {
    pub(super) fn of(block: &Block, context: &TableContext<'_>) -> Self {
        let mut layout = Self::attempt(block, context, false);
        if context.purpose != Purpose::Study {
            return layout;
        }
        let not_labs = layout.unlike_labs(&block.first_rows);
        let is_one_labs_form = context.is_one_of_several_files && layout.may_number_replicates();
        if (not_labs.is_some() || is_one_labs_form) && context.may_name_lab(&block.titles) {
            return Self::attempt(block, context, true);
        }
        layout.not_labs = not_labs.unwrap_or_default();
        layout
    }

    /// `is_of_one_lab` rules out that the columns are labs.
    fn attempt(block: &Block, context: &TableContext<'_>, is_of_one_lab: bool) -> Self {
        let Block { heading, titles, .. } = block;
        let mut layout = Self {
            headers: heading.headers.clone(),
            header_cells: heading.row.cells.clone(),
            unit: titles.unit().or(context.sheet.unit()).cloned(),
            ..Self::default()
        };
        layout.fault = layout.lay_out(block, context, is_of_one_lab).err();
        layout
    }

    fn lay_out(&mut self, block: &Block, context: &TableContext<'_>, is_of_one_lab: bool) -> Result<(), String> {
        let Block { titles, first_rows: data, .. } = block;
        let TableContext { options, purpose, .. } = *context;
        self.follow_rules(options, data)?;
        let is_of_one_lab = is_of_one_lab || options.lab.is_some() || context.is_named_by_rule(Role::Lab);
        let is_lab_titled = [titles, &context.sheet].iter().any(|titles| titles.label(Role::Lab).is_some());
        if purpose != Purpose::Runs
            && let Some(warning) = columns::set_hidden_aside(&mut self.headers, context.hidden_columns, data)
        {
            self.warnings.push(warning);
        }
        if purpose == Purpose::Runs {
            self.warnings.extend(columns::set_uncertainties_aside(&mut self.headers));
        }
        self.guesses = content::infer_roles(&mut self.headers, data, purpose);
        self.guesses.extend(groups::infer_groups(&mut self.headers, data, purpose));
        let has_lab = self.has(Role::Lab) || is_of_one_lab || is_lab_titled || purpose != Purpose::Study;
        self.warnings.extend(columns::resolve_roles(&mut self.headers, data, has_lab, options));
        if purpose != Purpose::Runs && !self.has(Role::Area) && !self.has(Role::Height) {
            across::set_statistics_aside(&mut self.headers, data, purpose);
        }
        self.assign_columns()?;
        let is_of_one_lab = is_of_one_lab || purpose == Purpose::Chart || context.sheet.label(Role::Lab).is_some();
        self.make_slots(data, self.across(titles, context, is_of_one_lab), purpose)?;
        self.give_units_to_slots();
        self.take_labels(block, context);
        self.infer_unit(data, titles);
        Ok(())
    }

    /// Applies the rules that name a column by its place, and checks that the others have found theirs.
    fn follow_rules(&mut self, options: &Options, data: &[Row]) -> Result<(), String> {
        let width = data.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        for rule in &options.columns {
            if let Some(column) = rule.position().filter(|column| *column < width.max(self.headers.len())) {
                self.headers.resize(self.headers.len().max(column + 1), Header::default());
                if self.headers[column].text.is_empty() {
                    self.headers[column].text = format!("column {}", column + 1).into();
                }
                self.headers[column].choose(rule);
            }
        }
        header::yield_to_chosen(&mut self.headers);
        let is_needed = |rule: &&super::ColumnRule| rule.names_header() && !rule.is_across && rule.role != Role::Ignore;
        match options.columns.iter().filter(is_needed).find(|rule| !self.has(rule.role)) {
            Some(rule) => Err(lacks_column(&rule.header)),
            None => Ok(()),
        }
    }

    pub(super) fn column(&self, role: Role) -> Option<usize> {
        self.columns.iter().find(|(column_role, _)| *column_role == role).map(|(_, column)| *column)
    }

    /// The columns that hold for the whole row, and those of each slot.
    pub(super) fn all_columns(&self) -> impl Iterator<Item = &(Role, usize)> {
        self.columns.iter().chain(self.slots.iter().flat_map(|slot| &slot.columns))
    }

    /// The roles of the columns, of the slots' labels and of the sections' titles.
    pub(super) fn roles(&self) -> RoleSet {
        let of_columns = self.all_columns().map(|(role, _)| *role);
        let of_labels = self.slots.iter().flat_map(|slot| &slot.labels).map(|(role, _)| *role);
        of_columns.chain(of_labels).chain(self.section_role).collect()
    }

    pub(super) fn result_columns(&self) -> Vec<usize> {
        self.all_columns().filter(|(role, _)| *role == Role::Value).map(|(_, column)| *column).collect()
    }

    /// The columns that say what a row's results are of.
    pub(super) fn level_columns(&self) -> impl Iterator<Item = usize> {
        let material = if self.column(Role::Material).is_some() { Role::Material } else { Role::Sample };
        let labels = self.columns.iter().filter(move |(role, _)| *role == material || *role == Role::Component);
        labels.map(|(_, column)| *column)
    }

    /// What a row's own cells say that its results are of.
    pub(super) fn level_of(&self, row: &Row) -> Vec<Text> {
        self.level_columns().map(|column| row.text_in(column)).collect()
    }

    pub(super) fn has(&self, role: Role) -> bool {
        header::has(&self.headers, role)
    }

    /// Whether its header says that its numbers are results, which a list of participants does not.
    pub(super) fn names_results(&self) -> bool {
        let is_result = |header: &Header| {
            header.role.is_some_and(Role::is_measured) || header.is_replicate() || header.is_component()
        };
        self.headers.iter().any(is_result) || self.slots.len() > 1
    }

    /// Whether it gives each lab's mean, and no single results.
    pub(super) fn holds_means_of_labs(&self) -> bool {
        self.has(Role::Mean) && self.has(Role::Lab)
    }

    /// Whether each column of results has a column of units after it.
    fn has_units_across(&self) -> bool {
        let units: Vec<usize> =
            (0..self.headers.len()).filter(|column| self.headers[*column].role == Some(Role::Unit)).collect();
        units.len() > 1 && units.iter().all(|unit| *unit > 0 && self.headers[unit - 1].role.is_none())
    }

    fn give_units_to_slots(&mut self) {
        if !self.has_units_across() {
            return;
        }
        for slot in &mut self.slots {
            let Some((_, column)) = slot.columns.first() else { continue };
            let unit = column + 1;
            if self.headers.get(unit).is_some_and(|header| header.role == Some(Role::Unit)) {
                slot.columns.push((Role::Unit, unit));
            }
        }
    }

    /// The same label and results stand twice in the header, so that choosing one column would lose a table.
    fn has_tables_side_by_side(&self, first: usize, second: usize) -> bool {
        let text = |column: usize| self.headers.get(column).map(|header| &header.text);
        let next_is_named = text(first + 1).is_some_and(|text| !text.is_empty());
        second > first + 1 && text(first) == text(second) && next_is_named && text(first + 1) == text(second + 1)
    }

    fn assign_columns(&mut self) -> Result<(), String> {
        let has_units_across = self.has_units_across();
        for (column, header) in self.headers.iter().enumerate().filter(|(_, header)| header.name.is_empty()) {
            let role = match header.role {
                None | Some(Role::Ignore) => continue,
                Some(Role::Unit) if has_units_across => continue,
                Some(Role::Mean) => Role::Value,
                Some(role) => role,
            };
            match self.column(role) {
                Some(first) if role.is_subject() && header.is_chosen && self.headers[first].is_chosen => {
                    self.joins_labels = true;
                }
                Some(first) if !role.is_numeric() && self.has_tables_side_by_side(first, column) => {
                    return Err(format!(
                        "has tables side by side, from columns {} and {}; put them under one another, or on a sheet each",
                        first + 1,
                        column + 1
                    ));
                }
                Some(first) => {
                    let role = role.name();
                    let [as_first, as_second] = [first, column].map(|column| header::flag(role, &self.headers, column));
                    let first = quoted(&self.headers[first].text);
                    let second = quoted(&header.text);
                    return Err(format!(
                        "the columns {first} and {second} both hold the {role}; rename one, or choose with {as_first} or {as_second}"
                    ));
                }
                None => {}
            }
            self.columns.push((role, column));
        }
        Ok(())
    }

    /// What the columns with no role are of, in a wide table.
    fn across(&self, titles: &Titles, context: &TableContext<'_>, is_of_one_lab: bool) -> Role {
        if let Some(chosen) = self.headers.iter().find_map(|header| header.across) {
            return chosen;
        }
        let is_study = context.purpose != Purpose::Runs;
        let has_component = self.column(Role::Component).is_some()
            || context.options.component.is_some()
            || context.is_named_by_rule(Role::Component);
        let has_material = self.is_labelled(Role::Material)
            || context.is_named_by_rule(Role::Material)
            || titles.has_neighbours && titles.material().is_some();
        let has_lab =
            self.is_labelled(Role::Lab) || is_of_one_lab || titles.has_neighbours && titles.label(Role::Lab).is_some();
        let mut numbered = self.headers.iter().filter_map(|header| super::titles::numbered(&header.name));
        if self.headers.iter().any(Header::is_component) && !has_component {
            return Role::Component;
        }
        let are_materials = numbered.any(|role| role != Role::Lab);
        if !has_lab && !are_materials && (is_study || has_component && has_material) {
            return Role::Lab;
        }
        if !has_material && (is_study || has_component) { Role::Material } else { Role::Component }
    }

    fn make_slots(&mut self, data: &[Row], across: Role, purpose: Purpose) -> Result<(), String> {
        let is_long = [Role::Value, Role::Area, Role::Height].iter().any(|role| self.column(*role).is_some());
        let by_component = self.headers.iter().any(Header::is_figure_of_component);
        let is_replicate =
            |header: &Header| header.is_replicate() && (across == Role::Component || !header.is_bare_number());
        let has_replicates = self.headers.iter().filter(|header| is_replicate(header)).count() > 1;
        let has_components = self.headers.iter().any(Header::is_component);
        let has_no_place = |header: &Header| {
            across == Role::Component && self.columns.iter().any(|(role, _)| *role == Role::Component)
                || has_replicates && !header.is_component()
                || purpose == Purpose::Runs && has_components && header.is_other_quantity()
        };
        let mut unplaced = Vec::new();
        for (column, header) in self.headers.iter().enumerate().filter(|(_, header)| !header.name.is_empty()) {
            let is_numeric =
                header.is_component() || header.is_replicate() || content::Column::of(data, column).is_numeric();
            if header.role == Some(Role::Ignore) {
                continue;
            } else if let Some(role) = header.across {
                self.joins_labels |= self.column(role).is_some();
                self.slots
                    .push(Slot { labels: vec![(role, header.name.clone())], columns: vec![(Role::Value, column)] });
            } else if is_long || (header.role.is_none() && (by_component || !is_numeric)) {
                self.others.push(column);
            } else if header.role.is_none() && !is_replicate(header) && has_no_place(header) {
                unplaced.push(column);
            } else if let Some(role) = header.role {
                let label = vec![(Role::Component, header.name.clone())];
                match self.slots.iter_mut().find(|slot| slot.labels == label) {
                    Some(slot) => slot.columns.push((role, column)),
                    None => self.slots.push(Slot { labels: label, columns: vec![(role, column)] }),
                }
            } else {
                let label = (if is_replicate(header) { Role::Replicate } else { across }, header.name.clone());
                self.slots.push(Slot { labels: vec![label], columns: vec![(Role::Value, column)] });
            }
        }
        if !unplaced.is_empty() {
            self.warnings.push(format!(
                "the numbers under {} are not taken for results",
                columns::names(&self.headers, &unplaced)
            ));
            self.others.extend(unplaced);
        }
        if is_long && self.slots.is_empty() {
            self.slots.push(Slot::default());
        }
        let has_responses = self.all_columns().any(|(role, _)| matches!(role, Role::Area | Role::Height));
        let prefers_values = purpose != Purpose::Runs && self.all_columns().any(|(role, _)| *role == Role::Value);
        self.holds_peaks = has_responses && !prefers_values;
        if self.slots.is_empty() {
            return Err(self.no_results_message(data));
        }
        Ok(())
    }

    fn no_results_message(&self, data: &[Row]) -> String {
        let found =
            listed(self.headers.iter().filter(|header| !header.text.is_empty()).map(|header| quoted(&header.text)));
        let numeric = self.others.iter().filter(|column| content::Column::of(data, **column).is_numeric());
        let flags: Vec<String> = numeric.take(4).map(|column| header::flag("value", &self.headers, *column)).collect();
        let here = if flags.is_empty() { String::new() } else { format!(", here {}", flags.join(" or ")) };
        format!(
            "none of the columns {found} holds results; name one value or area, or map it like --column value=HEADER{here}"
        )
    }

    pub(super) fn is_labelled(&self, role: Role) -> bool {
        let has = |role| {
            self.column(role).is_some()
                || self.slots.iter().flat_map(|slot| &slot.labels).any(|(label_role, _)| *label_role == role)
        };
        if matches!(role, Role::Material | Role::Sample) { has(Role::Material) || has(Role::Sample) } else { has(role) }
    }

    /// Beside `H2S (ppm)`, components with no unit that make up the whole gas are in percent.
    fn infer_unit(&mut self, data: &[Row], titles: &Titles) {
        let (bare, stated): (Vec<usize>, Vec<usize>) =
            self.result_columns().into_iter().partition(|column| self.headers[*column].unit.is_none());
        if bare.is_empty() || self.unit.is_some() || self.has(Role::Unit) {
            return;
        }
        let is_whole = |row: &Row| {
            (95.0..=101.0).contains(&bare.iter().filter_map(|column| row.get(*column)?.likely_number()).sum::<f64>())
        };
        let has_traces = stated.iter().any(|column| self.headers[*column].is_component());
        if has_traces && bare.len() > 1 && data.iter().filter(|row| is_whole(row)).count() * 2 > data.len() {
            self.unit = Some("%".into());
        } else if let Some(title) = &titles.unit_in_passing {
            self.warnings.push(format!(
                "the unit in the title {} is not applied; put it in the header, like value (ppm)",
                quoted(title)
            ));
        }
    }

    pub(super) fn repeats_header(&self, row: &Row) -> bool {
        row.cells == self.header_cells
    }

    pub(super) fn is_summary(&self, row: &Row, follows_summary: bool) -> bool {
        let says_summary = |column: usize| {
            let Some(Cell::Text(text)) = row.get(column) else { return false };
            if summary::is_code(text) {
                return false;
            }
            let role = self.headers.get(column).and_then(|header| header.role).filter(|role| *role != Role::Ignore);
            let is_label = || summary::is_label(text, role, follows_summary);
            self.summary_labels.answer((text.clone(), role, follows_summary), is_label)
        };
        let first = row.filled().next().map(|(column, _)| column);
        let first =
            first.filter(|column| Some(*column) != self.column(Role::Sample) || self.column(Role::Lab).is_some());
        for role in [Role::Lab, Role::Replicate, Role::Component] {
            if self.column(role).is_some_and(|column| Some(column) != first && says_summary(column)) {
                return true;
            }
        }
        first.is_some_and(says_summary) || self.is_total_of_peaks(row)
    }

    /// The word may stand in any column, even in that of the retention times.
    fn is_total_of_peaks(&self, row: &Row) -> bool {
        let Some(time) = self.column(Role::Rt) else { return false };
        if !self.holds_peaks || row.get(time).is_some_and(Cell::is_reading) {
            return false;
        }
        let says_total = |text: &str| !text.ends_with(')') && summary::is_label(text, None, false);
        row.filled().any(|(_, cell)| matches!(cell, Cell::Text(text) if says_total(text)))
    }

    /// Whether the row has a single cell, which is not a result.
    pub(super) fn is_lone(&self, row: &Row) -> bool {
        let mut filled = row.filled();
        let is_result = |column| self.all_columns().any(|(role, used)| *used == column && role.is_measured());
        filled.next().is_some_and(|(column, cell)| filled.next().is_none() && !(is_result(column) && cell.is_reading()))
    }
}

pub(super) fn lacks_column(header: &str) -> String {
    format!("has no column {}, which --column names; check its spelling", quoted(header))
}
