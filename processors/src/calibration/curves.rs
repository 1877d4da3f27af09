//! A calibration with several standards: which of them count, and each component's curve through them (ISO 6143).

mod fitting;

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, at_most};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{CurveFunction, CurveRules, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::named;
use assayline_schemas::working::{Phase, Step, Working};
use assayline_stats::curve::Curve;
use serde::{Deserialize, Serialize};

use self::fitting::ComponentCurve;
#[cfg(test)]
pub(crate) use self::fitting::Fault;
use super::{Calibration, ResponseFactor, Standard};
use crate::quantify::balance_by_difference;

const MAX_STANDARDS: usize = 20;
/// A standard is remembered this long after its session, so that its next injection has one to be compared with.
const COMPARED_FOR_HOURS: f64 = 40.0 * 24.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Curves {
    /// The last calibration with each of the instrument's standards, by time.
    pub(super) standards: Vec<Standard>,
    /// Through those of them that belong to the last one's session.
    fitted: Vec<ComponentCurve>,
}

/// What a response comes to where the method asks for a curve.
pub(crate) enum CurveReading<'a> {
    OnCurve(&'a Curve),
    /// No curve holds. The amount is an estimate, and the finding says why.
    Estimate(f64, Finding),
}

fn clause() -> Option<Text> {
    Some(Text::new_static("ISO 6143"))
}

/// What is found by difference needs no curve.
pub(super) fn function_for(id: &Text, rules: &CurveRules, method: &Method) -> CurveFunction {
    if balance_by_difference(method) == Some(id) { CurveFunction::SinglePoint } else { rules.function_for(id) }
}

/// Whether the method has the component's amount read from a curve.
pub(crate) fn asks_for_curve(id: &Text, method: &Method) -> bool {
    let Some(rules) = &method.calibration.curve else { return false };
    !rules.evaluate_only && function_for(id, rules, method) != CurveFunction::SinglePoint
}

fn has_same_certificate(first: &Standard, second: &Standard) -> bool {
    let is_in = |factor: &ResponseFactor, standard: &Standard| {
        standard.factors.iter().any(|other| other.is_same_peak(factor) && other.certified == factor.certified)
    };
    // One of them may lack a peak, or an entry of the certificate.
    first.factors.iter().all(|factor| is_in(factor, second)) || second.factors.iter().all(|factor| is_in(factor, first))
}

impl Calibration {
    /// Each standard's last calibration. One that was made without curves knows only its own standard.
    fn remembered(&self) -> &[Standard] {
        self.curves.as_ref().map_or(&self.standards[..self.standards.len().min(1)], |curves| &curves.standards)
    }

    /// The standards that the curves go through, by time.
    pub(super) fn session(&self, rules: &CurveRules) -> &[Standard] {
        let standards = self.remembered();
        &standards[standards.partition_point(|old| hours_between(old.time, self.time) > rules.session_hours.0)..]
    }

    /// The last calibration with the standard that `new` was made with.
    pub(super) fn of_same_standard_as(&self, new: &Self) -> Option<Self> {
        let standard = new.standards.first()?;
        let same = self.remembered().iter().find(|old| has_same_certificate(old, standard))?;
        Some(Self::new(same.clone(), None))
    }

    /// Whether it repeats the standard of the calibration `before`, with no other in its session.
    pub(super) fn is_routine_after(&self, before: Option<&Self>, rules: &CurveRules) -> bool {
        let ([standard], Some(last)) = (self.session(rules), before.and_then(|before| before.standards.first())) else {
            return false;
        };
        has_same_certificate(standard, last)
    }

    /// Adds the new standard to those of the calibration `before`, fits the curves, and reports them.
    pub(super) fn fit_curves(
        &mut self,
        before: Option<&Self>,
        rules: &CurveRules,
        method: &Method,
        result: &mut RunResult,
    ) {
        let Some(new) = self.standards.first() else { return };
        let is_kept = |old: &&Standard| {
            !has_same_certificate(old, new)
                && hours_between(old.time, new.time) <= rules.session_hours.0 + COMPARED_FOR_HOURS
        };
        let mut standards: Vec<Standard> =
            before.map_or(&[][..], Self::remembered).iter().filter(is_kept).chain([new]).cloned().collect();
        standards.drain(..standards.len().saturating_sub(MAX_STANDARDS));
        self.curves = Some(Box::new(Curves { standards, fitted: Vec::new() }));

        let session = self.session(rules).to_vec();
        let fitted = fitting::fit_all(&session, rules, method, result);
        let gives_results = !rules.evaluate_only && !fitted.is_empty();
        if let Some(curves) = &mut self.curves {
            curves.fitted = fitted;
        }
        if gives_results {
            self.rest_on(session);
        }
    }

    /// A result rests on every standard of the curves. So it names them all, and takes on what is suspect in any.
    fn rest_on(&mut self, session: Vec<Standard>) {
        for mut standard in session.into_iter().rev() {
            if self.standards.iter().any(|listed| listed.runs == standard.runs) {
                continue;
            }
            for later in &self.standards {
                standard.give_way_to(later);
            }
            self.standards.push(standard);
        }
    }

    fn curve_of(&self, factor: &ResponseFactor) -> Option<&ComponentCurve> {
        self.curves.as_ref()?.fitted.iter().find(|curve| curve.is_of(factor))
    }

    /// The curve of a factor's peak, if it has passed its tests.
    pub(super) fn accepted_curve(&self, factor: &ResponseFactor) -> Option<&Curve> {
        Some(&self.curve_of(factor)?.outcome.as_ref().ok()?.curve)
    }

    /// `None` unless the method asks for a curve of this factor's component.
    pub(crate) fn read_curve(
        &self,
        factor: &ResponseFactor,
        response: f64,
        method: &Method,
        working: &Working,
    ) -> Option<CurveReading<'_>> {
        let rules = method.calibration.curve.as_ref()?;
        let id = &factor.component;
        if !asks_for_curve(id, method) {
            return None;
        }
        let finding = |message: String| Finding::suspect(Code::CalibrationCurve, message).on(id).clause(&clause());
        let by_factor = |reason: String| {
            let message = format!("{} is estimated from one standard, since {reason}", named(id));
            Some(CurveReading::Estimate(factor.factor * response, finding(message)))
        };
        let fitted = match self.curve_of(factor).filter(|curve| curve.function == rules.function_for(id)) {
            Some(ComponentCurve { outcome: Ok(fitted), .. }) => fitted,
            Some(ComponentCurve { outcome: Err(fault), function, .. }) => return by_factor(fault.describe(*function)),
            None => {
                return by_factor(
                    "the calibration has no such curve; run the standards, or `reprocess` them".to_owned(),
                );
            }
        };
        let [lowest, highest] = fitted.responses;
        let margin = rules.margin_percent.0 / 100.0;
        let is_inside = at_most(lowest * (1.0 - margin), response) && at_most(response, highest * (1.0 + margin));
        let text = || {
            let [response, lowest, highest] = [response, lowest, highest].map(Figure);
            format!("a response of {response}, and its standards span {lowest} to {highest}")
        };
        if is_inside {
            working.show(|| {
                Step::check(Code::CalibrationCurve, true, format!("it has {}", text())).on(id).clause(&clause())
            });
            return Some(CurveReading::OnCurve(&fitted.curve));
        }
        // A polynomial may turn anywhere beyond its points, so the estimate is in proportion to the nearer end.
        let end = response.max(lowest).min(highest);
        let message =
            format!("{} is only estimated, since it has {}; add a standard beyond the sample", named(id), text());
        Some(CurveReading::Estimate(fitted.curve.amount(end) * response / end, finding(message)))
    }

    /// The amount for a response, by the curve where the method asks for one and else by the factor.
    pub(crate) fn amount_for(&self, factor: &ResponseFactor, response: f64, method: &Method) -> f64 {
        match self.read_curve(factor, response, method, &Working::default()) {
            Some(reading) => reading.amount(response),
            None => factor.factor * response,
        }
    }
}

impl CurveReading<'_> {
    pub(crate) fn amount(&self, response: f64) -> f64 {
        match self {
            Self::OnCurve(curve) => curve.amount(response),
            Self::Estimate(amount, _) => *amount,
        }
    }

    pub(crate) fn show(&self, id: &Text, response: f64, working: &Working) {
        working.show(|| {
            let [response, amount] = [response, self.amount(response)].map(Figure);
            let text = match self {
                Self::OnCurve(_) => format!("on the curve: G({response:.9}) = {amount:.9}"),
                Self::Estimate(..) => {
                    format!("with no curve that holds, in proportion: {response:.9} gives {amount:.9}")
                }
            };
            Step::new(Phase::Amount, text).on(id).clause(&clause())
        });
    }
}
