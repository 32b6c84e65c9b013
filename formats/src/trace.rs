//! The two ends of a stream of events.

use crate::tape::Tape;
use crate::{Access, Digest, Event, ExitStatus, Result, Summary, Task};

/// What produced a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Instrumented copies of the program's code. Exact.
    Translate,
    /// Single-stepping. Exact.
    Step,
    /// Protection faults: exact pages, approximate order.
    Fault,
    /// Another tool, or a person.
    #[default]
    Import,
}

impl Engine {
    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Translate => "translate",
            Self::Step => "step",
            Self::Fault => "fault",
            Self::Import => "import",
        }
    }
}

/// What is known of a trace before its first event.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// What produced it.
    pub engine: Engine,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The name of the machine that recorded it.
    pub host: String,
    /// That machine's processor and kernel.
    pub machine: String,
    /// When it was recorded, in seconds since 1970.
    pub recorded_at: Option<u64>,
    /// The other tool's format in which it first came.
    pub imported_from: Option<String>,
    /// The finest grain that its addresses tell apart, in bytes: 1, or 4096 when they were made from
    /// page numbers. Addresses count bytes in either case.
    pub address_unit: u64,
    /// How many 4 KiB pages the fault engine kept open.
    pub fault_window: Option<u64>,
    /// Set when references that cannot fault were dropped.
    pub reduction: Option<Reduction>,
    /// Arguments, paths, the host's name and symbols were removed.
    pub redacted: bool,
    /// How it was cut or mended since it was recorded, oldest first.
    pub edits: Vec<String>,
}

/// The guarantee of a reduced trace: under the flat model at this page size, `lru` and `opt` fault
/// exactly as on the original with `frames` frames or more. It promises nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reduction {
    /// The fewest frames at which it is exact.
    pub frames: u64,
    /// In bytes.
    pub page_size: u64,
    /// How many references the original makes at that page size.
    pub references: u64,
}

impl Default for Metadata {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            command: Vec::new(),
            host: String::new(),
            machine: String::new(),
            recorded_at: None,
            imported_from: None,
            address_unit: 1,
            fault_window: None,
            reduction: None,
            redacted: false,
            edits: Vec::new(),
        }
    }
}

/// What is known of a recording only after its last event.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ending {
    /// How the first process ended, if it did.
    pub exit_status: Option<ExitStatus>,
    /// How many of the recorded instructions were single-stepped.
    pub stepped_instructions: u64,
}

/// Takes events in order.
pub trait EventSink: Send {
    /// Takes the next event.
    fn push(&mut self, event: Event) -> Result<()>;

    /// Starts to make the events so far outlast this process.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }

    /// About how many bytes the events so far take once stored.
    fn stored_bytes(&self) -> u64 {
        0
    }
}

impl EventSink for Vec<Event> {
    fn push(&mut self, event: Event) -> Result<()> {
        Vec::push(self, event);
        Ok(())
    }
}

/// One pass over a trace. It ends after its first error.
///
/// Every run that a file's reader gives fits the block table, and no range is past the limits.
pub trait Events: Iterator<Item = Result<Event>> + Send {
    /// How much has been read, from 0 to 1, if that is known.
    fn progress(&self) -> Option<f64> {
        None
    }
}

/// A trace that can be read from its start any number of times.
pub trait Trace: Send + Sync {
    /// What is known before the first event.
    fn metadata(&self) -> &Metadata;

    /// Starts a pass.
    fn events(&self) -> Result<Box<dyn Events + '_>>;

    /// Starts a pass that may leave out blocks, runs and accesses. On a complete tape it takes a
    /// small part of the time of a whole pass.
    fn outline(&self) -> Result<Box<dyn Events + '_>> {
        self.as_tape()
            .map(Tape::events_apart_from_runs)
            .transpose()?
            .flatten()
            .map_or_else(|| self.events(), Ok)
    }

    /// What a user should be told about how it was read: a guess taken, a lost end.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// The tape that holds exactly this trace, if one does. A wrapper that changes no event
    /// forwards this, and the methods below then answer without a pass.
    fn as_tape(&self) -> Option<&Tape> {
        None
    }

    /// Its totals. A complete tape has them at once; any other trace takes a pass.
    fn summary(&self) -> Result<Summary> {
        match self.as_tape().and_then(Tape::stored_summary) {
            Some(summary) => Ok(summary.clone()),
            None => Summary::of(self.metadata(), self.events()?),
        }
    }

    /// What identifies its content, at the cost of [`Self::summary`].
    fn digest(&self) -> Result<Digest> {
        Ok(self.summary()?.digest)
    }
}

/// A trace held in memory.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MemoryTrace {
    /// What is known before the first event.
    pub metadata: Metadata,
    /// Its events.
    pub events: Vec<Event>,
}

impl MemoryTrace {
    /// A trace of these events.
    pub fn new(metadata: Metadata, events: Vec<Event>) -> Self {
        Self { metadata, events }
    }

    /// A trace of one thread's accesses.
    pub fn of_accesses(accesses: impl IntoIterator<Item = Access>) -> Self {
        let accesses = accesses.into_iter().collect();
        Self::new(Metadata::default(), vec![Event::Accesses { task: Task::default(), accesses }])
    }
}

struct MemoryEvents<'a>(std::slice::Iter<'a, Event>);

impl Iterator for MemoryEvents<'_> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().cloned().map(Ok)
    }
}

impl Events for MemoryEvents<'_> {}

impl Trace for MemoryTrace {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        Ok(Box::new(MemoryEvents(self.events.iter())))
    }
}
