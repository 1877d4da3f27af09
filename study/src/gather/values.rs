//! Brings a level's results to one unit, and gives each the value with which it counts.

use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::run::Reading;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{counted, listed};

use super::{RawLevel, UnitCounts};
use crate::{Censored, Entry};

impl RawLevel {
    /// Converts to the method's unit or, failing that, to the commonest of the component's units over all its levels.
    pub(super) fn convert_to_one_unit(
        &mut self,
        component_units: Option<&UnitCounts>,
        library: &Library,
    ) -> Result<(), String> {
        let given = self.distinct(|details| &details.unit);
        let units: Vec<&Text> = given.iter().flatten().collect();
        let all_convert_to = |to: &Text| units.iter().all(|from| Shift::between(from, to).is_some());
        let some_have_no_unit = units.len() < given.len();
        let scales_differ = units.windows(2).any(|pair| Shift::between(pair[0], pair[1]) != Some(Shift::NONE));
        let is_ambiguous = some_have_no_unit && scales_differ;
        if is_ambiguous || !units.iter().all(|unit| all_convert_to(unit)) {
            let units = listed(&units);
            let or_none = if some_have_no_unit { ", and some in no unit" } else { "" };
            return Err(format!(
                "the results are in {units}{or_none}, which can't be brought to one unit; give them in one"
            ));
        }

        let of_method = self.method.as_ref().and_then(|method| library.get(method).ok()?.unit.as_ref());
        let candidates = component_units.into_iter().flatten().filter(|(unit, _)| all_convert_to(unit));
        let commonest = candidates.max_by_key(|(_, count)| **count).map(|(unit, _)| unit);
        self.unit = of_method.filter(|unit| all_convert_to(unit)).or(commonest).cloned();

        if let Some(unit) = &self.unit {
            let spelling = |unit: &str| unit.replace(' ', "").to_ascii_lowercase();
            let converted: Vec<_> = units.iter().filter(|given| spelling(given) != spelling(unit)).collect();
            if !converted.is_empty() {
                self.notes.push(format!("Results in {} were converted to {unit}.", listed(converted)));
            }
        }
        let assumed_unit = units.first().copied();
        if some_have_no_unit && let Some(unit) = assumed_unit {
            self.notes.push(format!("Results with no unit were taken to be in {unit}, as the others are."));
        }
        for replicates in self.entries.chunk_by_mut(Entry::shares_details_with) {
            let from = replicates[0].details.unit.as_ref().or(assumed_unit);
            let shift = from.zip(self.unit.as_ref()).and_then(|(from, to)| Shift::between(from, to));
            let shift = shift.unwrap_or(Shift::NONE);
            if shift != Shift::NONE {
                for entry in replicates {
                    convert(entry, shift);
                }
            }
        }
        Ok(())
    }

    pub(super) fn set_values(&mut self, treatment: Censored) {
        for entry in &mut self.entries {
            entry.value = match (entry.reading, treatment) {
                (Reading::Value(amount), _) | (Reading::Below(amount), Censored::Limit) => Some(amount),
                (Reading::Below(limit), Censored::Half) => Some(limit / 2.0),
                _ => None,
            };
        }
        self.note_censored(treatment);
    }

    fn note_censored(&mut self, treatment: Censored) {
        let censored = || self.entries.iter().filter(|entry| entry.is_censored() && !entry.is_excluded());
        let left_out = censored().filter(|entry| entry.value.is_none()).count();
        let substituted = censored().count() - left_out;
        let taken = if treatment == Censored::Half { "taken at half the limit" } else { "taken at the limit" };
        for (count, fate) in [(left_out, "left out"), (substituted, taken)] {
            if count > 0 {
                self.notes.push(format!("Below a limit, and {fate}: {}.", counted(count, "result")));
            }
        }
    }
}

fn convert(entry: &mut Entry, shift: Shift) {
    if let Reading::Value(amount) | Reading::Below(amount) = &mut entry.reading {
        *amount = shift.apply(*amount);
    }
    entry.typed_decimals = 0;
    if entry.details.certified.is_some() || entry.details.summary.is_some() {
        let details = Arc::make_mut(&mut entry.details);
        details.certified = details.certified.map(|certified| shift.apply(certified));
        details.summary = details.summary.map(|(n, sd)| (n, sd.map(|sd| shift.apply(sd))));
    }
}
