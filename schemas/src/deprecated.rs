//! Released names that have a better one. `run` re-exports them, so that code which uses them still compiles.

use crate::run::{MAX_COMPONENTS, MAX_LABEL_BYTES, MAX_PEAKS, MAX_RUN_BYTES};

#[deprecated(note = "use `MAX_RUN_BYTES`")]
pub const LONGEST_RUN: usize = MAX_RUN_BYTES;
#[deprecated(note = "use `MAX_LABEL_BYTES`")]
pub const LONGEST_LABEL: usize = MAX_LABEL_BYTES;
#[deprecated(note = "use `MAX_PEAKS`")]
pub const MOST_PEAKS: usize = MAX_PEAKS;
#[deprecated(note = "use `MAX_COMPONENTS`")]
pub const MOST_COMPONENTS: usize = MAX_COMPONENTS;
