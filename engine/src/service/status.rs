//! The status that a commit stores for each instrument and material, which can be read without loading the state.

use std::sync::Arc;

use assayline_processors::{InstrumentStatus, Material, PrecisionRatio};
use assayline_schemas::alarm::Alarm;
use assayline_schemas::rejection::Reason;
use assayline_schemas::time::Rfc3339;
use assayline_schemas::{Text, stable_id};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
pub struct MaterialStatus {
    pub material: Text,
    pub method: Text,
    #[schemars(with = "Option<Rfc3339>")]
    pub last_run: Option<Timestamp>,
    pub ratios: Vec<PrecisionRatio>,
    pub alarms: Vec<Alarm>,
}

/// Stored as one of a chain's notices. The variants are stored by name.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum StatusRecord {
    Instrument(Arc<InstrumentStatus>),
    Material(Arc<MaterialStatus>),
}

impl StatusRecord {
    pub(super) fn key_of_instrument(lab: &str, instrument: &str) -> Text {
        stable_id(&[lab, instrument])
    }

    /// A material's key is also that of its state, so that both are forgotten together.
    pub(super) fn key(&self) -> Text {
        match self {
            Self::Instrument(status) => Self::key_of_instrument(&status.lab, &status.instrument),
            Self::Material(status) => Material::key_of(&status.material, &status.method),
        }
    }
}

/// What a commit changed.
#[derive(Debug, Default)]
pub(super) struct Update {
    pub(super) statuses: Vec<StatusRecord>,
    pub(super) forgotten: Vec<Text>,
    pub(super) rejected: Vec<Reason>,
    pub(super) duplicates: u64,
}
