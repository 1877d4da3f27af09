//! The page that says why a request was refused.

use axum::http::StatusCode;
use axum::response::Response;
use maud::html;

use super::frame::bare_page;
use super::sign_in;
use crate::exchange::Problem;

/// `return_to` is where to come back to after signing in.
pub(crate) fn problem_page(problem: &Problem, return_to: &str) -> Response {
    let status = problem.status;
    let title = status.canonical_reason().unwrap_or("Error");
    if status == StatusCode::UNAUTHORIZED {
        return bare_page(status, "Sign in", &sign_in::form(return_to, None));
    }
    let body = html! {
        div.card.narrow {
            h1 { (title) }
            p.lead role="alert" { (problem.error) "." }
            p.quiet { "The browser's back button returns to what you entered." }
            @if status == StatusCode::FORBIDDEN {
                form method="post" action="/sign-out" {
                    button { "Sign out" }
                }
            }
        }
    };
    bare_page(status, title, &body)
}
