//! Whether the response is in proportion to the amount (GB/T 13610, 6.2; ASTM D6968, 8.2.1).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, at_most, within};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{LinearityCheck, Method};
use assayline_schemas::result::{Linearity, LinearityPoint, RunResult};
use assayline_schemas::run::Run;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::listed;
use assayline_stats::Line;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::identify::Chromatogram;
use crate::injection::{certified_amounts, choose_basis};
use crate::quantify::{InternalStandard, dilution, pressure_ratio, response};

/// After a longer pause a point starts a new series.
const PAUSE_HOURS: f64 = 24.0;
const MOST_POINTS: usize = 32;
const MOST_SERIES: usize = 100;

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
        for mut series in points.into_iter().take(MOST_SERIES) {
            if let Some(index) =
                self.0.iter().position(|own| (&own.component, &own.channel) == (&series.component, &series.channel))
            {
                let earlier = self.0.remove(index);
                if hours_between(earlier.last, run.time).abs() <= PAUSE_HOURS {
                    series.points.splice(..0, earlier.points.into_iter().rev().take(MOST_POINTS - 1).rev());
                }
            }
            let table = series.table();
            if let Some(check) = &method.checks.linearity
                && let Some(message) = judge(&table, check)
            {
                result.flag(Finding::suspect(Code::Linearity, message).on(&table.component).clause(&check.clause));
            }
            result.linearity.push(table);
            self.0.push(series);
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_SERIES));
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
    let (basis, pressure) = (choose_basis(peaks, method), pressure_ratio(run)?);
    let internal = InternalStandard::of(run, peaks, method, basis).transpose()?;
    let mut all = Vec::new();
    for (id, certified) in certified_amounts(run, method)? {
        for signal in peaks.signals.iter().filter(|signal| signal.is(&id) && signal.is_detected()) {
            let response = response(signal, basis)?;
            // Against an internal standard, so that amount over response is the relative response factor.
            let response =
                internal.as_ref().map_or(response, |internal| internal.relative_response_factor(1.0, response).recip());
            let amount = certified.value * pressure / dilution(run);
            if (amount / response).is_normal() {
                all.push(Series {
                    component: id.clone(),
                    channel: signal.channel.cloned(),
                    last: run.time,
                    points: vec![(amount, response)],
                });
            }
        }
    }
    if all.is_empty() {
        return Err(Finding::fail(
            Code::MissingData,
            "a linearity run needs `standard`, and a peak for one of its components",
        ));
    }
    Ok(all)
}

impl Series {
    /// y/A of each point, and between neighbours ((y/A)₁ − (y/A)₂) / (y/A)₁ · 100.
    fn table(&self) -> Linearity {
        let mut ranked = self.points.clone();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut before = None;
        let point = |&(amount, response): &(f64, f64)| {
            let factor = amount / response;
            let deviation_percent = before.replace(factor).map(|before| (before - factor) / before * 100.0);
            LinearityPoint { amount, response, factor, deviation_percent }
        };
        let line = Line::fit(&ranked);
        Linearity {
            component: self.component.clone(),
            channel: self.channel.clone(),
            points: ranked.iter().map(point).collect(),
            slope: line.map(|line| line.slope),
            intercept: line.map(|line| line.intercept),
            correlation: line.filter(|_| ranked.len() > 2).and_then(|line| line.correlation),
        }
    }
}

fn judge(table: &Linearity, check: &LinearityCheck) -> Option<String> {
    let bent = check.deviation_percent.and_then(|limit| {
        let (at, deviation) = table
            .points
            .iter()
            .filter_map(|point| Some((point.amount, point.deviation_percent?)))
            .find(|(_, d)| !within(d.abs(), limit.0, 100.0))?;
        Some(format!(
            "at {} the response to {} deviates by {deviation:.2} % from the point before; the limit is {} %",
            Figure(at),
            table.component,
            limit.0
        ))
    });
    let scattered = || {
        let (r, least) = table.correlation.zip(check.least_correlation).filter(|(r, least)| !at_most(least.0, *r))?;
        Some(format!(
            "the line of {} has a correlation of {}; it must be at least {}",
            table.component,
            Figure(r),
            least.0
        ))
    };
    bent.or_else(scattered)
}

/// Notes on a calibration which of its major components have no linearity data.
pub(crate) fn linearity_is_known(series: Option<&LinearitySeries>, run: &Run, method: &Method, result: &mut RunResult) {
    let Some((check, above)) = method.checks.linearity.as_ref().and_then(|check| Some((check, check.needed_above?.0)))
    else {
        return;
    };
    let is_known = |id: &Text| {
        series.iter().flat_map(|series| &series.0).any(|series| series.component == *id && series.points.len() > 1)
    };
    let amounts = certified_amounts(run, method).unwrap_or_default();
    let lacking: Vec<&Text> = amounts
        .iter()
        .filter(|(id, certified)| !at_most(certified.value, above) && !is_known(id))
        .map(|(id, _)| id)
        .collect();
    if !lacking.is_empty() {
        let message = format!(
            "components above {above} % need linearity data, and there is none for {}; send runs of kind `linearity`",
            listed(lacking)
        );
        result.flag(Finding::note(Code::Linearity, message).clause(&check.clause));
    }
}
