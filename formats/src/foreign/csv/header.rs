//! Finds the line that names a table's columns.

use std::cmp::Reverse;

use super::cells::{Cells, SPACES};
use super::grid::Grid;
use super::guess;
use crate::foreign::columns::{Column, place_among};
use crate::foreign::overrides::Overrides;
use crate::foreign::text::{Likeness, Line, Reading, Sample, excerpt};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', SPACES];
/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 64;

/// The best reading in which some line names the columns.
pub fn reading(sample: &Sample, given: &Overrides) -> Option<Reading> {
    let lines = sample.lines.iter().filter(|line| !line.text.is_empty()).take(MAX_TITLE_LINES);
    // A header may be a comment, as NumPy writes it, but never stands below data.
    let first_row =
        sample.body().next().map_or(u64::MAX, |line| line.number + u64::from(line.is_words()));
    let headers = lines.take_while(|line| line.number < first_row);
    let candidates = headers.flat_map(|line| SEPARATORS.map(|separator| (line, separator)));
    let readings = candidates.filter_map(|(line, separator)| under(line, separator, sample, given));
    readings.max_by_key(|(rank, _)| *rank).map(|(_, reading)| reading)
}

/// What makes one line and separator likelier than another, the weightiest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    first_row_fits: bool,
    likeness: Likeness,
    has_marks: bool,
    first_row_is_sound: bool,
    known_names: usize,
    /// A row further down may hold a word such as `key` by chance.
    earliness: Reverse<u64>,
}

/// The reading in which `header` names the columns.
fn under(
    header: &Line,
    separator: u8,
    sample: &Sample,
    given: &Overrides,
) -> Option<(Rank, Reading)> {
    let text = header.text.strip_prefix(b"# ").unwrap_or(header.text);
    let mut names: Vec<&[u8]> = Cells::new(text, separator).collect();
    while names.last().is_some_and(|name| name.is_empty()) {
        names.pop();
    }
    let named: Vec<Column> = names.iter().map(|name| Column::named(name)).collect();
    let place = place_among(&named)?;
    if named[place] == Column::Id && named.contains(&Column::Unknown) {
        // Any table at all may have an id.
        return None;
    }
    let grid = Grid::new(sample.lines_after(header.number), separator);
    let mut columns = without_repeats(&named, place, &grid);
    let mut reading = grid.reading(&mut columns, sample, given)?;

    let ignored = (0..columns.len()).filter(|&index| columns[index] == Column::Unknown);
    let quoted = |indices: &mut dyn Iterator<Item = usize>| {
        let names = Vec::from_iter(indices.take(16).map(|index| excerpt(names[index])));
        (!names.is_empty()).then(|| names.join(", "))
    };
    let may_matter = |&index: &usize| {
        matches!(named[index], Column::Unknown | Column::Object)
            && guess::may_matter(&grid, index, &columns)
    };
    reading.objection = quoted(&mut ignored.clone().filter(may_matter))
        .map(|names| format!("its header has {names}, whose meaning is unknown and may matter"));
    reading
        .notes
        .extend(quoted(&mut ignored.clone()).map(|names| format!("ignored the columns {names}")));

    let first_row_fits = grid.rows.first().is_none_or(|row| {
        row.len() >= columns.len() && row[columns.len()..].iter().all(|cell| cell.is_empty())
    });
    let has_marks = columns.len() > 1 && separator != SPACES;
    let known_names = named.iter().filter(|&&column| column != Column::Unknown).count();
    let is_comment = header.fields.is_empty();
    // A title or a comment may hold the word `address` by chance.
    reading.likeness = match (first_row_fits, known_names == named.len() || has_marks) {
        (true, _) if has_marks && !is_comment => Likeness::Declared,
        (true, true) => Likeness::Strong,
        (false, _) if is_comment || !has_marks => Likeness::None,
        _ => Likeness::Weak,
    };
    (reading.skipped, reading.has_header) = (header.number, true);
    let first_row = sample.lines_after(header.number).next();
    let rank = Rank {
        first_row_fits,
        likeness: reading.likeness,
        has_marks,
        first_row_is_sound: first_row.is_some_and(|row| reading.is_sound(row)),
        known_names,
        earliness: Reverse(header.number),
    };
    Some((rank, reading))
}

/// Of two columns with one meaning, the first is used. Whatever its name, a column of R and W gives
/// the kind.
fn without_repeats(named: &[Column], place: usize, grid: &Grid) -> Vec<Column> {
    let spelled = (0..named.len()).find(|&index| index != place && grid.holds_kinds(index));
    let kind = spelled.or_else(|| named.iter().position(|&column| column == Column::Kind));
    let mut seen = Vec::new();
    let meaning = |(index, &column): (usize, &Column)| match column {
        _ if Some(index) == kind => Column::Kind,
        Column::Unused | Column::Volume => column,
        Column::Kind | Column::IsRead if kind.is_some() => Column::Unknown,
        _ if seen.contains(&column) => Column::Unknown,
        _ => {
            seen.push(column);
            column
        }
    };
    named.iter().enumerate().map(meaning).collect()
}
