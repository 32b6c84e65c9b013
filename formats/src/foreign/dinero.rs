//! Dinero's `din`: a label and a hex address, `2 408ed4`. The rest of a line is a comment.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Likeness, Numbering, Parsed, Reading, Sample,
    kind_of_label,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "dinero",
    summary: "Dinero's din: 0 to read, 1 to write or 2 to fetch, and a hex address: `2 408ed4`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::References(write)),
};

fn write(out: &mut Output, kind: AccessKind, address: u64) {
    let label = match kind {
        AccessKind::Load => b"0 ",
        AccessKind::Store | AccessKind::Modify => b"1 ",
        AccessKind::Fetch => b"2 ",
    };
    out.bytes(label).hex(address, 8).text("\n");
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let addresses = Evidence::of(sample.column(1));
    let (numbering, notes) = Numbering::hex_addresses(&addresses, given);
    let mut reading = Reading::new(Dinero(numbering), numbering, notes);
    // Two columns of small numbers could be anything, such as a process and a page.
    if addresses.radix() != Radix::Hex {
        let pairs = sample.body().all(|line| line.fields.len() == 2);
        let labelled = sample.column(0).all(|field| matches!(field, [b'0'..=b'2']));
        reading.likeness = if pairs && labelled { Likeness::Weak } else { Likeness::None };
        if !given.named {
            reading.notes.push(
                "read the first column as Dinero's labels: 0 read, 1 write, 2 fetch; \
                 a first line that names the columns changes that"
                    .into(),
            );
        }
    }
    Ok(reading)
}

struct Dinero(Numbering);

impl Grammar for Dinero {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        if let Some(kind) = cursor.letter(kind_of_label) {
            batch.push(kind, self.0.address(cursor)?, 0);
        } else if cursor.keyword("3") || cursor.keyword("4") {
            self.0.address(cursor)?;
            batch.note("escape records, with the label 3 or 4, were skipped");
        } else {
            return Err(Expected("the label 0, 1 or 2"));
        }
        if !cursor.at_line_end() {
            // A second access means that a newline was lost.
            let mut ahead = *cursor;
            if ahead.letter(kind_of_label).is_none() || ahead.hex().is_none() {
                batch.note("text after the address was ignored");
                cursor.skip_rest();
            }
        }
        Ok(())
    }
}
