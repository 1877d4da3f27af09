//! The response factors of one injection of a standard.

use assayline_schemas::Text;
use assayline_schemas::cylinder::CertificateUse;
use assayline_schemas::decimal::{Figure, at_most};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Element, Method, Quantifier};
use assayline_schemas::result::{Basis, RunResult};
use assayline_schemas::run::{Certified, Run};
use assayline_schemas::wording::named;
use assayline_schemas::working::{Phase, Step};

use crate::calibration::{Calibration, ResponseFactor, Standard};
use crate::equimolar::check_equimolar;
use crate::identify::{Chromatogram, Signal};
use crate::quantify::{self, InternalStandard};
use crate::uncertainty::FactorUncertainty;

/// A run's `standard` by component id, in the method's unit and order.
pub(crate) fn certified_amounts(run: &Run, method: &Method) -> Result<Vec<(Text, Certified)>, Finding> {
    let amount = |(name, certified): &(Text, Certified)| {
        let id = method.component_id(name);
        let value = quantify::convert(certified.value, &id, run, method)?;
        Ok((id, Certified { value, ..*certified }))
    };
    let mut amounts = run.standard.0.iter().map(amount).collect::<Result<Vec<_>, _>>()?;
    amounts.sort_by_cached_key(|(id, _)| (method.component(id).map_or(usize::MAX, |known| known.order), id.clone()));
    Ok(amounts)
}

/// The standard uncertainty of each certified amount over that amount, which no unit or dilution changes.
fn relative_uncertainties(run: &Run, method: &Method) -> Vec<(Text, f64)> {
    let mut relative = Vec::new();
    for stated in run.uncertainty.read(method).unwrap_or_default() {
        let certified = run.standard.0.iter().find(|(name, _)| method.component_id(name) == stated.component);
        if let Some(u) = certified.map(|(_, certified)| stated.u / certified.value).filter(|u| u.is_finite()) {
            relative.push((stated.component, u));
        }
    }
    relative
}

/// Areas or heights, the same for every peak.
pub(crate) fn choose_basis(peaks: &Chromatogram<'_>, method: &Method) -> Basis {
    let all_have_areas =
        || peaks.signals.iter().all(|signal| signal.id.is_none() || signal.response(Basis::Area).is_some());
    method.quantification.response.unwrap_or_else(|| if all_have_areas() { Basis::Area } else { Basis::Height })
}

/// `None`, with the findings in `result`, if the injection gives no factors.
pub(crate) fn measure(
    run: &Run,
    peaks: &Chromatogram<'_>,
    method: &Method,
    before: Option<&Calibration>,
    result: &mut RunResult,
) -> Option<Standard> {
    // The finding on the cylinder has said why there is no standard.
    if !run.has_own_standard() && result.has_finding(Code::Cylinder) {
        return None;
    }
    let factors = match factors(run, peaks, method, before, result) {
        Ok(factors) => factors,
        Err(finding) => {
            result.flag(finding.clause(&method.quantification.clause));
            return None;
        }
    };
    check_equimolar(&factors.iter(), Severity::Fail, method, result);
    if let Some(check) = &method.checks.standard_mismatch {
        for low in factors.iter().filter(|factor| !at_most(check.least_certified.0, factor.certified)) {
            let message = format!(
                "the standard holds only {} of {}, where {} is advised",
                Figure(low.certified),
                named(&low.component),
                check.least_certified.0
            );
            result.flag(Finding::note(Code::StandardMismatch, message).on(&low.component).clause(&check.clause));
        }
    }
    let is_of_use = |signal: &&Signal<'_>| {
        signal.is_detected()
            && (signal.component.is_some() || factors.iter().any(|factor| signal.is(&factor.component)))
    };
    let mut times: Vec<_> = peaks
        .signals
        .iter()
        .filter(is_of_use)
        .filter_map(|signal| Some((signal.id.clone()?, signal.channel.cloned(), signal.peak.rt?)))
        .collect();
    // The standard stays in the state.
    times.shrink_to_fit();
    let internal = InternalStandard::of(run, peaks, method, choose_basis(peaks, method)).and_then(Result::ok);
    let internal_response = internal.map(|internal| internal.response_for_share());
    Some(Standard {
        time: run.time,
        runs: vec![run.id.clone()],
        factors,
        times,
        suspicions: Vec::new(),
        internal_response,
        certificates: result
            .certificates
            .iter()
            .map(|used| CertificateUse { is_injected: false, ..used.clone() })
            .collect(),
    })
}

fn factors(
    run: &Run,
    peaks: &Chromatogram<'_>,
    method: &Method,
    before: Option<&Calibration>,
    result: &mut RunResult,
) -> Result<Vec<ResponseFactor>, Finding> {
    let basis = choose_basis(peaks, method);
    let pressure = quantify::pressure_ratio(run)?;
    let amounts = injected_amounts(run, peaks, method, before, pressure, result)?;
    let internal = InternalStandard::of(run, peaks, method, basis).transpose()?;
    quantify::check_channels(peaks, method)?;

    let certificate = relative_uncertainties(run, method);
    let mut factors = Vec::with_capacity(amounts.len());
    for (id, certified) in &amounts {
        let is_analyte = certified.value > 0.0 && method.quantification.internal_standard.as_ref() != Some(id);
        if !is_analyte {
            continue;
        }
        let count_before = factors.len();
        for signal in peaks.signals.iter().filter(|signal| signal.is(id)) {
            let Some(atoms) = atoms_seen(signal, method) else { continue };
            let response = quantify::response(signal, basis)?;
            let factor = match &internal {
                Some(internal) => internal.relative_response_factor(certified.value, response),
                // y / H (GB/T 13610, 7.2.1), and per atom F = C · L / A (ASTM D6968, 8.2.2).
                None => certified.value * pressure * atoms / response,
            };
            result.working.show(|| {
                let [c, p, a] = [certified.value, pressure, response].map(Figure);
                let at_pressure =
                    if pressure == 1.0 { String::new() } else { format!(" · {p:.9} (P_injection / P_ambient)") };
                let formula = match (&internal, signal.element.and(signal.channel)) {
                    (Some(internal), _) => internal.show_factor(certified.value, response),
                    (None, Some(channel)) => {
                        format!("on {channel}, F = C · L / A = {c:.9}{at_pressure} · {atoms} / {a:.9}")
                    }
                    (None, None) => format!("y_std / H_std = {c:.9}{at_pressure} / {a:.9}"),
                };
                Step::new(Phase::Calibration, format!("{formula} = {:.9}", Figure(factor)))
                    .on(id)
                    .clause(&method.quantification.clause)
            });
            if !(factor.is_normal() && factor > 0.0) {
                let message = format!(
                    "{} has a response of {} in the standard, which gives no factor; inject again",
                    named(id),
                    Figure(response)
                );
                return Err(Finding::fail(Code::StandardResponse, message).on(id));
            }
            let mut factor = ResponseFactor {
                component: id.clone(),
                channel: signal.channel.cloned(),
                basis,
                factor,
                certified: certified.value,
                figures: certified.figures,
                rt: signal.peak.rt,
                uncertainty: None,
            };
            if !certificate.is_empty() || method.calibration.curve.is_some() {
                let relative = certificate.iter().find(|(certified, _)| certified == id).map(|(_, u)| *u);
                // With an internal standard, how much was injected does not matter.
                let share = if internal.is_some() { 1.0 } else { pressure };
                let uncertainty =
                    FactorUncertainty::of(&factor, relative, share, signal, (run, method), &result.working);
                factor.uncertainty = Some(Box::new(uncertainty));
            }
            factors.push(factor);
        }
        if factors.len() == count_before {
            check_missing_peak(id, before, result)?;
        }
    }
    if factors.is_empty() {
        return Err(Finding::fail(
            Code::StandardResponse,
            "no component of the standard has a peak; name the peaks in the analyser's software",
        ));
    }
    Ok(factors)
}

/// The amounts in the gas as it was injected: after any dilution, and with the oxygen of diluted air.
fn injected_amounts(
    run: &Run,
    peaks: &Chromatogram<'_>,
    method: &Method,
    before: Option<&Calibration>,
    pressure: f64,
    result: &mut RunResult,
) -> Result<Vec<(Text, Certified)>, Finding> {
    let mut amounts = certified_amounts(run, method)?;
    let dilution = quantify::dilution(run);
    if dilution != 1.0 {
        for (_, certified) in &mut amounts {
            certified.value /= dilution;
        }
        let message = format!("the standard was diluted, so its certified amounts count divided by {dilution}");
        result.flag(Finding::note(Code::StandardResponse, message));
    }
    if run.condition(|conditions| conditions.diluted_air) == Some(true) {
        amounts.extend(oxygen_in_diluted_air(&amounts, peaks, method, before, pressure)?);
    }
    if amounts.is_empty() {
        return Err(Finding::fail(
            Code::MissingData,
            "a calibration needs `standard`, the certified amount of each component",
        ));
    }
    Ok(amounts)
}

/// A certificate may list what this instrument never sees, such as its carrier gas, and that gets only a note. A missing
/// peak is a fault if the calibration before had it.
fn check_missing_peak(id: &Text, before: Option<&Calibration>, result: &mut RunResult) -> Result<(), Finding> {
    let was_calibrated = before.is_some_and(|before| before.factors().any(|factor| factor.component == *id));
    if was_calibrated {
        let message = format!(
            "{} is in the standard but has no peak; inject again, or leave it out of `standard` if it is no longer measured",
            named(id)
        );
        return Err(Finding::fail(Code::StandardResponse, message).on(id));
    }
    let message = format!("{} is in the standard but has no peak, so it is not calibrated", named(id));
    result.flag(Finding::note(Code::StandardResponse, message).on(id));
    Ok(())
}

/// The atoms of a molecule that the signal's channel responds to; 1 where the whole molecule responds.
fn atoms_seen(signal: &Signal<'_>, method: &Method) -> Option<f64> {
    if method.quantification.kind != Quantifier::ElementResponse {
        return Some(1.0);
    }
    let element: Element = signal.element?;
    let atoms = signal.component?.atoms(element);
    (atoms > 0).then_some(f64::from(atoms))
}

/// The oxygen of diluted air follows from its nitrogen, certified or measured (GB/T 13610, 6.7).
fn oxygen_in_diluted_air(
    certified: &[(Text, Certified)],
    peaks: &Chromatogram<'_>,
    method: &Method,
    before: Option<&Calibration>,
    pressure: f64,
) -> Result<Vec<(Text, Certified)>, Finding> {
    let nitrogen = Text::new_static("nitrogen");
    let measured = || {
        let (signal, factor) = quantify::calibrated_signal(&nitrogen, peaks, before?)?;
        Some(factor.factor * signal.response(factor.basis)? / pressure)
    };
    let amount =
        certified.iter().find(|(id, _)| *id == nitrogen).map(|(_, certified)| certified.value).or_else(measured);
    let amount = amount.ok_or_else(|| {
        Finding::fail(
            Code::MissingData,
            "diluted air needs its nitrogen: give it in `standard`, or calibrate nitrogen first",
        )
    })?;
    let is_wanted =
        |id: &Text| peaks.signals.iter().any(|signal| signal.is(id)) && !certified.iter().any(|(given, _)| given == id);
    let wanted = method.calibration.diluted_air.iter().filter(|(id, _)| is_wanted(id));
    Ok(wanted.map(|(id, ratio)| (id.clone(), Certified { value: ratio.0 * amount, figures: 3 })).collect())
}
