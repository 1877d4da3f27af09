//! What the titles above a table, or the name of its sheet, say of all its rows.

use assayline_schemas::component::{fold, narrow};
use assayline_schemas::{Text, unit};

use super::header::Header;
use super::roles::Role;
use super::row::Row;
use crate::read::{Options, when};

#[derive(Debug, Clone, Default)]
pub(super) struct Titles {
    /// From `Sample: M1`, `Level 2`, `Unit: ppm` or a component's name.
    labels: Vec<(Role, Text)>,
    /// The unit that a title gives for this table's subject. Unlike a label, it does not pass on to the next subject.
    subject_unit: Option<Text>,
    /// A title that has a unit in it, but does not say that it is of all results.
    pub(super) unit_in_passing: Option<Text>,
    /// The titles that are no label, note or page heading.
    pub(super) others: Vec<Text>,
    /// Those of `others` that tell this table from the rest, joined.
    pub(super) name: Option<Text>,
    pub(super) is_summary: bool,
    /// Whether its sheet has other tables.
    pub(super) has_neighbours: bool,
}

impl Titles {
    pub(super) fn read<'a>(rows: impl IntoIterator<Item = &'a Row>, options: &Options) -> Self {
        let mut titles = Self::default();
        for row in rows {
            let mut cells = row.filled().map(|(column, cell)| (column, cell.text())).peekable();
            while let Some((column, text)) = cells.next() {
                let is_key = text.ends_with([':', '：']) || Role::of(&text).is_some();
                // `Carrier gas,Helium` says nothing of the results' component.
                let may_be_key = !text.contains([':', '：'])
                    && numbered(&text).is_none()
                    && !Header::read(&text, options).is_component();
                let is_value = |(next, value): &(usize, Text)| {
                    let is_keyed = value
                        .split_once([':', '：'])
                        .is_some_and(|(key, rest)| rest.is_empty() || Role::of(key).is_some());
                    !is_keyed && Role::of(value).is_none() && (is_key || may_be_key && *next == column + 1)
                };
                match cells.next_if(is_value) {
                    Some((_, value)) => titles.add(&format!("{}:{value}", text.trim_end_matches([':', '：'])), options),
                    None if is_key => {}
                    None => titles.add(&text, options),
                }
            }
        }
        titles
    }

    pub(super) fn of_sheet(name: Option<&Text>, options: &Options) -> Self {
        let mut titles = Self::default();
        if let Some(name) = name {
            titles.add(name, options);
        }
        titles.name = if titles.names_something() { None } else { name.cloned() };
        titles
    }

    fn add(&mut self, written: &str, options: &Options) {
        let whole: String = written.chars().take(300).map(narrow).collect();
        let (text, stated) = split_stated_unit(&whole);
        let keyed = text.split_once(':').and_then(|(key, value)| Some((role_of_key(key)?, value.trim())));
        let keyed = keyed.or_else(|| Some((Role::Channel, channel_in(text)?)));
        let mut subject = Header::read(&keyed.map_or(text, |(_, value)| value).into(), options);
        // In `Sulfur in ppm` or `Gas with 5 %`, the unit need not be that of the results.
        let ends_with_unit = text.ends_with([')', ']']) && (keyed.is_some() || !text.contains(':'));
        let keeps_unit = subject.role.is_none() && (subject.is_component() || ends_with_unit);
        if !keeps_unit {
            subject.name = subject.text.clone();
            subject.unit = None;
        }
        let role = keyed
            .map(|(role, _)| role)
            .or_else(|| subject.is_component().then_some(Role::Component))
            .or_else(|| numbered(text));
        match role {
            Some(role @ (Role::Lab | Role::Material | Role::Sample | Role::Component)) => self.set(role, subject.name),
            Some(role @ (Role::Channel | Role::Time | Role::Date | Role::Dilution)) => {
                let value = keyed.map_or("", |(_, value)| value);
                // `FID1 A, Front Signal` is the channel `FID1 A`.
                let value = if role == Role::Channel { value.split(',').next().unwrap_or(value) } else { value };
                self.set(role, value.trim().into());
                return;
            }
            Some(_) => return,
            None if text.is_empty() || is_aside(text) => {}
            None => {
                self.is_summary = is_summary(text);
                self.others.push(subject.name);
            }
        }
        if role.is_some() {
            self.is_summary = false;
        }
        let has_subject = self.labels.iter().any(|(role, _)| role.is_subject());
        match (stated.map(Text::from), subject.unit) {
            (Some(unit), _) if !has_subject => self.set(Role::Unit, unit),
            (None, Some(_)) if role.is_none() && self.unit().is_some() => {}
            (Some(unit), _) | (_, Some(unit)) => self.subject_unit = Some(unit),
            _ if units_in(text).any(|unit| unit != "%") => self.unit_in_passing = Some(written.into()),
            _ => {}
        }
    }

    fn set(&mut self, role: Role, label: Text) {
        self.labels.retain(|(label_role, _)| *label_role != role);
        if !label.is_empty() {
            self.labels.push((role, label));
        }
    }

    fn names_something(&self) -> bool {
        self.labels.iter().any(|(role, _)| role.is_subject() || *role == Role::Unit)
    }

    pub(super) fn label(&self, role: Role) -> Option<&Text> {
        self.labels.iter().find(|(label_role, _)| *label_role == role).map(|(_, label)| label)
    }

    pub(super) fn material(&self) -> Option<&Text> {
        self.label(Role::Material).or(self.label(Role::Sample))
    }

    pub(super) fn unit(&self) -> Option<&Text> {
        self.subject_unit.as_ref().or(self.label(Role::Unit))
    }

    /// Whether these only say again what `earlier` do, as at the top of a page.
    pub(super) fn repeat(&self, earlier: &Self) -> bool {
        self.others.iter().all(|title| earlier.others.contains(title))
    }

    /// What an earlier title said holds until another says otherwise. If the earlier title named a component, an
    /// unknown name in its place is taken for a component too.
    pub(super) fn after(mut self, earlier: &Self) -> Self {
        if self.repeat(earlier) {
            self.others.clone_from(&earlier.others);
            if !self.names_something() {
                self.subject_unit = self.subject_unit.or(earlier.subject_unit.clone());
                self.is_summary = earlier.is_summary;
            }
        } else if earlier.label(Role::Component).is_some() && !self.names_something() && !self.is_summary {
            let name = self.others.pop();
            self.others.clone_from(&earlier.others);
            self.set(Role::Component, name.unwrap_or_default());
        }
        // The time and the dilution are those of one sample.
        let is_new_sample = self.material().is_some_and(|sample| Some(sample) != earlier.material());
        let holds = |role: Role| {
            self.label(role).is_none() && !(is_new_sample && matches!(role, Role::Time | Role::Date | Role::Dilution))
        };
        let held: Vec<_> = earlier.labels.iter().filter(|(role, _)| holds(*role)).cloned().collect();
        self.labels.extend(held);
        self
    }
}

fn role_of_key(key: &str) -> Option<Role> {
    let is_signal = fold(key).trim_end_matches(|c: char| c.is_ascii_digit()) == "signal";
    if is_signal { Some(Role::Channel) } else { Role::of(key) }
}

/// EZChrom's `Front FID Results`, and Clarity's `Result Table (ESTD - Sample - TCD)`.
fn channel_in(title: &str) -> Option<&str> {
    let of_clarity = || title.strip_prefix("Result Table (")?.strip_suffix(')')?.rsplit(" - ").next();
    title.strip_suffix(" Results").filter(|name| is_detector(name)).or_else(of_clarity)
}

/// `FID1A`, `Back TCD`, `Channel A`.
pub(super) fn is_detector(name: &str) -> bool {
    const WORDS: [&str; 17] = [
        "fid", "tcd", "fpd", "pfpd", "scd", "ncd", "ecd", "npd", "aed", "bid", "pid", "pdd", "pdhid", "msd",
        "detector", "channel", "signal",
    ];
    name.split(|c: char| !c.is_ascii_alphabetic()).any(|word| WORDS.contains(&word.to_ascii_lowercase().as_str()))
}

/// Names each table by the titles in which they differ, counted from the header up.
pub(super) fn tell_apart(tables: &mut [&mut Titles]) {
    let named = || tables.iter().filter(|titles| !titles.is_summary).map(|titles| &titles.others);
    let depth = named().map(Vec::len).min().unwrap_or(0);
    let differs = |up: &usize| named().zip(named().skip(1)).any(|(a, b)| a[a.len() - up] != b[b.len() - up]);
    let telling: Vec<usize> = (1..=depth).rev().filter(differs).collect();
    let has_neighbours = tables.len() > 1;
    for titles in tables {
        let parts: Vec<&str> =
            telling.iter().filter_map(|up| Some(titles.others.iter().nth_back(up - 1)?.as_str())).collect();
        titles.name = (!parts.is_empty()).then(|| parts.join(", ").into());
        titles.has_neighbours = has_neighbours;
    }
}

/// What `Sample A`, `Lab 3` or `样品1` names.
pub(super) fn numbered(text: &str) -> Option<Role> {
    let end = text.find(|c: char| {
        c == ' ' || c.is_ascii_digit() || !text.starts_with(|first: char| first.is_ascii()) && c.is_ascii()
    })?;
    let role = Role::of(&text[..end]).filter(|role| matches!(role, Role::Lab | Role::Material | Role::Sample))?;
    let code = text[end..].split([' ', '(', ',', ':']).find(|word| !word.is_empty())?;
    let has_digit = code.contains(|c: char| c.is_ascii_digit());
    let is_initials = code.chars().count() <= 3 && code.chars().all(char::is_uppercase);
    (has_digit || is_initials).then_some(role)
}

/// `March`, `Week 12`, `2026-03`: a stretch of one series, and no material.
pub(super) fn is_period(name: &str) -> bool {
    const WORDS: [&str; 12] = ["day", "week", "month", "q", "年", "月", "日", "周", "天", "день", "неделя", "г"];
    let name = name.to_lowercase().replace('第', "");
    let words = || name.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let is_period = |word: &str| WORDS.contains(&word) || when::is_month(word);
    let starts_with_year =
        name.starts_with("20") && name.split(['-', '.', '/', ' ']).next().is_some_and(|year| year.len() == 4);
    words().all(is_period) && (words().next().is_some() || starts_with_year)
}

fn units_in(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split([' ', ':', ',', ';', '(', ')', '[', ']']).map(|word| word.trim_end_matches('.'));
    words.filter(|word| unit::is_known(word) && !word.starts_with("10"))
}

/// Takes `Unit: ppm` or `results in mol %` off the end of a title, unless another unit is named as well.
fn split_stated_unit(title: &str) -> (&str, Option<&str>) {
    const LEADS: [&str; 16] = [
        "unit",
        "units",
        "unitsin",
        "allresultsin",
        "resultsin",
        "resultsarein",
        "allvaluesin",
        "valuesin",
        "valuesarein",
        "concentrationsin",
        "amountsin",
        "单位",
        "单位为",
        "едизм",
        "единицаизмерения",
        "результатыв",
    ];
    let text = title.trim_end_matches([')', ']', '.', ' ']);
    let split = text.match_indices([':', ' ', '为']).find_map(|(at, mark)| {
        let (before, unit) = text.split_at(at + mark.len());
        if !unit::is_known(unit) {
            return None;
        }
        let is_lead = |(start, _): &(usize, char)| LEADS.contains(&fold(&before[*start..]).trim_end_matches(':'));
        let (lead_start, _) = before.char_indices().find(is_lead)?;
        let rest = before[..lead_start].trim_end_matches(['(', '[', ',', ';', ' ']);
        units_in(rest).next().is_none().then_some((rest, Some(unit.trim())))
    });
    split.unwrap_or((title, None))
}

/// A page heading or a footnote.
pub(super) fn is_aside(text: &str) -> bool {
    let text = text.to_lowercase();
    ["page ", "continued", "页码", "续表", "стр.", "страница", "продолжение"].iter().any(|word| text.contains(word))
        || text.ends_with('页')
        || ["*", "note", "注:", "备注", "примечание"].iter().any(|word| text.starts_with(word))
}

fn is_summary(text: &str) -> bool {
    const WORDS: [&str; 18] = [
        "pivot",
        "example",
        "template",
        "instructions",
        "示例",
        "пример",
        "beispiel",
        "summary",
        "statistics",
        "stats",
        "overview",
        "zscore",
        "汇总",
        "统计",
        "z比分",
        "z值",
        "сводка",
        "итог",
    ];
    let folded = fold(text);
    WORDS.iter().any(|word| folded.starts_with(word))
}
