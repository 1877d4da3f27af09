//! The real binary, end to end. Modules named `with_…` need other programs, which `scripts/test` installs;
//! those named `with_shared` need the reference data in `../shared`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod alarms;
mod audit;
mod cases;
mod chart;
mod commands;
mod deployment;
mod doubt;
mod field;
mod field_exports;
mod field_tables;
mod folder_care;
mod folders;
mod http;
mod manual;
mod promises;
mod published;
mod rooms;
mod servers;
mod service;
mod snapshots;
mod study;
mod study_history;
mod support;
mod with_browser;
mod with_kafka;
mod with_prometheus;
mod with_python;
mod with_shell_tools;
mod with_spark;
