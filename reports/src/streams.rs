//! A stream's trends and averages, an analyser against the lab, and availability, as tables and charts.

pub mod availability;
pub mod averages;
pub mod latest;
pub mod trend;
pub mod validation;

use assayline_schemas::decimal::Figure;
use assayline_study::streams::Level;

use crate::{Sheet, Value, row};

/// A number, or text such as `<0.01`.
pub fn level_cell(level: Level) -> Value {
    match level {
        Level::At(value) => Value::Number(value),
        Level::Below(Some(limit)) => Value::Text(format!("<{}", Figure(limit))),
        Level::Below(None) => Value::Text("n.d.".to_owned()),
    }
}

/// What a workbook's reader would otherwise not be told.
pub fn notes_sheet(notes: &[String]) -> Sheet {
    Sheet::new("notes", ["note"]).with(notes.iter().map(|note| row![note]))
}
