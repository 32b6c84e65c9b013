//! Where a recording goes, and what is left when it ends.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pagetape_formats::tape::{Finished, Tape};
use pagetape_formats::{self as formats, Ending, ExitStatus, FileSource, Summary};

use crate::library::error::{Context, Error, Result};
use crate::library::trace::Trace;

/// Where the tape is written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Destination {
    /// In this file. It is called `PATH.partial` until it is complete, and keeps that name for
    /// `pagetape repair` if the recorder fails or is killed.
    File(PathBuf),
    /// In a nameless temporary file, which vanishes when it is no longer used.
    Temporary,
    /// Nowhere: the events go only to the recorder's sink.
    Nowhere,
}

/// A recording that has ended. If a limit ended it, the program may still be running, natively.
pub struct Recording {
    pub(super) name: String,
    pub(super) tape: Option<Finished<File>>,
    pub(super) ending: Ending,
    pub(super) elapsed: Duration,
    pub(super) wait: Box<dyn FnOnce() -> Option<ExitStatus>>,
}

impl Recording {
    /// The tape's totals, if one was written.
    pub fn summary(&self) -> Option<&Summary> {
        self.tape.as_ref().map(|tape| &tape.summary)
    }

    /// The tape's length in bytes, if one was written.
    pub fn bytes(&self) -> Option<u64> {
        self.tape.as_ref().map(|tape| tape.bytes)
    }

    /// What the tracer knew when it stopped.
    pub fn ending(&self) -> &Ending {
        &self.ending
    }

    /// How long it took.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// Opens the tape.
    ///
    /// # Errors
    /// If none was written, or it went to a pipe or a device.
    pub fn trace(&self) -> Result<Trace> {
        let no_tape = || Error::Invalid("this recording wrote no tape".into());
        let file = &self.tape.as_ref().ok_or_else(no_tape)?.out;
        let open = || -> formats::Result<Tape> {
            Tape::open(Arc::new(FileSource::new(file.try_clone()?)?))
        };
        let tape = open().context(|| format!("cannot read {} back", self.name))?;
        Ok(Trace::new(&self.name, Box::new(tape)))
    }

    /// Waits for a launched program to end, and gives its status. A process that was attached to
    /// has one only if it ended during the recording.
    pub fn wait(self) -> Option<ExitStatus> {
        (self.wait)()
    }
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Recording");
        fields
            .field("summary", &self.summary())
            .field("ending", &self.ending)
            .finish_non_exhaustive()
    }
}
