//! Splits the lines of a table into cells.

use crate::foreign::text::Cursor;

/// The marks that separate cells, of which the earlier are less likely to stand inside one.
pub const MARKS: [u8; 4] = *b"\t;|,";
/// As a separator, any run of spaces.
pub const SPACES: u8 = b' ';
/// As a separator, any mixture of spaces and marks, as in `0x400810: R 602040,8`. No line holds it.
pub const MIXED: u8 = b'\n';

/// The cells of a line, without the spaces and quotes around them.
pub struct Cells<'a> {
    line: &'a [u8],
    separator: u8,
    /// Where the next cell starts; past the end after the last.
    pub next: usize,
    /// The last cell lacks its closing quote.
    pub unclosed: bool,
}

impl<'a> Cells<'a> {
    pub fn new(line: &'a [u8], separator: u8) -> Self {
        let line = if separator == SPACES { line.trim_ascii_end() } else { line };
        let next = if line.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
        Self { line, separator, next, unclosed: false }
    }

    fn next_field(&mut self) -> Option<&'a [u8]> {
        let mut cursor = Cursor { text: self.line, at: self.next };
        cursor.skip_gap();
        let field = cursor.word();
        self.next = cursor.at;
        (!field.is_empty()).then_some(field)
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        if self.separator == MIXED {
            return self.next_field();
        }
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
