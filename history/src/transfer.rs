//! Carries rows from the chains of one data folder into those of another.
