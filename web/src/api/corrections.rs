//! Amending and reprocessing, and the record of all that people decide.

use std::collections::BTreeMap;

use assayline_engine::correction::{Amending, Plan, Previewed, Reprocessing, Standing, standing};
use assayline_engine::explain::RunName;
use assayline_engine::failure::Failure;
use assayline_engine::period;
use assayline_history::{Action, Decision, Folder, Selection};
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
    /// Only give the runs that name this cylinder its newest certificate in the register.
    pub(crate) cylinder: Option<String>,
    who: Option<String>,
    why: Option<String>,
    apply: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Outcome {
    #[serde(flatten)]
    pub(crate) preview: Preview,
    /// How many runs get a new revision. `effects` lists the first 100,000 of them.
    pub(crate) revised: usize,
    pub(crate) recorded: bool,
    pub(crate) applied: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct DecisionLine {
    #[serde(flatten)]
    pub(crate) by: Signature,
    pub(crate) what: String,
    /// How far a correction has come that is not wholly applied yet.
    pub(crate) pending: Option<String>,
}

/// Records the correction if it is signed.
pub(crate) fn carry_out(request: &Request, plan: Plan, by: Option<Signature>) -> Result<Outcome, Problem> {
    let Previewed { preview, revised } = plan.preview(request.folder()?, by.as_ref(), &mut |_| {})?;
    let recorded = by.is_some();
    let applied = match by {
        Some(by) => plan.record(request.folder()?, by, None)?,
        None => false,
    };
    Ok(Outcome { preview, revised, recorded, applied })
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
        if let Some(number) = &self.cylinder {
            if !self.certificate.is_empty() {
                return Err(Problem::bad_request("give `cylinder` or `certificate`, not both"));
            }
            return Ok(Plan::recertify(request.folder()?, number, &selection)?.ok_or_else(Plan::nothing_to_recertify)?);
        }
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
        Action::EnterCertificate(certificate) => format!("entered certificate {}", certificate.number),
        Action::Correct(correction) => describe_correction(correction),
    }
}

fn describe_correction(correction: &Correction) -> String {
    let instruments = listed(correction.targets.iter().map(|target| format!("{}/{}", target.lab, target.instrument)));
    match &correction.change {
        Change::Void(run) => format!("voided run {} of {instruments} at {}", run.id, run.time),
        Change::Replace { run, .. } => format!("amended run {} of {instruments} at {}", run.id, run.time),
        Change::Recertify { cylinder, from, to } => {
            format!("reprocessed the runs of certificate {cylinder} on {instruments} from {from} to {to}")
        }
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

/// The corrections that are not wholly applied, by their place in the register, each with how far it has come.
fn pending(folder: &Folder, decisions: &[Decision]) -> Result<BTreeMap<usize, String>, Failure> {
    let mut applied_everywhere = decisions.len();
    for partition in 0..folder.manifest.partitions {
        applied_everywhere = applied_everywhere.min(folder.decisions_applied(partition)?);
    }
    let mut pending = BTreeMap::new();
    for (place, decision) in decisions.iter().enumerate().skip(applied_everywhere) {
        let Some(correction) = decision.correction() else { continue };
        match standing(folder, correction, place)? {
            Standing::Waiting => pending.insert(place, "waits to be applied".to_owned()),
            Standing::UnderWay(progress) => pending.insert(place, format!("is being applied: {progress}")),
            Standing::Applied => None,
        };
    }
    Ok(pending)
}

pub(crate) fn decisions(request: &Request) -> Result<Paged<DecisionLine>, Problem> {
    let decisions = request.app.with_decisions(|decisions, _| decisions.to_vec())?;
    let mut pending = pending(request.folder()?, &decisions)?;
    let line = |(place, decision): (usize, &Decision)| DecisionLine {
        by: decision.by.clone(),
        what: describe(&decision.action),
        pending: pending.remove(&place),
    };
    request.paginate(decisions.iter().enumerate().rev().map(line), decisions.len())
}
