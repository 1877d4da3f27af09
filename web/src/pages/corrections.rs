//! Amending and reprocessing, each shown before it is done; and the record of decisions.

use assayline_engine::correction::{Amending, Plan};
use assayline_reports::audit::tell;
use assayline_reports::component_name;
use assayline_schemas::audit::{Effect, Explanation};
use assayline_schemas::wording::counted;
use maud::{Markup, html};

use super::frame::{
    self, field, grid, hidden, instrument_link, instrument_url, local_time, pager, redirect_after_decision, run_url,
    signature_fields,
};
use crate::api::corrections::{self as api, DecisionLine, Outcome, Reprocess};
use crate::api::results::run_name;
use crate::exchange::{Answer, Request};

const MAX_EFFECTS_SHOWN: usize = 200;

/// The paths of the fields that any run can have.
const COMMON_FIELDS: [&str; 15] = [
    "sample",
    "material",
    "cylinder",
    "kind",
    "method",
    "study",
    "stream",
    "operator",
    "unit",
    "info.batch",
    "info.place",
    "conditions.sample_mass_g",
    "conditions.istd_mass_g",
    "conditions.dilution",
    "conditions.pressure_kpa",
];

/// The fields of the run that can be corrected, each as its path and its label.
fn amendable_fields(explained: &Explanation) -> Vec<(String, String)> {
    let run = &explained.run;
    let mut fields = Vec::new();
    for path in COMMON_FIELDS {
        let label = path.rsplit('.').next().unwrap_or(path);
        fields.push((path.to_owned(), label.to_owned()));
    }
    for (name, _) in &run.values.0 {
        fields.push((format!("values.{name}"), format!("value of {}", component_name(name))));
    }
    for (name, certified) in &run.standard.0 {
        fields.push((format!("standard.{name}"), format!("certified {}: {}", component_name(name), certified.value)));
    }
    for ((component, peak), number) in explained.peak_components.iter().zip(&run.peaks).zip(1..) {
        let (part, value) = if peak.area.is_some() { ("area", peak.area) } else { ("height", peak.height) };
        let component = component_name(component.as_deref().unwrap_or("unknown"));
        let label = format!("{part} of peak {number}, {component}: {}", value.unwrap_or_default());
        fields.push((format!("peaks.{number}.{part}"), label));
    }
    fields
}

pub(super) fn amend_form(explained: &Explanation) -> Markup {
    let action = run_url("/amend", &explained.result.key());
    html! {
        details.card {
            summary { "Correct or void this run" }
            p.quiet {
                "Nothing is erased: the run, and each result that rests on it, gets a new revision. "
                "You see the changes before they are made."
            }
            form.fields method="post" action=(action) {
                label.wide {
                    "Field"
                    select name="field" {
                        @for (path, label) in amendable_fields(explained) {
                            option value=(path) { (label) }
                        }
                    }
                }
                label {
                    "New value, or none to remove it"
                    input name="value";
                }
                button { "Preview the correction" }
            }
            @if !explained.result.is_void() {
                form.fields method="post" action=(action) {
                    button name="void" value="yes" { "Preview voiding the run" }
                }
            }
        }
    }
}

pub(super) fn reprocess_form(request: &Request, lab: &str, instrument: &str) -> Markup {
    html! {
        details.card {
            summary { "Reprocess" }
            p.quiet {
                "Computes runs again with the methods in force: after a late calibration, a corrected certificate or "
                "a changed method. You see the changes before they are made."
            }
            form.fields method="post" action=(instrument_url("/reprocess", lab, instrument)) {
                (field(request, "From", "from", "date"))
                (field(request, "To", "to", "date"))
                label.wide {
                    "Corrected certificate, if any"
                    input name="certificate" placeholder="ethane=4.52; propane=1.41";
                }
                label {
                    "Its material, unless it is the calibration gas"
                    input name="of_material";
                }
                button { "Preview" }
            }
        }
    }
}

/// Without a reason the plan is only shown; with one it is carried out. The form posts to `action`, and `back` is the
/// page to return to.
pub(super) fn preview_or_apply(request: &Request, plan: Plan, title: &str, action: &str, back: &str) -> Answer {
    let by = if request.get("why").is_some() { Some(request.signature()?) } else { None };
    let Outcome { preview, revised, recorded, applied } = api::carry_out(request, plan, by)?;
    if recorded {
        return redirect_after_decision(back, applied);
    }
    let effects = &preview.effects;
    let body = html! {
        div.heading {
            h1 { (title) }
            a.button href=(back) { "Cancel" }
        }
        @for warning in &preview.warnings {
            p.notice.lead { (warning) "." }
        }
        div.card {
            h2 {
                @if effects.is_empty() {
                    "No result would change"
                } @else {
                    (counted(revised, "run")) " would get a new revision"
                }
            }
            form.fields method="post" action=(action) {
                (hidden(request.parameters.clone()))
                (signature_fields(request, "Reason"))
                button.first { "Apply" }
            }
        }
        @if !effects.is_empty() {
            div.card {
                (effects_table(request, effects))
                @if effects.len() > MAX_EFFECTS_SHOWN {
                    p.quiet { "These are the first " (MAX_EFFECTS_SHOWN) ". The command and the API list up to 100,000." }
                }
            }
        }
    };
    frame::page(request, "Results", title, &body)
}

fn effects_table(request: &Request, effects: &[Effect]) -> Markup {
    let rows = html! {
        @for effect in effects.iter().take(MAX_EFFECTS_SHOWN) {
            tr {
                td { (local_time(request, effect.run.time)) }
                td { a href=(run_url("/run", &effect.run)) { (effect.run.id) } }
                td { (instrument_link(&effect.run.lab, &effect.run.instrument)) }
                td.prose { (tell(&effect.changes)) }
            }
        }
    };
    grid(&["Time", "Run", "Instrument", "What would change"], &rows)
}

pub(super) fn amend(request: &Request) -> Answer {
    let stored = run_name(request)?.stored(request.folder()?)?;
    let edits = [format!("{}={}", request.get("field").unwrap_or_default(), request.get("value").unwrap_or_default())];
    let (amending, title) = match request.get("void") {
        Some(_) => (Amending::Void, format!("Void run {}", stored.result.id)),
        None => (Amending::Set(&edits), format!("Correct run {}: {}", stored.result.id, edits[0])),
    };
    let plan = Plan::amend(request.folder()?, request.library(), &stored, &amending)?;
    preview_or_apply(request, plan, &title, "/amend", &run_url("/run", &stored.result.key()))
}

pub(super) fn reprocess(request: &Request) -> Answer {
    let lab = request.required("lab")?;
    let instrument = request.required("instrument")?;
    let certificate = request.get("certificate").unwrap_or_default();
    let mut asked = Reprocess::default();
    asked.lab = Some(lab.to_owned());
    asked.instrument = Some(instrument.to_owned());
    asked.from = request.get("from").map(str::to_owned);
    asked.to = request.get("to").map(str::to_owned);
    asked.certificate = certificate.split(';').filter(|entry| !entry.trim().is_empty()).map(str::to_owned).collect();
    asked.material = request.get("of_material").map(Into::into);
    let plan = asked.plan(request)?;
    let title = format!("Reprocess {lab} / {instrument}");
    preview_or_apply(request, plan, &title, "/reprocess", &instrument_url("/instrument", lab, instrument))
}

fn decisions_table(request: &Request, decisions: &[DecisionLine]) -> Markup {
    let rows = html! {
        @for decision in decisions {
            tr {
                td { (local_time(request, decision.by.time)) }
                td.words { (decision.by.who) }
                td.prose {
                    (request.zone().retell(&decision.what))
                    @if let Some(pending) = &decision.pending {
                        p.quiet { "This " (pending) "." }
                    }
                }
                td.prose { (decision.by.why) }
            }
        }
    };
    grid(&["Time", "Who", "What", "Why"], &rows)
}

pub(super) fn decisions(request: &Request) -> Answer {
    let paged = api::decisions(request)?;
    let body = html! {
        div.heading {
            h1 { "Decisions" }
        }
        div.card {
            @if paged.items.is_empty() {
                p {
                    "Nobody has corrected a run, dealt with an alarm, recorded maintenance, adopted limits or entered a certificate yet. "
                    "Each of those is listed here for good."
                }
            } @else {
                (decisions_table(request, &paged.items))
            }
            (pager(request, "/decisions", &paged)?)
        }
    };
    frame::page(request, "Decisions", "Decisions", &body)
}
