//! The labels that a table gets from outside its columns: from titles, its sheet's name, and its file's.

use assayline_schemas::wording::quoted;
use assayline_schemas::{Text, component};

use super::Purpose;
use super::blocks::Block;
use super::layout::Layout;
use super::roles::{OF_FILE, OF_SHEET, OF_TITLE, Role};
use super::titles::{self, Titles};
use crate::read::Options;

/// What is known of a table before its columns are looked at.
pub(super) struct TableContext<'a> {
    pub(super) options: &'a Options,
    pub(super) purpose: Purpose,
    /// The file's name as a label.
    pub(super) file: &'a Text,
    pub(super) is_one_of_several_files: bool,
    pub(super) sheet_name: Option<&'a Text>,
    pub(super) sheet: Titles,
    pub(super) is_one_of_several_sheets: bool,
    pub(super) hidden_columns: &'a [usize],
}

/// The role that a rule gives to `@file`, `@sheet` or `@title`.
pub(super) fn ruled_role(options: &Options, source: &str) -> Option<Role> {
    options.columns.iter().rfind(|rule| rule.header == source).map(|rule| rule.role)
}

impl TableContext<'_> {
    pub(super) fn is_named_by_rule(&self, role: Role) -> bool {
        [OF_FILE, OF_SHEET, OF_TITLE].iter().any(|source| ruled_role(self.options, source) == Some(role))
    }

    /// Whether the table is one of several, whose name could be its lab's.
    pub(super) fn may_name_lab(&self, titles: &Titles) -> bool {
        titles.name.is_some() || self.is_one_of_several_sheets || self.is_one_of_several_files
    }
}

impl Layout {
    pub(super) fn take_labels(&mut self, Block { titles, heading, .. }: &Block, context: &TableContext<'_>) {
        let title = titles.name.as_ref().or(titles.others.last());
        for (source, name) in [(OF_FILE, Some(context.file)), (OF_SHEET, context.sheet_name), (OF_TITLE, title)] {
            if let Some(role) = ruled_role(context.options, source)
                && role != Role::Ignore
                && let Some(name) = name
            {
                self.join(role, name);
            }
        }
        self.label_by(titles, context.options);
        self.label_by(&context.sheet, context.options);
        if self.holds_peaks {
            self.label_injection(titles, heading.channel.as_ref(), context.options);
        }
        if context.purpose != Purpose::Runs {
            self.label_by_names(titles, context);
        }
    }

    /// Adds a label unless the table has one for that role already. Returns whether it was added.
    fn give(&mut self, role: Role, label: &Text) -> bool {
        let is_lacking = !self.is_labelled(role);
        if is_lacking {
            self.join(role, label);
        }
        is_lacking
    }

    /// Adds a label, to be joined with any other that the results have for that role.
    fn join(&mut self, role: Role, label: &Text) {
        self.joins_labels |= self.is_labelled(role);
        for slot in &mut self.slots {
            slot.labels.push((role, label.clone()));
        }
        self.given.push((role, label.clone()));
    }

    /// Above a sheet's only table, a title yields to a flag.
    fn label_by(&mut self, titles: &Titles, options: &Options) {
        let flags = [
            (Role::Component, &options.component),
            (Role::Lab, &options.lab),
            (Role::Material, &None),
            (Role::Sample, &None),
        ];
        for (role, flag) in flags {
            if flag.is_some() && !titles.has_neighbours {
                continue;
            }
            let Some(label) = titles.label(role) else { continue };
            let of_column = if role == Role::Sample { Role::Material } else { role };
            if titles.has_neighbours && self.column(of_column).is_some_and(|column| self.headers[column].is_chosen) {
                self.join(of_column, label);
                continue;
            }
            let is_added = self.give(role, label);
            if is_added && role == Role::Component && component::find(label).is_none() {
                self.warn_of_guess(role, label);
            }
        }
    }

    /// Takes the channel, the dilution and the time that a data system writes above its peaks.
    fn label_injection(&mut self, titles: &Titles, channel: Option<&Text>, options: &Options) {
        if let Some(channel) = channel.or(titles.label(Role::Channel)) {
            self.give(Role::Channel, channel);
        }
        if let Some(dilution) = titles.label(Role::Dilution) {
            self.give(Role::Dilution, dilution);
        }
        // A date alone is often that of the printing, and would give a day's injections one time.
        let has_clock = titles.label(Role::Time).is_some();
        if has_clock && options.time.is_none() && !self.has(Role::Time) && !self.has(Role::Date) {
            for role in [Role::Date, Role::Time] {
                if let Some(label) = titles.label(role) {
                    self.give(role, label);
                }
            }
        }
    }

    /// Where each lab or material has a sheet, a titled table or a file, that name is the label that the table lacks.
    fn label_by_names(&mut self, titles: &Titles, context: &TableContext<'_>) {
        let needs_lab = context.options.lab.is_none() && context.purpose == Purpose::Study;
        let lacks_lab = needs_lab && !self.is_labelled(Role::Lab);
        for (source, kind) in [(titles, OF_TITLE), (&context.sheet, OF_SHEET)] {
            // A title or sheet called `Nitrogen` that did not become the component may name a material.
            let may_name_material = source.has_neighbours || kind == OF_SHEET;
            let is_given = |name: &Text| self.given.iter().any(|(_, label)| label == name);
            let component = source.label(Role::Component).filter(|name| may_name_material && !is_given(name));
            let Some(name) = source.name.as_ref().or(component) else { continue };
            let is_only_sheet = kind == OF_SHEET && !context.is_one_of_several_sheets;
            let file_names_lab = is_only_sheet && lacks_lab && context.is_one_of_several_files;
            if ruled_role(context.options, kind).is_some() || file_names_lab {
                continue;
            }
            // Where every file has the same sheets, the files are the labs.
            let may_be_lab = needs_lab && !is_only_sheet && !(kind == OF_SHEET && context.is_one_of_several_files);
            let role = if may_be_lab && !self.is_labelled(Role::Lab) {
                Role::Lab
            } else if !titles::is_period(name) && !self.is_labelled(Role::Material) {
                Role::Material
            } else {
                self.unused_name.get_or_insert_with(|| name.clone());
                continue;
            };
            self.join(role, name);
            if kind == OF_TITLE {
                self.warn_of_guess(role, name);
            } else {
                self.guesses.push(format!("the sheet's name is taken for the {}", role.name()));
            }
        }
        if titles.has_neighbours
            && titles.name.is_none()
            && let Some(title) = titles.others.last()
        {
            self.unused_name = Some(title.clone());
        }
        if needs_lab && context.is_one_of_several_files && self.give(Role::Lab, context.file) {
            self.guesses.push(format!("the file's name, {}, is taken for the lab", quoted(context.file)));
        }
        self.guesses_lab = lacks_lab && self.is_labelled(Role::Lab);
    }

    fn warn_of_guess(&mut self, role: Role, title: &Text) {
        self.warnings.push(format!(
            "the title {} is taken for the {}; if it is not, delete it",
            quoted(title),
            role.name()
        ));
    }
}
