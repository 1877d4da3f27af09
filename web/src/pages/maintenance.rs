//! Recording maintenance, from an instrument's page or an alarm's.

use assayline_engine::period;
use maud::{Markup, html};

use super::frame::{field, of_instrument, see_done, signature_fields};
use crate::exchange::{Answer, Request};

pub(super) fn form(request: &Request, lab: &str, instrument: &str) -> Markup {
    html! {
        form.fields method="post" action=(of_instrument("/instrument/maintenance", lab, instrument)) {
            (signature_fields(request, "What was done"))
            (field(request, "When it ended, if not now", "at", "datetime-local"))
            button { "Record maintenance" }
        }
        p.quiet { "This starts all of the instrument's baselines anew, and clears the alarms that rest on them." }
    }
}

pub(super) fn record(request: &Request) -> Answer {
    let name: assayline_processors::Name = (request.needs("lab")?.into(), request.needs("instrument")?.into());
    let folder = request.folder()?;
    let at = request.get("at").map(|at| period::start(request.zone(), "when it ended", at)).transpose()?;
    let number = assayline_engine::alarms::record_maintenance(folder, name.clone(), at, request.signature()?)?;
    see_done(
        &of_instrument("/instrument", &name.0, &name.1),
        assayline_engine::storage::await_decision(folder, std::slice::from_ref(&name), number)?,
    )
}
