//! `pagetape export`.

use std::io::{self, IsTerminal, Write};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use flate2::Compression;
use flate2::write::GzEncoder;
use liblzma::write::XzEncoder;
use pagetape::Error::Invalid;
use pagetape_formats::Trace;
use pagetape_formats::foreign::{ExportOptions, Format, export};
use pagetape_replay::PageSize;

use crate::input::{InputArgs, format_parser, shown};
use crate::outfile::{Files, OutFile, failed};
use crate::progress::WithProgress;
use crate::text::say;

const EXAMPLES: &str = "\
Examples:
  pagetape export sort.tape --to lackey | head
  pagetape export sort.tape --to pages --data-only --page-size 2M
  pagetape export sort.tape --to oracle-general -o sort.oracleGeneral
  pagetape export sort.tape --to champsim -o sort.champsimtrace.xz";

/// The higher presets take ten times as long.
const XZ_PRESET: u32 = 1;

/// Write a trace in another tool's format
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    /// A tape, a bundle, a URL, another tool's trace, or `-` for stdin
    trace: String,
    /// The format to write
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    #[arg(value_parser = format_parser(Format::is_writable))]
    to: &'static Format,
    /// Write this file instead of stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The page size, for formats that have a line for each page touched
    #[arg(long, value_name = "SIZE", default_value = "4K")]
    page_size: PageSize,
    /// Leave out instruction fetches
    #[arg(long)]
    data_only: bool,
    #[command(flatten)]
    input: InputArgs,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let path = self.output.as_deref().unwrap_or(Path::new("-"));
        Files::of_traces([&self.trace]).output("-o", path)?;
        if path == "-" {
            return self.to_stdout();
        }
        let trace = self.input.open_once(&self.trace)?;
        let (pending, mut file) = OutFile::create(path)?;
        let trace = WithProgress::new(&*trace, "exporting");
        let write = |out: &mut dyn Write| self.write(&trace, out, failed(path));
        // ChampSim goes by the last letters of a file's name.
        let is_named = |ending| self.is_for_champsim() && path.to_string_lossy().ends_with(ending);
        if is_named("xz") {
            let mut xz = XzEncoder::new(&mut file, XZ_PRESET);
            write(&mut xz)?;
            xz.finish().with_context(|| failed(path))?;
        } else if is_named("gz") {
            let mut gzip = GzEncoder::new(&mut file, Compression::fast());
            write(&mut gzip)?;
            gzip.finish().with_context(|| failed(path))?;
        } else if is_named("bz2") {
            bail!(Invalid("bzip2 is not written; end the name in .xz or .gz".into()));
        } else {
            write(&mut file)?;
        }
        Ok(pending.commit()?)
    }

    fn is_for_champsim(&self) -> bool {
        self.to.name() == "champsim"
    }

    fn to_stdout(&self) -> Result<()> {
        let mut stdout = io::stdout().lock();
        if stdout.is_terminal() && self.to.is_binary() {
            let name = self.to.name();
            return Err(Invalid(format!("{name} is binary; give -o FILE, or pipe it")).into());
        }
        // A bar would be drawn through the lines, also those that a pager or `head` prints.
        self.write(
            &*self.input.open_once(&self.trace)?,
            &mut stdout,
            "cannot write to stdout".into(),
        )
    }

    fn write(&self, trace: &dyn Trace, out: &mut dyn Write, failure: String) -> Result<()> {
        if self.is_for_champsim() && !trace.metadata().has_code {
            bail!(Invalid(format!(
                "{}: ChampSim needs the instructions' bytes; record with --code, the default \
                 engine, and without --redact",
                shown(&self.trace)
            )));
        }
        let mut options = ExportOptions::default();
        options.page_size = NonZeroU64::try_from(self.page_size.bytes())?;
        options.data_only = self.data_only;
        let mut out = Watched { out, failed: false };
        let notes = export(trace, self.to, &options, &mut out)
            .with_context(|| if out.failed { failure } else { shown(&self.trace) })?;
        notes.iter().for_each(say);
        Ok(())
    }
}

/// Remembers a failure, so that the output is blamed and not the trace.
struct Watched<'a> {
    out: &'a mut dyn Write,
    failed: bool,
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect_err(|_| self.failed = true)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().inspect_err(|_| self.failed = true)
    }
}
