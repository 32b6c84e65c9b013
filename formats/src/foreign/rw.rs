//! The traces of operating-systems courses: `0041f7a0 R`, `W 0x41f7a0` or `R 17`. A size may
//! follow, or the value that a write stores.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Likeness, Line, Notation, Numbering, Parsed, Reading,
    Sample, Series, kind_of_word,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "rw",
    summary: "an address or a page, and R or W, in either order: `0041f7a0 R`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::References(write)),
};

fn write(out: &mut Output, kind: AccessKind, address: u64) {
    out.hex(address, 8).bytes(if kind.stores() { b" W\n" } else { b" R\n" });
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let with_kind_at = |index| sample.rows(|line| kind_of_word(line.field(index)).is_some());
    let kind_first = with_kind_at(0).0.len() > with_kind_at(1).0.len();
    let (kind_at, address_at) = if kind_first { (0, 1) } else { (1, 0) };
    let rows = with_kind_at(kind_at);
    let of_kinds = |kinds: &[AccessKind]| {
        rows.such_that(|row| kind_of_word(row.field(kind_at)).is_some_and(|k| kinds.contains(&k)))
    };
    let (reads, writes) = (of_kinds(&[AccessKind::Load]), of_kinds(&[AccessKind::Store]));
    let has_third = |row: &Line| row.fields.len() > 2;
    let third = if !reads.is_empty() && !reads.any(has_third) && writes.most(has_third) {
        Third::Value
    } else if rows.most(has_third) {
        Third::Size
    } else {
        Third::None
    };

    let numbers = Evidence::of(rows.column(address_at));
    let (radix, unit) = radix_and_unit(&numbers, third, given);
    let numbering = Numbering::new(radix.unwrap_or(Radix::Hex), unit, given).grouped_like(&numbers);
    let is_hex = numbering.notation == Notation::Hex;
    // Textbooks have 16-bit addresses of any alignment, and as many pages are common too.
    let values = &numbers.as_decimal;
    let unit_is_open = radix == Some(Radix::Decimal)
        && given.radix.is_none()
        && given.unit.is_none()
        && third != Third::Size
        && (4096..1 << 20).contains(&values.max())
        && values.alignment() < 2;
    let is_plain = is_hex && numbers.has_hex_marks();
    let note = numbering.note(!is_plain, !is_plain || numbers.widest <= 3, given);
    let mut reading = Reading::new(
        ReadWrite { numbering, kind_first, third },
        numbering.unit,
        sample,
    )
    .require(
        radix.is_some(),
        "the numbers could be hex addresses or decimal; give --radix hex or --radix decimal",
    )
    .require(!unit_is_open, "the numbers could be addresses or pages; --unit says which")
    .noting(note.filter(|_| !given.named || !is_hex));
    if third == Third::Size {
        // An instruction may have any length.
        let data = of_kinds(&[AccessKind::Load, AccessKind::Store, AccessKind::Modify]);
        let has_sizes = Series::of_decimals(data.column(2)).is_sizes();
        reading.likeness = Likeness::Weak;
        reading = reading.require(has_sizes, "the third column does not look like sizes");
    }
    let note = match third {
        Third::None => None,
        Third::Size => Some("read the third column as a size; --columns changes that"),
        Third::Value => Some("ignored the value after each write"),
    };
    Ok(reading.noting(note.filter(|_| !given.named)))
}

/// The base is `None` if the numbers leave it open.
fn radix_and_unit(numbers: &Evidence, third: Third, given: &Overrides) -> (Option<Radix>, Unit) {
    if given.radix.is_some() || given.named {
        let is_decimal = numbers.is_surely_decimal().then_some(Radix::Decimal);
        return (given.radix.or(is_decimal).or(Some(Radix::Hex)), Unit::Address);
    }
    let values = &numbers.as_decimal;
    // As addresses, these would all lie in one page.
    let is_pages = values.max() < 4096 && !values.is_word_aligned() && third != Third::Size;
    // `10`, `20` and `30` are just as good hex addresses.
    let is_round = values.max() > 0 && numbers.as_hex.alignment() >= 4;
    let is_decimal = is_pages && !is_round || given.unit.is_some_and(|unit| unit != Unit::Address);
    match numbers.address_radix().or(is_decimal.then_some(Radix::Decimal)) {
        Some(Radix::Decimal) if is_pages => (Some(Radix::Decimal), Unit::Page),
        radix => (radix, Unit::Address),
    }
}

/// What follows the kind and the address.
#[derive(Clone, Copy, PartialEq)]
enum Third {
    None,
    Size,
    /// Only after a write.
    Value,
}

struct ReadWrite {
    numbering: Numbering,
    kind_first: bool,
    third: Third,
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
        let mut size = 0;
        if self.third != Third::None {
            if self.third == Third::Size {
                size = cursor.size()?;
            } else if kind.stores() {
                cursor.at = after_value(*cursor);
            }
        }
        batch.push(kind, address, size);
        Ok(())
    }
}

/// Where the next field starts, if this is a number of any width, and else where this one does.
fn after_value(mut cursor: Cursor) -> usize {
    let start = cursor.at;
    let is_value =
        cursor.word().iter().all(|byte| byte.is_ascii_hexdigit() || b"xX-.".contains(byte));
    if is_value { cursor.at } else { start }
}
