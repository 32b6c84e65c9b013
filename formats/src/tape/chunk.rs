//! Records of events. Each decodes with the block table alone.

use std::sync::Arc;

use super::codec::Decoder;
use super::head::Head;
use super::{Effort, streams};
use crate::event_stream::{Entry, EventDecoder};
use crate::record::Record;
use crate::table::Sites;
use crate::wire::{Checked, Cursor, Stream, require};
use crate::{Event, Run, Task, limits};

/// The events of a chunk. It must not be asked again after a flaw.
pub struct Chunk {
    numbers: Stream,
    text: Stream,
    entries: usize,
    decoder: Option<Decoder>,
    /// What is left of the current stretch: plain or not, whose, and how long.
    stretch: (bool, Task, usize),
}

impl Chunk {
    /// Without `sites`, runs and accesses are left out and their streams stay compressed.
    pub fn open(record: &Record, sites: Option<Arc<Sites>>) -> Checked<Self> {
        let mut payload = Cursor(&record.payload);
        let (head, effort) = (Head::read(&mut payload)?, Effort::of(record.header.codec)?);
        let packed = streams::find(&mut payload)?;
        let (events, contents) = packed.split_at(packed.len().min(2));
        let [numbers, text] = streams::expand(events)?.map(Stream::from);
        let decoder = sites.map(|sites| Decoder::new(effort, head, contents, sites)).transpose()?;
        Ok(Self { numbers, text, entries: 0, decoder, stretch: Default::default() })
    }

    fn advance(&mut self) -> Checked<Option<Event>> {
        loop {
            match (&mut self.stretch, &mut self.decoder) {
                ((false, task, left @ 1..), Some(decoder)) => {
                    let mut run = Run::new(*task);
                    decoder.run(*left, &mut run)?;
                    *left -= run.blocks.len();
                    return Ok(Some(Event::Run(run)));
                }
                ((true, task, left @ 1..), Some(decoder)) => {
                    let accesses = decoder.accesses(*left)?;
                    *left -= accesses.len();
                    return Ok(Some(Event::Accesses { task: *task, accesses }));
                }
                _ => {}
            }
            let mut events = EventDecoder { numbers: self.numbers.rest(), text: self.text.rest() };
            if events.numbers.is_empty() {
                let spent = self.decoder.as_ref().is_none_or(Decoder::is_spent);
                return require(spent, "a chunk holds more than its event stream uses")
                    .map(|()| None);
            }
            self.entries += 1;
            require(
                self.entries <= limits::CHUNK_EVENTS,
                "a chunk has more events than the limit",
            )?;
            let entry = events.entry()?;
            let left = [events.numbers.0.len(), events.text.0.len()];
            self.numbers.leave(left[0]);
            self.text.leave(left[1]);
            self.stretch = match entry {
                Entry::Event(event) => return Ok(Some(event)),
                Entry::Run(task, length) => (false, task, length),
                Entry::Accesses(task, length) => (true, task, length),
            };
        }
    }
}

impl Iterator for Chunk {
    type Item = Checked<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}
