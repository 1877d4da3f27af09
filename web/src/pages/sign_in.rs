//! Signing in. The cookie names a session, which ends after a shift or when its token is revoked.

use axum::http::{HeaderValue, StatusCode, header};
use maud::{Markup, html};

use super::frame::{bare_page, see_other};
use crate::access::Role;
use crate::exchange::{Answer, Problem, Request};
use crate::gate::COOKIE;
use crate::session;

pub(super) fn form(then: &str, error: Option<&str>) -> Markup {
    html! {
        div.card.narrow {
            h1 { "Sign in" }
            @if let Some(error) = error {
                p.notice.lead role="alert" { (error) "." }
            }
            form.fields method="post" action="/sign-in" {
                input type="hidden" name="then" value=(then);
                label.wide {
                    "Your token"
                    input type="password" name="token" required autofocus autocomplete="current-password";
                }
                button.first { "Sign in" }
            }
            p.quiet {
                "Whoever runs the service makes one with "
                code { "assayline token create" }
                "."
            }
        }
    }
}

fn redirect_with_cookie(request: &Request, location: &str, value: &str, seconds: i64) -> Answer {
    let is_secure = request.headers.get(header::ORIGIN).is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
    let secure = if is_secure { "; Secure" } else { "" };
    let cookie = format!("{COOKIE}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}");
    let mut response = see_other(location)?;
    response.headers_mut().insert(header::SET_COOKIE, HeaderValue::from_str(&cookie).map_err(Problem::bad_request)?);
    Ok(response)
}

/// Whether the location is in this service. A browser reads `//host` and `/\host` as other sites.
fn is_local_path(location: &str) -> bool {
    let has_plain_bytes = location.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    location.starts_with('/') && !location.starts_with("//") && has_plain_bytes
}

pub(super) fn sign_in(request: &Request) -> Answer {
    let then = request.get("then").filter(|location| is_local_path(location)).unwrap_or("/");
    let token = request.get("token").unwrap_or_default().trim();
    match request.app.gate.sign_in(token) {
        Ok(Some((holder, cookie))) => {
            let location = if holder.role == Role::Send { "/upload" } else { then };
            redirect_with_cookie(request, location, &cookie, session::LIFETIME.as_secs())
        }
        Ok(None) => see_other(then),
        Err(problem) if problem.status == StatusCode::UNAUTHORIZED => {
            Ok(bare_page(problem.status, "Sign in", &form(then, Some(&problem.error))))
        }
        Err(problem) => Err(problem),
    }
}

pub(super) fn sign_out(request: &Request) -> Answer {
    redirect_with_cookie(request, "/", "", 0)
}
