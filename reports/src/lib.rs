//! Data as people read it: HTML, SVG, workbooks, CSV and tables for a terminal. Nothing here reads a file or a clock,
//! computes a statistic or decides anything. Start at [`Sheet`], the table that every form is made from, and then at
//! [`study::report`]. The crate is internal to assayline.

pub mod alarm;
pub mod audit;
pub mod chart;
pub mod cylinders;
pub mod explanation;
mod notation;
pub mod page;
pub mod plot;
mod reading;
mod sheet;
pub mod specifications;
pub mod streams;
pub mod study;
mod terminal;
pub mod test_report;

pub use assayline_study::component_name;

pub use self::sheet::{Cell, Sheet, Unwritable, Value, csv_bytes, write_csv_row, xlsx_bytes};
pub use self::terminal::shown;
