//! How a command ends.

/// The exit code of a command that did its job.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Done = 0,
    SomeRefused = 1,
    /// Under `--strict`.
    Findings = 3,
}

impl Ending {
    pub(crate) fn of(refused: usize, has_findings: bool) -> Self {
        match (refused, has_findings) {
            (1.., _) => Self::SomeRefused,
            (0, true) => Self::Findings,
            (0, false) => Self::Done,
        }
    }
}
