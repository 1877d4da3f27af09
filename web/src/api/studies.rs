//! Studies. One is wholly described by its parameters, so a link to it is all its state, until somebody keeps it.

use std::sync::Arc;

use assayline_engine::failure::Failure;
use assayline_engine::kept::{FORMATS, Kept, sha256};
use assayline_engine::reading::{ReadSettings, Reader, apply_pairs};
use assayline_engine::service::MaterialStatus;
use assayline_engine::study_input::{self, Scope};
use assayline_ingest::read::Input;
use assayline_reports::study::file as report_file;
use assayline_schemas::alarm::Signature;
use assayline_schemas::table::TableReading;
use assayline_study::{ReadingRecord, Rules, Study};
use schemars::JsonSchema;
use serde::Serialize;

use super::alarms::Deed;
use crate::exchange::{Answer, PERIOD, Paged, Problem, Request, download, ok};

pub(crate) const MAX_FILE_BYTES: usize = 16 << 20;

/// The flags of `study`, and `file` (the hash that an upload gave) with its `name`.
pub(crate) fn parameters() -> Vec<String> {
    let names = ["file", "name", "study", "material"].into_iter().chain(PERIOD);
    names.chain(ReadSettings::NAMES).chain(Rules::NAMES).map(str::to_owned).collect()
}

/// A page of the materials, or one study as `study --format json` prints it.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum Listed {
    Materials { studies: Vec<Arc<MaterialStatus>>, total: Option<usize>, next: Option<String> },
    Study(#[schemars(with = "serde_json::Map<String, serde_json::Value>")] Box<Evaluated>),
}

#[derive(Serialize)]
pub(super) struct Evaluated {
    #[serde(flatten)]
    study: Study,
    /// How a file was read, in sentences.
    reading: Vec<String>,
    /// What `study --format json` has as `reading`.
    reading_details: Option<ReadingRecord>,
}

/// What was noted while a file was read, whether or not a study came of it.
#[derive(Default)]
pub(crate) struct ReadingNotes {
    pub(crate) lines: Vec<String>,
    pub(crate) refused: Vec<String>,
    pub(crate) tables: Vec<TableReading>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Uploaded {
    /// Its SHA-256, to give as `file`.
    pub(crate) file: String,
}

pub(crate) fn materials(request: &Request) -> Result<Paged<Arc<MaterialStatus>>, Problem> {
    request
        .app
        .service
        .fleet_view(|fleet_view| Ok(request.paginate(fleet_view.materials().cloned(), fleet_view.materials().len())))?
}

pub(super) fn get(request: &Request) -> Answer {
    if !request.parameters_named(&parameters()).is_empty() {
        let mut notes = ReadingNotes::default();
        let mut study = evaluate(request, &mut notes)?;
        let reading_details = study.reading.take();
        return ok(Listed::Study(Box::new(Evaluated { study, reading: notes.lines, reading_details })));
    }
    let Paged { items, total, next } = materials(request)?;
    ok(Listed::Materials { studies: items, total, next })
}

/// Only a hash names an attachment, so no parameter can reach another file.
pub(crate) fn attachment(request: &Request, hash: &str, suffix: &str) -> Result<Vec<u8>, Problem> {
    let is_hash = hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    let found = if is_hash { request.folder()?.store.attachment(&format!("{hash}{suffix}"))? } else { None };
    found.ok_or_else(|| Problem::not_found("there is no such file or study; check the link"))
}

pub(crate) fn evaluate(request: &Request, notes: &mut ReadingNotes) -> Result<Study, Problem> {
    let reading = request.settings.reading.overruled_by(&request.reading_flags()?)?;
    let mut rules = Rules::default();
    apply_pairs(&request.parameters_named(&Rules::NAMES), "study", |name, value| rules.set(name, value))?;
    let scope = Scope {
        selection: request.selection(&["study", "method"])?,
        materials: request.parameters_named(&["material"]).into_iter().map(|(_, name)| name).collect(),
        component: reading.options.component.clone(),
        zone: request.zone().0.clone(),
    };
    let library = request.app.with_decisions(|_, library| library.clone())?;
    let input = match request.get("file") {
        Some(hash) => {
            if let Some(Err(unknown)) = reading.options.method.as_ref().map(|method| library.get(method)) {
                return Err(Problem::bad_request(unknown));
            }
            let file_input =
                Input::from_bytes(request.get("name").unwrap_or("the file"), attachment(request, hash, "")?);
            let mut reader = Reader::listening(&reading);
            let input = study_input::from_inputs(vec![file_input], &mut reader, &scope, &library)?;
            let lines = reader.refusals.heard;
            *notes = ReadingNotes { lines, refused: input.refused.clone(), tables: input.reading.tables.clone() };
            input
        }
        None => study_input::from_history(request.folder()?, &scope, &library)?,
    };
    assayline_study::evaluate(input, &rules, &library, jiff::Timestamp::now()).map_err(|error| {
        let mut problem = Problem::from(Failure::from(error));
        if let Some(first) = notes.refused.first() {
            problem.error += &format!(". First refused: {first}");
        }
        problem
    })
}

fn requested_format(request: &Request) -> Result<&str, Problem> {
    let format = request.get("format").unwrap_or("html");
    if !FORMATS.contains(&format) {
        return Err(Problem::bad_request("format: say html, xlsx or json"));
    }
    Ok(format)
}

pub(super) fn report(request: &Request) -> Answer {
    let format = requested_format(request)?;
    let study = evaluate(request, &mut ReadingNotes::default())?;
    let bytes = report_file(&study, format, None).map_err(Failure::unusable)?;
    download(&format!("study.{format}"), bytes)
}

pub(crate) fn upload(request: &Request) -> Result<Uploaded, Problem> {
    if request.body.is_empty() {
        return Err(Problem::bad_request("the file is empty; choose a table of results"));
    }
    let file = sha256(&request.body);
    request.folder()?.store.attach(&file, request.body.to_vec())?;
    Ok(Uploaded { file })
}

pub(super) fn post_keep(request: &Request) -> Answer {
    let Deed { who, why } = request.json()?;
    ok(keep(request, request.sign(who.as_deref(), Some(&why))?)?)
}

pub(crate) fn keep(request: &Request, by: Signature) -> Result<Kept, Problem> {
    let study = evaluate(request, &mut ReadingNotes::default())?;
    let [html, xlsx, json] = FORMATS.map(|format| report_file(&study, format, Some(&by)).map_err(Failure::unusable));
    Ok(Kept::keep(
        &request.folder()?.store,
        [html?, xlsx?, json?],
        request.parameters_named(&parameters()),
        study.conclusion,
        by,
    )?)
}

pub(crate) fn all_kept(request: &Request) -> Result<Vec<Kept>, Problem> {
    Ok(request.folder()?.store.entries_after::<Kept>(0)?.into_iter().rev().collect())
}

pub(crate) fn kept_file(request: &Request, format: &str) -> Result<Vec<u8>, Problem> {
    attachment(request, &request.id, &format!(".{format}"))
}

pub(super) fn kept(request: &Request) -> Answer {
    let format = requested_format(request)?;
    let bytes = kept_file(request, format)?;
    download(&format!("study-{}.{format}", &request.id[..8]), bytes)
}
