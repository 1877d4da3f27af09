//! From a run to its result, findings and alarms. No I/O and no clock: the same runs in the same order give the same
//! output, however they are batched.
//!
//! [`Fleet`] is stage 1, by instrument. [`Materials`] is stage 2, across labs and instruments.
//!
//! Internal to assayline: these Rust types may change in any release.

mod agreement;
mod alarms;
mod amendment;
mod calibration;
mod checks;
mod doubts;
mod equimolar;
mod fleet;
mod identify;
mod injection;
mod instrument;
mod judge;
mod labels;
mod ledger;
mod properties;
mod quantify;
mod watch;

pub use agreement::{Material, Materials, Measurement, PrecisionRatio};
pub use amendment::Amendment;
pub use calibration::Calibration;
pub use checks::are_replicates;
pub use fleet::{Fleet, Part};
pub use instrument::{Consequences, Hindsight, InstrumentStatus, Name, Outcome, Portrait, Verdict, explain};
pub use ledger::RecentRun;
pub use watch::Course;
