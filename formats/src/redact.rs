//! Removes what could identify a person or a machine, and keeps every number that replay gives.

use crate::{Backing, Block, Event, EventSink, FileChange, Metadata, Result, SpaceChange};

impl Metadata {
    /// A copy without the command, the host's name, and fields that this release does not know.
    pub fn redact(&self) -> Self {
        Self {
            command: Vec::new(),
            host: String::new(),
            redacted: true,
            has_code: false,
            unknown_fields: Vec::new(),
            ..self.clone()
        }
    }
}

/// Passes events on without their paths, symbols, build ids, causes and code. Whatever this
/// release does not know is dropped, since it could hold any of those.
#[derive(Debug)]
pub struct Redacting<S>(S);

impl<S: EventSink> Redacting<S> {
    /// Wraps `sink`, whose metadata should come from [`Metadata::redact`].
    pub fn new(sink: S) -> Self {
        Self(sink)
    }

    /// Gives the sink back.
    pub fn into_inner(self) -> S {
        self.0
    }
}

impl<S: EventSink> EventSink for Redacting<S> {
    fn push(&mut self, mut event: Event) -> Result<()> {
        match &mut event {
            Event::Names(_) | Event::Unknown(_) => return Ok(()),
            Event::Exec { path, .. }
            | Event::File { change: FileChange::Found { path, .. }, .. } => path.clear(),
            Event::Blocks(blocks) => blocks.iter_mut().for_each(Block::remove_code),
            Event::ProcessLost(lost) => lost.cause.clear(),
            Event::Space { change: SpaceChange::Map(mapping), .. } => {
                mapping.unknown_flags = 0;
                match &mut mapping.backing {
                    Backing::File { path, .. } => path.clear(),
                    // A program can name its own memory, as in `[anon:NAME]`.
                    Backing::Kernel(name) if name.contains([':', '/']) => name.clear(),
                    _ => {}
                }
            }
            // Each kind is named, so that a new one cannot pass unexamined.
            Event::Run(_)
            | Event::Accesses { .. }
            | Event::KernelAccess { .. }
            | Event::Space { .. }
            | Event::ProcessStart { .. }
            | Event::ProcessExit { .. }
            | Event::ThreadStart { .. }
            | Event::ThreadExit { .. }
            | Event::Signal { .. }
            | Event::Gap { .. }
            | Event::Counts(_)
            | Event::Phase(_)
            | Event::Clock(_)
            | Event::Stacks(_)
            | Event::Annotations(_)
            | Event::Resident(_)
            | Event::File { .. }
            | Event::FileIo(_) => {}
        }
        self.0.push(event)
    }

    fn flush(&mut self) -> Result<()> {
        self.0.flush()
    }

    fn stored_bytes(&self) -> u64 {
        self.0.stored_bytes()
    }
}
