//! What can go wrong, sorted by who must act.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The user must change what they asked for.
    #[error("{0}")]
    Refused(String),
    /// The disk or the object store has failed; trying again may help.
    #[error("the data folder can't be reached: {0}; check its disk space, permissions or connection")]
    Store(String),
    /// A file was cleaned up between listing and reading it; reading afresh helps.
    #[error("{0} is missing from the data folder; if that lasts, restore the folder from a backup")]
    Missing(String),
    #[error("{path} is damaged: {cause}; restore the data folder from a backup")]
    Damaged { path: String, cause: String },
    /// Nobody needs to act: another worker has the partition now.
    #[error("another worker has taken over {0}")]
    Replaced(String),
    /// assayline's developers must mend it.
    #[error("a fault in assayline: {0}; please report it")]
    Bug(String),
}

impl Error {
    pub(crate) fn damaged(path: &str, cause: impl ToString) -> Self {
        Self::Damaged { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn bug(cause: impl ToString) -> Self {
        Self::Bug(cause.to_string())
    }

    pub(crate) fn newer_format(path: &str, found: u32, known: u32) -> Self {
        Self::Refused(format!("{path} has format {found}, and this build reads up to {known}; upgrade assayline"))
    }
}

/// Reads again when a file is missing, since a worker's clean-up may have moved it meanwhile.
pub(crate) fn retry_if_missing<T>(mut read: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    const MAX_ATTEMPTS: usize = 20;
    for _ in 1..MAX_ATTEMPTS {
        match read() {
            Err(Error::Missing(_)) => std::thread::sleep(std::time::Duration::from_millis(10)),
            outcome => return outcome,
        }
    }
    read()
}
