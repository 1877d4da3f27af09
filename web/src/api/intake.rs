//! Runs that are sent. The answer comes once they are durable in the log.

use std::ops::ControlFlow;
use std::sync::PoisonError;

use assayline_engine::storage::{admit, keyed, send_runs};
use assayline_ingest::log::{Outgoing, Topic};
use assayline_ingest::read::{Batch, Fault, Input, Item, ReadRun};
use assayline_schemas::rejection::{Reason, Refusal};
use assayline_schemas::run::MAX_LABEL_BYTES;
use assayline_schemas::table::TableReading;
use assayline_schemas::wording::quoted;
use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use crate::access::Holder;
use crate::exchange::{Answer, Problem, Request};

pub(crate) const MAX_FILE_BYTES: usize = 64 << 20;
/// The answer lists this many refusals, warnings and lines of reading. It counts all refusals.
const MAX_LISTED: usize = 10_000;
const MAX_IDLE_PUBLISHERS: usize = 8;

#[derive(Debug, Default, Serialize, JsonSchema)]
pub(crate) struct Receipt {
    pub(crate) accepted: usize,
    pub(crate) refused: usize,
    pub(crate) refusals: Vec<Named>,
    pub(crate) warnings: Vec<String>,
    /// How the file was read.
    pub(crate) reading: Vec<String>,
    #[serde(skip)]
    pub(crate) tables: Vec<TableReading>,
    /// How often each was the reason for a refusal.
    #[serde(skip)]
    reasons: Vec<(Reason, usize)>,
    /// The first refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Named {
    pub(crate) place: String,
    reason: Reason,
    pub(crate) message: String,
}

impl Receipt {
    fn add_refusal(&mut self, Fault { place, refusal }: Fault) {
        match self.reasons.iter_mut().find(|(reason, _)| *reason == refusal.reason) {
            Some((_, count)) => *count += 1,
            None => self.reasons.push((refusal.reason, 1)),
        }
        self.refused += 1;
        if self.refused <= MAX_LISTED {
            self.refusals.push(Named { place, reason: refusal.reason, message: refusal.to_string() });
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        let is_all = |reason| self.accepted == 0 && self.refusals.iter().all(|refusal| refusal.reason == reason);
        match self.refused {
            0 => StatusCode::OK,
            _ if is_all(Reason::Malformed) => StatusCode::BAD_REQUEST,
            _ if is_all(Reason::TooLarge) => StatusCode::PAYLOAD_TOO_LARGE,
            _ if is_all(Reason::Forbidden) => StatusCode::FORBIDDEN,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        }
    }
}

pub(super) fn post(request: &Request) -> Answer {
    let receipt = ingest(request, &body_input(request))?;
    Ok((receipt.status(), Json(receipt)).into_response())
}

pub(crate) fn body_input(request: &Request) -> Input {
    Input::from_bytes(request.file_name.as_deref().unwrap_or("the body"), &request.body[..])
}

/// Reads the runs and sends them to the log. The parameters are the flags of `ingest` that say how to read.
pub(crate) fn ingest(request: &Request, input: &Input) -> Result<Receipt, Problem> {
    let (receipt, messages) = preview(request, input)?;
    for (reason, count) in &receipt.reasons {
        for _ in 0..*count {
            request.app.service.health.count_rejection(*reason);
        }
    }
    if !messages.is_empty() {
        publish(request, &messages)?;
    }
    Ok(receipt)
}

/// What would be taken and refused. Nothing is sent or counted.
pub(crate) fn preview(request: &Request, input: &Input) -> Result<(Receipt, Vec<Outgoing>), Problem> {
    let service = &request.app.service;
    let holder = request.holder.as_ref();
    let now = Timestamp::now();
    let options = request.settings.reading.overruled_by(&request.reading_flags()?)?.options;
    let sender = holder.map(|holder| holder.name.as_str()).or(request.get("who"));
    service.ready_storage()?;

    let mut receipt = Receipt::default();
    let mut messages = Vec::new();
    let mut sink = |item| {
        match item {
            Item::Found(ReadRun { run, json, place }) => {
                match check_lab(holder, &run.lab).and(admit(&run, request.library(), now)) {
                    Ok(_) => {
                        let mut outgoing = keyed(Topic::Runs, &run.lab, &run.instrument, json);
                        outgoing.message.sender = sender.map(|name| name.chars().take(MAX_LABEL_BYTES).collect());
                        messages.push(outgoing);
                    }
                    Err(refusal) => receipt.add_refusal(Fault { place, refusal }),
                }
            }
            Item::Refused(fault) => receipt.add_refusal(fault),
            Item::Warning(warning) => push_if_room(&mut receipt.warnings, warning),
            Item::Decision(decision) => push_if_room(&mut receipt.reading, decision),
        }
        ControlFlow::Continue(())
    };
    let mut batch = Batch::default();
    let outcome = batch.runs(input, &options, &mut sink);
    batch.finish_runs(&mut sink);
    if let Err(fault) = outcome {
        receipt.add_refusal(fault);
    }
    receipt.tables = batch.tables;
    receipt.accepted = messages.len();
    receipt.error = receipt.refusals.first().map(|first| format!("{}: {}", first.place, first.message));
    Ok((receipt, messages))
}

fn push_if_room(lines: &mut Vec<String>, line: String) {
    if lines.len() < MAX_LISTED {
        lines.push(line);
    }
}

/// A token that is bound to a lab may send only that lab's runs.
fn check_lab(holder: Option<&Holder>, lab: &str) -> Result<(), Refusal> {
    match holder.and_then(|holder| holder.lab.as_deref()) {
        Some(bound_lab) if bound_lab != lab => {
            let message = format!("this token sends only for {}; use that of {}", quoted(bound_lab), quoted(lab));
            Err(Refusal::new(Reason::Forbidden, message).at("lab"))
        }
        _ => Ok(()),
    }
}

fn publish(request: &Request, messages: &[Outgoing]) -> Result<(), Problem> {
    let lock_idle = || request.app.publishers.lock().unwrap_or_else(PoisonError::into_inner);
    let reused = lock_idle().pop();
    let log = &request.app.service.ready_storage()?.log;
    let mut publisher = match reused {
        Some(publisher) => publisher,
        None => log.publisher()?,
    };
    send_runs(&mut *publisher, messages)?;
    let mut idle = lock_idle();
    if idle.len() < MAX_IDLE_PUBLISHERS {
        idle.push(publisher);
    }
    Ok(())
}
