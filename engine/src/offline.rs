//! Both stages in memory, for commands that store nothing.

use assayline_processors::{Fleet, Materials, Measurement};
use assayline_schemas::alarm::Alarm;
use assayline_schemas::finding::RunFinding;
use assayline_schemas::method::Library;
use assayline_schemas::rejection::Refusal;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Run, RunKey};
use foldhash::{HashMap, HashSet};

use crate::revisions::Revisable;

pub struct Offline<'a> {
    library: &'a Library,
    fleet: Fleet,
    materials: Materials,
    results: Revisable<()>,
    /// What stage 2 found, by run.
    material_findings: HashMap<RunKey, Vec<RunFinding>>,
    /// Each step of each alarm.
    pub alarms: Vec<Alarm>,
    pub duplicates: usize,
}

impl<'a> Offline<'a> {
    pub fn new(library: &'a Library) -> Self {
        Self {
            library,
            fleet: Fleet::default(),
            materials: Materials::default(),
            results: Revisable::default(),
            material_findings: HashMap::default(),
            alarms: Vec::new(),
            duplicates: 0,
        }
    }

    pub fn take(&mut self, run: &Run) -> Result<(), Refusal> {
        let Some(outcome) = self.fleet.process(run, run.digest(), self.library.for_run(run)?)? else {
            self.duplicates += 1;
            return Ok(());
        };
        self.alarms.extend(outcome.alarms);
        let mut changed = vec![self.results.results.len()];
        self.results.results.push((outcome.result, ()));
        for amendment in &outcome.amendments {
            changed.extend(self.results.amend(amendment).into_iter().map(|amended| amended.index));
        }
        let mut seen = HashSet::default();
        changed.retain(|index| seen.insert(*index));
        let measurements = changed.into_iter().filter_map(|index| Measurement::of(&self.results.results[index].0));
        for measurement in measurements.chain(outcome.labels) {
            let (findings, alarms) = self.materials.compare(measurement, self.library.get(&run.method)?);
            self.alarms.extend(alarms);
            for finding in findings {
                self.material_findings.entry(finding.key()).or_default().push(finding);
            }
        }
        Ok(())
    }

    pub fn has_uncertainties(&self) -> bool {
        self.results.results.iter().flat_map(|(result, ())| &result.results).any(|amount| amount.u.is_some())
    }

    pub fn has_verdicts(&self) -> bool {
        self.results.results.iter().any(|(result, ())| !result.specifications.is_empty())
    }

    /// The streams that the samples have named.
    pub fn streams(&self) -> impl Iterator<Item = &str> {
        self.results.results.iter().filter_map(|(result, ())| result.stream.as_deref())
    }

    /// Each run's latest revision with all its findings, in the order of the runs.
    pub fn finish(self) -> impl Iterator<Item = RunResult> {
        self.results.results.into_iter().map(move |(mut result, ())| {
            result.join(self.material_findings.get(&result.key()).map_or(&[], Vec::as_slice));
            result
        })
    }
}
