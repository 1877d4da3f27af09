//! Where a replay of an instrument may start.
