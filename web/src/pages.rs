//! The pages. They are made on the server, fetch nothing, and work without scripts.

mod alarms;
mod columns;
mod corrections;
mod cylinders;
mod fleet;
mod frame;
mod instrument;
mod intake;
mod maintenance;
mod periods;
mod problem;
mod results;
mod run;
mod settings;
mod sign_in;
mod specifications;
mod streams;
mod studies;

pub(super) use self::frame::CONTENT_SECURITY_POLICY;
pub(super) use self::problem::problem_page;
use super::api;
use super::exchange::PERIOD;
use super::route::Route;
use crate::access::Role;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::page("/", fleet::page).takes(api::fleet::FILTERS).takes(["page", "limit"]),
        Route::page("/instrument", instrument::page).takes(["lab", "instrument", "material", "done"]),
        Route::page("/instrument/history", instrument::history)
            .heavy()
            .takes(["lab", "instrument", "method", "material", "component"])
            .takes(PERIOD),
        Route::form("/instrument/maintenance", maintenance::record).takes(["lab", "instrument"]),
        Route::page("/alarms", alarms::list).heavy().takes(api::alarms::LABELS).takes(["state", "page", "limit"]),
        Route::page("/alarms/{id}", alarms::story).heavy().takes(["done"]),
        Route::form("/alarms/{id}", alarms::decide),
        Route::page("/results", results::list)
            .heavy()
            .takes(api::results::LABELS)
            .takes(PERIOD)
            .takes(["page", "limit"]),
        Route::page("/streams", streams::list).heavy().takes(api::streams::LABELS).takes(["page", "limit"]),
        Route::page("/stream", streams::page).heavy().takes(api::streams::LABELS).takes(["from", "to"]),
        Route::page("/averages", periods::averages).heavy().takes(api::streams::AVERAGES).takes(["page", "limit"]),
        Route::page("/validation", periods::validation).heavy().takes(api::streams::VALIDATION),
        Route::page("/availability", periods::availability)
            .heavy()
            .takes(api::streams::AVAILABILITY)
            .takes(["page", "limit"]),
        Route::page("/rejected", results::rejected).heavy().takes(["reason", "page", "limit"]),
        Route::page("/run", run::page).heavy().takes(api::results::RUN).takes(["revision", "done"]),
        Route::page("/report", run::report).heavy().takes(api::results::RUN),
        Route::form("/amend", corrections::amend).heavy().takes(api::results::RUN),
        Route::form("/reprocess", corrections::reprocess).heavy().takes(["lab", "instrument"]),
        Route::page("/cylinders", cylinders::list).takes(["page", "limit", "done"]),
        Route::form("/cylinders", cylinders::enter).with_file(api::cylinders::MAX_FILE_BYTES),
        Route::page("/cylinder", cylinders::page).takes(["number", "current", "done"]),
        Route::page("/cylinder/reprocess", cylinders::reprocess).heavy().role(Some(Role::Qa)).takes(["number"]),
        Route::form("/cylinder/reprocess", cylinders::reprocess).heavy().takes(["number"]),
        Route::page("/decisions", corrections::decisions).takes(["page", "limit", "done"]),
        Route::page("/studies", studies::start).takes(["page", "limit"]),
        Route::form("/studies", studies::upload).with_file(api::studies::MAX_FILE_BYTES).heavy(),
        Route::page("/study", studies::draft).heavy().takes(api::studies::parameters()).takes(["leave_out", "because"]),
        Route::form("/study", studies::keep).heavy().takes(api::studies::parameters()),
        Route::form("/study/profile", studies::save_profile).takes(api::studies::parameters()),
        Route::page("/studies/{id}", studies::kept),
        Route::page("/upload", intake::page).heavy().role(Some(Role::Send)).takes(intake::parameters()),
        Route::form("/upload/profile", intake::save_profile).takes(intake::parameters()),
        Route::form("/upload", intake::post)
            .with_file(api::intake::MAX_FILE_BYTES)
            .intake()
            .role(Some(Role::Send))
            .takes(intake::parameters()),
        Route::page("/settings", settings::page),
        Route::form("/settings", settings::reload),
        Route::form("/sign-in", sign_in::sign_in).role(None),
        Route::form("/sign-out", sign_in::sign_out).role(None),
    ]
}
