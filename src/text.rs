//! Numbers, names and tables as people read them.

use comfy_table::{CellAlignment, Table, presets};
pub use pagetape::internal::words::{bytes, count, several};

use crate::cli::transcript;

/// `text` with control and direction-changing characters spelled out, so that a name from a
/// stranger's trace cannot drive the terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Says something on stderr. Unlike `eprintln!`, it does not panic when stderr is closed.
pub fn say(message: impl std::fmt::Display) {
    use std::io::Write;
    let message = message.to_string();
    if transcript::keep(|captured| captured.messages.push(message.clone())) {
        return;
    }
    let lines: Vec<String> = message.lines().map(printable).collect();
    let _ = writeln!(std::io::stderr(), "pagetape: {}", lines.join("\n"));
}

/// `text` in lines that fit a screen. The first starts with `lead`, and the others are indented.
pub fn wrapped(lead: &str, text: &str) -> String {
    const WIDTH: usize = 100;
    let (text, mut lines) = (printable(text), vec![String::from(lead)]);
    for (index, word) in text.split_whitespace().enumerate() {
        match lines.last_mut() {
            Some(line) if index == 0 => *line += word,
            Some(line) if line.chars().count() + word.chars().count() < WIDTH => {
                *line += &format!(" {word}");
            }
            _ => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n")
}

/// A table without borders. Columns that hold only numbers are aligned to the right.
pub fn table<H: AsRef<str>>(header: &[H], rows: &[Vec<String>]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    if !header.is_empty() {
        table.set_header(header.iter().map(|name| printable(name.as_ref())));
    }
    table.add_rows(rows.iter().map(|row| row.iter().map(|cell| printable(cell))));
    for (index, column) in table.column_iter_mut().enumerate() {
        let is_number =
            |cell: &String| cell.chars().next().is_none_or(|c| c.is_ascii_digit() || c == '-');
        if !header.is_empty() && rows.iter().filter_map(|row| row.get(index)).all(is_number) {
            column.set_cell_alignment(CellAlignment::Right);
        }
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// The same table in Markdown.
pub fn markdown_table<H: AsRef<str>>(header: &[H], rows: &[Vec<String>]) -> String {
    let escaped = |cell: &str| {
        let escape = |c: char| "\\|*_`<[".contains(c).then_some('\\').into_iter().chain([c]);
        printable(cell).chars().flat_map(escape).collect::<String>()
    };
    let mut table = Table::new();
    table.load_style(presets::ASCII_MARKDOWN);
    table.set_header(header.iter().map(|name| escaped(name.as_ref())));
    table.add_rows(rows.iter().map(|row| row.iter().map(|cell| escaped(cell))));
    table.trim_fmt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_become_text() {
        assert_eq!(printable("a\x1b[2Jé\n"), "a\\u{1b}[2Jé\\n");
    }
}
