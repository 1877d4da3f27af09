//! What a method must get right beyond its syntax.

use super::source::Fault;
use super::{Closure, Component, Curve, Element, Limit, Method, Quantifier};
use crate::Text;
use crate::component::{CATALOGUE, Formula, fold};
use crate::unit::Shift;
use crate::wording::nearest;

fn require(holds: bool, key: impl Into<String>, message: impl Into<String>) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err((key.into(), message.into())) }
}

impl Method {
    pub(super) fn validate(&self) -> Result<(), Fault> {
        require(!self.id.trim().is_empty(), "id", "is empty; give the name that runs will use")?;
        self.validate_quantification()?;
        self.validate_components()?;
        self.validate_aliases()?;
        self.validate_references()?;
        validate_limit("precision.r", &self.precision.r)?;
        validate_limit("precision.R", &self.precision.big_r)?;
        require(self.report.decimals.is_none_or(|places| places <= 12), "report.decimals", "is over 12; give fewer")?;
        self.validate_composition()?;
        self.validate_mass_concentration()?;
        self.validate_properties()
    }

    /// Whether the method's unit is `unit`, in any spelling.
    fn has_unit(&self, unit: &str) -> bool {
        self.unit.as_deref().and_then(|method_unit| Shift::between(method_unit, unit)) == Some(Shift::NONE)
    }

    fn validate_composition(&self) -> Result<(), Fault> {
        let Some(composition) = &self.composition else { return Ok(()) };
        require(self.has_unit("%"), "unit", "a [composition] adds up to 100, so the unit must be a percentage")?;
        let has_balance = composition.closure != Closure::Difference || composition.balance.is_some();
        require(has_balance, "composition.closure", "needs `balance`, the component that is found by difference")
    }

    fn validate_mass_concentration(&self) -> Result<(), Fault> {
        let Some(rules) = &self.mass_concentration else { return Ok(()) };
        require(self.has_unit("ppmv"), "unit", "[mass_concentration] needs the unit ppmv")?;
        let is_celsius = (-50.0..100.0).contains(&rules.temperature_c);
        require(is_celsius, "mass_concentration.temperature_c", "give it in °C, from -50 to 100")
    }

    fn validate_properties(&self) -> Result<(), Fault> {
        let Some(properties) = &self.properties else { return Ok(()) };
        require(self.has_unit("mol%") && self.composition.is_some(), "properties", "needs a [composition] in mol%")?;
        let is_tabled = properties.metering_c.celsius() <= 20.0;
        require(
            is_tabled,
            "properties.metering_c",
            "ISO 6976 meters at 0, 15, 15.55 (60 °F) or 20 °C; use one of them",
        )?;
        for (group, mixture) in &properties.count_as {
            let sum: f64 = mixture.values().map(|fraction| fraction.0).sum();
            let message = format!("the fractions add up to {}; make them add up to 1", crate::decimal::Figure(sum));
            require((sum - 1.0).abs() < 1e-6, format!("properties.count_as.{group}"), message)?;
        }
        Ok(())
    }

    fn validate_quantification(&self) -> Result<(), Fault> {
        let rules = &self.quantification;
        let is_internal = rules.kind == Quantifier::InternalStandard;
        let message = "an internal-standard method needs this key, and no other method takes it";
        require(is_internal == rules.internal_standard.is_some(), "quantification.internal_standard", message)?;
        let is_element = rules.kind == Quantifier::ElementResponse;
        let message = "an element-response method needs channels, and no other method takes them";
        require(is_element != rules.channels.is_empty(), "quantification.channels", message)?;
        let has_channel = |element| rules.channels.iter().any(|channel| channel.element == element);
        let has_both = has_channel(Element::Sulfur) && has_channel(Element::Carbon);
        let is_external = rules.kind == Quantifier::ExternalStandard;
        let quantifies = rules.kind != Quantifier::Values;
        // Each row has a key, whether the method uses it, whether its need is met, and that need in words.
        let needs = [
            ("heavies", self.heavies.is_some(), is_external, "kind = \"external-standard\""),
            (
                "calibration.diluted_air",
                !self.calibration.diluted_air.is_empty(),
                is_external,
                "kind = \"external-standard\"",
            ),
            (
                "checks.equimolar_response",
                self.checks.equimolar_response.is_some(),
                is_element,
                "kind = \"element-response\"",
            ),
            ("calibration.curve", self.calibration.curve.is_some(), is_external, "kind = \"external-standard\""),
            ("checks.identity", self.checks.identity.is_some(), has_both, "a sulfur and a carbon channel"),
            ("quantification.kind", quantifies, self.unit.is_some(), "a `unit` at the top of the file"),
            ("quantification.kind", quantifies, self.report.decimals.is_some(), "`decimals` under [report]"),
        ];
        for (key, is_used, is_met, need) in needs {
            if is_used {
                require(is_met, key, format!("needs {need}"))?;
            }
        }
        Ok(())
    }

    fn validate_components(&self) -> Result<(), Fault> {
        for component in self.listed() {
            let Component { id, rules, .. } = component;
            let key = |field: &str| format!("components.{id}{field}");
            let is_plain = id.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
            require(
                is_plain && !id.is_empty(),
                key(""),
                "write a component's id in lower case with hyphens; other names go in `aliases`",
            )?;
            let is_catalogued = CATALOGUE.iter().any(|substance| substance.id == *id);
            if !is_catalogued && let Some(same) = crate::component::find_among_any(id) {
                return Err((key(""), format!("is another name for `{}`; use that id", same.id)));
            }
            if !is_catalogued && rules.formula.is_none() {
                let meant = nearest(id, CATALOGUE.iter().map(|substance| substance.id.as_str()));
                let hint = meant.map(|meant| format!("did you mean `{meant}`? If not, ")).unwrap_or_default();
                return Err((
                    key(""),
                    format!("is not in the catalogue; {hint}give its `formula`, or formula = \"group\""),
                ));
            }
            let is_formula =
                rules.formula.as_deref().is_none_or(|text| text == "group" || Formula::parse(text).is_some());
            require(is_formula, key(".formula"), "write it like \"C2H6S\", or \"group\" if it is not one compound")?;
            for alias in &rules.aliases {
                let is_same = |name: &Text| fold(name) == fold(alias);
                let rival = self
                    .listed()
                    .iter()
                    .find(|other| other.id != *id && (is_same(&other.id) || other.rules.aliases.iter().any(is_same)));
                if let Some(rival) = rival {
                    return Err((
                        key(".aliases"),
                        format!("`{alias}` also names {}; give it to one component", rival.id),
                    ));
                }
            }
            validate_limit(&key(".r"), &rules.r)?;
            validate_limit(&key(".R"), &rules.big_r)?;
        }
        Ok(())
    }

    /// An alias may take over a vendor's abbreviation, but never another component's id.
    fn validate_aliases(&self) -> Result<(), Fault> {
        for (alias, id) in &self.aliases {
            let key = format!("aliases.{alias}");
            require(!fold(alias).is_empty(), "aliases", "has an empty name; remove it")?;
            let is_same = |name: &Text| fold(name) == fold(alias);
            let by_id = self.known.iter().map(|component| (&component.id, &component.id));
            if let Some((_, rival)) = by_id.chain(&self.aliases).find(|(name, other)| is_same(name) && *other != id) {
                return Err((key, format!("also names {rival}; give it to one component")));
            }
        }
        Ok(())
    }

    /// A misspelt component would silently switch its rule off.
    fn validate_references(&self) -> Result<(), Fault> {
        if let Some(heavies) = &self.heavies
            && let Some(id) = heavies.split.iter().find(|id| !heavies.molar_mass.contains_key(*id))
        {
            return Err(("heavies.split".into(), format!("`{id}` has no molar mass; add it to `molar_mass`")));
        }
        self.require_ids("quantification.internal_standard", &self.quantification.internal_standard)?;
        self.require_ids("aliases", self.aliases.values())?;
        self.require_ids("calibration.diluted_air", self.calibration.diluted_air.keys())?;
        self.require_ids("uncertainty.repeatability_percent_of", self.uncertainty.repeatability_percent_of.keys())?;
        if let Some(curve) = &self.calibration.curve {
            self.require_ids("calibration.curve.function_of", curve.function_of.keys())?;
        }
        if let Some(composition) = &self.composition {
            self.require_ids("composition.balance", &composition.balance)?;
        }
        if let Some(heavies) = &self.heavies {
            self.require_ids("heavies.reference", &heavies.reference)?;
            self.require_ids("heavies.molar_mass", heavies.molar_mass.keys())?;
            self.require_ids("heavies.includes", heavies.includes.keys())?;
            self.require_ids("heavies.includes", heavies.includes.values().flatten())?;
            self.require_ids("heavies.split_of", &heavies.split_of)?;
        }
        if let Some(properties) = &self.properties {
            for (group, mixture) in &properties.count_as {
                self.require_ids("properties.count_as", mixture.keys().chain([group]))?;
            }
        }
        if let Some(check) = &self.checks.resolution {
            self.require_ids("checks.resolution.among", &check.among)?;
            self.require_ids("checks.resolution.around", &check.around)?;
        }
        if let Some(check) = &self.checks.interference {
            for (sulfur, carbon) in &check.beside {
                self.require_ids("checks.interference.beside", [sulfur, carbon])?;
            }
        }
        Ok(())
    }

    /// Requires each of the `ids` under `key` to be a component's id. An alias is not enough.
    fn require_ids<'a>(&self, key: &str, ids: impl IntoIterator<Item = &'a Text>) -> Result<(), Fault> {
        for id in ids {
            let meant = match self.component(id) {
                Some(component) if component.id == *id => continue,
                Some(component) => Some(component.id.as_str()),
                None => nearest(id, self.known.iter().map(|component| component.id.as_str())),
            };
            let cure = match meant {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => "add it under [components]".to_owned(),
            };
            return Err((format!("{key}.{id}"), format!("`{id}` is not a component's id; {cure}")));
        }
        Ok(())
    }
}

fn validate_limit(key: &str, limit: &Option<Limit>) -> Result<(), Fault> {
    let is_positive = |number: f64| number.is_finite() && number > 0.0;
    let is_valid = match limit {
        None => true,
        Some(Limit::Constant(limit)) => is_positive(*limit),
        Some(Limit::Curve(Curve::Linear { a, b })) => a.is_finite() && b.is_finite() && a.max(*b) > 0.0,
        Some(Limit::Curve(Curve::Power { a, b })) => is_positive(*a) && b.is_finite(),
        Some(Limit::Curve(Curve::Scaled { limit, at })) => is_positive(*limit) && is_positive(*at),
        Some(Limit::Bands(bands)) => {
            let ends: Vec<f64> = bands.iter().map(|band| band.below.or(band.up_to).unwrap_or(f64::INFINITY)).collect();
            let rises = !bands.is_empty() && ends.is_sorted_by(|a, b| a < b);
            require(rises, key, "list the bands from low to high, each but the last with `below` or `up_to`")?;
            bands.iter().all(|band| is_positive(band.limit))
        }
    };
    require(is_valid, key, "a limit must be above zero; correct it, or leave it out if none is stated")
}
