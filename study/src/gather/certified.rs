//! Finds a level's certified value.

use std::collections::BTreeSet;

use super::RawLevel;
use crate::rules::names_component;
use crate::{Error, Result, Rules};

impl RawLevel {
    /// A value from `--certified` takes the place of one from the rows.
    pub(super) fn set_certified(
        &mut self,
        rules: &Rules,
        is_only_level: bool,
        unmatched: &mut BTreeSet<String>,
    ) -> Result<()> {
        let mut in_rows = self.entries.iter().filter_map(|entry| entry.details.certified);
        self.certified = in_rows.next();
        if in_rows.any(|other| Some(other) != self.certified) {
            self.certified = None;
            self.notes.push("The rows give different certified values, so none of them is used.".to_owned());
        }
        for (name, value) in &rules.certified {
            match name {
                None if is_only_level => self.certified = Some(*value),
                None => {
                    let message = "--certified: the study has several levels; write it like A=41.5";
                    return Err(Error::Usage(message.to_owned()));
                }
                Some(name) if self.is_named(name, is_only_level) => {
                    self.certified = Some(*value);
                    unmatched.remove(name);
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// A level is named by `MATERIAL:COMPONENT`, by its component, or by its material where that leaves no doubt.
    fn is_named(&self, name: &str, is_only_level: bool) -> bool {
        let material = self.material.as_deref().unwrap_or_default();
        let component = self.component.as_deref().unwrap_or_default();
        let without_material = name.strip_prefix(&format!("{material}:")).unwrap_or(name);
        let material_suffices = is_only_level || component.is_empty();
        let is_shown_name = self.component_name.as_deref() == Some(without_material);
        is_shown_name || names_component(without_material, component) || (material_suffices && name == material)
    }
}
