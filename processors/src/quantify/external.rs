//! Quantification by external standard (GB/T 13610, 7.2).

use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::Finding;
use assayline_schemas::method::{HeaviesRules, Method};
use assayline_schemas::result::{Basis, Heavies, HeavyFraction, RunResult};
use assayline_schemas::run::Reading;
use assayline_schemas::working::{Phase, Step, Working};

use super::composition::balance_by_difference;
use super::{Line, leave_out, quantify_calibrated, response};
use crate::calibration::{Calibration, CurveReading, ResponseFactor};
use crate::identify::{Chromatogram, Signal};
use crate::uncertainty::{Budget, Inputs, Source};

/// y = y_std · H / H_std (7.2.1), where the factor is y_std / H_std; then the heavies.
pub(super) fn quantify<'a, 'p: 'a>(
    peaks: &mut Chromatogram<'p>,
    method: &'p Method,
    calibration: &'a Calibration,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> Result<Vec<Line<'a>>, Finding> {
    let (mut lines, uncalibrated) = quantify_calibrated(peaks, calibration, |signal, factor, response| {
        if let Some(reading) = calibration.read_curve(factor, response, method, &result.working) {
            return by_curve(reading, signal, factor, response, inputs, result);
        }
        let amount = factor.factor * response;
        result.working.show(|| {
            let [certified, standard, response, amount] =
                [factor.certified, factor.certified / factor.factor, response, amount].map(Figure);
            let text = format!(
                "y = y_std · H / H_std = {certified:.9} · {response:.9} / {standard:.9} = {amount:.9}, by {}",
                factor.basis
            );
            Step::new(Phase::Amount, text).on(&factor.component).clause(&method.quantification.clause)
        });
        (amount, inputs.by_factor(factor, signal, amount))
    })?;
    let by_difference = balance_by_difference(method);
    // Where the back-flushed peak and its split are both there, the split gives its molar mass and is not counted again.
    let whole = method
        .heavies
        .as_ref()
        .and_then(|rules| rules.split_of.as_ref())
        .filter(|whole| detected(peaks, whole).is_some());
    let split = if whole.is_some() { result.heavies.clone() } else { None };
    let is_in_split = |id: &Text| split.iter().flat_map(|split| &split.fractions).any(|part| part.component == *id);
    lines.retain(|line| !is_in_split(&line.id));

    for index in uncalibrated {
        let signal = &peaks.signals[index];
        let Some(id) = signal.id.clone() else { continue };
        let is_accounted_for = Some(&id) == by_difference || is_in_split(&id) || lines.iter().any(|line| line.id == id);
        if is_accounted_for {
            continue;
        }
        let mut amount = None;
        if let Some(rules) = &method.heavies {
            let molar_mass = match &split {
                Some(split) if whole == Some(&id) => Some(split.molar_mass),
                _ => rules.molar_mass.get(&id).map(|mass| mass.0),
            };
            if let Some(molar_mass) = molar_mass {
                amount = back_flushed(signal, molar_mass, peaks, &lines, rules, inputs, &result.working)?;
            }
        }
        match amount {
            Some((value, budget)) => lines.push(Line { budget, ..Line::new(&id, method, Reading::Value(value)) }),
            None => leave_out(&mut peaks.signals[index], method, result),
        }
    }
    Ok(lines)
}

/// y = G(H), with u²(y) = (dG/dH)² · u²(H) + the variance of the curve at H (ISO 6143).
fn by_curve(
    reading: CurveReading<'_>,
    signal: &Signal<'_>,
    factor: &ResponseFactor,
    response: f64,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> (f64, Budget) {
    let id = &factor.component;
    let amount = reading.amount(response);
    reading.show(id, response, &result.working);
    match reading {
        CurveReading::OnCurve(curve) => {
            let mut budget = inputs.input(Source::Curve, id, signal.channel, Some(curve.u_amount(response)));
            budget.add(curve.slope(response) * response, &inputs.response(signal, factor.basis, amount.abs()));
            (amount, budget)
        }
        CurveReading::Estimate(_, finding) => {
            result.flag(finding);
            (amount, inputs.input(Source::Curve, id, signal.channel, None))
        }
    }
}

fn detected<'p, 'a>(peaks: &'p Chromatogram<'a>, id: &Text) -> Option<&'p Signal<'a>> {
    peaks.signals.iter().find(|signal| signal.is(id) && signal.is_detected())
}

/// y(Cn) = y(C5) · A(Cn) · M(C5) / (A(C5) · M(Cn)) (7.2.2). `None` if its channel has no pentanes.
fn back_flushed(
    heavy: &Signal<'_>,
    molar_mass: f64,
    peaks: &Chromatogram<'_>,
    lines: &[Line<'_>],
    rules: &HeaviesRules,
    inputs: &mut Inputs<'_>,
    working: &Working,
) -> Result<Option<(f64, Budget)>, Finding> {
    let mut of_amount_c5 = Budget::default();
    let mut of_area_c5 = Budget::default();
    let mut amount_c5 = 0.0;
    let mut area_c5 = 0.0;
    for id in &rules.reference {
        let Some(line) = lines.iter().find(|line| line.id == *id) else { continue };
        let signal = peaks
            .signals
            .iter()
            .find(|signal| signal.is(id) && signal.is_detected() && signal.channel == heavy.channel);
        if let Some((amount, signal)) = line.value().zip(signal) {
            let area = response(signal, Basis::Area)?;
            amount_c5 += amount;
            area_c5 += area;
            of_amount_c5.add(1.0, &line.budget);
            of_area_c5.add(area, &inputs.response(signal, Basis::Area, amount));
        }
    }
    let area = response(heavy, Basis::Area)?;
    if area_c5 <= 0.0 {
        return Ok(None);
    }
    let amount = amount_c5 * area * rules.reference_molar_mass.0 / (area_c5 * molar_mass);
    working.show(|| {
        let [y5, a, m5, a5, m, y] =
            [amount_c5, area, rules.reference_molar_mass.0, area_c5, molar_mass, amount].map(Figure);
        let text = format!("y = y(C5) · A · M(C5) / (A(C5) · M) = {y5:.9} · {a:.9} · {m5} / ({a5:.9} · {m}) = {y:.9}");
        Step { component: heavy.id.clone(), ..Step::new(Phase::Amount, text).clause(&rules.clause) }
    });
    let mut relative = Budget::sum([(amount_c5.recip(), &of_amount_c5), (-area_c5.recip(), &of_area_c5)]);
    relative.add(1.0, &inputs.response(heavy, Basis::Area, amount));
    relative.add(1.0, &inputs.borrowed_factor(heavy));
    Ok(Some((amount, relative.times(amount))))
}

/// Reports the split of the heavies, x_i = (A_i / M_i) / Σ(A / M) (A.3), and says whether the run holds nothing else.
pub(super) fn is_split_of_heavies(peaks: &Chromatogram<'_>, method: &Method, result: &mut RunResult) -> bool {
    let Some(rules) = &method.heavies else { return false };
    let part = |id: &Text| Some((id.clone(), detected(peaks, id)?.response(Basis::Area)?, rules.molar_mass.get(id)?.0));
    let parts: Vec<(Text, f64, f64)> = rules.split.iter().filter_map(part).collect();
    let moles: f64 = parts.iter().map(|(_, area, molar_mass)| area / molar_mass).sum();
    if parts.len() < 2 || !moles.is_normal() {
        return false;
    }
    let molar_mass = parts.iter().map(|(_, area, _)| area).sum::<f64>() / moles;
    result.working.show(|| {
        let [area, moles, mass] = [molar_mass * moles, moles, molar_mass].map(Figure);
        Step::new(Phase::Amount, format!("the heavies' M = ΣA / Σ(A / M) = {area:.9} / {moles:.9} = {mass:.9}"))
            .clause(&rules.clause)
    });
    let fraction = |(component, area, molar_mass)| HeavyFraction { component, fraction: area / molar_mass / moles };
    result.heavies = Some(Heavies { fractions: parts.into_iter().map(fraction).collect(), molar_mass });
    peaks.signals.iter().filter_map(|signal| signal.id.as_ref()).all(|id| rules.split.contains(id))
}
