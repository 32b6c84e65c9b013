//! Pin's pinatrace: `0x400810: R 0x602040`. Its variants add a size and the value moved, or
//! `; TID: 7`. Only instructions that touch memory appear, so their addresses are not fetches.

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Numbering, Parsed, Reading, Sample, Series, kind_of_word,
};
use crate::Result;

pub(super) const FORMAT: Format = Format {
    name: "pin",
    summary: "Pin's pinatrace: `0x400810: R 0x602040`, perhaps with a size or `; TID: 7`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let rows = sample.rows(|line| line.fields.len() > 2 && kind_of_word(line.field(1)).is_some());
    let data = Evidence::of(rows.column(2));
    let is_hex = |numbers: &Evidence| numbers.address_radix() == Some(Radix::Hex);
    let has_colon = rows.most(|row| row.text.contains(&b':'));
    // Without the colon, `0x1000 W 0xbeef` could be an address and the value written there.
    let starts_with_code = |code: Evidence| {
        is_hex(&code)
            && code.as_hex.alignment() < data.as_hex.alignment().max(2)
            && data.as_hex.min() >> 16 > 0
    };
    // Before a colon, a number is as good a clock, but a few that recur are processes.
    let first = Series::of_decimals(rows.column(0));
    let is_id = first.count() == rows.0.len()
        && first.max() < 1 << 16
        && first.distinct() > 1
        && !first.is_time();
    let numbers = numbering.note(!data.has_hex_marks(), data.widest <= 3, given);
    let layout =
        "read the lines as pinatrace's: instruction, R or W, address; --columns changes that";
    Ok(Reading::new(Pin(numbering), numbering.unit, sample)
        .only_if(is_hex(&data) || has_colon && given.radix.is_some())
        .require(
            has_colon && !is_id || starts_with_code(Evidence::of(rows.column(0))),
            "the first column may not hold instructions",
        )
        .noting(numbers.filter(|_| !given.named))
        .noting((!given.named && !has_colon).then_some(layout)))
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
