//! Chooses among the text formats.
//!
//! Each format proposes a [`Reading`] of the file's first lines, and the one under which most of
//! them make sense is taken. From then on, a line that does not make sense is an error.

use std::cmp::Reverse;

use crate::foreign::format::Syntax;
use crate::foreign::overrides::Overrides;
use crate::foreign::text::{Likeness, Line, Reading, Sample, encoding, excerpt, lines};
use crate::foreign::trace::{Decoder, ForeignTrace};
use crate::foreign::{FORMATS, Format, Hints};
use crate::open::stream::{Meter, Stream};
use crate::{Error, Result};

/// How much of a file is examined.
pub(super) const HEAD: usize = 128 << 10;

/// Opens a text file that starts with `head`.
pub(super) fn open(file: Stream, head: &[u8], hints: &Hints) -> Result<ForeignTrace> {
    let encoding = encoding::utf16(head);
    let transcoded = encoding.map(|encoding| encoding.decode_with_bom_removal(head).0);
    let mut text = transcoded.as_ref().map_or(head, |text| text.as_bytes());
    let is_control = |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    if text.iter().filter(is_control).count() > 2 + text.len() / 20 {
        return Err(match hints.format {
            Some(format) => Error::Refused(format!("it is binary, but {} is text", format.name)),
            None => unknown("it is neither text nor made of known records"),
        });
    }
    if head.len() == HEAD {
        text = lines::without_broken_end(text);
    }
    let sample = Sample::of(text);
    let given = &Overrides { named: hints.format.is_some(), radix: hints.radix, unit: hints.unit };
    let (format, reading) = match hints.format {
        Some(format @ Format { syntax: Syntax::Text(propose), .. }) => {
            (format, propose(&sample, given)?)
        }
        _ => choose(&sample, given)?,
    };
    let skipped = reading.last_skipped_line(&sample);
    if head.len() < HEAD && sample.is_whole && sample.lines_after(skipped).next().is_none() {
        return Err(match reading.header {
            Some(line) => Error::BadLine { line, reason: "no rows follow this header".into() },
            None => no_references(&sample),
        });
    }
    let mut notes = Vec::from_iter(title_note(&sample, &reading));
    let Reading { grammar, address_unit, notes: guesses, .. } = reading;
    notes.extend(guesses);
    let start = move |files: &[Stream], meter: &Meter| -> Result<Box<dyn Decoder>> {
        let reader = encoding::transcoded(files[0].reader(meter)?, encoding);
        Ok(Box::new(lines::Lines::new(reader, format.name, grammar.clone(), skipped)))
    };
    Ok(ForeignTrace::new(format.name, address_unit, vec![file], notes, Box::new(start)))
}

fn choose(sample: &Sample, given: &Overrides) -> Result<(&'static Format, Reading)> {
    let readings = FORMATS.iter().filter_map(|format| match format.syntax {
        Syntax::Text(propose) => Some((format, propose(sample, given).ok()?)),
        Syntax::Binary { .. } => None,
    });
    let titles = sample.lines_after(0).count() - sample.body().count();
    let likely = readings.filter(|(_, reading)| reading.likeness > Likeness::None);
    let tried = likely.map(|(format, reading)| (reading.sound_lines(sample), format, reading));
    // Prose with a number in it is no trace under a long title, but a header speaks for itself.
    let fitting = tried.filter(|(sound, _, reading)| match reading.header {
        Some(_) => *sound > 0 || reading.likeness >= Likeness::Strong,
        None => *sound > 0 && titles <= 8.max(*sound),
    });
    let best = fitting.min_by_key(|(sound, _, reading)| {
        // A word such as `page` may be a title, but outweighs a few wrong lines below it.
        let named = reading.header.is_some() && reading.likeness == Likeness::Strong;
        let weight = if named { 2 * sound } else { *sound };
        Reverse((reading.likeness == Likeness::Declared, weight, reading.likeness))
    });
    best.map(|(_, format, reading)| (format, reading)).ok_or_else(|| match sample.body().next() {
        Some(Line { number, text, .. }) => unknown(&format!(
            "line {number} is {}. A table needs a first line that names its columns (address or \
             page, and perhaps op and size); `--format pages` takes every number for a page",
            excerpt(text)
        )),
        None => no_references(sample),
    })
}

fn no_references(sample: &Sample) -> Error {
    if sample.lines.iter().any(|line| line.text.starts_with(b"==")) {
        return Error::Refused("it holds no references; lackey needs --trace-mem=yes".into());
    }
    match sample.lines_after(0).next() {
        Some(Line { number, text, .. }) => {
            unknown(&format!("it holds no references, and line {number} is {}", excerpt(text)))
        }
        None => Error::Refused("it holds no references, only comments and blank lines".into()),
    }
}

fn title_note(sample: &Sample, reading: &Reading) -> Option<String> {
    let end = reading.header.unwrap_or(sample.last_title_line + 1);
    let mut titles = sample.lines_after(0).take_while(|line| line.number < end);
    let (first, last) = (titles.next()?, titles.last());
    let lines = match last {
        Some(last) => format!("lines {} to {}", first.number, last.number),
        None => format!("line {}", first.number),
    };
    Some(format!("skipped {lines} as a heading: {}", excerpt(first.text)))
}

fn unknown(why: &str) -> Error {
    let names: Vec<&str> = FORMATS.iter().map(Format::name).collect();
    Error::Refused(format!(
        "it is not a tape, a bundle or a trace in a known format: {why}. \
         --format takes one of {}",
        names.join(", ")
    ))
}
