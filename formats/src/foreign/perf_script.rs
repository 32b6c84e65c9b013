//! The samples that `perf script` prints, with `addr` and any other fields.
//!
//! Whatever `-F` lists, perf prints `comm pid/tid [cpu] time: period event: addr`, then the
//! address's symbol, the data source, the weight, and `ip` with its symbol. Nothing labels them, so
//! the address is known by its place and its width: it is the first field of 16 hex columns.

use memchr::memmem;

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Likeness, Line, Parsed, Reading, Sample, kind_of_word,
    numbers,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "perf-script",
    summary: "the samples of `perf script`, with `addr` among its fields",
    syntax: Syntax::Text(propose),
    layout: None,
};

pub(super) const SAMPLES: &str = "perf's samples are only some of a program's references";
pub(super) const WITHOUT_ADDRESS: &str = "samples without a data address were skipped";
pub(super) const NO_ADDRESSES: &str = "it is the output of perf script, but has no data \
     addresses; record with `perf record -d`, and print with `perf script -F +pid,+addr`";

/// The columns of an address, and of a command's name.
const WIDTH: usize = 16;

/// What stands between spaces.
#[derive(Clone, Copy)]
struct Token<'a> {
    text: &'a [u8],
    /// With the spaces before it, and one more at the start of a line.
    width: usize,
}

impl Token<'_> {
    fn hex(self) -> Option<u64> {
        self.text.iter().all(u8::is_ascii_hexdigit).then(|| numbers::hex(self.text))?
    }

    fn ids(self) -> Option<(u64, u64)> {
        let (process, thread) = str::from_utf8(self.text).ok()?.split_once('/')?;
        let id = |text: &str| text.parse().ok().map(i64::cast_unsigned);
        id(process).zip(id(thread))
    }

    fn is_time(self) -> bool {
        matches!(self.text, [digits @ .., b':'] if digits.contains(&b'.') && digits.iter().all(|b| b.is_ascii_digit() || *b == b'.'))
    }

    fn is_event(self) -> bool {
        matches!(self.text, [first, .., b':'] if first.is_ascii_alphabetic())
    }

    fn is_cpu(self) -> bool {
        matches!(self.text, [b'[', digits @ .., b']'] if numbers::decimal(digits).is_some())
    }

    /// Whether only perf would print it before an address.
    fn is_mark(self) -> bool {
        self.is_time() || self.is_event() || self.is_cpu() || self.ids().is_some()
    }
}

fn tokens(line: &[u8]) -> Vec<Token<'_>> {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let mut spaces = 0;
    let token = |text: &'_ [u8]| {
        spaces += 1;
        (!text.is_empty()).then(|| std::mem::take(&mut spaces) + text.len())
    };
    let parts = line.split(|byte| b" \t".contains(byte));
    let widths = parts.clone().map(token);
    parts.zip(widths).filter_map(|(text, width)| Some(Token { text, width: width? })).collect()
}

/// How a file lays its samples out.
#[derive(Clone, Copy)]
struct Script {
    /// It still has perf's spacing.
    is_aligned: bool,
    /// Lines start with a command's name, which may look like hex, as `dd` does.
    has_command: bool,
    /// Samples have a time, an event, a CPU or `pid/tid`.
    is_marked: bool,
    has_call_chains: bool,
}

/// One sample.
struct Event<'a> {
    address: &'a [u8],
    kind: AccessKind,
    process: Option<u64>,
    thread: u64,
}

impl Script {
    fn event<'a>(self, line: &'a [u8]) -> Option<Event<'a>> {
        let tokens = tokens(line);
        let at = self.address_at(&tokens)?;
        let (before, after) = (&tokens[..at], &tokens[at + 1..]);
        let is_store = |token: &Token| {
            token.is_event() && memmem::find(&token.text.to_ascii_lowercase(), b"store").is_some()
        };
        let stores = before.iter().any(is_store)
            || after.iter().any(|token| token.text.starts_with(b"STORE|"));
        let mut kind = if stores { AccessKind::Store } else { AccessKind::Load };
        // The page-fault tracepoints give x86's error code.
        let code =
            after.iter().find_map(|token| numbers::hex(token.text.strip_prefix(b"error_code=")?));
        match code {
            Some(code) if code & 0x10 != 0 => kind = AccessKind::Fetch,
            Some(code) if code & 0x02 != 0 => kind = AccessKind::Store,
            _ => {}
        }

        let ids = before.iter().find_map(|token| token.ids());
        // A lone id stands before the CPU and the time. A period is wider, and stands after them.
        let early = before.iter().take_while(|token| !token.is_cpu() && !token.is_time());
        let lone =
            early.filter(|token| token.width < 10).filter_map(|token| numbers::decimal(token.text));
        let thread = ids.map(|ids| ids.1).or(lone.last()).unwrap_or(0);
        let address = tokens[at].text.strip_prefix(b"address=").unwrap_or(tokens[at].text);
        Some(Event { address, kind, process: ids.map(|ids| ids.0), thread })
    }

    /// Whether a line holds the fields after `ip`, which a call chain pushes below itself.
    fn is_end_of_chain(self, line: &[u8]) -> bool {
        self.has_call_chains
            && line.starts_with(b" ")
            && match self.is_marked {
                true => !tokens(line).iter().any(|token| token.is_mark()),
                false => self.event(line).is_none(),
            }
    }

    fn address_at(self, tokens: &[Token]) -> Option<usize> {
        let is_field =
            |token: &Token| token.hex().is_some() && (!self.is_aligned || token.width > WIDTH);
        let is_tail = |token: &Token| token.text.starts_with(b"(") || token.text.starts_with(b"|");
        let head = tokens.iter().take_while(|token| !is_tail(token)).count();
        let marked = tokens[..head].iter().rposition(|token| token.is_mark());
        let from = marked.map_or(self.has_command.into(), |mark| mark + 1);
        if tokens.get(from)?.text.starts_with(b"address=") {
            return Some(from);
        }
        let at = match self.is_aligned {
            true => from + tokens[from..].iter().position(is_field)?,
            false => marked.map(|_| from).filter(|&at| is_field(&tokens[at]))?,
        };
        let rest = &tokens[at + 1..];
        let is_data_source = rest.first().is_some_and(|next| next.text.starts_with(b"|"));
        // An `ip` comes last, and has one more space before it than an `addr`.
        let is_ip = !rest.iter().any(is_field)
            && match at.checked_sub(1).map(|before| tokens[before]) {
                _ if !self.is_aligned => rest.first().is_some_and(|next| next.text.contains(&b'+')),
                Some(before) if !before.text.ends_with(b":") => {
                    tokens[at].width == WIDTH + 2 + id_padding(before)
                }
                _ => tokens[at].width == WIDTH + 2,
            };
        (!is_data_source && !is_ip).then_some(at)
    }
}

/// The spaces with which perf fills the thread's id in `pid/tid` up to 5 columns. Later versions
/// fill it to 7, which cannot be told from the space before an `ip` if the id has 6 digits.
fn id_padding(token: Token) -> usize {
    match token.ids().map(|(_, thread)| thread.cast_signed().to_string().len()) {
        Some(6) => 1,
        Some(digits) => 5usize.saturating_sub(digits),
        None => 0,
    }
}

/// Whether a line is no sample, but a frame of a call chain, a source line or another record.
fn is_aside(line: &[u8]) -> bool {
    let is_source = matches!(line, [b' ', b' ', rest @ ..] if !rest.contains(&b' ') && rest.iter().any(|b| b":[".contains(b)));
    line.starts_with(b"\t") || is_source || memmem::find(line, b"PERF_RECORD_").is_some()
}

fn propose(sample: &Sample, _: &Overrides) -> Result<Reading> {
    let is_frame = |line: &Line| line.text.starts_with(b"\t");
    let has_call_chains = sample.lines.iter().any(is_frame);
    let ends_chain =
        |line: &Line| line.number > 1 && is_frame(&sample.lines[line.number as usize - 2]);
    let lines =
        sample.lines_after(0).filter(|line| !is_aside(line.text) && !ends_chain(line)).take(256);
    let split = Vec::from_iter(lines.clone().map(|line| tokens(line.text)));
    let most = |test: &dyn Fn(&[Token]) -> bool| {
        2 * split.iter().filter(|line| test(line)).count() > split.len()
    };
    let is_field = |token: &Token| token.width > WIDTH && token.hex().is_some();
    let is_marked = most(&|line| line.iter().any(|token| token.is_mark()));
    let is_name =
        |token: &Token| token.hex().is_none() || token.text.len() <= 3 && token.width > WIDTH;
    let script = Script {
        is_aligned: most(&|line| line.iter().any(is_field)),
        has_command: most(&|line| line.len() > 1 && is_name(&line[0])),
        is_marked,
        has_call_chains,
    };

    let events = Vec::from_iter(lines.clone().filter_map(|line| script.event(line.text)));
    let addresses = Evidence::of(events.iter().map(|event| event.address));
    // Other tools print `%16x` too, beside an R or a W.
    let is_kind = |token: &Token| token.text != b"ld" && kind_of_word(token.text).is_some();
    let is_padded =
        most(&|line| line.iter().any(|token| is_field(token) && token.text.len() < WIDTH));
    let is_perfs = is_marked || is_padded && !most(&|line| line.iter().any(is_kind));
    let is_hex = addresses.address_radix() == Some(Radix::Hex) && addresses.widest > 3;
    let is_one_field = most(&|line| line.len() == 1);

    let has_threads =
        events.iter().any(|event| event.process.is_none() && event.thread != events[0].thread);
    let threads =
        "took the ids for threads of one process; `perf script -F +pid,+tid` tells them apart";
    let mut reading = Reading::new(script, 1, sample).starting_at(sample, Reading::is_sound);
    reading.likeness = Likeness::Weak;
    Ok(reading
        .only_if(is_perfs && is_hex && !is_one_field)
        .noting(Some(SAMPLES))
        .noting(has_threads.then_some(threads)))
}

/// Whether the lines have perf's times and events, though no format could read them.
pub(super) fn lacks_addresses(sample: &Sample) -> bool {
    sample.lines_after(0).take(8).any(|line| {
        let tokens = tokens(line.text);
        tokens.iter().skip_while(|token| !token.is_time()).any(|token| token.is_event())
    })
}

impl Grammar for Script {
    fn fields(&self, cursor: &mut Cursor, start: usize, batch: &mut Batch) -> Parsed<()> {
        let line = &cursor.text[start..cursor.line_end()];
        if !is_aside(line) && !self.is_end_of_chain(line) {
            const A_SAMPLE: Expected = Expected("a sample with a data address");
            let event = self.event(line).ok_or(A_SAMPLE)?;
            let address = numbers::hex(event.address).ok_or(A_SAMPLE)?;
            if address == 0 {
                batch.note(WITHOUT_ADDRESS);
            } else if batch.switch_to(event.process.unwrap_or(0), event.thread) {
                batch.push(event.kind, address, 0);
            } else {
                return Err(Expected(TOO_MANY_THREADS));
            }
        }
        cursor.skip_rest();
        Ok(())
    }
}
