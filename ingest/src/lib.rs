//! This crate gets data into assayline. It turns instrument exports, spreadsheets, JSON and Modbus registers into runs
//! or a study's lab results, and it provides the log that carries runs to the service. Start reading at [`read::runs`],
//! which takes one file through [`read::Batch`] to the reader for its format. [`folder`] finds the files to read,
//! [`modbus`] polls on-line analysers, and the `log` module puts Kafka and an embedded SQLite log behind the same traits.
//!
//! Internal to assayline: these Rust types may change in any release.

pub mod folder;
#[cfg(feature = "log")]
pub mod log;
pub mod modbus;
pub mod read;
