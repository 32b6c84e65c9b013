//! Ramulator's CPU traces: a count of other instructions and an address, `3 20734016`. A second
//! address is a line that the read made the cache write back. Unfiltered traces have R or W there.
//!
//! Its memory traces, `0x12345680 R` and `LD 0x12345680`, are read as `rw`.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Line, Numbering, Parsed, Reading, Sample, Series, numbers,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "ramulator",
    summary: "Ramulator's CPU traces: a count, a read and perhaps a write-back: `3 20734016`",
    syntax: Syntax::Text(propose),
    layout: None,
};

/// Linux maps nothing below this.
const LOWEST_ADDRESS: u64 = 1 << 16;

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let is_row = |line: &Line| matches!(line.fields[..], [count, _] | [count, _, _] if numbers::decimal(count).is_some());
    let rows = sample.rows(is_row);
    let is_hex = rows.column(1).any(numbers::has_hex_prefix);
    let radix = if is_hex { Radix::Hex } else { Radix::Decimal };
    let numbering = Numbering::new(radix, Unit::Address, given);
    let addresses_in = |index| Series::new(rows.column(index).filter_map(|f| numbering.number(f)));
    let (reads, write_backs) = (addresses_in(1), addresses_in(2));
    let is_addresses = |series: &Series| {
        series.min() >= LOWEST_ADDRESS || series.alignment() >= 6 && series.max() >= LOWEST_ADDRESS
    };

    // Two columns alone could be a process and a page, and three anything.
    let has_write_backs = (1..reads.count()).contains(&write_backs.count());
    let counts = Series::of_decimals(rows.column(0));
    let has_counts = counts.is_counts();
    let is_aligned = reads.is_word_aligned() || is_hex;
    let is_lines = reads.alignment().min(write_backs.alignment()) >= 6 && counts.min() <= 8;
    let is_explained = match write_backs.count() {
        0 => has_counts && is_aligned,
        _ => {
            is_addresses(&write_backs) && (has_write_backs || has_counts && is_aligned || is_lines)
        }
    };
    let is_other_base =
        || !is_hex && Evidence::of(rows.column(1)).radix().is_some_and(|r| r != radix);
    Ok(Reading::new(Ramulator(numbering), numbering.unit, sample)
        .only_if(is_addresses(&reads) && !is_other_base())
        .require(is_explained, "the first column may not count instructions"))
}

struct Ramulator(Numbering);

impl Grammar for Ramulator {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        cursor.decimal().ok_or(Expected("a count of instructions"))?;
        let address = self.0.address(cursor)?;
        if cursor.at_line_end() {
            batch.push(AccessKind::Load, address, 0);
        } else if let Some(kind) = cursor.kind() {
            batch.push(kind, address, 0);
        } else {
            let written_back = self.0.address(cursor)?;
            batch.push(AccessKind::Load, address, 0);
            batch.push(AccessKind::Store, written_back, 0);
        }
        Ok(())
    }
}
