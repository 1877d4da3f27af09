//! The instruments, and the sources that feed them.

use std::sync::Arc;

use assayline_engine::sources::files_read;
use assayline_processors::{InstrumentStatus, RecentActivity};
use assayline_reports::Sheet;
use assayline_reports::audit::files_sheet;
use serde::Serialize;

use crate::exchange::{Answer, Paged, Problem, Request};

pub(crate) const FILTERS: [&str; 3] = ["lab", "instrument", "search"];

#[derive(Serialize, schemars::JsonSchema)]
pub(crate) struct Instrument {
    pub(crate) status: Arc<InstrumentStatus>,
    pub(crate) recent: RecentActivity,
}

pub(crate) fn instruments(request: &Request) -> Result<Paged<Arc<InstrumentStatus>>, Problem> {
    let [lab, instrument, search] = FILTERS.map(|name| request.get(name));
    request.app.service.fleet_view(|fleet_view| {
        let is_filtered = lab.is_some() || instrument.is_some() || search.is_some();
        let page = if is_filtered {
            let found = fleet_view
                .search(search.unwrap_or_default())
                .filter(|status| passes(lab, &status.lab) && passes(instrument, &status.instrument));
            request.paginate_all(found.collect())
        } else {
            request.paginate(fleet_view.instruments(), fleet_view.instruments().len())
        };
        Ok(page.map(|Paged { items, total, next }| Paged { items: items.into_iter().cloned().collect(), total, next }))
    })?
}

fn passes(filter: Option<&str>, name: &str) -> bool {
    filter.is_none_or(|wanted| wanted == name)
}

pub(crate) fn instrument(request: &Request) -> Result<Instrument, Problem> {
    let name = (request.required("lab")?.into(), request.required("instrument")?.into());
    let found = request.app.service.fleet_view(|fleet_view| fleet_view.instrument_detail(&name))?;
    let (status, recent) =
        found.ok_or_else(|| Problem::not_found("no run of this instrument has come; check both names"))?;
    Ok(Instrument { status, recent })
}

pub(super) fn sources(request: &Request) -> Answer {
    let files = files_read(request.folder()?)?;
    sheet_rows(request, &files_sheet(&files), "files")
}

/// Answers with a page of the sheet's rows, each as an object.
pub(super) fn sheet_rows(request: &Request, sheet: &Sheet, field: &str) -> Answer {
    request.paginate(sheet.rows.iter().map(|row| sheet.object(row)), sheet.rows.len())?.answer(field)
}
