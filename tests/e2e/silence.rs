//! Silence across restarts.
