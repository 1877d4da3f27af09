//! Reloading the methods and settings. A request only says when: what is read is always the service's own files.

use assayline_engine::failure::{Failure, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::exchange::{Answer, Request, ok};

const MAX_NOTE_CHARS: usize = 600;

/// Both fields go into the service's log.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ReloadRequest {
    /// If there are tokens, the token's name is taken.
    who: Option<String>,
    #[serde(alias = "reason")]
    why: Option<String>,
}

pub(crate) fn reload(request: &Request, who: Option<&str>, why: Option<&str>) -> Result<()> {
    if [who, why].into_iter().flatten().any(|text| text.chars().count() > MAX_NOTE_CHARS) {
        return Err(Failure::Usage(format!("say who reloads and why, each in at most {MAX_NOTE_CHARS} characters")));
    }
    let who = request.holder.as_ref().map(|holder| holder.name.as_str()).or(who);
    request.app.service.reload(who, why)
}

pub(super) fn post_reload(request: &Request) -> Answer {
    let ReloadRequest { who, why } = if request.body.is_empty() { ReloadRequest::default() } else { request.json()? };
    reload(request, who.as_deref(), why.as_deref())?;
    ok(request.app.service.settings_status())
}
