//! Availability as one table, a row for each instrument and month.

use assayline_study::streams::availability::{Availability, State};
use jiff::SignedDuration;

use crate::{Sheet, Value, row};

const SHARES: [&str; 6] = ["usable", "unusable", "checks", "maintenance", "silent", "alarm"];

/// In the order of `SHARES`.
fn times(month: &Availability) -> impl Iterator<Item = SignedDuration> {
    State::ALL.map(|state| month.time(state)).into_iter().chain([month.under_alarm])
}

fn hours(time: SignedDuration) -> f64 {
    time.as_secs_f64() / 3_600.0
}

pub fn sheet(months: &[Availability]) -> Sheet {
    let mut sheet = Sheet::new("availability", ["lab", "instrument", "month", "hours"]);
    for unit in ["percent", "hours"] {
        sheet.columns.extend(SHARES.map(|share| format!("{share}_{unit}")));
    }
    sheet.columns.push("hold_minutes".to_owned());
    for month in months {
        let mut cells = row![month.lab, month.instrument, month.month, hours(month.total())];
        cells.extend(times(month).map(|time| Value::Number(month.percent(time))));
        cells.extend(times(month).map(|time| Value::Number(hours(time))));
        cells.push(Value::Integer(month.hold.as_mins()));
        sheet.rows.push(cells);
    }
    sheet
}

/// For a terminal or a page.
pub fn for_people(months: &[Availability]) -> Sheet {
    let mut sheet = Sheet::new("availability", ["instrument", "month", "hours"]);
    sheet.columns.extend(SHARES.map(|share| format!("{share} %")));
    sheet.columns.push("hold, min".to_owned());
    for month in months {
        let total = format!("{:.1}", hours(month.total()));
        let mut cells = row![format!("{}/{}", month.lab, month.instrument), month.month, total];
        cells.extend(times(month).map(|time| Value::Text(format!("{:.2}", month.percent(time)))));
        cells.push(Value::Integer(month.hold.as_mins()));
        sheet.rows.push(cells);
    }
    sheet
}
