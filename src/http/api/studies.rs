//! Studies. One is wholly described by its parameters, so a link to it is all its state, until somebody keeps it.

use std::sync::Arc;

use assayline_ingest::read::{Input, TableReading};
use assayline_schemas::alarm::Signature;
use schemars::JsonSchema;
use serde::Serialize;

use super::alarms::Deed;
use crate::access::sha256;
use crate::flags;
use crate::http::exchange::{Answer, PERIOD, Problem, Request, Slice, download, ok};
use crate::reading::{ReadArgs, Reader, ReadingRecord};
use crate::service::MaterialStatus;
use crate::study::{self, Evidence, FORMATS, Kept, Rules, Scope, Study};

pub(in crate::http) const LARGEST: usize = 16 << 20;

/// The flags of `study`; with `file`, which an upload gave, and its `name`.
pub(in crate::http) fn parameters() -> Vec<String> {
    let own = ["file", "name", "study", "material"].into_iter().chain(PERIOD).map(str::to_owned);
    own.chain(ReadArgs::names()).chain(flags::names::<Rules>()).collect()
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

/// What reading a file had to say, whether or not a study came of it.
#[derive(Default)]
pub(in crate::http) struct Heard {
    pub(in crate::http) lines: Vec<String>,
    pub(in crate::http) refused: Vec<String>,
    pub(in crate::http) tables: Vec<TableReading>,
}

#[derive(Serialize, JsonSchema)]
pub(in crate::http) struct Uploaded {
    /// Its SHA-256, to give as `file`.
    pub(in crate::http) file: String,
}

pub(in crate::http) fn materials(request: &Request) -> Result<Slice<Arc<MaterialStatus>>, Problem> {
    request.app.service.census(|census| Ok(request.slice(census.materials().cloned(), census.materials().len())))?
}

pub(super) fn get(request: &Request) -> Answer {
    if !request.only(&parameters()).is_empty() {
        let mut heard = Heard::default();
        let mut study = evaluate(request, &mut heard)?;
        let reading_details = study.reading.take();
        return ok(Listed::Study(Box::new(Evaluated { study, reading: heard.lines, reading_details })));
    }
    let Slice { items, total, next } = materials(request)?;
    ok(Listed::Materials { studies: items, total, next })
}

/// Only a hash names an attachment, so no parameter can reach another file.
pub(in crate::http) fn attachment(request: &Request, hash: &str, suffix: &str) -> Result<Vec<u8>, Problem> {
    let is_hash = hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    let found = if is_hash { request.folder()?.store.attachment(&format!("{hash}{suffix}"))? } else { None };
    found.ok_or_else(|| Problem::not_found("there is no such file or study; check the link"))
}

pub(in crate::http) fn evaluate(request: &Request, heard: &mut Heard) -> Result<Study, Problem> {
    let reading = request.app.service.reading.overruled_by(request.reading_flags()?)?;
    let rules: Rules = flags::parse(&request.only(&flags::names::<Rules>()), "study")?;
    let scope = Scope {
        selection: request.selection(&["study", "method"])?,
        materials: request.only(&["material"]).into_iter().map(|(_, name)| name).collect(),
        component: reading.component.clone(),
        zone: request.clock().0.clone(),
    };
    let library = request.app.decided(|_, library| library.clone())?;
    let evidence = match request.get("file") {
        Some(hash) => {
            if let Some(Err(unknown)) = reading.method.as_ref().map(|method| library.get(method)) {
                return Err(Problem::bad_request(unknown));
            }
            let input = Input::from_bytes(request.get("name").unwrap_or("the file"), attachment(request, hash, "")?);
            let mut reader = Reader::listening(&reading);
            let evidence = Evidence::from_inputs(vec![input], &mut reader, &scope, &library)?;
            let lines = reader.refusals.heard.unwrap_or_default();
            *heard = Heard { lines, refused: evidence.refused.clone(), tables: evidence.reading.tables.clone() };
            evidence
        }
        None => Evidence::from_history(request.folder()?, &scope, &library)?,
    };
    study::evaluate(evidence, &rules, &library).map_err(|failure| {
        let mut problem = Problem::from(failure);
        if let Some(first) = heard.refused.first() {
            problem.error += &format!(". First refused: {first}");
        }
        problem
    })
}

fn format(request: &Request) -> Result<&str, Problem> {
    Some(request.get("format").unwrap_or("html"))
        .filter(|own| FORMATS.contains(own))
        .ok_or_else(|| Problem::bad_request("format: say html, xlsx or json"))
}

pub(super) fn report(request: &Request) -> Answer {
    let format = format(request)?;
    download(&format!("study.{format}"), evaluate(request, &mut Heard::default())?.file(format, None)?)
}

pub(in crate::http) fn upload(request: &Request) -> Result<Uploaded, Problem> {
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

pub(in crate::http) fn keep(request: &Request, by: Signature) -> Result<Kept, Problem> {
    Ok(evaluate(request, &mut Heard::default())?.keep(&request.folder()?.store, request.only(&parameters()), by)?)
}

pub(in crate::http) fn all_kept(request: &Request) -> Result<Vec<Kept>, Problem> {
    Ok(request.folder()?.store.entries_after::<Kept>(0)?.into_iter().rev().collect())
}

pub(in crate::http) fn kept_file(request: &Request, format: &str) -> Result<Vec<u8>, Problem> {
    attachment(request, &request.id, &format!(".{format}"))
}

pub(super) fn kept(request: &Request) -> Answer {
    let format = format(request)?;
    let bytes = kept_file(request, format)?;
    download(&format!("study-{}.{format}", &request.id[..8]), bytes)
}
