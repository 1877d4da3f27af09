//! One lab, material or component that a table spells in two ways.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use assayline_schemas::wording::{listed, nearest, quoted};
use assayline_schemas::{Text, label};
use foldhash::HashMap;

use crate::{Details, Results};

/// Every name is compared with every other, so the work is bounded.
const MAX_LABS_COMPARED: usize = 200;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Lab,
    Material,
    Component,
}

impl Label {
    /// Its place in a [`Cell`].
    fn index(self) -> usize {
        self as usize
    }

    fn of(self, details: &mut Details) -> Option<&mut Text> {
        match self {
            Self::Lab => Some(&mut details.lab),
            Self::Material => details.material.as_mut(),
            Self::Component => details.component.as_mut(),
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Lab => "lab",
            Self::Material => "material",
            Self::Component => "component",
        }
    }
}

/// A name without what comes with it when it is copied from a web page or a terminal.
fn without_markup(name: &str) -> String {
    let mut text = name.replace("&nbsp;", " ").replace("&amp;", "&").replace("**", "");
    // Brackets without a closing tag may be part of the name.
    let has_tags = text.contains("</");
    for (opening, closing, is_used) in [("<", '>', has_tags), ("\u{1b}[", 'm', true)] {
        while is_used
            && let Some(start) = text.find(opening)
            && let Some(length) = text[start..].find(closing)
        {
            text.replace_range(start..=start + length, "");
        }
    }
    text
}

/// A name without its case, its spaces and its punctuation, but for that between digits.
fn plain(name: &str) -> String {
    let letters: Vec<char> = label::plain(&without_markup(name)).chars().collect();
    let is_digit = |place: usize| letters.get(place).is_some_and(char::is_ascii_digit);
    let is_kept = |(place, letter): &(usize, &char)| {
        !"-_.,#".contains(**letter) || (is_digit(place.wrapping_sub(1)) && is_digit(place + 1))
    };
    letters.iter().enumerate().filter(is_kept).map(|(_, letter)| letter).collect()
}

/// The lab, the material and the component.
type Cell = [Option<Text>; 3];

/// How many results each cell has.
type CellSizes = HashMap<Cell, usize>;

fn cell(details: &Details) -> Cell {
    [Some(details.lab.clone()), details.material.clone(), details.component.clone()]
}

/// Gives each name its commonest spelling, and returns warnings.
pub fn unify_spellings(results: &mut Results) -> Vec<String> {
    let mut sizes = CellSizes::default();
    for (details, count) in results.details() {
        *sizes.entry(cell(details)).or_default() += count;
    }
    let mut warnings = Vec::new();
    for label in [Label::Lab, Label::Material, Label::Component] {
        let renamed = usual_spellings(&sizes, label, &mut warnings);
        if renamed.is_empty() {
            continue;
        }
        for name in results.details_mut().filter_map(|details| label.of(details)) {
            if let Some(usual) = renamed.get(name) {
                name.clone_from(usual);
            }
        }
        sizes = merged(&sizes, label, &renamed);
    }
    warnings.extend(near_misses(&sizes));
    warnings
}

fn merged(sizes: &CellSizes, label: Label, renamed: &HashMap<Text, Text>) -> CellSizes {
    let mut merged = HashMap::default();
    for (cell, size) in sizes {
        let mut cell = cell.clone();
        cell[label.index()] = cell[label.index()].take().map(|name| renamed.get(&name).cloned().unwrap_or(name));
        *merged.entry(cell).or_default() += size;
    }
    merged
}

fn results_per_name(sizes: &CellSizes, label: Label) -> BTreeMap<&Text, usize> {
    let mut totals = BTreeMap::new();
    for (cell, size) in sizes {
        if let Some(name) = &cell[label.index()] {
            *totals.entry(name).or_default() += size;
        }
    }
    totals
}

/// Maps each rarer spelling to the usual one. Two spellings that each have a full set of results are two things, such as
/// samples `a` and `A`.
fn usual_spellings(sizes: &CellSizes, label: Label, warnings: &mut Vec<String>) -> HashMap<Text, Text> {
    let totals = results_per_name(sizes, label);
    let mut alike = BTreeMap::<String, Vec<&Text>>::new();
    for name in totals.keys() {
        alike.entry(plain(name)).or_default().push(name);
    }
    alike.retain(|_, names| names.len() > 1);
    let mut renamed = HashMap::<Text, Text>::default();
    for names in alike.values_mut() {
        names.sort_by_key(|name| Reverse(totals[name]));
        renamed.extend(names[1..].iter().map(|name| ((*name).clone(), names[0].clone())));
    }
    if renamed.is_empty() {
        return renamed;
    }
    let fullest = sizes.values().copied().max().unwrap_or(0);
    let has_one_lab = results_per_name(sizes, Label::Lab).len() == 1;
    let joined = merged(sizes, label, &renamed);
    let overfull: Vec<&Text> = joined
        .iter()
        .filter(|(_, size)| **size > fullest && !has_one_lab)
        .filter_map(|(cell, _)| cell[label.index()].as_ref())
        .collect();
    for names in alike.values() {
        let all = listed(names.iter().map(|name| quoted(name)));
        let noun = label.noun();
        let have_equal_counts = names.iter().all(|name| totals[name] == totals[names[0]]);
        let are_distinct = overfull.contains(&names[0]) && (label != Label::Lab || have_equal_counts);
        if are_distinct {
            renamed.retain(|_, usual| usual != names[0]);
            warnings.push(format!("{all} are kept apart, since each has its own full set of results; if they are one {noun}, spell them alike"));
        } else {
            warnings.push(format!("{all} are taken for one {noun}"));
        }
    }
    renamed
}

/// Two labs with nearly one name, who together have as many results as the others have each.
fn near_misses(sizes: &CellSizes) -> Vec<String> {
    let totals = results_per_name(sizes, Label::Lab);
    let full_count = totals.values().copied().max().unwrap_or(0);
    let short: Vec<(&Text, usize)> =
        totals.into_iter().filter(|(_, count)| *count < full_count).take(MAX_LABS_COMPARED).collect();
    let digits = |name: &str| name.chars().filter(char::is_ascii_digit).collect::<String>();
    let mut warnings = Vec::new();
    for (place, (name, count)) in short.iter().enumerate() {
        let others = short[place + 1..]
            .iter()
            .filter(|(other, more)| count + more == full_count && digits(name) == digits(other));
        let candidates = others.map(|(other, _)| other.as_str()).filter(|other| !differ_only_in_code(name, other));
        if let Some(other) = nearest(name, candidates) {
            warnings.push(format!(
                "{} and {} are taken for two labs; if they are one, spell them alike",
                quoted(name),
                quoted(other)
            ));
        }
    }
    warnings
}

/// Whether two names differ only in their last two bytes. `Lab A` and `Lab B` are nearly alike, but are two labs.
fn differ_only_in_code(name: &str, other: &str) -> bool {
    let stem = &name[..name.floor_char_boundary(name.len().saturating_sub(2))];
    name.len() == other.len() && other.starts_with(stem)
}

#[cfg(test)]
mod tests {
    use super::plain;

    #[test]
    fn a_name_that_was_copied_with_its_markup_is_the_same_name() {
        for copied in ["<b>Anqing</b>&nbsp;", "\u{1b}[1;31mAnqing\u{1b}[0m", "**Anqing**"] {
            assert_eq!(plain(copied), "anqing");
        }
        assert_ne!(plain("gas <A>"), plain("gas <B>"));
    }
}
