//! A study's input: from tables of results, from files of runs, or from the history.

use std::ops::ControlFlow;
use std::path::PathBuf;

use assayline_history::{Folder, Selection, StudyRow};
use assayline_ingest::read::{self, Input, LabResult};
use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::run::{Kind, Reading};
use assayline_schemas::wording::counted;
use foldhash::{HashMap, HashSet};
use jiff::tz::TimeZone;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::failure::{Failure, Result};
use crate::offline::Offline;
use crate::reading::Reader;

#[derive(Debug, Default)]
pub(crate) struct Evidence {
    pub(crate) results: Vec<LabResult>,
    pub(crate) sources: Vec<Source>,
    pub(crate) invalid_runs: usize,
    pub(crate) refused: Vec<String>,
    pub(super) notes: Vec<String>,
    /// Runs have times, so their days are told apart without being asked.
    pub(super) is_of_runs: bool,
}

#[derive(Debug, Serialize)]
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) sha256: String,
}

/// Which results to take.
#[derive(Debug)]
pub(crate) struct Scope {
    /// Of the history.
    pub(crate) selection: Selection,
    /// Empty for all.
    pub(crate) materials: Vec<String>,
    pub(crate) component: Option<Text>,
    /// In which a day begins and ends.
    pub(crate) zone: TimeZone,
}

impl Scope {
    fn has_material(&self, material: Option<&str>) -> bool {
        self.materials.is_empty() || self.materials.iter().any(|own| Some(own.as_str()) == material)
    }

    fn describe(&self) -> String {
        let Selection { labels, from, before } = &self.selection;
        let labels = labels.iter().map(|(column, text)| format!(", {column} {text}"));
        let materials = self.materials.iter().map(|material| format!(", material {material}"));
        let times = [("from", from), ("before", before)]
            .into_iter()
            .filter_map(|(word, time)| Some(format!(", {word} {}", (*time)?)));
        labels
            .chain(materials)
            .chain(self.component.iter().map(|component| format!(", component {component}")))
            .chain(times)
            .collect()
    }
}

fn hex(hash: Sha256) -> String {
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Evidence {
    pub(crate) fn from_files(files: &[PathBuf], reader: &mut Reader, scope: &Scope, library: &Library) -> Result<Self> {
        let (mut evidence, mut offline) = (Self::default(), Offline::new(library));
        for path in &reader.expand(files) {
            reader.open(path).map_or(Ok(()), |input| evidence.read(&input, reader, &mut offline))?;
        }
        evidence.finish(offline, reader, scope, library)
    }

    pub(crate) fn from_input(input: &Input, reader: &mut Reader, scope: &Scope, library: &Library) -> Result<Self> {
        let (mut evidence, mut offline) = (Self::default(), Offline::new(library));
        evidence.read(input, reader, &mut offline)?;
        evidence.finish(offline, reader, scope, library)
    }

    fn read(&mut self, input: &Input, reader: &mut Reader, offline: &mut Offline<'_>) -> Result<()> {
        if !self.is_new(input) {
            return Ok(());
        }
        let outcome = read::lab_results(input, &reader.options, &mut |item| {
            self.results.extend(reader.refusals.sift(item, reader.explains));
            ControlFlow::Continue(())
        });
        match outcome {
            Ok(Some(())) => {}
            Ok(None) => reader.runs_of(input, |read| Ok(offline.take(&read.run)))?,
            Err(fault) => reader.refusals.add(fault),
        }
        Ok(())
    }

    fn finish(self, offline: Offline<'_>, reader: &Reader, scope: &Scope, library: &Library) -> Result<Self> {
        let mut evidence = self;
        evidence.results.retain(|result| scope.has_material(result.material.as_deref()));
        let mut rows = Vec::new();
        let is_wanted = |kind: Kind, material: Option<&Text>| {
            kind.is_measurement() && material.is_some() && scope.has_material(material.map(Text::as_str))
        };
        for result in offline
            .finish()
            .filter(|result| is_wanted(result.kind, result.material.as_ref().or(result.sample.as_ref())))
        {
            evidence.invalid_runs += usize::from(!result.is_valid());
            rows.extend(result.results.iter().filter(|_| result.is_valid()).map(|amount| StudyRow {
                is_suspect: result.status == assayline_schemas::result::Status::Suspect,
                run: result.key(),
                method: result.method.clone(),
                material: result.material.clone(),
                sample: result.sample.clone(),
                component: amount.component.clone(),
                value: amount.value,
                reported: amount.reported.clone(),
                unit: amount.unit.clone(),
            }));
        }
        evidence.add_runs(rows, scope);
        evidence.narrow(scope, library)?;
        evidence.refused.clone_from(&reader.refusals.first);
        evidence.refused.extend(
            reader.refusals.count.checked_sub(evidence.refused.len() + 1).map(|more| format!("and {} more", more + 1)),
        );
        Ok(evidence)
    }

    /// Records a file's hash. The same file twice would pass for replicates that agree perfectly.
    fn is_new(&mut self, input: &Input) -> bool {
        let mut hash = Sha256::new();
        // A file that can't be read is refused when it is parsed.
        let _ = input.for_each_piece(|piece| hash.update(piece));
        let (name, sha256) = (input.name.clone(), hex(hash));
        if let Some(first) = self.sources.iter().find(|source| source.sha256 == sha256) {
            crate::output::say(format_args!("warning: {name} is the same as {}, and was read once", first.name));
            return false;
        }
        self.sources.push(Source { name, sha256 });
        true
    }

    pub(crate) fn from_history(folder: &Folder, scope: &Scope, library: &Library) -> Result<Self> {
        let is_wanted = |kind: &str, material: Option<&str>, sample: Option<&str>| {
            kind.parse().is_ok_and(Kind::is_measurement)
                && material.or(sample).is_some()
                && scope.has_material(material.or(sample))
        };
        let (invalid_runs, mut rows) = folder.view(|view| {
            let mut rows = Vec::new();
            Ok((view.study_rows(&scope.selection, is_wanted, |row| rows.push(row))?, rows))
        })?;
        rows.sort_by(|a, b| (&a.run, &a.component).cmp(&(&b.run, &b.component)));
        let mut evidence = Self { invalid_runs, ..Self::default() };
        evidence.add_runs(rows, scope);
        evidence.narrow(scope, library)?;
        let mut hash = Sha256::new();
        for LabResult { lab, instrument, source, day, material, component, reading, unit, .. } in &evidence.results {
            hash.update(serde_json::to_vec(&(lab, instrument, source, day, material, component, reading, unit))?);
        }
        evidence.sources.push(Source { name: format!("the history{}", scope.describe()), sha256: hex(hash) });
        Ok(evidence)
    }

    fn add_runs(&mut self, mut rows: Vec<StudyRow>, scope: &Scope) {
        // A plant's routine samples would each make a level of one lab.
        let mut first_lab = HashMap::<&Text, &Text>::default();
        let samples = rows
            .iter()
            .filter(|row| row.material.is_none())
            .filter_map(|row| Some((row.sample.as_ref()?, &row.run.lab)));
        let shared: HashSet<Text> = samples
            .filter(|(sample, lab)| first_lab.entry(sample).or_insert(lab) != lab)
            .map(|(sample, _)| sample.clone())
            .collect();
        let routine = first_lab.len() - shared.len();
        let is_compared = |row: &StudyRow| {
            row.material.is_some() || row.sample.as_ref().is_some_and(|sample| shared.contains(sample))
        };
        if routine > 0 && scope.materials.is_empty() && rows.iter().any(is_compared) {
            rows.retain(is_compared);
            self.notes.push(format!(
                "Left out: {} with no material that only one lab measured; --material takes one in.",
                counted(routine, "sample")
            ));
        }
        // Leaving out the runs that fail r would make the precision look better than it is.
        let suspect: HashSet<_> = rows.iter().filter(|row| row.is_suspect).map(|row| &row.run).collect();
        if !suspect.is_empty() {
            self.notes.push(format!(
                "Included: {}, whose doubt passes to these figures; the findings say why.",
                counted(suspect.len(), "suspect run")
            ));
        }
        self.is_of_runs = self.results.is_empty() && !rows.is_empty();
        if self.is_of_runs {
            self.notes.push(format!(
                "Days begin at midnight in {}.",
                scope.zone.iana_name().unwrap_or("the zone of --timezone")
            ));
        }
        self.results.extend(rows.into_iter().map(|row| {
            let below = || row.reported.strip_prefix('<')?.parse().ok().map(Reading::Below);
            LabResult {
                reading: row.value.map(Reading::Value).or_else(below).unwrap_or(Reading::NotDetected),
                day: Some(smol_str::format_smolstr!("{}", scope.zone.to_datetime(row.run.time).date())),
                time: Some(row.run.time),
                lab: row.run.lab,
                material: row.material.or(row.sample),
                component: Some(row.component),
                instrument: Some(row.run.instrument),
                method: Some(row.method),
                unit: Some(row.unit).filter(|unit| !unit.is_empty()),
                summary: None,
                certified: None,
                source: row.run.id,
                is_of_run: true,
            }
        }));
    }

    /// Gives each component its id, so that `CH4` and `methane` are one, and keeps the one asked for.
    fn narrow(&mut self, scope: &Scope, library: &Library) -> Result<()> {
        let generic = library.get("generic").map_err(Failure::failed)?;
        let mut ids = HashMap::<(Option<Text>, Text), Text>::default();
        let mut id = |method: &Option<Text>, name: &Text| {
            let look_up =
                || method.as_ref().and_then(|method| library.get(method).ok()).unwrap_or(generic).component_id(name);
            ids.entry((method.clone(), name.clone())).or_insert_with(look_up).clone()
        };
        self.results.retain_mut(|result| {
            result.component = result.component.as_ref().map(|name| id(&result.method, name));
            scope.component.as_ref().is_none_or(|wanted| Some(id(&result.method, wanted)) == result.component)
        });
        Ok(())
    }
}
