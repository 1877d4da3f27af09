//! This crate holds assayline's quality checks. It turns a gas chromatograph's run into a result with its findings,
//! and raises alarms when an instrument drifts or when labs disagree. Start reading at `Instrument::process` in
//! `instrument/process.rs`, which takes one run through every step: naming the peaks (`identify`), calibrating
//! (`calibration`) or quantifying (`quantify`), checking the run (`checks`), and updating the control charts (`watch`).
//!
//! There are two entry points. [`Fleet`] is stage 1, which processes each instrument's runs. [`Materials`] is stage 2,
//! which compares the results for one material across labs and instruments.
//!
//! The crate does no I/O and reads no clock, so the same runs in the same order give the same output, however they are
//! batched. The caller stores the state and passes the time in.
//!
//! Internal to assayline: these Rust types may change in any release.

mod agreement;
mod alarms;
mod amendment;
mod calibration;
mod checker;
mod checks;
mod compact;
mod cursor;
mod cylinder;
mod dedup;
mod deprecated;
mod doubts;
mod equimolar;
mod figures;
mod fleet;
mod identify;
mod injection;
mod instrument;
mod labels;
mod properties;
mod quantify;
#[cfg(test)]
mod stored_names;
mod uncertainty;
mod watch;

pub use agreement::{Material, Materials, Measurement, PrecisionRatio};
pub use amendment::Amendment;
pub use calibration::Calibration;
pub use checks::are_replicates;
pub use dedup::RecentRun;
pub use deprecated::*;
pub use fleet::{Fleet, Part, Quiet};
pub use instrument::{
    Aftermath, Arrivals, Checkpoint, Checkpointing, Consequences, CorrectionContext, Hindsight, InstrumentStatus,
    LiveCheckpoint, Name, Outcome, RecentActivity, explain,
};
pub use watch::Trend;
