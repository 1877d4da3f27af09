//! Accepts that the log has lost messages, records the gap, and lets the data folder go on.
