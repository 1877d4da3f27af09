//! The checks on a run beyond what quantifying it needs.

mod air;
mod amounts;
mod blank;
mod certificate;
mod channels;
mod conditions;
mod fields;
mod linearity;
mod nonlinearity;
mod plausible;
mod possible;
mod replicates;
mod separation;
mod uncertainty;
mod unknowns;

pub(crate) use air::air;
pub(crate) use amounts::amounts;
pub(crate) use blank::Blanks;
pub(crate) use certificate::{certificate, is_full_list};
pub(crate) use channels::channels;
pub(crate) use conditions::{conditions, faults_reported_by_sender};
pub(crate) use fields::unread_fields;
pub(crate) use linearity::{LinearitySeries, linearity_is_known};
pub(crate) use nonlinearity::nonlinearity_error;
pub(crate) use plausible::plausible_conditions;
pub(crate) use possible::possible_amounts;
#[cfg(test)]
pub(crate) use replicates::Level;
pub use replicates::are_replicates;
pub(crate) use replicates::{Replicates, detection_limit_of_compound, lone_injection, recovery};
pub(crate) use separation::separation;
pub(crate) use uncertainty::{stated_uncertainty, uncertainty_of_calibration};
pub(crate) use unknowns::large_unknowns;
