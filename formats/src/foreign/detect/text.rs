//! Chooses among the text formats.
//!
//! Each format proposes a [`Reading`] of the file's first lines, and says whether the values bear
//! it out. The one under which most lines make sense is taken, unless the values speak against it:
//! then the file is refused. From then on, a line that does not make sense is an error.

use std::cmp::Reverse;

use crate::foreign::format::Syntax;
use crate::foreign::overrides::Overrides;
use crate::foreign::text::{Likeness, Line, Reading, Sample, encoding, excerpt, lines};
use crate::foreign::trace::{Decoder, ForeignTrace};
use crate::foreign::{FORMATS, Format, Hints, csv, perf_script};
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
    let (format, reading) = match (hints.format, &hints.columns) {
        (Some(format), Some(_)) if format.name != csv::FORMAT.name => {
            let name = format.name;
            return Err(Error::Refused(format!("give --columns or --format {name}, not both")));
        }
        (_, Some(columns)) => {
            (&csv::FORMAT, csv::with_columns(columns.as_slice(), &sample, given)?)
        }
        (Some(format @ Format { syntax: Syntax::Text(propose), .. }), _) => {
            (format, propose(&sample, given)?)
        }
        _ => choose(&sample, given)?,
    };
    let is_empty = sample.lines_after(reading.skipped).next().is_none();
    if head.len() < HEAD && sample.is_whole && is_empty {
        let reason = "no rows follow this header".into();
        return Err(match reading.has_header {
            true => Error::BadLine { line: reading.skipped, reason },
            false => no_references(&sample),
        });
    }
    let mut notes = Vec::from_iter(title_note(&sample, &reading));
    let Reading { grammar, address_unit, notes: guesses, skipped, .. } = reading;
    notes.extend(guesses);
    let name = format.name;
    let start = move |files: &[Stream], meter: &Meter| -> Result<Box<dyn Decoder>> {
        let reader = encoding::transcoded(files[0].reader(meter)?, encoding);
        Ok(Box::new(lines::Lines::new(reader, name, grammar.clone(), skipped)))
    };
    Ok(ForeignTrace::new(name, address_unit, vec![file], notes, Box::new(start)))
}

/// A reading under which most of the first lines make sense.
struct Candidate {
    format: &'static Format,
    reading: Reading,
    sound_lines: usize,
}

impl Candidate {
    fn tried(format: &'static Format, sample: &Sample, given: &Overrides) -> Option<Self> {
        let Syntax::Text(propose) = format.syntax else { return None };
        let reading = propose(sample, given).ok().filter(|it| it.likeness > Likeness::None)?;
        let (sound_lines, tried) = reading.trial(sample);
        let titles = sample.lines_after(0).count() - sample.lines_after(reading.skipped).count();
        // Prose with a number in it is no trace under a long title, but a header speaks for itself.
        let fits = reading.has_header && reading.likeness >= Likeness::Strong
            || sound_lines > 0
                && 2 * sound_lines >= tried
                && (reading.has_header || titles <= 8.max(sound_lines));
        fits.then_some(Self { format, reading, sound_lines })
    }

    fn rank(&self) -> impl Ord + use<> {
        let Reading { likeness, has_header, ref objection, .. } = self.reading;
        // A word such as `page` may be a title, but outweighs a few wrong lines below it.
        let weight = if has_header && likeness == Likeness::Strong { 2 } else { 1 };
        // A header that fits is not passed over for a guess just because one of its names is new.
        let standing = if objection.is_none() { 1 } else { 2 * u8::from(has_header) };
        (likeness == Likeness::Declared, weight * self.sound_lines, standing, likeness)
    }
}

fn choose(sample: &Sample, given: &Overrides) -> Result<(&'static Format, Reading)> {
    let candidates = FORMATS.iter().filter_map(|format| Candidate::tried(format, sample, given));
    let best = candidates.min_by_key(|candidate| Reverse(candidate.rank()));
    let reason = match best {
        Some(Candidate { format, reading, .. }) => match &reading.objection {
            None => return Ok((format, reading)),
            Some(objection) if reading.has_header => objection.clone(),
            Some(objection) => {
                format!("it has the layout of --format {}, but {objection}", format.name)
            }
        },
        None if perf_script::lacks_addresses(sample) => {
            return Err(Error::Refused(perf_script::NO_ADDRESSES.into()));
        }
        None if sample.lines_after(0).nth(1).is_none() && sample.body().next().is_none() => {
            return Err(no_references(sample));
        }
        None => "it is not a tape or in a known --format, and no header names its columns".into(),
    };
    Err(match csv::advice(sample) {
        Some(advice) => Error::Refused(format!("{reason}:{advice}")),
        None if sample.body().next().is_none() => no_references(sample),
        None => Error::Refused(format!("{reason}; `--format pages` takes every number for a page")),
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
    let end = reading.skipped + u64::from(!reading.has_header);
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
