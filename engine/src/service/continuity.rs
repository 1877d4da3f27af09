//! Whether a partition of the log still goes on from where the history has come to.

use std::ops::Range;

use assayline_history::LogKind;
use assayline_ingest::log::Topic;

use crate::failure::Failure;

pub(super) const CURE: &str = "`assayline recover --why TEXT` records the gap and goes on";

#[derive(Debug, PartialEq)]
pub(super) enum Resume {
    /// At the last message that was committed, which must be the same as it was.
    AtLast(i64),
    /// At an offset that no committed message has. `None` is the partition's first.
    After(Option<i64>),
}

#[derive(Debug, PartialEq)]
pub(super) enum Loss {
    /// These offsets were deleted before they were read.
    Deleted(Range<i64>),
    EndsEarly {
        end: i64,
        last: i64,
    },
    /// The last message that was committed is gone, or another has its offset.
    Replaced(i64),
}

/// `last` is the offset of the last message that was committed. Nothing before `passed` is unread; transaction markers
/// may put that beyond the message. `held` is what the partition holds now, where the log tells.
pub(super) fn resume(last: Option<i64>, passed: Option<i64>, held: Option<&Range<i64>>) -> Result<Resume, Loss> {
    let Some(held) = held else { return Ok(last.map_or(Resume::After(None), Resume::AtLast)) };
    match last {
        Some(last) if held.end <= last => return Err(Loss::EndsEarly { end: held.end, last }),
        Some(last) if held.start <= last => return Ok(Resume::AtLast(last)),
        _ => {}
    }
    match passed.max(last.map(|last| last + 1)) {
        Some(next) if next < held.start => Err(Loss::Deleted(next..held.start)),
        Some(next) if next > held.end => Err(Loss::EndsEarly { end: held.end, last: next - 1 }),
        _ => Ok(Resume::After(Some(held.start))),
    }
}

impl Loss {
    pub(super) fn explain(&self, log: &LogKind, topic: Topic, partition: u32) -> Failure {
        let topic = topic.name();
        let cause = match self {
            Self::Deleted(Range { start, end }) => format!(
                "the {topic} topic no longer holds the next message: offsets {start} to {} of partition {partition} were deleted before they were read",
                end - 1
            ),
            Self::EndsEarly { end, last } => format!(
                "the {topic} topic was made anew or truncated: partition {partition} ends before offset {end}, and reading had come to offset {last}"
            ),
            Self::Replaced(offset) => format!(
                "the {topic} topic was made anew, truncated or compacted: partition {partition} does not hold the message at offset {offset} that the history got"
            ),
        };
        let flags = match log {
            LogKind::Embedded => "",
            LogKind::Kafka { .. } => ", given the service's --kafka",
        };
        Failure::Failed(format!("{cause}. Runs may be lost, so nothing is skipped; {CURE}{flags}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_goes_on_only_where_nothing_can_be_missing() {
        let cases = [
            (Some(9), None, 0..10, Ok(Resume::AtLast(9))),
            (Some(9), None, 10..10, Ok(Resume::After(Some(10)))),
            (Some(9), None, 11..11, Err(Loss::Deleted(10..11))),
            // A transaction marker had offset 10.
            (Some(9), Some(11), 11..11, Ok(Resume::After(Some(11)))),
            (Some(9), Some(11), 0..9, Err(Loss::EndsEarly { end: 9, last: 9 })),
            (None, None, 5..8, Ok(Resume::After(Some(5)))),
            (None, Some(0), 5..8, Err(Loss::Deleted(0..5))),
            (None, Some(5), 0..2, Err(Loss::EndsEarly { end: 2, last: 4 })),
        ];
        for (last, passed, held, expected) in cases {
            assert_eq!(resume(last, passed, Some(&held)), expected, "{last:?} {passed:?} {held:?}");
        }
    }
}
