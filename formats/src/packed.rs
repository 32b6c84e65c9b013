//! Numbers and events in a few bytes each, for what an analysis keeps until its next pass.
//!
//! It is no part of the public interface and no stored format, and may change in any release.

use crate::event_stream::{Entry, EventDecoder, EventStream};
use crate::wire::{Cursor, Flaw, Put};
pub use crate::wire::{unzigzag, zigzag};
use crate::{Backing, Event, FileChange, Result, SpaceChange};

/// Appends a number.
#[inline]
pub fn put_number(bytes: &mut Vec<u8>, number: u64) {
    bytes.number(number);
}

/// Appends an event other than blocks, runs and accesses, without its paths and names.
///
/// # Errors
/// If a tape could not hold it.
pub fn put_event(bytes: &mut Vec<u8>, event: &Event) -> Result<()> {
    let mut event = event.clone();
    match &mut event {
        Event::Exec { path, .. } | Event::File { change: FileChange::Found { path, .. }, .. } => {
            path.clear()
        }
        Event::Space { change: SpaceChange::Map(mapping), .. } => {
            if let Backing::File { path: name, .. } | Backing::Kernel(name) = &mut mapping.backing {
                name.clear();
            }
        }
        _ => {}
    }
    let mut stream = EventStream { numbers: std::mem::take(bytes), text: Vec::new() };
    let outcome = stream.event(&event);
    *bytes = stream.numbers;
    Ok(outcome?)
}

/// Reads what was appended, in the same order.
#[derive(Debug)]
pub struct Unpacker<'a>(EventDecoder<'a>);

impl<'a> Unpacker<'a> {
    /// Starts at the first of `bytes`.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(EventDecoder { numbers: Cursor(bytes), text: Cursor::default() })
    }

    /// The next number, or `None` at the end.
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        self.0.numbers.number().ok()
    }

    /// How many bytes have yet to be read.
    pub fn bytes_left(&self) -> usize {
        self.0.numbers.0.len()
    }

    /// The next event.
    ///
    /// # Errors
    /// If the next bytes are no event.
    pub fn event(&mut self) -> Result<Event> {
        match self.0.entry()? {
            Entry::Event(event) => Ok(event),
            _ => Err(Flaw::MISFIT.into()),
        }
    }
}
