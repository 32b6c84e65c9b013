//! The rows of a table whose columns are known.

use super::cells::{Cells, MIXED, SPACES};
use super::values::{self, ORDERS, joint_id};
use crate::foreign::batch::{Batch, TOO_MANY_THREADS};
use crate::foreign::columns::Column;
use crate::foreign::objects::TOO_MANY_OBJECTS;
use crate::foreign::text::{
    A_SIZE, Cursor, Expected, Grammar, MAX_SIZE, Notation, Numbering, Parsed, is_cell_error,
};
use crate::{Access, AccessKind, VirtAddr};

pub struct Table {
    /// Exactly one is an address, a page, an object or an offset.
    pub columns: Vec<Column>,
    pub separator: u8,
    pub numbering: Numbering,
    /// The objects have names, not numbers.
    pub has_names: bool,
    /// The pages belong to volumes, so a process is only a thread that touches them.
    pub is_storage: bool,
}

/// What a row has said so far.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Row {
    access: Access,
    process: u64,
    thread: u64,
    volume: u64,
}

impl Row {
    fn new() -> Self {
        let access = Access::new(AccessKind::Load, VirtAddr(0), 0);
        Self { access, process: 0, thread: 0, volume: 0 }
    }
}

impl Table {
    /// Reads a row as programs write it, in one sweep. [`Self::any_row`] takes whatever this leaves.
    #[inline(always)]
    fn plain_row(&self, cursor: &mut Cursor, batch: &mut Batch) -> Option<Row> {
        let mut row = Row::new();
        let in_word = |byte| byte > b'"' && byte != self.separator;
        for (index, &column) in self.columns.iter().enumerate() {
            if index > 0 {
                (cursor.byte(cursor.at) == self.separator).then(|| cursor.at += 1)?;
            }
            match column {
                Column::Address | Column::Page | Column::Offset => {
                    let number = match self.numbering.notation {
                        Notation::Hex => cursor.hex_digits(),
                        Notation::Binary => None,
                        _ => cursor.decimal_digits(),
                    };
                    row.access.address = VirtAddr(number?.checked_mul(self.numbering.unit)?);
                }
                Column::Kind => {
                    let word = cursor.take_while(|byte| byte.is_ascii_alphanumeric());
                    row.access.kind = values::kind(word)?;
                }
                Column::Size => {
                    row.access.size = cursor.decimal_digits().filter(|&n| n <= MAX_SIZE)?
                }
                Column::Process => row.process = cursor.decimal_digits()?,
                Column::Thread => row.thread = cursor.decimal_digits()?,
                Column::Order => (self.separator != SPACES).then_some(())?,
                Column::Id | Column::Unused | Column::Unknown => {
                    let cell = cursor.take_while(in_word);
                    (!cell.is_empty() || self.separator != SPACES).then_some(())?;
                }
                Column::Object | Column::File | Column::Volume | Column::IsRead => {
                    let cell = cursor.take_while(in_word);
                    // Reading part of a cell would number an object that does not exist.
                    let is_whole = cursor.byte(cursor.at) == self.separator || cursor.at_line_end();
                    (is_whole && !cell.is_empty()).then_some(())?;
                    row = self.with_cell(row, column, cell, batch).ok()?;
                }
            }
        }
        cursor.at_line_end().then_some(row)
    }

    fn any_row(&self, cursor: &mut Cursor, start: usize, batch: &mut Batch) -> Parsed<Row> {
        let end = cursor.line_end();
        let (mut cells, mut row) =
            (Cells::new(&cursor.text[start..end], self.separator), Row::new());
        for &column in &self.columns {
            cursor.at = end.min(start + cells.next);
            let cell = match cells.next() {
                Some(cell) => cell,
                // Writers leave out empty cells at the end of a row, and the separators too.
                None if matches!(column, Column::Size | Column::Order | Column::Unused) => b"",
                None => return Err(Expected("a cell for each column")),
            };
            if cells.unclosed {
                return Err(Expected("a closing quote on the same line"));
            }
            row = self.with_cell(row, column, cell, batch)?;
        }
        cursor.at = end.min(start + cells.next);
        if !cells.find(|cell| !cell.is_empty()).is_none_or(|cell| cell.starts_with(b"#")) {
            return Err(Expected("no more cells than there are columns"));
        }
        cursor.at = end;
        Ok(row)
    }

    #[inline(never)]
    fn with_cell(
        &self,
        mut row: Row,
        column: Column,
        cell: &[u8],
        batch: &mut Batch,
    ) -> Parsed<Row> {
        const AN_ID: Expected = Expected("the number or name of a process, thread or volume");
        let number = match column {
            Column::Address | Column::Page | Column::Offset => self.numbering.number(cell),
            Column::Object => Some(self.object(cell, batch)?),
            Column::Order | Column::Unused | Column::Unknown if cell.is_empty() => return Ok(row),
            _ if cell.is_empty() => {
                batch.note("empty cells were read as a load, no size, or the id 0");
                return Ok(row);
            }
            _ => None,
        };
        match column {
            Column::Address | Column::Page | Column::Offset | Column::Object => {
                row.access.address = VirtAddr(self.numbering.scale(number)?);
            }
            Column::Kind => {
                row.access.kind = values::kind(cell)
                    .ok_or(Expected("a kind of access: R, W, load, store, modify or fetch"))?;
            }
            Column::IsRead => {
                let reads = values::flag(cell).ok_or(Expected("1 or true for a read, else 0"))?;
                row.access.kind = if reads { AccessKind::Load } else { AccessKind::Store };
            }
            Column::Size => {
                row.access.size = values::size(cell).filter(|&n| n <= MAX_SIZE).ok_or(A_SIZE)?;
            }
            Column::Process => row.process = values::id(cell).ok_or(AN_ID)?,
            Column::Thread => row.thread = values::id(cell).ok_or(AN_ID)?,
            Column::Volume | Column::File => {
                row.volume = joint_id(row.volume, values::id(cell).ok_or(AN_ID)?);
            }
            Column::Order => {
                let index =
                    ORDERS.iter().position(|order| cell.eq_ignore_ascii_case(order.as_bytes()));
                let index = index.ok_or(Expected("nothing, down, alternate or alternate-down"))?;
                (row.access.descending, row.access.alternates) = (index & 1 != 0, index & 2 != 0);
            }
            Column::Id | Column::Unused | Column::Unknown => {}
        }
        Ok(row)
    }

    /// The page that stands for an object.
    fn object(&self, cell: &[u8], batch: &mut Batch) -> Parsed<u64> {
        let page = if !self.has_names {
            let id = self.numbering.number(cell);
            batch.page_of_id(id.ok_or(Expected("a number, as the ids above are"))?)
        } else if cell.is_empty() || is_cell_error(cell) {
            return Err(Expected("an object's name"));
        } else {
            batch.objects.number_of_name(cell)
        };
        page.ok_or(Expected(TOO_MANY_OBJECTS))
    }
}

impl Grammar for Table {
    fn culprit<'a>(&self, cursor: Cursor<'a>) -> &'a [u8] {
        Cells::new(cursor.rest(), self.separator).next().unwrap_or_default()
    }

    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, start: usize, batch: &mut Batch) -> Parsed<()> {
        let mut sweep = Cursor { at: start, ..*cursor };
        let plain = if self.separator == MIXED { None } else { self.plain_row(&mut sweep, batch) };
        let row = match plain {
            Some(row) => {
                debug_assert_eq!(self.any_row(cursor, start, batch).ok(), Some(row));
                *cursor = sweep;
                row
            }
            None => self.any_row(cursor, start, batch)?,
        };
        let (process, thread) = match self.is_storage {
            true => (row.volume, joint_id(row.process, row.thread)),
            false => (row.process, row.thread),
        };
        if !batch.switch_to(process, thread) {
            cursor.at = start;
            return Err(Expected(TOO_MANY_THREADS));
        }
        batch.push_access(row.access);
        Ok(())
    }
}
