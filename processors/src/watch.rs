//! What is watched over time on one instrument, by one method. `docs/drift.md` gives each rule and its reason.

mod air;
mod baseline;
mod bias;
mod cause;
mod clock;
mod control;
mod drift;
mod ewma;
mod expiry;
mod factors;
mod overdue;
mod raw_total;
mod retention;
mod silence;
mod sources;
mod specification;
mod trend;

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use serde::{Deserialize, Serialize};

pub(crate) use self::clock::Clock;
pub(crate) use self::control::Controls;
pub(crate) use self::drift::describe;
pub(crate) use self::expiry::Expiries;
pub(crate) use self::factors::Factors;
pub(crate) use self::overdue::Overdue;
pub(crate) use self::silence::RunCadence;
pub(crate) use self::sources::Sources;
pub(crate) use self::specification::Excursions;
pub use self::trend::Trend;
use crate::alarms::Alarms;
use crate::calibration::Calibration;

/// The monitors that every sample and control run feeds.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct RunMonitors {
    retention: retention::RetentionMonitor,
    total: raw_total::RawTotalMonitor,
    air: air::AirMonitor,
}

impl RunMonitors {
    /// `components` says what each peak is.
    pub(crate) fn watch(
        &mut self,
        run: &Run,
        components: &[Option<Text>],
        calibration: Option<&Calibration>,
        method: &Method,
        result: &RunResult,
        alarms: &mut Alarms<'_>,
    ) {
        self.retention.watch(run, components, calibration, method, alarms);
        self.total.watch(method, result, alarms);
        self.air.watch(run, method, result, alarms);
    }

    /// Starts a new baseline for what a person has cleared.
    pub(crate) fn forget(&mut self, alarm: &Alarm) {
        match alarm.alarm {
            AlarmKind::RetentionDrift => self.retention = Default::default(),
            AlarmKind::RawTotal => self.total = Default::default(),
            AlarmKind::Drift => {
                for moved in &alarm.moves {
                    self.air.forget(moved.material.as_ref());
                }
            }
            _ => {}
        }
    }
}
