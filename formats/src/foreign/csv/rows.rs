//! The rows of a table whose columns are known.

use super::columns::Column;
use crate::foreign::batch::{Batch, TOO_MANY_THREADS};
use crate::foreign::overrides::Radix;
use crate::foreign::text::{
    A_SIZE, Cursor, Expected, Grammar, MAX_SIZE, Numbering, Parsed, kind_of_label, kind_of_word,
    whole_float,
};
use crate::{Access, AccessKind, VirtAddr};

/// The cells of a line.
pub struct Cells<'a> {
    line: &'a [u8],
    separator: u8,
    /// Where the next cell starts; past the end after the last.
    next: usize,
    /// The last cell lacks its closing quote.
    unclosed: bool,
}

impl<'a> Cells<'a> {
    pub fn new(line: &'a [u8], separator: u8) -> Self {
        let line = if separator == b' ' { line.trim_ascii_end() } else { line };
        let next = if line.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
        Self { line, separator, next, unclosed: false }
    }
}

impl<'a> Iterator for Cells<'a> {
    /// A cell without the spaces and quotes around it.
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let mut rest = self.line.get(self.next..)?;
        while let [b' ', after @ ..] = rest {
            rest = after;
        }
        let (opens, mut quoted) = (rest.first() == Some(&b'"'), false);
        let length = rest.iter().position(|&byte| {
            quoted ^= opens && byte == b'"';
            byte == self.separator && !quoted
        });
        let length = length.unwrap_or(rest.len());
        self.unclosed = quoted;
        self.next = self.line.len() - rest.len() + length + 1;
        Some(match rest[..length].trim_ascii() {
            [b'"', inside @ .., b'"'] => inside.trim_ascii(),
            cell => cell,
        })
    }
}

pub(super) struct Table {
    pub columns: Vec<Column>,
    pub separator: u8,
    pub numbering: Numbering,
}

/// What a row has said so far.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Row {
    access: Access,
    process: u64,
    thread: u64,
}

impl Row {
    fn new() -> Self {
        Self { access: Access::new(AccessKind::Load, VirtAddr(0), 0), process: 0, thread: 0 }
    }
}

impl Table {
    /// Reads a row as programs write it, in one sweep. [`Self::any_row`] takes whatever this leaves.
    #[inline(always)]
    fn plain_row(&self, cursor: &mut Cursor) -> Option<Row> {
        let mut row = Row::new();
        for (index, &column) in self.columns.iter().enumerate() {
            if index > 0 {
                (cursor.byte(cursor.at) == self.separator).then(|| cursor.at += 1)?;
            }
            match column {
                Column::Address | Column::Page => {
                    let number = match self.numbering.radix {
                        Radix::Hex => cursor.hex_digits(),
                        Radix::Decimal => cursor.decimal_digits(),
                    };
                    row.access.address = VirtAddr(number?.checked_mul(self.numbering.unit)?);
                }
                Column::Kind => {
                    let word = cursor.take_while(|byte| byte.is_ascii_alphanumeric());
                    row.access.kind = kind_of_cell(word)?;
                }
                Column::Size => {
                    row.access.size = cursor.decimal_digits().filter(|&n| n <= MAX_SIZE)?
                }
                Column::Process => row.process = cursor.decimal_digits()?,
                Column::Thread => row.thread = cursor.decimal_digits()?,
                Column::Order => (self.separator != b' ').then_some(())?,
                Column::Unused | Column::Unknown => {
                    let cell = cursor.take_while(|byte| byte > b'"' && byte != self.separator);
                    (!cell.is_empty() || self.separator != b' ').then_some(())?;
                }
            }
        }
        cursor.at_line_end().then_some(row)
    }

    fn any_row(&self, cursor: &mut Cursor, start: usize) -> Parsed<Row> {
        let end = cursor.line_end();
        let (mut cells, mut row) =
            (Cells::new(&cursor.text[start..end], self.separator), Row::new());
        for &column in &self.columns {
            cursor.at = end.min(start + cells.next);
            let cell = cells.next().ok_or(Expected("a cell for each column of the header"))?;
            if cells.unclosed {
                return Err(Expected("a closing quote on the same line"));
            }
            self.cell(column, cell, &mut row)?;
        }
        cursor.at = end.min(start + cells.next);
        if !cells.find(|cell| !cell.is_empty()).is_none_or(|cell| cell.starts_with(b"#")) {
            return Err(Expected("no more cells than the header has columns"));
        }
        cursor.at = end;
        Ok(row)
    }

    fn cell(&self, column: Column, cell: &[u8], row: &mut Row) -> Parsed<()> {
        const AN_ID: Expected = Expected("the number of a process or thread");
        match column {
            Column::Address | Column::Page => {
                let number = match self.numbering.radix {
                    Radix::Hex => hex_number(cell),
                    Radix::Decimal => whole_number(cell),
                };
                row.access.address = VirtAddr(self.numbering.scale(number)?);
            }
            Column::Kind => {
                row.access.kind = kind_of_cell(cell)
                    .ok_or(Expected("a kind of access: R, W, load, store, modify or fetch"))?;
            }
            Column::Size => {
                let size = whole_number(cell).or_else(|| prefixed_hex(cell));
                row.access.size = size.filter(|&size| size <= MAX_SIZE).ok_or(A_SIZE)?;
            }
            Column::Process => row.process = whole_number(cell).ok_or(AN_ID)?,
            Column::Thread => row.thread = whole_number(cell).ok_or(AN_ID)?,
            Column::Order => {
                let index =
                    ORDERS.iter().position(|order| cell.eq_ignore_ascii_case(order.as_bytes()));
                let index = index.ok_or(Expected("nothing, down, alternate or alternate-down"))?;
                (row.access.descending, row.access.alternates) = (index & 1 != 0, index & 2 != 0);
            }
            Column::Unused | Column::Unknown => {}
        }
        Ok(())
    }
}

/// The words of the column `page_order`: bit 0 of the index descends, and bit 1 alternates.
pub const ORDERS: [&str; 4] = ["", "down", "alternate", "alternate-down"];

impl Grammar for Table {
    fn culprit<'a>(&self, cursor: Cursor<'a>) -> &'a [u8] {
        Cells::new(cursor.rest(), self.separator).next().unwrap_or_default()
    }

    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, start: usize, batch: &mut Batch) -> Parsed<()> {
        let mut sweep = Cursor { at: start, ..*cursor };
        let row = match self.plain_row(&mut sweep) {
            Some(row) => {
                debug_assert_eq!(self.any_row(cursor, start).ok(), Some(row));
                *cursor = sweep;
                row
            }
            None => self.any_row(cursor, start)?,
        };
        if !batch.switch_to(row.process, row.thread) {
            cursor.at = start;
            return Err(Expected(TOO_MANY_THREADS));
        }
        batch.push_access(row.access);
        Ok(())
    }
}

#[inline(always)]
fn hex_number(cell: &[u8]) -> Option<u64> {
    let mut cursor = Cursor::new(cell);
    cursor.hex().filter(|_| cursor.at_line_end())
}

fn whole_number(cell: &[u8]) -> Option<u64> {
    let mut cursor = Cursor::new(cell);
    cursor.decimal().filter(|_| cursor.at_line_end()).or_else(|| whole_float(cell))
}

fn prefixed_hex(cell: &[u8]) -> Option<u64> {
    hex_number(cell).filter(|_| matches!(cell, [b'0', b'x' | b'X', ..]))
}

#[inline(always)]
fn kind_of_cell(cell: &[u8]) -> Option<AccessKind> {
    match cell {
        &[label @ b'0'..=b'9'] => kind_of_label(label),
        _ if cell.eq_ignore_ascii_case(b"false") => Some(AccessKind::Load),
        _ if cell.eq_ignore_ascii_case(b"true") => Some(AccessKind::Store),
        _ => kind_of_word(cell),
    }
}
