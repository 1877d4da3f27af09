//! Signing in. The cookie names a session, which ends after a shift or when its token is revoked.

use axum::http::{HeaderValue, StatusCode, header};
use maud::{Markup, html};

use super::frame::{bare, see_other};
use crate::access::Role;
use crate::exchange::{Answer, Problem, Request};
use crate::gate::COOKIE;
use crate::session;

pub(super) fn form(then: &str, complaint: Option<&str>) -> Markup {
    html! { div.card.narrow {
        h1 { "Sign in" }
        @if let Some(complaint) = complaint { p.notice.lead role="alert" { (complaint) "." } }
        form.fields method="post" action="/sign-in" {
            input type="hidden" name="then" value=(then);
            label.wide { "Your token" input type="password" name="token" required autofocus autocomplete="current-password"; }
            button.first { "Sign in" }
        }
        p.quiet { "Whoever runs the service makes one with " code { "assayline token create" } "." }
    } }
}

fn with_cookie(request: &Request, place: &str, value: &str, seconds: i64) -> Answer {
    let is_secure = request.headers.get(header::ORIGIN).is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
    let cookie = format!(
        "{COOKIE}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{}",
        if is_secure { "; Secure" } else { "" }
    );
    let mut response = see_other(place)?;
    response.headers_mut().insert(header::SET_COOKIE, HeaderValue::from_str(&cookie).map_err(Problem::bad_request)?);
    Ok(response)
}

pub(super) fn sign_in(request: &Request) -> Answer {
    // Only back into this service: a browser reads `//host` and `/\host` as other sites.
    let is_ours = |place: &&str| {
        place.starts_with('/')
            && !place.starts_with("//")
            && place.bytes().all(|own| own.is_ascii_graphic() && own != b'\\')
    };
    let (then, token) =
        (request.get("then").filter(is_ours).unwrap_or("/"), request.get("token").unwrap_or_default().trim());
    match request.app.gate.sign_in(token) {
        Ok(Some((holder, cookie))) => {
            let place = if holder.role == Role::Send { "/upload" } else { then };
            with_cookie(request, place, &cookie, session::LASTS.as_secs())
        }
        Ok(None) => see_other(then),
        Err(problem) if problem.status == StatusCode::UNAUTHORIZED => {
            Ok(bare(problem.status, "Sign in", &form(then, Some(&problem.error))))
        }
        Err(problem) => Err(problem),
    }
}

pub(super) fn sign_out(request: &Request) -> Answer {
    with_cookie(request, "/", "", 0)
}
