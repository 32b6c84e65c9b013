//! ChampSim's `input_instr`: 64 bytes an instruction.
//!
//! `u64 ip, u8 is_branch, u8 taken, u8 dst_reg[2], u8 src_reg[4], u64 dst_mem[2], u64 src_mem[4]`.
//! An address of zero is unused. Forks lengthen the record and mark that nowhere, so every record
//! is checked: one that is read out of step has no instruction pointer, or impossible flags.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::records::{Records, field};
use super::trace::Decoder;
use crate::{AccessKind, Result};

const SIZE: usize = 64;

pub(super) const FORMAT: Format = Format {
    name: "champsim",
    summary: "ChampSim: 64 bytes an instruction",
    syntax: Syntax::Binary {
        recognises: |head| fits(head, SIZE),
        decoder: |reader| Box::new(ChampSim(Records::new(reader))),
        address_unit: 1,
    },
    layout: None,
};

fn is_instruction(record: &[u8]) -> bool {
    let ip = field::<8>(record, 0);
    ip != 0 && matches!(ip >> 56, 0 | 0xff) && record[8] <= 1 && record[9] <= 1
}

fn fits(head: &[u8], size: usize) -> bool {
    head.len() >= size && head.chunks_exact(size).all(is_instruction)
}

/// Why a file with ChampSim's instructions in longer records is refused.
pub(super) fn variant(head: &[u8]) -> Option<String> {
    let size =
        (SIZE + 8..=2 * SIZE).step_by(8).find(|&size| head.len() > 4 * size && fits(head, size))?;
    Some(format!(
        "it looks like a trace from a fork of ChampSim, with records of {size} bytes whose layout \
         the file does not state; convert it to the standard {SIZE} bytes"
    ))
}

struct ChampSim(Records<SIZE>);

impl Decoder for ChampSim {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        for _ in 0..Records::<SIZE>::IN_STEP {
            let Some(record) = self.0.take()? else { return Ok(false) };
            if !is_instruction(&record) {
                return Err(self.0.damaged(
                    "this is no ChampSim instruction; the file is damaged, or comes from a fork \
                     whose records are not 64 bytes",
                ));
            }
            batch.push(AccessKind::Fetch, field::<8>(&record, 0), 0);
            for (kind, slots) in [(AccessKind::Load, 32..64), (AccessKind::Store, 16..32)] {
                let addresses = slots.step_by(8).map(|at| field::<8>(&record, at));
                addresses.filter(|&address| address != 0).for_each(|at| batch.push(kind, at, 0));
            }
        }
        Ok(true)
    }
}
