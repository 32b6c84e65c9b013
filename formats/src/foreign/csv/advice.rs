//! Shows a refused file's first lines, with a guess at each column and the flag that confirms it.

use super::cells::Cells;
use super::grid::Grid;
use super::guess;
use super::unnamed::data_lines;
use crate::foreign::columns::{COLUMN_NAMES, Column, MAX_COLUMNS};
use crate::foreign::text::{Line, Sample};

const SHOWN_ROWS: usize = 4;
const SHOWN_CHARACTERS: usize = 24;

/// Lines that follow a refusal. There are none for a file without rows.
pub fn advice(sample: &Sample) -> Option<String> {
    let lines = data_lines(sample);
    let grid = Grid::candidates(&lines).into_iter().next()?;
    let filled = |row: &Vec<&[u8]>| row.iter().rposition(|cell| !cell.is_empty()).map(|at| at + 1);
    let width = grid.rows.iter().filter_map(filled).max()?;
    if width > MAX_COLUMNS {
        return None;
    }
    let first = lines.first()?.number;
    let header = sample.lines_after(0).take_while(|line| line.number < first).last();
    let header = header.map(|line| (line, Vec::from_iter(Cells::new(line.text, grid.separator))));
    let header = header.filter(|(_, names)| filled(names) == Some(width));

    let mut columns = vec![Column::Unknown; width];
    for (index, name) in header.iter().flat_map(|(_, names)| &names[..width]).enumerate() {
        let column = Column::named(name);
        let is_repeated = column != Column::Volume && columns.contains(&column);
        columns[index] = match column {
            Column::Id | Column::Unknown => Column::Unknown,
            _ if is_repeated => Column::Unused,
            _ => column,
        };
    }
    guess::complete(&mut columns, &grid);
    let names = Vec::from_iter(columns.iter().map(|column| column.name()));

    let shown = header.iter().map(|(line, names)| (*line, names));
    let shown = shown.chain(lines.iter().copied().zip(&grid.rows).take(SHOWN_ROWS));
    let mut table = Vec::from_iter(shown.map(|(line, cells)| labelled(line, cells)));
    table.push(["guess:"].iter().chain(&names).map(|name| name.to_string()).collect());
    let list = names.join(",");
    Some(format!(
        "\n{}\nIf the guess is right, add `--columns {list}`. Otherwise correct it: {COLUMN_NAMES}.",
        aligned(&table)
    ))
}

fn labelled(line: &Line, cells: &[&[u8]]) -> Vec<String> {
    let short =
        |cell: &&[u8]| String::from_utf8_lossy(cell).chars().take(SHOWN_CHARACTERS).collect();
    let cells = cells.iter().take(MAX_COLUMNS).map(short);
    std::iter::once(format!("line {}:", line.number)).chain(cells).collect()
}

fn aligned(table: &[Vec<String>]) -> String {
    let width = |index| {
        let cells = table.iter().filter_map(|row| row.get(index));
        cells.map(|cell: &String| cell.chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(at, cell)| format!("  {cell:0$}", width(at)));
        cells.collect::<String>().trim_end().to_owned()
    };
    table.iter().map(line).collect::<Vec<_>>().join("\n")
}
