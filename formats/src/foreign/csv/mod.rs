//! Tables whose header names their columns, in any order. Only the address or page is needed.

mod columns;
mod rows;

use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Evidence, Likeness, Line, Numbering, Reading, Sample, excerpt, kind_of_word};
use crate::{Access, AccessKind, Error, Result, Task};
use columns::Column;
use rows::{Cells, ORDERS, Table};

pub(super) const FORMAT: Format = Format {
    name: "csv",
    summary: "a table with named columns: `address,op,size`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::Table("process,thread,kind,address,size,page_order\n", write)),
};

fn write(out: &mut Output, task: Task, access: &Access) {
    let kind = match access.kind {
        AccessKind::Fetch => ",fetch,0x",
        AccessKind::Load => ",load,0x",
        AccessKind::Store => ",store,0x",
        AccessKind::Modify => ",modify,0x",
    };
    let order = ORDERS[usize::from(access.descending) | usize::from(access.alternates) << 1];
    out.decimal(task.process.0.into()).text(",").decimal(task.thread.0.into());
    out.text(kind).hex(access.address.0, 1).text(",").decimal(access.size);
    out.text(",").text(order).text("\n");
}

/// A space stands for any run of spaces.
const SEPARATORS: [u8; 5] = *b",;\t| ";
/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 64;

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let lines = sample.lines.iter().filter(|line| !line.text.is_empty()).take(MAX_TITLE_LINES);
    // A header may be a comment, as NumPy writes it, but never stands below data.
    let first_row = sample.body().next().map_or(u64::MAX, |line| line.number);
    let headers = lines.take_while(|line| line.number < first_row);
    let candidates = headers.flat_map(|line| SEPARATORS.map(|separator| (line, separator)));
    let readings = candidates.filter_map(|(line, separator)| under(line, separator, sample, given));
    readings.max_by_key(|(rank, _)| *rank).map(|(_, reading)| reading).ok_or_else(|| {
        Error::Refused(
            "no header names a column `address` or `page`; add one, such as `address,op,size`"
                .into(),
        )
    })
}

/// Whether the first row fits, the likeness, whether a mark separates the columns, and their number.
type Rank = (bool, Likeness, bool, usize);

/// The reading in which `header` names the columns, and a rank among such readings.
fn under(
    header: &Line,
    separator: u8,
    sample: &Sample,
    given: &Overrides,
) -> Option<(Rank, Reading)> {
    let text = header.text.strip_prefix(b"# ").unwrap_or(header.text);
    let names: Vec<&[u8]> = Cells::new(text, separator).collect();
    let mut columns: Vec<Column> = names.iter().map(|name| Column::named(name)).collect();
    let has = |columns: &[Column], wanted| columns.iter().position(|&column| column == wanted);
    let place = has(&columns, Column::Address).or(has(&columns, Column::Page))?;
    let rows: Vec<Vec<&[u8]>> = sample
        .lines_after(header.number)
        .map(|row| Cells::new(row.text, separator).collect())
        .collect();
    let cells = |index: usize| rows.iter().filter_map(move |row| row.get(index).copied());
    let holds_kinds =
        |index: &usize| cells(*index).filter_map(kind_of_word).count() * 2 > rows.len();
    let all_known = has(&columns, Column::Unknown).is_none();

    // Whatever its name, a column of R and W gives the kind. Of two with one meaning, one is used.
    let spelled_kind = (0..columns.len()).filter(|&index| index != place).find(holds_kinds);
    let kind = spelled_kind.or(has(&columns, Column::Kind));
    for index in 0..columns.len() {
        columns[index] = match columns[index] {
            _ if Some(index) == kind => Column::Kind,
            column if index == place || column == Column::Unused => column,
            Column::Address | Column::Page | Column::Kind => Column::Unknown,
            // A page is touched once, however large the object that it stands for.
            Column::Size if columns[place] == Column::Page => Column::Unknown,
            column if has(&columns[..index], column).is_some() => Column::Unknown,
            column => column,
        };
    }
    while columns.last() == Some(&Column::Unused) && names[columns.len() - 1].is_empty() {
        columns.pop();
    }

    let numbers = Evidence::of(cells(place));
    let unit = if columns[place] == Column::Page { Unit::Page } else { Unit::Address };
    let numbering = Numbering::new(numbers.radix(), unit, given);
    let plain = numbers.radix_is_plain() || unit == Unit::Page && numbering.radix == Radix::Decimal;
    let mut notes = Vec::from_iter(numbering.note(!plain, false, given));
    let ignored = columns.iter().zip(&names).filter(|(column, _)| **column == Column::Unknown);
    let ignored: Vec<String> = ignored.take(16).map(|(_, name)| excerpt(name)).collect();
    if !ignored.is_empty() {
        notes.push(format!("ignored the columns {}", ignored.join(", ")));
    }
    if kind.is_some_and(|kind| cells(kind).any(|cell| matches!(cell, [b'0'..=b'2']))) {
        notes.push("read the kind 0 as a read, 1 as a write and 2 as a fetch".into());
    }

    let fits = rows.first().is_none_or(|row| {
        row.len() >= columns.len() && row[columns.len()..].iter().all(|cell| cell.is_empty())
    });
    let is_table = columns.len() > 1 && separator != b' ';
    // A title or a comment may hold the word `address` by chance.
    let likeness = match (fits, all_known || is_table) {
        (true, _) if is_table && !header.fields.is_empty() => Likeness::Declared,
        (true, true) => Likeness::Strong,
        (false, _) if header.fields.is_empty() || !is_table => Likeness::None,
        _ => Likeness::Weak,
    };
    let rank = (fits, likeness, is_table, columns.len());
    let mut reading = Reading::new(Table { columns, separator, numbering }, numbering, notes);
    (reading.header, reading.likeness) = (Some(header.number), likeness);
    Some((rank, reading))
}
