//! Sorts results into levels. The child modules then prepare each level for evaluation.

mod certified;
mod mentions;
mod values;

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::table::LabResult;
use assayline_schemas::wording::{counted, listed, quoted};
use foldhash::HashMap;

use crate::{Details, Entry, Error, Result, Results, Rules, TypedNames, natural};

/// How many results are in each unit.
type UnitCounts = BTreeMap<Text, usize>;

pub(crate) struct Gathered {
    pub levels: Vec<RawLevel>,
    pub refused: Vec<String>,
}

/// One component in one material.
#[derive(Debug, Default)]
pub(crate) struct RawLevel {
    pub component: Option<Text>,
    pub component_name: Option<Text>,
    pub material: Option<Text>,
    pub unit: Option<Text>,
    /// The method, if all its results are by the same one.
    pub method: Option<Text>,
    pub certified: Option<f64>,
    /// By lab, in natural order.
    pub entries: Vec<Entry>,
    /// The labs that a person keeps, each with why.
    pub kept: Vec<(Text, String)>,
    pub notes: Vec<String>,
    /// How many results were only known to be above a limit. They are not among the entries.
    pub above_range: usize,
}

/// `ethane in A`.
pub(crate) fn level_name(component: Option<&Text>, material: Option<&Text>) -> String {
    match (component, material) {
        (Some(component), Some(material)) => format!("{component} in {material}"),
        (Some(component), None) => component.to_string(),
        (None, Some(material)) => format!("material {material}"),
        (None, None) => "the material".to_owned(),
    }
}

pub(crate) fn by_level(
    results: Results,
    typed_names: &TypedNames,
    rules: &Rules,
    library: &Library,
) -> Result<Gathered> {
    let units = units_by_component(&results);
    let levels = sort_into_levels(results);
    let is_only_level = levels.len() == 1;
    // Each rule is taken out of this set when it matches something.
    let certified_levels = rules.certified.iter().flat_map(|(level, _)| level);
    let mut unmatched: BTreeSet<String> =
        rules.exclude.iter().chain(&rules.keep).chain(certified_levels).cloned().collect();

    let mut gathered = Gathered { levels: Vec::new(), refused: Vec::new() };
    for mut level in levels {
        level.component_name = level.component.as_ref().map(|id| typed_names.of(id));
        level.apply_mentions(rules, &mut unmatched);
        level.find_method();
        if let Err(cause) = level.convert_to_one_unit(units.get(&level.component), library) {
            gathered.refused.push(format!("{}: {cause}", level.name()));
            continue;
        }
        level.set_values(rules.censored);
        level.set_certified(rules, is_only_level, &mut unmatched)?;
        gathered.levels.push(level);
    }
    // A rule that matches nothing may be meant for a level that was refused.
    if gathered.refused.is_empty()
        && let Some(rule) = unmatched.first()
    {
        return Err(matches_nothing(rule, &gathered.levels));
    }
    Ok(gathered)
}

fn units_by_component(results: &Results) -> HashMap<Option<Text>, UnitCounts> {
    let mut units = HashMap::<Option<Text>, UnitCounts>::default();
    for (details, count) in results.details() {
        if let Some(unit) = &details.unit {
            let counts = units.entry(details.component.clone()).or_default();
            *counts.entry(unit.clone()).or_default() += count;
        }
    }
    units
}

/// The levels by component and then by material, each with its entries by lab.
fn sort_into_levels(results: Results) -> Vec<RawLevel> {
    let cells = results.places_by(|details| (&details.component, &details.material, &details.lab));
    let mut labs_by_level = HashMap::<_, Vec<(&Text, Vec<usize>)>>::default();
    for ((component, material, lab), places) in cells {
        labs_by_level.entry((component, material)).or_default().push((lab, places));
    }
    let mut levels = Vec::with_capacity(labs_by_level.len());
    for ((component, material), mut labs) in labs_by_level {
        labs.sort_by(|(a, _), (b, _)| natural(a, b));
        let mut entries = Vec::with_capacity(labs.iter().map(|(_, places)| places.len()).sum());
        for (_, places) in labs {
            entries.extend(places.into_iter().map(|place| results.entry(place)));
        }
        levels.push(RawLevel {
            component: component.clone(),
            material: material.clone(),
            entries,
            ..RawLevel::default()
        });
    }
    let order = |a: &Option<Text>, b: &Option<Text>| {
        natural(a.as_deref().unwrap_or_default(), b.as_deref().unwrap_or_default())
    };
    levels.sort_by(|a, b| order(&a.component, &b.component).then_with(|| order(&a.material, &b.material)));
    levels
}

fn matches_nothing(rule: &str, levels: &[RawLevel]) -> Error {
    let labs: BTreeSet<&Text> =
        levels.iter().flat_map(|level| &level.entries).map(|entry| &entry.details.lab).collect();
    let materials: BTreeSet<&Text> = levels.iter().filter_map(|level| level.material.as_ref()).collect();
    Error::Usage(format!(
        "{} matches nothing in the study; the labs are {}, and the materials {}",
        quoted(rule),
        listed(labs),
        listed(materials)
    ))
}

impl RawLevel {
    pub(crate) fn name(&self) -> String {
        level_name(self.component_name.as_ref(), self.material.as_ref())
    }

    pub(crate) fn count_above_range(&mut self, results: &[LabResult]) {
        self.above_range = results
            .iter()
            .filter(|result| result.component == self.component && result.material == self.material)
            .count();
        if self.above_range > 0 {
            self.notes.push(format!("Above a limit, and left out: {}.", counted(self.above_range, "result")));
        }
    }

    /// The different values of a label, among the results that no person left out.
    fn distinct(&self, label: impl Fn(&Details) -> &Option<Text>) -> Vec<Option<Text>> {
        let mut labels = BTreeSet::new();
        for replicates in self.entries.chunk_by(Entry::shares_details_with) {
            if !replicates.iter().all(Entry::is_excluded) {
                labels.insert(label(&replicates[0].details));
            }
        }
        labels.into_iter().cloned().collect()
    }

    fn find_method(&mut self) {
        match &self.distinct(|details| &details.method)[..] {
            [] => {}
            [method] => self.method.clone_from(method),
            several => self.notes.push(format!(
                "The results are by several methods ({}), so no stated limit applies.",
                listed(several.iter().flatten())
            )),
        }
    }
}
