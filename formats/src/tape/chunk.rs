//! Records of events. Each decodes with the block table alone.

use std::sync::Arc;

use super::codec::{Decoder, Effort};
use super::streams;
use crate::record::Record;
use crate::script::{Entry, ScriptReader};
use crate::table::Sites;
use crate::wire::{Checked, Cursor, Flaw, Put, Stream, require};
use crate::{Event, Run, Task, limits};

/// What a chunk says of itself before its streams.
#[derive(Clone, Copy, Debug, Default)]
pub struct Head {
    /// The tape's instructions before it.
    pub first_instruction: u64,
    pub instructions: u64,
    /// Executed blocks.
    pub blocks: usize,
    pub values: usize,
    pub accesses: usize,
}

impl Head {
    pub fn write(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        payload.number(self.first_instruction);
        payload.number(self.instructions);
        [self.blocks, self.values, self.accesses].into_iter().for_each(|n| payload.count(n));
        payload
    }

    pub fn read(payload: &mut Cursor) -> Checked<Self> {
        let (first_instruction, instructions) = (payload.number()?, payload.number()?);
        let blocks = payload.count_or(limits::CHUNK_WORDS, Flaw::LARGE_CHUNK)?;
        let values = payload.count_or(limits::CHUNK_WORDS - blocks, Flaw::LARGE_CHUNK)?;
        let accesses =
            payload.count_or(limits::CHUNK_WORDS - blocks - values, Flaw::LARGE_CHUNK)?;
        Ok(Self { first_instruction, instructions, blocks, values, accesses })
    }
}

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
        let (script, contents) = packed.split_at(packed.len().min(2));
        let [numbers, text] = streams::expand(script)?.map(Stream::from);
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
            let mut script = ScriptReader { numbers: self.numbers.rest(), text: self.text.rest() };
            if script.numbers.is_empty() {
                let spent = self.decoder.as_ref().is_none_or(Decoder::is_spent);
                return require(spent, "a chunk holds more than its script uses").map(|()| None);
            }
            self.entries += 1;
            require(
                self.entries <= limits::CHUNK_EVENTS,
                "a chunk has more events than the limit",
            )?;
            let entry = script.entry()?;
            let left = [script.numbers.0.len(), script.text.0.len()];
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
