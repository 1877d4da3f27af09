//! The way from a run's peaks to its printed figures. The run is computed again by the processors, which show their
//! working, and the outcome is held against what is stored.

mod conformity;
mod recompute;
mod test_report;

use assayline_history::{Error, Folder, Selection, StoredRun, Version, View};
use assayline_schemas::audit::{Explanation, Injection, Revision};
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::quoted;
use jiff::Timestamp;

use self::recompute::Recomputer;
pub use self::test_report::test_report;
use crate::correction::differences;
use crate::cylinders;
use crate::failure::{Failure, Result};
use crate::revisions::run_of;

/// What a person says to pick a run.
#[derive(Debug, Default)]
pub struct RunName {
    pub id: String,
    pub lab: Option<String>,
    pub instrument: Option<String>,
    pub time: Option<Timestamp>,
}

impl RunName {
    fn selection(&self, column: &'static str) -> Selection {
        let labels = [("lab", self.lab.as_deref()), ("instrument", self.instrument.as_deref())];
        let selection = Selection::labelled(labels).with(column, &self.id);
        match self.time {
            Some(time) => selection.between(time, time),
            None => selection,
        }
    }

    /// Finds the run's latest revision. An id that several runs have is refused with the choices.
    pub fn find(&self, folder: &Folder) -> Result<Version> {
        const MAX_CHOICES: usize = 5;
        let mut found = match self.time {
            Some(_) => folder.view(|view| view.newest(&self.selection("run_id"), None, MAX_CHOICES + 1))?,
            None => folder.runs_with_id(&self.id, &self.selection("run_id"))?,
        };
        if found.len() > 1 {
            let choice = |(run, _): &Version| format!("{}/{} at {}", run.lab, run.instrument, run.time);
            let choices: Vec<String> = found.iter().take(MAX_CHOICES).map(choice).collect();
            let more = if found.len() > MAX_CHOICES { ", and more" } else { "" };
            return Err(Failure::Conflict(format!(
                "several runs have the id {}: {}{more}; say which by its lab, instrument or time",
                quoted(&self.id),
                choices.join(", ")
            )));
        }
        found.pop().ok_or_else(|| {
            Failure::Missing(format!(
                "the history has no run {}; check the id, and that `serve` has taken the run",
                quoted(&self.id)
            ))
        })
    }

    pub fn stored(&self, folder: &Folder) -> Result<StoredRun> {
        let version = self.find(folder)?;
        Ok(folder.view(|view| stored_run(view, &version))?)
    }
}

fn stored_run(view: &View, version: &Version) -> Result<StoredRun, Error> {
    view.stored_runs(std::slice::from_ref(version))?.pop().ok_or_else(|| Error::Missing(version.0.id.to_string()))
}

/// Each revision of a run up to this one, the earliest first.
fn all_revisions(view: &View, (key, latest): &Version) -> Result<Vec<StoredRun>, Error> {
    let versions: Vec<Version> = (0..=*latest).map(|revision| (key.clone(), revision)).collect();
    view.stored_runs(&versions)
}

/// The stored result, with the findings that stage 2 has added.
fn whole_result(view: &View, stored: &StoredRun) -> Result<RunResult, Error> {
    let version = (stored.result.key(), stored.result.revision);
    Ok(view.results_of(&[version])?.pop().unwrap_or_else(|| stored.result.clone()))
}

/// Explains the latest revision, unless another is asked for.
pub fn explain(folder: &Folder, name: &RunName, revision: Option<u32>) -> Result<Explanation> {
    let (key, latest) = name.find(folder)?;
    let revision = revision.unwrap_or(latest);
    if revision > latest {
        return Err(Failure::Missing(format!(
            "run {} has no revision {revision}; its latest is {latest}",
            quoted(&key.id)
        )));
    }
    let decisions = folder.decisions_after(0)?;
    Ok(folder.view(|view| {
        let revisions = all_revisions(view, &(key.clone(), latest))?;
        let stored = &revisions[revision as usize];
        let mut recomputer = Recomputer::new(view, &decisions);
        let result = whole_result(view, stored)?;
        let working = recomputer.working(stored, &result)?;
        Ok(Explanation {
            run: run_of(stored)?,
            sent_by: stored.sent_by.clone(),
            peak_components: stored.peak_components.clone(),
            method_title: working.method_title,
            calibration: recomputer.injections(working.injections)?,
            certificates: cylinders::behind(&result, &decisions),
            newer_certificates: cylinders::newer_than_behind(&result, &decisions),
            steps: working.steps,
            is_reproduced: working.is_reproduced,
            revisions: summarise(&revisions),
            result,
        })
    })?)
}

/// Says of each revision what it changed.
fn summarise(revisions: &[StoredRun]) -> Vec<Revision> {
    let mut summaries = Vec::new();
    let mut previous = None;
    for StoredRun { result, .. } in revisions {
        summaries.push(Revision {
            revision: result.revision,
            status: result.status,
            correction: result.correction.as_deref().cloned(),
            changes: previous.map(|previous| differences(previous, result)).unwrap_or_default(),
        });
        previous = Some(result);
    }
    summaries
}
