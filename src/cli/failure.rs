//! A command's error, in a form that another language can raise.

use std::io;

use crate::Error;

#[derive(Debug)]
pub struct Failure {
    pub kind: FailureKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// The request makes no sense, whatever the input holds.
    Misuse,
    NotFound,
    Other,
}

impl FailureKind {
    pub(super) fn of(error: &anyhow::Error) -> Self {
        let in_trace = |error: &pagetape_formats::Error| match error {
            pagetape_formats::Error::Io(cause) => Some(cause.kind()),
            _ => None,
        };
        let cause = match error.downcast_ref() {
            Some(Error::Invalid(_)) => return Self::Misuse,
            #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
            Some(Error::Tracer(pagetape_tracer::Error::NotFound(_))) => return Self::NotFound,
            Some(Error::Io { cause, .. }) => Some(cause.kind()),
            Some(Error::Trace { cause, .. }) => in_trace(cause),
            _ => error.downcast_ref().and_then(in_trace),
        };
        if cause == Some(io::ErrorKind::NotFound) { Self::NotFound } else { Self::Other }
    }
}

impl Failure {
    pub(super) fn of(error: &anyhow::Error) -> Self {
        Self { kind: FailureKind::of(error), message: format!("{error:#}") }
    }

    /// The same, naming the trace.
    pub fn about(self, trace: &str) -> Self {
        Self { message: format!("{trace}: {}", self.message), ..self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::of(&error.into())
    }
}

impl From<clap::Error> for Failure {
    /// Its first paragraphs: the usage that follows is that of a shell.
    fn from(error: clap::Error) -> Self {
        let text = error.to_string();
        let paragraphs = text.trim_start_matches("error: ").split("\n\n");
        let is_advice = |it: &&str| !it.starts_with("Usage:") && !it.starts_with("For more");
        let message = paragraphs.take_while(is_advice).collect::<Vec<_>>().join("\n");
        Self { kind: FailureKind::Misuse, message }
    }
}
