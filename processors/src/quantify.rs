//! From peaks, or from values as given, to the amounts of a result.

mod composition;
mod coverage;
mod element;
mod external;
mod groups;
mod internal;
mod report;

use assayline_schemas::Text;
use assayline_schemas::component::{CARBON_MASS, SULFUR_MASS};
use assayline_schemas::decimal::{Figure, at_most, decimals_for};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Closure, Component, Conversion, MassConcentration, Method, Quantifier};
use assayline_schemas::result::{Basis, RunResult};
use assayline_schemas::run::{Kind, Reading, Run};
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::{Phase, Step, Working};

pub(crate) use self::composition::{balance_by_difference, counted_twice};
pub(crate) use self::coverage::quantifies;
pub(crate) use self::element::{TOTAL_SULFUR, check_channels};
pub(crate) use self::internal::InternalStandard;
pub(crate) use self::report::reported;
use crate::calibration::{Calibration, Calibrations, ResponseFactor, asks_for_curve};
use crate::checker::Checker;
use crate::equimolar::check_joined_standards;
use crate::figures::beside;
use crate::identify::{Chromatogram, Signal};
use crate::uncertainty::{Budget, Budgets, Inputs, Source, show_none};

/// In J/(mol·K), as ISO 6976 has it.
pub(crate) const GAS_CONSTANT: f64 = 8.314_462_1;

/// Beyond this no amount means anything, and sums of amounts could overflow.
const MAX_AMOUNT: f64 = 1e100;

/// One component's amount on its way to the report.
#[derive(Debug, Clone)]
struct Line<'a> {
    id: Text,
    component: Option<&'a Component>,
    reading: Reading,
    /// The factor, if the standard holds this very component.
    standard: Option<&'a ResponseFactor>,
    budget: Budget,
}

impl<'a> Line<'a> {
    fn new(id: &Text, method: &'a Method, reading: Reading) -> Self {
        Self { id: id.clone(), component: method.component(id), reading, standard: None, budget: Budget::default() }
    }

    fn value(&self) -> Option<f64> {
        match self.reading {
            Reading::Value(value) => Some(value),
            _ => None,
        }
    }

    fn scale(&mut self, factor: f64) {
        if let Reading::Value(value) = &mut self.reading {
            *value *= factor;
            self.budget.scale(factor);
        }
    }
}

/// Quantifies a run's peaks with the calibration of its day. Returns the budgets, if that has uncertainties.
pub(crate) fn peaks<'p>(
    run: &'p Run,
    peaks: &mut Chromatogram<'p>,
    method: &'p Method,
    calibrations: &Calibrations,
    result: &mut RunResult,
) -> Option<Budgets<'p>> {
    if external::is_split_of_heavies(peaks, method, result) {
        return None;
    }
    let calibration = calibrations.at(run.time);
    // Only a blank may have no peaks, and it too needs a calibration.
    if peaks.signals.is_empty() && (run.kind != Kind::Blank || calibration.is_none()) {
        result.flag(Finding::fail(Code::MissingData, "the run has no peaks and no values"));
        return None;
    }
    let Some(calibration) = calibration else {
        let message = format!("the instrument has no accepted calibration for {} at or before this run", method.id);
        result.flag(Finding::fail(Code::NoCalibration, message));
        return None;
    };
    result.calibration = calibration.runs();
    crate::cylinder::trace(calibration, method, result);
    crate::checks::uncertainty_of_calibration(calibration, method, result);
    check_age(run, calibration, method, result);
    if let Some(doubt) = calibrations.doubt_about(run.time) {
        result.flag(doubt.clone());
    }
    if let Some(doubt) = calibrations.doubt_while_held(run.time) {
        result.flag(doubt);
    }
    check_suspicions(calibration, result);
    check_joined_standards(calibration, method, result);
    let mut inputs = Inputs::of_peaks(run, method, calibration);
    match amounts(run, peaks, method, calibration, &mut inputs, result) {
        Ok(_) if composition::lacks_all_peaks(run, peaks, method) => result.flag(Finding::fail(
            Code::MissingData,
            "no component has a peak, so nothing can be found by difference; check the injection and the detector",
        )),
        Ok(mut lines) => {
            let mut sums_to_100 = false;
            if run.kind.is_measurement() {
                sums_to_100 = composition::apply_closure(&mut lines, method, result);
            }
            check_standard_matches(&lines, method, result);
            return write(lines, sums_to_100, inputs, run, method, result);
        }
        Err(finding) => result.flag(finding.clause(&method.quantification.clause)),
    }
    None
}

/// Puts the amounts and their uncertainties into the result.
fn write<'a>(
    mut lines: Vec<Line<'_>>,
    sums_to_100: bool,
    inputs: Inputs<'a>,
    run: &Run,
    method: &Method,
    result: &mut RunResult,
) -> Option<Budgets<'a>> {
    let mut budgets = None;
    if inputs.is_wanted() {
        let detected = lines.iter_mut().filter(|line| line.value().is_some());
        let by_component = detected.map(|line| (line.id.clone(), std::mem::take(&mut line.budget))).collect();
        budgets = Some(Budgets { inputs, by_component });
    }
    report::write(lines, sums_to_100, scale_of_limits(run, method), run, method, result);
    match &budgets {
        Some(budgets) => budgets.attach(method, result),
        None => show_none(run, &result.working),
    }
    budgets
}

fn amounts<'a, 'p: 'a>(
    run: &Run,
    peaks: &mut Chromatogram<'p>,
    method: &'p Method,
    calibration: &'a Calibration,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> Result<Vec<Line<'a>>, Finding> {
    let dilution = dilution(run);
    let (mut lines, scale) = match method.quantification.kind {
        Quantifier::InternalStandard => {
            (internal::quantify(run, peaks, method, calibration, inputs, result)?, dilution)
        }
        Quantifier::ElementResponse => {
            let scale = dilution / pressure_ratio(run)?;
            (element::quantify(peaks, method, calibration, inputs, result)?, scale)
        }
        Quantifier::ExternalStandard | Quantifier::Values => {
            let scale = dilution / pressure_ratio(run)?;
            (external::quantify(peaks, method, calibration, inputs, result)?, scale)
        }
    };
    if scale != 1.0 {
        result.working.show(|| {
            let pressure = Figure(dilution / scale);
            let text = format!("each amount is multiplied by dilution / (P_injection / P_ambient) = {dilution} / {pressure:.9} = {:.9}", Figure(scale));
            Step::new(Phase::Amount, text).clause(&method.quantification.clause)
        });
    }
    for line in &mut lines {
        line.scale(scale);
    }
    coverage::complete(&mut lines, run, peaks, calibration, method, result);
    match lines.iter().find(|line| line.value().is_some_and(|value| value.is_nan() || value.abs() > MAX_AMOUNT)) {
        Some(line) => Err(Finding::fail(
            Code::StandardResponse,
            format!("{} comes out beyond any amount; check the calibration's areas", named(&line.id)),
        )),
        None => Ok(lines),
    }
}

/// The factor on the detection limits, which rise when less of the sample is injected.
fn scale_of_limits(run: &Run, method: &Method) -> f64 {
    let is_by_loop = method.quantification.kind != Quantifier::InternalStandard;
    let pressure = if is_by_loop { pressure_ratio(run).unwrap_or(1.0) } else { 1.0 };
    let scale = dilution(run) / pressure;
    // The loop is never exactly at ambient pressure, and detection limits are not known that precisely.
    if scale < 1.1 { 1.0 } else { scale }
}

/// What is wrong with a calibration is wrong with every figure made from it.
fn check_suspicions(calibration: &Calibration, result: &mut RunResult) {
    let suspicions: Vec<String> = calibration.suspicions().map(|(id, code)| format!("run {id} has `{code}`")).collect();
    if !suspicions.is_empty() {
        let message =
            format!("it rests on a suspect calibration: {}; correct that, or calibrate again", listed(suspicions));
        // If the drift alarm covers all that is wrong with the calibration, clearing it as false withdraws this finding.
        let has_only_drifted = calibration.suspicions().all(|(_, code)| *code == Code::ResponseDrift);
        let alarm = if has_only_drifted { calibration.alarm().cloned() } else { None };
        result.flag(Finding { alarm, ..Finding::suspect(Code::InDoubt, message) });
    }
}

/// Takes a run's values as given. Returns the budgets, if they came with uncertainties.
pub(crate) fn values<'a>(run: &'a Run, method: &'a Method, result: &mut RunResult) -> Option<Budgets<'a>> {
    let lines: Result<Vec<_>, Finding> =
        run.values.0.iter().map(|(name, reading)| given_line(name, *reading, run, method, &result.working)).collect();
    let mut budgets = None;
    match lines {
        Ok(mut lines) => {
            let mut inputs = Inputs::of_values(run, method);
            for line in &mut lines {
                line.budget = inputs.input(Source::GivenValue, &line.id, None, None);
            }
            budgets = write(lines, false, inputs, run, method, result);
        }
        Err(finding) => result.flag(finding),
    }
    composition::check_given(run, method, result);
    budgets
}

/// One given value, under the component's id and in the method's unit.
fn given_line<'a>(
    name: &Text,
    reading: Reading,
    run: &Run,
    method: &'a Method,
    working: &Working,
) -> Result<Line<'a>, Finding> {
    let mut line = Line::new(name, method, reading);
    line.id = line.component.map_or_else(|| name.trim().into(), |component| component.id.clone());
    if let Reading::Value(amount) | Reading::Below(amount) = &mut line.reading {
        let given = *amount;
        *amount = convert(given, &line.id, run, method)?;
        working.show(|| {
            let from = run.unit.as_deref().or(method.unit.as_deref()).unwrap_or("");
            let to = method.unit.as_deref().unwrap_or("");
            let converted = if given == *amount { String::new() } else { format!(" = {:.9} {to}", Figure(*amount)) };
            Step::new(Phase::Amount, format!("as the sender gave it: {given} {from}{converted}")).on(&line.id)
        });
    }
    Ok(line)
}

/// From the run's unit to the method's.
pub(crate) fn convert(amount: f64, id: &Text, run: &Run, method: &Method) -> Result<f64, Finding> {
    let converted = match method.conversion(run.unit.as_deref()) {
        Some(Conversion::Shift(shift)) => Some(shift.apply(amount)),
        Some(Conversion::FromMass(shift)) => mg_m3_per_ppmv(id, method).map(|factor| shift.apply(amount) / factor),
        None => None,
    };
    converted.ok_or_else(|| {
        Finding::fail(
            Code::MissingData,
            format!("{} has no molar mass, so its unit can't be converted; send the method's unit", named(id)),
        )
        .on(id)
    })
}

/// In L/mol, of an ideal gas.
fn molar_volume(rules: &MassConcentration) -> f64 {
    GAS_CONSTANT * (273.15 + rules.temperature_c) / rules.pressure_kpa.0
}

/// mg/m³ = ppmv · M / V_m, where totals count the mass of their element (ASTM D6968, 10.4).
pub(crate) fn mg_m3_per_ppmv(id: &str, method: &Method) -> Option<f64> {
    let molar_volume = molar_volume(method.mass_concentration.as_ref()?);
    let molar_mass = match id {
        element::TOTAL_SULFUR | element::UNKNOWN_SULFUR => SULFUR_MASS,
        element::TOTAL_CARBON | element::UNKNOWN_CARBON => CARBON_MASS,
        _ => method.component(id)?.formula?.molar_mass,
    };
    Some(molar_mass / molar_volume)
}

/// How many times the sample, or the standard, was diluted before it was injected.
pub(crate) fn dilution(run: &Run) -> f64 {
    run.condition(|conditions| conditions.dilution).unwrap_or(1.0)
}

/// P_injection / P_ambient: the share of a full loop that was injected (GB/T 13610, 7.2.1; ASTM D6968, 8.2.1).
pub(crate) fn pressure_ratio(run: &Run) -> Result<f64, Finding> {
    match (run.condition(|conditions| conditions.pressure_kpa), run.condition(|conditions| conditions.ambient_kpa)) {
        (None, _) => Ok(1.0),
        (Some(injection), Some(ambient)) => Ok(injection / ambient),
        (Some(_), None) => {
            Err(Finding::fail(Code::MissingData, "`conditions.pressure_kpa` needs `conditions.ambient_kpa` beside it"))
        }
    }
}

/// Areas and heights are never mixed.
pub(crate) fn response(signal: &Signal<'_>, basis: Basis) -> Result<f64, Finding> {
    signal.response(basis).ok_or_else(|| {
        let message =
            format!("{} has no {basis}, and areas and heights are never mixed; send its {basis}", signal.label());
        Finding { component: signal.id.clone(), ..Finding::fail(Code::MissingData, message) }
    })
}

/// A component's peak with its factor: on the method's channel for it, or else on the first that has both.
pub(crate) fn calibrated_signal<'p, 'a, 'c>(
    id: &Text,
    peaks: &'p Chromatogram<'a>,
    calibration: &'c Calibration,
) -> Option<(&'p Signal<'a>, &'c ResponseFactor)> {
    calibrated_among(id, &peaks.signals, calibration)
}

fn calibrated_among<'p, 'a, 'c>(
    id: &Text,
    signals: &'p [Signal<'a>],
    calibration: &'c Calibration,
) -> Option<(&'p Signal<'a>, &'c ResponseFactor)> {
    let mut first = None;
    for signal in signals.iter().filter(|signal| signal.is(id) && signal.is_detected()) {
        let Some(factor) = calibration.factor_for(id, signal.channel) else { continue };
        if signal.component.and_then(|known| known.rules.channel.as_ref()) == signal.channel {
            return Some((signal, factor));
        }
        first.get_or_insert((signal, factor));
    }
    first
}

/// The amount of each named component that has a factor, with its budget, as `amount` makes them.
/// Also returns the detected peaks of the components that have none.
fn quantify_calibrated<'a, 'p: 'a>(
    peaks: &Chromatogram<'p>,
    calibration: &'a Calibration,
    mut amount: impl FnMut(&Signal<'_>, &ResponseFactor, f64) -> (f64, Budget),
) -> Result<(Vec<Line<'a>>, Vec<usize>), Finding> {
    let mut lines: Vec<Line<'a>> = Vec::with_capacity(peaks.signals.len() + 2);
    let mut uncalibrated = Vec::new();
    let has_one_peak_each = peaks.has_one_peak_each();
    for (index, signal) in peaks.signals.iter().enumerate() {
        let Some(id) = &signal.id else { continue };
        let candidates = if has_one_peak_each { std::slice::from_ref(signal) } else { &peaks.signals };
        if !has_one_peak_each && lines.iter().any(|line| line.id == *id) {
            continue;
        }
        let is_detected_elsewhere = || peaks.signals.iter().any(|other| other.is(id) && other.is_detected());
        let (reading, standard, budget) = match calibrated_among(id, candidates, calibration) {
            Some((signal, factor)) => {
                let (amount, budget) = amount(signal, factor, response(signal, factor.basis)?);
                (Reading::Value(amount), Some(factor), budget)
            }
            None if signal.is_detected() => {
                uncalibrated.push(index);
                continue;
            }
            None if signal.component.is_none() || is_detected_elsewhere() => continue,
            None => (Reading::NotDetected, None, Budget::default()),
        };
        lines.push(Line { id: id.clone(), component: signal.component, reading, standard, budget });
    }
    Ok((lines, uncalibrated))
}

/// Leaves out a peak that can't be quantified. A known component is flagged, and any other peak becomes an unknown.
fn leave_out(signal: &mut Signal<'_>, method: &Method, result: &mut RunResult) {
    let Some(component) = signal.component else { return signal.name_as(None, None) };
    let is_flagged = result
        .findings
        .iter()
        .any(|finding| finding.code == Code::NotCalibrated && finding.component.as_ref() == Some(&component.id));
    if !is_flagged {
        let adds_up = method.composition.as_ref().is_some_and(|rules| rules.closure != Closure::Partial);
        let severity = if component.is_listed || adds_up { Severity::Suspect } else { Severity::Note };
        let message = format!(
            "{} has a peak but no response factor, and is left out; add it to the standard",
            named(&component.id)
        );
        result.flag(Finding::new(Code::NotCalibrated, severity, message).on(&component.id));
    }
}

fn check_age(run: &Run, calibration: &Calibration, method: &Method, result: &mut RunResult) {
    let Some(check) = &method.checks.calibration_stale else { return };
    let Some(oldest) = calibration.standards().iter().min_by_key(|standard| standard.time) else { return };
    let hours = hours_between(oldest.time, run.time);
    let is_fresh = hours <= check.hours.0;
    result.working.show(|| {
        let text = format!("the calibration is {:.3} hours old; the limit is {}", Figure(hours), check.hours.0);
        Step::check(Code::CalibrationStale, is_fresh, text).clause(&check.clause)
    });
    if !is_fresh {
        let id = oldest.runs.last().map_or("", Text::as_str);
        let message = format!(
            "calibration {id} is {} hours old; calibrate every {} hours",
            hours.ceil() as i64,
            Figure(check.hours.0)
        );
        result.flag(Finding::note(Code::CalibrationStale, message).clause(&check.clause));
    }
}

/// The standard must be like the sample (GB/T 13610, 4.2).
fn check_standard_matches(lines: &[Line<'_>], method: &Method, result: &mut RunResult) {
    let Some(check) = &method.checks.standard_mismatch else { return };
    let checker = Checker::new(Code::StandardMismatch, &check.clause, result);
    // A curve has its own range.
    for line in lines.iter().filter(|line| !asks_for_curve(&line.id, method)) {
        let Some((sample, standard)) = line.value().zip(line.standard) else { continue };
        let least = sample / check.ratio.0;
        let most =
            if at_most(sample, check.minor_up_to.0) { check.minor_standard_up_to.0 } else { sample * check.ratio.0 };
        let is_alike = at_most(least, standard.certified) && at_most(standard.certified, most);
        checker.flag_unless(is_alike, Severity::Note, &line.id, result, || {
            let held = Figure(standard.certified);
            let [least, most] = [least, most].map(|end| beside(end, held.0, decimals_for(end, 3)));
            format!(
                "the standard holds {held} of {}; for this sample it should hold {least} to {most}",
                named(&line.id)
            )
        });
    }
}
