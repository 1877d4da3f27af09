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

use crate::exchange::{Answer, Problem, Request};

pub(crate) const LARGEST: usize = 64 << 20;
/// The answer names this many refusals, and counts all.
const MOST_NAMED: usize = 10_000;
const MOST_IDLE_PUBLISHERS: usize = 8;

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
    pub(crate) fn status(&self) -> StatusCode {
        let is_all = |reason| self.accepted == 0 && self.refusals.iter().all(|named| named.reason == reason);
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
    let receipt = take(request, &body(request))?;
    Ok((receipt.status(), Json(receipt)).into_response())
}

pub(crate) fn body(request: &Request) -> Input {
    Input::from_bytes(request.file_name.as_deref().unwrap_or("the body"), &request.body[..])
}

/// The parameters are the flags of `ingest` that say how to read.
pub(crate) fn take(request: &Request, input: &Input) -> Result<Receipt, Problem> {
    let (receipt, messages) = look_at(request, input)?;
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
pub(crate) fn look_at(request: &Request, input: &Input) -> Result<(Receipt, Vec<Outgoing>), Problem> {
    let (service, holder, now) = (&request.app.service, request.holder.as_ref(), Timestamp::now());
    let options = service.reading.overruled_by(&request.reading_flags()?)?.options;
    let sender = holder.map(|holder| holder.name.as_str()).or(request.get("who"));
    service.ready_storage()?;

    let (mut receipt, mut messages) = (Receipt::default(), Vec::new());
    let refuse = |receipt: &mut Receipt, Fault { place, refusal }| {
        match receipt.reasons.iter_mut().find(|(reason, _)| *reason == refusal.reason) {
            Some((_, count)) => *count += 1,
            None => receipt.reasons.push((refusal.reason, 1)),
        }
        receipt.refused += 1;
        let named = || Named { place, reason: refusal.reason, message: refusal.to_string() };
        receipt.refusals.extend((receipt.refused <= MOST_NAMED).then(named));
    };
    let check_lab = |lab: &str| match holder.and_then(|holder| holder.lab.as_deref()).filter(|own| *own != lab) {
        Some(own) => Err(Refusal::new(
            Reason::Forbidden,
            format!("this token sends only for {}; use that of {}", quoted(own), quoted(lab)),
        )
        .at("lab")),
        None => Ok(()),
    };
    let mut sink = |item| {
        match item {
            Item::Found(ReadRun { run, json, place }) => {
                match check_lab(&run.lab).and(admit(&run, &service.library, now)) {
                    Ok(_) => {
                        let mut own = keyed(Topic::Runs, &run.lab, &run.instrument, json);
                        own.message.sender = sender.map(|name| name.chars().take(MAX_LABEL_BYTES).collect());
                        messages.push(own);
                    }
                    Err(refusal) => refuse(&mut receipt, Fault { place, refusal }),
                }
            }
            Item::Refused(fault) => refuse(&mut receipt, fault),
            Item::Warning(warning) => receipt.warnings.extend((receipt.warnings.len() < MOST_NAMED).then_some(warning)),
            Item::Decision(decision) => {
                receipt.reading.extend((receipt.reading.len() < MOST_NAMED).then_some(decision))
            }
        }
        ControlFlow::Continue(())
    };
    let mut batch = Batch::default();
    let outcome = batch.runs(input, &options, &mut sink);
    batch.finish_runs(&mut sink);
    outcome.unwrap_or_else(|fault| refuse(&mut receipt, fault));
    receipt.tables = batch.tables;
    receipt.accepted = messages.len();
    receipt.error = receipt.refusals.first().map(|first| format!("{}: {}", first.place, first.message));
    Ok((receipt, messages))
}

fn publish(request: &Request, messages: &[Outgoing]) -> Result<(), Problem> {
    let idle = || request.app.publishers.lock().unwrap_or_else(PoisonError::into_inner);
    let (known, log) = (idle().pop(), &request.app.service.ready_storage()?.log);
    let mut publisher = known.map_or_else(|| log.publisher(), Ok)?;
    send_runs(&mut *publisher, messages)?;
    let mut idle = idle();
    if idle.len() < MOST_IDLE_PUBLISHERS {
        idle.push(publisher);
    }
    Ok(())
}
