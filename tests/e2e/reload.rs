//! Methods and sources that change while the service runs.
