//! A run: one injection, as an analyser or a lab sends it.

mod amounts;
mod identity;
mod plain;
mod recalled;
mod uncertainty;
mod validate;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

pub use self::amounts::{ByComponent, Certified, Reading};
pub use self::identity::{Digest, RunKey, partition_key};
pub use self::recalled::{Lookup, Recalled};
pub use self::uncertainty::{StatedUncertainty, Uncertainties};
pub use self::validate::{MAX_COMPONENTS, MAX_LABEL_BYTES, MAX_PEAKS, MAX_RUN_BYTES};
pub use crate::deprecated::*;
use crate::time::{self, Rfc3339};
use crate::{SCHEMA_VERSION, Text, named_enum};

named_enum! {
    /// What was injected.
    #[derive(Default)]
    Kind {
        #[default]
        Sample = "sample",
        Calibration = "calibration",
        Control = "control",
        Blank = "blank",
        Linearity = "linearity",
        Spike = "spike",
    }
}

impl Kind {
    /// Whether the run measures a gas or a solution as it is, so that its result can be compared with others.
    pub fn is_measurement(self) -> bool {
        matches!(self, Self::Sample | Self::Control)
    }
}

/// One injection. Its lab, instrument, id and time identify it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "a run: one JSON object")]
#[schemars(transform = add_cylinder)]
pub struct Run {
    #[serde(default = "schema_version")]
    pub schema: u32,
    /// Derived from the content if absent.
    #[serde(default, deserialize_with = "label")]
    pub id: Text,
    /// Of the injection.
    #[serde(deserialize_with = "time::required")]
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    #[serde(deserialize_with = "label")]
    pub lab: Text,
    #[serde(deserialize_with = "label")]
    pub instrument: Text,
    #[serde(deserialize_with = "label")]
    pub method: Text,
    #[serde(default, deserialize_with = "null_as_default")]
    pub kind: Kind,
    /// Runs on one instrument with the same sample are replicates.
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub sample: Option<Text>,
    /// What several labs or instruments measure alike.
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub material: Option<Text>,
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub study: Option<Text>,
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub stream: Option<Text>,
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub operator: Option<Text>,
    /// Free text by key, for the report.
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "Extra::is_empty")]
    pub info: Extra,
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "Vec::is_empty")]
    pub peaks: Vec<Peak>,
    /// In place of peaks: results that are already quantified.
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "ByComponent::is_empty")]
    pub values: ByComponent<Reading>,
    /// Of `values` and `standard`, if it is not the method's.
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub unit: Option<Text>,
    /// The total of `values` before the sender normalised them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub raw_total: Option<f64>,
    /// Certified values; for a spike, the amounts added.
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "ByComponent::is_empty")]
    pub standard: ByComponent<Certified>,
    /// Standard uncertainties by component: of `values`, or else of `standard`, and in their unit.
    #[serde(default, skip_serializing_if = "Uncertainties::is_empty")]
    pub uncertainty: Uncertainties,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Box<Conditions>>,
    /// What the sender knows to be missing, such as a row of its table that could not be read.
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub incomplete: Option<Text>,
    /// What the analyser itself reported to be wrong.
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub fault: Option<Text>,
    #[serde(flatten)]
    pub extra: Extra,
    #[serde(skip)]
    pub recalled: Recalled,
}

/// `cylinder` stays among the extra fields, because a stored run may hold anything under this name, and must open.
fn add_cylinder(schema: &mut schemars::Schema) {
    if let Some(serde_json::Value::Object(fields)) = schema.get_mut("properties") {
        let description = "The number of a certificate in the register, in place of `standard`.";
        fields.insert("cylinder".to_owned(), serde_json::json!({ "description": description }));
    }
}

/// Fields that assayline keeps but does not use.
pub type Extra = std::collections::BTreeMap<String, serde_json::Value>;

/// One peak of a chromatogram, with an area or a height.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "a peak: an object with an area or a height")]
pub struct Peak {
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub component: Option<Text>,
    #[serde(default, deserialize_with = "optional_label", skip_serializing_if = "Option::is_none")]
    pub channel: Option<Text>,
    /// Retention time, in minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rt: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub height: Option<f64>,
    /// At the base, in minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<f64>,
    /// What the recorder divided this peak's signal by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attenuation: Option<f64>,
    /// The height of the valley between this peak and the next on its channel, in the unit of `height`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valley: Option<f64>,
    #[serde(flatten)]
    pub extra: Extra,
}

/// How the run was made.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Conditions {
    /// Of the sample, or of the standard solution in a calibration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_mass_g: Option<f64>,
    /// Of the internal-standard solution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub istd_mass_g: Option<f64>,
    /// Internal standard in that solution, in mass %.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub istd_percent: Option<f64>,
    /// Absolute pressure of the injection. Needs `ambient_kpa`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure_kpa: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ambient_kpa: Option<f64>,
    /// Results are multiplied by it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dilution: Option<f64>,
    /// When the sample was taken.
    #[serde(deserialize_with = "time::optional", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Rfc3339>")]
    pub sampled: Option<Timestamp>,
    /// Picks the holding time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub container: Option<Text>,
    /// The sample was scrubbed of hydrogen sulfide and carbon dioxide.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acid_gas_free: Option<bool>,
    /// The standard is diluted air, whose oxygen follows from its nitrogen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diluted_air: Option<bool>,
    /// Lowest and highest oven temperature in the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oven_c: Option<[f64; 2]>,
    /// The oven follows a programme, so its temperature may move.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oven_programmed: Option<bool>,
    /// Lowest and highest detector temperature in the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detector_c: Option<[f64; 2]>,
    /// Lowest and highest carrier flow in the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub carrier_ml_min: Option<[f64; 2]>,
    #[serde(flatten)]
    pub extra: Extra,
}

/// The ways in which senders spell the batch in `info`.
pub const BATCH_KEYS: [&str; 9] =
    ["batch", "lot", "batch number", "batch no", "batch id", "lot number", "批号", "批次", "партия"];

impl Run {
    /// The batch that the sample is from, if the sender says.
    pub fn batch(&self) -> Option<Text> {
        for (key, value) in self.info.iter().chain(&self.extra) {
            let key = crate::component::fold(key);
            if !value.is_null() && BATCH_KEYS.iter().any(|name| crate::component::fold(name) == key) {
                return Some(value.as_str().map_or_else(|| value.to_string().into(), Text::from));
            }
        }
        None
    }

    /// Whether it needs no certificate: it has its own values, or is of diluted air.
    pub fn has_own_standard(&self) -> bool {
        !self.standard.is_empty() || self.condition(|conditions| conditions.diluted_air) == Some(true)
    }

    /// The number of the certificate that it names. A table's column of cylinders is read as the `material`, so that
    /// stands in where a calibration has nothing else to go by.
    pub fn cylinder(&self) -> Option<Text> {
        let Some(sent) = self.extra.get("cylinder") else {
            let lacks_standard = self.kind == Kind::Calibration && !self.peaks.is_empty() && !self.has_own_standard();
            return if lacks_standard { self.material.clone() } else { None };
        };
        let number: Text = match sent {
            serde_json::Value::String(text) => text.trim().into(),
            serde_json::Value::Number(number) => number.to_string().into(),
            _ => return None,
        };
        (!number.is_empty()).then_some(number)
    }

    /// One of the run's conditions, if it was sent.
    pub fn condition<'a, T>(&'a self, pick: impl FnOnce(&'a Conditions) -> Option<T>) -> Option<T> {
        self.conditions.as_deref().and_then(pick)
    }
}

fn schema_version() -> u32 {
    SCHEMA_VERSION
}

fn null_as_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(deserializer: D) -> Result<T, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}

/// Text, or a whole number: counters and lab codes often come unquoted.
fn label<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Text, D::Error> {
    struct Visitor;
    impl serde::de::Visitor<'_> for Visitor {
        type Value = Text;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("text in quotes")
        }

        fn visit_str<E>(self, text: &str) -> Result<Text, E> {
            Ok(text.into())
        }

        fn visit_u64<E>(self, number: u64) -> Result<Text, E> {
            Ok(smol_str::format_smolstr!("{number}"))
        }

        fn visit_unit<E>(self) -> Result<Text, E> {
            Ok(Text::default())
        }
    }
    deserializer.deserialize_any(Visitor)
}

fn optional_label<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Text>, D::Error> {
    // A padded field must not make a second sample or material.
    let text = label(deserializer)?;
    let trimmed = text.trim();
    if trimmed.is_empty() {
        return Ok(None);
    }
    let is_padded = trimmed.len() < text.len();
    Ok(Some(if is_padded { trimmed.into() } else { text }))
}
