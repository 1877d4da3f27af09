//! Why something could not be done. Failures are told apart by what would help.

use std::io;
use std::path::Path;

use assayline_history::Error as HistoryError;
use assayline_ingest::log::LogError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Usage(String),
    /// A person must act.
    #[error("{0}")]
    Failed(String),
    /// What was named does not exist.
    #[error("{0}")]
    Missing(String),
    /// What was asked for does not fit how things stand.
    #[error("{0}")]
    Conflict(String),
    /// The input was read, but can't be used for this.
    #[error("{0}")]
    Unusable(String),
    /// An outside system is unavailable, so trying again may help.
    #[error("{0}")]
    Transient(String),
    /// Whoever reads our output has seen enough.
    #[error("the output was closed")]
    ClosedPipe,
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    pub fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn usage(cause: impl ToString) -> Self {
        Self::Usage(cause.to_string())
    }

    pub fn unusable(cause: impl ToString) -> Self {
        Self::Unusable(cause.to_string())
    }

    /// A thread has panicked, and said why.
    pub fn stopped() -> Self {
        Self::failed("stopped by a fault in assayline; please report it")
    }

    pub fn file(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::Failed(format!("{}: {cause}; check the path and its permissions", path.display()))
    }
}

impl From<HistoryError> for Failure {
    fn from(error: HistoryError) -> Self {
        match error {
            HistoryError::Store(_) | HistoryError::Missing(_) | HistoryError::Replaced(_) => {
                Self::Transient(error.to_string())
            }
            HistoryError::Refused(_) | HistoryError::Damaged { .. } | HistoryError::Bug(_) => Self::failed(error),
        }
    }
}

impl From<assayline_study::Error> for Failure {
    fn from(error: assayline_study::Error) -> Self {
        match error {
            assayline_study::Error::Usage(message) => Self::Usage(message),
            assayline_study::Error::Unusable(message) => Self::Unusable(message),
        }
    }
}

impl From<LogError> for Failure {
    fn from(error: LogError) -> Self {
        match error {
            LogError::Unavailable(message) => Self::Transient(message),
            LogError::Gone(message) | LogError::Broken(message) => Self::Failed(message),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::ClosedPipe } else { Self::failed(error) }
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        io::Error::from(error).into()
    }
}
