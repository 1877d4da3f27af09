//! What is worked out over a length of time: averages, an analyser against the lab, and availability.

use assayline_engine::streams::{DEFAULT_WITHIN_MINUTES, Scope};
use assayline_reports::page::table;
use assayline_reports::streams::{availability, averages, validation};
use assayline_study::streams::{Interval, Period};
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::frame::{self, choice, field, pager, url_with_changes};
use super::streams::SECTION;
use crate::api::streams as api;
use crate::exchange::{Answer, Problem, Request};

/// What a page shows. Without a `from`, it begins some periods before the newest run, so that it opens quickly.
struct Shown<'a> {
    scope: Scope<'a>,
    /// The date that stands in for a missing `from`.
    default_from: Option<String>,
}

impl<'a> Shown<'a> {
    fn new(request: &'a Request, days: i64, whole: Interval) -> Result<Self, Problem> {
        let scope = api::scope(request)?;
        if request.get("from").is_some() {
            return Ok(Self { scope, default_from: None });
        }
        let newest = request.folder()?.view(|view| view.newest(&scope.samples(), None, 1))?.pop();
        let last = newest.map_or(Timestamp::now().min(scope.range.end), |(run, _)| run.time);
        let calendar = api::calendar(request)?;
        let earlier = last.checked_sub(SignedDuration::from_hours(24 * days)).unwrap_or(last);
        let start = calendar.period_of(earlier, whole).start;
        let scope = Scope { range: Period { start, ..scope.range }, ..scope };
        Ok(Self { scope, default_from: Some(calendar.day_of(start).to_string()) })
    }

    fn range_fields(&self, request: &Request) -> Markup {
        let label = self.default_from.as_ref().map_or("From".to_owned(), |date| format!("From, or {date}"));
        html! {
            (field(request, &label, "from", "date"))
            (field(request, "To", "to", "date"))
            (frame::hidden(request.parameters_named(&["gas_day"])))
            button.first { "Show" }
        }
    }

    /// `formats` has each button's words, and the format that it asks for.
    fn heading(&self, request: &Request, title: &str, path: &str, formats: &[(&str, &str)]) -> Markup {
        let from = self.default_from.as_deref().or(request.get("from"));
        let export_url = |format| {
            url_with_changes(
                request,
                path,
                &[("format", Some(format)), ("from", from), ("page", None), ("limit", None)],
            )
        };
        html! {
            div.heading {
                h1 { (title) }
                @for (words, format) in formats {
                    a.button href=(export_url(format)) { (words) }
                }
            }
        }
    }
}

const SPREADSHEETS: [(&str, &str); 2] = [("Export CSV", "csv"), ("Export xlsx", "xlsx")];

pub(super) fn averages(request: &Request) -> Answer {
    const TITLE: &str = "Averages";
    let shown = match api::interval(request)? {
        Interval::Hour => Shown::new(request, 1, Interval::Day)?,
        Interval::Day => Shown::new(request, 7, Interval::Day)?,
        Interval::Month => Shown::new(request, 62, Interval::Month)?,
    };
    let found = api::find_averages(request, &shown.scope)?;
    let paged = request.paginate_all(found.rows)?;
    let body = html! {
        (shown.heading(request, TITLE, "/api/v1/averages/export", &SPREADSHEETS))
        div.card {
            form.fields {
                (choice(request, "By", "by", "day", ["hour", "month"]))
                (field(request, "Stream", "stream", "text"))
                (field(request, "Lab", "lab", "text"))
                (field(request, "Instrument", "instrument", "text"))
                (field(request, "Quantity, as gross_mj_m3", "quantity", "text"))
                (shown.range_fields(request))
            }
        }
        div.card {
            @for note in &found.notes {
                p { (note) }
            }
            @if !paged.items.is_empty() {
                (table(&averages::for_people(&paged.items)))
            }
            (pager(request, "/averages", &paged)?)
        }
    };
    frame::page(request, SECTION, TITLE, &body)
}

pub(super) fn validation(request: &Request) -> Answer {
    const TITLE: &str = "Analyser against lab";
    let shown = Shown::new(request, 90, Interval::Day)?;
    // The form stays on the page, since it is where a wrong or a missing name is put right.
    let found = match api::find_validation(request, shown.scope.range) {
        Err(problem) if !problem.status.is_client_error() => return Err(problem),
        found => found,
    };
    let formats = [("Report", "html"), ("Export xlsx", "xlsx")];
    let body = html! {
        (shown.heading(request, TITLE, "/api/v1/validation/export", if found.is_ok() { &formats } else { &[] }))
        div.card {
            form.fields {
                (field(request, "Stream", "stream", "text"))
                (field(request, "Analyser", "analyser", "text"))
                (field(request, "Lab of the spot samples", "spot", "text"))
                (field(request, &format!("Within minutes, or {DEFAULT_WITHIN_MINUTES}"), "within", "number"))
                (shown.range_fields(request))
            }
        }
        @match &found {
            Ok(found) => {
                div.card {
                    (validation::body(found, request.zone()))
                    @if found.comparisons.is_empty() {
                        p { "A spot sample is a run with a " code { "stream" } " and a sampling time in " code { "conditions.sampled" } "." }
                    }
                }
            }
            Err(problem) => { p.notice role="alert" { (problem.error) } }
        }
    };
    frame::page(request, SECTION, TITLE, &body)
}

pub(super) fn availability(request: &Request) -> Answer {
    const TITLE: &str = "Availability";
    let shown = Shown::new(request, 31, Interval::Month)?;
    let paged = request.paginate_all(api::find_availability(request, &shown.scope)?)?;
    let calendar = api::calendar(request)?;
    let body = html! {
        (shown.heading(request, TITLE, "/api/v1/availability/export", &SPREADSHEETS))
        div.card {
            form.fields {
                (field(request, "Lab", "lab", "text"))
                (field(request, "Instrument", "instrument", "text"))
                (field(request, "A result holds for minutes", "hold", "number"))
                (shown.range_fields(request))
            }
        }
        div.card {
            p.quiet {
                "A sample's result stands until the next, but no longer than it holds. After that the time counts as checks "
                "if other runs were made, as maintenance if that was recorded, and otherwise as silent. "
                "These five shares add up to 100 %, and the time under alarm overlaps them. " (calendar)
            }
            @if paged.items.is_empty() {
                p { "No instrument matches, or none had run by then." }
            } @else {
                (table(&availability::for_people(&paged.items)))
            }
            (pager(request, "/availability", &paged)?)
        }
    };
    frame::page(request, "Fleet", TITLE, &body)
}
