//! How far response factors may move between calibrations (ASTM D6968, 8.2.2, 9.3 and 9.4).

use assayline_schemas::Text;
use assayline_schemas::decimal::agree;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Step, Working};
use jiff::Timestamp;

use super::Calibration;
use crate::figures::signed_beside;

pub(super) struct ResponseDrift {
    /// The time of the earliest calibration that the new one disagrees with.
    pub(super) since: Timestamp,
    pub(super) on_calibration: Finding,
    pub(super) on_samples: Finding,
    /// The alarm's message, if the move calls for maintenance.
    pub(super) maintenance: Option<String>,
}

/// Compares a calibration with the one before it, and with every other in its series.
pub(super) fn find(
    new: &Calibration,
    earlier: &[Calibration],
    method: &Method,
    working: &Working,
) -> Option<ResponseDrift> {
    let check = method.checks.response_drift.as_ref()?;
    let Some(change) = first_change_over(check.percent.0, new, earlier, check.series_hours.0) else {
        if let Some(last) = earlier.last() {
            working.show(|| {
                let text =
                    format!("no factor has moved by over {} % since the calibration of {}", check.percent.0, last.time);
                Step::check(Code::ResponseDrift, true, text).clause(&check.clause)
            });
        }
        return None;
    };
    let FactorChange { since, component, description } = change;
    let finding = |message| Finding::suspect(Code::ResponseDrift, message).clause(&check.clause);
    let large_change = first_change_over(check.maintenance_percent.0, new, earlier, check.series_hours.0);
    Some(ResponseDrift {
        since,
        on_samples: finding(format!("this run lies between two calibrations that disagree: {description}")),
        on_calibration: finding(format!("{description}; the results between are in doubt")).on(component),
        maintenance: large_change.map(|change| format!("the detector needs maintenance: {}", change.description)),
    })
}

struct FactorChange<'a> {
    since: Timestamp,
    component: &'a Text,
    description: String,
}

/// The largest change against the earliest calibration from which any factor differs by over `percent`.
fn first_change_over<'a>(
    percent: f64,
    new: &'a Calibration,
    earlier: &[Calibration],
    series_hours: f64,
) -> Option<FactorChange<'a>> {
    for (index, old) in earlier.iter().enumerate() {
        let is_previous = index + 1 == earlier.len();
        let is_in_series = hours_between(old.time, new.time) <= series_hours;
        if !is_previous && !is_in_series {
            continue;
        }
        let largest = new
            .factors()
            .filter_map(|now| Some((now, old.factors().find(|then| then.is_same_peak(now))?.factor)))
            .filter(|(now, then)| !agree(now.factor, *then, then * percent / 100.0))
            .map(|(now, then)| (&now.component, 100.0 * (now.factor / then - 1.0)))
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        if let Some((component, change)) = largest {
            let description = format!(
                "the factor of {} moved by {} % from {} to {}, and the limit is {percent} %",
                named(component),
                signed_beside(change, percent, 2),
                old.time,
                new.time
            );
            return Some(FactorChange { since: old.time, component, description });
        }
    }
    None
}
