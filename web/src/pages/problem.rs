//! The page that says why a request was refused.

use axum::http::StatusCode;
use axum::response::Response;
use maud::html;

use super::frame::bare;
use super::sign_in;
use crate::exchange::Problem;

/// `here` is where to come back to after signing in.
pub(crate) fn of_problem(problem: &Problem, here: &str) -> Response {
    let (status, title) = (problem.status, problem.status.canonical_reason().unwrap_or("Error"));
    if status == StatusCode::UNAUTHORIZED {
        return bare(status, "Sign in", &sign_in::form(here, None));
    }
    let body = html! { div.card.narrow {
        h1 { (title) }
        p.lead role="alert" { (problem.error) "." }
        p.quiet { "The browser's back button returns to what you entered." }
        @if status == StatusCode::FORBIDDEN { form method="post" action="/sign-out" { button { "Sign out" } } }
    } };
    bare(status, title, &body)
}
