//! What a calibration with one standard gets wrong at other levels. This is the heart of the evaluation that
//! GB/T 13610, 6.1 asks for.
//!
//! The curves stand for the analyser's true response, so the scatter of single injections is not counted as an error.

use assayline_schemas::Text;
use assayline_schemas::decimal::agree;
use assayline_schemas::method::{Closure, Composition, CurveFunction, Method};
use assayline_schemas::result::{SinglePointError, SinglePointErrors};

use super::curves::function_for;
use super::{Calibration, ResponseFactor, Standard};
use crate::properties::gross_calorific_value;

/// One component of a standard gas.
struct Reading<'a> {
    id: &'a Text,
    certified: f64,
    /// What a single point would make of it. `None` if it has no curve that says.
    measured: Option<f64>,
}

/// For each standard of the session, how it would be read with the factors of the latest.
pub(super) fn errors(calibration: &Calibration, method: &Method) -> Vec<SinglePointErrors> {
    let Some(rules) = &method.calibration.curve else { return Vec::new() };
    let mut all = Vec::new();
    for gas in calibration.session(rules) {
        let readings = readings(gas, calibration, method);
        // A component for which no curve is wanted is taken to respond in proportion.
        let is_known = |reading: &Reading<'_>| {
            reading.measured.is_some() || function_for(reading.id, rules, method) == CurveFunction::SinglePoint
        };
        let composition = method.composition.as_ref().filter(|_| readings.iter().all(is_known));
        let certified = composition.and_then(|rules| made_whole(&readings, |reading| reading.certified, rules));
        let measured = composition
            .and_then(|rules| made_whole(&readings, |reading| reading.measured.unwrap_or(reading.certified), rules));
        let is_whole = composition.is_some_and(|rules| is_whole(&readings, rules));
        let wholes = certified.zip(measured).filter(|_| is_whole);

        let mut components = Vec::new();
        for (index, Reading { id, certified, measured }) in readings.iter().enumerate() {
            let Some(measured) = measured else { continue };
            components.push(SinglePointError {
                component: (*id).clone(),
                certified: *certified,
                raw_error: measured - certified,
                error: wholes.as_ref().map(|(certified, measured)| measured[index].1 - certified[index].1),
            });
        }
        let gross = wholes.as_ref().and_then(|(certified, measured)| {
            gross_calorific_value(certified, method).zip(gross_calorific_value(measured, method))
        });
        if !components.is_empty() {
            all.push(SinglePointErrors {
                run: gas.runs.last().cloned().unwrap_or_default(),
                components,
                gross_mj_m3: gross.map(|(certified, _)| certified),
                gross_error_mj_m3: gross.map(|(certified, measured)| measured - certified),
            });
        }
    }
    all
}

/// Each component once, on the channel that the method quantifies it on.
fn readings<'a>(gas: &'a Standard, calibration: &Calibration, method: &Method) -> Vec<Reading<'a>> {
    let mut readings = Vec::new();
    for factors in gas.factors.chunk_by(|a, b| a.component == b.component) {
        let id = &factors[0].component;
        let channel = method.component(id).and_then(|component| component.rules.channel.as_ref());
        let factor = factors.iter().find(|factor| factor.channel.as_ref() == channel).unwrap_or(&factors[0]);
        readings.push(Reading { id, certified: factor.certified, measured: by_single_point(factor, calibration) });
    }
    readings
}

/// y = y_std · H / H_std, with both responses from the curve.
fn by_single_point(of_gas: &ResponseFactor, calibration: &Calibration) -> Option<f64> {
    let curve = calibration.accepted_curve(of_gas)?;
    let response_per_amount = |factor: &ResponseFactor| {
        let injected = factor.uncertainty.as_ref()?.injected;
        Some(curve.response(injected, injected / factor.factor)? / injected)
    };
    let of_standard = calibration.factors().find(|factor| factor.is_same_peak(of_gas))?;
    Some(of_gas.certified * response_per_amount(of_gas)? / response_per_amount(of_standard)?)
        .filter(|measured| measured.is_finite())
}

/// Whether the standard is a whole gas. A balance that is found by difference needs no peak.
fn is_whole(readings: &[Reading<'_>], rules: &Composition) -> bool {
    let lacks_balance = !readings.iter().any(|reading| rules.balance.as_ref() == Some(reading.id));
    (rules.closure == Closure::Difference && lacks_balance)
        || agree(readings.iter().map(|reading| reading.certified).sum(), 100.0, rules.total_within.0)
}

/// The amounts as the method makes them add up to 100, in the order of the `readings`.
fn made_whole<'a>(
    readings: &[Reading<'a>],
    amount: impl Fn(&Reading<'_>) -> f64,
    rules: &'a Composition,
) -> Option<Vec<(&'a Text, f64)>> {
    let mut amounts: Vec<(&Text, f64)> = readings.iter().map(|reading| (reading.id, amount(reading))).collect();
    let total: f64 = amounts.iter().map(|(_, amount)| amount).sum();
    match rules.closure {
        Closure::Normalise => {
            for (_, amount) in &mut amounts {
                *amount *= 100.0 / total;
            }
        }
        Closure::Difference => {
            let balance = rules.balance.as_ref()?;
            match amounts.iter_mut().find(|(id, _)| *id == balance) {
                Some((_, amount)) => *amount += 100.0 - total,
                None => amounts.push((balance, 100.0 - total)),
            }
        }
        Closure::Partial => return None,
    }
    Some(amounts)
}
