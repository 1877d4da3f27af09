//! The sections of a method file that say how a result is computed. `docs/methods/own-methods.md` describes each key.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, de};

use super::{Checks, CurveRules, Limit, Soundness, UncertaintyRules};
use crate::result::Basis;
use crate::{Text, named_enum};

/// The clause of the standard that a rule comes from.
pub type Clause = Option<Text>;

/// A finite number above zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Positive(pub f64);

impl<'de> Deserialize<'de> for Positive {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match f64::deserialize(deserializer)? {
            number if number.is_finite() && number > 0.0 => Ok(Self(number)),
            number => Err(de::Error::custom(format!("{number} is not above zero; give a positive number"))),
        }
    }
}

/// `[lowest, highest]`, both included.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Span {
    pub low: f64,
    pub high: f64,
}

impl TryFrom<Vec<f64>> for Span {
    type Error = &'static str;

    fn try_from(ends: Vec<f64>) -> Result<Self, Self::Error> {
        match ends[..] {
            [low, high] if low <= high => Ok(Self { low, high }),
            _ => Err("write it as [lowest, highest]"),
        }
    }
}

impl Span {
    pub fn holds(self, value: f64) -> bool {
        crate::decimal::at_most(self.low, value) && crate::decimal::at_most(value, self.high)
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} to {}", self.low, self.high)
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    /// The version of the file format.
    #[serde(default)]
    pub format: Option<u32>,
    pub id: Text,
    pub title: Text,
    pub version: Text,
    /// Absent in a method that keeps whatever unit a run has.
    pub unit: Option<Text>,
    pub quantification: Quantification,
    #[serde(default)]
    pub identification: Identification,
    #[serde(default)]
    pub calibration: CalibrationRules,
    pub heavies: Option<HeaviesRules>,
    pub composition: Option<Composition>,
    pub mass_concentration: Option<MassConcentration>,
    pub properties: Option<PropertiesRules>,
    #[serde(default)]
    pub report: Report,
    #[serde(default)]
    pub precision: Precision,
    #[serde(default)]
    pub uncertainty: UncertaintyRules,
    #[serde(default)]
    pub checks: Checks,
    #[serde(default)]
    pub drift: DriftRules,
    #[serde(default)]
    pub soundness: Soundness,
    /// A plant's own names, each with the id of its component.
    #[serde(default)]
    pub aliases: BTreeMap<Text, Text>,
    #[serde(default)]
    pub components: BTreeMap<Text, ComponentRules>,
}

named_enum! {
    Quantifier {
        ExternalStandard = "external-standard",
        ElementResponse = "element-response",
        InternalStandard = "internal-standard",
        /// Takes only runs that are quantified already.
        Values = "values",
    }
}

named_enum! {
    Element {
        Sulfur = "sulfur",
        Carbon = "carbon",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quantification {
    pub kind: Quantifier,
    pub clause: Clause,
    /// Absent: areas if every peak of the standard has one, else heights.
    pub response: Option<Basis>,
    pub internal_standard: Option<Text>,
    /// For element response. Where two channels see one peak, the first counts.
    #[serde(default)]
    pub channels: Vec<Channel>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Channel {
    pub name: Text,
    pub element: Element,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Identification {
    /// A peak may lie this far from its expected time, or `window_percent` of that time if that is more.
    pub window_min: Positive,
    pub window_percent: Positive,
    /// Peaks on two channels this close together are one compound.
    pub coelution_min: Positive,
}

impl Default for Identification {
    fn default() -> Self {
        Self { window_min: Positive(0.05), window_percent: Positive(2.0), coelution_min: Positive(0.05) }
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct CalibrationRules {
    /// Absent: one injection is a calibration.
    pub pair: Option<Pair>,
    /// Amounts in diluted air, per amount of nitrogen.
    pub diluted_air: BTreeMap<Text, Positive>,
    /// Absent: the latest standard alone gives each factor.
    pub curve: Option<CurveRules>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pair {
    pub clause: Clause,
    pub agree_percent: Positive,
    /// Injections this close together belong to one session.
    pub session_hours: Positive,
    /// An earlier injection than the last may be the partner, up to this age.
    pub earlier_hours: Option<Positive>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HeaviesRules {
    pub clause: Clause,
    pub reference: Vec<Text>,
    pub reference_molar_mass: Positive,
    pub molar_mass: BTreeMap<Text, Positive>,
    /// The groups into which a short column splits `split_of`.
    #[serde(default)]
    pub split: Vec<Text>,
    pub split_of: Option<Text>,
    /// What each group holds, and so can't be reported beside it.
    #[serde(default)]
    pub includes: BTreeMap<Text, Vec<Text>>,
}

named_enum! {
    Closure {
        Normalise = "normalise",
        /// The `balance` is 100 less the others.
        Difference = "difference",
        /// Only some components are measured.
        Partial = "partial",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Composition {
    pub clause: Clause,
    pub closure: Closure,
    /// How far the raw total may lie from 100.
    pub total_within: Positive,
    pub balance: Option<Text>,
    /// Every sample is scrubbed.
    #[serde(default)]
    pub acid_gas_free: bool,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MassConcentration {
    pub temperature_c: f64,
    pub pressure_kpa: Positive,
    /// For single compounds, in mg/m³.
    pub range: Option<Span>,
}

/// A temperature for which ISO 6976:2016 has tables.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub struct TabledTemperature {
    /// The column of the tables.
    pub index: usize,
}

impl TabledTemperature {
    const CELSIUS: [f64; 5] = [0.0, 15.0, 15.55, 20.0, 25.0];

    pub fn celsius(self) -> f64 {
        Self::CELSIUS[self.index]
    }

    /// 15.55 °C is the standard's name for 60 °F.
    pub fn kelvin(self) -> f64 {
        273.15 + if self.celsius() == 15.55 { (60.0 - 32.0) / 1.8 } else { self.celsius() }
    }
}

impl TryFrom<f64> for TabledTemperature {
    type Error = String;

    fn try_from(celsius: f64) -> Result<Self, String> {
        let index = Self::CELSIUS.iter().position(|tabled| *tabled == celsius);
        index.map(|index| Self { index }).ok_or_else(|| {
            format!("ISO 6976 has no table for {celsius} °C; use 0, 15, 15.55 (60 °F) or 20, or for combustion 25")
        })
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PropertiesRules {
    pub combustion_c: TabledTemperature,
    pub metering_c: TabledTemperature,
    /// The compounds, with their mole fractions, that a group is counted as.
    #[serde(default)]
    pub count_as: BTreeMap<Text, BTreeMap<Text, Positive>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Report {
    /// Absent: a value is reported as it was given.
    pub decimals: Option<u8>,
    /// Report no more significant figures than the certificate has.
    pub certificate_figures: bool,
    pub detection_limit: Option<Positive>,
    /// From the group that starts at this carbon number on, a group holds its named aliphatics too.
    pub whole_groups_from: Option<u16>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Precision {
    pub r: Option<Limit>,
    pub r_clause: Clause,
    #[serde(rename = "R")]
    pub big_r: Option<Limit>,
    #[serde(rename = "R_clause")]
    pub big_r_clause: Clause,
    /// `r` and `R` above hold only for the components that the method lists.
    pub listed_only: bool,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ComponentRules {
    pub aliases: Vec<Text>,
    /// For a compound that the catalogue lacks.
    pub formula: Option<Text>,
    pub range: Option<Span>,
    pub detection_limit: Option<Positive>,
    /// In minutes, until the instrument's own calibration says otherwise.
    pub rt: Option<Positive>,
    /// The channel to quantify it on, where several see it.
    pub channel: Option<Text>,
    /// It bounds the carbon-number groups.
    pub n_alkane: bool,
    pub r: Option<Limit>,
    #[serde(rename = "R")]
    pub big_r: Option<Limit>,
}

/// The limits of the alarms that no standard gives. `docs/drift.md` has the reasons for the defaults.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DriftRules {
    /// Where no r is stated and the series wanders: the least σ, as a share of the level.
    pub wander_percent: Positive,
    /// A control's move puts results in doubt from this many times r.
    pub doubt_times_r: Positive,
    /// Where neither r nor R is stated: how far a control may be off its certificate.
    pub bias_percent: Positive,
    /// One response factor against the others.
    pub factor_percent: Positive,
    /// All response factors together.
    pub common_percent: Positive,
    pub retention_percent: Positive,
    /// Absent: half as long again as the method's interval.
    pub overdue_hours: Option<Positive>,
    /// Absent: learnt from the instrument's own pauses.
    pub silent_hours: Option<Positive>,
}

impl Default for DriftRules {
    fn default() -> Self {
        Self {
            wander_percent: Positive(0.7),
            doubt_times_r: Positive(0.7),
            bias_percent: Positive(10.0),
            factor_percent: Positive(2.0),
            common_percent: Positive(5.0),
            retention_percent: Positive(1.0),
            overdue_hours: None,
            silent_hours: None,
        }
    }
}
