//! Raw totals that stay away from 100, which is a sign that the instrument needs calibrating.

use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, Cause};
use assayline_schemas::method::{Closure, Method};
use assayline_schemas::result::RunResult;
use serde::{Deserialize, Serialize};

use super::ewma::EwmaDetector;
use crate::alarms::{AlarmDetails, Alarms};

/// The alarm comes at this share of the method's limit, just before the results turn invalid.
const SHARE_OF_LIMIT: f64 = 0.9;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct RawTotalMonitor(EwmaDetector);

impl RawTotalMonitor {
    pub(super) fn watch(&mut self, method: &Method, result: &RunResult, alarms: &mut Alarms<'_>) {
        let Some(rules) = &method.composition else { return };
        let Some(total) = result.raw_total else { return };
        if rules.closure == Closure::Partial {
            return;
        }
        let limit = rules.total_within.0;
        let is_off = self.0.observe((total - 100.0) / (SHARE_OF_LIMIT * limit), result.time);
        if !is_off {
            return alarms.clear(AlarmKind::RawTotal, None, "the raw totals are back near 100");
        }
        alarms.raise(AlarmKind::RawTotal, None, AlarmSeverity::Critical, || {
            let what = format!("the raw total stays near {total:.2}, and results are invalid outside 100 ± {limit}");
            AlarmDetails { cause: Some(Cause::Instrument), ..self.0.details(what) }
        });
    }
}
