//! An instrument's state at one moment of a replay. A correction starts from the last checkpoint before it, and stops
//! at the first that it leaves as it was.

use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Activity, ByMethod, Hindsight, Instrument};
use crate::calibration::Calibrations;
use crate::checks::{LinearitySeries, Replicates};
use crate::watch::{Controls, Factors};

/// A moving average forgets a changed run only down to the rounding of its last bits, or to next to nothing.
const ROUNDING: f64 = 1e-13;
const NEXT_TO_NOTHING: f64 = 1e-30;

/// It leaves out the alarms that have cleared, which only ever grow in number.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    activity: Activity,
    calibrations: ByMethod<Calibrations>,
    replicates: ByMethod<Replicates>,
    linearity: ByMethod<LinearitySeries>,
    controls: ByMethod<Controls>,
    factors: ByMethod<Factors>,
}

impl Checkpoint {
    /// Whether any runs that follow come out the same from either checkpoint.
    pub fn meets(&self, other: &Self) -> bool {
        let mut aligned = self.clone();
        let mut other = other.clone();
        for (method, other_state) in other.activity.methods.iter() {
            if let Some(state) = aligned.activity.methods.get_mut(method) {
                state.sources.align_tallies_with(&other_state.sources);
            }
        }
        let [methods, other_methods] =
            [&mut aligned, &mut other].map(|checkpoint| as_value(&std::mem::take(&mut checkpoint.activity.methods)));
        let are_methods_alike = methods.zip(other_methods).is_some_and(|(a, b)| are_equal_but_for_rounding(&a, &b));
        are_methods_alike && as_value(&aligned).is_some_and(|rest| Some(rest) == as_value(&other))
    }

    /// The method and the time of each calibration that was held and then confirmed.
    pub fn confirmed_calibrations(&self) -> Vec<(Text, Timestamp)> {
        let mut confirmed = Vec::new();
        for (method, calibrations) in self.calibrations.iter() {
            confirmed.extend(calibrations.confirmed().iter().map(|time| (method.clone(), *time)));
        }
        confirmed
    }
}

fn as_value(state: &impl Serialize) -> Option<Value> {
    serde_json::to_value(state).ok()
}

fn are_equal_but_for_rounding(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| are_equal_but_for_rounding(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| are_equal_but_for_rounding(a, b))
        }
        _ => match a.as_f64().zip(b.as_f64()) {
            Some((x, y)) if a.is_f64() => (x - y).abs() <= (ROUNDING * x.abs()).max(NEXT_TO_NOTHING),
            _ => a == b,
        },
    }
}

impl Instrument {
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let mut calibrations = self.calibrations.value.clone();
        for of_method in calibrations.values_mut() {
            of_method.trim();
        }
        // No result depends on these, and a correction leaves the live instrument its own.
        let activity = Activity {
            runs: Default::default(),
            cadence: Default::default(),
            arrivals: Default::default(),
            ..self.activity.value.clone()
        };
        Checkpoint {
            activity,
            calibrations,
            replicates: self.replicates.value.clone(),
            linearity: self.linearity.value.clone(),
            controls: self.controls.value.clone(),
            factors: self.factors.value.clone(),
        }
    }

    /// `cleared` are the steps with which alarms have cleared before the checkpoint, in their order.
    pub(crate) fn resume<'a>(
        checkpoint: Checkpoint,
        cleared: impl Iterator<Item = &'a Alarm>,
        hindsight: Hindsight,
        stored_alarms: Vec<Alarm>,
    ) -> Self {
        let mut instrument = Self::for_replay(hindsight, stored_alarms);
        instrument.activity.value = checkpoint.activity;
        instrument.calibrations.value = checkpoint.calibrations;
        instrument.replicates.value = checkpoint.replicates;
        instrument.linearity.value = checkpoint.linearity;
        instrument.controls.value = checkpoint.controls;
        instrument.factors.value = checkpoint.factors;
        for step in cleared {
            instrument.doubts.value.follow(step, None);
        }
        instrument
    }
}
