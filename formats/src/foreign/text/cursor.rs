//! The fields of a line, however they are separated.

use super::kinds::{kind_of_letter, kind_of_word};
use crate::AccessKind;

/// What a line should have held where the cursor stands.
#[derive(Clone, Copy, Debug)]
pub struct Expected(pub &'static str);

pub type Parsed<T> = Result<T, Expected>;

/// The most bytes in one access.
pub const MAX_SIZE: u64 = crate::limits::RANGE_BYTES;
pub const A_SIZE: Expected = Expected("a size in bytes, up to 64 GiB");

// The classes of bytes. Those below 16 are hex digits, and their own values.
const WORD: u8 = 16;
/// It may start a comment or a wide space, and otherwise belongs to a word.
const SPECIAL: u8 = 17;
const GAP: u8 = 18;
const END: u8 = 19;

static CLASS: [u8; 256] = {
    let mut classes = [WORD; 256];
    let mut byte = 0;
    while byte < 256 {
        classes[byte] = match byte as u8 {
            digit @ b'0'..=b'9' => digit - b'0',
            letter @ (b'a'..=b'f' | b'A'..=b'F') => (letter | 0x20) - b'a' + 10,
            b' ' | b'\t' | b',' | b';' | b':' | b'|' | b'"' | b'\'' | b'[' | b']' => GAP,
            // A form feed, and the Ctrl-Z with which DOS ends a file.
            0x0c | 0x1a => GAP,
            b'\n' | b'\r' => END,
            b'#' | b'/' | 0xc2 | 0xef => SPECIAL,
            _ => WORD,
        };
        byte += 1;
    }
    classes
};

/// What spreadsheets write in place of a value. They are not comments.
const CELL_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

pub fn is_cell_error(text: &[u8]) -> bool {
    CELL_ERRORS.iter().any(|error| text.starts_with(error.as_bytes()))
}

/// A place in some lines. After each field it stands at the next, or at the end of the line.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub text: &'a [u8],
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, at: 0 }
    }

    #[inline(always)]
    pub fn byte(&self, at: usize) -> u8 {
        self.text.get(at).copied().unwrap_or(b'\n')
    }

    #[inline(always)]
    fn class(&self, at: usize) -> u8 {
        CLASS[usize::from(self.byte(at))]
    }

    #[inline(always)]
    pub fn at_line_end(&self) -> bool {
        matches!(self.byte(self.at), b'\n' | b'\r')
    }

    /// Where the line ends.
    pub fn line_end(&self) -> usize {
        let rest = self.text.get(self.at..).unwrap_or_default();
        self.at + memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())
    }

    /// The rest of the line.
    pub fn rest(&self) -> &'a [u8] {
        self.text.get(self.at..self.line_end()).unwrap_or_default()
    }

    pub fn skip_rest(&mut self) {
        self.at = self.line_end();
    }

    /// Goes from the end of a line to the start of the next.
    #[inline(always)]
    pub fn next_line(&mut self) {
        if self.byte(self.at) == b'\r' {
            // A second conversion to CRLF doubles the CR.
            let doubled = self.text[self.at..].starts_with(b"\r\r\n");
            self.at += if doubled { 2 } else { usize::from(self.byte(self.at + 1) == b'\n') };
        }
        self.at += 1;
    }

    /// Skips separators, and a comment after them.
    #[inline(always)]
    pub fn skip_gap(&mut self) {
        loop {
            match self.class(self.at) {
                GAP => self.at += 1,
                SPECIAL => match special_gap(&self.text[self.at..]) {
                    0 => return,
                    length => self.at += length,
                },
                _ => return,
            }
        }
    }

    /// Goes to the first field of a line. A line that holds none has ended then.
    #[inline(always)]
    pub fn start_line(&mut self) {
        self.skip_gap();
        if matches!(self.byte(self.at), b'=' | b'-' | b'*' | b'`' | b'%') && is_aside(self.rest()) {
            self.skip_rest();
        }
    }

    #[inline(always)]
    fn ends_field(&self, at: usize) -> bool {
        let class = self.class(at);
        class >= GAP || class == SPECIAL && special_gap(&self.text[at..]) > 0
    }

    /// Moves on if a field that is not empty ends at `end`.
    #[inline(always)]
    pub fn finish_field(&mut self, digits_from: usize, end: usize) -> bool {
        let whole = end > digits_from && self.ends_field(end);
        if whole {
            self.at = end;
            self.skip_gap();
        }
        whole
    }

    /// The next field, whatever it holds. It is empty at the end of the line.
    pub fn word(&mut self) -> &'a [u8] {
        let (start, mut end) = (self.at, self.at);
        while !self.ends_field(end) {
            end += 1;
        }
        self.finish_field(start, end);
        self.text.get(start..end).unwrap_or_default()
    }

    /// Takes the next field if it is `word`, in any letter case.
    pub fn keyword(&mut self, word: &str) -> bool {
        let end = self.at + word.len();
        self.text.get(self.at..end).is_some_and(|field| field.eq_ignore_ascii_case(word.as_bytes()))
            && self.finish_field(self.at, end)
    }

    /// Takes the next field if it is one character for which `meaning`, given it in lower case,
    /// has a value.
    #[inline(always)]
    pub fn letter<T>(&mut self, meaning: impl FnOnce(u8) -> Option<T>) -> Option<T> {
        let value = meaning(self.byte(self.at).to_ascii_lowercase())?;
        self.finish_field(self.at, self.at + 1).then_some(value)
    }

    /// Takes the next field if it names a kind of access.
    #[inline(always)]
    pub fn kind(&mut self) -> Option<AccessKind> {
        if let Some(kind) = self.letter(kind_of_letter) {
            return Some(kind);
        }
        let mut ahead = *self;
        let kind = kind_of_word(ahead.word())?;
        *self = ahead;
        Some(kind)
    }

    /// Takes the next field if it is a hex number of up to 64 bits, with or without `0x`.
    #[inline(always)]
    pub fn hex(&mut self) -> Option<u64> {
        let mut ahead = *self;
        let value = ahead.hex_digits()?;
        self.finish_field(self.at, ahead.at).then_some(value)
    }

    /// Takes the next field if it is a decimal number of up to 64 bits.
    #[inline(always)]
    pub fn decimal(&mut self) -> Option<u64> {
        let mut ahead = *self;
        let value = ahead.decimal_digits()?;
        self.finish_field(self.at, ahead.at).then_some(value)
    }

    /// Takes a hex number and stops just after it, whatever follows.
    #[inline(always)]
    pub fn hex_digits(&mut self) -> Option<u64> {
        let prefixed = (self.byte(self.at + 1) | 0x20 == b'x') && self.byte(self.at) == b'0';
        let start = self.at + if prefixed { 2 } else { 0 };
        let (mut end, mut value) = (start, 0u64);
        while let digit @ ..16 = self.class(end) {
            value = value << 4 | u64::from(digit);
            end += 1;
        }
        self.at = end;
        let fits = end - start <= 16 || self.text[start..end - 16].iter().all(|&b| b == b'0');
        (fits && end > start).then_some(value)
    }

    /// Takes a decimal number and stops just after it, whatever follows.
    #[inline(always)]
    pub fn decimal_digits(&mut self) -> Option<u64> {
        let (start, mut end, mut value) = (self.at, self.at, 0u64);
        while let digit @ ..10 = self.byte(end).wrapping_sub(b'0') {
            value = value.wrapping_mul(10).wrapping_add(digit.into());
            end += 1;
        }
        self.at = end;
        let fits = end - start <= 19 || fits_in_64_bits(&self.text[start..end]);
        (fits && end > start).then_some(value)
    }

    /// Takes the bytes that are `wanted`, which no end of a line may be.
    #[inline(always)]
    pub fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let start = self.at;
        while wanted(self.byte(self.at)) {
            self.at += 1;
        }
        self.text.get(start..self.at).unwrap_or_default()
    }

    /// Takes the size of an access.
    #[inline(always)]
    pub fn size(&mut self) -> Parsed<u64> {
        let start = self.at;
        self.decimal().filter(|&size| size <= MAX_SIZE).ok_or_else(|| {
            self.at = start;
            A_SIZE
        })
    }
}

#[cold]
fn fits_in_64_bits(digits: &[u8]) -> bool {
    str::from_utf8(digits).is_ok_and(|digits| digits.parse::<u64>().is_ok())
}

/// The length of the comment, no-break space or byte-order mark with which `text` starts.
#[cold]
fn special_gap(text: &[u8]) -> usize {
    match text {
        [0xc2, 0xa0, ..] => 2,
        [0xef, 0xbb, 0xbf, ..] => 3,
        _ if is_cell_error(text) => 0,
        [b'#', ..] | [b'/', b'/', ..] => Cursor::new(text).line_end(),
        _ => 0,
    }
}

/// Whether a line is a rule, a code fence, a `%` comment, the `*` between two parts of a LIRS
/// trace, or one of Valgrind's messages, which start with `==PID==`, `--PID--` or `**PID**`.
#[cold]
fn is_aside(line: &[u8]) -> bool {
    match line.trim_ascii_end() {
        [b'%', ..] | [b'`', b'`', b'`', ..] => true,
        [b'*', rest @ ..] if rest.iter().all(|&byte| CLASS[usize::from(byte)] == GAP) => true,
        [mark, again, rest @ ..] if mark == again => {
            let inside = rest.iter().take_while(|&&b| b.is_ascii_digit() || b" :.".contains(&b));
            rest[inside.count()..].starts_with(&[*mark, *mark])
                || !rest.iter().any(u8::is_ascii_alphanumeric)
        }
        _ => false,
    }
}
