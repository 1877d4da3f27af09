//! Methods: how a run is quantified and checked. A method is a TOML file; the built-in ones are in `methods/`.

mod checks;
mod definition;
mod library;
mod limit;
mod soundness;
mod source;
mod uncertainty;
mod validate;

use std::ops::Deref;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;
use sha2::{Digest, Sha256};

pub use self::checks::*;
pub use self::definition::*;
pub use self::library::{Library, MethodFile};
pub use self::limit::{AdoptedLimits, Adoption, Band, Curve, Limit, Measure, StatedLimit};
pub use self::soundness::Soundness;
pub use self::source::MethodError;
pub use self::uncertainty::{CurveFunction, CurveRules, UncertaintyRules};
use crate::Text;
use crate::component::{self, CATALOGUE, Formula, fold, spelling};
use crate::cylinder::Cylinders;
use crate::specification::Specification;
use crate::unit::Shift;

/// A checked method, ready to use.
#[derive(Debug, Clone)]
pub struct Method {
    definition: Definition,
    /// The whole method as TOML, with what it extends and an instrument's options merged in.
    pub text: String,
    /// The first 16 digits of the SHA-256 of `text`.
    pub hash: Text,
    /// The method's own components in its order, then the rest of the catalogue.
    known: Vec<Component>,
    /// Indexes into `known`, by each id as it is written and by every name folded.
    by_name: HashMap<Text, usize>,
    /// Whether any component has an r or R of its own. If none has, a limit needs no look-up by name.
    has_component_limits: bool,
    /// The limits that the plant has adopted, oldest first.
    adopted: Vec<Adoption>,
    /// These two are the plant's, and the same for all its methods.
    cylinders: Arc<Cylinders>,
    specifications: Arc<[Specification]>,
}

/// A component as one method sees it.
#[derive(Debug, Clone)]
pub struct Component {
    pub id: Text,
    /// Its place in a result.
    pub order: usize,
    /// Whether the method names it, or only the catalogue.
    pub is_listed: bool,
    /// `None` for a group of compounds.
    pub formula: Option<Formula>,
    pub rules: ComponentRules,
}

impl Component {
    /// The number of atoms of `element` in one molecule, or 0 for a group.
    pub fn atoms(&self, element: Element) -> u16 {
        self.formula.map_or(0, |formula| match element {
            Element::Sulfur => formula.sulfur,
            Element::Carbon => formula.carbon,
        })
    }
}

impl spelling::Named for &Component {
    fn id(&self) -> &str {
        &self.id
    }

    fn formula(&self) -> Option<Formula> {
        self.formula
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Conversion {
    Shift(Shift),
    /// Shift to mg/m³, then go by each compound's molar mass.
    FromMass(Shift),
}

impl Deref for Method {
    type Target = Definition;

    fn deref(&self) -> &Definition {
        &self.definition
    }
}

impl Method {
    /// `order` has the ids of the definition's components as its file lists them.
    fn new(definition: Definition, order: &[&str], text: String) -> Self {
        let listed = order.iter().filter_map(|id| definition.components.get_key_value(*id));
        let listed = listed.map(|(id, rules)| (id.clone(), Some(rules)));
        let others = CATALOGUE.iter().filter(|substance| !definition.components.contains_key(&substance.id));
        // Where the analyte may be anything, `Co` is cobalt rather than carbon monoxide.
        let takes_any_analyte = definition.quantification.kind == Quantifier::Values;
        let mut known = Vec::new();
        let mut by_name = HashMap::default();
        for (order, (id, rules)) in listed.chain(others.map(|substance| (substance.id.clone(), None))).enumerate() {
            let substance = CATALOGUE.iter().find(|substance| substance.id == id);
            // The method's aliases overwrite the catalogue's, but the catalogue's only fill gaps.
            for alias in rules.iter().flat_map(|rules| &rules.aliases) {
                by_name.insert(fold(alias).into(), order);
            }
            by_name.insert(id.clone(), order);
            let catalogue_aliases = substance.iter().flat_map(|substance| substance.aliases.iter().copied());
            let unambiguous =
                catalogue_aliases.filter(|alias| !(takes_any_analyte && component::is_element_symbol(alias)));
            for alias in unambiguous.chain([id.as_str()]) {
                by_name.entry(fold(alias).into()).or_insert(order);
            }
            let stated_formula = rules.and_then(|rules| Formula::parse(rules.formula.as_deref()?));
            let formula = stated_formula.or(substance.and_then(|substance| substance.formula));
            known.push(Component {
                id,
                order,
                is_listed: rules.is_some(),
                formula,
                rules: rules.cloned().unwrap_or_default(),
            });
        }
        for (alias, id) in &definition.aliases {
            if let Some(component) = known.iter().find(|component| component.id == *id) {
                by_name.insert(fold(alias).into(), component.order);
            }
        }
        let hash = Sha256::digest(&text).iter().take(8).map(|byte| format!("{byte:02x}")).collect::<String>().into();
        let has_component_limits = known.iter().any(|known| known.rules.r.is_some() || known.rules.big_r.is_some());
        Self {
            definition,
            text,
            hash,
            known,
            by_name,
            has_component_limits,
            adopted: Vec::new(),
            cylinders: Arc::default(),
            specifications: Arc::default(),
        }
    }

    pub fn cylinders(&self) -> &Cylinders {
        &self.cylinders
    }

    pub fn specifications(&self) -> &[Specification] {
        &self.specifications
    }

    /// The component that an id or an alias stands for.
    pub fn component(&self, name: &str) -> Option<&Component> {
        if let Some(index) = self.by_name.get(name) {
            return self.known.get(*index);
        }
        let exact = |name: &str| {
            let index = self.by_name.get(name).or_else(|| self.by_name.get(fold(name).as_str()))?;
            self.known.get(*index)
        };
        spelling::resolve(name, &exact)
    }

    /// The least amount that an undiluted run is known to show. Nothing is claimed below a component's range.
    pub fn detection_limit(&self, component: Option<&Component>) -> Option<f64> {
        if let Some(limit) = component.and_then(|component| component.rules.detection_limit) {
            return Some(limit.0);
        }
        let range_starts = component.and_then(|component| component.rules.range).map_or(0.0, |range| range.low);
        Some(self.report.detection_limit?.0.max(range_starts))
    }

    /// The id for a name; a name that nobody knows stays as it is.
    pub fn component_id(&self, name: &Text) -> Text {
        self.component(name).map_or_else(|| name.trim().into(), |component| component.id.clone())
    }

    /// How to bring amounts in `unit` to the method's unit, if that can be done.
    pub fn conversion(&self, unit: Option<&str>) -> Option<Conversion> {
        let (Some(unit), Some(method_unit)) = (unit, &self.unit) else { return Some(Conversion::Shift(Shift::NONE)) };
        if let Some(shift) = Shift::between(unit, method_unit) {
            return Some(Conversion::Shift(shift));
        }
        if self.mass_concentration.is_some() { Shift::between(unit, "mg/m3").map(Conversion::FromMass) } else { None }
    }

    /// The components that the method names, in its order.
    pub fn listed(&self) -> &[Component] {
        &self.known[..self.definition.components.len()]
    }

    /// r or R for a component at a level, as it stood at `time`. `None` means that no limit is stated.
    pub fn limit(&self, measure: Measure, component: &str, level: f64, time: Timestamp) -> Option<StatedLimit> {
        let rules = if self.has_component_limits { self.component(component).map(|known| &known.rules) } else { None };
        // The newest adopted limit that applies, or else the one in the method file.
        let in_force = |measure| {
            let mut newest_first = self.adopted.iter().rev().filter(|adoption| adoption.from <= time);
            let adopted =
                newest_first.find_map(|adoption| Some((adoption.limit(measure, component, level)?, adoption)));
            match adopted {
                Some((value, adoption)) => Some((value, Some(adoption))),
                None => Some((self.limit_in_file(measure, component, rules)?.at(level)?, None)),
            }
        };
        let (value, adoption) = in_force(measure)?;
        let clause = match (adoption, measure) {
            (Some(adoption), _) => Some(adoption.clause()),
            (None, Measure::Repeatability) => self.precision.r_clause.clone(),
            (None, Measure::Reproducibility) => self.precision.big_r_clause.clone(),
        };
        // R includes r, so it can't be less, whatever a fitted law gives at low levels.
        if measure == Measure::Reproducibility
            && let Some((r, _)) = in_force(Measure::Repeatability)
            && r > value
        {
            return Some(StatedLimit { value: r, clause, is_raised_to_r: true });
        }
        Some(StatedLimit { value, clause, is_raised_to_r: false })
    }

    /// The limit in the component's `rules`, or else the method's general one under `[precision]`.
    fn limit_in_file<'a>(
        &'a self,
        measure: Measure,
        component: &str,
        rules: Option<&'a ComponentRules>,
    ) -> Option<&'a Limit> {
        let precision = &self.definition.precision;
        let (specific, general) = match measure {
            Measure::Repeatability => (rules.and_then(|rules| rules.r.as_ref()), &precision.r),
            Measure::Reproducibility => (rules.and_then(|rules| rules.big_r.as_ref()), &precision.big_r),
        };
        let general_applies = || !precision.listed_only || self.definition.components.contains_key(component);
        specific.or_else(|| general.as_ref().filter(|_| general_applies()))
    }
}
