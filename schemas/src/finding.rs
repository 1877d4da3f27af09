//! What a check has to say about a run.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::run::RunKey;
use crate::time::Rfc3339;
use crate::{SCHEMA_VERSION, Text, named_enum, stable_id};

named_enum! {
    /// `fail` makes a result invalid, `suspect` makes it suspect, and `note` leaves its status alone.
    Severity {
        Note = "note",
        Suspect = "suspect",
        Fail = "fail",
    }
}

named_enum! {
    /// The stable name of a check.
    Code {
        Air = "air",
        AmbiguousPeak = "ambiguous_peak",
        AnalyserFault = "analyser_fault",
        Blank = "blank",
        CalibrationCurve = "calibration_curve",
        CalibrationJump = "calibration_jump",
        CalibrationRepeatability = "calibration_repeatability",
        CalibrationStale = "calibration_stale",
        Certificate = "certificate",
        ChannelAgreement = "channel_agreement",
        Clock = "clock",
        Conditions = "conditions",
        ControlBias = "control_bias",
        Cylinder = "cylinder",
        CylinderExpired = "cylinder_expired",
        Drift = "drift",
        DuplicateAgreement = "duplicate_agreement",
        EquimolarResponse = "equimolar_response",
        Frozen = "frozen",
        HoldingTime = "holding_time",
        Identity = "identity",
        Implausible = "implausible",
        InDoubt = "in_doubt",
        Incomplete = "incomplete",
        InstrumentAgreement = "instrument_agreement",
        Interference = "interference",
        InternalStandard = "internal_standard",
        Linearity = "linearity",
        MissingChannel = "missing_channel",
        MissingData = "missing_data",
        Negative = "negative",
        NoCalibration = "no_calibration",
        NoLimit = "no_limit",
        NotCalibrated = "not_calibrated",
        OutOfRange = "out_of_range",
        Properties = "properties",
        Recovery = "recovery",
        Repeatability = "repeatability",
        Reproducibility = "reproducibility",
        Resolution = "resolution",
        ResponseDrift = "response_drift",
        RetentionShift = "retention_shift",
        SameInjection = "same_injection",
        SimilarLabel = "similar_label",
        Specification = "specification",
        StandardMismatch = "standard_mismatch",
        StandardResponse = "standard_response",
        Total = "total",
        UnknownPeak = "unknown_peak",
        UnreadField = "unread_field",
        Vanished = "vanished",
        Void = "void",
        Withdrawn = "withdrawn",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    pub code: Code,
    pub severity: Severity,
    pub component: Option<Text>,
    /// Of the method's standard.
    pub clause: Option<Text>,
    pub message: String,
    /// The id of the alarm that is its ground. It is withdrawn if that alarm proves false.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alarm: Option<Text>,
}

impl Finding {
    pub fn new(code: Code, severity: Severity, message: impl Into<String>) -> Self {
        Self { code, severity, component: None, clause: None, message: message.into(), alarm: None }
    }

    pub fn fail(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Severity::Fail, message)
    }

    pub fn suspect(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Severity::Suspect, message)
    }

    pub fn note(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Severity::Note, message)
    }

    pub fn on(self, component: &Text) -> Self {
        Self { component: Some(component.clone()), ..self }
    }

    pub fn clause(self, clause: &Option<Text>) -> Self {
        Self { clause: clause.clone(), ..self }
    }

    /// Whether it keeps a result from being used.
    pub fn is_grave(&self) -> bool {
        self.severity > Severity::Note
    }
}

/// A finding with the run that it is about, as the `findings` topic and table hold it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RunFinding {
    pub schema: u32,
    /// The same if this finding is published again.
    pub id: Text,
    pub run_id: Text,
    pub revision: u32,
    /// Of the run.
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    pub lab: Text,
    pub instrument: Text,
    pub method: Text,
    pub material: Option<Text>,
    #[serde(flatten)]
    pub finding: Finding,
    /// The id of an earlier finding that no longer holds.
    pub withdraws: Option<Text>,
}

impl RunFinding {
    /// `ordinal` tells apart the findings of one code on one revision.
    pub fn new(
        run: RunKey,
        revision: u32,
        method: &Text,
        material: Option<&Text>,
        ordinal: usize,
        finding: Finding,
    ) -> Self {
        let position = smol_str::format_smolstr!("{}/{revision}/{ordinal}", run.time.as_microsecond());
        Self {
            schema: SCHEMA_VERSION,
            id: stable_id(&[&run.lab, &run.instrument, &run.id, &position, finding.code.as_str()]),
            run_id: run.id,
            revision,
            time: run.time,
            lab: run.lab,
            instrument: run.instrument,
            method: method.clone(),
            material: material.cloned(),
            finding,
            withdraws: None,
        }
    }

    pub fn key(&self) -> RunKey {
        RunKey { lab: self.lab.clone(), instrument: self.instrument.clone(), time: self.time, id: self.run_id.clone() }
    }
}
