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
pub(super) struct Surroundings<'a> {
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

impl Surroundings<'_> {
    pub(super) fn is_named_by_rule(&self, role: Role) -> bool {
        [OF_FILE, OF_SHEET, OF_TITLE].iter().any(|source| ruled_role(self.options, source) == Some(role))
    }

    /// Whether the table is one of several, whose name could be its lab's.
    pub(super) fn may_name_lab(&self, titles: &Titles) -> bool {
        titles.name.is_some() || self.is_one_of_several_sheets || self.is_one_of_several_files
    }
}

impl Layout {
    pub(super) fn take_labels(&mut self, Block { titles, heading, .. }: &Block, around: &Surroundings<'_>) {
        let title = titles.name.as_ref().or(titles.others.last());
        for (source, name) in [(OF_FILE, Some(around.file)), (OF_SHEET, around.sheet_name), (OF_TITLE, title)] {
            if let Some((role, name)) =
                ruled_role(around.options, source).filter(|role| *role != Role::Ignore).zip(name)
            {
                self.join(role, name);
            }
        }
        self.label_by(titles, around.options);
        self.label_by(&around.sheet, around.options);
        if self.holds_peaks {
            self.label_injection(titles, heading.channel.as_ref(), around.options);
        }
        if around.purpose != Purpose::Runs {
            self.label_by_names(titles, around);
        }
    }

    /// Says whether the table lacked it.
    fn give(&mut self, role: Role, label: &Text) -> bool {
        let is_lacking = !self.is_labelled(role);
        if is_lacking {
            self.join(role, label);
        }
        is_lacking
    }

    /// Adds to whatever else says the same of the results.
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
        for (role, _) in flags.into_iter().filter(|(_, flag)| flag.is_none() || titles.has_neighbours) {
            let Some(label) = titles.label(role) else { continue };
            let of_column = if role == Role::Sample { Role::Material } else { role };
            if titles.has_neighbours && self.column(of_column).is_some_and(|column| self.headers[column].is_chosen) {
                self.join(of_column, label);
            } else if self.give(role, label) && role == Role::Component && component::find(label).is_none() {
                self.warn_of_guess(role, label);
            }
        }
    }

    /// What a data system writes above its peaks.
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

    /// With a sheet, a titled table or a file for each lab or material, that name is the label that it lacks.
    fn label_by_names(&mut self, titles: &Titles, around: &Surroundings<'_>) {
        let needs_lab = around.options.lab.is_none() && around.purpose == Purpose::Study;
        let lacks_lab = needs_lab && !self.is_labelled(Role::Lab);
        for (source, kind) in [(titles, OF_TITLE), (&around.sheet, OF_SHEET)] {
            // A cylinder of nitrogen is a material.
            let component = source.label(Role::Component).filter(|_| source.has_neighbours || kind == OF_SHEET);
            let component = component.filter(|name| !self.given.iter().any(|(_, label)| label == *name));
            let Some(name) = source.name.as_ref().or(component) else { continue };
            let is_only_sheet = kind == OF_SHEET && !around.is_one_of_several_sheets;
            if ruled_role(around.options, kind).is_some()
                || (is_only_sheet && lacks_lab && around.is_one_of_several_files)
            {
                continue;
            }
            // Where every file has the same sheets, the files are the labs.
            let may_be_lab = needs_lab && !is_only_sheet && !(kind == OF_SHEET && around.is_one_of_several_files);
            let may_be = |role: &Role| if *role == Role::Lab { may_be_lab } else { !titles::is_period(name) };
            match [Role::Lab, Role::Material].into_iter().filter(may_be).find(|role| self.give(*role, name)) {
                Some(role) if kind == OF_TITLE => self.warn_of_guess(role, name),
                Some(role) => self.guesses.push(format!("the sheet's name is taken for the {}", role.name())),
                None => self.unused_name = self.unused_name.take().or(Some(name.clone())),
            }
        }
        if titles.has_neighbours && titles.name.is_none() {
            self.unused_name = titles.others.last().cloned().or(self.unused_name.take());
        }
        if needs_lab && around.is_one_of_several_files && self.give(Role::Lab, around.file) {
            self.guesses.push(format!("the file's name, {}, is taken for the lab", quoted(around.file)));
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
