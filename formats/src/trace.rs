//! Traces that can be read many times.

use crate::tape::{Route, Tape};
use crate::{Access, Digest, Event, Events, Metadata, Result, Summary, Task};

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

impl Trace for Tape {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        Ok(self.read(Route::Whole(self.records())))
    }

    fn notes(&self) -> Vec<String> {
        self.caveats()
    }

    fn as_tape(&self) -> Option<&Tape> {
        Some(self)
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
