//! The API's routes. The pages call the same functions.

pub(super) mod alarms;
pub(super) mod corrections;
pub(super) mod cylinders;
pub(super) mod fleet;
pub(super) mod intake;
pub(super) mod results;
pub(super) mod settings;
pub(super) mod streams;
pub(super) mod studies;

use assayline_engine::failure::Failure;
use assayline_engine::kept::Kept;
use assayline_engine::reading::ReadSettings;
use assayline_engine::service::{SettingsStatus, render_metrics};
use assayline_processors::InstrumentStatus;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::audit::{Explanation, TestReport};
use assayline_schemas::cylinder::Edition;
use assayline_schemas::rejection::Rejection;
use assayline_schemas::result::RunResult;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde_json::{Map, Value};

use super::exchange::{Answer, PERIOD, Problem, Request, ok};
use super::route::{Body, Route, schema};
use crate::access::Role;
use crate::openapi_document;

pub(super) fn routes() -> Vec<Route> {
    let signed_body = Body::Json(schema::<alarms::Deed>);
    vec![
        Route::post(
            "/api/v1/runs",
            "Send runs: an object, an array, JSON Lines, or any file that `ingest` reads. \
             Answers once they are durable; 422 if any was refused",
            Body::File(intake::MAX_FILE_BYTES),
            intake::post,
        )
        .intake()
        .role(Some(Role::Send))
        .takes(ReadSettings::NAMES)
        .answers::<intake::Receipt>(),
        Route::get("/api/v1/results", "The latest revision of each result, the newest first", |request| {
            results::list(request)?.answer("results")
        })
        .heavy()
        .takes(results::LABELS)
        .takes(PERIOD)
        .lists::<RunResult>("results"),
        Route::get(
            "/api/v1/results/export",
            "The same as one table, a row a run; `format` is csv or xlsx",
            results::export,
        )
        .heavy()
        .takes(results::LABELS)
        .takes(PERIOD)
        .takes(["format"]),
        Route::get("/api/v1/explain", "The way from a run's peaks to its figures, and its revisions", |request| {
            ok(results::explanation(request)?)
        })
        .heavy()
        .takes(results::RUN)
        .takes(["revision"])
        .answers::<Explanation>(),
        Route::get("/api/v1/report", "What the test report of a run, or of a sample, says", |request| {
            ok(results::report(request)?)
        })
        .heavy()
        .takes(results::RUN)
        .answers::<TestReport>(),
        Route::post(
            "/api/v1/amend",
            "Correct or void one run",
            Body::Json(schema::<corrections::Amend>),
            corrections::post_amend,
        )
        .heavy()
        .answers::<corrections::Outcome>(),
        Route::post(
            "/api/v1/reprocess",
            "Show what computing a range again would change, or with `apply` do it",
            Body::Json(schema::<corrections::Reprocess>),
            corrections::post_reprocess,
        )
        .heavy()
        .answers::<corrections::Outcome>(),
        Route::get(
            "/api/v1/cylinders",
            "The certificates in the register; with `number`, each edition of one",
            cylinders::list,
        )
        .takes(["number"])
        .lists::<Edition>("cylinders"),
        Route::post(
            "/api/v1/cylinders",
            "Enter or correct the certificates in a file, as `cylinder add` does",
            Body::File(cylinders::MAX_FILE_BYTES),
            cylinders::post,
        )
        .takes(["who", "why"])
        .answers::<cylinders::EnteredCertificates>(),
        Route::get("/api/v1/decisions", "What people have decided, the newest first", |request| {
            corrections::decisions(request)?.answer("decisions")
        })
        .lists::<corrections::DecisionLine>("decisions"),
        Route::get("/api/v1/rejected", "Messages that were not taken, the newest first", |request| {
            results::rejected(request)?.answer("rejected")
        })
        .heavy()
        .takes(["reason", "key"])
        .takes(PERIOD)
        .lists::<Rejection>("rejected"),
        Route::get("/api/v1/sources", "The files read from watched folders, those with refusals first", fleet::sources)
            .heavy()
            .lists::<Value>("files"),
        Route::get("/api/v1/alarms", "Alarms as they stand, open ones first", |request| {
            alarms::list(request)?.answer("alarms")
        })
        .heavy()
        .takes(alarms::LABELS)
        .takes(["state"])
        .lists::<Alarm>("alarms"),
        Route::get(
            "/api/v1/alarms/{id}",
            "An alarm, with its steps and the sample results that are in doubt",
            |request| ok(alarms::story(request)?),
        )
        .heavy()
        .answers::<alarms::Story>(),
        Route::post("/api/v1/alarms/{id}/acknowledge", "Take an alarm on", signed_body, alarms::post_acknowledge)
            .answers::<alarms::Decided>(),
        Route::post("/api/v1/alarms/{id}/clear", "Clear an alarm", signed_body, alarms::post_clear)
            .answers::<alarms::Decided>(),
        Route::post(
            "/api/v1/alarms/{id}/clear-as-false",
            "Clear an alarm as false, and withdraw the doubt that it cast on results",
            signed_body,
            alarms::post_clear_as_false,
        )
        .answers::<alarms::Decided>(),
        Route::get("/api/v1/maintenance", "The maintenance that was recorded", alarms::maintenance_log)
            .lists::<Value>("maintenance"),
        Route::post(
            "/api/v1/maintenance",
            "Record maintenance",
            Body::Json(schema::<alarms::Maintenance>),
            alarms::post_maintenance,
        )
        .answers::<alarms::Recorded>(),
        Route::get("/api/v1/instruments", "How each instrument of the whole fleet stands, trouble first", |request| {
            fleet::instruments(request)?.answer("instruments")
        })
        .takes(fleet::FILTERS)
        .lists::<InstrumentStatus>("instruments"),
        Route::get(
            "/api/v1/instrument",
            "One instrument, with its recent runs, control results and factors",
            |request| ok(fleet::instrument(request)?),
        )
        .takes(["lab", "instrument"])
        .answers::<fleet::Instrument>(),
        Route::get(
            "/api/v1/streams",
            "The latest usable value of each stream's components and properties",
            streams::list,
        )
        .heavy()
        .takes(streams::LABELS)
        .lists::<Value>("values"),
        Route::get("/api/v1/averages", "Means over usable samples; `by` is hour, day or month", streams::list_averages)
            .heavy()
            .takes(streams::AVERAGES)
            .lists::<Value>("averages"),
        Route::get(
            "/api/v1/averages/export",
            "The same as one table; `format` is csv or xlsx",
            streams::export_averages,
        )
        .heavy()
        .takes(streams::AVERAGES)
        .takes(["format"]),
        Route::get("/api/v1/validation", "An on-line analyser against a lab's spot samples", streams::validate)
            .heavy()
            .takes(streams::VALIDATION)
            .answers::<Map<String, Value>>(),
        Route::get(
            "/api/v1/validation/export",
            "The same as a file; `format` is csv, xlsx or html",
            streams::export_validation,
        )
        .heavy()
        .takes(streams::VALIDATION)
        .takes(["format"]),
        Route::get("/api/v1/availability", "How each instrument's time divides, by month", streams::list_availability)
            .heavy()
            .takes(streams::AVAILABILITY)
            .lists::<Value>("availability"),
        Route::get(
            "/api/v1/availability/export",
            "The same as one table; `format` is csv or xlsx",
            streams::export_availability,
        )
        .heavy()
        .takes(streams::AVAILABILITY)
        .takes(["format"]),
        Route::get(
            "/api/v1/studies",
            "The materials, with their precision ratios; with a selection or a `file`, that study",
            studies::get,
        )
        .heavy()
        .takes(studies::parameters())
        .takes(["limit", "page"])
        .answers::<studies::Listed>(),
        Route::get("/api/v1/studies/report", "A study's report; `format` is html, xlsx or json", studies::report)
            .heavy()
            .takes(studies::parameters())
            .takes(["format"]),
        Route::post(
            "/api/v1/studies/files",
            "Upload a table to study",
            Body::File(studies::MAX_FILE_BYTES),
            |request| ok(studies::upload(request)?),
        )
        .heavy()
        .answers::<studies::Uploaded>(),
        Route::post(
            "/api/v1/studies/kept",
            "Keep a study as it is now; `why` is its title",
            signed_body,
            studies::post_keep,
        )
        .heavy()
        .takes(studies::parameters())
        .answers::<Kept>(),
        Route::get("/api/v1/studies/kept", "The studies that were kept, the newest first", |request| {
            request.paginate_all(studies::all_kept(request)?)?.answer("studies")
        })
        .lists::<Kept>("studies"),
        Route::get("/api/v1/studies/kept/{id}", "A kept study; `format` is html, xlsx or json", studies::kept)
            .takes(["format"]),
        Route::get("/api/v1/settings", "This worker's methods and sources, and its last reload", |request| {
            ok(request.app.service.settings_status())
        })
        .answers::<SettingsStatus>(),
        Route::post(
            "/api/v1/reload",
            "Make this worker read its methods and settings again, as SIGHUP does; 422 if a file is refused",
            Body::Json(schema::<settings::ReloadRequest>),
            settings::post_reload,
        )
        .answers::<SettingsStatus>(),
        Route::get("/metrics", "Prometheus metrics, of this worker's partitions", metrics),
        Route::get("/openapi.json", "This document", |_| ok(openapi_document())).answers::<Value>(),
        Route::get("/healthz", "The process is alive", |_| Ok("ok\n".into_response())).role(None),
        Route::get("/readyz", "Both stages are at work; 503 with the reason if not", ready).role(None),
    ]
}

fn ready(request: &Request) -> Answer {
    match request.app.service.health.hindrance() {
        None => Ok("ready\n".into_response()),
        Some(cause) => Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, cause)),
    }
}

fn metrics(request: &Request) -> Answer {
    let text = render_metrics(&request.app.service).map_err(Failure::failed)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}
