//! The register of cylinders.

use assayline_engine::cylinders::{self, Draft, Entered};
use assayline_ingest::read::marked_text;
use assayline_schemas::cylinder::Cylinders;
use assayline_schemas::method::MethodFile;
use schemars::JsonSchema;
use serde::Serialize;

use crate::exchange::{Answer, Problem, Request, ok};

pub(crate) const MAX_FILE_BYTES: usize = 1 << 20;

#[derive(Serialize, JsonSchema)]
pub(crate) struct EnteredCertificates {
    entered: Vec<Entered>,
}

pub(crate) fn register(request: &Request) -> Result<Cylinders, Problem> {
    Ok(request.app.with_decisions(|decisions, _| cylinders::register(decisions))?)
}

/// With a `number`, each edition of that certificate.
pub(super) fn list(request: &Request) -> Answer {
    let register = register(request)?;
    let editions = match request.get("number") {
        Some(number) => register.editions(number).collect(),
        None => register.all(),
    };
    request.paginate_all(editions)?.answer("cylinders")
}

pub(crate) fn drafts_in_body(request: &Request) -> Result<Vec<Draft>, Problem> {
    let name = request.file_name.clone().unwrap_or_else(|| "the body".to_owned());
    let text = marked_text(&request.body)
        .ok_or_else(|| Problem::bad_request(format!("{name}: is not UTF-8; save it as UTF-8")))?;
    Ok(cylinders::read(&MethodFile { name, text })?)
}

/// Enters all of them, or none if one has a fault.
pub(crate) fn enter(request: &Request, drafts: &[Draft]) -> Result<Vec<Entered>, Problem> {
    let by = request.signature()?;
    let mut entered = Vec::new();
    for certificate in cylinders::check_all(drafts, request.library(), request.zone())? {
        entered.push(cylinders::enter(&request.folder()?.store, certificate, &by)?);
    }
    Ok(entered)
}

pub(super) fn post(request: &Request) -> Answer {
    ok(EnteredCertificates { entered: enter(request, &drafts_in_body(request)?)? })
}
