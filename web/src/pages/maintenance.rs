//! Recording maintenance, from an instrument's page or an alarm's.

use assayline_engine::alarms::record_maintenance;
use assayline_engine::period;
use assayline_engine::storage::await_decision;
use assayline_processors::Name;
use maud::{Markup, html};

use super::frame::{field, instrument_url, redirect_after_decision, signature_fields};
use crate::exchange::{Answer, Request};

pub(super) fn form(request: &Request, lab: &str, instrument: &str) -> Markup {
    html! {
        form.fields method="post" action=(instrument_url("/instrument/maintenance", lab, instrument)) {
            (signature_fields(request, "What was done"))
            (field(request, "When it ended, if not now", "at", "datetime-local"))
            button { "Record maintenance" }
        }
        p.quiet { "This starts all of the instrument's baselines anew, and clears the alarms that rest on them." }
    }
}

pub(super) fn record(request: &Request) -> Answer {
    let name: Name = (request.required("lab")?.into(), request.required("instrument")?.into());
    let folder = request.folder()?;
    let at = request.get("at").map(|at| period::start(request.zone(), "when it ended", at)).transpose()?;
    let number = record_maintenance(folder, name.clone(), at, request.signature()?)?;
    let is_applied = await_decision(folder, std::slice::from_ref(&name), number)?;
    let (lab, instrument) = &name;
    redirect_after_decision(&instrument_url("/instrument", lab, instrument), is_applied)
}
