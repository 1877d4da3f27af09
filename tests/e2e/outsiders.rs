//! What other programs see of the history, and how soon.
