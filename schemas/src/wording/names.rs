//! Components' names as chemists write them.

use std::sync::LazyLock;

use foldhash::HashMap;

use crate::Text;
use crate::component::CATALOGUE;

/// Names that can't be worked out from their ids, as a prefix and a stem. Here `n` is a nitrogen atom, not "normal".
const IRREGULAR: [(&str, &str, &str); 5] = [
    ("oxygen-argon", "", "oxygen + argon"),
    ("n-methylethanolamine", "N-", "methylethanolamine"),
    ("n-n-dimethylethanolamine", "N,N-", "dimethylethanolamine"),
    ("n-methyldiethanolamine", "N-", "methyldiethanolamine"),
    ("di-tert-butyl-trisulfide", "", "di-tert-butyl trisulfide"),
];

struct Name {
    in_sentence: Text,
    title: Text,
}

/// Worked out once, since sound runs have notes that name components too.
static BY_ID: LazyLock<HashMap<&str, Name>> =
    LazyLock::new(|| CATALOGUE.iter().map(|substance| (substance.id.as_str(), Name::of(&substance.id))).collect());

impl Name {
    fn of(id: &str) -> Self {
        let (prefix, stem) = prefix_and_stem(id);
        let (initial, rest) = stem.split_at(1);
        let title = format!("{prefix}{}{rest}", initial.to_uppercase());
        Self { in_sentence: (prefix + &stem).into(), title: title.into() }
    }
}

/// `2,2-` and `dimethylbutane`. Only the stem takes a capital.
fn prefix_and_stem(id: &str) -> (String, String) {
    if let Some((_, prefix, stem)) = IRREGULAR.into_iter().find(|(irregular, ..)| *irregular == id) {
        return (prefix.to_owned(), stem.to_owned());
    }
    let words: Vec<&str> = id.split('-').collect();
    let is_locant = |word: &str| word.len() == 1;
    let is_prefix = |word: &str| is_locant(word) || ["cis", "trans", "sec", "tert"].contains(&word);
    let stem_start = words.iter().position(|word| !is_prefix(word)).unwrap_or(0);
    let mut prefix = String::new();
    for pair in words[..=stem_start].windows(2) {
        prefix.push_str(pair[0]);
        prefix.push(if is_locant(pair[0]) && is_locant(pair[1]) { ',' } else { '-' });
    }
    (prefix, words[stem_start..].join(" "))
}

/// A component's name within a sentence. What is not an id of the catalogue is somebody's own name, and stays as it is.
///
/// ```
/// use assayline_schemas::wording::named;
/// assert_eq!(named("carbon-dioxide"), "carbon dioxide");
/// assert_eq!(named("2-2-dimethylbutane"), "2,2-dimethylbutane");
/// assert_eq!(named("pH-value"), "pH-value");
/// ```
pub fn named(id: &str) -> Text {
    BY_ID.get(id).map_or_else(|| id.into(), |name| name.in_sentence.clone())
}

/// As [`named`], for a heading or the cell of a table.
///
/// ```
/// use assayline_schemas::wording::titled;
/// assert_eq!(titled("carbon-dioxide"), "Carbon dioxide");
/// assert_eq!(titled("n-butane"), "n-Butane");
/// ```
pub fn titled(id: &str) -> Text {
    BY_ID.get(id).map_or_else(|| id.into(), |name| name.title.clone())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component;

    #[test]
    fn ids_become_the_names_that_chemists_write() {
        let cases = [
            ("carbon-dioxide", "Carbon dioxide"),
            ("n-butane", "n-Butane"),
            ("2-2-dimethylbutane", "2,2-Dimethylbutane"),
            ("cis-2-butene", "cis-2-Butene"),
            ("m-p-xylene", "m,p-Xylene"),
            ("tert-butyl-mercaptan", "tert-Butyl mercaptan"),
            ("n-methyldiethanolamine", "N-Methyldiethanolamine"),
            ("pH-value", "pH-value"),
            ("CO2", "CO2"),
        ];
        for (id, name) in cases {
            assert_eq!(titled(id), name);
        }
    }

    #[test]
    fn every_name_that_is_shown_can_be_typed_back() {
        let library = crate::method::Library::new(&[]).unwrap();
        let method = library.get("gb-t-13610").unwrap();
        let rows = include_str!("../../data/components.txt").lines().filter(|row| !row.starts_with('#'));
        for (id, _) in rows.filter_map(|row| row.split_once(" |")) {
            let name = titled(id);
            assert_ne!(name, id);
            assert_eq!(component::find(&name).unwrap().id, id);
            assert_eq!(method.component_id(&name), method.component_id(&id.into()));
        }
    }
}
