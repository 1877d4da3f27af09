//! What befalls topics and brokers. The history is then an undisturbed run's, or the service stops with the true reason.

mod cluster;
mod secured;
mod senders;
mod topics;

use serde_json::Value;

use crate::servers::Broker;
use crate::service::ethane;
use crate::support::{Desk, Said};

/// One for each of these minutes.
fn runs(minutes: std::ops::Range<i64>) -> impl Iterator<Item = Value> {
    minutes.map(|minute| ethane(minute, 4.0))
}

fn try_drain(desk: &Desk, broker: &Broker, flags: &[&str]) -> Said {
    desk.run(&[&["serve", "--drain"], &broker.flags()[..], flags].concat())
}

/// As an outsider counts them, in the sealed files.
fn sealed_runs(desk: &Desk) -> String {
    crate::with_python::duckdb(desk, "runs", "count(*) FILTER (revision = 0)")
}
