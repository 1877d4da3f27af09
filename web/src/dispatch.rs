//! A request's way to its handler: through the gate, within the limits, and onto a thread that may block.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use assayline_engine::Pairs;
use assayline_engine::failure::Failure;
use axum::Router;
use axum::body::{Bytes, HttpBody, to_bytes};
use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Multipart, Path};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, on};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::exchange::{Answer, Problem, Request};
use super::route::{Body, Route, Weight};
use super::{App, api, pages};

const MAX_HEAVY_REQUESTS: usize = 4;
/// The total size of the bodies of runs that are being taken in at once.
const MAX_INTAKE_MIB: usize = 256;
const MAX_JSON_BYTES: usize = 1 << 20;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
const GET_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Limits {
    heavy: Arc<Semaphore>,
    intake: Arc<Semaphore>,
}

impl Limits {
    pub(super) fn new() -> Self {
        Self { heavy: Arc::new(Semaphore::new(MAX_HEAVY_REQUESTS)), intake: Arc::new(Semaphore::new(MAX_INTAKE_MIB)) }
    }

    async fn wait_for_turn(&self, weight: Weight, bytes: usize) -> Result<Option<OwnedSemaphorePermit>, Problem> {
        let (semaphore, count) = match weight {
            Weight::Light => return Ok(None),
            Weight::Heavy => (&self.heavy, 1),
            Weight::Intake => (&self.intake, (bytes >> 20).max(1) as u32),
        };
        match timeout(QUEUE_TIMEOUT, semaphore.clone().acquire_many_owned(count)).await {
            Ok(Ok(permit)) => Ok(Some(permit)),
            _ => Err(Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "the service is busy with such requests; try again shortly",
            )),
        }
    }
}

pub(super) fn router(app: Arc<App>) -> Router {
    let mut router = Router::new();
    for route in api::routes().into_iter().chain(pages::routes()).map(Arc::new) {
        let filter = if route.method.is_safe() { MethodFilter::GET } else { MethodFilter::POST };
        let app = app.clone();
        router = router.route(route.path, on(filter, move |request| answer(app, route, request)));
    }
    let refuse = |status, message| {
        let app = app.clone();
        move |request: axum::extract::Request| async move { refuse_unrouted(&app, &request, status, message) }
    };
    router
        .fallback(refuse(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(refuse(
            StatusCode::METHOD_NOT_ALLOWED,
            "the route takes another method; see /openapi.json",
        ))
        .layer(DefaultBodyLimit::disable())
}

/// Answers a request that no route takes. A refusal by the gate comes first.
fn refuse_unrouted(app: &App, request: &axum::extract::Request, status: StatusCode, message: &str) -> Response {
    let problem = match app.gate.check_source(request.method(), request.headers()) {
        Ok(()) => Problem::new(status, message),
        Err(forbidden) => forbidden,
    };
    let wants_page = header_starts_with(request.headers(), header::ACCEPT, b"text/html");
    finish(Err(problem), wants_page, "/")
}

fn header_starts_with(headers: &HeaderMap, name: header::HeaderName, prefix: &[u8]) -> bool {
    headers.get(name).is_some_and(|value| value.as_bytes().starts_with(prefix))
}

async fn answer(app: Arc<App>, route: Arc<Route>, request: axum::extract::Request) -> Response {
    let (parts, body) = request.into_parts();
    let return_to = match parts.uri.path_and_query() {
        Some(path) if parts.method.is_safe() => path.as_str().to_owned(),
        _ => "/".to_owned(),
    };
    let mut body = Some(body);
    let answer = handle(app, route.clone(), parts, &mut body).await;
    // A client that is still sending would see the connection break, and not the refusal.
    if let Some(unread) = body {
        let _ = timeout(QUEUE_TIMEOUT, discard(unread)).await;
    }
    finish(answer, route.is_page(), &return_to)
}

async fn discard(mut body: axum::body::Body) {
    while let Some(Ok(_)) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {}
}

/// Gives a problem the form of a page or of JSON, and adds the headers that every response has.
fn finish(answer: Answer, is_page: bool, return_to: &str) -> Response {
    let mut response = match answer {
        Ok(response) => response,
        Err(problem) if is_page => pages::problem_page(&problem, return_to),
        Err(problem) => problem.into_response(),
    };
    let extra = match response.status() {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "5")),
        _ => None,
    };
    let always = [
        (header::CONTENT_SECURITY_POLICY, pages::CONTENT_SECURITY_POLICY.as_str()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    for (name, value) in always.into_iter().chain(extra) {
        response.headers_mut().append(name, HeaderValue::from_static(value));
    }
    response
}

async fn handle(app: Arc<App>, route: Arc<Route>, mut parts: Parts, body: &mut Option<axum::body::Body>) -> Answer {
    app.gate.check_source(&parts.method, &parts.headers)?;
    let holder = match route.role {
        // Looking for new tokens reads the disk.
        Some(role) => tokio::task::block_in_place(|| app.gate.admit(&parts.headers, role))?,
        None => None,
    };
    let parameters = parameters(&route, parts.uri.query().unwrap_or_default())?;
    let id = Path::<String>::from_request_parts(&mut parts, &()).await.map(|Path(id)| id).unwrap_or_default();

    let max_bytes = max_body_bytes(route.body);
    let takes_body = max_bytes > 0;
    let stated_bytes = content_length(&parts.headers);
    if takes_body && stated_bytes.is_some_and(|bytes| bytes > max_bytes) {
        return Err(too_large(max_bytes));
    }
    let permit = app.limits.wait_for_turn(route.weight, stated_bytes.unwrap_or(max_bytes)).await?;
    let mut request = Request {
        settings: app.service.settings(),
        app,
        holder,
        id,
        parameters,
        headers: parts.headers.clone(),
        body: Bytes::new(),
        file_name: None,
    };
    if takes_body && let Some(body) = body.take() {
        request.body = read_body(body, stated_bytes, max_bytes).await?;
    }
    if matches!(route.body, Body::Form(_)) {
        read_form(&mut request, parts).await?;
    }
    run_handler(&route, request, permit).await
}

fn max_body_bytes(body: Body) -> usize {
    match body {
        Body::None => 0,
        Body::Json(_) => MAX_JSON_BYTES,
        Body::File(max_file_bytes) => max_file_bytes,
        Body::Form(max_file_bytes) => max_file_bytes + MAX_JSON_BYTES,
    }
}

fn content_length(headers: &HeaderMap) -> Option<usize> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

fn too_large(max_bytes: usize) -> Problem {
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {} MiB; send it in parts", max_bytes >> 20))
}

async fn read_body(body: axum::body::Body, stated_bytes: Option<usize>, max_bytes: usize) -> Result<Bytes, Problem> {
    match timeout(BODY_TIMEOUT, to_bytes(body, max_bytes)).await {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(_)) if stated_bytes.is_none() => Err(too_large(max_bytes)),
        Ok(Err(_)) => Err(Problem::bad_request("the body was cut off; send it again")),
        Err(_) => {
            Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "the body took over a minute; send it again, in parts"))
        }
    }
}

/// The permit is held until the handler ends, even if the request has timed out by then.
async fn run_handler(route: &Route, request: Request, permit: Option<OwnedSemaphorePermit>) -> Answer {
    let handler = route.handler;
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        handler(&request)
    });
    // A change is never given up half way, since its sender could not tell whether it was made.
    let time_limit = if route.method.is_safe() { GET_TIMEOUT } else { Duration::MAX };
    match timeout(time_limit, work).await {
        Ok(Ok(answer)) => answer,
        Ok(Err(_)) => Err(Failure::stopped().into()),
        Err(_) => Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "this took over a minute; select less, or use the command",
        )),
    }
}

fn parameters(route: &Route, query: &str) -> Result<Pairs, Problem> {
    let mut pairs: Pairs = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    if route.is_page() {
        // A form sends its empty fields too.
        pairs.retain(|(_, value)| !value.is_empty());
    }
    match pairs.iter().find(|(name, _)| !route.parameters.contains(&name.replace('-', "_"))) {
        Some((name, _)) if route.parameters.is_empty() => {
            Err(Problem::bad_request(format!("unknown parameter {name:?}; the route takes none")))
        }
        Some((name, _)) => {
            Err(Problem::bad_request(format!("unknown parameter {name:?}; use one of {}", route.parameters.join(", "))))
        }
        None => Ok(pairs),
    }
}

/// The form's fields join the parameters, and its file becomes the body.
async fn read_form(request: &mut Request, parts: Parts) -> Result<(), Problem> {
    let body = std::mem::take(&mut request.body);
    if header_starts_with(&parts.headers, header::CONTENT_TYPE, b"multipart/") {
        let whole = axum::extract::Request::from_parts(parts, body.into());
        let mut form = Multipart::from_request(whole, &()).await.map_err(Problem::bad_request)?;
        while let Some(field) = form.next_field().await.map_err(Problem::bad_request)? {
            if let Some(file_name) = field.file_name() {
                request.file_name = Some(file_name.to_owned());
                request.body = field.bytes().await.map_err(Problem::bad_request)?;
            } else {
                let name = field.name().unwrap_or_default().to_owned();
                let value = field.text().await.map_err(Problem::bad_request)?;
                request.parameters.push((name, value));
            }
        }
    } else {
        request.parameters.extend(form_urlencoded::parse(&body).into_owned());
    }
    request.parameters.retain(|(_, value)| !value.is_empty());
    Ok(())
}
