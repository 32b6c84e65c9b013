//! A sample's rows as cells, and the reading of them once their columns are named.

use super::cells::{Cells, MARKS, MIXED, SPACES};
use super::rows::Table;
use crate::foreign::columns::{Column, place_among};
use crate::foreign::overrides::{Overrides, Radix, Unit};
use crate::foreign::text::{
    Evidence, Line, Numbering, Reading, Sample, is_cell_error, kind_of_word, numbers,
};

pub struct Grid<'a> {
    pub separator: u8,
    pub rows: Vec<Vec<&'a [u8]>>,
}

impl<'a> Grid<'a> {
    pub fn new<'s>(lines: impl Iterator<Item = &'s Line<'a>>, separator: u8) -> Self
    where
        'a: 's,
    {
        let rows = lines.map(|line| Cells::new(line.text, separator).collect()).collect();
        Self { separator, rows }
    }

    /// The lines under each separator that could be theirs, the likeliest first.
    pub fn candidates(lines: &[&Line<'a>]) -> Vec<Self> {
        let split = |separator| Self::new(lines.iter().copied(), separator);
        let is_used =
            |grid: &Self| 2 * grid.rows.iter().filter(|row| row.len() > 1).count() > lines.len();
        let mut grids = Vec::from_iter(MARKS.map(split).into_iter().filter(is_used));
        grids.extend([SPACES, MIXED].map(split));
        grids.sort_by_key(Self::has_undivided_cells);
        grids
    }

    /// Whether cells such as `L 7ff0` or `7ff0,8` show that some separator was missed.
    fn has_undivided_cells(&self) -> bool {
        let is_undivided = |cell: &&[u8]| {
            let parts = Vec::from_iter(Cells::new(cell, MIXED));
            let is_value = |part: &&[u8]| numbers::is_number(part) || kind_of_word(part).is_some();
            let is_clock = cell.contains(&b':') && !cell.iter().any(u8::is_ascii_alphabetic);
            parts.len() > 1 && parts.iter().all(is_value) && !is_clock && !numbers::is_number(cell)
        };
        self.rows.iter().take(8).flatten().any(is_undivided)
    }

    /// The cells of a column that are not empty.
    pub fn column(&self, index: usize) -> impl Iterator<Item = &'a [u8]> + Clone {
        let cells = self.rows.iter().filter_map(move |row| row.get(index).copied());
        cells.filter(|cell| !cell.is_empty())
    }

    /// Whether a column mostly holds such words as R and W.
    pub fn holds_kinds(&self, index: usize) -> bool {
        2 * self.column(index).filter_map(kind_of_word).count() > self.column(index).count()
    }

    /// Whether the objects in a column have names. Pages have them only if none has a number.
    fn holds_names(&self, index: usize, column: Column) -> bool {
        let is_name = |cell: &[u8]| {
            let is_float = str::from_utf8(cell).is_ok_and(|text| text.parse::<f64>().is_ok());
            let is_float = is_float && cell.contains(&b'.');
            !numbers::is_number(cell) && !is_cell_error(cell) && !is_float
        };
        let mut cells = self.column(index);
        let may_have_names = match column {
            Column::Object => true,
            Column::Page => cells.clone().all(|cell| cell[0].is_ascii_alphabetic()),
            _ => false,
        };
        may_have_names && cells.any(is_name)
    }

    /// How to read the rows, given what each column means. It is `None` if none says what is
    /// touched. A column that another makes needless is left `Unknown`.
    pub fn reading(
        &self,
        columns: &mut [Column],
        sample: &Sample,
        given: &Overrides,
    ) -> Option<Reading> {
        let place = place_among(columns)?;
        if matches!(columns[place], Column::File | Column::Id) {
            columns[place] = Column::Object;
        }
        let has_names = self.holds_names(place, columns[place]);
        let counts_pages = matches!(columns[place], Column::Page | Column::Object);
        for index in (0..columns.len()).filter(|&index| index != place) {
            let is_needless = match columns[index] {
                Column::Address | Column::Page | Column::Object | Column::Offset | Column::Id => {
                    true
                }
                // A page is touched once, however large the object that it stands for.
                Column::Size => counts_pages,
                // Beside an address, it is a source file.
                Column::File => columns[place] == Column::Address,
                _ => false,
            };
            columns[index] = if is_needless { Column::Unknown } else { columns[index] };
        }

        let numbers = Evidence::of(self.column(place));
        let radix = numbers.radix().unwrap_or(Radix::Decimal);
        let unit = if counts_pages { Unit::Page } else { Unit::Address };
        let numbering = Numbering::new(radix, unit, given).grouped_like(&numbers);
        let is_plain = has_names
            || numbers.radix_is_plain()
            || radix == Radix::Decimal && (columns[place] != Column::Address || numbers.has_groups);
        let kinds = columns.iter().position(|&column| column == Column::Kind);
        let has_labels =
            kinds.is_some_and(|kinds| self.column(kinds).any(|cell| matches!(cell, [b'0'..=b'2'])));
        let labels = "read the kind 0 as a read, 1 as a write and 2 as a fetch";

        let is_storage =
            |column: &Column| matches!(column, Column::Volume | Column::File | Column::Offset);
        let mut table = Table {
            is_storage: columns.iter().any(is_storage),
            columns: columns.to_vec(),
            separator: self.separator,
            numbering,
            has_names,
        };
        if has_names {
            table.columns[place] = Column::Object;
        }
        let reading = Reading::new(table, numbering.unit, sample);
        Some(
            reading
                .noting(numbering.note(!is_plain, false, given))
                .noting(has_labels.then_some(labels)),
        )
    }
}
