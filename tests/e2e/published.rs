//! Published data with its published figures.

mod with_shared;
