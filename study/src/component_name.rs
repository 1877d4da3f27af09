//! A component's name as chemists write it.

use assayline_schemas::{Text, component};

/// Names that can't be worked out from their ids. Here `n` is a nitrogen atom, and not "normal".
const IRREGULAR: [(&str, &str); 5] = [
    ("oxygen-argon", "Oxygen + argon"),
    ("n-methylethanolamine", "N-Methylethanolamine"),
    ("n-n-dimethylethanolamine", "N,N-Dimethylethanolamine"),
    ("n-methyldiethanolamine", "N-Methyldiethanolamine"),
    ("di-tert-butyl-trisulfide", "Di-tert-butyl trisulfide"),
];

/// `Carbon dioxide` for `carbon-dioxide`. What is not an id of the catalogue is somebody's own name, and stays as it is.
pub fn component_name(id: &str) -> Text {
    if component::find(id).is_none_or(|found| found.id != id) {
        return id.into();
    }
    if let Some((_, name)) = IRREGULAR.iter().find(|(irregular, _)| *irregular == id) {
        return Text::new_static(name);
    }
    let words: Vec<&str> = id.split('-').collect();
    let is_locant = |word: &str| word.len() == 1;
    let is_prefix = |word: &str| is_locant(word) || ["cis", "trans", "sec", "tert"].contains(&word);
    let stem_start = words.iter().position(|word| !is_prefix(word)).unwrap_or(0);

    let mut name = String::new();
    for pair in words[..=stem_start].windows(2) {
        name.push_str(pair[0]);
        name.push(if is_locant(pair[0]) && is_locant(pair[1]) { ',' } else { '-' });
    }
    let mut stem = words[stem_start..].join(" ");
    if let Some(initial) = stem.get_mut(..1) {
        initial.make_ascii_uppercase();
    }
    (name + &stem).into()
}

#[cfg(test)]
mod tests {
    use super::*;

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
            assert_eq!(component_name(id), name);
        }
    }

    #[test]
    fn every_name_that_is_shown_can_be_typed_back() {
        let library = assayline_schemas::method::Library::new(&[]).unwrap();
        let method = library.get("gb-t-13610").unwrap();
        let rows = include_str!("../../schemas/data/components.txt").lines().filter(|row| !row.starts_with('#'));
        for (id, _) in rows.filter_map(|row| row.split_once(" |")) {
            let name = component_name(id);
            assert_ne!(name, id);
            assert_eq!(component::find(&name).unwrap().id, id);
            assert_eq!(method.component_id(&name), method.component_id(&id.into()));
        }
    }
}
