//! The latest usable values of streams.

use assayline_schemas::decimal::Rounded;
use assayline_schemas::zone::Zone;
use assayline_study::streams::{LatestValue, StreamStatus};

use super::level_cell;
use crate::{Sheet, row};

/// A row for each stream and quantity. A stream that has no usable run has one row, without a quantity.
pub fn sheet(statuses: &[StreamStatus]) -> Sheet {
    let columns = [
        "lab",
        "instrument",
        "stream",
        "quantity",
        "value",
        "unit",
        "below_limit",
        "basis",
        "time",
        "run_id",
        "last_run",
    ];
    let mut sheet = Sheet::new("streams", columns);
    for status in statuses {
        let line = |value: Option<&LatestValue<'_>>| {
            row![
                status.lab,
                status.instrument,
                status.stream,
                value.map(|value| &value.quantity.id),
                value.map(|value| value.level.value()),
                value.map(|value| &value.quantity.unit),
                value.map(|value| value.level.detected().is_none()),
                value.map(|value| value.quantity.basis.to_string()),
                value.map(|value| value.run.time),
                value.map(|value| &value.run.id),
                status.last_run,
            ]
        };
        let values = status.values();
        if values.is_empty() {
            sheet.rows.push(line(None));
        }
        sheet.rows.extend(values.iter().map(|value| line(Some(value))));
    }
    sheet
}

/// A property to three decimals, as the lists of results have it.
pub fn headline(status: &StreamStatus, property: &str) -> Option<String> {
    status.value(property).map(|value| Rounded::new(value.level.value(), 3).text().to_string())
}

/// With its own time, where that is not the last usable run's.
fn dated_headline(status: &StreamStatus, property: &str, zone: &Zone) -> Option<String> {
    let value = headline(status, property)?;
    match status.earlier_run_of(property) {
        Some(run) => Some(format!("{value} from {}", zone.show(run.time))),
        None => Some(value),
    }
}

/// A row for each stream.
pub fn overview(statuses: &[StreamStatus], zone: &Zone) -> Sheet {
    let line = |status: &StreamStatus| {
        row![
            status.stream,
            format!("{}/{}", status.lab, status.instrument),
            status.last_usable().map_or("never".to_owned(), |run| zone.show(run.time)),
            dated_headline(status, "gross_mj_m3", zone),
            dated_headline(status, "wobbe_mj_m3", zone),
            status.is_behind().then(|| zone.show(status.last_run)),
        ]
    };
    let columns = ["stream", "instrument", "last usable", "gross MJ/m³", "Wobbe MJ/m³", "last run, not usable"];
    Sheet::new("streams", columns).with(statuses.iter().map(line)).without_empty_columns()
}

/// Every value, for a terminal.
pub fn for_people(statuses: &[StreamStatus], zone: &Zone) -> Sheet {
    let mut sheet = Sheet::new("streams", ["instrument", "time", "quantity", "value", "unit", "basis"]);
    for status in statuses {
        for LatestValue { quantity, level, run } in status.values() {
            let mut cells = row![format!("{}/{}", run.lab, run.instrument), zone.show(run.time), quantity.name()];
            cells.push(level_cell(level));
            cells.extend(row![quantity.unit, quantity.basis.to_string()]);
            sheet.rows.push(cells);
        }
    }
    sheet.without_empty_columns()
}
