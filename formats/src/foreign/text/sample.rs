//! The first lines of a file, from which its format is told.

use std::collections::HashSet;

use super::cursor::Cursor;
use super::kinds::kind_of_word;
use super::numbers::{self, Grouped};

const MAX_LINES: usize = 4096;

pub struct Line<'a> {
    /// Counted from 1.
    pub number: u64,
    pub text: &'a [u8],
    /// None in a blank line or a comment.
    pub fields: Vec<&'a [u8]>,
}

impl<'a> Line<'a> {
    /// The field at `index`, or an empty one.
    pub fn field(&self, index: usize) -> &'a [u8] {
        self.fields.get(index).copied().unwrap_or_default()
    }

    /// Whether it could be a title or a header.
    pub fn is_words(&self) -> bool {
        is_title(&self.fields)
    }

    /// Whether most of its three or more fields are numbers, kinds or words where the other's are.
    fn resembles(&self, other: &Line) -> bool {
        let is_alike = |(a, b): &(&&[u8], &&[u8])| {
            a == b
                || numbers::is_number(a) && numbers::is_number(b)
                || kind_of_word(a).and(kind_of_word(b)).is_some()
        };
        let alike = self.fields.iter().zip(&other.fields).filter(is_alike).count();
        self.fields.len() > 2 && 2 * alike > self.fields.len()
    }

    /// Which of its fields are numbers.
    fn shape(&self) -> Vec<bool> {
        self.fields.iter().map(|field| has_digit(field) && numbers::is_number(field)).collect()
    }
}

pub struct Sample<'a> {
    pub lines: Vec<Line<'a>>,
    /// The number of the last line of the title and header; 0 if there are none.
    pub last_title_line: u64,
    /// No line of the text was left out.
    pub is_whole: bool,
}

impl<'a> Sample<'a> {
    pub fn of(text: &'a [u8]) -> Self {
        let (mut cursor, mut lines) = (Cursor::new(text), Vec::new());
        while cursor.at < text.len() && lines.len() < MAX_LINES {
            let (number, text) = (lines.len() as u64 + 1, cursor.rest());
            lines.push(Line { number, text, fields: split(text, |_| None) });
            cursor.skip_rest();
            cursor.next_line();
        }
        join_thousands(&mut lines);
        let mut sample = Self { lines, last_title_line: 0, is_whole: cursor.at >= text.len() };
        sample.last_title_line = sample.end_of_title();
        let counts = sample.end_of_counts().or_else(|| sample.exact_count());
        sample.last_title_line = counts.unwrap_or(sample.last_title_line);
        sample
    }

    fn end_of_title(&self) -> u64 {
        let filled = Vec::from_iter(self.lines_after(0));
        // Where the rows hold words too, they are known by being like the rows further down.
        let wordy = filled.last().is_some_and(|last| last.is_words());
        let later = filled[filled.len() / 2..].iter().filter(|_| wordy);
        let shapes: HashSet<_> = later.map(|line| line.shape()).collect();
        let is_mistyped_row = |line: &Line| {
            filled.len() > 1 && filled.last().is_some_and(|last| line.resembles(last))
        };
        let is_row = |line: &Line| {
            has_digit(line.text) && (shapes.contains(&line.shape()) || is_mistyped_row(line))
        };
        let titles = filled.iter().take_while(|line| line.is_words() && !is_row(line));
        titles.last().map_or(0, |line| line.number)
    }

    /// The last of the lines with which course handouts give the numbers of pages and frames.
    fn end_of_counts(&self) -> Option<u64> {
        let is_count = |field: &&[u8]| field[0] != b'0' && numbers::decimal(field).is_some();
        let counts = self.body().take(3).take_while(|line| line.fields.iter().all(is_count));
        let last = counts.last()?.number;
        let has_kind = |line: &Line| line.fields.iter().any(|field| kind_of_word(field).is_some());
        let first_row = self.lines_after(last).next()?;
        (first_row.fields.len() > 1 && has_kind(first_row)).then_some(last)
    }

    /// A first line that says just how many numbers or rows follow.
    fn exact_count(&self) -> Option<u64> {
        let mut body = self.body();
        let (first, second) = (body.next()?, body.clone().next()?);
        let [digits] = first.fields[..] else { return None };
        let count = usize::try_from(numbers::decimal(digits)?).ok()?;
        let fields: usize = body.clone().map(|line| line.fields.len()).sum();
        let is_exact = self.is_whole && (count == fields || count == body.count());
        (second.fields.len() > 1 && is_exact).then_some(first.number)
    }

    /// The lines with fields that come after line `number`.
    pub fn lines_after(&self, number: u64) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.lines.iter().skip(number as usize).filter(|line| !line.fields.is_empty())
    }

    /// The lines with fields, below the title.
    pub fn body(&self) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.lines_after(self.last_title_line)
    }

    /// The lines of the body that have some layout. A format is judged by these, so that one bad
    /// line is refused by its number and does not hide the format.
    pub fn rows(&self, has_layout: impl Fn(&Line) -> bool) -> Rows<'_, 'a> {
        Rows(self.body().filter(|line| has_layout(line)).collect())
    }
}

pub struct Rows<'s, 'a>(pub Vec<&'s Line<'a>>);

impl<'a> Rows<'_, 'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The field at `index` in each row that has one.
    pub fn column(&self, index: usize) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.0.iter().filter_map(move |line| line.fields.get(index).copied())
    }

    pub fn such_that(&self, test: impl Fn(&Line) -> bool) -> Self {
        Self(self.0.iter().copied().filter(|line| test(line)).collect())
    }

    pub fn any(&self, test: impl Fn(&Line) -> bool) -> bool {
        self.0.iter().any(|line| test(line))
    }

    pub fn all(&self, test: impl Fn(&Line) -> bool) -> bool {
        self.0.iter().all(|line| test(line))
    }

    /// Whether more than half pass the test.
    pub fn most(&self, test: impl Fn(&Line) -> bool) -> bool {
        2 * self.0.iter().filter(|line| test(line)).count() > self.0.len()
    }
}

/// The fields of a line. `joined` may give the length of one that holds separators.
fn split(line: &[u8], joined: impl Fn(&[u8]) -> Option<usize>) -> Vec<&[u8]> {
    let (mut cursor, mut fields) = (Cursor::new(line), Vec::new());
    cursor.start_line();
    while !cursor.at_line_end() {
        let start = cursor.at;
        fields.push(match joined(&line[start..]) {
            Some(length) if cursor.finish_field(start, start + length) => &line[start..][..length],
            _ => cursor.word(),
        });
    }
    fields
}

/// Makes one field of `1,048,576`, if each line is then one number, perhaps with a kind of access,
/// and something shows that the groups are not columns.
fn join_thousands(lines: &mut [Line]) {
    let joined = |text| split(text, |rest| Some(Grouped::at_start(rest)?.length));
    let (mut fewest, mut most, mut is_shown) = (usize::MAX, 0, false);
    let filled = lines.iter().filter(|line| !line.fields.is_empty());
    for line in filled.filter(|line| !line.is_words()) {
        let mut fields = joined(line.text);
        fields.retain(|field| kind_of_word(field).is_none());
        let [field] = fields[..] else { return };
        let groups = match Grouped::whole(field) {
            Some(number) => {
                let separates_columns = [",", " "].contains(&number.mark);
                let is_quoted = line.text.contains(&b'"');
                is_shown |= number.has_padded_group || !separates_columns || is_quoted;
                number.groups
            }
            None if field.len() > 3 && numbers::hex(field).is_some() => return,
            None => 1,
        };
        (fewest, most) = (fewest.min(groups), most.max(groups));
    }
    if is_shown || fewest < most && most <= 3 {
        lines.iter_mut().for_each(|line| line.fields = joined(line.text));
    }
}

fn has_digit(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_digit)
}

/// Whether a line is words. One that could be a mistyped reference is not: it must be refused.
fn is_title(fields: &[&[u8]]) -> bool {
    let is_data = |field: &[u8]| kind_of_word(field).is_some() || numbers::is_number(field);
    let is_word = |field: &[u8]| {
        let is_letter = |byte: &u8| byte.is_ascii_alphabetic() || !byte.is_ascii();
        let is_date = field.iter().filter(|byte| b"-/.".contains(byte)).count() == 2;
        let spelled = field.split(|byte| !is_letter(byte)).any(|letters| letters.len() > 2);
        !is_data(field) && (is_date || !has_digit(field) || spelled && !has_digit(&field[..1]))
    };
    let is_number = |field: &&[u8]| has_digit(field) && is_data(field);
    match fields {
        // References after a label.
        _ if fields.windows(6).any(|run| run.iter().all(is_number)) => false,
        [address, _] if address.len() >= 6 && is_number(address) => false,
        [a, [b'R' | b'W' | b'r' | b'w']] if has_digit(a) => false,
        [[b'0', b'x' | b'X', ..], ..] => false,
        [mark, _] if mark.eq_ignore_ascii_case(b"SB") => false,
        [a, b, ..] if is_data(a) && is_data(b) && (has_digit(a) || has_digit(b)) => false,
        // One stray letter beside a number is a wrong kind of access.
        _ if fields.iter().any(|field| has_digit(field)) => {
            fields.iter().any(|field| field.len() > 1 && is_word(field))
        }
        _ => fields.iter().any(|field| is_word(field)),
    }
}
