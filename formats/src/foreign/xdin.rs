//! Dinero IV's extended din: a letter, a hex address and a hex size, `r 1ff4 10`. The rest of a
//! line is a comment.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Line, MAX_SIZE, Numbering, Parsed, Reading, Sample,
    Series, numbers,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "xdin",
    summary: "Dinero IV's extended din: r, w, i or m, a hex address and a hex size: `r 1ff4 10`",
    syntax: Syntax::Text(propose),
    layout: None,
};

/// Copying a cache's lines back and invalidating them touch no page.
fn meaning(letter: u8) -> Option<Option<AccessKind>> {
    match letter {
        // The m is for a miscellaneous read.
        b'r' | b'm' => Some(Some(AccessKind::Load)),
        b'w' => Some(Some(AccessKind::Store)),
        b'i' => Some(Some(AccessKind::Fetch)),
        b'c' | b'v' => Some(None),
        _ => None,
    }
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let letter = |line: &Line| Cursor::new(line.field(0)).letter(|l| meaning(l).map(|_| l));
    let rows = sample.rows(|line| line.fields.len() > 2 && letter(line).is_some());
    let with =
        |letters: &[u8]| rows.such_that(|row| letter(row).is_some_and(|l| letters.contains(&l)));
    let data = with(b"rwm");
    let sizes = Series::new(data.column(2).filter_map(numbers::hex));
    // With decimal sizes it is an `rw` trace, which can differ only in these ways.
    let is_distinct = sizes.max() > 9
        || !with(b"cv").is_empty()
        || rows.any(|row| row.field(0) == b"m" || numbers::decimal(row.field(2)).is_none());
    let is_its_own = is_distinct || rows.all(|row| row.field(0)[0].is_ascii_lowercase());
    let has_its_letters = rows.any(|row| matches!(row.field(0), b"i" | b"m" | b"c" | b"v"));
    let is_round_as_decimal =
        data.column(2).all(|size| numbers::decimal(size).is_some_and(u64::is_power_of_two));
    let has_sizes =
        sizes.is_sizes() || has_its_letters && sizes.max() <= 1 << 16 && !is_round_as_decimal;
    let is_lackeys = with(b"rwcv").is_empty() && rows.any(|row| row.text.contains(&b','));
    let addresses = Evidence::of(rows.column(1));
    let is_hex =
        given.radix.or(addresses.address_radix()).map_or(is_distinct, |radix| radix == Radix::Hex);
    let has_more = rows.most(|row| numbers::is_number(row.field(3)));
    Ok(Reading::new(ExtendedDin(numbering), numbering.unit, sample)
        .only_if(is_its_own && !is_lackeys && has_sizes && is_hex)
        .require(!has_more, "that has only three columns"))
}

struct ExtendedDin(Numbering);

impl Grammar for ExtendedDin {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let kind = cursor.letter(meaning).ok_or(Expected("r, w, i, m, c or v"))?;
        let address = self.0.address(cursor)?;
        let mut ahead = *cursor;
        let size = ahead.hex().filter(|&size| size <= MAX_SIZE || kind.is_none());
        let size = size.ok_or(Expected("a hex size in bytes, up to 64 GiB"))?;
        *cursor = ahead;
        match kind {
            Some(kind) => batch.push(kind, address, size),
            None => batch.note("copybacks and invalidations were skipped"),
        }
        // A second access means that a newline was lost.
        if !cursor.at_line_end() && ahead.letter(meaning).and_then(|_| ahead.hex()).is_none() {
            batch.note("text after the size was ignored");
            cursor.skip_rest();
        }
        Ok(())
    }
}
