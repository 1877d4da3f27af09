//! What a person corrects in stored runs. Each result that it changes gets a new revision.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::run::{Kind, Lookup, Recalled, Run, RunKey};
use crate::specification::Specification;
use crate::{Text, label};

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
    /// Likewise the specifications. Without any, a run keeps those that it was judged by.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub specifications: Vec<Specification>,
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
    /// Gives the runs that name a cylinder its newest certificate, and changes nothing else. Both times are included.
    Recertify {
        cylinder: Text,
        from: Timestamp,
        to: Timestamp,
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
            Self::Recertify { cylinder, from, to } => {
                (*from..=*to).contains(&run.time)
                    && run.cylinder().is_some_and(|named| label::are_alike(&named, cylinder))
            }
        }
    }

    /// What a run that it names is computed with. `old` is the run as it is stored, and `new` as it is corrected.
    pub fn recalled(&self, old: &Run, new: &Run, was_void: bool, target: &Target) -> Recalled {
        let mut recalled = old.recalled.clone();
        let is_amended = matches!(self, Self::Replace { .. });
        let has_same_edition = matches!(recalled.certificate, Lookup::Edition(_)) && old.cylinder() == new.cylinder();
        if !(is_amended && has_same_edition) {
            recalled.certificate = Lookup::Newest;
        }
        let is_judged_anew = match self {
            Self::Replace { .. } => {
                was_void || (&old.stream, old.kind, &old.method) != (&new.stream, new.kind, &new.method)
            }
            Self::Reprocess { .. } => !target.specifications.is_empty(),
            Self::Void(_) | Self::Recertify { .. } => false,
        };
        if is_judged_anew {
            recalled.specifications = Some(target.specifications.clone());
            recalled.near_miss = None;
        }
        recalled
    }
}

impl Certificate {
    /// Whether this is the certificate of what the run injected.
    pub fn is_of(&self, run: &Run) -> bool {
        if self.material.is_some() { run.material == self.material } else { run.kind == Kind::Calibration }
    }
}
