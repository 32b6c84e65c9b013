//! Keeps what a command would print, for a caller that is no shell.

use std::cell::RefCell;

use super::failure::Failure;

/// What a command printed.
#[derive(Debug, Default)]
pub struct Captured {
    /// Its results, as JSON.
    pub document: String,
    /// What it said on stderr.
    pub messages: Vec<String>,
    failure: Option<Failure>,
}

thread_local! {
    static CAPTURED: RefCell<Option<Captured>> = const { RefCell::new(None) };
}

/// Runs a command, and takes what it prints on this thread.
pub fn capture(command: impl FnOnce() -> anyhow::Result<()>) -> Result<Captured, Failure> {
    // A policy in Python may itself run a command.
    let outer = CAPTURED.replace(Some(Captured::default()));
    command().unwrap_or_else(|error| fail(&error));
    let mut captured = CAPTURED.replace(outer).unwrap_or_default();
    captured.failure.take().map_or(Ok(captured), Err)
}

pub fn is_capturing() -> bool {
    CAPTURED.with_borrow(Option::is_some)
}

/// Adds to what is captured, and says whether anything is.
pub fn keep(add: impl FnOnce(&mut Captured)) -> bool {
    CAPTURED.with_borrow_mut(|captured| captured.as_mut().map(add).is_some())
}

/// Tells of the error that ends a command.
pub fn fail(error: &anyhow::Error) {
    if !keep(|captured| captured.failure = Some(Failure::of(error))) {
        crate::text::say(format_args!("{error:#}"));
    }
}
