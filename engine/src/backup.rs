//! A consistent copy of a data folder, made while the service runs.
