//! Amending and reprocessing, and the record of all that people decide.

use assayline_engine::correction::{Amending, Plan, Reprocessing};
use assayline_engine::explain::RunName;
use assayline_engine::period;
use assayline_history::{Action, Decision, Selection};
use assayline_schemas::Text;
use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::audit::Preview;
use assayline_schemas::correction::Change;
use assayline_schemas::wording::listed;
use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::exchange::{Answer, Problem, Request, Slice};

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
    let applied = by.map(|by| plan.record(request.folder()?, by).map_err(Problem::from)).transpose()?.unwrap_or(false);
    Ok(Outcome { preview, recorded, applied })
}

fn answer(outcome: Outcome) -> Answer {
    Ok((if outcome.recorded && !outcome.applied { StatusCode::ACCEPTED } else { StatusCode::OK }, Json(outcome))
        .into_response())
}

pub(super) fn post_amend(request: &Request) -> Answer {
    let Amend { id, lab, instrument, time, void, set, run, who, why, dry_run } = request.json()?;
    let how = match (void, &set[..], &run) {
        (true, [], None) => Amending::Void,
        (false, [_, ..], None) => Amending::Set(&set),
        (false, [], Some(run)) => Amending::With(run.get().as_bytes()),
        _ => return Err(Problem::bad_request("give one of `void`, `set` and `run`")),
    };
    let time = time.map(|time| period::start(request.zone(), "time", &time)).transpose()?;
    let (folder, by) = (request.folder()?, request.sign(who.as_deref(), Some(&why))?);
    let stored = RunName { id, lab, instrument, time }.stored(folder)?;
    answer(carry_out(
        request,
        Plan::amend(folder, &request.app.service.library, &stored, &how)?,
        (!dry_run).then_some(by),
    )?)
}

impl Reprocess {
    pub(crate) fn plan(self, request: &Request) -> Result<Plan, Problem> {
        let labels = [("lab", &self.lab), ("instrument", &self.instrument), ("method", &self.method)];
        let selection = Selection::labelled(labels.map(|(column, text)| (column, text.as_deref())));
        let selection =
            period::narrow(request.zone(), selection, [("from", self.from.as_deref()), ("to", self.to.as_deref())])?;
        let asked = Reprocessing { selection, certificate: self.certificate, material: self.material };
        Ok(Plan::reprocess(request.folder()?, &request.app.service.library, &asked)?)
    }
}

pub(super) fn post_reprocess(request: &Request) -> Answer {
    let asked: Reprocess = request.json()?;
    let by = asked.apply.then(|| request.sign(asked.who.as_deref(), asked.why.as_deref())).transpose()?;
    answer(carry_out(request, asked.plan(request)?, by)?)
}

fn describe(action: &Action) -> String {
    match action {
        Action::AdoptLimits(own) => format!("adopted limits for {} from {}", own.method, own.from),
        Action::Intervene(Intervention::Acknowledge(own)) => format!("acknowledged {} alarm {}", own.alarm, own.id),
        Action::Intervene(Intervention::Clear(own)) => format!("cleared {} alarm {}", own.alarm, own.id),
        Action::Intervene(Intervention::ClearAsFalse(alarm)) => {
            format!("cleared {} alarm {} as false", alarm.alarm, alarm.id)
        }
        Action::Intervene(Intervention::Maintenance { lab, instrument, .. }) => {
            format!("recorded maintenance of {lab}/{instrument}")
        }
        Action::Correct(own) => {
            let on = listed(own.targets.iter().map(|target| format!("{}/{}", target.lab, target.instrument)));
            match &own.change {
                Change::Void(run) => format!("voided run {} of {on} at {}", run.id, run.time),
                Change::Replace { run, .. } => format!("amended run {} of {on} at {}", run.id, run.time),
                Change::Reprocess { from, to, certificate } => {
                    let end = |word, time: &jiff::Timestamp, open| {
                        if *time == open { String::new() } else { format!(" {word} {time}") }
                    };
                    let values = certificate
                        .iter()
                        .flat_map(|own| &own.values)
                        .map(|(name, value)| format!(", {name} certified as {value}"));
                    format!(
                        "reprocessed {on}{}{}{}",
                        end("from", from, jiff::Timestamp::MIN),
                        end("to", to, jiff::Timestamp::MAX),
                        values.collect::<String>()
                    )
                }
            }
        }
    }
}

pub(crate) fn decisions(request: &Request) -> Result<Slice<DecisionLine>, Problem> {
    let line = |own: &Decision| DecisionLine { by: own.by.clone(), what: describe(&own.action) };
    request.app.decided(|decisions, _| request.slice(decisions.iter().rev().map(line), decisions.len()))?
}
