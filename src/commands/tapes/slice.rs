//! `pagetape slice`

use std::num::NonZeroU64;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pagetape::Error::Invalid;
use pagetape::internal::settings::{parse_count, parse_time};
use pagetape_formats::slice::{Selection, Slice};
use pagetape_formats::tape::{Tape, TapeWriter};
use pagetape_formats::{AccessKind, Ending, ProcessId, Summary, ThreadId, Trace};
use pagetape_replay::PageSize;

use super::named::Named;
use crate::input::{InputArgs, shown};
use crate::outfile::{Files, OutFile};
use crate::progress::meter;
use crate::text::{bytes, count, say, several};

const EXAMPLES: &str = "\
A slice keeps the mappings, threads and names that its accesses need. Processes and threads are
numbered from 0 in order of appearance, as `pagetape dump --no-accesses` shows them.

Examples:
  pagetape slice sort.tape --instructions 10M..20M -o middle.tape
  pagetape slice server.tape --time 30s..40s -o steady.tape
  pagetape slice make.tape --process 3 --kind load,store -o cc1-data.tape
  pagetape slice sort.tape --reduce 64 -o small.tape";

/// Write a tape of a part of a trace, or of just the references that can fault
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL of either, another tool's trace, or `-`
    trace: String,
    /// Where to write the slice
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Keep the instructions from FROM up to, but without, TO; either may be left out. A trace
    /// without fetches counts accesses
    #[arg(long, visible_alias = "range", value_name = "FROM..TO", value_parser = parse_span)]
    instructions: Option<Span>,
    /// Keep the time from FROM up to TO on the recording's wall clock, as in 1.5s..2m
    #[arg(long, value_name = "FROM..TO", value_parser = parse_times)]
    #[arg(conflicts_with_all = ["instructions", "skip", "limit"])]
    time: Option<Range<Duration>>,
    /// Leave out this many instructions, as `record --skip` does, or a time such as 2s
    #[arg(long, value_name = "N", value_parser = parse_extent, conflicts_with = "instructions")]
    skip: Option<Extent>,
    /// Keep this many instructions, as `record --limit` does, or a time such as 500ms
    #[arg(long, value_name = "N", value_parser = parse_length, conflicts_with = "instructions")]
    limit: Option<Extent>,
    /// Start with empty memory, and do not read the dropped start to learn what was resident
    #[arg(long)]
    cold: bool,
    /// Keep the accesses of these processes
    #[arg(long, value_name = "N", value_delimiter = ',')]
    process: Vec<u32>,
    /// Keep the accesses of these threads
    #[arg(long, value_name = "N", value_delimiter = ',')]
    thread: Vec<u32>,
    /// Keep these kinds of access
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    kind: Vec<Kind>,
    /// Drop the references that cannot change the faults of lru and opt with K frames or more
    #[arg(long, value_name = "K", value_parser = parse_positive)]
    reduce: Option<NonZeroU64>,
    /// The page size at which --reduce is exact [default: 4K]
    #[arg(long, value_name = "SIZE", requires = "reduce")]
    page_size: Option<PageSize>,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    Fetch,
    Load,
    Store,
    /// Loads and stores
    Data,
}

/// A stretch of a trace.
#[derive(Clone, Debug, PartialEq)]
enum Span {
    Instructions(Range<u64>),
    Time(Range<Duration>),
}

/// The length of one.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Extent {
    Instructions(u64),
    Time(Duration),
}

/// A bare `m` is a million.
fn is_time(text: &str) -> bool {
    text.to_ascii_lowercase().contains(['s', 'h', 'n'])
}

fn parse_extent(text: &str) -> Result<Extent, &'static str> {
    if is_time(text) {
        parse_time(text).map(Extent::Time)
    } else {
        parse_count(text).map(Extent::Instructions)
    }
}

fn parse_length(text: &str) -> Result<Extent, &'static str> {
    match parse_extent(text)? {
        Extent::Instructions(0) | Extent::Time(Duration::ZERO) => Err("it must be more than 0"),
        length => Ok(length),
    }
}

fn parse_positive(text: &str) -> Result<NonZeroU64, &'static str> {
    NonZeroU64::new(parse_count(text)?).ok_or("it must be at least 1")
}

fn parse_span(text: &str) -> Result<Span, &'static str> {
    match is_time(text) {
        true => parse_times(text).map(Span::Time),
        false => parse_range(text, parse_count, u64::MAX).map(Span::Instructions),
    }
}

fn parse_times(text: &str) -> Result<Range<Duration>, &'static str> {
    parse_range(text, parse_time, Duration::MAX)
}

/// `last` stands for an end that is left out.
fn parse_range<T: Default + Ord>(
    text: &str,
    parse: fn(&str) -> Result<T, &'static str>,
    last: T,
) -> Result<Range<T>, &'static str> {
    let ends = text.split_once("..").or_else(|| text.split_once([':', '-']));
    let (from, to) = ends.ok_or("write FROM..TO, such as 1M..2M, 1M.., ..2M or 1s..2s")?;
    let end = |text: &str, open| if text.trim().is_empty() { Ok(open) } else { parse(text) };
    let range = end(from, T::default())?..end(to, last)?;
    if range.is_empty() { Err("TO must be greater than FROM") } else { Ok(range) }
}

impl Args {
    fn span(&self) -> pagetape::Result<Option<Span>> {
        use Extent::{Instructions, Time};
        Ok(Some(match (self.skip, self.limit) {
            (None, None) => {
                return Ok(self.time.clone().map(Span::Time).or(self.instructions.clone()));
            }
            (Some(Instructions(from)), None) => Span::Instructions(from..u64::MAX),
            (Some(Time(from)), None) => Span::Time(from..Duration::MAX),
            (None, Some(Instructions(length))) => Span::Instructions(0..length),
            (None | Some(Instructions(0)), Some(Time(length))) => {
                Span::Time(Duration::ZERO..length)
            }
            (Some(Instructions(from)), Some(Instructions(length))) => {
                Span::Instructions(from..from.saturating_add(length))
            }
            (Some(Time(from)), Some(Time(length))) => Span::Time(from..from.saturating_add(length)),
            _ => {
                return Err(Invalid(
                    "give --skip and --limit both as times or both as counts".into(),
                ));
            }
        }))
    }

    fn selection(&self) -> pagetape::Result<Selection> {
        let mut selection = Selection::default();
        match self.span()? {
            Some(Span::Instructions(range)) => selection.instructions = Some(range),
            Some(Span::Time(range)) => selection.time = Some(range),
            None => {}
        }
        selection.cold = self.cold;
        selection.processes = self.process.iter().copied().map(ProcessId).collect();
        selection.threads = self.thread.iter().copied().map(ThreadId).collect();
        for kind in &self.kind {
            selection.kinds.extend(match kind {
                Kind::Fetch => &[AccessKind::Fetch][..],
                Kind::Load => &[AccessKind::Load],
                Kind::Store => &[AccessKind::Store],
                Kind::Data => &[AccessKind::Load, AccessKind::Store],
            });
        }
        selection.reduce =
            self.reduce.zip(NonZeroU64::new(self.page_size.unwrap_or_default().bytes()));
        Ok(selection)
    }

    pub fn run(self) -> Result<()> {
        let selection = self.selection()?;
        let replaced = Files::in_place(std::slice::from_ref(&self.trace), &self.output, false)?;
        let trace = self.input.open(&self.trace)?;
        let (pending, file) = OutFile::create(&self.output)?;
        let written = Self::write(&*trace, selection, Named::new(file, &self.output));
        let (summary, size, original) = written.with_context(|| shown(&self.trace))?;
        pending.commit()?;
        replaced.iter().for_each(say);
        let kept = match original {
            Some(original) => {
                format!("{} of {}", count(summary.references), several(original, "reference"))
            }
            None => format!(
                "{}, {}",
                several(summary.instructions, "instruction"),
                several(summary.references, "reference")
            ),
        };
        say(format_args!("{}: {kept}, {}", self.output.display(), bytes(size)));
        Ok(())
    }

    /// Gives the slice's totals, its size and, if it is reduced, the original's references.
    fn write(
        trace: &dyn Trace,
        selection: Selection,
        out: Named,
    ) -> Result<(Summary, u64, Option<u64>)> {
        let mut ending = Ending::default();
        if selection.instructions.as_ref().is_none_or(|range| range.end == u64::MAX)
            && selection.time.as_ref().is_none_or(|time| time.end == Duration::MAX)
        {
            ending.exit_status = trace.as_tape().and_then(Tape::ending).and_then(|e| e.exit_status);
        }
        let slice = Slice::new(trace, selection)?;
        let mut writer = TapeWriter::new(out, slice.metadata())?;
        slice.write(&mut writer, &mut meter("slicing"))?;
        let finished = writer.finish(ending)?;
        ensure!(
            finished.summary.references > 0,
            "no access is selected; `pagetape dump --no-accesses` shows the processes and threads"
        );
        Ok((finished.summary, finished.bytes, slice.metadata().reduction.map(|r| r.references)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_read_as_people_type_them() {
        let counts = |range| Ok(Span::Instructions(range));
        assert_eq!(parse_span("1.5k..2M"), counts(1500..2_000_000));
        assert_eq!(parse_span("1,000-2_000"), counts(1000..2000));
        assert_eq!(parse_span("..3G"), counts(0..3_000_000_000));
        assert_eq!(parse_span("7:"), counts(7..u64::MAX));
        let millis = Duration::from_millis;
        assert_eq!(parse_span("1.5s..2min"), Ok(Span::Time(millis(1500)..millis(120_000))));
        assert_eq!(parse_times("..0.25"), Ok(millis(0)..millis(250)));
        for bad in ["5", "5..5", "1.5..3", "k..", "0..99999999T", "2s..1s", "1s..2G", "nan..", "1s"]
        {
            assert!(parse_span(bad).is_err(), "{bad}");
        }
    }
}
