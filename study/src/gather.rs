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

use crate::{Entry, Error, Result, Rules, TypedNames, natural};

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
    results: Vec<LabResult>,
    typed_decimals: &[u8],
    typed_names: &TypedNames,
    rules: &Rules,
    library: &Library,
) -> Result<Gathered> {
    let units = units_by_component(&results);
    let levels = sort_into_levels(results, typed_decimals);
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

fn units_by_component(results: &[LabResult]) -> HashMap<Option<Text>, UnitCounts> {
    let mut units = HashMap::<Option<Text>, UnitCounts>::default();
    for result in results {
        if let Some(unit) = &result.unit {
            let counts = units.entry(result.component.clone()).or_default();
            *counts.entry(unit.clone()).or_default() += 1;
        }
    }
    units
}

/// The levels by component and then by material, each with its entries by lab.
fn sort_into_levels(results: Vec<LabResult>, typed_decimals: &[u8]) -> Vec<RawLevel> {
    let mut groups = HashMap::<_, HashMap<Text, Vec<Entry>>>::default();
    for (index, result) in results.into_iter().enumerate() {
        let typed_decimals = typed_decimals.get(index).copied().unwrap_or(0);
        let labs = groups.entry((result.component.clone(), result.material.clone())).or_default();
        labs.entry(result.lab.clone()).or_default().push(Entry {
            result,
            typed_decimals,
            value: None,
            exclusion: None,
        });
    }
    let mut levels = Vec::with_capacity(groups.len());
    for ((component, material), labs) in groups {
        let mut labs: Vec<_> = labs.into_iter().collect();
        labs.sort_by(|(a, _), (b, _)| natural(a, b));
        let mut entries = Vec::with_capacity(labs.iter().map(|(_, cell)| cell.len()).sum());
        entries.extend(labs.into_iter().flat_map(|(_, cell)| cell));
        levels.push(RawLevel { component, material, entries, ..RawLevel::default() });
    }
    let order = |a: &Option<Text>, b: &Option<Text>| {
        natural(a.as_deref().unwrap_or_default(), b.as_deref().unwrap_or_default())
    };
    levels.sort_by(|a, b| order(&a.component, &b.component).then_with(|| order(&a.material, &b.material)));
    levels
}

fn matches_nothing(rule: &str, levels: &[RawLevel]) -> Error {
    let labs: BTreeSet<&Text> = levels.iter().flat_map(|level| &level.entries).map(|entry| &entry.result.lab).collect();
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
    fn distinct(&self, label: impl Fn(&LabResult) -> &Option<Text>) -> Vec<Option<Text>> {
        let labels: BTreeSet<_> =
            self.entries.iter().filter(|entry| !entry.is_excluded()).map(|entry| label(&entry.result)).collect();
        labels.into_iter().cloned().collect()
    }

    fn find_method(&mut self) {
        match &self.distinct(|result| &result.method)[..] {
            [] => {}
            [method] => self.method.clone_from(method),
            several => self.notes.push(format!(
                "The results are by several methods ({}), so no stated limit applies.",
                listed(several.iter().flatten())
            )),
        }
    }
}
