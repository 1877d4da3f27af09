//! The certificates of a plant's cylinders, and the register in which a run's `cylinder` is looked up.

use std::sync::Arc;

use foldhash::HashMap;
use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::alarm::Signature;
use crate::run::Certified;
use crate::time::Rfc3339;
use crate::{Text, label};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CylinderCertificate {
    /// What a run gives as its `cylinder`.
    pub number: Text,
    pub supplier: Text,
    /// The last day on which it holds.
    #[schemars(with = "String")]
    pub expires: Date,
    /// The end of that day in the plant's zone. A run at this time is too late.
    #[schemars(with = "Rfc3339")]
    pub expired_from: Timestamp,
    /// For how long before that an alarm warns.
    pub warn_days: u16,
    pub unit: Text,
    pub components: Vec<CertifiedAmount>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CertifiedAmount {
    pub component: Text,
    pub value: f64,
    /// The significant figures that the value was written to.
    pub figures: u8,
    /// The standard uncertainty, in the certificate's unit.
    pub u: Option<f64>,
}

impl CertifiedAmount {
    pub fn certified(&self) -> Certified {
        Certified { value: self.value, figures: self.figures }
    }

    /// The value with its trailing zeros.
    pub fn written(&self) -> String {
        serde_json::to_string(&self.certified()).unwrap_or_default()
    }
}

impl CylinderCertificate {
    pub fn is_expired_at(&self, time: Timestamp) -> bool {
        self.expired_from <= time
    }

    /// Whether results come out the same with either.
    pub fn has_figures_of(&self, other: &Self) -> bool {
        self.unit == other.unit
            && self.components.len() == other.components.len()
            && self.components.iter().all(|amount| other.components.contains(amount))
    }

    /// Whether it has expired by `time`, or is near enough to that for a warning.
    pub fn is_due_at(&self, time: Timestamp) -> bool {
        self.expired_from.duration_since(time) <= SignedDuration::from_hours(24 * i64::from(self.warn_days))
    }
}

/// A certificate as it was entered at one time.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Edition {
    #[serde(flatten)]
    pub certificate: CylinderCertificate,
    /// It is 1 at first, and rises with each correction.
    pub edition: u32,
    pub entered: Signature,
}

/// A certificate that a result was computed with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CertificateUse {
    pub cylinder: Text,
    pub edition: u32,
    /// The run itself is of this cylinder. Otherwise its calibration is.
    pub is_injected: bool,
}

/// Every edition of every certificate.
#[derive(Debug, Clone, Default)]
pub struct Cylinders {
    /// By the plain form of the number, the oldest first.
    editions: HashMap<Text, Vec<Entered>>,
}

#[derive(Debug, Clone)]
struct Entered {
    edition: Arc<Edition>,
    is_in_force: bool,
}

impl Cylinders {
    /// Adds a certificate as the next edition of its number. One that is not in force yet can be found only by its
    /// edition, as when a correction is applied that was decided before it.
    pub fn enter(&mut self, certificate: CylinderCertificate, entered: Signature, is_in_force: bool) {
        let editions = self.editions.entry(label::plain(&certificate.number)).or_default();
        let edition = Arc::new(Edition { certificate, edition: editions.len() as u32 + 1, entered });
        editions.push(Entered { edition, is_in_force });
    }

    pub fn is_empty(&self) -> bool {
        !self.editions.values().flatten().any(|entered| entered.is_in_force)
    }

    fn entered(&self, number: &str) -> &[Entered] {
        self.editions.get(&label::plain(number)).map_or(&[], Vec::as_slice)
    }

    /// The oldest first. Case and spaces in `number` do not count.
    pub fn editions(&self, number: &str) -> impl Iterator<Item = &Edition> {
        self.entered(number).iter().map(|entered| &*entered.edition)
    }

    pub fn newest(&self, number: &str) -> Option<&Edition> {
        self.entered(number).iter().rfind(|entered| entered.is_in_force).map(|entered| &*entered.edition)
    }

    pub fn edition(&self, number: &str, edition: u32) -> Option<&Edition> {
        self.editions(number).find(|entered| entered.edition == edition)
    }

    pub fn of(&self, used: &CertificateUse) -> Option<&Edition> {
        self.edition(&used.cylinder, used.edition)
    }

    /// The newest edition of each, by number.
    pub fn all(&self) -> Vec<&Edition> {
        let mut all: Vec<&Edition> = self.editions.keys().filter_map(|number| self.newest(number)).collect();
        all.sort_by_key(|edition| &edition.certificate.number);
        all
    }
}
