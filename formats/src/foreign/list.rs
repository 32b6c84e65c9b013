//! Bare numbers: pages, as in the traces of Jiang and Zhang's LIRS paper, or addresses.

use super::batch::Batch;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Unit};
use super::text::{Cursor, Evidence, Grammar, Likeness, Numbering, Parsed, Reading, Sample};
use crate::{AccessKind, Result};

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
    let numbers = Evidence::of(sample.body().flat_map(|line| line.fields.iter().copied()));
    let numbering = Numbering::new(numbers.radix(), unit, given);
    let named = given.named;
    let radix_in_doubt = !numbers.radix_is_plain() && (!named || unit == Unit::Address);
    let notes = numbering.note(radix_in_doubt, !named, given).into_iter().collect();
    let many_to_a_line = named || is_wrapped(sample);
    let mut reading = Reading::new(List { numbering, many_to_a_line }, numbering, notes);
    let addresses = given.unit.map_or(numbers.suggests_addresses(given), |u| u == Unit::Address);
    reading.likeness =
        if addresses == (unit == Unit::Address) { Likeness::Weak } else { Likeness::None };
    Ok(reading)
}

/// Whether the lines are one long list and not the rows of a table, whose columns mean different
/// things.
fn is_wrapped(sample: &Sample) -> bool {
    match &sample.body().map(|line| line.fields.len()).collect::<Vec<_>>()[..] {
        [first] => *first > 2,
        [first, rest @ ..] => *first > 4 && rest.iter().any(|length| length != first),
        [] => false,
    }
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
