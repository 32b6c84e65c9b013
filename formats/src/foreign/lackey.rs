//! Valgrind's lackey with `--trace-mem=yes`: `I  0040051e,3`, ` L 7ff000398,8`, ` S`, ` M`.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Numbering, Parsed, Reading, Sample, Series, kind_of_word,
    numbers,
};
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
    let rows = sample.rows(|line| line.fields.len() > 2 && kind_of_word(line.field(0)).is_some());
    let has_its_letters =
        rows.all(|row| matches!(row.field(0), [letter] if b"ILSMilsm".contains(letter)));
    let addresses = Evidence::of(rows.column(1));
    // Other tools write the same three fields, but not with a space and then a comma between them.
    let is_unmistakable = rows.most(ucsd::has_lackeys_punctuation);
    let is_hex = match is_unmistakable {
        true => !addresses.is_surely_decimal(),
        false => addresses.address_radix() == Some(Radix::Hex),
    };
    let data = rows.such_that(|row| kind_of_word(row.field(0)) != Some(AccessKind::Fetch));
    let sizes = Series::of_decimals(data.column(2));
    let is_clock = sizes.distinct() >= 16 && sizes.is_time();
    let has_more = rows.most(|row| numbers::is_number(row.field(3)));
    let note = "read the lines as lackey's, with a hex address and a size; \
                --format ucsd ignores the last field";
    Ok(Reading::new(Lackey(numbering), numbering.unit, sample)
        .only_if(has_its_letters && !ucsd::is_likelier(&rows))
        .require(is_hex || given.radix.is_some(), "the addresses do not look like hex")
        .require(
            is_unmistakable && !is_clock || sizes.is_sizes(),
            "the third column does not look like sizes",
        )
        .require(is_unmistakable || !has_more, "that has only three columns")
        .noting((!given.named && ucsd::shares_layout(&rows)).then_some(note)))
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
