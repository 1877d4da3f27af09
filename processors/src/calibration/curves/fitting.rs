//! Fits each component's curve, and tests it.

use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{CurveFunction, CurveRules, Method};
use assayline_schemas::result::{Basis, CurvePoint, FittedCurve, RunResult};
use assayline_schemas::wording::{counted, listed, named};
use assayline_schemas::working::{Phase, Step};
use assayline_stats::curve::{Curve, Function, MAX_GOODNESS_OF_FIT, Point};
use serde::{Deserialize, Serialize};

use super::{clause, function_for};
use crate::calibration::{ResponseFactor, Standard};
use crate::figures::beside;

/// The slope is tried at this many steps across the range.
const SLOPE_STEPS: u32 = 100;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ComponentCurve {
    component: Text,
    channel: Option<Text>,
    basis: Basis,
    pub(super) function: CurveFunction,
    pub(super) outcome: Result<Accepted, Fault>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Accepted {
    pub(super) curve: Curve,
    /// The lowest and the highest of its standards.
    pub(super) responses: [f64; 2],
}

/// Why a component has no curve. The variants are stored by name.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Fault {
    TooFewStandards { found: usize, needed: usize },
    NoCertifiedUncertainty(Text),
    NoRepeatability(Text),
    Undetermined,
    PoorFit(f64),
    NotRising,
}

impl Fault {
    pub(super) fn describe(&self, function: CurveFunction) -> String {
        match self {
            Self::TooFewStandards { found, needed } => format!(
                "the session has {} at different levels, and a {function} curve needs {needed}; \
                 run more, or make it `single-point`",
                counted(*found, "standard")
            ),
            Self::NoCertifiedUncertainty(run) => {
                format!("the certificate in run {run} has no `uncertainty` for it, which a curve needs; add it")
            }
            Self::NoRepeatability(run) => format!(
                "the repeatability in run {run} is not known; set the method's `uncertainty.repeatability_percent`"
            ),
            Self::Undetermined => {
                format!("the standards determine no {function} curve; check them, or choose another function")
            }
            Self::PoorFit(goodness) => format!(
                "the {function} curve misses a standard by {} times its uncertainty, \
                 and the limit is {MAX_GOODNESS_OF_FIT}; check the standards, or choose another function",
                beside(*goodness, MAX_GOODNESS_OF_FIT, 2)
            ),
            Self::NotRising => format!(
                "the {function} curve does not rise throughout; check the standards, or choose a simpler function"
            ),
        }
    }
}

impl ComponentCurve {
    pub(super) fn is_of(&self, factor: &ResponseFactor) -> bool {
        (&self.component, &self.channel, self.basis) == (&factor.component, &factor.channel, factor.basis)
    }
}

/// The function to fit, with its formula. A single point has none.
fn model(function: CurveFunction) -> Option<(Function, &'static str)> {
    match function {
        CurveFunction::Linear => Some((Function::Linear, "b0 + b1·H")),
        CurveFunction::Quadratic => Some((Function::Quadratic, "b0 + b1·H + b2·H²")),
        CurveFunction::Cubic => Some((Function::Cubic, "b0 + b1·H + b2·H² + b3·H³")),
        CurveFunction::Power => Some((Function::Power, "b0 + b1·H^(1 + b2)")),
        CurveFunction::Exponential => Some((Function::Exponential, "b0 + b1·exp(b2·H)")),
        CurveFunction::SinglePoint => None,
    }
}

/// A curve, or the reason for none, for each peak of the standards of a session.
pub(super) fn fit_all(
    session: &[Standard],
    rules: &CurveRules,
    method: &Method,
    result: &mut RunResult,
) -> Vec<ComponentCurve> {
    let mut curves: Vec<ComponentCurve> = Vec::new();
    for factor in session.iter().rev().flat_map(|standard| &standard.factors) {
        let function = function_for(&factor.component, rules, method);
        let Some((model, formula)) = model(function) else { continue };
        if curves.iter().any(|curve| curve.is_of(factor)) {
            continue;
        }
        let outcome = points(session, factor, model).and_then(|points| {
            let (report, outcome) = fit(factor, function, model, points)?;
            show(&report, formula, result);
            result.curves.push(report);
            outcome
        });
        let ResponseFactor { component, channel, basis, .. } = factor.clone();
        curves.push(ComponentCurve { component, channel, basis, function, outcome });
    }
    flag_faults(&curves, rules, result);
    curves
}

/// The standards that have the same peak as `like`, by rising amount.
fn points(session: &[Standard], like: &ResponseFactor, function: Function) -> Result<Vec<CurvePoint>, Fault> {
    let mut factors: Vec<(&Standard, &ResponseFactor)> = Vec::new();
    for standard in session {
        factors
            .extend(standard.factors.iter().find(|factor| factor.is_same_peak(like)).map(|factor| (standard, factor)));
    }
    factors.sort_by(|(_, a), (_, b)| a.certified.total_cmp(&b.certified));
    let levels = factors.chunk_by(|(_, a), (_, b)| a.certified == b.certified).count();
    if levels < function.least_points() {
        return Err(Fault::TooFewStandards { found: levels, needed: function.least_points() });
    }
    let mut points = Vec::with_capacity(factors.len());
    for (standard, factor) in factors {
        let run = standard.runs.last().cloned().unwrap_or_default();
        let known = factor.uncertainty.as_deref();
        let Some((known, certificate)) = known.and_then(|known| Some((known, known.certificate?))) else {
            return Err(Fault::NoCertifiedUncertainty(run));
        };
        let Some(repeatability) = known.response else { return Err(Fault::NoRepeatability(run)) };
        let amount = known.injected;
        let response = amount / factor.factor;
        points.push(CurvePoint {
            run,
            amount,
            u_amount: certificate * amount,
            response,
            u_response: repeatability * response,
        });
    }
    points.sort_by(|a, b| a.amount.total_cmp(&b.amount));
    Ok(points)
}

/// A curve that fails a test is still reported.
fn fit(
    factor: &ResponseFactor,
    function: CurveFunction,
    model: Function,
    points: Vec<CurvePoint>,
) -> Result<(FittedCurve, Result<Accepted, Fault>), Fault> {
    let as_point =
        |point: &CurvePoint| Point { x: point.amount, u_x: point.u_amount, y: point.response, u_y: point.u_response };
    let curve = Curve::fit(model, &points.iter().map(as_point).collect::<Vec<_>>()).map_err(|_| Fault::Undetermined)?;
    let (parameters, u_parameters): (Vec<f64>, Vec<f64>) = curve.parameters().into_iter().unzip();
    if !parameters.iter().chain(&u_parameters).all(|figure| figure.is_finite()) {
        return Err(Fault::Undetermined);
    }
    let lowest = points.iter().map(|point| point.response).fold(f64::MAX, f64::min);
    let highest = points.iter().map(|point| point.response).fold(f64::MIN, f64::max);
    let rises_at =
        |step: u32| curve.slope(lowest + (highest - lowest) * f64::from(step) / f64::from(SLOPE_STEPS)) > 0.0;
    let Curve { residual_sum, goodness_of_fit, .. } = curve;
    let outcome = if goodness_of_fit > MAX_GOODNESS_OF_FIT {
        Err(Fault::PoorFit(goodness_of_fit))
    } else if !(0..=SLOPE_STEPS).all(rises_at) {
        Err(Fault::NotRising)
    } else {
        Ok(Accepted { curve, responses: [lowest, highest] })
    };
    let report = FittedCurve {
        component: factor.component.clone(),
        channel: factor.channel.clone(),
        function,
        parameters,
        u_parameters,
        residual_sum,
        goodness_of_fit,
        is_accepted: outcome.is_ok(),
        points,
    };
    Ok((report, outcome))
}

fn show(curve: &FittedCurve, formula: &str, result: &RunResult) {
    let id = &curve.component;
    for point in &curve.points {
        result.working.show(|| {
            let [x, u_x, y, u_y] = [point.amount, point.u_amount, point.response, point.u_response].map(Figure);
            Step::new(Phase::Curve, format!("run {}: y = {x:.9} (u {u_x:.3}), H = {y:.9} (u {u_y:.3})", point.run))
                .on(id)
        });
    }
    result.working.show(|| {
        let parameters = curve.parameters.iter().zip(&curve.u_parameters).enumerate();
        let parameters: Vec<String> =
            parameters.map(|(index, (b, u))| format!("b{index} = {b:.8e} (u {u:.2e})")).collect();
        Step::new(Phase::Curve, format!("y = G(H) = {formula}, with {}", parameters.join(", ")))
            .on(id)
            .clause(&clause())
    });
    if curve.is_accepted {
        result.working.show(|| {
            let text = format!(
                "the goodness of fit is {:.3}; the limit is {MAX_GOODNESS_OF_FIT}",
                Figure(curve.goodness_of_fit)
            );
            Step::check(Code::CalibrationCurve, true, text).on(id).clause(&clause())
        });
    }
}

/// Too few standards are no fault of this run, since every session starts so.
fn flag_faults(curves: &[ComponentCurve], rules: &CurveRules, result: &mut RunResult) {
    let severity = if rules.evaluate_only { Severity::Note } else { Severity::Suspect };
    let mut waiting = Vec::new();
    for ComponentCurve { component, function, outcome, .. } in curves {
        match outcome {
            Ok(_) => {}
            Err(Fault::TooFewStandards { found, needed }) => waiting.push((component, *found, *needed)),
            Err(fault) => {
                let message = format!("{} has no curve, since {}", named(component), fault.describe(*function));
                result.flag(Finding::new(Code::CalibrationCurve, severity, message).on(component).clause(&clause()));
            }
        }
    }
    waiting.sort_by_key(|(_, found, needed)| (*found, *needed));
    for alike in waiting.chunk_by(|a, b| (a.1, a.2) == (b.1, b.2)) {
        let (_, found, needed) = alike[0];
        let is_all = alike.len() == curves.len();
        let whose = if let [(id, ..)] = alike {
            format!("the curve of {}", named(id))
        } else if is_all {
            "each curve".to_owned()
        } else {
            format!("each curve of {}", listed(alike.iter().map(|(id, ..)| named(id))))
        };
        let message = format!("{whose} has {found} of the {needed} standards that it needs");
        if rules.evaluate_only {
            result.working.show(|| Step::new(Phase::Curve, message).clause(&clause()));
        } else {
            result.flag(Finding::note(Code::CalibrationCurve, message).clause(&clause()));
        }
    }
}
