//! The methods, clause by clause. Every expected figure is worked out by hand from the clause beside it.
#![allow(clippy::unwrap_used, clippy::panic)]

mod agreement;
mod amine;
mod doubt;
mod invariance;
mod naming;
mod natural_gas;
mod soundness;
mod sulfur;
mod watching;

use assayline_processors::{Amendment, Fleet, Materials, Measurement};
use assayline_schemas::alarm::{Alarm, AlarmKind, Intervention, Signature};
use assayline_schemas::finding::{Code, RunFinding};
use assayline_schemas::method::{Library, MethodFile};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

/// The time of a run this many minutes after the first.
fn at(minutes: f64) -> String {
    ("2026-03-02T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_secs_f64(minutes * 60.0)).to_string()
}

/// A built-in method, with a plant's `options` on top.
#[derive(Clone, Copy)]
struct TestMethod {
    extends: &'static str,
    options: &'static str,
}

/// What the processors have put out.
struct Output {
    results: Vec<RunResult>,
    alarms: Vec<Alarm>,
}

impl TestMethod {
    const fn of(extends: &'static str) -> Self {
        Self { extends, options: "" }
    }

    fn with(self, options: &'static str) -> Self {
        Self { options, ..self }
    }

    fn start(self) -> Pipeline {
        let text = format!("extends = {:?}\nid = \"own\"\nversion = \"1\"\n{}", self.extends, self.options);
        Pipeline {
            library: Library::new(&[MethodFile { name: "own.toml".to_owned(), text }]).unwrap(),
            fleet: Fleet::default(),
            materials: Materials::default(),
            output: Output { results: Vec::new(), alarms: Vec::new() },
            across_labs: Vec::new(),
        }
    }

    fn run(self, runs: &[Value]) -> Output {
        self.start().process(runs).output()
    }

    fn last(self, runs: &[Value]) -> RunResult {
        self.run(runs).results.pop().unwrap()
    }

    /// `figures` lie inside the limit, exactly on it, and past it. Only the third may give the last run the finding.
    #[track_caller]
    fn assert_limit(self, code: Code, figures: [f64; 3], runs: impl Fn(f64) -> Vec<Value>) {
        let results = figures.map(|figure| self.last(&runs(figure)));
        assert_eq!(
            results.each_ref().map(|result| has(result, code)),
            [false, false, true],
            "{code} at {figures:?}: {results:#?}"
        );
    }
}

/// Both stages of processing, which take runs and decisions one after another.
struct Pipeline {
    library: Library,
    fleet: Fleet,
    materials: Materials,
    output: Output,
    across_labs: Vec<RunFinding>,
}

impl Pipeline {
    /// Runs come ten minutes apart on one instrument, unless they say otherwise.
    fn process(&mut self, runs: &[Value]) -> &mut Self {
        for fields in runs {
            let index = self.output.results.len();
            let defaults = json!({ "id": format!("r{index}"), "time": at(10.0 * index as f64), "lab": "north", "instrument": "gc-1", "method": "own" });
            let run = Run::from_json(merged(defaults, fields.clone()).to_string().as_bytes()).unwrap();
            let outcome = self.fleet.process(&run, run.digest(), self.library.for_run(&run).unwrap()).unwrap().unwrap();
            self.compare(Measurement::of(&outcome.result).into_iter().chain(outcome.labels));
            self.output.results.push(outcome.result);
            self.output.alarms.extend(outcome.alarms);
            self.amend(&outcome.amendments);
        }
        self
    }

    fn compare(&mut self, measurements: impl IntoIterator<Item = Measurement>) {
        for measurement in measurements {
            let (findings, alarms) = self.materials.compare(measurement, self.library.get("own").unwrap());
            self.across_labs.extend(findings);
            self.output.alarms.extend(alarms);
        }
    }

    fn amend(&mut self, amendments: &[Amendment]) {
        for amendment in amendments {
            for index in 0..self.output.results.len() {
                if let Some(revised) = amendment.revise(&self.output.results[index]) {
                    self.compare(Measurement::of(&revised));
                    self.output.results[index] = revised;
                }
            }
        }
    }

    /// A person decides, long after the runs.
    fn decide(&mut self, intervention: Intervention) -> &mut Self {
        let by = Signature { time: "2027-01-01T00:00:00Z".parse().unwrap(), who: "qa".into(), why: "Checked".into() };
        let consequences = self.fleet.intervene(&("north".into(), "gc-1".into()), &intervention, &by);
        self.output.alarms.extend(consequences.alarms);
        self.amend(&consequences.amendments);
        self
    }

    /// The last step of the last alarm of this kind.
    fn alarm(&self, kind: AlarmKind) -> Alarm {
        self.output.alarms.iter().rfind(|alarm| alarm.alarm == kind).unwrap().clone()
    }

    /// The output so far, with the findings across labs joined to their results.
    fn output(&self) -> Output {
        let mut results = self.output.results.clone();
        for result in &mut results {
            let found = self.across_labs.iter().filter(|found| found.key() == result.key());
            result.join(&found.cloned().collect::<Vec<_>>());
        }
        Output { results, alarms: self.output.alarms.clone() }
    }
}

fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn areas(areas: &[(&str, f64)]) -> Value {
    areas.iter().map(|(component, area)| json!({ "component": component, "area": area })).collect()
}

fn has(result: &RunResult, code: Code) -> bool {
    result.has_finding(code)
}

fn value(result: &RunResult, component: &str) -> f64 {
    result.amount(component).and_then(|amount| amount.value).unwrap_or_else(|| panic!("no {component} in {result:#?}"))
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} is not {expected}");
}
