//! Hides which lab is which.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use assayline_schemas::Text;
use sha2::{Digest, Sha256};
use smol_str::format_smolstr;

use crate::gather::RawLevel;
use crate::{Entry, natural};

/// Puts codes in place of the labs' names, and numbers in place of their instruments'. Returns each lab's name and code.
pub(crate) fn apply(levels: &mut [RawLevel]) -> Vec<(Text, Text)> {
    let mut instruments = BTreeMap::<Text, BTreeSet<Text>>::new();
    for entry in entries(levels) {
        let of_lab = instruments.entry(entry.details.lab.clone()).or_default();
        if let Some(instrument) = &entry.details.instrument {
            of_lab.insert(instrument.clone());
        }
    }
    let codes = assign_codes(instruments.keys().collect(), levels);
    for level in levels {
        for entry in &mut level.entries {
            let details = Arc::make_mut(&mut entry.details);
            let of_lab = &instruments[&details.lab];
            let index = of_lab.iter().position(|known| Some(known) == details.instrument.as_ref());
            details.instrument = index.map(|index| format_smolstr!("{}", index + 1));
            details.lab = codes[&details.lab].clone();
            entry.source = Text::default();
        }
        level.entries.sort_by(|a, b| natural(&a.details.lab, &b.details.lab));
        for (lab, _) in &mut level.kept {
            *lab = codes[lab].clone();
        }
    }
    codes.into_iter().collect()
}

fn entries(levels: &[RawLevel]) -> impl Iterator<Item = &Entry> {
    levels.iter().flat_map(|level| &level.entries)
}

/// Numbers the labs in an order that comes from a hash of all results, so that only the holder of the input can work it out.
fn assign_codes(mut labs: Vec<&Text>, levels: &[RawLevel]) -> BTreeMap<Text, Text> {
    let results: BTreeSet<(&Text, String)> =
        entries(levels).map(|entry| (&entry.details.lab, entry.as_given())).collect();
    let mut secret = Sha256::new();
    for (lab, value) in &results {
        secret.update(lab.as_bytes());
        secret.update(value);
    }
    labs.sort_by_cached_key(|lab| secret.clone().chain_update(lab.as_bytes()).finalize().to_vec());
    labs.into_iter().zip(1..).map(|(lab, number)| (lab.clone(), format_smolstr!("Lab {number}"))).collect()
}
