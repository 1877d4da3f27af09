//! Released names that have a plainer replacement.

#[deprecated(note = "renamed to `NoticeUpdate`")]
pub type News = crate::NoticeUpdate;
