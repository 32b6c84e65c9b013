//! Feeds a file to a grammar, in pieces that end with a line.

use std::sync::Arc;

use super::cursor::{Cursor, Expected, Parsed};
use crate::foreign::batch::Batch;
use crate::foreign::trace::Decoder;
use crate::open::stream::Reader;
use crate::{Error, Result};

const PIECE: usize = 64 << 10;
const MAX_LINE: usize = 1 << 20;

/// What the lines of a format hold.
pub trait Grammar: Send + Sync {
    /// Reads the fields of the line that starts at `start`. The cursor is at the first of them,
    /// and is left after the last, or at the one that is wrong.
    fn fields(&self, cursor: &mut Cursor, start: usize, batch: &mut Batch) -> Parsed<()>;

    /// What a message shows of the field that is wrong.
    fn culprit<'a>(&self, mut cursor: Cursor<'a>) -> &'a [u8] {
        cursor.word()
    }

    /// Whether a line is just a list of numbers, which may be of any length.
    fn is_list(&self) -> bool {
        false
    }

    /// Reads lines until the text ends or the batch is full, and adds them to `count`. A failure
    /// gives the start of its line. This loop is compiled for each grammar.
    fn lines(
        &self,
        place: &mut Cursor,
        count: &mut u64,
        batch: &mut Batch,
    ) -> Result<(), (usize, Expected)> {
        let (mut cursor, mut lines, mut outcome) = (*place, *count, Ok(()));
        while cursor.at < cursor.text.len() && !batch.is_full() {
            let start = cursor.at;
            lines += 1;
            cursor.start_line();
            if !cursor.at_line_end() {
                let read = self.fields(&mut cursor, start, batch);
                if read.is_err() || !cursor.at_line_end() {
                    outcome = Err((start, read.err().unwrap_or(Expected("the end of the line"))));
                    break;
                }
            }
            cursor.next_line();
        }
        (*place, *count) = (cursor, lines);
        outcome
    }
}

pub struct Lines {
    reader: Reader,
    format: &'static str,
    grammar: Arc<dyn Grammar>,
    /// The lines up to this one are the title and header.
    skipped: u64,
    /// How many lines have been read.
    count: u64,
    buffer: Vec<u8>,
    /// `buffer[taken..whole]` is whole lines, and `buffer[whole..filled]` the start of another.
    taken: usize,
    whole: usize,
    filled: usize,
    /// The last of the whole lines is only the first part of a long list.
    divided: bool,
}

impl Lines {
    pub fn new(
        reader: Reader,
        format: &'static str,
        grammar: Arc<dyn Grammar>,
        skipped: u64,
    ) -> Self {
        let (buffer, count, taken, whole, filled) = (vec![0; PIECE], 0, 0, 0, 0);
        Self {
            reader,
            format,
            grammar,
            skipped,
            count,
            buffer,
            taken,
            whole,
            filled,
            divided: false,
        }
    }

    /// Reads on until the buffer holds a whole line, or the file has ended.
    fn refill(&mut self) -> Result<()> {
        self.buffer.copy_within(self.whole..self.filled, 0);
        (self.filled, self.taken) = (self.filled - self.whole, 0);
        self.count -= u64::from(std::mem::take(&mut self.divided));
        loop {
            while self.filled < self.buffer.len() {
                match self.reader.read(&mut self.buffer[self.filled..])? {
                    0 => {
                        self.whole = self.filled;
                        return Ok(());
                    }
                    length => self.filled += length,
                }
            }
            if let Some(whole) = whole_lines(&self.buffer) {
                self.whole = whole;
                return Ok(());
            }
            if self.grammar.is_list()
                && self.count >= self.skipped
                && let Some(whole) = whole_numbers(&self.buffer)
            {
                (self.whole, self.divided) = (whole, true);
                return Ok(());
            }
            if self.buffer.len() >= MAX_LINE {
                let reason = "it is longer than the limit of 1 MiB".into();
                return Err(Error::BadLine { line: self.count + 1, reason });
            }
            self.buffer.resize(2 * self.buffer.len(), 0);
        }
    }
}

/// The length of the whole lines in `text`, which goes on.
fn whole_lines(text: &[u8]) -> Option<usize> {
    // The LF that belongs to a CR or two at the very end may be still to come.
    let last_return = || memchr::memrchr(b'\r', &text[..text.len().saturating_sub(2)]);
    memchr::memrchr(b'\n', text).or_else(last_return).map(|end| end + 1)
}

/// Where the last number starts, in part of a line that holds nothing but numbers.
fn whole_numbers(text: &[u8]) -> Option<usize> {
    let separates = |byte: &u8| b" \t,;[]".contains(byte);
    let mut bytes = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).iter();
    let plain =
        bytes.all(|byte| byte.is_ascii_hexdigit() || b"xX\r".contains(byte) || separates(byte));
    let last = text.windows(2).rposition(|pair| separates(&pair[0]) && pair[1].is_ascii_hexdigit());
    last.filter(|_| plain).map(|at| at + 1)
}

/// The start of a file without its last, broken line; of a long list, only the last number goes.
pub fn without_broken_end(text: &[u8]) -> &[u8] {
    let lines = whole_lines(text);
    let rest = &text[lines.unwrap_or(0)..];
    match whole_numbers(rest).filter(|_| rest.len() > text.len() / 2) {
        Some(numbers) => &text[..lines.unwrap_or(0) + numbers],
        None => &text[..lines.unwrap_or(text.len())],
    }
}

impl Decoder for Lines {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        if self.taken >= self.whole {
            self.refill()?;
        }
        let mut cursor = Cursor { text: &self.buffer[..self.whole], at: self.taken };
        while self.count < self.skipped && cursor.at < self.whole {
            cursor.skip_rest();
            cursor.next_line();
            self.count += 1;
        }
        if let Err((start, Expected(what))) =
            self.grammar.lines(&mut cursor, &mut self.count, batch)
        {
            let line = excerpt(Cursor { at: start, ..cursor }.rest());
            let found = match self.grammar.culprit(cursor) {
                [] => "nothing".into(),
                field => excerpt(field),
            };
            let reason = format!(
                "expected {what}, but found {found} in {line} \
                 (read as {}; --format or --columns changes that)",
                self.format
            );
            return Err(Error::BadLine { line: self.count, reason });
        }
        self.taken = cursor.at;
        Ok(self.whole > 0)
    }
}

/// The start of some text, in quotes, for a message.
pub fn excerpt(text: &[u8]) -> String {
    const LENGTH: usize = 60;
    let text = text.trim_ascii();
    let shown = String::from_utf8_lossy(&text[..text.len().min(LENGTH)]).replace('\t', " ");
    format!("`{shown}{}`", if text.len() > LENGTH { "..." } else { "" })
}
