//! Pin's pinatrace: `0x400810: R 0x602040`. Its variants add a size and the value moved, or
//! `; TID: 7`. Only instructions that touch memory appear, so their addresses are not fetches.

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Likeness, Numbering, Parsed, Reading, Sample,
};
use crate::Result;

pub(super) const FORMAT: Format = Format {
    name: "pin",
    summary: "Pin's pinatrace: `0x400810: R 0x602040`, perhaps with a size or `; TID: 7`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let (numbering, mut notes) = Numbering::hex_addresses(&Evidence::of(sample.column(2)), given);
    let has_colon = sample.body().next().is_some_and(|line| line.text.contains(&b':'));
    if !given.named && !has_colon {
        notes.push(
            "read the lines as pinatrace's: instruction, R or W, address; \
             a first line that names the columns changes that"
                .into(),
        );
    }
    let mut reading = Reading::new(Pin(numbering), numbering, notes);
    // `0x1000 R 4` is an address and a size.
    let is_size = |field| Cursor::new(field).decimal().is_some_and(|number| number <= 4096);
    if !has_colon
        && (sample.column(2).all(is_size) || Evidence::of(sample.column(0)).radix() != Radix::Hex)
    {
        reading.likeness = Likeness::None;
    }
    Ok(reading)
}

struct Pin(Numbering);

impl Grammar for Pin {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        cursor.hex().ok_or(Expected("the hex address of an instruction"))?;
        let kind = cursor.kind().ok_or(Expected("R or W"))?;
        let address = match self.0.address(cursor) {
            // How `%p` prints zero.
            Err(_) if cursor.keyword("(nil)") => 0,
            address => address?,
        };
        let mut size = 0;
        if cursor.byte(cursor.at).is_ascii_digit() {
            size = cursor.size()?;
            if cursor.hex().is_none() && cursor.byte(cursor.at).is_ascii_hexdigit() {
                // A value of more than 64 bits.
                cursor.word();
            }
        }
        let mut thread = 0;
        if !cursor.at_line_end() && cursor.keyword("TID") {
            thread = cursor.decimal().ok_or(Expected("a thread's number"))?;
        }
        if !batch.switch_to(0, thread) {
            return Err(Expected(TOO_MANY_THREADS));
        }
        batch.push(kind, address, size);
        Ok(())
    }
}
