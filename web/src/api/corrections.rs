//! Amending and reprocessing, and the record of all that people decide.

use assayline_engine::correction::{Amending, Plan, Reprocessing};
use assayline_engine::explain::RunName;
use assayline_engine::period;
use assayline_history::{Action, Decision, Selection};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::audit::Preview;
use assayline_schemas::correction::{Change, Correction};
use assayline_schemas::wording::listed;
use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::exchange::{Answer, Paged, Problem, Request};

/// Give one of `void`, `set` and `run`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Amend {
    id: String,
    lab: Option<String>,
    instrument: Option<String>,
    time: Option<String>,
    #[serde(default)]
    void: bool,
    /// Each like `peaks.ethane.area=5490.1`.
    #[serde(default)]
    set: Vec<String>,
    /// The whole run, as it should have been.
    #[schemars(with = "Option<assayline_schemas::run::Run>")]
    run: Option<Box<RawValue>>,
    who: Option<String>,
    why: String,
    #[serde(default)]
    dry_run: bool,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reprocess {
    pub(crate) lab: Option<String>,
    pub(crate) instrument: Option<String>,
    pub(crate) method: Option<String>,
    pub(crate) from: Option<String>,
    /// Is included.
    pub(crate) to: Option<String>,
    /// Each like `ethane=4.52`.
    pub(crate) certificate: Vec<String>,
    /// Whose certificate it is, if not the calibrations'.
    pub(crate) material: Option<Text>,
    who: Option<String>,
    why: Option<String>,
    apply: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Outcome {
    #[serde(flatten)]
    pub(crate) preview: Preview,
    pub(crate) recorded: bool,
    pub(crate) applied: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct DecisionLine {
    #[serde(flatten)]
    pub(crate) by: Signature,
    pub(crate) what: String,
}

/// Records the correction if it is signed.
pub(crate) fn carry_out(request: &Request, plan: Plan, by: Option<Signature>) -> Result<Outcome, Problem> {
    let preview = plan.preview(request.folder()?, by.as_ref())?;
    let recorded = by.is_some();
    let applied = match by {
        Some(by) => plan.record(request.folder()?, by)?,
        None => false,
    };
    Ok(Outcome { preview, recorded, applied })
}

fn answer(outcome: Outcome) -> Answer {
    let is_pending = outcome.recorded && !outcome.applied;
    let status = if is_pending { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok((status, Json(outcome)).into_response())
}

pub(super) fn post_amend(request: &Request) -> Answer {
    let Amend { id, lab, instrument, time, void, set, run, who, why, dry_run } = request.json()?;
    let amending = match (void, &set[..], &run) {
        (true, [], None) => Amending::Void,
        (false, [_, ..], None) => Amending::Set(&set),
        (false, [], Some(run)) => Amending::With(run.get().as_bytes()),
        _ => return Err(Problem::bad_request("give one of `void`, `set` and `run`")),
    };
    let time = time.map(|time| period::start(request.zone(), "time", &time)).transpose()?;
    let folder = request.folder()?;
    let by = request.sign(who.as_deref(), Some(&why))?;
    let stored = RunName { id, lab, instrument, time }.stored(folder)?;
    let plan = Plan::amend(folder, request.library(), &stored, &amending)?;
    let by = if dry_run { None } else { Some(by) };
    answer(carry_out(request, plan, by)?)
}

impl Reprocess {
    pub(crate) fn plan(self, request: &Request) -> Result<Plan, Problem> {
        let labels = [("lab", &self.lab), ("instrument", &self.instrument), ("method", &self.method)];
        let selection = Selection::labelled(labels.map(|(column, text)| (column, text.as_deref())));
        let selection =
            period::narrow(request.zone(), selection, [("from", self.from.as_deref()), ("to", self.to.as_deref())])?;
        let asked = Reprocessing { selection, certificate: self.certificate, material: self.material };
        Ok(Plan::reprocess(request.folder()?, request.library(), &asked)?)
    }
}

pub(super) fn post_reprocess(request: &Request) -> Answer {
    let asked: Reprocess = request.json()?;
    let by = if asked.apply { Some(request.sign(asked.who.as_deref(), asked.why.as_deref())?) } else { None };
    answer(carry_out(request, asked.plan(request)?, by)?)
}

fn describe(action: &Action) -> String {
    match action {
        Action::AdoptLimits(limits) => format!("adopted limits for {} from {}", limits.method, limits.from),
        Action::Intervene(Intervention::Acknowledge(alarm)) => {
            format!("acknowledged {} alarm {}", alarm.alarm, alarm.id)
        }
        Action::Intervene(Intervention::Clear(alarm)) => format!("cleared {} alarm {}", alarm.alarm, alarm.id),
        Action::Intervene(Intervention::ClearAsFalse(alarm)) => {
            format!("cleared {} alarm {} as false", alarm.alarm, alarm.id)
        }
        Action::Intervene(Intervention::Maintenance { lab, instrument, .. }) => {
            format!("recorded maintenance of {lab}/{instrument}")
        }
        Action::Correct(correction) => describe_correction(correction),
    }
}

fn describe_correction(correction: &Correction) -> String {
    let instruments = listed(correction.targets.iter().map(|target| format!("{}/{}", target.lab, target.instrument)));
    match &correction.change {
        Change::Void(run) => format!("voided run {} of {instruments} at {}", run.id, run.time),
        Change::Replace { run, .. } => format!("amended run {} of {instruments} at {}", run.id, run.time),
        Change::Reprocess { from, to, certificate } => {
            let mut text = format!("reprocessed {instruments}");
            if *from != Timestamp::MIN {
                text += &format!(" from {from}");
            }
            if *to != Timestamp::MAX {
                text += &format!(" to {to}");
            }
            for (name, value) in certificate.iter().flat_map(|certificate| &certificate.values) {
                text += &format!(", {name} certified as {value}");
            }
            text
        }
    }
}

pub(crate) fn decisions(request: &Request) -> Result<Paged<DecisionLine>, Problem> {
    let line = |decision: &Decision| DecisionLine { by: decision.by.clone(), what: describe(&decision.action) };
    request.app.with_decisions(|decisions, _| request.paginate(decisions.iter().rev().map(line), decisions.len()))?
}
