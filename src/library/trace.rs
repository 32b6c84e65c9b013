//! Opens a trace by its name.

use std::ffi::OsStr;
use std::fmt;

use pagetape_formats::open::{Input, Options};
use pagetape_formats::tape::Tape;
use pagetape_formats::{self as formats, Events, ExitStatus, Metadata, Summary};

use super::accesses::Accesses;
use super::error::{Context, Error, Result};

/// Opens what any command takes as its TRACE: a tape, `BUNDLE#NAME`, another tool's trace, a URL of
/// one of those, or `-` for standard input.
///
/// # Errors
/// If it cannot be read, or its format is not recognised.
pub fn open(source: impl AsRef<OsStr>) -> Result<Trace> {
    open_with(source, &Options::default())
}

/// As [`open`], with what you know of the file's format.
///
/// # Errors
/// As [`open`].
pub fn open_with(source: impl AsRef<OsStr>, options: &Options) -> Result<Trace> {
    let source = source.as_ref();
    let not_text = || Error::Invalid(format!("the name {} is not UTF-8", source.display()));
    let name = source.to_str().ok_or_else(not_text)?;
    let events = Input::open(name, options).and_then(Input::into_trace).context(|| name.into())?;
    Ok(Trace::new(name, events))
}

/// A trace and its name. It can be read any number of times, from any thread.
///
/// It implements [`formats::Trace`], so every analysis in the other crates takes it.
pub struct Trace {
    name: String,
    source: Box<dyn formats::Trace>,
    /// What the recorder said, if this process recorded it.
    pub(super) warnings: Vec<String>,
}

impl Trace {
    /// Names any source of events, such as a [`formats::MemoryTrace`].
    pub fn new(name: impl Into<String>, source: Box<dyn formats::Trace>) -> Self {
        Self { name: name.into(), source, warnings: Vec::new() }
    }

    pub(crate) fn renamed(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// The name that errors and results give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What produced it: the engine, the command and the machine.
    pub fn metadata(&self) -> &Metadata {
        self.source.metadata()
    }

    /// How the recorded program ended, if it did so during the recording.
    pub fn exit_status(&self) -> Option<ExitStatus> {
        self.source.as_tape()?.ending()?.exit_status
    }

    /// Its totals. A complete tape stores them, and any other trace is read through.
    ///
    /// # Errors
    /// If it is damaged.
    pub fn summary(&self) -> Result<Summary> {
        self.source.summary().context(|| self.name.clone())
    }

    /// What its user should know, such as a guess at its format or a process that it lost.
    /// Reading the trace may add more.
    pub fn notes(&self) -> Vec<String> {
        [self.warnings.clone(), self.source.notes()].concat()
    }

    /// The program's own fetches, loads and stores, in order.
    ///
    /// # Errors
    /// If it cannot be read. Damage further on is the iterator's last item.
    pub fn accesses(&self) -> Result<Accesses<'_>> {
        let events = self.source.events().context(|| self.name.clone())?;
        Ok(Accesses::new(&self.name, self.metadata(), events))
    }
}

impl formats::Trace for Trace {
    fn metadata(&self) -> &Metadata {
        self.metadata()
    }

    fn events(&self) -> formats::Result<Box<dyn Events + '_>> {
        self.source.events()
    }

    fn notes(&self) -> Vec<String> {
        self.notes()
    }

    fn as_tape(&self) -> Option<&Tape> {
        self.source.as_tape()
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace").field("name", &self.name).finish_non_exhaustive()
    }
}
