//! The verdict on a sample, which may have been injected several times.

use assayline_history::{Error, Selection, StoredRun, View};
use assayline_processors::are_replicates;
use assayline_schemas::audit::JudgedInjection;
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::specification::{Specification, Verdict};
use assayline_schemas::time::hours_between;
use assayline_study::streams::{LINE_HOURS, MAX_INJECTIONS};
use jiff::{SignedDuration, Timestamp};

use crate::revisions::run_of;

const RUNS_AT_A_TIME: usize = 2_000;

/// The run and the other usable injections of its sample, the earliest first, all judged by the same limits. It is
/// empty if no specification covers any of them. `result` is that of `stored`, with its findings across labs.
pub(super) fn judged_injections(
    view: &View,
    stored: &StoredRun,
    result: &RunResult,
    method: &Method,
) -> Result<Vec<JudgedInjection>, Error> {
    let mut injections = vec![result.clone()];
    if result.usable && result.kind == Kind::Sample {
        injections.extend(other_injections(view, &run_of(stored)?, method)?);
    }
    // The stream may have come with one injection only.
    let Some(judged) = injections.iter().find(|injection| !injection.specifications.is_empty()) else {
        return Ok(Vec::new());
    };
    let specifications: Vec<Specification> = judged.specifications.iter().map(Verdict::specification).collect();
    injections.sort_by_key(|injection| injection.time);
    let judge = |mut injection: RunResult| {
        injection.specifications.clear();
        for specification in &specifications {
            injection.judge(specification);
        }
        JudgedInjection { run: injection.key(), specifications: injection.specifications }
    };
    Ok(injections.into_iter().map(judge).collect())
}

/// The worst verdict on each specification. If every injection is within a limit, so is their mean.
pub(super) fn worst(injections: &[JudgedInjection]) -> Vec<Verdict> {
    let count = injections.first().map_or(0, |injection| injection.specifications.len());
    let worst_on = |index: usize| {
        let verdicts = injections.iter().filter_map(|injection| injection.specifications.get(index));
        verdicts.max_by_key(|verdict| verdict.verdict).cloned()
    };
    (0..count).filter_map(worst_on).collect()
}

/// The usable results of the run's replicates, both before and after it.
fn other_injections(view: &View, run: &Run, method: &Method) -> Result<Vec<RunResult>, Error> {
    let Some(sample) = &run.sample else { return Ok(Vec::new()) };
    let window =
        SignedDuration::try_from_secs_f64(3600.0 * method.soundness.replicate_hours.0).unwrap_or(SignedDuration::MAX);
    let around = Selection::of_instrument(&run.lab, &run.instrument).with("method", &method.id).with("kind", "sample");
    let around = around.between(
        run.time.checked_sub(window).unwrap_or(Timestamp::MIN),
        run.time.checked_add(window).unwrap_or(Timestamp::MAX),
    );
    let has_sampling_time = |run: &Run| run.condition(|conditions| conditions.sampled).is_some();
    let mut is_one_sample = has_sampling_time(run);
    let mut all_have_stream = run.stream.is_some();
    let (mut first, mut last) = (run.time, run.time);
    let mut replicates = Vec::new();
    for versions in view.versions(&around)?.chunks(RUNS_AT_A_TIME) {
        for other in view.stored_runs(versions)? {
            let is_namesake = other.result.sample.as_ref().is_some_and(|name| are_alike(name, sample));
            if !is_namesake || other.result.key() == run.key() || !other.result.usable {
                continue;
            }
            let other_run = run_of(&other)?;
            if are_replicates(run, &other_run, method) {
                is_one_sample |= has_sampling_time(&other_run);
                all_have_stream &= other_run.stream.is_some();
                first = first.min(other_run.time);
                last = last.max(other_run.time);
                replicates.push((other.result.key(), other.result.revision));
            }
        }
    }
    // Many runs of one name without a time of sampling are of a line, if each has the stream or they go on for long.
    let may_be_line = !is_one_sample && (all_have_stream || hours_between(first, last) >= LINE_HOURS);
    if replicates.is_empty() || (may_be_line && replicates.len() >= MAX_INJECTIONS) {
        return Ok(Vec::new());
    }
    let mut results = view.results_of(&replicates)?;
    results.retain(|result| result.usable);
    Ok(results)
}
