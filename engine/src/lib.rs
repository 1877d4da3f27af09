//! Everything that works on a plant's log and data folder: the two stages and their worker, corrections, decisions,
//! sources and metrics, and gathering the input of a study. A command and its route call the same function here. Start
//! at [`service`] for the way of a run, and at [`correction`] for what happens to it later. The crate is internal to
//! assayline.

pub mod alarms;
pub mod backup;
pub mod correction;
pub mod cylinders;
pub mod explain;
pub mod failure;
pub mod kept;
pub mod methods;
pub mod offline;
pub mod period;
pub mod reading;
mod revisions;
mod serve_lock;
pub mod service;
pub mod sources;
pub mod specifications;
pub mod storage;
pub mod streams;
pub mod study_input;

/// Flags' names, each with a value.
pub type Pairs = Vec<(String, String)>;
