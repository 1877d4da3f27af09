//! Studies: choosing one, working on it, and keeping it.

use std::sync::Arc;

use assayline_engine::kept::Kept;
use assayline_engine::service::MaterialStatus;
use assayline_reports::component_name;
use assayline_reports::study;
use assayline_schemas::method::Measure;
use assayline_study::Study;
use maud::{Markup, PreEscaped, html};

use super::columns::{self, STUDY_ROLES};
use super::frame::{
    self, choice, field, grid, hidden, local_time, method_ids, pager, see_other, signature_fields, url,
    url_with_changes,
};
use crate::access::Role;
use crate::api::studies::{self as api, ReadingNotes};
use crate::exchange::{Answer, Problem, Request};

pub(super) fn start(request: &Request) -> Answer {
    let materials = api::materials(request)?;
    let kept = api::all_kept(request)?;
    let body = html! {
        div.heading {
            h1 { "Studies" }
        }
        div.sides {
            @if request.may(Role::Qa) {
                (spreadsheet_card(request)?)
            }
            (history_card(request))
        }
        @if !kept.is_empty() {
            div.card {
                h2 { "Kept" }
                (kept_table(request, &kept))
            }
        }
        div.card {
            h2 { "Materials in the stream" }
            @if materials.items.is_empty() {
                p { "None yet. Runs that name a material show here, with the precision that is seen on it." }
            } @else {
                p.quiet {
                    "The worst ratio of the observed r and R to the method's, over the last 30 days. "
                    "Above 1 is worse than the method allows."
                }
                (materials_table(request, &materials.items))
            }
            (pager(request, "/studies", &materials)?)
        }
    };
    frame::page(request, "Studies", "Studies", &body)
}

fn spreadsheet_card(request: &Request) -> Result<Markup, Problem> {
    Ok(html! {
        div.card {
            h2 { "From a spreadsheet" }
            p.quiet {
                "A row a result, with lab, material and value; or with replicates or materials across. "
                "CSV or Excel, as it was typed; or a zip with one file for each lab."
            }
            form.fields method="post" action="/studies" enctype="multipart/form-data" {
                label.wide {
                    "File"
                    input type="file" name="file" required;
                }
                (choice(request, "Judge by the method", "method", "none", method_ids(request)))
                (columns::profile_field(request)?)
                button.first { "Upload and evaluate" }
            }
        }
    })
}

fn history_card(request: &Request) -> Markup {
    html! {
        div.card {
            h2 { "From the history" }
            form.fields action="/study" {
                (field(request, "Study label", "study", "text"))
                (field(request, "Material", "material", "text"))
                (field(request, "Component", "component", "text"))
                (choice(request, "Method", "method", "any", method_ids(request)))
                (field(request, "From", "from", "date"))
                (field(request, "To", "to", "date"))
                button.first { "Evaluate" }
            }
        }
    }
}

fn kept_table(request: &Request, studies: &[Kept]) -> Markup {
    let rows = html! {
        @for kept in studies {
            tr {
                td.words { a href={ "/studies/" (kept.id) } { strong { (kept.by.why) } } }
                td { (local_time(request, kept.by.time)) }
                td.words { (kept.by.who) }
                td.prose { (kept.conclusion.first().map_or("", String::as_str)) }
            }
        }
    };
    grid(&["Title", "Kept", "By", "Conclusion"], &rows)
}

fn materials_table(request: &Request, materials: &[Arc<MaterialStatus>]) -> Markup {
    let study_url =
        |status: &MaterialStatus| url("/study", [("material", &status.material), ("method", &status.method)]);
    let rows = html! {
        @for status in materials {
            tr {
                td { a href=(study_url(status)) { strong { (status.material) } } }
                td { (status.method) }
                td {
                    @if let Some(time) = status.last_run {
                        (local_time(request, time))
                    }
                }
                @for measure in Measure::ALL {
                    td { (worst_ratio(status, *measure)) }
                }
            }
        }
    };
    grid(&["Material", "Method", "Last run", "r ratio", "R ratio"], &rows)
}

fn worst_ratio(status: &MaterialStatus, measure: Measure) -> Markup {
    let ratios = status.ratios.iter().filter(|ratio| ratio.limit == measure);
    let worst = ratios.max_by(|left, right| left.ratio.total_cmp(&right.ratio));
    html! {
        @if let Some(worst) = worst {
            (format!("{:.2}", worst.ratio)) " "
            span.quiet { (component_name(&worst.component)) }
        }
    }
}

pub(super) fn upload(request: &Request) -> Answer {
    let file = api::upload(request)?.file;
    see_other(&url_with_changes(request, "/study", &[("file", Some(&file)), ("name", request.file_name.as_deref())]))
}

pub(super) fn draft(request: &Request) -> Answer {
    if let Some(lab) = request.get("leave_out") {
        let exclusion = format!("{lab}={}", request.required("because")?);
        let mut parameters = request.parameters_named(&api::parameters());
        parameters.push(("exclude".to_owned(), exclusion));
        return see_other(&url("/study", parameters));
    }
    let mut notes = ReadingNotes::default();
    let (study, problem) = match api::evaluate(request, &mut notes) {
        Ok(study) => (Some(study), None),
        Err(problem) if problem.status.is_client_error() => (None, Some(problem)),
        Err(problem) => return Err(problem),
    };
    let subject = request.get("name").or(request.get("material")).or(request.get("study")).unwrap_or("the history");
    // Refusals say more than the error that follows from them, so they are shown in its place.
    let shown_problem = if notes.refused.is_empty() { problem.as_ref() } else { None };
    let download_url = |format| url_with_changes(request, "/api/v1/studies/report", &[("format", Some(format))]);
    let body = html! {
        div.heading.screen {
            h1 { "Study of " (subject) }
            @if study.is_some() {
                a.button href=(download_url("html")) { "Download the report" }
                a.button href=(download_url("xlsx")) { "Tables as xlsx" }
            }
        }
        @if let Some(problem) = shown_problem {
            p.notice.lead role="alert" { (problem.error) "." }
        }
        @for refusal in &notes.refused {
            p.notice role="alert" {
                strong { "Refused: " }
                (refusal) "."
            }
        }
        @if request.get("file").is_some() {
            (columns_card(request, &notes, study.is_some())?)
        }
        div.sides.screen {
            (exclusions_card(request, study.as_ref()))
            div.card {
                h2 { "How it is evaluated" }
                (options_form(request))
                @if study.is_some() && request.may(Role::Qa) {
                    h2 { "Keep it" }
                    form.fields method="post" action=(url_with_changes(request, "/study", &[])) {
                        (signature_fields(request, "Title"))
                        button.first { "Keep" }
                    }
                }
            }
        }
        @if let Some(study) = &study {
            div.card.paper { (study::body(study, None)) }
        }
    };
    let mut response = frame::page(request, "Studies", "Study", &body)?;
    if let Some(problem) = problem {
        *response.status_mut() = problem.status;
    }
    Ok(response)
}

fn columns_card(request: &Request, notes: &ReadingNotes, has_study: bool) -> Result<Markup, Problem> {
    Ok(html! {
        div.card.screen {
            h2 { "What the columns hold" }
            p.quiet {
                "Pick what a column holds in the list above it, and read the file again. "
                "Where a message names a flag --column, this does the same."
            }
            (columns::chooser(request, "/study", &notes.tables, STUDY_ROLES, &html! {})?)
            (columns::profile_form(request, "/study/profile")?)
            details open[!has_study] {
                summary { "How the file was read" }
                ul {
                    @for line in &notes.lines {
                        li { (line) }
                    }
                }
            }
        }
    })
}

/// Hidden inputs for the parameters that a form has no field for.
fn hidden_others(request: &Request, shown: &[&str]) -> Markup {
    hidden(request.parameters.iter().filter(|(name, _)| !shown.contains(&name.as_str())).cloned())
}

fn exclusions_card(request: &Request, study: Option<&Study>) -> Markup {
    let url_without = |index: usize| {
        let mut parameters = request.parameters.clone();
        parameters.remove(index);
        url("/study", parameters)
    };
    let exclusions = request.parameters.iter().enumerate().filter(|(_, (name, _))| name == "exclude");
    html! {
        div.card {
            h2 { "Exclude a lab" }
            @for (index, (_, exclusion)) in exclusions {
                p {
                    "Excluded: "
                    strong { (exclusion.replacen('=', ", because: ", 1)) }
                    " "
                    a href=(url_without(index)) { "Take it back in" }
                }
            }
            @if let Some(study) = study {
                form.fields action="/study" {
                    (hidden_others(request, &[]))
                    label {
                        "Lab"
                        select name="leave_out" {
                            @for (value, label) in study.exclusions_possible() {
                                option value=(value) { (label) }
                            }
                        }
                    }
                    label.wide {
                        "Reason"
                        input name="because" required maxlength="300";
                    }
                    button { "Exclude" }
                }
                p.quiet {
                    "The report lists each exclusion with its reason. Outliers need none: the tests remove them."
                }
            }
        }
    }
}

fn options_form(request: &Request) -> Markup {
    html! {
        form.fields action="/study" {
            (hidden_others(request, &["outliers", "profile", "code_labs"]))
            (choice(request, "Outliers", "outliers", "remove", ["keep"]))
            (choice(request, "Profile", "profile", "iso-5725", ["astm-e691"]))
            label {
                "Labs' names"
                select name="code_labs" {
                    option value="" { "shown" }
                    option value="true" selected[request.get("code_labs") == Some("true")] { "coded" }
                }
            }
            button { "Apply" }
        }
    }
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
        .find(|kept| kept.id == request.id)
        .ok_or_else(|| Problem::not_found("there is no such study; check the link"))?;
    let report = String::from_utf8_lossy(&api::kept_file(request, "html")?).into_owned();
    // This is our own markup, in which every sender's text was escaped when it was made.
    let report_body = report
        .split_once("<main>")
        .and_then(|(_, rest)| rest.rsplit_once("</main>"))
        .map_or("", |(report_body, _)| report_body);
    let download_url = |format| format!("/api/v1/studies/kept/{}?format={format}", kept.id);
    let body = html! {
        div.heading.screen {
            h1 { (kept.by.why) }
            a.button.first href=(download_url("html")) { "Download the report" }
            a.button href=(download_url("xlsx")) { "Tables as xlsx" }
            a.button href=(url("/study", kept.parameters.clone())) { "Work on a copy" }
        }
        p.quiet.screen {
            "Kept by " (kept.by.who) " at " (local_time(request, kept.by.time)) ". It stays as it was then."
        }
        div.card.paper { (PreEscaped(report_body)) }
    };
    frame::page(request, "Studies", &kept.by.why, &body)
}
