//! Calibration curves.
