//! Whether the response is in proportion to the amount (GB/T 13610, 6.2; ASTM D6968, 8.2.1).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, at_most, within};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{LinearityCheck, Method};
use assayline_schemas::result::{Linearity, LinearityPoint, RunResult};
use assayline_schemas::run::Run;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::{listed, named};
use assayline_stats::Line;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::calibration::asks_for_curve;
use crate::figures::{beside, signed_beside};
use crate::identify::Chromatogram;
use crate::injection::{certified_amounts, choose_basis};
use crate::quantify::{InternalStandard, dilution, pressure_ratio, response};

/// After a longer pause a point starts a new series.
const MAX_PAUSE_HOURS: f64 = 24.0;
const MAX_POINTS: usize = 32;
const MAX_SERIES: usize = 100;

/// The latest series of each component and channel.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct LinearitySeries(Vec<Series>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Series {
    component: Text,
    channel: Option<Text>,
    last: Timestamp,
    /// Amount and response, in the order of their arrival.
    points: Vec<(f64, f64)>,
}

impl LinearitySeries {
    /// Adds a linearity run's points, and reports the series that they belong to.
    pub(crate) fn add(&mut self, run: &Run, peaks: &Chromatogram<'_>, method: &Method, result: &mut RunResult) {
        let points = match points(run, peaks, method) {
            Ok(points) => points,
            Err(finding) => return result.flag(finding),
        };
        for mut series in points.into_iter().take(MAX_SERIES) {
            let is_same_series = |kept: &Series| kept.component == series.component && kept.channel == series.channel;
            if let Some(index) = self.0.iter().position(is_same_series) {
                let earlier = self.0.remove(index);
                if hours_between(earlier.last, run.time).abs() <= MAX_PAUSE_HOURS {
                    let dropped = earlier.points.len().saturating_sub(MAX_POINTS - 1);
                    series.points.splice(..0, earlier.points.into_iter().skip(dropped));
                }
            }
            let table = series.table();
            if let Some(check) = &method.checks.linearity
                && let Some(message) = excess_deviation(&table, check).or_else(|| poor_correlation(&table, check))
            {
                result.flag(Finding::suspect(Code::Linearity, message).on(&table.component).clause(&check.clause));
            }
            result.linearity.push(table);
            self.0.push(series);
        }
        self.0.drain(..self.0.len().saturating_sub(MAX_SERIES));
    }

    /// Amount over response at `amount`, by the series known at `time`: between two points on the line through them,
    /// and beyond the last point as at that point.
    pub(super) fn factor_at(&self, id: &Text, channel: Option<&Text>, amount: f64, time: Timestamp) -> Option<f64> {
        let series = self.0.iter().find(|series| series.component == *id && series.channel.as_ref() == channel)?;
        if series.last > time {
            return None;
        }
        let factors = || series.points.iter().map(|(at, response)| (*at, at / response));
        let below = factors().filter(|(at, _)| *at <= amount).max_by(|a, b| a.0.total_cmp(&b.0));
        let above = factors().filter(|(at, _)| *at > amount).min_by(|a, b| a.0.total_cmp(&b.0));
        match (below, above) {
            (Some((low, at_low)), Some((high, at_high))) => {
                Some(at_low + (at_high - at_low) * (amount - low) / (high - low))
            }
            _ => below.or(above).map(|(_, factor)| factor),
        }
    }
}

/// A series of one point for each certified peak.
fn points(run: &Run, peaks: &Chromatogram<'_>, method: &Method) -> Result<Vec<Series>, Finding> {
    let basis = choose_basis(peaks, method);
    let pressure = pressure_ratio(run)?;
    let internal = InternalStandard::of(run, peaks, method, basis).transpose()?;
    let mut series = Vec::new();
    for (id, certified) in certified_amounts(run, method)? {
        for signal in peaks.signals.iter().filter(|signal| signal.is(&id) && signal.is_detected()) {
            let mut response = response(signal, basis)?;
            if let Some(internal) = &internal {
                // This makes amount over response the relative response factor.
                response = internal.relative_response_factor(1.0, response).recip();
            }
            let amount = certified.value * pressure / dilution(run);
            if (amount / response).is_normal() {
                series.push(Series {
                    component: id.clone(),
                    channel: signal.channel.cloned(),
                    last: run.time,
                    points: vec![(amount, response)],
                });
            }
        }
    }
    if series.is_empty() {
        return Err(Finding::fail(
            Code::MissingData,
            "a linearity run needs `standard`, and a peak for one of its components",
        ));
    }
    Ok(series)
}

impl Series {
    /// y/A of each point, and between neighbours ((y/A)₁ − (y/A)₂) / (y/A)₁ · 100.
    fn table(&self) -> Linearity {
        let mut sorted = self.points.clone();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut points: Vec<LinearityPoint> = Vec::with_capacity(sorted.len());
        for &(amount, response) in &sorted {
            let factor = amount / response;
            let deviation_percent = points.last().map(|before| (before.factor - factor) / before.factor * 100.0);
            points.push(LinearityPoint { amount, response, factor, deviation_percent });
        }
        let line = Line::fit(&sorted);
        // Any two points lie on a line, so their correlation says nothing.
        let correlation = if sorted.len() > 2 { line.and_then(|line| line.correlation) } else { None };
        Linearity {
            component: self.component.clone(),
            channel: self.channel.clone(),
            points,
            slope: line.map(|line| line.slope),
            intercept: line.map(|line| line.intercept),
            correlation,
        }
    }
}

fn excess_deviation(table: &Linearity, check: &LinearityCheck) -> Option<String> {
    let limit = check.deviation_percent?.0;
    let (amount, deviation) = table
        .points
        .iter()
        .filter_map(|point| Some((point.amount, point.deviation_percent?)))
        .find(|(_, deviation)| !within(deviation.abs(), limit, 100.0))?;
    let deviation = signed_beside(deviation, limit, 2);
    Some(format!(
        "at {} the response to {} deviates by {deviation} % from the point before; the limit is {limit} %",
        Figure(amount),
        named(&table.component)
    ))
}

fn poor_correlation(table: &Linearity, check: &LinearityCheck) -> Option<String> {
    let correlation = table.correlation?;
    let minimum = check.least_correlation?.0;
    if at_most(minimum, correlation) {
        return None;
    }
    Some(format!(
        "the line of {} has a correlation of {}; it must be at least {minimum}",
        named(&table.component),
        beside(correlation, minimum, 4)
    ))
}

/// Notes on a calibration which of its major components have no linearity data.
pub(crate) fn linearity_is_known(series: Option<&LinearitySeries>, run: &Run, method: &Method, result: &mut RunResult) {
    let Some(check) = &method.checks.linearity else { return };
    let Some(above) = check.needed_above.map(|limit| limit.0) else { return };
    let is_known = |id: &Text| {
        series.iter().flat_map(|series| &series.0).any(|series| series.component == *id && series.points.len() > 1)
    };
    let amounts = certified_amounts(run, method).unwrap_or_default();
    let lacking: Vec<&Text> = amounts
        .iter()
        .filter(|(id, certified)| !at_most(certified.value, above) && !is_known(id) && !asks_for_curve(id, method))
        .map(|(id, _)| id)
        .collect();
    if !lacking.is_empty() {
        let message = format!(
            "components above {above} % need linearity data, and there is none for {}; send runs of kind `linearity`",
            listed(lacking.into_iter().map(|id| named(id)))
        );
        result.flag(Finding::note(Code::Linearity, message).clause(&check.clause));
    }
}
