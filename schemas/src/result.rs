//! A result: what assayline makes of a run.

mod curves;
mod json;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::curves::{CurvePoint, FittedCurve, SinglePointError, SinglePointErrors};
use crate::alarm::Signature;
use crate::cylinder::CertificateUse;
use crate::finding::{Code, Finding, RunFinding, Severity};
use crate::method::Method;
use crate::run::{Kind, Run, RunKey};
use crate::specification::Verdict;
use crate::time::Rfc3339;
use crate::working::Working;
use crate::{SCHEMA_VERSION, Text, named_enum};

named_enum! {
    /// From best to worst.
    Status {
        Ok = "ok",
        /// Waiting for its second injection.
        Pending = "pending",
        Suspect = "suspect",
        Invalid = "invalid",
    }
}

named_enum! {
    /// What is measured of a peak.
    Basis {
        Area = "area",
        Height = "height",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RunResult {
    pub schema: u32,
    pub id: Text,
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    pub lab: Text,
    pub instrument: Text,
    pub method: Text,
    pub method_version: Text,
    /// Names the method's full text in the history's `methods` table.
    pub method_hash: Text,
    pub kind: Kind,
    pub sample: Option<Text>,
    pub material: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub study: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stream: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operator: Option<Text>,
    /// A correction is a higher revision of the same run.
    pub revision: u32,
    pub status: Status,
    /// Whether its figures may be used: the status is `ok`, and no finding worse than a note stands against it.
    #[serde(default)]
    pub usable: bool,
    /// It would be pending if nothing were suspect.
    #[serde(skip)]
    pub awaits_injection: bool,
    /// The ids of the calibration runs that were used.
    pub calibration: Vec<Text>,
    /// The total before normalising.
    pub raw_total: Option<f64>,
    /// The composition is of a sample scrubbed of hydrogen sulfide and carbon dioxide.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub acid_gas_free: bool,
    pub results: Vec<Amount>,
    /// The conditions at which `mg_m3` holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reference: Option<Reference>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub properties: Option<Properties>,
    /// Of an accepted calibration.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub factors: Vec<Factor>,
    /// Of a calibration with several standards.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub curves: Vec<FittedCurve>,
    /// For each of those standards, the errors that this run's standard would make as the only one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub single_point_errors: Vec<SinglePointErrors>,
    /// Of a linearity run: the series so far.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub linearity: Vec<Linearity>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heavies: Option<Heavies>,
    /// Peaks that are no known component.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unknown_peaks: Vec<crate::run::Peak>,
    /// Of a control run: what has moved on its material.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drift: Vec<crate::alarm::Move>,
    /// The certificates in the register that it rests on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub certificates: Vec<CertificateUse>,
    /// Of a sample: its verdict on each specification of its stream.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub specifications: Vec<Verdict>,
    pub findings: Vec<Finding>,
    /// Who had this revision made, by `amend` or `reprocess`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub correction: Option<Box<Signature>>,
    #[serde(skip)]
    pub working: Working,
}

/// How much of one component there is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Amount {
    pub component: Text,
    /// Unrounded; `null` if the component was not detected.
    pub value: Option<f64>,
    pub reported: Text,
    pub unit: Text,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mg_m3: Option<f64>,
    /// The reported mean of an agreeing pair.
    #[serde(default, rename = "final", skip_serializing_if = "Option::is_none")]
    pub final_reported: Option<Text>,
    /// That mean, unrounded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub final_value: Option<f64>,
    /// Of a spike.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recovery_percent: Option<f64>,
    /// The standard uncertainty of `value`; absent where that of an input is unknown.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub u: Option<f64>,
    /// The part of `u` that is new with each injection. Runs on one calibration share the rest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub u_repeatability: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub u_mg_m3: Option<f64>,
    /// Of `final_value`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub u_final: Option<f64>,
}

impl Amount {
    /// The limit below which a component that was not detected lies, if one is stated.
    pub fn detection_limit(&self) -> Option<f64> {
        self.reported.strip_prefix('<')?.parse().ok()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Factor {
    pub component: Text,
    pub channel: Option<Text>,
    pub factor: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reference {
    pub temperature_c: f64,
    pub pressure_kpa: f64,
    pub molar_volume_l_mol: f64,
}

/// Of the real gas, by ISO 6976:2016.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Properties {
    pub gross_mj_m3: f64,
    pub net_mj_m3: f64,
    /// Gross.
    pub wobbe_mj_m3: f64,
    pub net_wobbe_mj_m3: f64,
    pub gross_kj_mol: f64,
    pub gross_mj_kg: f64,
    pub density_kg_m3: f64,
    pub relative_density: f64,
    pub compression_factor: f64,
    /// In kg/kmol.
    pub molar_mass: f64,
    pub combustion_c: f64,
    pub metering_c: f64,
    pub pressure_kpa: f64,
    /// Absent where the uncertainty of a component is unknown.
    #[serde(flatten)]
    pub uncertainty: Option<PropertyUncertainties>,
}

/// The standard uncertainties of the gas properties.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PropertyUncertainties {
    pub u_gross_mj_m3: f64,
    pub u_net_mj_m3: f64,
    pub u_wobbe_mj_m3: f64,
    pub u_net_wobbe_mj_m3: f64,
    pub u_gross_kj_mol: f64,
    pub u_gross_mj_kg: f64,
    pub u_density_kg_m3: f64,
    pub u_relative_density: f64,
}

/// One component's response over a series of linearity runs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Linearity {
    pub component: Text,
    pub channel: Option<Text>,
    /// By rising amount.
    pub points: Vec<LinearityPoint>,
    /// Of response against amount. Needs two points.
    pub slope: Option<f64>,
    pub intercept: Option<f64>,
    /// Needs three points.
    pub correlation: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LinearityPoint {
    pub amount: f64,
    pub response: f64,
    /// Amount over response.
    pub factor: f64,
    /// From the point before.
    pub deviation_percent: Option<f64>,
}

/// The split of the heavies (GB/T 13610, A.3).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Heavies {
    pub fractions: Vec<HeavyFraction>,
    pub molar_mass: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HeavyFraction {
    pub component: Text,
    /// Of the heavies, by mole; together 1.
    pub fraction: f64,
}

impl RunResult {
    /// The result of `run` before anything is computed.
    pub fn empty(run: &Run, method: &Method) -> Self {
        Self {
            schema: SCHEMA_VERSION,
            id: run.id.clone(),
            time: run.time,
            lab: run.lab.clone(),
            instrument: run.instrument.clone(),
            method: method.id.clone(),
            method_version: method.version.clone(),
            method_hash: method.hash.clone(),
            kind: run.kind,
            sample: run.sample.clone(),
            material: run.material.clone(),
            study: run.study.clone(),
            stream: run.stream.clone(),
            operator: run.operator.clone(),
            revision: 0,
            status: Status::Ok,
            usable: true,
            awaits_injection: false,
            calibration: Vec::new(),
            raw_total: None,
            acid_gas_free: false,
            results: Vec::new(),
            reference: None,
            properties: None,
            factors: Vec::new(),
            curves: Vec::new(),
            single_point_errors: Vec::new(),
            linearity: Vec::new(),
            heavies: None,
            unknown_peaks: Vec::new(),
            drift: Vec::new(),
            certificates: Vec::new(),
            specifications: Vec::new(),
            findings: Vec::new(),
            correction: None,
            working: Working::default(),
        }
    }

    pub fn key(&self) -> RunKey {
        RunKey { lab: self.lab.clone(), instrument: self.instrument.clone(), time: self.time, id: self.id.clone() }
    }

    /// Adds a finding, and lowers the status as its severity demands.
    pub fn flag(&mut self, finding: Finding) {
        self.lower_status(match finding.severity {
            Severity::Note => Status::Ok,
            Severity::Suspect => Status::Suspect,
            Severity::Fail => Status::Invalid,
        });
        self.findings.push(finding);
    }

    /// Marks the result as waiting for another injection.
    pub fn await_injection(&mut self) {
        self.awaits_injection = true;
        self.lower_status(Status::Pending);
    }

    fn lower_status(&mut self, status: Status) {
        self.status = self.status.max(status);
        self.usable &= self.status == Status::Ok;
    }

    /// Sets the status anew, after findings were taken away or the wait for an injection has ended.
    pub fn reassess(&mut self) {
        self.status = Status::Ok;
        self.usable = true;
        if self.awaits_injection {
            self.await_injection();
        }
        for finding in std::mem::take(&mut self.findings) {
            self.flag(finding);
        }
    }

    pub fn has_finding(&self, code: Code) -> bool {
        self.findings.iter().any(|finding| finding.code == code)
    }

    pub fn is_valid(&self) -> bool {
        self.status != Status::Invalid
    }

    pub fn is_void(&self) -> bool {
        self.has_finding(Code::Void)
    }

    pub fn amount(&self, component: &str) -> Option<&Amount> {
        self.results.iter().find(|amount| amount.component == component)
    }

    /// The findings, each with the key of this run, as the `findings` topic carries them.
    pub fn run_findings(&self) -> impl Iterator<Item = RunFinding> {
        self.findings.iter().enumerate().map(|(ordinal, finding)| {
            RunFinding::new(self.key(), self.revision, &self.method, self.material.as_ref(), ordinal, finding.clone())
        })
    }

    /// Adds the findings that were made `later` across labs, except those that have been withdrawn. They can make the
    /// result unusable, but its status stays as it is.
    pub fn join(&mut self, later: &[RunFinding]) {
        let is_withdrawn = |found: &RunFinding| later.iter().any(|other| other.withdraws.as_ref() == Some(&found.id));
        let standing = later.iter().filter(|found| found.revision == self.revision && found.withdraws.is_none());
        self.findings.extend(standing.filter(|found| !is_withdrawn(found)).map(|found| found.finding.clone()));
        if self.usable && self.findings.iter().any(Finding::is_grave) {
            self.usable = false;
            self.judge_again();
        }
    }
}
