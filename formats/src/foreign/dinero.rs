//! Dinero's `din`: a label and a hex address, `2 408ed4`. The rest of a line is a comment.

use super::batch::Batch;
use super::columns::Column;
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Numbering, Parsed, Reading, Sample, kind_of_label,
    kind_of_word, numbers,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "dinero",
    summary: "Dinero's din: 0 to read, 1 to write or 2 to fetch, and a hex address: `2 408ed4`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::References(write)),
};

fn write(out: &mut Output, kind: AccessKind, address: u64) {
    let label = match kind {
        AccessKind::Load => b"0 ",
        AccessKind::Store | AccessKind::Modify => b"1 ",
        AccessKind::Fetch => b"2 ",
    };
    out.bytes(label).hex(address, 8).text("\n");
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let rows = sample.rows(|line| matches!(line.fields[..], [[b'0'..=b'4'], _, ..]));
    let addresses = Evidence::of(rows.column(1));
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let labelled =
        |labels: &[u8]| rows.column(0).filter(|label| labels.contains(&label[0])).count();
    let is_hex = given.radix.is_some() || addresses.address_radix() == Some(Radix::Hex);
    let is_wide = addresses.widest > 3;
    // A core or a process before an address looks the same, but for these signs.
    let has_only_labels = 20 * (sample.body().count() - labelled(b"012")) <= 20 + rows.0.len();
    let title = sample.lines_after(0).take_while(|line| line.number <= sample.last_title_line);
    let header = title.last().filter(|line| line.fields.len() == 2);
    let first_column = header.map_or(Column::Kind, |line| Column::named(line.field(0)));
    let may_be_labels = matches!(first_column, Column::Kind | Column::Unknown);
    let is_value = |field: &[u8]| numbers::is_number(field) || kind_of_word(field).is_some();
    let note = numbering.note(!addresses.has_hex_marks(), !is_wide, given);
    Ok(Reading::new(Dinero(numbering), numbering.unit, sample)
        .require(is_hex, "the second column does not look like hex addresses")
        .require(is_wide || labelled(b"2") > 0, "the addresses would all lie in one page")
        .require(has_only_labels, "the first column often goes past the labels 0, 1 and 2")
        .require(may_be_labels, "its header calls the first column something else")
        .require(!rows.most(|row| is_value(row.field(2))), "that has only two columns")
        .noting(note.filter(|_| !given.named)))
}

struct Dinero(Numbering);

impl Grammar for Dinero {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        if let Some(kind) = cursor.letter(kind_of_label) {
            batch.push(kind, self.0.address(cursor)?, 0);
        } else if cursor.keyword("3") || cursor.keyword("4") {
            self.0.address(cursor)?;
            batch.note("escape records, with the label 3 or 4, were skipped");
        } else {
            return Err(Expected("the label 0, 1 or 2"));
        }
        if !cursor.at_line_end() {
            // A second access means that a newline was lost.
            let mut ahead = *cursor;
            if ahead.letter(kind_of_label).is_none() || ahead.hex().is_none() {
                batch.note("text after the address was ignored");
                cursor.skip_rest();
            }
        }
        Ok(())
    }
}
