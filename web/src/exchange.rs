//! What a handler is given, and what it gives back.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use assayline_engine::failure::Failure;
use assayline_engine::reading::{Profile, ReadSettings};
use assayline_engine::service::Settings;
use assayline_engine::{Pairs, alarms, period};
use assayline_history::{Folder, Selection};
use assayline_schemas::alarm::Signature;
use assayline_schemas::method::Library;
use assayline_schemas::wording::with_suggestion;
use assayline_schemas::zone::Zone;
use axum::Json;
use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::App;
use crate::access::{Holder, Role};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 10_000;
pub(super) const PERIOD: [&str; 3] = ["from", "to", "before"];

pub(super) type Answer = Result<Response, Problem>;

pub(super) struct Request {
    pub(super) app: Arc<App>,
    /// Those in force when the request came.
    pub(super) settings: Arc<Settings>,
    /// `None` while there are no tokens.
    pub(super) holder: Option<Holder>,
    /// The `{id}` in the path.
    pub(super) id: String,
    pub(super) parameters: Pairs,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub(super) file_name: Option<String>,
}

/// One page of a list.
pub(super) struct Paged<T> {
    pub(super) items: Vec<T>,
    /// `None` where counting would read the whole history.
    pub(super) total: Option<usize>,
    /// The `page` that follows.
    pub(super) next: Option<String>,
}

impl<T: Serialize> Paged<T> {
    pub(super) fn answer(self, field: &str) -> Answer {
        ok(json!({ field: self.items, "total": self.total, "next": self.next }))
    }
}

pub(super) fn ok(answer: impl Serialize) -> Answer {
    Ok(Json(answer).into_response())
}

/// `name` goes into a header unescaped, so it must never come from a sender.
pub(super) fn download(name: &str, bytes: Vec<u8>) -> Answer {
    let content_type = match name.rsplit('.').next() {
        Some("csv") => "text/csv; charset=utf-8",
        Some("html") => "text/html; charset=utf-8",
        Some("json") => "application/json",
        _ => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    };
    let disposition = format!("attachment; filename=\"{name}\"");
    Ok(([(header::CONTENT_TYPE, content_type), (header::CONTENT_DISPOSITION, &disposition)], bytes).into_response())
}

impl Request {
    pub(super) fn folder(&self) -> Result<&Folder, Problem> {
        Ok(&self.app.service.ready_storage()?.folder)
    }

    /// The methods in force, without adopted limits.
    pub(super) fn library(&self) -> &Library {
        &self.settings.library
    }

    pub(super) fn zone(&self) -> &Zone {
        &self.settings.zone
    }

    pub(super) fn may(&self, role: Role) -> bool {
        self.holder.as_ref().is_none_or(|holder| holder.role.includes(role))
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().rev().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn required(&self, name: &str) -> Result<&str, Problem> {
        self.get(name).ok_or_else(|| Problem::bad_request(format!("{name}: is missing; give it")))
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.get(name)
            .map(|text| text.parse().map_err(|cause| Problem::bad_request(format!("{name}: {cause}"))))
            .transpose()
    }

    /// Those of the parameters that have one of these names.
    pub(super) fn parameters_named<T: AsRef<str>>(&self, names: &[T]) -> Pairs {
        let is_wanted = |given: &str| names.iter().any(|name| name.as_ref() == given.replace('-', "_"));
        self.parameters.iter().filter(|(given, _)| is_wanted(given)).cloned().collect()
    }

    /// The parameters that say how to read a file, with those of a saved profile in place of its name.
    pub(super) fn reading_flags(&self) -> Result<Pairs, Problem> {
        let mut flags = self.parameters_named(&ReadSettings::NAMES);
        let Some(name) = self.get("read_as") else { return Ok(flags) };
        match Profile::all(&self.folder()?.store)?.into_iter().find(|profile| profile.by.why == name) {
            Some(profile) => {
                flags.retain(|(flag, _)| flag != "read_as");
                Ok([profile.flags, flags].concat())
            }
            None => Ok(flags),
        }
    }

    /// Selects by the parameters that are named after `columns`, and by [`PERIOD`].
    pub(super) fn selection(&self, columns: &[&'static str]) -> Result<Selection, Problem> {
        let selection = Selection::labelled(columns.iter().map(|column| (*column, self.get(column))));
        let selection = period::narrow(self.zone(), selection, ["from", "to"].map(|name| (name, self.get(name))))?;
        let before = self.get("before").map(|text| period::start(self.zone(), "before", text)).transpose()?;
        let earliest_end = before.into_iter().chain(selection.before).min();
        Ok(Selection { before: earliest_end, ..selection })
    }

    pub(super) fn limit(&self) -> Result<usize, Problem> {
        let limit = self.parsed("limit")?.unwrap_or(DEFAULT_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(Problem::bad_request(format!("limit: give 1 to {MAX_LIMIT}, and follow `next` for more")));
        }
        Ok(limit)
    }

    pub(super) fn offset(&self) -> Result<usize, Problem> {
        Ok(self.parsed::<u32>("page")?.unwrap_or(0) as usize)
    }

    /// The page that is asked for, of `total` items.
    pub(super) fn paginate<T>(&self, all: impl IntoIterator<Item = T>, total: usize) -> Result<Paged<T>, Problem> {
        let offset = self.offset()?;
        let limit = self.limit()?;
        let next = (offset + limit < total).then(|| (offset + limit).to_string());
        Ok(Paged { items: all.into_iter().skip(offset).take(limit).collect(), total: Some(total), next })
    }

    pub(super) fn paginate_all<T>(&self, all: Vec<T>) -> Result<Paged<T>, Problem> {
        let total = all.len();
        self.paginate(all, total)
    }

    pub(super) fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        serde_json::from_slice(&self.body).map_err(|error| {
            let cause = with_suggestion(&error.to_string());
            Problem::bad_request(format!("{cause}; send JSON as /openapi.json describes it"))
        })
    }

    /// Signs with the token's name if there is a token, and with `who` otherwise.
    pub(super) fn sign(&self, who: Option<&str>, why: Option<&str>) -> Result<Signature, Problem> {
        let who = self.holder.as_ref().map(|holder| holder.name.as_str()).or(who);
        Ok(alarms::signature(who.unwrap_or_default(), why.unwrap_or_default())?)
    }

    /// Signs with the `who` and `why` fields of a page's form.
    pub(super) fn signature(&self) -> Result<Signature, Problem> {
        self.sign(self.get("who"), self.get("why"))
    }
}

/// Every error of the API has this shape.
#[derive(Debug, Serialize, schemars::JsonSchema)]
#[schemars(rename = "Error")]
pub(super) struct Problem {
    #[serde(skip)]
    pub(super) status: StatusCode,
    /// The place, the cause and the cure.
    pub(super) error: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, error: message.to_string() }
    }

    pub(super) fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn not_found(message: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

impl<E: Into<Failure>> From<E> for Problem {
    fn from(error: E) -> Self {
        let failure = error.into();
        let status = match failure {
            Failure::Usage(_) => StatusCode::BAD_REQUEST,
            Failure::Missing(_) => StatusCode::NOT_FOUND,
            Failure::Conflict(_) => StatusCode::CONFLICT,
            Failure::Unusable(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Failure::Transient(_) => StatusCode::SERVICE_UNAVAILABLE,
            Failure::Failed(_) | Failure::ClosedPipe => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, failure)
    }
}
