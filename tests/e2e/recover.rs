//! `recover`.
