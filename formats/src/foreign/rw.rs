//! The traces of operating-systems courses: `0041f7a0 R`, or `W 0x41f7a0`. A size may
//! follow the first form.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Likeness, Numbering, Parsed, Reading, Sample, kind_of_word,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "rw",
    summary: "a hex address and R or W, in either order: `0041f7a0 R`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::References(write)),
};

fn write(out: &mut Output, kind: AccessKind, address: u64) {
    out.hex(address, 8).bytes(if kind.stores() { b" W\n" } else { b" R\n" });
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let kinds_in = |index| sample.column(index).filter_map(kind_of_word).count();
    let kind_first = kinds_in(0) > kinds_in(1);
    let addresses = Evidence::of(sample.column(usize::from(kind_first)));
    let (numbering, notes) = Numbering::hex_addresses(&addresses, given);
    let sized = !kind_first && 2 * sample.column(2).count() > sample.body().count();
    let mut reading = Reading::new(ReadWrite { numbering, kind_first, sized }, numbering, notes);
    if sized && !given.named {
        let is_size = |field| Cursor::new(field).decimal().is_some_and(|size| size <= 4096);
        let likely = addresses.radix() == Radix::Hex && sample.column(2).all(is_size);
        reading.likeness = if likely { Likeness::Weak } else { Likeness::None };
        reading.notes.push(
            "read the third column as a size; a first line that names the columns changes that"
                .into(),
        );
    }
    Ok(reading)
}

struct ReadWrite {
    numbering: Numbering,
    kind_first: bool,
    sized: bool,
}

impl Grammar for ReadWrite {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        const KIND: Expected = Expected("R or W");
        let (kind, address);
        if self.kind_first {
            kind = cursor.kind().ok_or(KIND)?;
            address = self.numbering.address(cursor)?;
        } else {
            address = self.numbering.address(cursor)?;
            kind = cursor.kind().ok_or(KIND)?;
        }
        batch.push(kind, address, if self.sized { cursor.size()? } else { 0 });
        Ok(())
    }
}
