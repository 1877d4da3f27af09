//! The register of cylinders: its list, entering a certificate, and one certificate with its editions.

use assayline_engine::correction::Plan;
use assayline_engine::cylinders::{self, Entered, differences};
use assayline_history::Selection;
use assayline_reports::audit::tell;
use assayline_reports::cylinders::{state, values_sheet};
use assayline_reports::page::{facts, table};
use assayline_schemas::cylinder::{CylinderCertificate, Edition};
use jiff::Timestamp;
use maud::{Markup, html};

use super::corrections::preview_or_apply;
use super::frame::{self, badge, grid, local_time, pager, see_other, signature_fields, url};
use crate::access::Role;
use crate::api::cylinders as api;
use crate::exchange::{Answer, Request};

pub(super) const SECTION: &str = "Cylinders";

pub(super) fn cylinder_url(number: &str) -> String {
    url("/cylinder", [("number", number)])
}

fn state_badge(certificate: &CylinderCertificate) -> Markup {
    let now = Timestamp::now();
    let (class, sign) = match (certificate.is_expired_at(now), certificate.is_due_at(now)) {
        (true, _) => ("bad", "✕"),
        (false, true) => ("doubt", "!"),
        (false, false) => ("good", "✓"),
    };
    badge(class, sign, state(certificate, now))
}

pub(super) fn list(request: &Request) -> Answer {
    let register = api::register(request)?;
    let paged = request.paginate_all(register.all())?;
    let rows = html! {
        @for Edition { certificate, edition, entered } in &paged.items {
            tr {
                td { a href=(cylinder_url(&certificate.number)) { strong { (certificate.number) } } }
                td.words { (certificate.supplier) }
                td { (certificate.expires) }
                td { (state_badge(certificate)) }
                td { (edition) }
                td { (local_time(request, entered.time)) }
                td.words { (entered.who) }
            }
        }
    };
    let body = html! {
        div.heading { h1 { (SECTION) } }
        div.card {
            @if paged.items.is_empty() {
                p { "The register is empty. Once it has a certificate, a run can name that in " code { "cylinder" } " in place of its values." }
            } @else {
                (grid(&["Certificate", "Supplier", "Expires", "State", "Edition", "Entered", "By"], &rows))
            }
            (pager(request, "/cylinders", &paged)?)
        }
        @if request.may(Role::Qa) {
            div.card {
                h2 { "Enter a certificate" }
                (entry_form(request, None))
                details {
                    summary { "Or upload a file" }
                    form.fields method="post" action="/cylinders" enctype="multipart/form-data" {
                        label.wide { "TOML or CSV" input type="file" name="file" required; }
                        (signature_fields(request, "Reason"))
                        button { "Upload and enter" }
                    }
                }
            }
        }
    };
    frame::page(request, SECTION, SECTION, &body)
}

/// It is filled in with a certificate that is to be corrected.
fn entry_form(request: &Request, old: Option<&CylinderCertificate>) -> Markup {
    let mut rows = if old.is_some() { "component; value; u\n" } else { "" }.to_owned();
    for amount in old.iter().flat_map(|old| &old.components) {
        let u = amount.u.map(|u| u.to_string()).unwrap_or_default();
        rows += &format!("{}; {}; {u}\n", amount.component, amount.written());
    }
    html! {
        form.fields method="post" action="/cylinders" {
            label { "Number" input name="number" required readonly[old.is_some()] value=[old.map(|old| &old.number)]; }
            label { "Supplier" input name="supplier" required value=[old.map(|old| &old.supplier)]; }
            label { "Valid to the end of" input type="date" name="expires" required value=[old.map(|old| old.expires)]; }
            label { "Days of warning" input name="warn_days" placeholder="30" value=[old.map(|old| old.warn_days)]; }
            label { "Unit" input name="unit" required placeholder="such as mol%" value=[old.map(|old| &old.unit)]; }
            label { "Coverage factor k of U" input name="k" placeholder="such as 2"; }
            label.wide style="flex-basis: 100%" {
                "The components: a header and a row for each, typed or pasted from a spreadsheet. "
                "U is an expanded uncertainty in the unit, U_percent one in per cent of the value, and u a standard one."
                textarea name="components" rows="9" required placeholder="component; value; U\nethane; 4.60; 0.028" { (rows) }
            }
            (signature_fields(request, "Reason"))
            button.first { @if old.is_some() { "Correct, and preview the results" } @else { "Enter" } }
        }
    }
}

pub(super) fn enter(request: &Request) -> Answer {
    let drafts = match request.get("components") {
        Some(rows) => cylinders::from_form(|name| request.get(name), rows)?,
        None => api::drafts_in_body(request)?,
    };
    match &api::enter(request, &drafts)?[..] {
        [Entered { number, .. }] => see_other(&url("/cylinder/reprocess", [("number", number)])),
        _ => see_other("/cylinders?done=applied"),
    }
}

pub(super) fn page(request: &Request) -> Answer {
    let register = api::register(request)?;
    let newest = cylinders::find(&register, request.required("number")?)?;
    let certificate = &newest.certificate;
    let editions: Vec<&Edition> = register.editions(&certificate.number).collect();
    let rows = html! {
        @for (index, Edition { certificate, edition, entered }) in editions.iter().enumerate().rev() {
            tr {
                td { (edition) }
                td { (local_time(request, entered.time)) }
                td.words { (entered.who) }
                td.prose { (entered.why) }
                td.prose {
                    @if let Some(before) = editions[..index].last() {
                        (tell(&differences(&before.certificate, certificate)))
                    }
                }
            }
        }
    };
    let particulars =
        [("Supplier", html! { (certificate.supplier) }), ("Valid to the end of", html! { (certificate.expires) })];
    let body = html! {
        div.heading {
            h1 { "Certificate " (certificate.number) " " (state_badge(certificate)) }
            @if request.may(Role::Qa) {
                a.button href=(url("/cylinder/reprocess", [("number", &certificate.number)])) { "Preview reprocessing" }
            }
        }
        @if request.get("current").is_some() {
            p.done role="status" { "This edition is in force, and no stored run that names the cylinder lacks it." }
        }
        div.card {
            (facts(&particulars))
            (table(&values_sheet(std::slice::from_ref(newest))))
        }
        div.card {
            h2 { "Editions" }
            (grid(&["Edition", "Entered", "Who", "Why", "What changed"], &rows))
        }
        @if request.may(Role::Qa) {
            details.card {
                summary { "Correct this certificate" }
                p.quiet { "A correction is for a certificate that was wrong. A cylinder that was refilled needs a number of its own." }
                (entry_form(request, Some(certificate)))
            }
        }
    };
    frame::page(request, SECTION, &format!("Certificate {}", certificate.number), &body)
}

pub(super) fn reprocess(request: &Request) -> Answer {
    let number = request.required("number")?;
    match Plan::recertify(request.folder()?, number, &Selection::default())? {
        Some(plan) => {
            let title = format!("Give stored runs the newest certificate {number}");
            preview_or_apply(request, plan, &title, "/cylinder/reprocess", &cylinder_url(number))
        }
        None => see_other(&url("/cylinder", [("number", number), ("current", "yes")])),
    }
}
