//! What the results of a plant's streams say over time. Runs become [`Sample`]s, each with a level for each [`Quantity`].
//! [`average`] then sums them up by the periods of a [`Calendar`], and [`validation`] holds an analyser's against a lab's.
//! [`availability`] needs only the times of the runs.

pub mod availability;
pub mod average;
mod calendar;
mod quantity;
mod sample;
mod simultaneous;
mod status;
pub mod trend;
pub mod validation;

pub use self::calendar::{Calendar, GasDay, Interval, Period, is_midnight};
pub use self::quantity::{Basis, Level, Quantity, levels_of};
pub use self::sample::{Injection, LINE_HOURS, MAX_INJECTIONS, Origin, Sample, Samples};
pub use self::simultaneous::Simultaneous;
pub use self::status::{LatestValue, StreamStatus, UsableRun};
