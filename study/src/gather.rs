//! Sorts results into levels, brings each level to one unit, and marks what a person leaves out.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{counted, listed, quoted};
use foldhash::HashMap;
use sha2::{Digest, Sha256};

use super::choice::names_component;
use super::{Censored, Rules, natural};
use crate::{Error, Result};

pub(crate) struct Gathered {
    pub levels: Vec<RawLevel>,
    pub refused: Vec<String>,
}

/// One component in one material.
#[derive(Debug, Default)]
pub struct RawLevel {
    pub component: Option<Text>,
    pub material: Option<Text>,
    pub unit: Option<Text>,
    /// If all its results are by one.
    pub method: Option<Text>,
    pub certified: Option<f64>,
    /// By lab, in natural order.
    pub entries: Vec<Entry>,
    /// The labs that a person keeps, each with why.
    pub kept: Vec<(Text, String)>,
    pub notes: Vec<String>,
    /// How many results were only known to be above a limit. They are no entries.
    pub above_range: usize,
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub result: LabResult,
    /// What counts: `None` for a censored result that is left out.
    pub value: Option<f64>,
    /// Why a person left it out.
    pub exclusion: Option<Text>,
}

impl Entry {
    pub fn counted(&self) -> Option<f64> {
        self.value.filter(|_| self.exclusion.is_none())
    }

    pub fn as_given(&self) -> String {
        match self.result.reading {
            Reading::Value(value) => value.to_string(),
            Reading::Below(limit) => format!("<{limit}"),
            Reading::NotDetected => "n.d.".to_owned(),
        }
    }
}

pub(crate) fn by_lab(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(|a, b| a.result.lab == b.result.lab)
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

pub(crate) fn by_level(results: Vec<LabResult>, rules: &Rules, library: &Library) -> Result<Gathered> {
    let mut units = HashMap::<Option<Text>, BTreeMap<Text, usize>>::default();
    let mut groups = HashMap::<_, HashMap<Text, Vec<LabResult>>>::default();
    for result in results {
        if let Some(unit) = &result.unit {
            *units.entry(result.component.clone()).or_default().entry(unit.clone()).or_default() += 1;
        }
        groups
            .entry((result.component.clone(), result.material.clone()))
            .or_default()
            .entry(result.lab.clone())
            .or_default()
            .push(result);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    let order = |a: &Option<Text>, b: &Option<Text>| {
        natural(a.as_deref().unwrap_or_default(), b.as_deref().unwrap_or_default())
    };
    groups.sort_by(|((a, of_a), _), ((b, of_b), _)| order(a, b).then_with(|| order(of_a, of_b)));

    let mut gathered = Gathered { levels: Vec::new(), refused: Vec::new() };
    let mut unused: BTreeSet<String> = rules
        .exclude
        .iter()
        .chain(&rules.keep)
        .chain(rules.certified.iter().flat_map(|(what, _)| what))
        .cloned()
        .collect();
    let is_alone = groups.len() == 1;
    for ((component, material), labs) in groups {
        let mut labs: Vec<_> = labs.into_iter().collect();
        labs.sort_by(|a, b| natural(&a.0, &b.0));
        let entries = labs
            .into_iter()
            .flat_map(|(_, results)| results)
            .map(|result| Entry { result, value: None, exclusion: None })
            .collect();
        let mut level = RawLevel { component, material, entries, ..RawLevel::default() };
        level.apply_mentions(rules, &mut unused);
        match level.settle(units.get(&level.component), rules, library) {
            Ok(()) => {
                level.take_certificate(rules, is_alone, &mut unused)?;
                gathered.levels.push(level);
            }
            Err(cause) => gathered
                .refused
                .push(format!("{}: {cause}", level_name(level.component.as_ref(), level.material.as_ref()))),
        }
    }
    match unused.first().filter(|_| gathered.refused.is_empty()) {
        Some(what) => {
            let labs: BTreeSet<&Text> =
                gathered.levels.iter().flat_map(|level| &level.entries).map(|entry| &entry.result.lab).collect();
            let materials: BTreeSet<&Text> =
                gathered.levels.iter().filter_map(|level| level.material.as_ref()).collect();
            Err(Error::Usage(format!(
                "{} matches nothing in the study; the labs are {}, and the materials {}",
                quoted(what),
                listed(labs),
                listed(materials)
            )))
        }
        None => Ok(gathered),
    }
}

impl RawLevel {
    pub fn count_above_range(&mut self, results: &[LabResult]) {
        self.above_range = results
            .iter()
            .filter(|result| (&result.component, &result.material) == (&self.component, &self.material))
            .count();
        if self.above_range > 0 {
            self.notes.push(format!("Above a limit, and left out: {}.", counted(self.above_range, "result")));
        }
    }

    fn apply_mentions(&mut self, rules: &Rules, unused: &mut BTreeSet<String>) {
        let (material, component) = (self.material.as_ref(), self.component.as_ref());
        for cell in self.entries.chunk_by_mut(|a, b| a.result.lab == b.result.lab) {
            let lab = cell[0].result.lab.clone();
            for (what, mention) in
                rules.exclude.iter().filter_map(|what| Some((what, rules.mention(what, &lab, material, component)?)))
            {
                let is_named = |entry: &&mut Entry| {
                    let is_value = |which: &str| {
                        which.parse().is_ok_and(|value| entry.result.reading == Reading::Value(value))
                            || which == entry.as_given()
                    };
                    // A table's row numbers are no names: they could be taken for values.
                    let is_run = |which: &str| entry.result.is_of_run && entry.result.source == which;
                    mention.result.is_none_or(|which| entry.exclusion.is_none() && (is_run(which) || is_value(which)))
                };
                for entry in cell.iter_mut().filter(is_named).take(mention.result.map_or(usize::MAX, |_| 1)) {
                    entry.exclusion = Some(mention.reason.into());
                    unused.remove(what);
                }
            }
            for (what, mention) in
                rules.keep.iter().filter_map(|what| Some((what, rules.mention(what, &lab, material, component)?)))
            {
                self.kept.push((lab.clone(), mention.reason.to_owned()));
                unused.remove(what);
            }
        }
    }

    fn distinct(&self, label: impl Fn(&LabResult) -> &Option<Text>) -> Vec<Option<Text>> {
        let labels: BTreeSet<_> =
            self.entries.iter().filter(|entry| entry.exclusion.is_none()).map(|entry| label(&entry.result)).collect();
        labels.into_iter().cloned().collect()
    }

    /// Settles the method, the unit and each result's value. `usual` counts the units of the component's other levels.
    fn settle(
        &mut self,
        usual: Option<&BTreeMap<Text, usize>>,
        rules: &Rules,
        library: &Library,
    ) -> Result<(), String> {
        match &self.distinct(|result| &result.method)[..] {
            [] => {}
            [method] => self.method.clone_from(method),
            several => self.notes.push(format!(
                "The results are by several methods ({}), so no stated limit applies.",
                listed(several.iter().flatten())
            )),
        }
        let given = self.distinct(|result| &result.unit);
        let units: Vec<&Text> = given.iter().flatten().collect();
        let all_convert = |to: &&Text| units.iter().all(|from| Shift::between(from, to).is_some());
        let has_bare = units.len() < given.len();
        let differ = units.windows(2).any(|pair| Shift::between(pair[0], pair[1]) != Some(Shift::NONE));
        if !units.iter().all(all_convert) || (has_bare && differ) {
            let none = if has_bare { ", and some in no unit" } else { "" };
            return Err(format!(
                "the results are in {}{none}, which can't be brought to one unit; give them in one",
                listed(&units)
            ));
        }
        let of_method = self.method.as_ref().and_then(|method| library.get(method).ok()?.unit.as_ref());
        let commonest = usual
            .into_iter()
            .flatten()
            .filter(|(unit, _)| all_convert(unit))
            .max_by_key(|(_, count)| **count)
            .map(|(unit, _)| unit);
        self.unit = of_method.filter(all_convert).or(commonest).cloned();
        if let Some(unit) =
            self.unit.as_ref().filter(|unit| units.iter().any(|given| !given.eq_ignore_ascii_case(unit)))
        {
            self.notes.push(format!(
                "Results in {} were converted to {unit}.",
                listed(units.iter().filter(|given| !given.eq_ignore_ascii_case(unit)))
            ));
        }
        if let Some(unit) = units.first().filter(|_| has_bare) {
            self.notes.push(format!("Results with no unit were taken to be in {unit}, as the others are."));
        }
        for Entry { result, value, .. } in &mut self.entries {
            let from = result.unit.as_ref().or(units.first().copied());
            let shift =
                from.zip(self.unit.as_ref()).and_then(|(from, to)| Shift::between(from, to)).unwrap_or(Shift::NONE);
            if let Reading::Value(amount) | Reading::Below(amount) = &mut result.reading {
                *amount = shift.apply(*amount);
            }
            result.certified = result.certified.map(|certified| shift.apply(certified));
            result.summary = result.summary.map(|(n, sd)| (n, sd.map(|sd| shift.apply(sd))));
            *value = match (result.reading, rules.censored) {
                (Reading::Value(amount), _) | (Reading::Below(amount), Censored::Limit) => Some(amount),
                (Reading::Below(limit), Censored::Half) => Some(limit / 2.0),
                _ => None,
            };
        }
        self.note_censored(rules.censored);
        Ok(())
    }

    fn note_censored(&mut self, treatment: Censored) {
        let censored = || {
            self.entries
                .iter()
                .filter(|entry| !matches!(entry.result.reading, Reading::Value(_)) && entry.exclusion.is_none())
        };
        let left_out = censored().filter(|entry| entry.value.is_none()).count();
        let taken = if treatment == Censored::Half { "taken at half the limit" } else { "taken at the limit" };
        for (count, fate) in [(left_out, "left out"), (censored().count() - left_out, taken)] {
            self.notes.extend((count > 0).then(|| format!("Below a limit, and {fate}: {}.", counted(count, "result"))));
        }
    }

    fn take_certificate(&mut self, rules: &Rules, is_alone: bool, unused: &mut BTreeSet<String>) -> Result<()> {
        let mut in_file = self.entries.iter().filter_map(|entry| entry.result.certified);
        self.certified = in_file.next();
        if in_file.any(|other| Some(other) != self.certified) {
            self.certified = None;
            self.notes.push("The rows give different certified values, so none of them is used.".to_owned());
        }
        let (material, component) =
            (self.material.as_deref().unwrap_or_default(), self.component.as_deref().unwrap_or_default());
        for (what, value) in &rules.certified {
            let is_own = match what {
                None if !is_alone => {
                    return Err(Error::Usage(
                        "--certified: the study has several levels; write it like A=41.5".to_owned(),
                    ));
                }
                None => true,
                Some(what) => {
                    names_component(what.strip_prefix(&format!("{material}:")).unwrap_or(what), component)
                        || (what == material && (is_alone || component.is_empty()))
                }
            };
            if is_own {
                self.certified = Some(*value);
                unused.retain(|own| Some(own) != what.as_ref());
            }
        }
        Ok(())
    }
}

/// Puts codes in place of names, in an order that only the holder of the input can work out. Returns the key.
pub(crate) fn code_labs(levels: &mut [RawLevel]) -> Vec<(Text, Text)> {
    let entries = || levels.iter().flat_map(|level| &level.entries);
    let facts: BTreeSet<(&Text, String)> = entries().map(|entry| (&entry.result.lab, entry.as_given())).collect();
    let secret =
        facts.iter().fold(Sha256::new(), |hash, (lab, value)| hash.chain_update(lab.as_bytes()).chain_update(value));
    let mut instruments = BTreeMap::<Text, BTreeSet<Text>>::new();
    entries().for_each(|entry| {
        instruments.entry(entry.result.lab.clone()).or_default().extend(entry.result.instrument.clone())
    });
    let mut labs: Vec<&Text> = instruments.keys().collect();
    labs.sort_by_cached_key(|lab| secret.clone().chain_update(lab.as_bytes()).finalize().to_vec());
    let codes: BTreeMap<Text, Text> = labs
        .into_iter()
        .zip(1..)
        .map(|(lab, number)| (lab.clone(), smol_str::format_smolstr!("Lab {number}")))
        .collect();
    for level in levels {
        for Entry { result, .. } in &mut level.entries {
            let number = result
                .instrument
                .as_ref()
                .and_then(|own| instruments[&result.lab].iter().position(|known| known == own));
            result.instrument = number.map(|number| smol_str::format_smolstr!("{}", number + 1));
            (result.lab, result.source) = (codes[&result.lab].clone(), Text::default());
        }
        level.entries.sort_by(|a, b| natural(&a.result.lab, &b.result.lab));
        level.kept.iter_mut().for_each(|(lab, _)| *lab = codes[lab].clone());
    }
    codes.into_iter().collect()
}
