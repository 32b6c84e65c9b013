//! Bare numbers: pages, as in the traces of Jiang and Zhang's LIRS paper, or addresses.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Grammar, Likeness, Numbering, Parsed, Reading, Sample, Series, numbers,
};
use crate::{AccessKind, Error, Result};

pub(super) const PAGES: Format = Format {
    name: "pages",
    summary: "page numbers, one or many to a line: `1358`",
    syntax: Syntax::Text(|sample, given| propose(sample, given, Unit::Page)),
    layout: Some(Layout::Pages(write)),
};

fn write(out: &mut Output, page: u64) {
    out.decimal(page).text("\n");
}

pub(super) const ADDRESSES: Format = Format {
    name: "addresses",
    summary: "addresses, one or many to a line: `0x7ffd8c7c`",
    syntax: Syntax::Text(|sample, given| propose(sample, given, Unit::Address)),
    layout: None,
};

fn propose(sample: &Sample, given: &Overrides, unit: Unit) -> Result<Reading> {
    let many_to_a_line = given.named || is_wrapped(sample);
    if !many_to_a_line && !sample.body().any(|line| line.fields.len() == 1) {
        return Err(Error::Refused("it is a table".into()));
    }
    let numbers = Evidence::of(sample.body().flat_map(|line| line.fields.iter().copied()));
    let radix = given.radix.or(numbers.radix()).unwrap_or(Radix::Decimal);
    let numbering = Numbering::new(radix, unit, given).grouped_like(&numbers);
    let named = given.named;
    let radix_in_doubt = !numbers.radix_is_plain() && (!named || unit == Unit::Address);
    let list = List { numbering, many_to_a_line };
    let mut reading = Reading::new(list, numbering.unit, sample);
    reading.likeness = Likeness::Weak;
    let addresses = given.unit.map_or(numbers.suggests_addresses(radix), |u| u == Unit::Address);
    // Words' addresses and disks' sectors look like this, but pages do not.
    let values = &numbers.as_decimal;
    let is_strided =
        (2..=4).contains(&values.alignment()) && values.distinct() >= 16 && values.min() >> 16 > 0;
    let unit_is_open = is_strided && radix == Radix::Decimal && !addresses && given.unit.is_none();
    Ok(reading
        .only_if(addresses == (unit == Unit::Address))
        .require(
            !unit_is_open,
            "the numbers are aligned as addresses are; --unit says what they count",
        )
        .noting(numbering.note(radix_in_doubt, !named, given)))
}

/// Whether the lines are one long list and not the rows of a table, whose columns mean different
/// things.
fn is_wrapped(sample: &Sample) -> bool {
    match &sample.body().map(|line| line.fields.len()).collect::<Vec<_>>()[..] {
        [first] => *first > 2,
        [first, rest @ ..] => {
            *first > 4 && rest.iter().any(|length| length != first) && !has_columns(sample)
        }
        [] => false,
    }
}

/// Whether the values at two places in the lines lie wholly apart, as those of a table's columns do.
fn has_columns(sample: &Sample) -> bool {
    let rows = sample.rows(|line| line.fields.len() > 3);
    let columns = [0, 1, 2, 3].map(|at| Series::new(rows.column(at).filter_map(numbers::hex)));
    let lies_below_another = |low: &Series| columns.iter().any(|high| low.max() < high.min());
    rows.0.len() >= 8 && columns.iter().any(lies_below_another)
}

struct List {
    numbering: Numbering,
    many_to_a_line: bool,
}

impl Grammar for List {
    fn is_list(&self) -> bool {
        self.many_to_a_line
    }

    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        loop {
            batch.push(AccessKind::Load, self.numbering.address(cursor)?, 0);
            if !self.many_to_a_line || cursor.at_line_end() {
                return Ok(());
            }
        }
    }
}
