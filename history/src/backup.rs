//! Copies a consistent cut of a data folder while workers write to it.
