//! What a person corrects in stored runs. Each result that it changes gets a new revision.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Text;
use crate::run::{Kind, Run, RunKey};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    pub targets: Vec<Target>,
    pub change: Change,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub lab: Text,
    pub instrument: Text,
    /// By method: the hash of the text to compute with, so that every worker applies what the person was shown.
    pub methods: BTreeMap<Text, Text>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Void(RunKey),
    /// Replaces the run with the JSON in `raw`.
    Replace {
        run: RunKey,
        raw: String,
    },
    /// Computes the runs of the targets' methods again. Both times are included.
    Reprocess {
        from: Timestamp,
        to: Timestamp,
        certificate: Option<Certificate>,
    },
}

/// Corrected values of a standard.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    /// The material whose runs carry this certificate, or `None` for calibrations.
    pub material: Option<Text>,
    /// By component, as they were typed, since trailing zeros count.
    pub values: Vec<(Text, String)>,
}

impl Change {
    /// Whether the run itself is meant, and not only something that it depends on.
    pub fn names(&self, run: &Run, target: &Target) -> bool {
        match self {
            Self::Void(key) | Self::Replace { run: key, .. } => (key.time, &key.id) == (run.time, &run.id),
            Self::Reprocess { from, to, .. } => {
                (*from..=*to).contains(&run.time) && target.methods.contains_key(&run.method)
            }
        }
    }
}

impl Certificate {
    /// Whether this is the certificate of what the run injected.
    pub fn is_of(&self, run: &Run) -> bool {
        if self.material.is_some() { run.material == self.material } else { run.kind == Kind::Calibration }
    }
}
