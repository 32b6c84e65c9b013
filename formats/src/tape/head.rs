//! The counts with which a chunk starts.

use crate::limits;
use crate::wire::{Checked, Cursor, Flaw, Put};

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
