//! Valgrind's lackey with `--trace-mem=yes`: `I  0040051e,3`, ` L 7ff000398,8`, ` S`, ` M`.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Cursor, Expected, Grammar, Numbering, Parsed, Reading, Sample};
use super::ucsd;
use crate::{Access, AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "lackey",
    summary: "Valgrind's lackey: `I  0040051e,3`, and L, S or M for data",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::Accesses(write)),
};

/// An access of unknown size touches one page, and so does one byte.
fn write(out: &mut Output, access: &Access) {
    let kind = match access.kind {
        AccessKind::Fetch => b"I  ",
        AccessKind::Load => b" L ",
        AccessKind::Store => b" S ",
        AccessKind::Modify => b" M ",
    };
    out.bytes(kind).hex(access.address.0, 8).text(",").decimal(access.size.max(1)).text("\n");
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let mut reading = Reading::new(Lackey(numbering), numbering, Vec::new());
    if !given.named && ucsd::shares_layout(sample) {
        reading.notes.push(
            "read the lines as lackey's, with a hex address and a size; \
             --format ucsd ignores the last field"
                .into(),
        );
    }
    if ucsd::is_likelier(sample) {
        reading.likeness = super::text::Likeness::Weak;
    }
    Ok(reading)
}

struct Lackey(Numbering);

impl Grammar for Lackey {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let Some(kind) = cursor.kind() else {
            // `--trace-superblocks=yes` adds these, and they are no accesses.
            let superblock = cursor.keyword("SB") && cursor.hex().is_some();
            return if superblock { Ok(()) } else { Err(Expected("I, L, S or M")) };
        };
        let address = self.0.address(cursor)?;
        batch.push(kind, address, cursor.size()?);
        if !cursor.at_line_end() {
            // Handouts annotate their lines, but a second access means that a newline was lost.
            let mut ahead = *cursor;
            if ahead.kind().is_none() || ahead.hex().is_none() || ahead.decimal().is_none() {
                batch.note("text after the size was ignored");
                cursor.skip_rest();
            }
        }
        Ok(())
    }
}
