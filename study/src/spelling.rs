//! One lab, material or component that a table spells in two ways.

use std::collections::BTreeMap;

use assayline_schemas::table::LabResult;
use assayline_schemas::wording::{listed, nearest, quoted};
use assayline_schemas::{Text, label};
use foldhash::HashMap;

/// Only among so few labs is every name held against every other.
const MOST_LABS_COMPARED: usize = 200;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Lab,
    Material,
    Component,
}

impl Label {
    fn of(self, result: &mut LabResult) -> Option<&mut Text> {
        match self {
            Self::Lab => Some(&mut result.lab),
            Self::Material => result.material.as_mut(),
            Self::Component => result.component.as_mut(),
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

/// A name without its case, its spaces and its punctuation, but for that between digits.
fn plain(name: &str) -> String {
    let letters: Vec<char> = label::plain(name).chars().collect();
    let is_digit = |place: usize| letters.get(place).is_some_and(char::is_ascii_digit);
    let is_kept = |(place, letter): &(usize, &char)| {
        !"-_.,#".contains(**letter) || (is_digit(place.wrapping_sub(1)) && is_digit(place + 1))
    };
    letters.iter().enumerate().filter(is_kept).map(|(_, letter)| letter).collect()
}

/// The lab, the material and the component.
type Cell = [Option<Text>; 3];

fn cell(result: &LabResult) -> Cell {
    [Some(result.lab.clone()), result.material.clone(), result.component.clone()]
}

/// Gives each name its commonest spelling, and returns warnings.
pub fn unify_spellings(results: &mut [LabResult]) -> Vec<String> {
    let mut sizes = HashMap::<Cell, usize>::default();
    for stretch in results.chunk_by(|a, b| (&a.lab, &a.material, &a.component) == (&b.lab, &b.material, &b.component)) {
        *sizes.entry(cell(&stretch[0])).or_default() += stretch.len();
    }
    let mut warnings = Vec::new();
    for (place, label) in [Label::Lab, Label::Material, Label::Component].into_iter().enumerate() {
        let renamed = spellings(&sizes, place, label, &mut warnings);
        if renamed.is_empty() {
            continue;
        }
        for name in results.iter_mut().filter_map(|result| label.of(result)) {
            if let Some(usual) = renamed.get(name) {
                name.clone_from(usual);
            }
        }
        sizes = merged(&sizes, place, &renamed);
    }
    warnings.extend(near_misses(&sizes));
    warnings
}

fn merged(sizes: &HashMap<Cell, usize>, place: usize, renamed: &HashMap<Text, Text>) -> HashMap<Cell, usize> {
    let mut merged = HashMap::default();
    for (cell, size) in sizes {
        let mut cell = cell.clone();
        cell[place] = cell[place].take().map(|name| renamed.get(&name).cloned().unwrap_or(name));
        *merged.entry(cell).or_default() += size;
    }
    merged
}

fn totals(sizes: &HashMap<Cell, usize>, place: usize) -> BTreeMap<&Text, usize> {
    let mut totals = BTreeMap::new();
    for (cell, size) in sizes {
        if let Some(name) = &cell[place] {
            *totals.entry(name).or_default() += size;
        }
    }
    totals
}

/// Two spellings that each have a full set of results are two things, such as samples `a` and `A`.
fn spellings(
    sizes: &HashMap<Cell, usize>,
    place: usize,
    label: Label,
    warnings: &mut Vec<String>,
) -> HashMap<Text, Text> {
    let totals = totals(sizes, place);
    let mut alike = BTreeMap::<String, Vec<&Text>>::new();
    for name in totals.keys() {
        alike.entry(plain(name)).or_default().push(name);
    }
    alike.retain(|_, names| names.len() > 1);
    let mut renamed = HashMap::<Text, Text>::default();
    for names in alike.values_mut() {
        names.sort_by_key(|name| std::cmp::Reverse(totals[name]));
        renamed.extend(names[1..].iter().map(|name| ((*name).clone(), names[0].clone())));
    }
    if renamed.is_empty() {
        return renamed;
    }
    let fullest = sizes.values().copied().max().unwrap_or(0);
    let has_one_lab = self::totals(sizes, 0).len() == 1;
    let joined = merged(sizes, place, &renamed);
    let overfull: Vec<&Text> = joined
        .iter()
        .filter(|(_, size)| **size > fullest && !has_one_lab)
        .filter_map(|(cell, _)| cell[place].as_ref())
        .collect();
    for names in alike.values() {
        let (all, noun) = (listed(names.iter().map(|name| quoted(name))), label.noun());
        if overfull.contains(&names[0])
            && (label != Label::Lab || names.iter().all(|name| totals[name] == totals[names[0]]))
        {
            renamed.retain(|_, usual| usual != names[0]);
            warnings.push(format!("{all} are kept apart, since each has its own full set of results; if they are one {noun}, spell them alike"));
        } else {
            warnings.push(format!("{all} are taken for one {noun}"));
        }
    }
    renamed
}

/// Two labs with nearly one name, who together have as many results as the others have each.
fn near_misses(sizes: &HashMap<Cell, usize>) -> Vec<String> {
    let totals = totals(sizes, 0);
    let most = totals.values().copied().max().unwrap_or(0);
    let short: Vec<(&Text, usize)> =
        totals.into_iter().filter(|(_, count)| *count < most).take(MOST_LABS_COMPARED).collect();
    let digits = |name: &str| name.chars().filter(char::is_ascii_digit).collect::<String>();
    let mut warnings = Vec::new();
    for (place, (name, count)) in short.iter().enumerate() {
        let others =
            short[place + 1..].iter().filter(|(other, more)| count + more == most && digits(name) == digits(other));
        // `Lab A` and `Lab B` are near too.
        let differs_in_code = |other: &str| {
            name.len() == other.len()
                && name[..name.floor_char_boundary(name.len().saturating_sub(2))]
                    .chars()
                    .zip(other.chars())
                    .all(|(a, b)| a == b)
        };
        if let Some(other) =
            nearest(name, others.map(|(other, _)| other.as_str()).filter(|other| !differs_in_code(other)))
        {
            warnings.push(format!(
                "{} and {} are taken for two labs; if they are one, spell them alike",
                quoted(name),
                quoted(other)
            ));
        }
    }
    warnings
}
