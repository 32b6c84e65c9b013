//! Ends passes over traces early.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use pagetape_formats::tape::Tape;
use pagetape_formats::{Error, Event, Events, Metadata, Result, Trace};

type Check = dyn Fn() -> bool + Send + Sync;

/// Is asked before each event of a pass whether the pass should fail. By default it never should.
#[derive(Clone, Default)]
pub struct Interrupt(Option<Arc<AssertUnwindSafe<Box<Check>>>>);

impl Interrupt {
    /// One that interrupts while `is_due` holds.
    pub fn new(is_due: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(AssertUnwindSafe(Box::new(is_due)))))
    }

    /// The same trace, with passes that it can end.
    pub fn watch<'a>(&'a self, trace: &'a dyn Trace) -> impl Trace + 'a {
        Watched { inner: trace, interrupt: self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let is_due = self.0.as_ref().is_some_and(|is_due| (is_due.0)());
        if is_due { Err(Error::Refused("interrupted".into())) } else { Ok(()) }
    }
}

impl std::fmt::Debug for Interrupt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Interrupt")
    }
}

struct Watched<'a, T> {
    inner: T,
    interrupt: &'a Interrupt,
}

impl Trace for Watched<'_, &dyn Trace> {
    fn metadata(&self) -> &Metadata {
        self.inner.metadata()
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        self.interrupt.check()?;
        Ok(Box::new(Watched { inner: self.inner.events()?, interrupt: self.interrupt }))
    }

    fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }

    fn as_tape(&self) -> Option<&Tape> {
        self.inner.as_tape()
    }
}

impl Iterator for Watched<'_, Box<dyn Events + '_>> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.inner.next().map(|event| self.interrupt.check().and(event))
    }
}

impl Events for Watched<'_, Box<dyn Events + '_>> {
    fn progress(&self) -> Option<f64> {
        self.inner.progress()
    }
}
