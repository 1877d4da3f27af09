//! Studies: choosing one, working on it, and keeping it.

use assayline_reports::study;
use assayline_schemas::method::Measure;
use assayline_study::Study;
use maud::{Markup, html};

use super::columns::{self, OF_STUDY};
use super::frame::{
    self, choice, field, grid, hidden, link, methods, pager, relink, see_other, signature_fields, when,
};
use crate::access::Role;
use crate::api::studies::{self as api, Heard};
use crate::exchange::{Answer, Problem, Request};

pub(super) fn start(request: &Request) -> Answer {
    let (materials, kept) = (api::materials(request)?, api::all_kept(request)?);
    let body = html! {
        div.heading { h1 { "Studies" } }
        div.sides {
            @if request.may(Role::Qa) { div.card {
                h2 { "From a spreadsheet" }
                p.quiet { "A row a result, with lab, material and value; or with replicates or materials across. CSV or Excel, as it was typed; or a zip with one file for each lab." }
                form.fields method="post" action="/studies" enctype="multipart/form-data" {
                    label.wide { "File" input type="file" name="file" required; }
                    (choice(request, "Judge by the method", "method", "none", methods(request)))
                    (columns::profile_field(request)?)
                    button.first { "Upload and evaluate" }
                }
            } }
            div.card {
                h2 { "From the history" }
                form.fields action="/study" {
                    (field(request, "Study label", "study", "text")) (field(request, "Material", "material", "text")) (field(request, "Component", "component", "text"))
                    (choice(request, "Method", "method", "any", methods(request)))
                    (field(request, "From", "from", "date")) (field(request, "To", "to", "date"))
                    button.first { "Evaluate" }
                }
            }
        }
        @if !kept.is_empty() { div.card { h2 { "Kept" } (grid(&["Title", "Kept", "By", "Conclusion"], &html! { @for own in &kept { tr {
            td.words { a href={ "/studies/" (own.id) } { strong { (own.by.why) } } } td { (when(request, own.by.time)) } td.words { (own.by.who) }
            td.prose { (own.conclusion.first().map_or("", String::as_str)) }
        } } })) } }
        div.card {
            h2 { "Materials in the stream" }
            @if materials.items.is_empty() { p { "None yet. Runs that name a material show here, with the precision that is seen on it." } } @else {
                p.quiet { "The worst ratio of the observed r and R to the method's, over the last 30 days. Above 1 is worse than the method allows." }
                (grid(&["Material", "Method", "Last run", "r ratio", "R ratio"], &html! { @for own in &materials.items { tr {
                    td { a href=(link("/study", [("material", &own.material), ("method", &own.method)])) { strong { (own.material) } } }
                    td { (own.method) }
                    td { @if let Some(time) = own.last_run { (when(request, time)) } }
                    @for measure in Measure::ALL { td {
                        @if let Some(worst) = own.ratios.iter().filter(|ratio| ratio.limit == *measure).max_by(|a, b| a.ratio.total_cmp(&b.ratio)) {
                            (format!("{:.2}", worst.ratio)) " " span.quiet { (worst.component) }
                        }
                    } }
                } } }))
            }
            (pager(request, "/studies", &materials)?)
        }
    };
    frame::page(request, "Studies", "Studies", &body)
}

pub(super) fn upload(request: &Request) -> Answer {
    let file = api::upload(request)?.file;
    see_other(&relink(request, "/study", &[("file", Some(&file)), ("name", request.file_name.as_deref())]))
}

pub(super) fn draft(request: &Request) -> Answer {
    if let Some(lab) = request.get("leave_out") {
        let (rest, exclusion) = (request.only(&api::parameters()), format!("{lab}={}", request.needs("because")?));
        return see_other(&link("/study", rest.into_iter().chain([("exclude".to_owned(), exclusion)])));
    }
    let mut heard = Heard::default();
    let (study, problem) = match api::evaluate(request, &mut heard) {
        Ok(study) => (Some(study), None),
        Err(problem) if problem.status.is_client_error() => (None, Some(problem)),
        Err(problem) => return Err(problem),
    };
    let download = |format| relink(request, "/api/v1/studies/report", &[("format", Some(format))]);
    let body = html! {
        div.heading.screen {
            h1 { "Study of " (request.get("name").or(request.get("material")).or(request.get("study")).unwrap_or("the history")) }
            @if study.is_some() { a.button href=(download("html")) { "Download the report" } a.button href=(download("xlsx")) { "Tables as xlsx" } }
        }
        @if let Some(problem) = problem.as_ref().filter(|_| heard.refused.is_empty()) { p.notice.lead role="alert" { (problem.error) "." } }
        @for refusal in &heard.refused { p.notice role="alert" { strong { "Refused: " } (refusal) "." } }
        @if request.get("file").is_some() { div.card.screen {
            h2 { "What the columns hold" }
            p.quiet { "Pick what a column holds in the list above it, and read the file again. Where a message names a flag --column, this does the same." }
            (columns::chooser(request, "/study", &heard.tables, OF_STUDY, &html! {})?)
            (columns::profile_form(request, "/study/profile")?)
            details open[study.is_none()] { summary { "How the file was read" } ul { @for line in &heard.lines { li { (line) } } } }
        } }
        div.sides.screen {
            (exclusions(request, study.as_ref()))
            div.card {
                h2 { "How it is evaluated" }
                (options(request))
                @if study.is_some() && request.may(Role::Qa) {
                    h2 { "Keep it" }
                    form.fields method="post" action=(relink(request, "/study", &[])) { (signature_fields(request, "Title")) button.first { "Keep" } }
                }
            }
        }
        @if let Some(study) = &study { div.card.paper { (study::body(study, None)) } }
    };
    let mut response = frame::page(request, "Studies", "Study", &body)?;
    problem.into_iter().for_each(|problem| *response.status_mut() = problem.status);
    Ok(response)
}

/// The parameters that a form has no field for.
fn others(request: &Request, shown: &[&str]) -> Markup {
    hidden(request.parameters.iter().filter(|(name, _)| !shown.contains(&name.as_str())).cloned())
}

fn exclusions(request: &Request, study: Option<&Study>) -> Markup {
    let without = |place: usize| {
        link(
            "/study",
            request.parameters.iter().enumerate().filter(|(own, _)| *own != place).map(|(_, pair)| pair.clone()),
        )
    };
    html! { div.card {
        h2 { "Exclude a lab" }
        @for (place, (_, what)) in request.parameters.iter().enumerate().filter(|(_, (name, _))| name == "exclude") {
            p { "Excluded: " strong { (what.replacen('=', ", because: ", 1)) } " " a href=(without(place)) { "Take it back in" } }
        }
        @if let Some(study) = study {
            form.fields action="/study" {
                (others(request, &[]))
                label { "Lab" select name="leave_out" { @for (what, words) in study.exclusions_possible() { option value=(what) { (words) } } } }
                label.wide { "Reason" input name="because" required maxlength="300"; }
                button { "Exclude" }
            }
            p.quiet { "The report lists each exclusion with its reason. Outliers need none: the tests remove them." }
        }
    } }
}

fn options(request: &Request) -> Markup {
    html! { form.fields action="/study" {
        (others(request, &["outliers", "profile", "code_labs"]))
        (choice(request, "Outliers", "outliers", "remove", ["keep"]))
        (choice(request, "Profile", "profile", "iso-5725", ["astm-e691"]))
        label { "Labs' names" select name="code_labs" {
            option value="" { "shown" }
            option value="true" selected[request.get("code_labs") == Some("true")] { "coded" }
        } }
        button { "Apply" }
    } }
}

pub(super) fn save_profile(request: &Request) -> Answer {
    columns::save_profile(request, "/study")
}

pub(super) fn keep(request: &Request) -> Answer {
    see_other(&format!("/studies/{}", api::keep(request, request.signature()?)?.id))
}

pub(super) fn kept(request: &Request) -> Answer {
    let all = api::all_kept(request)?;
    let kept = all
        .iter()
        .find(|own| own.id == request.id)
        .ok_or_else(|| Problem::not_found("there is no such study; check the link"))?;
    let report = String::from_utf8_lossy(&api::kept_file(request, "html")?).into_owned();
    // Our own markup, in which every sender's text was escaped when it was made.
    let inner =
        report.split_once("<main>").and_then(|(_, rest)| rest.rsplit_once("</main>")).map_or("", |(inner, _)| inner);
    let download = |format| format!("/api/v1/studies/kept/{}?format={format}", kept.id);
    let body = html! {
        div.heading.screen {
            h1 { (kept.by.why) }
            a.button.first href=(download("html")) { "Download the report" }
            a.button href=(download("xlsx")) { "Tables as xlsx" }
            a.button href=(link("/study", kept.parameters.clone())) { "Work on a copy" }
        }
        p.quiet.screen { "Kept by " (kept.by.who) " at " (when(request, kept.by.time)) ". It stays as it was then." }
        div.card.paper { (maud::PreEscaped(inner)) }
    };
    frame::page(request, "Studies", &kept.by.why, &body)
}
