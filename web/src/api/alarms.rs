//! Alarms, and what people do about them.

use assayline_engine::storage::await_workers;
use assayline_engine::{alarms, period};
use assayline_reports::audit::maintenance_sheet;
use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState, Signature};
use assayline_schemas::result::RunResult;
use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::fleet::sheet_rows;
use crate::exchange::{Answer, Paged, Problem, Request};

pub(crate) const LABELS: [&str; 6] = ["lab", "instrument", "method", "material", "alarm", "id"];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Deed {
    /// Needed while there are no tokens; otherwise the token's name is taken.
    pub(super) who: Option<String>,
    #[serde(alias = "reason")]
    pub(super) why: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Maintenance {
    who: Option<String>,
    #[serde(alias = "reason")]
    why: String,
    lab: Text,
    instrument: Text,
    /// When the work ended.
    at: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Story {
    pub(crate) alarm: Alarm,
    /// Each revision, the first first.
    pub(crate) steps: Vec<Alarm>,
    /// The newest first.
    pub(crate) in_doubt: Vec<RunResult>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Decided {
    alarm: Alarm,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Recorded {
    #[schemars(with = "assayline_schemas::time::Rfc3339")]
    recorded: jiff::Timestamp,
}

/// The alarms that the request selects, the open ones first.
pub(crate) fn all(request: &Request, state: Option<AlarmState>) -> Result<Vec<Alarm>, Problem> {
    // A misspelt kind is refused, since it would select nothing.
    request.parsed::<AlarmKind>("alarm")?;
    let selection = request.selection(&LABELS)?;
    let mut alarms = request.folder()?.view(|view| view.alarms(&selection))?;
    alarms.retain(|alarm| state.is_none_or(|state| alarms::is_in(alarm, state)));
    alarms.sort_by_key(|alarm| alarm.state);
    Ok(alarms)
}

pub(super) fn list(request: &Request) -> Result<Paged<Alarm>, Problem> {
    request.paginate_all(all(request, request.parsed("state")?)?)
}

pub(crate) fn story(request: &Request) -> Result<Story, Problem> {
    let folder = request.folder()?;
    let alarm = alarms::find(folder, &request.id)?;
    let steps = folder.view(|view| view.alarm_steps(&alarm.id))?;
    Ok(Story { in_doubt: alarms::in_doubt(folder, &alarm)?, steps, alarm })
}

pub(super) fn post_acknowledge(request: &Request) -> Answer {
    post(request, alarms::Deed::Acknowledge)
}

pub(super) fn post_clear(request: &Request) -> Answer {
    post(request, alarms::Deed::Clear)
}

pub(super) fn post_clear_as_false(request: &Request) -> Answer {
    post(request, alarms::Deed::ClearAsFalse)
}

fn post(request: &Request, deed: alarms::Deed) -> Answer {
    let Deed { who, why } = request.json()?;
    let by = request.sign(who.as_deref(), Some(&why))?;
    let (alarm, is_applied) = intervene(request, deed, by)?;
    let status = if is_applied { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok((status, Json(Decided { alarm })).into_response())
}

/// Records the decision, and returns the alarm and whether a worker has applied the decision yet.
pub(crate) fn intervene(request: &Request, deed: alarms::Deed, by: Signature) -> Result<(Alarm, bool), Problem> {
    let folder = request.folder()?;
    let time = by.time;
    let id = alarms::intervene(folder, &request.id, deed, by)?.id;
    let is_applied = await_workers(|| {
        let alarm = alarms::find(folder, &id)?;
        Ok(!deed.is_possible(&alarm) || alarm.acknowledged.is_some_and(|by| by.time == time))
    })?;
    Ok((alarms::find(folder, &id)?, is_applied))
}

pub(super) fn post_maintenance(request: &Request) -> Answer {
    let Maintenance { who, why, lab, instrument, at } = request.json()?;
    let by = request.sign(who.as_deref(), Some(&why))?;
    let at = at.map(|at| period::start(request.zone(), "at", &at)).transpose()?;
    let recorded = by.time;
    alarms::record_maintenance(request.folder()?, (lab, instrument), at, by)?;
    Ok((StatusCode::ACCEPTED, Json(Recorded { recorded })).into_response())
}

pub(super) fn maintenance_log(request: &Request) -> Answer {
    let log = request.app.with_decisions(|decisions, _| alarms::maintenance_log(decisions))?;
    sheet_rows(request, &maintenance_sheet(&log), "maintenance")
}
