//! The traces of UC San Diego's architecture courses: `l 0x1fffff80 1`. The last field counts the
//! instructions since the access before, and is not used.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Line, Numbering, Parsed, Reading, Rows, Sample,
    kind_of_word, numbers,
};
use crate::Result;

pub(super) const FORMAT: Format = Format {
    name: "ucsd",
    summary: "UC San Diego's courses: l or s, a hex address and a count: `l 0x1fffff80 1`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let rows = sample.rows(|line| line.fields.len() > 2 && kind_of_word(line.field(0)).is_some());
    let has_layout = is_likelier(&rows);
    let is_hex = has_layout && Evidence::of(rows.column(1)).address_radix() == Some(Radix::Hex);
    let note = "read the lines as UCSD's, whose last field is ignored; \
                --format lackey takes it for a size";
    Ok(Reading::new(Ucsd(numbering), numbering.unit, sample)
        .only_if(has_layout)
        .require(is_hex || given.radix.is_some(), "the addresses do not look like hex")
        .noting((!given.named && !counts(&rows).any(|count| count == 0)).then_some(note)))
}

fn counts(rows: &Rows) -> impl Iterator<Item = u64> {
    rows.column(2).filter_map(numbers::decimal)
}

/// Whether there is a space before the address, but a comma after it.
pub(super) fn has_lackeys_punctuation(line: &Line) -> bool {
    matches!(line.text.trim_ascii(), [_, b' ' | b'\t', rest @ ..] if rest.contains(&b','))
}

/// Whether the lines could be this format's as well as lackey's, which has other kinds of access.
pub(super) fn shares_layout(rows: &Rows) -> bool {
    !rows.any(|row| {
        matches!(row.field(0), b"I" | b"i" | b"M" | b"m") || has_lackeys_punctuation(row)
    })
}

/// Whether they are this format's: sizes are powers of two, and lackey writes capitals and no `0x`.
pub(super) fn is_likelier(rows: &Rows) -> bool {
    let as_published = |row: &Line| matches!(row.fields[..], [b"l" | b"s", [b'0', b'x', ..], _]);
    shares_layout(rows)
        && (counts(rows).any(|count| !count.is_power_of_two()) || rows.all(as_published))
}

struct Ucsd(Numbering);

impl Grammar for Ucsd {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let is_known = matches!(cursor.byte(cursor.at) | 0x20, b'l' | b's');
        let kind = is_known.then(|| cursor.kind()).flatten().ok_or(Expected("l or s"))?;
        let address = self.0.address(cursor)?;
        cursor.decimal().ok_or(Expected("a count of instructions"))?;
        batch.push(kind, address, 0);
        Ok(())
    }
}
