//! The disk traces of Megiddo and Modha's ARC paper: `start count ignored sequence`, which stands
//! for `count` pages from `start`.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Cursor, Expected, Grammar, Numbering, Parsed, Reading, Sample, numbers};
use crate::{AccessKind, Result};

const MAX_COUNT: u64 = 1 << 20;

pub(super) const FORMAT: Format = Format {
    name: "arc",
    summary: "the ARC paper's runs of pages, as start, count and two ignored fields: `230027 8 0 0`",
    syntax: Syntax::Text(propose),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Decimal, Unit::Page, given);
    let rows = sample.rows(|line| line.fields.len() == 4);
    let sequence = Vec::from_iter(rows.column(3).filter_map(numbers::decimal));
    let steps = sequence.windows(2).filter(|pair| pair[1].wrapping_sub(pair[0]) == 1).count();
    let is_numbered = steps > 0 && 2 * steps + 1 >= sequence.len();
    // Some published traces leave the last two fields zero. Any other table is not guessed at.
    let is_blank = |index| rows.column(index).all(|field| field == b"0");
    let is_plain = steps + 1 >= sequence.len() && steps >= 10;
    let note = "read each line as ARC's first page and count of pages; --format changes that";
    Ok(Reading::new(Runs(numbering), numbering.unit, sample)
        .only_if(is_numbered || is_blank(2) && is_blank(3) && !is_blank(1))
        .require(is_blank(2), "the third column is not 0, as it is in the ARC traces")
        .require(rows.most(|row| row.field(1) != b"0"), "most counts would be 0")
        .noting((!given.named && !is_plain).then_some(note)))
}

struct Runs(Numbering);

impl Grammar for Runs {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let (first, unit) = (self.0.address(cursor)?, self.0.unit);
        let at_count = *cursor;
        let fits = |&count: &u64| {
            let span = count.saturating_sub(1).checked_mul(unit);
            count <= MAX_COUNT && span.and_then(|span| first.checked_add(span)).is_some()
        };
        let Some(count) = cursor.decimal().filter(fits) else {
            *cursor = at_count;
            return Err(Expected("a count of up to 1,048,576 pages"));
        };
        cursor.decimal().and_then(|_| cursor.decimal()).ok_or(Expected("four decimal numbers"))?;
        if count == 0 {
            batch.note("lines with a count of 0 gave no references");
        }
        (0..count).for_each(|page| batch.push(AccessKind::Load, first + page * unit, 0));
        Ok(())
    }
}
