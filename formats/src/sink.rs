//! The two ends of a stream of events.

use crate::{Event, Result};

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
