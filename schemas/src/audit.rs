//! What an auditor is shown: how a result came about, what a correction changes, and what people did.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use crate::Text;
use crate::alarm::Signature;
use crate::cylinder::Edition;
use crate::result::{RunResult, Status};
use crate::run::{Run, RunKey};
use crate::specification::Verdict;
use crate::time::Rfc3339;
use crate::working::Step;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Explanation {
    pub result: RunResult,
    /// What this revision was computed from.
    pub run: Run,
    /// The token that sent it, if one did.
    pub sent_by: Option<Text>,
    /// What each peak was found to be.
    pub peak_components: Vec<Option<Text>>,
    pub method_title: Text,
    /// The injections of the standard that it rests on.
    pub calibration: Vec<Injection>,
    /// Those in the register that it rests on, as they were when it was computed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub certificates: Vec<Edition>,
    /// The newest edition of each of those that has been corrected since.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub newer_certificates: Vec<Edition>,
    pub steps: Vec<Step>,
    /// Whether these steps end in exactly the stored figures.
    pub is_reproduced: bool,
    /// All of the run's, the first first.
    pub revisions: Vec<Revision>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Injection {
    #[serde(flatten)]
    pub run: RunKey,
    pub revision: u32,
    pub steps: Vec<Step>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Revision {
    pub revision: u32,
    pub status: Status,
    /// `null` for the first, and where a later run marked it.
    pub correction: Option<Signature>,
    /// From the one before.
    pub changes: Vec<Difference>,
}

/// What a correction does to one run.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Effect {
    #[serde(flatten)]
    pub run: RunKey,
    /// The new one.
    pub revision: u32,
    pub changes: Vec<Difference>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Difference {
    /// A component, or a field of the result.
    pub what: Text,
    pub before: String,
    pub after: String,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Preview {
    pub effects: Vec<Effect>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct TestReport {
    pub result: RunResult,
    pub method_title: Text,
    pub batch: Option<String>,
    pub place: Option<String>,
    #[schemars(with = "Option<Rfc3339>")]
    pub sampled: Option<Timestamp>,
    pub analyst: Option<Text>,
    /// The rest of the run's `info`.
    pub info: Vec<(String, String)>,
    /// The injection of the same sample before this one.
    pub replicate: Option<RunResult>,
    /// Of the instrument's alarms that put this result in doubt.
    pub doubts: Vec<String>,
    /// Those in the register that it rests on, as they were when it was computed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub certificates: Vec<Edition>,
    /// The newest edition of each of those that has been corrected since.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub newer_certificates: Vec<Edition>,
    /// The sample's verdict on each specification, which is the worst of its injections'.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub specifications: Vec<Verdict>,
    /// This run and the sample's other usable injections, the earliest first, if a specification covers the sample.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub injections: Vec<JudgedInjection>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct JudgedInjection {
    #[serde(flatten)]
    pub run: RunKey,
    pub specifications: Vec<Verdict>,
}

/// One entry of the maintenance log.
#[derive(Debug)]
pub struct Maintenance {
    pub lab: Text,
    pub instrument: Text,
    /// When the work ended.
    pub at: Timestamp,
    pub by: Signature,
}

/// A file that the service has read from a watched folder.
#[derive(Debug)]
pub struct WatchedFile {
    pub path: String,
    pub read: Timestamp,
    pub runs: usize,
    pub refused: usize,
    /// For the first refusals.
    pub reasons: Vec<String>,
}
