//! What the simulated plant has set up: its methods, its specifications, its cylinders, and a lab that uses curves.

use assayline_engine::cylinders;
use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::ReadSettings;
use assayline_engine::service::{Settings, Written};
use assayline_history::Store;
use assayline_schemas::alarm::Signature;
use assayline_schemas::method::MethodFile;
use assayline_schemas::run::Run;
use assayline_schemas::time::to_microsecond;
use jiff::{SignedDuration, Timestamp};

use crate::simulator;

pub(super) const INSTRUMENT_WITH_CURVES: &str = "lab-gc";
/// For each lab in turn. The last is near enough to its expiry for an alarm.
const DAYS_TO_EXPIRY: [i64; 3] = [400, 250, 20];
const RUNS_WITH_CURVES: [&str; 2] =
    [include_str!("../../../examples/curves/standards.jsonl"), include_str!("../../../examples/curves/samples.jsonl")];

pub(super) fn settings(reading: ReadSettings) -> Result<Settings> {
    let file = |name: &str, text: &str| MethodFile { name: format!("the demo's {name}"), text: text.to_owned() };
    let written = Written { file: Some(file("assayline.toml", include_str!("assayline.toml"))), ..Written::default() };
    let methods = vec![
        file("method.toml", include_str!("method.toml")),
        file("wide-range-gas.toml", include_str!("../../../examples/curves/method.toml")),
    ];
    Settings::new(written, methods, reading, |_, _| Ok(Vec::new()))?.with_specifications()
}

/// Enters each lab's calibration gas, unless the register has it from an earlier start.
pub(super) fn enter_cylinders(store: &Store, settings: &Settings) -> Result<()> {
    let register = cylinders::stored(store)?;
    let now = to_microsecond(Timestamp::now());
    let by = Signature { time: now, who: "demo".to_owned(), why: "Delivered".to_owned() };
    for (lab, days) in simulator::LABS.into_iter().zip(DAYS_TO_EXPIRY) {
        let expires = (now + SignedDuration::from_hours(24 * days)).to_zoned_datetime(settings.zone.0.clone()).date();
        let file = MethodFile { name: lab.to_owned(), text: simulator::certificate(lab, expires) };
        for certificate in cylinders::check_all(&cylinders::read(&file)?, &settings.library, &settings.zone)? {
            if register.newest(&certificate.number).is_none() {
                cylinders::enter(store, certificate, &by)?;
            }
        }
    }
    Ok(())
}

/// Five standards and a sample, on an instrument of their own, from `start` on.
pub(super) fn runs_with_curves(start: Timestamp) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    for (line, step) in RUNS_WITH_CURVES.into_iter().flat_map(str::lines).zip(0..) {
        let run = Run::from_json(line.as_bytes()).map_err(Failure::failed)?;
        runs.push(Run { instrument: INSTRUMENT_WITH_CURVES.into(), time: start + simulator::STEP * step, ..run });
    }
    Ok(runs)
}
