//! Where the response is not linear, a one-point calibration misreads other levels. The instrument's linearity runs
//! say by how much.

use assayline_schemas::decimal::{Figure, at_most};
use assayline_schemas::finding::{Code, Severity};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::wording::named;

use super::LinearitySeries;
use crate::calibration::{Calibration, asks_for_curve};
use crate::checker::Checker;
use crate::figures::with_limit;
use crate::quantify::{dilution, pressure_ratio, quantifies};

pub(crate) fn nonlinearity_error(
    series: Option<&LinearitySeries>,
    run: &Run,
    calibration: &Calibration,
    method: &Method,
    result: &mut RunResult,
) {
    let Some(series) = series else { return };
    let share_injected = pressure_ratio(run).unwrap_or(1.0) / dilution(run);
    let clause = method.checks.linearity.as_ref().and_then(|check| check.clause.clone());
    let checker = Checker::new(Code::Linearity, &clause, result);
    for factor in calibration.factors().filter(|factor| quantifies(factor, method)) {
        let id = &factor.component;
        if asks_for_curve(id, method) {
            continue;
        }
        let Some(level) = result.amount(id).and_then(|amount| amount.value) else { continue };
        let factor_at = |amount| series.factor_at(id, factor.channel.as_ref(), amount, run.time);
        let Some((at_sample, at_standard)) = factor_at(level * share_injected).zip(factor_at(factor.certified)) else {
            continue;
        };
        let error = level * (1.0 - at_sample / at_standard);
        let limit = match method.limit(Measure::Repeatability, id, level, run.time) {
            Some(r) => r.value,
            None => level * method.soundness.linearity_percent.0 / 100.0,
        };
        checker.flag_unless(at_most(error.abs(), limit), Severity::Suspect, id, result, || {
            let [size, limit] = with_limit(error.abs(), limit);
            format!(
                "by the linearity runs, a standard of {} reads {} {size} too {} at this level; the limit is {limit}",
                Figure(factor.certified),
                named(id),
                if error < 0.0 { "low" } else { "high" },
            )
        });
    }
}
