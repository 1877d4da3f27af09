//! Amending and reprocessing, each shown before it is done; and the record of decisions.

use assayline_engine::correction::{Amending, Plan};
use assayline_schemas::audit::Explanation;
use assayline_schemas::wording::counted;
use maud::{Markup, html};

use super::frame::{
    self, field, grid, hidden, instrument_link, of_instrument, of_run, pager, see_done, signature_fields, when,
};
use crate::api::corrections::{self as api, Outcome, Reprocess};
use crate::api::results::run_name;
use crate::exchange::{Answer, Request};

const MOST_SHOWN: usize = 200;

pub(super) fn amend_form(explained: &Explanation) -> Markup {
    let (run, action) = (&explained.run, of_run("/amend", &explained.result.key()));
    let peaks = explained.peak_components.iter().zip(&run.peaks).zip(1..).map(|((found, peak), number)| {
        let (part, value) = if peak.area.is_some() { ("area", peak.area) } else { ("height", peak.height) };
        (
            format!("peaks.{number}.{part}"),
            format!(
                "{part} of peak {number}, {}: {}",
                found.as_deref().unwrap_or("unknown"),
                value.unwrap_or_default()
            ),
        )
    });
    let values = run.values.0.iter().map(|(name, _)| (format!("values.{name}"), format!("value of {name}")));
    let standard = run
        .standard
        .0
        .iter()
        .map(|(name, own)| (format!("standard.{name}"), format!("certified {name}: {}", own.value)));
    let labels = [
        "sample",
        "material",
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
    let fields = labels
        .map(|own| (own.to_owned(), own.rsplit('.').next().unwrap_or(own).to_owned()))
        .into_iter()
        .chain(values)
        .chain(standard)
        .chain(peaks);
    html! { details.card {
        summary { "Correct or void this run" }
        p.quiet { "Nothing is erased: the run, and each result that rests on it, gets a new revision. You see the changes before they are made." }
        form.fields method="post" action=(action) {
            label.wide { "Field" select name="field" { @for (path, words) in fields { option value=(path) { (words) } } } }
            label { "New value, or none to remove it" input name="value"; }
            button { "Preview the correction" }
        }
        @if !explained.result.is_void() { form.fields method="post" action=(action) { button name="void" value="yes" { "Preview voiding the run" } } }
    } }
}

pub(super) fn reprocess_form(request: &Request, lab: &str, instrument: &str) -> Markup {
    html! { details.card {
        summary { "Reprocess" }
        p.quiet { "Computes runs again with the methods in force: after a late calibration, a corrected certificate or a changed method. You see the changes before they are made." }
        form.fields method="post" action=(of_instrument("/reprocess", lab, instrument)) {
            (field(request, "From", "from", "date")) (field(request, "To", "to", "date"))
            label.wide { "Corrected certificate, if any" input name="certificate" placeholder="ethane=4.52; propane=1.41"; }
            label { "Its material, unless it is the calibration gas" input name="of_material"; }
            button { "Preview" }
        }
    } }
}

/// Without a reason it is only shown; with one it is done.
fn show_or_do(request: &Request, plan: Plan, title: &str, (action, back): (&str, &str)) -> Answer {
    let by = request.get("why").map(|_| request.signature()).transpose()?;
    let Outcome { preview, recorded, applied } = api::carry_out(request, plan, by)?;
    if recorded {
        return see_done(back, applied);
    }
    let effects = &preview.effects;
    let body = html! {
        div.heading { h1 { (title) } a.button href=(back) { "Cancel" } }
        @for warning in &preview.warnings { p.notice.lead { (warning) "." } }
        div.card {
            h2 { @if effects.is_empty() { "No result would change" } @else { (counted(effects.len(), "run")) " would get a new revision" } }
            form.fields method="post" action=(action) { (hidden(request.parameters.clone())) (signature_fields(request, "Reason")) button.first { "Apply" } }
        }
        @if !effects.is_empty() { div.card {
            (grid(&["Time", "Run", "Instrument", "What would change"], &html! { @for own in effects.iter().take(MOST_SHOWN) { tr {
                td { (when(request, own.run.time)) }
                td { a href=(of_run("/run", &own.run)) { (own.run.id) } }
                td { (instrument_link(&own.run.lab, &own.run.instrument)) }
                td.prose { (assayline_reports::audit::tell(&own.changes)) }
            } } }))
            @if effects.len() > MOST_SHOWN { p.quiet { "These are the first " (MOST_SHOWN) ". The command and the API list them all." } }
        } }
    };
    frame::page(request, "Results", title, &body)
}

pub(super) fn amend(request: &Request) -> Answer {
    let stored = run_name(request)?.stored(request.folder()?)?;
    let edits = [format!("{}={}", request.get("field").unwrap_or_default(), request.get("value").unwrap_or_default())];
    let (how, title) = match request.get("void") {
        Some(_) => (Amending::Void, format!("Void run {}", stored.result.id)),
        None => (Amending::Set(&edits), format!("Correct run {}: {}", stored.result.id, edits[0])),
    };
    let plan = Plan::amend(request.folder()?, &request.app.service.library, &stored, &how)?;
    show_or_do(request, plan, &title, ("/amend", &of_run("/run", &stored.result.key())))
}

pub(super) fn reprocess(request: &Request) -> Answer {
    let (lab, instrument) = (request.needs("lab")?, request.needs("instrument")?);
    let mut asked = Reprocess::default();
    [asked.lab, asked.instrument, asked.from, asked.to] =
        ["lab", "instrument", "from", "to"].map(|name| request.get(name).map(str::to_owned));
    asked.certificate = request
        .get("certificate")
        .iter()
        .flat_map(|own| own.split(';'))
        .filter(|own| !own.trim().is_empty())
        .map(str::to_owned)
        .collect();
    asked.material = request.get("of_material").map(Into::into);
    show_or_do(
        request,
        asked.plan(request)?,
        &format!("Reprocess {lab} / {instrument}"),
        ("/reprocess", &of_instrument("/instrument", lab, instrument)),
    )
}

pub(super) fn decisions(request: &Request) -> Answer {
    let slice = api::decisions(request)?;
    let body = html! {
        div.heading { h1 { "Decisions" } }
        div.card {
            @if slice.items.is_empty() { p { "Nobody has corrected a run, dealt with an alarm, recorded maintenance or adopted limits yet. Each of those is listed here for good." } } @else {
                (grid(&["Time", "Who", "What", "Why"], &html! { @for own in &slice.items { tr {
                    td { (when(request, own.by.time)) } td.words { (own.by.who) } td.prose { (request.zone().retell(&own.what)) } td.prose { (own.by.why) }
                } } }))
            }
            (pager(request, "/decisions", &slice)?)
        }
    };
    frame::page(request, "Decisions", "Decisions", &body)
}
