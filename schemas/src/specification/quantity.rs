//! The figure of a result that a limit is about, in the limit's unit.

use super::{Bounds, Terms};
use crate::Text;
use crate::component::{self, CARBON_MASS, SULFUR_MASS};
use crate::result::{Amount, Properties, PropertyUncertainties, RunResult};
use crate::unit::Shift;
use crate::wording::named;

pub(super) const MASS_UNIT: &str = "mg/m3";
/// In J/(mol·K), as ISO 6976 has it.
const GAS_CONSTANT: f64 = 8.314_462_1;
const ZERO_CELSIUS: f64 = 273.15;
/// The conditions of a cubic metre where neither the specification nor the result states any.
const USUAL_METERING_C: f64 = 20.0;
const PRESSURE_KPA: f64 = 101.325;

pub(super) struct Property {
    pub(super) id: &'static str,
    name: &'static str,
    pub(super) unit: &'static str,
    value: fn(&Properties) -> f64,
    u: fn(&PropertyUncertainties) -> f64,
    depends_on_combustion: bool,
    depends_on_metering: bool,
}

const fn property(
    [id, name, unit]: [&'static str; 3],
    value: fn(&Properties) -> f64,
    u: fn(&PropertyUncertainties) -> f64,
    [depends_on_combustion, depends_on_metering]: [bool; 2],
) -> Property {
    Property { id, name, unit, value, u, depends_on_combustion, depends_on_metering }
}

const BOTH: [bool; 2] = [true, true];
const COMBUSTION: [bool; 2] = [true, false];
const METERING: [bool; 2] = [false, true];

#[rustfmt::skip]
pub(super) const PROPERTIES: [Property; 8] = [
    property(["gross_mj_m3", "gross calorific value", "MJ/m³"], |gas| gas.gross_mj_m3, |u| u.u_gross_mj_m3, BOTH),
    property(["net_mj_m3", "net calorific value", "MJ/m³"], |gas| gas.net_mj_m3, |u| u.u_net_mj_m3, BOTH),
    property(["wobbe_mj_m3", "Wobbe index", "MJ/m³"], |gas| gas.wobbe_mj_m3, |u| u.u_wobbe_mj_m3, BOTH),
    property(["net_wobbe_mj_m3", "net Wobbe index", "MJ/m³"], |gas| gas.net_wobbe_mj_m3, |u| u.u_net_wobbe_mj_m3, BOTH),
    property(["gross_kj_mol", "gross calorific value", "kJ/mol"], |gas| gas.gross_kj_mol, |u| u.u_gross_kj_mol, COMBUSTION),
    property(["gross_mj_kg", "gross calorific value", "MJ/kg"], |gas| gas.gross_mj_kg, |u| u.u_gross_mj_kg, COMBUSTION),
    property(["density_kg_m3", "density", "kg/m³"], |gas| gas.density_kg_m3, |u| u.u_density_kg_m3, METERING),
    property(["relative_density", "relative density", ""], |gas| gas.relative_density, |u| u.u_relative_density, METERING),
];

#[derive(Debug, Clone, Copy)]
pub(super) enum Measured {
    At { value: f64, u: Option<f64> },
    Below(f64),
}

/// Why a result has no figure to hold against a limit.
#[derive(Debug, Clone, Copy)]
pub(super) enum Lack {
    NotInResult,
    NoDetectionLimit,
    Unit,
    Conditions,
    AcidGasFree,
}

impl Bounds {
    pub(super) fn property(&self) -> Option<&'static Property> {
        PROPERTIES.iter().find(|property| property.id == self.quantity)
    }

    pub fn is_on_property(&self) -> bool {
        self.property().is_some()
    }

    /// The quantity, as a sentence names it.
    pub fn name(&self) -> Text {
        self.property().map_or_else(|| named(&self.quantity), |property| Text::new_static(property.name))
    }

    pub(super) fn measured(&self, terms: &Terms, result: &RunResult) -> Result<Measured, Lack> {
        if result.acid_gas_free {
            return Err(Lack::AcidGasFree);
        }
        if let Some(property) = self.property() {
            let gas = result.properties.as_ref().ok_or(Lack::NotInResult)?;
            let differs = |stated: Option<f64>, used: f64| stated.is_some_and(|stated| stated != used);
            if (property.depends_on_combustion && differs(terms.combustion_c, gas.combustion_c))
                || (property.depends_on_metering && differs(terms.metering_c, gas.metering_c))
            {
                return Err(Lack::Conditions);
            }
            return Ok(Measured::At { value: (property.value)(gas), u: gas.uncertainty.as_ref().map(property.u) });
        }
        let amount = result.amount(&self.quantity).ok_or(Lack::NotInResult)?;
        let scale = self.scale(terms, result).ok_or(Lack::Unit)?;
        // The final figure, where the method makes one of two injections.
        let (value, u, reported) = match &amount.final_reported {
            Some(reported) => (amount.final_value, amount.u_final, reported),
            None => (amount.value, amount.u, &amount.reported),
        };
        if let Some(value) = value {
            return Ok(Measured::At { value: value * scale, u: u.map(|u| u * scale) });
        }
        let limit: Option<f64> = reported.strip_prefix('<').and_then(|limit| limit.parse().ok());
        Ok(Measured::Below(limit.ok_or(Lack::NoDetectionLimit)? * scale))
    }

    /// What the result's figure is multiplied by to be in the unit of the limits, if it has one that can be.
    pub fn scale(&self, terms: &Terms, result: &RunResult) -> Option<f64> {
        if self.is_on_property() {
            return self.measured(terms, result).ok().map(|_| 1.0);
        }
        let amount = result.amount(&self.quantity)?;
        if let Some(shift) = Shift::between(&amount.unit, &self.unit) {
            return Some(shift.apply(1.0));
        }
        let to_ppmv = Shift::between(&amount.unit, "ppmv")?.apply(1.0);
        let from_mg_m3 = Shift::between(MASS_UNIT, &self.unit)?.apply(1.0);
        // mg/m³ = ppmv · M / V_m, of an ideal gas (ASTM D6968, 10.4).
        Some(to_ppmv * molar_mass(amount, result)? / molar_volume(terms, result) * from_mg_m3)
    }
}

/// A total counts the mass of its element. A method's own compound has its mass only in the result.
fn molar_mass(amount: &Amount, result: &RunResult) -> Option<f64> {
    let by_result = || Some(amount.mg_m3? / amount.value? * result.reference?.molar_volume_l_mol);
    match amount.component.as_str() {
        "total-sulfur" => Some(SULFUR_MASS),
        "total-carbon" => Some(CARBON_MASS),
        id => match component::find(id).and_then(|substance| substance.formula) {
            Some(formula) => Some(formula.molar_mass),
            None => by_result().filter(|mass| mass.is_finite()),
        },
    }
}

/// In L/mol.
fn molar_volume(terms: &Terms, result: &RunResult) -> f64 {
    let (celsius, kpa) = match (terms.metering_c, &result.reference, &result.properties) {
        (Some(celsius), ..) => (celsius, PRESSURE_KPA),
        (None, Some(reference), _) => (reference.temperature_c, reference.pressure_kpa),
        (None, None, Some(gas)) => (gas.metering_c, gas.pressure_kpa),
        (None, None, None) => (USUAL_METERING_C, PRESSURE_KPA),
    };
    GAS_CONSTANT * (ZERO_CELSIUS + celsius) / kpa
}
