//! The recovery of a spike.

use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::named;

use super::{Identity, Level, Replicates};
use crate::amendment::Amendment;
use crate::checker::Checker;
use crate::figures::{beside, nearer_end};
use crate::injection::certified_amounts;

/// What a spike adds to the last run of the same sample, as a share of what was added (ASTM D6968, 8.2.3.1).
/// A matrix effect on the spike also affects the sample's figures, so a poor recovery flags the unspiked run too.
pub(crate) fn recovery(
    replicates: Option<&Replicates>,
    run: &Run,
    method: &Method,
    result: &mut RunResult,
) -> Option<Amendment> {
    let added = match certified_amounts(run, method) {
        Ok(added) if !added.is_empty() => added,
        Ok(_) => {
            let message = "a spike needs `standard`, the amount of each component that was added";
            result.flag(Finding::fail(Code::MissingData, message));
            return None;
        }
        Err(finding) => {
            result.flag(finding);
            return None;
        }
    };
    let sample = Identity::of(run).map(|identity| Identity { kind: Kind::Sample, ..identity });
    let unspiked = replicates.zip(sample.as_ref()).and_then(|(replicates, sample)| {
        replicates.of_sample(sample, method).map(|(_, replicate)| replicate).max_by_key(|replicate| replicate.time)
    });
    for (id, added) in added.iter().filter(|(_, added)| added.value.is_normal()) {
        let native = match unspiked.and_then(|unspiked| unspiked.level(id)) {
            Some(Level::At(native)) => native,
            _ => 0.0,
        };
        let amount = result.results.iter_mut().find(|amount| amount.component == *id);
        let found = amount.as_ref().and_then(|amount| amount.value).unwrap_or(0.0);
        let percent = 100.0 * (found - native) / added.value;
        if let Some(amount) = amount {
            amount.recovery_percent = Some(percent);
        }
        if let Some(check) = &method.checks.recovery {
            let over = match unspiked {
                Some(unspiked) => format!("over run {}", unspiked.id),
                None => "with no unspiked run of this sample to subtract".to_owned(),
            };
            let checker = Checker::new(Code::Recovery, &check.clause, result);
            checker.flag_unless(check.percent.holds(percent), Severity::Suspect, id, result, || {
                format!(
                    "{} % of the added {} was found, {over}; it should be {} %",
                    beside(percent, nearer_end(percent, check.percent), 1),
                    named(id),
                    check.percent
                )
            });
        }
    }
    let unspiked = unspiked?;
    let mut findings = Vec::new();
    for failed in result.findings.iter().filter(|finding| finding.code == Code::Recovery) {
        findings.push(Finding { message: format!("in spike {}, {}", run.id, failed.message), ..failed.clone() });
    }
    if findings.is_empty() {
        return None;
    }
    Some(Amendment::of_run(run, &unspiked.id, unspiked.time, findings, None))
}
