//! Carries a data folder over into one with another log, store or number of partitions.
