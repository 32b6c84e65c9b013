//! ChampSim's two records of an instruction.
//!
//! `input_instr`, of 64 bytes, is `u64 ip, u8 is_branch, u8 taken, u8 dst_reg[2], u8 src_reg[4],
//! u64 dst_mem[2], u64 src_mem[4]`. `cloudsuite_instr`, of 96 with its padding, has four of each
//! destination and ends with `u8 asid[2]`, which ChampSim does not use to tell pages apart.
//!
//! An address of zero is unused. Forks lengthen the record and mark that nowhere, so every record
//! is checked: one that is read out of step has no instruction pointer, or impossible flags.

use super::batch::Batch;
use super::export::Layout;
use super::format::{Format, Syntax};
use super::records::{Records, field};
use super::trace::Decoder;
use crate::{AccessKind, Result};

const STANDARD: usize = 64;
const CLOUDSUITE: usize = 96;

pub(super) const FORMAT: Format = Format {
    name: "champsim",
    summary: "ChampSim: 64 bytes an instruction",
    syntax: Syntax::Binary {
        recognises: |head| fits(head, STANDARD) && head.len() != CLOUDSUITE,
        decoder: |reader| Ok(Box::new(ChampSim::<STANDARD>(Records::new(reader)))),
        address_unit: 1,
    },
    layout: Some(Layout::ChampSim),
};

pub(super) const CLOUDSUITE_FORMAT: Format = Format {
    name: "cloudsuite",
    summary: "ChampSim's CloudSuite traces: 96 bytes an instruction",
    syntax: Syntax::Binary {
        recognises: is_cloudsuite,
        decoder: |reader| Ok(Box::new(ChampSim::<CLOUDSUITE>(Records::new(reader)))),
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

/// Where CloudSuite's record has padding, a fork's of the same length has a store's address, which
/// some instructions use and others leave zero.
fn is_cloudsuite(head: &[u8]) -> bool {
    let is_blank = |record: &[u8]| field::<6>(record, 18) == 0;
    let records = || head.chunks_exact(CLOUDSUITE);
    fits(head, CLOUDSUITE) && (records().all(is_blank) || !records().any(is_blank))
}

/// Why a file with ChampSim's instructions in longer records is refused.
pub(super) fn variant(head: &[u8]) -> Option<String> {
    let mut sizes = (STANDARD + 8..=2 * STANDARD).step_by(8);
    let size = sizes.find(|&size| head.len() > 4 * size && fits(head, size))?;
    let other = if size == CLOUDSUITE { ", or give --format cloudsuite if it is that" } else { "" };
    Some(format!(
        "it looks like a trace from a fork of ChampSim, with records of {size} bytes whose layout \
         the file does not state; convert it to the standard {STANDARD} bytes{other}"
    ))
}

struct ChampSim<const SIZE: usize>(Records<SIZE>);

impl<const SIZE: usize> Decoder for ChampSim<SIZE> {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        for _ in 0..Records::<SIZE>::IN_STEP {
            let Some(record) = self.0.take()? else { return Ok(false) };
            if !is_instruction(&record) {
                return Err(self.0.damaged(format!(
                    "this is no ChampSim instruction; the file is damaged, or comes from a fork \
                     whose records are not {SIZE} bytes",
                )));
            }
            let (stores, loads) =
                if SIZE == STANDARD { (16..32, 32..64) } else { (24..56, 56..88) };
            batch.push(AccessKind::Fetch, field::<8>(&record, 0), 0);
            for (kind, slots) in [(AccessKind::Load, loads), (AccessKind::Store, stores)] {
                let addresses = slots.step_by(8).map(|at| field::<8>(&record, at));
                addresses.filter(|&address| address != 0).for_each(|at| batch.push(kind, at, 0));
            }
        }
        Ok(true)
    }
}
