//! A request's way to its handler: through the gate, within the limits, and onto a thread that may block.

use std::sync::Arc;
use std::time::Duration;

use assayline_engine::Pairs;
use assayline_engine::failure::Failure;
use axum::Router;
use axum::body::{Bytes, to_bytes};
use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Multipart, Path};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, on};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::exchange::{Answer, Problem, Request};
use super::route::{Body, Route, Weight};
use super::{App, pages};

const MOST_HEAVY: usize = 4;
/// Of the bodies of runs that are being taken in at once.
const INTAKE_MIB: usize = 256;
const LARGEST_JSON: usize = 1 << 20;
const QUEUE_PATIENCE: Duration = Duration::from_secs(5);
const BODY_PATIENCE: Duration = Duration::from_secs(60);
const READING_PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Limits {
    heavy: Arc<Semaphore>,
    intake: Arc<Semaphore>,
}

impl Limits {
    pub(super) fn new() -> Self {
        Self { heavy: Arc::new(Semaphore::new(MOST_HEAVY)), intake: Arc::new(Semaphore::new(INTAKE_MIB)) }
    }

    async fn wait_for_turn(&self, weight: Weight, bytes: usize) -> Result<Option<OwnedSemaphorePermit>, Problem> {
        let (places, count) = match weight {
            Weight::Light => return Ok(None),
            Weight::Heavy => (&self.heavy, 1),
            Weight::Intake => (&self.intake, (bytes >> 20).max(1) as u32),
        };
        let turn = timeout(QUEUE_PATIENCE, places.clone().acquire_many_owned(count)).await.ok().and_then(Result::ok);
        let busy = || {
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the service is busy with such requests; try again shortly")
        };
        turn.map(Some).ok_or_else(busy)
    }
}

pub(super) fn router(app: Arc<App>) -> Router {
    let mut router = Router::new();
    for route in super::api::routes().into_iter().chain(pages::routes()).map(Arc::new) {
        let (path, filter) = (route.path, if route.method.is_safe() { MethodFilter::GET } else { MethodFilter::POST });
        let app = app.clone();
        router = router.route(path, on(filter, move |request| answer(app, route, request)));
    }
    let refuse = |status, message| {
        let app = app.clone();
        move |request: axum::extract::Request| async move {
            let foreign = app.gate.check_source(request.method(), request.headers()).err();
            let wants_page =
                request.headers().get(header::ACCEPT).is_some_and(|own| own.as_bytes().starts_with(b"text/html"));
            finish(Err(foreign.unwrap_or_else(|| Problem::new(status, message))), wants_page, "/")
        }
    };
    router
        .fallback(refuse(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(refuse(
            StatusCode::METHOD_NOT_ALLOWED,
            "the route takes another method; see /openapi.json",
        ))
        .layer(DefaultBodyLimit::disable())
}

async fn answer(app: Arc<App>, route: Arc<Route>, request: axum::extract::Request) -> Response {
    let (parts, body) = request.into_parts();
    let here = parts.uri.path_and_query().filter(|_| parts.method.is_safe()).map_or("/", |own| own.as_str()).to_owned();
    let mut body = Some(body);
    let answer = handle(app, route.clone(), parts, &mut body).await;
    // A client that is still sending would see the connection break, and not the refusal.
    if let Some(unread) = body {
        let _ = timeout(QUEUE_PATIENCE, discard(unread)).await;
    }
    finish(answer, route.is_page(), &here)
}

async fn discard(mut body: axum::body::Body) {
    use axum::body::HttpBody;
    while let Some(Ok(_)) = std::future::poll_fn(|context| std::pin::Pin::new(&mut body).poll_frame(context)).await {}
}

fn finish(answer: Answer, is_page: bool, here: &str) -> Response {
    let mut response = answer
        .unwrap_or_else(|problem| if is_page { pages::of_problem(&problem, here) } else { problem.into_response() });
    let extra = match response.status() {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "5")),
        _ => None,
    };
    let always = [
        (header::CONTENT_SECURITY_POLICY, pages::POLICY.as_str()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(always.into_iter().chain(extra).map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn handle(app: Arc<App>, route: Arc<Route>, mut parts: Parts, body: &mut Option<axum::body::Body>) -> Answer {
    app.gate.check_source(&parts.method, &parts.headers)?;
    // Looking for new tokens reads the disk.
    let admit = |role| tokio::task::block_in_place(|| app.gate.admit(&parts.headers, role));
    let holder = route.role.map(admit).transpose()?.flatten();
    let parameters = parameters(&route, parts.uri.query().unwrap_or_default())?;
    let id = Path::<String>::from_request_parts(&mut parts, &()).await.map(|id| id.0).unwrap_or_default();

    let largest = match route.body {
        Body::None => 0,
        Body::Json(_) => LARGEST_JSON,
        Body::File(largest) => largest,
        Body::Form(largest) => largest + LARGEST_JSON,
    };
    let stated =
        parts.headers.get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
    let too_large = || {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {} MiB; send it in parts", largest >> 20))
    };
    if largest > 0 && stated > Some(largest) {
        return Err(too_large());
    }
    let turn = app.limits.wait_for_turn(route.weight, stated.unwrap_or(largest)).await?;
    let mut request =
        Request { app, holder, id, parameters, headers: parts.headers.clone(), body: Bytes::new(), file_name: None };
    if let Some(body) = body.take_if(|_| largest > 0) {
        let too_slow =
            |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the body took over a minute; send it again, in parts");
        let unread = |_| {
            if stated.is_none() { too_large() } else { Problem::bad_request("the body was cut off; send it again") }
        };
        request.body = timeout(BODY_PATIENCE, to_bytes(body, largest)).await.map_err(too_slow)?.map_err(unread)?;
    }
    if matches!(route.body, Body::Form(_)) {
        read_form(&mut request, parts).await?;
    }
    let handler = route.handler;
    let work = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        handler(&request)
    });
    // A change is never given up half way, since its sender could not tell whether it was made.
    let patience = if route.method.is_safe() { READING_PATIENCE } else { Duration::MAX };
    let too_long =
        |_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "this took over a minute; select less, or use the command");
    timeout(patience, work).await.map_err(too_long)?.map_err(|_| Failure::stopped())?
}

fn parameters(route: &Route, query: &str) -> Result<Pairs, Problem> {
    let mut pairs: Pairs = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    // A form sends its empty fields too.
    pairs.retain(|(_, value)| !(route.is_page() && value.is_empty()));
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

/// Its fields join the parameters, and its file becomes the body.
async fn read_form(request: &mut Request, parts: Parts) -> Result<(), Problem> {
    let body = std::mem::take(&mut request.body);
    if parts.headers.get(header::CONTENT_TYPE).is_some_and(|own| own.as_bytes().starts_with(b"multipart/")) {
        let whole = axum::extract::Request::from_parts(parts, body.into());
        let mut form = Multipart::from_request(whole, &()).await.map_err(Problem::bad_request)?;
        while let Some(field) = form.next_field().await.map_err(Problem::bad_request)? {
            match (field.name().unwrap_or_default().to_owned(), field.file_name().map(str::to_owned)) {
                (_, Some(name)) => {
                    (request.file_name, request.body) = (Some(name), field.bytes().await.map_err(Problem::bad_request)?)
                }
                (name, None) => request.parameters.push((name, field.text().await.map_err(Problem::bad_request)?)),
            }
        }
    } else {
        request.parameters.extend(form_urlencoded::parse(&body).into_owned());
    }
    request.parameters.retain(|(_, value)| !value.is_empty());
    Ok(())
}
