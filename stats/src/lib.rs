//! The statistics of interlaboratory studies and control charts, on plain numbers. The crate does no I/O and knows no
//! chemistry. For a study, start with [`Cells`], which holds each lab's results at one level, and go on to
//! [`outliers::screen`] and [`Cells::precision`]. For a series of control results, start with [`drift::Chart`], which
//! raises the drift alarms, or with [`control`], which has the classic charts. [`curve`] fits calibration curves.
//!
//! A precision study by ISO 5725-2 (GB/T 6379.2), from each lab's results at one level:
//!
//! ```
//! use assayline_stats::{Cells, outliers};
//!
//! let cells = Cells::from_results([
//!     ("north", vec![10.1, 10.3]),
//!     ("south", vec![10.6, 10.4]),
//!     ("east", vec![9.9, 10.1]),
//! ]);
//! let screened = outliers::screen(&cells, &[]);
//! let precision = screened.retained.precision().unwrap();
//! assert!((precision.s_r.unwrap() - 0.02f64.sqrt()).abs() < 1e-12);
//! assert!(screened.removed.is_empty());
//! ```
//!
//! What can't be computed is `None`, or an [`Undefined`] that says why. Nothing returns NaN, and the order of the
//! input never matters. Input must be finite.

mod cells;
pub mod control;
pub mod critical;
pub mod curve;
pub mod drift;
pub mod fit;
pub mod inference;
pub mod nested;
pub mod outliers;
mod precision;
pub mod robust;
mod summary;

pub use cells::{Cell, Cells, Mandel};
pub use precision::{Anova, LIMIT_FACTOR, Precision};
pub use summary::{Line, median};

/// Why a figure can't be computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Undefined(pub &'static str);

impl std::fmt::Display for Undefined {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Undefined {}
