//! The traces of UC San Diego's architecture courses: `l 0x1fffff80 1`. The last field counts the
//! instructions since the access before, and is not used.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Cursor, Expected, Grammar, Likeness, Numbering, Parsed, Reading, Sample};
use crate::Result;

pub(super) const FORMAT: Format = Format {
    name: "ucsd",
    summary: "UC San Diego's courses: l or s, a hex address and a count: `l 0x1fffff80 1`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let mut reading = Reading::new(Ucsd(numbering), numbering, Vec::new());
    if !given.named && !counts(sample).any(|count| count == 0) {
        reading.notes.push(
            "read the lines as UCSD's, whose last field is ignored; \
             --format lackey takes it for a size"
                .into(),
        );
    }
    if !is_likelier(sample) {
        reading.likeness = Likeness::None;
    }
    Ok(reading)
}

fn counts(sample: &Sample) -> impl Iterator<Item = u64> {
    sample.column(2).filter_map(|field| Cursor::new(field).decimal())
}

/// Whether the lines could be this format's as well as lackey's, which has other kinds of access
/// too, and a space before the address but a comma after it.
pub(super) fn shares_layout(sample: &Sample) -> bool {
    let is_lackeys = |text: &[u8]| matches!(text.trim_ascii(), [_, b' ' | b'\t', rest @ ..] if rest.contains(&b','));
    !sample
        .body()
        .any(|line| matches!(line.fields[0], b"I" | b"i" | b"M" | b"m") || is_lackeys(line.text))
}

/// Whether they are this format's: sizes are powers of two, and lackey writes capitals and no `0x`.
pub(super) fn is_likelier(sample: &Sample) -> bool {
    let as_published =
        |line: &super::text::Line| matches!(line.fields[..], [b"l" | b"s", [b'0', b'x', ..], _]);
    shares_layout(sample)
        && (counts(sample).any(|count| !count.is_power_of_two()) || sample.body().all(as_published))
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
