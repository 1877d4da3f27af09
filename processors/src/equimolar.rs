//! The factors of one channel differ by at most a share of their mean (ASTM D6968, 8.2.2).

use assayline_schemas::decimal::within;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::named;
use assayline_schemas::working::Step;

use crate::calibration::{Calibration, ResponseFactor};
use crate::figures::beside;

/// Standards that were injected separately must agree too. A failure is only suspect, because rejecting the later
/// standard would keep an outdated one in force for ever.
pub(crate) fn check_joined_standards(calibration: &Calibration, method: &Method, result: &mut RunResult) {
    if calibration.standards().len() > 1 {
        check_equimolar(&calibration.factors(), Severity::Suspect, method, result);
    }
}

pub(crate) fn check_equimolar<'a>(
    factors: &(impl Iterator<Item = &'a ResponseFactor> + Clone),
    severity: Severity,
    method: &Method,
    result: &mut RunResult,
) {
    let Some(check) = &method.checks.equimolar_response else { return };
    for channel in &method.quantification.channels {
        let on_channel = || factors.clone().filter(|factor| factor.channel.as_ref() == Some(&channel.name));
        let by_size = |a: &&ResponseFactor, b: &&ResponseFactor| a.factor.total_cmp(&b.factor);
        let Some((lowest, highest)) = on_channel().min_by(by_size).zip(on_channel().max_by(by_size)) else { continue };
        let mean = on_channel().map(|factor| factor.factor).sum::<f64>() / on_channel().count() as f64;
        let range = highest.factor - lowest.factor;
        let is_equimolar = within(range, mean * check.percent.0 / 100.0, highest.factor);
        result.working.show(|| {
            let text = format!(
                "the factors on {} span {:.2} % of their mean; the limit is {} %",
                channel.name,
                100.0 * range / mean,
                check.percent.0
            );
            Step::check(Code::EquimolarResponse, is_equimolar, text).clause(&check.clause)
        });
        if !is_equimolar {
            let message = format!(
                "on {}, the factors of {} and {} differ by {} % of the mean; the limit is {} %. Check the standard and the detector's gases",
                channel.name,
                named(&highest.component),
                named(&lowest.component),
                beside(100.0 * range / mean, check.percent.0, 2),
                check.percent.0
            );
            result.flag(Finding::new(Code::EquimolarResponse, severity, message).clause(&check.clause));
        }
    }
}
