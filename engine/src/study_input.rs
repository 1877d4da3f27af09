//! A study's input: from tables of results, from files of runs, or from the history.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use assayline_history::{Folder, Selection, StudyRow};
use assayline_ingest::read::{Input, LabResult, parse_time};
use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::result::Status;
use assayline_schemas::run::{Kind, Reading};
use assayline_schemas::wording::{counted, quoted};
use assayline_study::{ReadingRecord, Source, StudyInput, component_name, natural, unify_spellings};
use foldhash::{HashMap, HashSet};
use jiff::tz::TimeZone;
use sha2::{Digest, Sha256};

use crate::failure::{Failure, Result};
use crate::offline::Offline;
use crate::reading::Reader;

/// Which results to take.
#[derive(Debug)]
pub struct Scope {
    /// Applies only to the history.
    pub selection: Selection,
    /// Empty for all.
    pub materials: Vec<String>,
    pub component: Option<Text>,
    /// In which a day begins and ends.
    pub zone: TimeZone,
}

impl Scope {
    fn has_material(&self, material: Option<&str>) -> bool {
        self.materials.is_empty() || self.materials.iter().any(|wanted| Some(wanted.as_str()) == material)
    }

    fn describe(&self) -> String {
        let Selection { labels, from, before } = &self.selection;
        let mut parts = Vec::new();
        for (column, text) in labels {
            parts.push(format!(", {column} {text}"));
        }
        for material in &self.materials {
            parts.push(format!(", material {material}"));
        }
        if let Some(component) = &self.component {
            parts.push(format!(", component {component}"));
        }
        if let Some(from) = from {
            parts.push(format!(", from {from}"));
        }
        if let Some(before) = before {
            parts.push(format!(", before {before}"));
        }
        parts.concat()
    }
}

/// Where there are several files, what tells each from the others: its name, or else its folder's too.
fn file_labels(inputs: &[Input]) -> Vec<Option<Text>> {
    let label = |input: &Input, folders: usize| -> Text {
        let path = Path::new(&input.name).with_extension("");
        let parts: Vec<_> = path.iter().map(|part| part.to_string_lossy()).collect();
        parts[parts.len().saturating_sub(folders + 1)..].join("/").into()
    };
    if inputs.len() < 2 {
        return vec![None; inputs.len()];
    }
    let are_distinct = |folders: &usize| {
        inputs.iter().map(|input| label(input, *folders)).collect::<HashSet<_>>().len() == inputs.len()
    };
    let folders = (0..4).find(are_distinct);
    inputs
        .iter()
        .map(|input| Some(folders.map_or_else(|| input.name.as_str().into(), |folders| label(input, folders))))
        .collect()
}

/// A folder lists `Feb` before `Jan`, and `week 10` before `week 2`. A chart with no times rests on the order.
fn put_in_order_of_time(inputs: &mut [Input]) {
    let stem = |input: &Input| Path::new(&input.name).file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let month = |input: &Input| {
        let first_day = |year: &str| parse_time(&format!("1 {} {year}", stem(input)), None, Some(&TimeZone::UTC)).ok();
        first_day("").or_else(|| first_day("2000"))
    };
    let letters = |input: &Input| input.name.replace(|c: char| c.is_ascii_digit(), "");
    if inputs.iter().all(|input| month(input).is_some()) {
        inputs.sort_by_cached_key(month);
    } else if inputs.windows(2).all(|pair| letters(&pair[0]) == letters(&pair[1])) {
        inputs.sort_by(|a, b| natural(&a.name, &b.name));
    }
}

fn hex(hash: Sha256) -> String {
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn from_files(files: &[PathBuf], reader: &mut Reader, scope: &Scope, library: &Library) -> Result<StudyInput> {
    let paths = reader.expand(files);
    let inputs = paths.iter().filter_map(|path| reader.open(path)).collect();
    from_inputs(inputs, reader, scope, library)
}

pub fn from_inputs(given: Vec<Input>, reader: &mut Reader, scope: &Scope, library: &Library) -> Result<StudyInput> {
    let mut study_input = StudyInput::default();
    let mut inputs = Vec::new();
    for input in given {
        match input.members() {
            Ok(Some(members)) => inputs.extend(members),
            Ok(None) => inputs.push(input),
            Err(fault) => reader.refusals.add(fault),
        }
    }
    inputs.retain(|input| add_source(&mut study_input, input, reader));
    if reader.is_for_chart {
        put_in_order_of_time(&mut inputs);
    }
    let mut offline = Offline::new(library);
    for (input, label) in inputs.iter().zip(file_labels(&inputs)) {
        let is_table_of_results = reader.batch.results(input, label.as_ref(), &reader.options, &mut |item| {
            if let Some(result) = reader.refusals.sift(item, reader.explains) {
                study_input.results.push(result);
            }
            ControlFlow::Continue(())
        });
        study_input.results.set_last_typed_decimals(&reader.batch.take_typed_decimals());
        reader.refusals.end_file();
        match is_table_of_results {
            Ok(true) => {}
            Ok(false) => reader.runs_of(input, |read| Ok(offline.take(&read.run)))?,
            Err(fault) => reader.refusals.add(fault),
        }
    }
    reader.finish_runs(|read| Ok(offline.take(&read.run)))?;
    if let Err(fault) = reader.batch.check_pooling() {
        reader.refusals.add(fault);
        study_input.results.retain(|_| false);
    }
    finish(study_input, offline, reader, scope, library)
}

fn finish(
    mut study_input: StudyInput,
    offline: Offline<'_>,
    reader: &mut Reader,
    scope: &Scope,
    library: &Library,
) -> Result<StudyInput> {
    for warning in unify_spellings(&mut study_input.results) {
        reader.refusals.warn(warning);
    }
    study_input.results.retain(|details| scope.has_material(details.material.as_deref()));
    study_input.above_range = std::mem::take(&mut reader.batch.above_range);
    let mut rows = Vec::new();
    let is_wanted = |kind: Kind, material: Option<&Text>| {
        kind.is_measurement() && material.is_some() && scope.has_material(material.map(Text::as_str))
    };
    for result in offline.finish() {
        if !is_wanted(result.kind, result.material.as_ref().or(result.sample.as_ref())) {
            continue;
        }
        if !result.is_valid() {
            study_input.invalid_runs += 1;
            continue;
        }
        rows.extend(result.results.iter().map(|amount| StudyRow {
            is_suspect: result.status == Status::Suspect,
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
    add_runs(&mut study_input, rows, scope);
    let renamed = select_components(&mut study_input, scope, library)?;
    study_input.refused = reader.refusals.messages();
    study_input.reading = ReadingRecord::new(std::mem::take(&mut reader.batch.tables), &reader.refusals.warnings);
    if let Some(note) = renamed {
        study_input.reading.notes.push(note);
    }
    Ok(study_input)
}

/// Records a file's hash, and says whether the file is new. The same file twice would pass for replicates that agree perfectly.
fn add_source(study_input: &mut StudyInput, input: &Input, reader: &mut Reader) -> bool {
    let mut hash = Sha256::new();
    // A file that can't be read is refused when it is parsed.
    let _ = input.for_each_piece(|piece| hash.update(piece));
    let name = input.name.clone();
    let sha256 = hex(hash);
    if let Some(first) = study_input.sources.iter().find(|source| source.sha256 == sha256) {
        reader.refusals.warn(format!("{name} is the same as {}, and was read once", first.name));
        return false;
    }
    study_input.sources.push(Source { name, sha256 });
    true
}

pub fn from_history(folder: &Folder, scope: &Scope, library: &Library) -> Result<StudyInput> {
    let is_wanted = |kind: &str, material: Option<&str>, sample: Option<&str>| {
        kind.parse().is_ok_and(Kind::is_measurement)
            && material.or(sample).is_some()
            && scope.has_material(material.or(sample))
    };
    let (invalid_runs, mut rows) = folder.view(|view| {
        let mut rows = Vec::new();
        let invalid_runs = view.study_rows(&scope.selection, is_wanted, |row| rows.push(row))?;
        Ok((invalid_runs, rows))
    })?;
    rows.sort_by(|a, b| (&a.run, &a.component).cmp(&(&b.run, &b.component)));
    let mut study_input = StudyInput { invalid_runs, ..StudyInput::default() };
    add_runs(&mut study_input, rows, scope);
    select_components(&mut study_input, scope, library)?;
    let mut hash = Sha256::new();
    for LabResult { lab, instrument, source, day, material, component, reading, unit, .. } in study_input.results.iter()
    {
        hash.update(serde_json::to_vec(&(lab, instrument, source, day, material, component, reading, unit))?);
    }
    study_input.sources.push(Source { name: format!("the history{}", scope.describe()), sha256: hex(hash) });
    Ok(study_input)
}

/// Leaves out the samples that only one lab measured, since each would make a level of one lab.
fn leave_out_routine_samples(study_input: &mut StudyInput, rows: &mut Vec<StudyRow>, scope: &Scope) {
    let mut first_lab = HashMap::<&Text, &Text>::default();
    let mut shared = HashSet::<Text>::default();
    for row in rows.iter().filter(|row| row.material.is_none()) {
        let Some(sample) = &row.sample else { continue };
        let lab = *first_lab.entry(sample).or_insert(&row.run.lab);
        if *lab != row.run.lab {
            shared.insert(sample.clone());
        }
    }
    let routine = first_lab.len() - shared.len();
    let is_compared =
        |row: &StudyRow| row.material.is_some() || row.sample.as_ref().is_some_and(|sample| shared.contains(sample));
    if routine > 0 && scope.materials.is_empty() && rows.iter().any(is_compared) {
        rows.retain(is_compared);
        study_input.notes.push(format!(
            "Left out: {} with no material that only one lab measured; --material takes one in.",
            counted(routine, "sample")
        ));
    }
}

fn add_runs(study_input: &mut StudyInput, mut rows: Vec<StudyRow>, scope: &Scope) {
    leave_out_routine_samples(study_input, &mut rows, scope);
    // Leaving out the runs that fail r would make the precision look better than it is.
    let suspect: HashSet<_> = rows.iter().filter(|row| row.is_suspect).map(|row| &row.run).collect();
    if !suspect.is_empty() {
        study_input.notes.push(format!(
            "Included: {}, whose doubt passes to these figures; the findings say why.",
            counted(suspect.len(), "suspect run")
        ));
    }
    study_input.is_of_runs = study_input.results.is_empty() && !rows.is_empty();
    if study_input.is_of_runs {
        study_input
            .notes
            .push(format!("Days begin at midnight in {}.", scope.zone.iana_name().unwrap_or("the zone of --timezone")));
    }
    for row in rows {
        let below = || row.reported.strip_prefix('<')?.parse().ok().map(Reading::Below);
        study_input.results.push(LabResult {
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
        });
    }
}

/// Gives each component its id, so that `CH4` and `methane` are one, and keeps the one asked for. Returns a note of
/// the names that were changed.
fn select_components(study_input: &mut StudyInput, scope: &Scope, library: &Library) -> Result<Option<String>> {
    let generic = library.get("generic").map_err(Failure::failed)?;
    // With no method, and no other name beside them, C1 to C3 may as well be three controls.
    let is_code = |name: &Text| name.strip_prefix(['C', 'c']).is_some_and(|number| number.parse::<u8>().is_ok());
    let has_only_codes = study_input
        .results
        .details()
        .all(|(details, _)| details.method.is_none() && details.component.as_ref().is_none_or(is_code));
    let mut ids = HashMap::<(Option<Text>, Text), Text>::default();
    let mut id = |method: &Option<Text>, name: &Text| {
        let known = method.as_ref().and_then(|method| library.get(method).ok());
        let look_up = || if has_only_codes { name.clone() } else { known.unwrap_or(generic).component_id(name) };
        ids.entry((method.clone(), name.clone())).or_insert_with(look_up).clone()
    };
    let mut typed = HashMap::<Text, Text>::default();
    let of_results =
        study_input.results.details_mut().map(|details| (&mut details.component, &details.method, details.is_of_run));
    let above_range =
        study_input.above_range.iter_mut().map(|result| (&mut result.component, &result.method, result.is_of_run));
    for (component, method, is_of_run) in of_results.chain(above_range) {
        let Some(name) = component.take() else { continue };
        let known_as = id(method, &name);
        if !is_of_run {
            typed.entry(name).or_insert_with(|| known_as.clone());
        }
        *component = Some(known_as);
    }
    if let Some(wanted) = &scope.component {
        study_input.results.retain(|details| Some(id(&details.method, wanted)) == details.component);
        study_input.above_range.retain(|result| Some(id(&result.method, wanted)) == result.component);
    }
    for (name, id) in &typed {
        study_input.typed_names.add(id, name);
    }
    let is_renamed = |((_, name), id): &(&(Option<Text>, Text), &Text)| {
        !name.eq_ignore_ascii_case(id) && !name.eq_ignore_ascii_case(&component_name(id))
    };
    let renamed: BTreeSet<String> = ids
        .iter()
        .filter(is_renamed)
        .map(|((_, name), id)| format!("{} is {}", quoted(name), component_name(id)))
        .collect();
    if renamed.is_empty() {
        return Ok(None);
    }
    Ok(Some(format!("Among the components, {}.", Vec::from_iter(renamed).join(", "))))
}
