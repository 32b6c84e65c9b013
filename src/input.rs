//! The flags that say how to read a TRACE argument.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use pagetape::Error::Invalid;
use pagetape::internal::settings::{parse_radix, parse_timeout, parse_unit};
use pagetape_formats::foreign::{Columns, FORMATS, Format, Radix, Unit};
use pagetape_formats::open::{Input, Kind, Options, ReferenceString};
use pagetape_formats::{Event, Events, Metadata, Trace};

use crate::text::say;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {
    /// Read another tool's trace as this format instead of detecting it
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = format_parser(|_| true))]
    format: Option<&'static Format>,
    /// What the columns of a text trace hold, in order, such as pid,page,-,kind
    ///
    /// The names are those of a CSV header: address, page, offset, key, kind, size, pid, thread and
    /// volume. `-` skips a column.
    #[arg(long, value_name = "NAMES", allow_hyphen_values = true)]
    columns: Option<Columns>,
    /// The base of the numbers in a text trace or in --refs
    #[arg(long, value_name = "BASE", ignore_case = true, value_parser = radix_parser())]
    radix: Option<Radix>,
    /// What those numbers count: `address`, `page`, or blocks of this many bytes, such as 512
    #[arg(long, value_parser = parse_unit)]
    unit: Option<Unit>,
    /// How long a web server may stay silent [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout, hide_short_help = true)]
    http_timeout: Option<Duration>,
}

impl InputArgs {
    /// Opens a path, a URL or `-`, and says on stderr how it was read. Errors of opening name the
    /// source; those of a pass do not.
    pub fn open(&self, source: &str) -> Result<Box<dyn Trace>> {
        self.interpret(source, self.find(source)?)
    }

    /// As [`Self::open`], for a single pass: a long pipe is then not copied to disk.
    pub fn open_once(&self, source: &str) -> Result<Box<dyn Trace>> {
        self.interpret(source, self.find(source)?.for_one_pass())
    }

    /// The first half of [`Self::open`], for commands that work on a tape's or a bundle's bytes.
    pub fn find(&self, source: &str) -> Result<Input> {
        if source == "-" && std::io::stdin().is_terminal() {
            say("reading the trace from the terminal; Ctrl-D ends it");
        }
        Input::open(source, &self.options()).with_context(|| shown(source))
    }

    /// The second half of [`Self::open`].
    pub fn interpret(&self, source: &str, input: Input) -> Result<Box<dyn Trace>> {
        let (kind, source) = (input.kind(), shown(source));
        let trace = input.into_trace().with_context(|| source.clone())?;
        let noting = Noting { trace, source, said: AtomicUsize::new(0) };
        noting.say_new_notes();
        if kind == Kind::Other {
            return Ok(Box::new(noting));
        }
        if self.format.is_some()
            || self.columns.is_some()
            || self.radix.is_some()
            || self.unit.is_some()
        {
            say(format_args!(
                "{}: --columns, --format, --radix and --unit do not apply to a tape",
                noting.source
            ));
        }
        Ok(noting.trace)
    }

    /// The trace of a reference string such as `7,0,1,2` or `A B C`. `page_size` is the smallest
    /// that the user asked for: items are pages of that size, or addresses if any reaches it.
    pub fn references(&self, text: &str, page_size: Option<u64>) -> Result<ReferenceString> {
        let references = ReferenceString::parse(text, &self.options().hints, page_size)
            .map_err(|error| Invalid(format!("--refs: {error}")))?;
        references.notes().iter().for_each(|note| say(format_args!("--refs: {note}")));
        Ok(references)
    }

    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.hints.format = self.format;
        options.hints.columns = self.columns;
        options.hints.radix = self.radix;
        options.hints.unit = self.unit;
        options.timeout = self.http_timeout.unwrap_or(options.timeout);
        options
    }
}

/// A source as messages name it.
pub fn shown(source: &str) -> String {
    if source == "-" { "standard input".into() } else { source.into() }
}

/// Takes the name of a format that is `offered`.
pub fn format_parser(
    offered: fn(&Format) -> bool,
) -> impl TypedValueParser<Value = &'static Format> {
    let formats = FORMATS.iter().filter(|format| offered(format));
    let names = formats.map(|format| PossibleValue::new(format.name()).help(format.summary()));
    PossibleValuesParser::new(names).try_map(|name| Format::named(&name).ok_or("unknown format"))
}

fn radix_parser() -> impl TypedValueParser<Value = Radix> {
    let hex = PossibleValue::new("hex").aliases(["16", "hexadecimal"]);
    let decimal = PossibleValue::new("decimal").aliases(["10", "dec"]);
    let binary = PossibleValue::new("binary").aliases(["2", "bin"]);
    PossibleValuesParser::new([hex, decimal, binary]).try_map(|name| parse_radix(&name))
}

/// Another tool's trace. Some of its notes arise only in a pass, and each is said once.
struct Noting {
    trace: Box<dyn Trace>,
    source: String,
    said: AtomicUsize,
}

impl Noting {
    fn say_new_notes(&self) {
        let notes = self.trace.notes();
        for note in notes.iter().skip(self.said.fetch_max(notes.len(), Ordering::Relaxed)) {
            say(format_args!("{}: {note}", self.source));
        }
    }
}

impl Trace for Noting {
    fn metadata(&self) -> &Metadata {
        self.trace.metadata()
    }

    fn events(&self) -> pagetape_formats::Result<Box<dyn Events + '_>> {
        Ok(Box::new(NotingPass { events: self.trace.events()?, trace: self }))
    }

    fn notes(&self) -> Vec<String> {
        self.trace.notes()
    }
}

struct NotingPass<'a> {
    events: Box<dyn Events + 'a>,
    trace: &'a Noting,
}

impl Iterator for NotingPass<'_> {
    type Item = pagetape_formats::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.events.next()
    }
}

impl Events for NotingPass<'_> {
    fn progress(&self) -> Option<f64> {
        self.events.progress()
    }
}

impl Drop for NotingPass<'_> {
    fn drop(&mut self) {
        self.trace.say_new_notes();
    }
}
