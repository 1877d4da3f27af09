//! `backup`, and restoring one.
