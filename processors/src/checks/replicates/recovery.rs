//! The recovery of a spike.

use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};

use super::{Identity, Level, Replicates};
use crate::amendment::Amendment;
use crate::injection::certified_amounts;
use crate::judge::Judge;

/// What a spike adds to the last run of the same sample, as a share of what was added (ASTM D6968, 8.2.3.1).
/// What the sample does to the spike it does to its own figures, so a poor recovery is held against that run too.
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
    let unspiked = replicates.zip(sample.as_ref()).and_then(|(all, sample)| {
        all.of_sample(sample, method).map(|(_, replicate)| replicate).max_by_key(|replicate| replicate.time)
    });
    for (id, added) in added.iter().filter(|(_, added)| added.value.is_normal()) {
        let native = match unspiked.and_then(|unspiked| unspiked.level(id)) {
            Some(Level::At(native)) => native,
            _ => 0.0,
        };
        let amount = result.results.iter_mut().find(|amount| amount.component == *id);
        let percent = 100.0 * (amount.as_ref().and_then(|amount| amount.value).unwrap_or(0.0) - native) / added.value;
        if let Some(amount) = amount {
            amount.recovery_percent = Some(percent);
        }
        if let Some(check) = &method.checks.recovery {
            let over = unspiked.map_or_else(
                || "with no unspiked run of this sample to subtract".to_owned(),
                |unspiked| format!("over run {}", unspiked.id),
            );
            let judge = Judge::new(Code::Recovery, &check.clause, result);
            judge.flag_unless(check.percent.holds(percent), Severity::Suspect, id, result, || {
                format!("{} % of the added {id} was found, {over}; it should be {} %", Figure(percent), check.percent)
            });
        }
    }
    let unspiked = unspiked?;
    let mut findings = Vec::new();
    for failed in result.findings.iter().filter(|finding| finding.code == Code::Recovery) {
        findings.push(Finding { message: format!("in spike {}, {}", run.id, failed.message), ..failed.clone() });
    }
    (!findings.is_empty()).then(|| Amendment::of_run(run, &unspiked.id, unspiked.time, findings, None))
}
