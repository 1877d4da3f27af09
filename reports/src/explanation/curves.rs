//! A calibration's curves, and the errors of a single point, as tables.

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, Rounded};
use assayline_schemas::result::RunResult;

use crate::{Sheet, row};

/// The sheets have no rows unless the result is of a calibration with several standards.
pub fn curve_sheets(result: &RunResult) -> [Sheet; 3] {
    [fits_sheet(result), composition_errors_sheet(result), calorific_errors_sheet(result)]
}

fn fits_sheet(result: &RunResult) -> Sheet {
    let rows = result.curves.iter().map(|curve| {
        let [lowest, highest] = [curve.points.first(), curve.points.last()].map(|end| end.map(|point| point.amount));
        let range = lowest.zip(highest).map(|(lowest, highest)| format!("{} to {}", Figure(lowest), Figure(highest)));
        row![
            curve.component,
            curve.channel,
            curve.function.as_str(),
            curve.points.len(),
            range,
            Rounded::new(curve.goodness_of_fit, 2).text(),
            if curve.is_accepted { "accepted" } else { "NOT ACCEPTED" }
        ]
    });
    let columns = ["component", "channel", "function", "standards", "range", "goodness of fit", "curve"];
    Sheet::new("Curves, by ISO 6143", columns).with(rows).tidy()
}

fn error_text(error: f64) -> Text {
    Rounded::new(error, 4).text()
}

fn composition_errors_sheet(result: &RunResult) -> Sheet {
    let mut errors: Vec<_> = result
        .single_point_errors
        .iter()
        .flat_map(|gas| gas.components.iter().map(|error| (&gas.run, error)))
        .collect();
    let place = |id| result.curves.iter().position(|curve| curve.component == id);
    errors.sort_by(|(_, a), (_, b)| {
        place(a.component.as_str()).cmp(&place(b.component.as_str())).then(a.certified.total_cmp(&b.certified))
    });
    let rows = errors.into_iter().map(|(run, error)| {
        row![error.component, run, error.certified, error_text(error.raw_error), error.error.map(error_text)]
    });
    let columns = ["component", "standard", "certified", "single-point error", "in the whole"];
    Sheet::new("Errors of this standard as the only one: composition", columns).with(rows).tidy()
}

fn calorific_errors_sheet(result: &RunResult) -> Sheet {
    let rows = result.single_point_errors.iter().filter_map(|gas| {
        Some(row![gas.run, Rounded::new(gas.gross_mj_m3?, 3).text(), error_text(gas.gross_error_mj_m3?)])
    });
    let columns = ["standard", "gross, MJ/m³", "single-point error"];
    Sheet::new("Errors of this standard as the only one: calorific value", columns).with(rows)
}
