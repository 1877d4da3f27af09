//! Resolves the names that data systems give components, with their suffixes, brackets and remarks.

use super::{Formula, fold, narrow};

/// What a name stands for.
pub(crate) trait Named: Copy {
    fn id(&self) -> &str;
    fn formula(&self) -> Option<Formula>;
}

const AND_HEAVIER: [&str; 13] = [
    "+",
    "plus",
    "andheavier",
    "&heavier",
    "andabove",
    "及以上",
    "及以上组分",
    "以上",
    "及更重组分",
    "和更重组分",
    "ивыше",
    "+высшие",
    "+higher",
];
/// Each group of heavies, with the ids of its lightest members: `n-hexane` and a plus sign mean `hexanes-plus`.
const GROUPS: [(&str, [&str; 2]); 3] = [
    ("hexanes-plus", ["hexanes", "n-hexane"]),
    ("heptanes-plus", ["heptanes", "n-heptane"]),
    ("octanes-plus", ["octanes", "n-octane"]),
];
const DETECTORS: [&str; 7] = ["fid", "tcd", "fpd", "pfpd", "scd", "aed", "pid"];
const MAX_NAME_BYTES: usize = 120;

/// What `name` stands for, where `exact` knows only plain names. A name with a part that is not understood stands for
/// nothing, since that part may be what matters: `butane (iso)`, `H2S (mg/m3)`.
pub(crate) fn resolve<T: Named>(name: &str, exact: &impl Fn(&str) -> Option<T>) -> Option<T> {
    if let Some(found) = exact(name) {
        return Some(found);
    }
    if name.len() > MAX_NAME_BYTES {
        return None;
    }
    let name: String = name.trim().chars().map(narrow).collect();
    if let Some(found) = one_part(&name, exact) {
        return Some(found);
    }
    halves(&name).into_iter().find_map(|(first, second)| two_parts(first, second, exact))
}

fn one_part<T: Named>(name: &str, exact: &impl Fn(&str) -> Option<T>) -> Option<T> {
    exact(name).or_else(|| heavies(name, exact)).or_else(|| exact(&with_russian_prefix(name)?))
}

/// The group that a name such as `n-Hexane+` or `C6及以上` stands for.
fn heavies<T: Named>(name: &str, exact: &impl Fn(&str) -> Option<T>) -> Option<T> {
    let folded = fold(name);
    let lightest = AND_HEAVIER.iter().find_map(|ending| exact(folded.strip_suffix(ending)?))?;
    let (group, _) = GROUPS.iter().find(|(_, starts)| starts.contains(&lightest.id()))?;
    exact(group)
}

/// Russian tables keep the Latin prefix: `n-Гексан`, `m,p-Ксилол`.
fn with_russian_prefix(name: &str) -> Option<String> {
    const PREFIXES: [(&str, &str); 8] =
        [("n", "н"), ("i", "изо"), ("iso", "изо"), ("o", "о"), ("m", "м"), ("p", "п"), ("mp", "мп"), ("t", "трет")];
    let (prefix, rest) = name.split_once('-')?;
    let (_, russian) = PREFIXES.iter().find(|(latin, _)| fold(prefix) == *latin)?;
    Some(format!("{russian}{rest}"))
}

/// Each way to read a name as two: at a bracket, at a mark, or where Chinese meets Latin.
fn halves(name: &str) -> Vec<(&str, &str)> {
    for (open, close) in [('(', ')'), ('[', ']'), ('【', '】')] {
        if let Some(halves) = name.strip_suffix(close).and_then(|rest| rest.split_once(open)) {
            return vec![halves];
        }
    }
    let is_chinese = |letter: char| ('\u{4e00}'..='\u{9fff}').contains(&letter);
    let mut halves = Vec::new();
    for ((_, before), (place, letter)) in name.char_indices().zip(name.char_indices().skip(1)) {
        if [' ', ',', '_', ';'].contains(&letter) {
            halves.push((&name[..place], &name[place + 1..]));
        } else if is_chinese(before) != is_chinese(letter) {
            halves.push(name.split_at(place));
        }
    }
    halves
}

fn two_parts<T: Named>(first: &str, second: &str, exact: &impl Fn(&str) -> Option<T>) -> Option<T> {
    for (name, remark) in [(first, second), (second, first)] {
        let Some(found) = one_part(name, exact) else { continue };
        let other = one_part(remark, exact);
        // In `Hexanes (C6+)` both parts name something, and the group is the one that is meant.
        let is_its_lightest =
            |other: T| GROUPS.iter().any(|(group, starts)| *group == found.id() && starts.contains(&other.id()));
        let parts_agree = other.is_some_and(|other| other.id() == found.id() || is_its_lightest(other));
        if parts_agree || describes(remark, found) {
            return Some(found);
        }
    }
    None
}

/// Whether `remark` is the component's sum formula or carbon number, the split of a group, or a detector.
fn describes(remark: &str, component: impl Named) -> bool {
    let folded = fold(remark);
    if DETECTORS.contains(&folded.as_str()) {
        return true;
    }
    match component.formula() {
        Some(formula) => {
            let is_same = |other: Formula| (other.molar_mass - formula.molar_mass).abs() < 1e-6;
            folded == format!("c{}", formula.carbon) || Formula::parse(&folded.to_uppercase()).is_some_and(is_same)
        }
        // A group may be followed by its split, as in `C6+ 47/35/17`.
        None => {
            let is_split = folded.contains('/') && folded.chars().all(|c| c.is_ascii_digit() || c == '/');
            is_split && GROUPS.iter().any(|(group, _)| *group == component.id())
        }
    }
}
