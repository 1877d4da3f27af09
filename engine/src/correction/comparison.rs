//! Whether a stored run needs a new revision, given its replays without a correction and with it.

use assayline_history::StoredRun;
use assayline_schemas::alarm::Signature;
use assayline_schemas::result::RunResult;
use serde_json::Value;

use super::replay::Computed;

/// The result without its revision number and signature, which no comparison should see.
pub(super) fn without_revision(result: &RunResult) -> RunResult {
    RunResult { revision: 0, correction: None, ..result.clone() }
}

/// The run's next revision, if it needs one.
pub(super) fn revision(stored: &StoredRun, without: &Computed, with: &Computed, by: &Signature) -> Option<StoredRun> {
    let (result, details) = with;
    let [uncorrected, corrected] =
        [without, with].map(|(result, details)| Compared::new(result, details.calibration.as_deref()));
    let as_stored = Compared::new(&stored.result, stored.calibration.as_deref());
    // A run may be compared again after an earlier slice has revised it.
    let is_itself_corrected =
        details.raw.is_some() && (details.raw.as_ref() != Some(&stored.raw) || as_stored != corrected);
    if !is_itself_corrected && !is_outdated(as_stored, &uncorrected, corrected, details.is_named) {
        return None;
    }
    let revision = stored.result.revision + 1;
    Some(StoredRun {
        result: RunResult { revision, correction: Some(Box::new(by.clone())), ..result.clone() },
        raw: details.raw.as_ref().unwrap_or(&stored.raw).clone(),
        peak_components: details.peak_components.clone(),
        calibration: details.calibration.clone(),
        digest: stored.digest,
        sent_by: stored.sent_by.clone(),
    })
}

/// The part of a run's outcome that decides whether it gets a new revision.
#[derive(PartialEq)]
pub(super) struct Compared<'a> {
    result: RunResult,
    calibration: Option<&'a str>,
}

impl<'a> Compared<'a> {
    pub(super) fn new(result: &RunResult, calibration: Option<&'a str>) -> Self {
        Self { result: without_revision(result), calibration }
    }

    fn without_wording(mut self) -> (RunResult, Option<Value>) {
        for finding in &mut self.result.findings {
            finding.message.clear();
        }
        (self.result, self.calibration.map(calibration_without_wording))
    }
}

/// A calibration keeps the finding that puts later results in doubt, message and all.
fn calibration_without_wording(json: &str) -> Value {
    let mut calibration: Value = serde_json::from_str(json).unwrap_or_else(|_| json.into());
    if let Some(message) = calibration.pointer_mut("/doubt/1/message") {
        *message = Value::Null;
    }
    calibration
}

/// Whether a stored run needs a new revision, given its replays without the correction and with it.
///
/// If the replays differ, the run depends on the correction, and any difference from what is stored counts, since a
/// finding's message may carry a figure that has changed. If the correction merely names the run, the wording of
/// findings does not count, or better wording in a later release would make `reprocess` revise every run.
pub(super) fn is_outdated(
    stored: Compared<'_>,
    uncorrected: &Compared<'_>,
    corrected: Compared<'_>,
    is_named: bool,
) -> bool {
    let depends_on_correction = *uncorrected != corrected;
    if depends_on_correction {
        return stored != corrected;
    }
    is_named && stored.without_wording() != corrected.without_wording()
}

#[cfg(test)]
mod tests {
    use assayline_processors::Calibration;
    use assayline_schemas::finding::{Code, Finding, Severity};
    use assayline_schemas::method::Library;
    use assayline_schemas::run::Run;
    use jiff::Timestamp;

    use super::*;

    fn result_with(message: &str) -> RunResult {
        let library = Library::new(&[]).unwrap();
        let mut result = RunResult::empty(&Run::default(), library.get("generic").unwrap());
        result.flag(Finding::suspect(Code::Repeatability, message));
        result
    }

    fn is_revised(stored: &RunResult, uncorrected: &RunResult, corrected: &RunResult, is_named: bool) -> bool {
        let compared = |result| Compared::new(result, None);
        is_outdated(compared(stored), &compared(uncorrected), compared(corrected), is_named)
    }

    #[test]
    fn new_wording_alone_does_not_revise_a_named_run() {
        let replayed = result_with("new words");
        assert!(!is_revised(&result_with("old words"), &replayed, &replayed, true));
    }

    #[test]
    fn the_doubt_of_a_calibration_is_compared_without_its_wording() {
        let time = Timestamp::UNIX_EPOCH;
        let calibration_with = |finding: Finding| {
            let json = serde_json::json!({ "time": time, "standards": [], "doubt": (time, finding) });
            serde_json::to_string(&serde_json::from_value::<Calibration>(json).unwrap()).unwrap()
        };
        let result = result_with("words");
        let compared = |calibration| Compared::new(&result, Some(calibration));
        let stored = calibration_with(Finding::suspect(Code::InDoubt, "old words"));
        let reworded = calibration_with(Finding::suspect(Code::InDoubt, "new words"));
        let graver = calibration_with(Finding::fail(Code::InDoubt, "old words"));
        assert!(!is_outdated(compared(&stored), &compared(&reworded), compared(&reworded), true));
        assert!(is_outdated(compared(&stored), &compared(&graver), compared(&graver), true));
    }

    #[test]
    fn all_but_wording_revises_a_named_run() {
        let stored = result_with("words");
        let changes: [fn(&mut RunResult); 7] = [
            |result| result.findings[0].code = Code::Reproducibility,
            |result| result.findings[0].severity = Severity::Fail,
            |result| result.findings[0].component = Some("ethane".into()),
            |result| result.findings[0].clause = Some("8.1".into()),
            |result| result.findings[0].alarm = Some("3f2a".into()),
            |result| result.findings.clear(),
            |result| result.raw_total = Some(99.5),
        ];
        for change in changes {
            let mut replayed = stored.clone();
            change(&mut replayed);
            assert!(is_revised(&stored, &replayed, &replayed, true), "{replayed:?}");
            assert!(!is_revised(&stored, &replayed, &replayed, false), "{replayed:?}");
        }
    }

    #[test]
    fn a_message_revises_a_run_that_depends_on_the_correction() {
        let uncorrected = result_with("they differ by 0.12");
        let corrected = result_with("they differ by 0.15");
        for is_named in [false, true] {
            assert!(is_revised(&uncorrected, &uncorrected, &corrected, is_named));
            assert!(!is_revised(&corrected, &uncorrected, &corrected, is_named));
        }
    }
}
