//! A table whose columns are known without its header, if it has one.

use std::cmp::Reverse;

use super::grid::Grid;
use crate::foreign::columns::Column;
use crate::foreign::overrides::Overrides;
use crate::foreign::text::{Line, Reading, Sample};
use crate::{Error, Result};

/// The lines that are surely rows. In a list of names, each could pass for a title.
pub fn data_lines<'s, 'a>(sample: &'s Sample<'a>) -> Vec<&'s Line<'a>> {
    match sample.body().next() {
        Some(_) => sample.body().collect(),
        None => sample.lines_after(0).skip_while(|line| is_header(line)).collect(),
    }
}

fn is_header(line: &Line) -> bool {
    let known = line.fields.iter().filter(|field| Column::named(field) != Column::Unknown);
    2 * known.count() >= line.fields.len()
}

/// The reading under the separator with which most rows fit `columns`.
pub fn with_columns(columns: &[Column], sample: &Sample, given: &Overrides) -> Result<Reading> {
    let lines = data_lines(sample);
    let mut grids = Grid::candidates(&lines);
    if columns.len() == 1 {
        // The whole line may be the cell, as in `1,048,576` or `a name`.
        grids.push(Grid::new(lines.iter().copied(), b'\t'));
    }
    // Any word can name an object, so a header may make sense as a row. It lacks their digits.
    let has_digit = |line: &Line| line.text.iter().any(u8::is_ascii_digit);
    let rows_have_digits = lines.iter().all(|line| has_digit(line));
    let is_row = |reading: &Reading, line: &Line| {
        reading.is_sound(line) && (has_digit(line) || !rows_have_digits && !is_header(line))
    };
    let readings =
        grids.iter().filter_map(|grid| grid.reading(&mut columns.to_vec(), sample, given));
    let readings = readings.map(|reading| reading.starting_at(sample, is_row));
    let best = readings.min_by_key(|reading| Reverse(reading.trial(sample).0));
    best.ok_or_else(|| Error::Refused("no column says what is touched".into()))
}
