use std::io;

/// The result of any of this library's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request failed. Its text is a whole message: what failed, where, and what to do.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request makes no sense, whatever the trace holds.
    #[error("{0}")]
    Invalid(String),
    /// The request makes sense, but cannot be met.
    #[error("{0}")]
    Failed(String),
    /// A trace could not be read or written.
    #[error("{context}: {cause}")]
    Trace {
        /// The trace's name, or what was being done with it.
        context: String,
        /// What went wrong.
        cause: pagetape_formats::Error,
    },
    /// The operating system refused.
    #[error("{context}: {cause}")]
    Io {
        /// What was being done.
        context: String,
        /// What went wrong.
        cause: io::Error,
    },
    /// A program could not be started or traced.
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    #[error(transparent)]
    Tracer(pagetape_tracer::Error),
}

impl From<pagetape_replay::Error> for Error {
    fn from(error: pagetape_replay::Error) -> Self {
        match error {
            pagetape_replay::Error::Invalid(reason) => Self::Invalid(reason),
            other => Self::Failed(other.to_string()),
        }
    }
}

/// Says what was being done when an error arose.
pub(crate) trait Context<T> {
    fn context(self, context: impl FnOnce() -> String) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn context(self, context: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|cause| Error::Io { context: context(), cause })
    }
}

impl<T> Context<T> for pagetape_formats::Result<T> {
    fn context(self, context: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|cause| Error::Trace { context: context(), cause })
    }
}

impl<T> Context<T> for pagetape_replay::Result<T> {
    fn context(self, context: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|error| match error {
            pagetape_replay::Error::Trace(cause) => Error::Trace { context: context(), cause },
            pagetape_replay::Error::Invalid(reason) => Error::Invalid(reason),
            other => Error::Failed(format!("{}: {other}", context())),
        })
    }
}
