//! What is followed of a stream: its components and its gas properties, each with the terms on which it is stated.

use std::fmt;

use assayline_schemas::Text;
use assayline_schemas::result::{Amount, Properties, RunResult};
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::titled;
use smol_str::format_smolstr;

/// It ends the id of a component's mass concentration.
const AS_MASS: &str = "_mg_m3";

struct Property {
    id: &'static str,
    name: &'static str,
    unit: &'static str,
    value: fn(&Properties) -> f64,
    depends_on_combustion: bool,
    depends_on_metering: bool,
}

const fn property(
    [id, name, unit]: [&'static str; 3],
    value: fn(&Properties) -> f64,
    [depends_on_combustion, depends_on_metering]: [bool; 2],
) -> Property {
    Property { id, name, unit, value, depends_on_combustion, depends_on_metering }
}

const BOTH: [bool; 2] = [true, true];
const COMBUSTION: [bool; 2] = [true, false];
const METERING: [bool; 2] = [false, true];
const NEITHER: [bool; 2] = [false, false];

const PROPERTIES: [Property; 10] = [
    property(["gross_mj_m3", "Gross calorific value", "MJ/m³"], |gas| gas.gross_mj_m3, BOTH),
    property(["net_mj_m3", "Net calorific value", "MJ/m³"], |gas| gas.net_mj_m3, BOTH),
    property(["wobbe_mj_m3", "Wobbe index", "MJ/m³"], |gas| gas.wobbe_mj_m3, BOTH),
    property(["net_wobbe_mj_m3", "Net Wobbe index", "MJ/m³"], |gas| gas.net_wobbe_mj_m3, BOTH),
    property(["gross_kj_mol", "Gross calorific value by mole", "kJ/mol"], |gas| gas.gross_kj_mol, COMBUSTION),
    property(["gross_mj_kg", "Gross calorific value by mass", "MJ/kg"], |gas| gas.gross_mj_kg, COMBUSTION),
    property(["density_kg_m3", "Density", "kg/m³"], |gas| gas.density_kg_m3, METERING),
    property(["relative_density", "Relative density", ""], |gas| gas.relative_density, METERING),
    property(["compression_factor", "Compression factor", ""], |gas| gas.compression_factor, METERING),
    property(["molar_mass", "Molar mass", "kg/kmol"], |gas| gas.molar_mass, NEITHER),
];

/// Figures on different bases can't be averaged or compared.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Basis {
    is_acid_gas_free: bool,
    combustion_c: Option<f64>,
    /// The temperature in °C and the pressure in kPa at which a volume holds.
    metering: Option<(f64, f64)>,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        if let Some(celsius) = self.combustion_c {
            parts.push(format!("burnt at {celsius} °C"));
        }
        if let Some((celsius, kpa)) = self.metering {
            parts.push(format!("metered at {celsius} °C and {kpa} kPa"));
        }
        if self.is_acid_gas_free {
            parts.push("free of acid gas".to_owned());
        }
        f.write_str(&parts.join(", "))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Quantity {
    /// That of a component, such as `ethane`, or a property's field, such as `gross_mj_m3`.
    pub id: Text,
    pub unit: Text,
    pub basis: Basis,
}

impl Quantity {
    fn property(&self) -> Option<&'static Property> {
        PROPERTIES.iter().find(|property| property.id == self.id)
    }

    pub(super) fn is_property_id(id: &str) -> bool {
        PROPERTIES.iter().any(|property| property.id == id)
    }

    pub fn is_property(&self) -> bool {
        Self::is_property_id(&self.id)
    }

    /// Whether it is an amount in its method's own unit, for which that method may state r and R.
    pub fn is_component(&self) -> bool {
        !self.is_property() && !self.id.ends_with(AS_MASS)
    }

    pub fn name(&self) -> Text {
        match (self.property(), self.id.strip_suffix(AS_MASS)) {
            (Some(property), _) => Text::new_static(property.name),
            (None, Some(component)) => format_smolstr!("{} by mass", titled(component)),
            (None, None) => titled(&self.id),
        }
    }

    /// How to state a figure of this quantity as one of `other`, if they are the same but for a power of ten.
    pub fn shift_to(&self, other: &Self) -> Option<Shift> {
        if self.id == other.id && self.basis == other.basis { Shift::between(&self.unit, &other.unit) } else { None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    At(f64),
    /// Not detected, with the detection limit if one is stated.
    Below(Option<f64>),
}

impl Level {
    /// What was not detected counts as 0, as it does in the result's own total and calorific value.
    pub fn value(self) -> f64 {
        self.detected().unwrap_or(0.0)
    }

    pub fn detected(self) -> Option<f64> {
        match self {
            Self::At(value) => Some(value),
            Self::Below(_) => None,
        }
    }

    /// The most that there can be.
    pub fn at_most(self) -> Option<f64> {
        match self {
            Self::At(value) => Some(value),
            Self::Below(limit) => limit,
        }
    }

    pub fn shifted(self, shift: Shift) -> Self {
        match self {
            Self::At(value) => Self::At(shift.apply(value)),
            Self::Below(limit) => Self::Below(limit.map(|limit| shift.apply(limit))),
        }
    }

    /// The final figure, where the method makes one of two injections.
    fn of(amount: &Amount) -> Self {
        let Some(final_reported) = &amount.final_reported else {
            return amount.value.map_or(Self::Below(amount.detection_limit()), Self::At);
        };
        let limit = final_reported.strip_prefix('<').and_then(|limit| limit.parse().ok());
        amount.final_value.map_or(Self::Below(limit), Self::At)
    }
}

/// The properties, the components, and then their mass concentrations. What the run did not measure is not among them.
pub fn levels_of(result: &RunResult) -> Vec<(Quantity, Level)> {
    let plain = Basis { is_acid_gas_free: result.acid_gas_free, ..Basis::default() };
    let mut levels = Vec::with_capacity(PROPERTIES.len() + result.results.len());
    if let Some(gas) = &result.properties {
        for property in &PROPERTIES {
            let basis = Basis {
                combustion_c: property.depends_on_combustion.then_some(gas.combustion_c),
                metering: property.depends_on_metering.then_some((gas.metering_c, gas.pressure_kpa)),
                ..plain
            };
            let quantity = Quantity { id: Text::new_static(property.id), unit: Text::new_static(property.unit), basis };
            levels.push((quantity, Level::At((property.value)(gas))));
        }
    }
    for amount in &result.results {
        let quantity = Quantity { id: amount.component.clone(), unit: amount.unit.clone(), basis: plain };
        levels.push((quantity, Level::of(amount)));
    }
    if let Some(reference) = &result.reference {
        let basis = Basis { metering: Some((reference.temperature_c, reference.pressure_kpa)), ..plain };
        for amount in &result.results {
            if let Some(level) = mass_concentration(amount) {
                let id = format_smolstr!("{}{AS_MASS}", amount.component);
                levels.push((Quantity { id, unit: Text::new_static("mg/m³"), basis }, level));
            }
        }
    }
    levels
}

/// A result has no mass for what it did not detect. That still counts, or a mean would be of the high results alone.
fn mass_concentration(amount: &Amount) -> Option<Level> {
    match (Level::of(amount), amount.value) {
        (Level::Below(_), _) => Some(Level::Below(None)),
        (Level::At(level), Some(value)) if level != value && value != 0.0 => {
            Some(Level::At(amount.mg_m3? * level / value))
        }
        (Level::At(_), _) => amount.mg_m3.map(Level::At),
    }
}
