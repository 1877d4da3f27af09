//! An alarm: something about an instrument or a cylinder that needs a person.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::time::Rfc3339;
use crate::{Text, named_enum};

named_enum! {
    AlarmKind {
        /// A control material has moved, or a sample stream shows air.
        Drift = "drift",
        CalibrationRejected = "calibration_rejected",
        /// A calibration arrived after results that should have used it.
        CalibrationLate = "calibration_late",
        /// Response factors moved so far between calibrations that the method calls for maintenance.
        ResponseDrift = "response_drift",
        /// Response factors have left their baseline, or jumped.
        ResponseTrend = "response_trend",
        /// A control material stays off its certificate.
        ControlBias = "control_bias",
        RetentionDrift = "retention_drift",
        RawTotal = "raw_total",
        CalibrationOverdue = "calibration_overdue",
        Silent = "silent",
        /// Runs keep coming with times long before the newest, and are not charted.
        Clock = "clock",
        /// Most instruments see one material move alike. Its lab and instrument are empty.
        Cylinder = "cylinder",
        /// A cylinder that the instrument uses is near its expiry, or past it. Its `material` is the cylinder's number.
        CylinderExpiry = "cylinder_expiry",
        /// A stream's gas is beyond a limit. Its `material` is the stream.
        Specification = "specification",
    }
}

named_enum! {
    AlarmSeverity {
        Warning = "warning",
        Critical = "critical",
    }
}

named_enum! {
    AlarmState {
        Open = "open",
        /// Still open, and a person has taken it on.
        Acknowledged = "acknowledged",
        Cleared = "cleared",
    }
}

named_enum! {
    /// What probably went wrong.
    Cause {
        InstrumentOrCylinder = "instrument_or_cylinder",
        Instrument = "instrument",
        Cylinder = "cylinder",
        Loop = "loop",
        CarrierOrOven = "carrier_or_oven",
        AirLeak = "air_leak",
    }
}

impl Cause {
    pub fn advice(self) -> &'static str {
        match self {
            Self::InstrumentOrCylinder => "the instrument or the cylinder; run another cylinder to tell which",
            Self::Instrument => "the instrument; check it, and calibrate",
            Self::Cylinder => "the cylinder; check its pressure, temperature and expiry",
            Self::Loop => "a contaminated sample loop, since the heavies grow; heat and purge it",
            Self::CarrierOrOven => "the carrier flow or the oven; check both",
            Self::AirLeak => "an air leak, since oxygen and nitrogen rise together; test the sample line",
        }
    }
}

/// An alarm at one step of its life. Each step has the same `id` and the next `revision`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Alarm {
    pub schema: u32,
    pub id: Text,
    pub revision: u32,
    /// Of the run, or of the decision, that caused this step.
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    pub lab: Text,
    pub instrument: Text,
    pub method: Text,
    /// On which it was first seen.
    pub material: Option<Text>,
    pub alarm: AlarmKind,
    pub severity: AlarmSeverity,
    pub state: AlarmState,
    #[schemars(with = "Rfc3339")]
    pub opened: Timestamp,
    /// The last run that caused a step; empty if none did.
    pub run_id: Text,
    /// What is wrong.
    pub message: String,
    pub cause: Option<Cause>,
    pub moves: Vec<Move>,
    /// When it probably began.
    #[schemars(with = "Option<Rfc3339>")]
    pub since: Option<Timestamp>,
    /// The instrument's sample results from this time until the alarm clears are in doubt.
    #[schemars(with = "Option<Rfc3339>")]
    pub in_doubt_from: Option<Timestamp>,
    pub acknowledged: Option<Signature>,
    /// If a person cleared it.
    pub cleared: Option<Signature>,
    /// Why it was cleared.
    pub resolution: Option<String>,
    /// The time of the last result in doubt, where that is known before the alarm clears.
    #[serde(default)]
    #[schemars(with = "Option<Rfc3339>")]
    pub in_doubt_until: Option<Timestamp>,
}

/// One figure that has moved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Move {
    pub component: Text,
    pub material: Option<Text>,
    pub from: f64,
    pub to: f64,
    /// What the move is judged against, in the same unit: for a control result, the method's r.
    pub limit: Option<f64>,
    /// It is back, while something else keeps the alarm open.
    pub has_recovered: bool,
}

impl Move {
    pub fn is_up(&self) -> bool {
        self.to > self.from
    }

    /// Whether both moves are of the same component, and in the same direction.
    pub fn is_like(&self, other: &Self) -> bool {
        self.component == other.component && self.is_up() == other.is_up()
    }

    /// The size of the move, as a share of the level.
    pub fn size(&self) -> f64 {
        (self.to - self.from).abs() / self.from.abs().max(self.to.abs()).max(f64::MIN_POSITIVE)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Signature {
    #[schemars(with = "Rfc3339")]
    pub time: Timestamp,
    pub who: String,
    pub why: String,
}

/// What a person does about alarms.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Intervention {
    Acknowledge(AlarmName),
    /// What has drifted is accepted, and starts a new baseline.
    Clear(AlarmName),
    /// Nothing was wrong, so the doubt that the alarm cast is withdrawn. It may have cleared by itself already.
    ClearAsFalse(Box<Alarm>),
    /// All of an instrument's baselines start anew: with its next run, or with the first from `at` on.
    Maintenance {
        lab: Text,
        instrument: Text,
        at: Option<Timestamp>,
    },
}

/// Enough of an alarm to find it in any worker's state.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlarmName {
    pub id: Text,
    pub alarm: AlarmKind,
    pub lab: Text,
    pub instrument: Text,
    pub material: Option<Text>,
}

impl Alarm {
    /// Whether a person may still say that nothing was wrong. Once the alarm of a calibration that moved has cleared,
    /// that calibration has been used, and the results before it can't have been right as well.
    pub fn may_prove_false(&self) -> bool {
        let is_of_calibration = matches!(self.alarm, AlarmKind::ResponseTrend | AlarmKind::ResponseDrift)
            && self.severity == AlarmSeverity::Critical;
        let is_open = self.resolution.is_none();
        let has_cast_doubt = self.in_doubt_from.is_some();
        is_open || (has_cast_doubt && !is_of_calibration)
    }

    pub fn name(&self) -> AlarmName {
        let Self { id, alarm, lab, instrument, material, .. } = self.clone();
        AlarmName { id, alarm, lab, instrument, material }
    }
}
