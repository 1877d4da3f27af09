//! The instruments, and the sources that feed them.

use std::sync::Arc;

use assayline_processors::{InstrumentStatus, RecentActivity};
use assayline_reports::Sheet;
use serde::Serialize;

use crate::exchange::{Answer, Problem, Request, Slice};

pub(crate) const FILTERS: [&str; 3] = ["lab", "instrument", "search"];

#[derive(Serialize, schemars::JsonSchema)]
pub(crate) struct Instrument {
    pub(crate) status: Arc<InstrumentStatus>,
    pub(crate) recent: RecentActivity,
}

pub(crate) fn instruments(request: &Request) -> Result<Slice<Arc<InstrumentStatus>>, Problem> {
    let [lab, instrument, search] = FILTERS.map(|name| request.get(name));
    request.app.service.fleet_view(|fleet_view| {
        let slice = if lab.or(instrument).or(search).is_none() {
            request.slice(fleet_view.instruments(), fleet_view.instruments().len())
        } else {
            let is = |wanted: Option<&str>, own: &str| wanted.is_none_or(|wanted| wanted == own);
            let found = fleet_view
                .search(search.unwrap_or_default())
                .filter(|own| is(lab, &own.lab) && is(instrument, &own.instrument));
            request.slice_of(found.collect())
        };
        Ok(slice.map(|Slice { items, total, next }| Slice { items: items.into_iter().cloned().collect(), total, next }))
    })?
}

pub(crate) fn instrument(request: &Request) -> Result<Instrument, Problem> {
    let name = (request.needs("lab")?.into(), request.needs("instrument")?.into());
    let found = request.app.service.fleet_view(|fleet_view| fleet_view.portrait(&name))?;
    let (status, recent) =
        found.ok_or_else(|| Problem::not_found("no run of this instrument has come; check both names"))?;
    Ok(Instrument { status, recent })
}

pub(super) fn sources(request: &Request) -> Answer {
    rows(
        request,
        &assayline_reports::audit::files_sheet(&assayline_engine::sources::files_read(request.folder()?)?),
        "files",
    )
}

pub(super) fn rows(request: &Request, sheet: &Sheet, field: &str) -> Answer {
    request.slice(sheet.rows.iter().map(|row| sheet.object(row)), sheet.rows.len())?.answer(field)
}
