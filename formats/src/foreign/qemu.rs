//! QEMU's `execlog` plugin: `0, 0x401000, 0xf9400001, "ldr x1, [x0]", load, 0x00600000`.
//!
//! A line is a virtual CPU, an instruction's address, opcode and text, and then its accesses. In
//! system emulation each has a physical address and a device's name. `x0 -> 0x01` is a register.

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Cursor, Evidence, Expected, Grammar, Numbering, Parsed, Reading, Sample};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "qemu",
    summary: "QEMU's execlog plugin: `0, 0x401000, 0x8b07, \"mov (%rdi), %eax\", load, 0x600000`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    // A table with a quoted fourth cell could be anything.
    let rows = sample.rows(|line| line.fields.len() > 2 && line.text.contains(&b'"'));
    let is_hex = Evidence::of(rows.column(1).chain(rows.column(2))).has_hex_marks();
    Ok(Reading::new(ExecLog(numbering), numbering.unit, sample).only_if(is_hex))
}

struct ExecLog(Numbering);

impl Grammar for ExecLog {
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let cpu = cursor.decimal().ok_or(Expected("a CPU's number"))?;
        let instruction = self.0.address(cursor)?;
        // The text may hold what is elsewhere a separator or a comment, as in `#16`.
        let (start, rest) = (cursor.at, cursor.rest());
        cursor.hex_digits().ok_or(Expected("an opcode"))?;
        let mut quotes = memchr::memchr_iter(b'"', rest);
        let follows_opcode = |open: &usize| {
            let between = cursor.text.get(cursor.at..start + open).unwrap_or_default();
            !between.is_empty() && between.iter().all(|byte| b",; \t".contains(byte))
        };
        let close = quotes.next().filter(follows_opcode).and(quotes.next());
        let close = close.ok_or(Expected("an instruction in quotes"))?;
        cursor.at = start + close;
        cursor.skip_gap();

        if !batch.switch_to(0, cpu) {
            return Err(Expected(TOO_MANY_THREADS));
        }
        batch.push(AccessKind::Fetch, instruction, 0);
        let mut may_be_device = false;
        while !cursor.at_line_end() {
            let (mut ahead, is_store) = (*cursor, cursor.keyword("store"));
            if is_store || cursor.keyword("load") {
                let kind = if is_store { AccessKind::Store } else { AccessKind::Load };
                batch.push(kind, self.0.address(cursor)?, 0);
                may_be_device = true;
                continue;
            }
            let name = ahead.word();
            if ahead.keyword("->") {
                ahead.word();
            } else if may_be_device && !name[0].is_ascii_digit() {
                batch.note("data addresses are physical, as QEMU logs them for a whole system");
            } else {
                return Err(Expected("load, store, or a register's new value"));
            }
            *cursor = ahead;
        }
        Ok(())
    }
}
