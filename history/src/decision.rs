//! The register of what people decide, with who and why. Workers follow it; a sender of runs can't write to it.

use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::correction::Correction;
use assayline_schemas::cylinder::CylinderCertificate;
use assayline_schemas::method::Adoption;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::retry_if_missing;
use crate::{ChainId, Entry, Error, Folder, Stage};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Decision {
    #[serde(flatten)]
    pub by: Signature,
    pub action: Action,
    /// The time of the last run before it, so that a replay puts it in its place.
    pub after: Option<Timestamp>,
}

impl Entry for Decision {
    const REGISTER: &str = "plant";
    const FORMAT: u32 = 1;
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    AdoptLimits(Adoption),
    Intervene(Intervention),
    Correct(Correction),
    /// A number that was entered before gets its next edition.
    EnterCertificate(CylinderCertificate),
}

impl Decision {
    pub fn intervention(&self) -> Option<&Intervention> {
        if let Action::Intervene(intervention) = &self.action { Some(intervention) } else { None }
    }

    pub fn correction(&self) -> Option<&Correction> {
        if let Action::Correct(correction) = &self.action { Some(correction) } else { None }
    }
}

impl Folder {
    /// The decisions after the first `known`.
    ///
    /// # Errors
    /// If one can't be read.
    pub fn decisions_after(&self, known: usize) -> Result<Vec<Decision>, Error> {
        self.store.entries_after(known)
    }

    /// Whether a worker with nothing else to do should ask for the decisions after the first `known`.
    pub fn may_have_decisions_after(&self, known: usize) -> bool {
        self.store.may_have_entries_after::<Decision>(known)
    }

    /// How many of the decisions stage 1 has applied in a partition.
    ///
    /// # Errors
    /// If its chain can't be read.
    pub fn decisions_applied(&self, partition: u32) -> Result<usize, Error> {
        let chain = ChainId { stage: Stage::First, partition };
        let (_, progress) = retry_if_missing(|| chain.load_files_and_progress(&self.store))?;
        Ok(progress.decided)
    }
}
