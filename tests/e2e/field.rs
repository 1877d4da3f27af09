//! Unsound input as plants produce it, in `tests/field/runs`: one file for each kind of fault.
//!
//! In each, run `x` is the one at fault, and the runs named `good` are sound.

use assayline_schemas::component::find;
use serde_json::Value;

use crate::support::{Desk, items, near, project};

/// What must become of run `x`.
enum Outcome {
    /// It is not usable, for a finding with this code.
    NotUsable(&'static str),
    /// It is usable, with this true amount.
    Reads(&'static str, f64),
    /// It is usable, and a component is reported so.
    Reports(&'static str, &'static str),
    Pending,
    /// It is usable, with this final result.
    Final(&'static str, &'static str),
    /// Its test report has the first text, and not the second.
    Report(&'static str, &'static str),
}

use Outcome::{Final, NotUsable, Pending, Reads, Report, Reports};

const CASES: [(&str, Outcome); 32] = [
    ("air-in-sample.jsonl", NotUsable("air")),
    ("certificate-sum.jsonl", NotUsable("in_doubt")),
    ("channel-absent.jsonl", NotUsable("missing_channel")),
    ("channels-disagree.jsonl", NotUsable("channel_agreement")),
    ("clock-jump-stops-charts.jsonl", NotUsable("clock")),
    ("control-certificate-unchecked.jsonl", NotUsable("control_bias")),
    ("difference-hides-short-injection.jsonl", NotUsable("total")),
    ("dilution-below-one.jsonl", NotUsable("implausible")),
    ("dilution-of-values-ignored.jsonl", NotUsable("unread_field")),
    ("first-of-pair-stays-clean.jsonl", Report("ethane differs from run y", "No check found anything")),
    ("frozen-analyser.jsonl", NotUsable("frozen")),
    ("impossible-conditions.jsonl", NotUsable("implausible")),
    ("internal-standard-off.jsonl", NotUsable("internal_standard")),
    ("jumped-calibration-trusted.jsonl", NotUsable("in_doubt")),
    ("label-case.jsonl", NotUsable("repeatability")),
    ("large-unknown-normalised-away.jsonl", NotUsable("unknown_peak")),
    ("limit-below-the-range.jsonl", Reports("hydrogen-sulfide", "<0.3")),
    ("linearity-known-and-ignored.jsonl", NotUsable("linearity")),
    ("lost-peak.jsonl", NotUsable("vanished")),
    ("name-contradicts-time.jsonl", NotUsable("retention_shift")),
    ("name-from-the-standard.jsonl", Final("n-methylethanolamine", "0.60")),
    ("ok-after-failed-control.jsonl", NotUsable("in_doubt")),
    ("one-injection-counts-twice.jsonl", NotUsable("no_calibration")),
    ("report-borrows-particulars.jsonl", Report("91.23", "B-0302")),
    ("reused-sample-name.jsonl", Pending),
    ("suspect-calibration-passes.jsonl", NotUsable("in_doubt")),
    ("table-time-on-other-column.jsonl", Reads("unknown-sulfur", 6.0)),
    ("trace-blocks-final.jsonl", Final("ethylene-glycol", "0.80")),
    ("unread-column.csv", NotUsable("unread_field")),
    ("unread-field.jsonl", NotUsable("unread_field")),
    ("values-not-a-whole.jsonl", NotUsable("total")),
    ("vendor-name-dropped.jsonl", Reads("hexanes-plus", 0.35)),
];

fn check(file: &str, outcome: &Outcome) {
    let desk = Desk::new();
    let path = project(&format!("tests/field/runs/{file}"));
    let by_difference = project("tests/field/runs/difference.toml");
    let options: &[&str] = if file.starts_with("difference") { &["--methods", &by_difference] } else { &[] };
    let results = desk.json(&[&["quantify", &path], options].concat());
    let run = |id: &str| items(&results).iter().find(|result| result["id"] == id);
    for sound in ["good", "good-2"].into_iter().filter_map(run) {
        assert_eq!(sound["usable"], true, "{file}: {sound}");
    }
    let faulty = run("x").unwrap();
    let amount =
        |id: &str| items(&faulty["results"]).iter().find(|amount| amount["component"] == id).unwrap_or(&Value::Null);
    match *outcome {
        NotUsable(code) => {
            let is_the_cause = |finding: &Value| finding["code"] == code && finding["severity"] != "note";
            assert!(
                faulty["usable"] == false && items(&faulty["findings"]).iter().any(is_the_cause),
                "{file}: {faulty}"
            );
        }
        Reads(id, truth) => near(&amount(id)["value"], truth, 0.02, file),
        Reports(id, text) => assert_eq!(amount(id)["reported"], text, "{file}"),
        Final(id, text) => assert_eq!(amount(id)["final"], text, "{file}"),
        Pending => assert_eq!(faulty["status"], "pending", "{file}"),
        Report(wanted, unwanted) => {
            desk.store(&path);
            let report = desk.ok(&["report", "x"]);
            assert!(report.contains(wanted) && !report.contains(unwanted), "{file}: {report}");
        }
    }
    if matches!(outcome, Reads(..) | Reports(..) | Final(..)) {
        assert_eq!(faulty["usable"], true, "{file}: {faulty}");
    }
}

#[test]
fn each_kind_of_unsound_input_comes_out_right_or_not_usable() {
    for (file, outcome) in &CASES {
        check(file, outcome);
    }
}

#[test]
fn explain_shows_the_check_that_made_a_result_not_usable() {
    for (file, outcome) in CASES.iter().filter(|(file, _)| !file.starts_with("difference")) {
        let NotUsable(code) = outcome else { continue };
        let desk = Desk::new();
        desk.store(&project(&format!("tests/field/runs/{file}")));
        let explained = desk.json(&["explain", "x"]);
        let is_its_check = |step: &Value| step["code"] == *code && step["passed"] == false;
        assert!(items(&explained["steps"]).iter().any(is_its_check), "{file}");
        assert_eq!([&explained["is_reproduced"], &explained["result"]["usable"]], [true, false], "{file}");
    }
}

#[test]
fn a_pressure_under_a_header_that_says_which_is_used() {
    let table = std::fs::read_to_string(project("tests/field/runs/unread-column.csv")).unwrap();
    let desk = Desk::new();
    let table = table.replace("Pressure (kPa),Ambient (kPa)", "Injection pressure (kPa),Ambient pressure (hPa)");
    let results = desk.write("runs.csv", table.replace(",50,100", ",50,1000")).json(&["quantify", "runs.csv"]);
    let faulty = items(&results).last().unwrap();
    assert_eq!([&faulty["results"][0]["reported"], &faulty["status"]], ["8.00", "ok"]);
}

/// Each component, with the names that the three standards' texts have for it.
const STANDARDS_NAMES: &str = include_str!("../field/runs/names.txt");

fn standards_names() -> impl Iterator<Item = (&'static str, &'static str)> {
    let rows = STANDARDS_NAMES.lines().filter_map(|line| line.split_once(" = "));
    rows.flat_map(|(id, names)| names.split(" | ").map(move |name| (id, name)))
}

#[test]
fn every_name_in_the_standards_is_known() {
    assert!(standards_names().count() > 100);
    for (id, name) in standards_names() {
        assert_eq!(find(name).map(|substance| substance.id.as_str()), Some(id), "{name}");
    }
}

mod with_shared {
    use super::standards_names;
    use crate::support::shared;

    #[test]
    #[ignore = "needs ../shared"]
    fn those_names_are_the_standards_own() {
        let files = assayline_ingest::folder::files(shared("standards").as_ref()).unwrap();
        let texts: String = files.iter().filter_map(|path| std::fs::read_to_string(path).ok()).collect();
        let texts = texts.replace("<i>", "").replace("</i> ", "");
        let absent: Vec<_> = standards_names().filter(|(_, name)| !texts.contains(name)).collect();
        assert!(absent.is_empty(), "{absent:?}");
    }
}
