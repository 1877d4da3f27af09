//! Quantification by internal standard (T/CIESC, clause 10).

use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Basis, RunResult};
use assayline_schemas::run::{Conditions, Run};
use assayline_schemas::wording::named;
use assayline_schemas::working::{Phase, Step};

use super::{Line, leave_out, quantify_calibrated, response};
use crate::calibration::Calibration;
use crate::checker::Checker;
use crate::figures::{beside, nearer_end};
use crate::identify::Chromatogram;
use crate::uncertainty::Inputs;

/// The internal standard of one run, with the masses that were weighed.
pub(crate) struct InternalStandard {
    /// A_s
    response: f64,
    /// c_s, in its solution.
    percent: f64,
    /// m_s, of that solution.
    mass: f64,
    /// m or m_i, of the sample or of the standard solution.
    sample_mass: f64,
}

impl InternalStandard {
    /// `None` if the method has no internal standard.
    pub(crate) fn of(
        run: &Run,
        peaks: &Chromatogram<'_>,
        method: &Method,
        basis: Basis,
    ) -> Option<Result<Self, Finding>> {
        let id = method.quantification.internal_standard.as_ref()?;
        let Some(signal) = peaks.signals.iter().find(|signal| signal.is(id) && signal.is_detected()) else {
            let message = format!("the internal standard, {}, has no peak; prepare the solution again", named(id));
            return Some(Err(Finding::fail(Code::InternalStandard, message).on(id)));
        };
        let weighed = |name: &str, pick: fn(&Conditions) -> Option<f64>| {
            let figure = run.condition(pick).filter(|figure| *figure > 0.0);
            figure.ok_or_else(|| {
                Finding::fail(Code::MissingData, format!("`conditions.{name}` is missing or 0; send it with the run"))
            })
        };
        Some(response(signal, basis).and_then(|response| {
            Ok(Self {
                response,
                sample_mass: weighed("sample_mass_g", |conditions| conditions.sample_mass_g)?,
                mass: weighed("istd_mass_g", |conditions| conditions.istd_mass_g)?,
                percent: weighed("istd_percent", |conditions| conditions.istd_percent)?,
            })
        }))
    }

    /// RRF = (c_i / c_s) · (m_i / m_s) · (A_s / A_i) (10.1).
    pub(crate) fn relative_response_factor(&self, certified: f64, response: f64) -> f64 {
        (certified / self.percent) * (self.sample_mass / self.mass) * (self.response / response)
    }

    /// Its response for each per cent that it makes up of the injected solution. That stays the same from run to run.
    pub(crate) fn response_for_share(&self) -> f64 {
        self.response / (self.percent * self.mass / (self.mass + self.sample_mass))
    }

    /// Every amount is divided by its response, so a slip with the pipette would pass into all of them.
    fn check_response(&self, calibration: &Calibration, method: &Method, result: &mut RunResult) {
        let in_calibration = calibration.standards().first().and_then(|standard| standard.internal_response);
        let Some((in_calibration, id)) = in_calibration.zip(method.quantification.internal_standard.as_ref()) else {
            return;
        };
        let share = self.response_for_share() / in_calibration;
        let limits = method.soundness.istd_response;
        let checker = Checker::new(Code::InternalStandard, &None, result);
        checker.flag_unless(limits.holds(share), Severity::Suspect, id, result, || {
            format!(
                "for the masses given, the internal standard's response is {} times that in the calibration; the limits are {limits}", beside(share, nearer_end(share, limits), 2)
            )
        });
    }

    /// The figures of [`Self::relative_response_factor`].
    pub(crate) fn show_factor(&self, certified: f64, response: f64) -> String {
        let Self { response: istd_response, percent, mass, sample_mass } = self;
        format!(
            "RRF = (c_i / c_s) · (m_i / m_s) · (A_s / A_i) = ({certified} / {percent}) · ({sample_mass} / {mass}) · ({istd_response} / {response})"
        )
    }
}

pub(super) fn quantify<'a, 'p: 'a>(
    run: &Run,
    peaks: &mut Chromatogram<'p>,
    method: &'p Method,
    calibration: &'a Calibration,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> Result<Vec<Line<'a>>, Finding> {
    let basis = calibration.factors().next().map_or(Basis::Area, |factor| factor.basis);
    let Some(internal) = InternalStandard::of(run, peaks, method, basis).transpose()? else { return Ok(Vec::new()) };
    internal.check_response(calibration, method, result);
    let (lines, uncalibrated) = quantify_calibrated(peaks, calibration, |signal, factor, area| {
        let InternalStandard { response, percent, mass, sample_mass } = internal;
        // c = RRF · (A / A_s) · m_s · c_s / m (10.2)
        let amount = factor.factor * (area / response) * mass * percent / sample_mass;
        result.working.show(|| {
            let [rrf, amount] = [factor.factor, amount].map(Figure);
            let text = format!("c = RRF · (A / A_s) · m_s · c_s / m = {rrf:.9} · ({area} / {response}) · {mass} · {percent} / {sample_mass} = {amount:.9}");
            Step::new(Phase::Amount, text).on(&factor.component).clause(&method.quantification.clause)
        });
        // The repeatability is that of the ratio A / A_s. An error in c_s cancels, as the factor has it too.
        (amount, inputs.by_factor(factor, signal, amount))
    })?;
    for index in uncalibrated {
        if peaks.signals[index].id != method.quantification.internal_standard {
            leave_out(&mut peaks.signals[index], method, result);
        }
    }
    Ok(lines)
}
