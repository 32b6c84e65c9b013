//! `pagetape slice`

use std::num::NonZeroU64;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use pagetape::internal::settings::parse_count;
use pagetape_formats::slice::{Selection, Slice};
use pagetape_formats::tape::{Tape, TapeWriter};
use pagetape_formats::{AccessKind, Ending, ProcessId, Summary, ThreadId, Trace};
use pagetape_replay::PageSize;

use super::{Named, meter, several};
use crate::input::{InputArgs, shown};
use crate::outfile::{Files, OutFile};
use crate::text::{bytes, count, say};

const EXAMPLES: &str = "\
A slice keeps the mappings, threads and names that its accesses need. Processes and threads are
numbered from 0 in order of appearance, as `pagetape dump --no-accesses` shows them.

Examples:
  pagetape slice sort.tape --instructions 10M..20M -o middle.tape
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
    #[arg(long, visible_alias = "range", value_name = "FROM..TO", value_parser = parse_range)]
    instructions: Option<Range<u64>>,
    /// Leave out this many instructions, as `record --skip` does
    #[arg(long, value_name = "N", value_parser = parse_count, conflicts_with = "instructions")]
    skip: Option<u64>,
    /// Keep this many instructions, as `record --limit` does
    #[arg(long, value_name = "N", value_parser = parse_positive, conflicts_with = "instructions")]
    limit: Option<NonZeroU64>,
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

fn parse_positive(text: &str) -> Result<NonZeroU64, &'static str> {
    NonZeroU64::new(parse_count(text)?).ok_or("it must be at least 1")
}

fn parse_range(text: &str) -> Result<Range<u64>, &'static str> {
    let ends = text.split_once("..").or_else(|| text.split_once([':', '-']));
    let (from, to) = ends.ok_or("write FROM..TO, such as 1M..2M, 1M.. or ..2M")?;
    let end = |text: &str, open| if text.trim().is_empty() { Ok(open) } else { parse_count(text) };
    let range = end(from, 0)?..end(to, u64::MAX)?;
    if range.is_empty() { Err("TO must be greater than FROM") } else { Ok(range) }
}

impl Args {
    fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        selection.instructions = self.instructions.clone();
        if self.skip.is_some() || self.limit.is_some() {
            let from = self.skip.unwrap_or(0);
            selection.instructions =
                Some(from..from.saturating_add(self.limit.map_or(u64::MAX, u64::from)));
        }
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
        selection
    }

    pub fn run(self) -> Result<()> {
        let replaced = Files::in_place(std::slice::from_ref(&self.trace), &self.output, false)?;
        let trace = self.input.open(&self.trace)?;
        let (pending, file) = OutFile::create(&self.output)?;
        let written = self.write(&*trace, Named::new(file, &self.output));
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
    fn write(&self, trace: &dyn Trace, out: Named) -> Result<(Summary, u64, Option<u64>)> {
        let (selection, mut ending) = (self.selection(), Ending::default());
        if selection.instructions.as_ref().is_none_or(|range| range.end == u64::MAX) {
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
        assert_eq!(parse_range("1.5k..2M"), Ok(1500..2_000_000));
        assert_eq!(parse_range("1,000-2_000"), Ok(1000..2000));
        assert_eq!(parse_range("..3G"), Ok(0..3_000_000_000));
        assert_eq!(parse_range("7:"), Ok(7..u64::MAX));
        for bad in ["5", "5..5", "1.5..3", "k..", "0..99999999T"] {
            assert!(parse_range(bad).is_err(), "{bad}");
        }
    }
}
