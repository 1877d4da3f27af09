//! This crate keeps assayline's data folder, on a disk or in S3. It stores each run with its results exactly once,
//! whatever fails, and reads them back for the service and for SQL. Start reading at [`Chain::commit`] in `chain.rs`,
//! which writes one batch of [`Rows`] as a segment and then the record that makes it count. `chain/maintenance.rs`
//! later seals the segments into a Parquet file for each [`Table`]. A [`View`] reads segments and Parquet files as one
//! history, for the look-ups in `lookup.rs` and for the SQL in [`query`].
//!
//! `docs/guarantee.md` argues why no run is lost or stored twice. The crate is internal to assayline: the folder's
//! format is the promise, not these Rust types.

mod backup;
mod chain;
mod checkpoint;
mod decision;
mod deprecated;
mod details;
mod error;
mod folder;
mod journal;
mod lookup;
mod parquet_file;
pub mod query;
mod register;
mod rows;
mod seal;
mod segment;
mod selection;
mod store;
mod table;
mod transfer;
mod verify;
mod view;
mod views_file;

pub use backup::Copied;
pub use chain::{Chain, ChainId, Commit, Follower, NoticeUpdate, Position, Progress, Stage};
pub use checkpoint::{CheckpointFile, CheckpointPlace};
pub use decision::{Action, Decision};
pub use deprecated::*;
pub use error::Error;
pub use folder::{Folder, LogKind, Manifest};
pub use journal::Journal;
pub use lookup::{Bookmark, RunIdIndexer, RunOutline, StoredRun, StreamNews, StudyRow, Version};
pub use register::Entry;
pub use rows::{Revision, Rows};
pub use selection::Selection;
pub use store::Store;
pub use table::Table;
pub use verify::Verdict;
pub use view::View;
