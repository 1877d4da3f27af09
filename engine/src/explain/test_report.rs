//! Finds what the test report of a sample says.

use assayline_history::{Error, Folder, Selection, StoredRun, Version, View};
use assayline_processors::are_replicates;
use assayline_schemas::audit::TestReport;
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{BATCH_KEYS, Extra, Run};
use assayline_schemas::wording::listed;
use jiff::SignedDuration;

use super::{RunName, conformity, stored_run, whole_result};
use crate::correction::MethodCache;
use crate::failure::{Failure, Result};
use crate::revisions::run_of;
use crate::{alarms, cylinders};

/// The ways in which senders spell the place in `info`.
const PLACE_KEYS: [&str; 5] = ["place", "location", "place of sampling", "采样地点", "место отбора"];

/// `name` is of a run, or else of a sample, whose final result or last injection is then reported.
pub fn test_report(folder: &Folder, name: &RunName) -> Result<TestReport> {
    let version = match name.find(folder) {
        Err(Failure::Missing(unknown)) => run_of_sample(folder, name)?.ok_or(Failure::Missing(unknown))?,
        found => found?,
    };
    let decisions = folder.decisions_after(0)?;
    Ok(folder.view(|view| {
        let stored = stored_run(view, &version)?;
        let result = whole_result(view, &stored)?;
        let mut method_cache = MethodCache::new(&[]);
        method_cache.fetch(view, &result.method_hash)?;
        let method = method_cache.method(&result.method_hash)?;
        let replicate = earlier_replicates(view, &stored, method)?
            .into_iter()
            .find(|earlier| earlier.result.is_valid() && fits_finals(&earlier.result, &result));
        // The sample's particulars may have come with its first injection only.
        let run = run_of(&stored)?;
        let first = replicate.as_ref().map(run_of).transpose()?.unwrap_or_default();
        let sampled = |run: &Run| run.condition(|conditions| conditions.sampled);
        let mut info: Extra = first.info.clone().into_iter().chain(run.info.clone()).collect();
        let injections = conformity::judged_injections(view, &stored, &result, method)?;
        Ok(TestReport {
            method_title: method.title.clone(),
            batch: remove_info(&mut info, &BATCH_KEYS).or(run.batch().map(String::from)),
            place: remove_info(&mut info, &PLACE_KEYS),
            sampled: sampled(&run).or(sampled(&first)),
            analyst: run.operator.clone().or(first.operator),
            info: info.into_iter().map(|(key, value)| (key, plain_text(value))).collect(),
            replicate: replicate.map(|earlier| earlier.result),
            doubts: alarms::doubting(view, &result)?.into_iter().map(|alarm| alarm.message).collect(),
            certificates: cylinders::behind(&result, &decisions),
            newer_certificates: cylinders::newer_than_behind(&result, &decisions),
            specifications: conformity::worst(&injections),
            injections,
            result,
        })
    })?)
}

/// The run that has the sample's final result, or else its last injection that is not void.
fn run_of_sample(folder: &Folder, name: &RunName) -> Result<Option<Version>> {
    let sample = name.selection("sample").with("kind", "sample");
    let (owners, mut newest) = folder.view(|view| Ok((view.owners(&sample)?, view.newest(&sample, None, 64)?)))?;
    if owners.len() > 1 {
        let owners = listed(owners.iter().map(|owner| owner.join("/")));
        return Err(Failure::Conflict(format!("the sample was measured by {owners}; say which, or give a run's id")));
    }
    let results = folder.view(|view| view.results_of(&newest))?;
    let Some(last) = results.iter().position(|result| !result.is_void()) else { return Ok(None) };
    let with_final = folder.view(|view| run_with_final(view, &newest[last]))?;
    Ok(Some(with_final.unwrap_or_else(|| newest.swap_remove(last))))
}

/// The newest come first. A name that was used before for another sample is passed over.
pub(super) fn earlier_replicates(view: &View, stored: &StoredRun, method: &Method) -> Result<Vec<StoredRun>, Error> {
    const MAX_RUNS: usize = 2_000;
    let result = &stored.result;
    let Some(sample) = &result.sample else { return Ok(Vec::new()) };
    let window = SignedDuration::try_from_secs_f64(3600.0 * method.soundness.replicate_hours.0).ok();
    let of_kind = Selection::of_instrument(&result.lab, &result.instrument)
        .with("method", &result.method)
        .with("kind", result.kind.as_str());
    let recent = Selection { from: window.and_then(|window| result.time.checked_sub(window).ok()), ..of_kind };
    let run = run_of(stored)?;
    let mut replicates = Vec::new();
    for earlier in view.stored_runs(&view.newest(&recent, Some(&result.key()), MAX_RUNS)?)? {
        let is_namesake = earlier.result.sample.as_ref().is_some_and(|name| are_alike(name, sample));
        let is_same_injection = earlier.result.time == result.time && !run.peaks.is_empty();
        if is_namesake && !is_same_injection && are_replicates(&run, &run_of(&earlier)?, method) {
            replicates.push(earlier);
        }
    }
    Ok(replicates)
}

/// Finds the run with the final result among `last` and its earlier replicates.
fn run_with_final(view: &View, last: &Version) -> Result<Option<Version>, Error> {
    let last = stored_run(view, last)?;
    let mut method_cache = MethodCache::new(&[]);
    method_cache.fetch(view, &last.result.method_hash)?;
    let earlier = earlier_replicates(view, &last, method_cache.method(&last.result.method_hash)?)?;
    let has_final = |run: &StoredRun| run.result.results.iter().any(|amount| amount.final_reported.is_some());
    Ok([last].into_iter().chain(earlier).find(has_final).map(|run| (run.result.key(), run.result.revision)))
}

/// Whether each final figure of `result` is its mean with `other`.
fn fits_finals(other: &RunResult, result: &RunResult) -> bool {
    result.results.iter().all(|amount| {
        let values = amount.value.zip(other.amount(&amount.component).and_then(|other| other.value));
        values.zip(amount.final_value).is_none_or(|((a, b), mean)| a.midpoint(b) == mean)
    })
}

fn plain_text(value: serde_json::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn remove_info(info: &mut Extra, names: &[&str]) -> Option<String> {
    let key = info.keys().find(|key| names.contains(&key.to_lowercase().replace(['_', '-'], " ").trim()))?.clone();
    info.remove(&key).map(plain_text)
}
