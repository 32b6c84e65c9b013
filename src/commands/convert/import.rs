//! `pagetape import`.

use std::io::{IsTerminal, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use pagetape::Error::Invalid;
use pagetape_formats::tape::{Tape, TapeWriter};
use pagetape_formats::{EventSink, Trace};

use crate::input::{InputArgs, shown};
use crate::outfile::{Files, OutFile, failed};
use crate::progress::WithProgress;
use crate::text::{bytes, count, say};

const EXAMPLES: &str = "\
Every command reads other tools' traces directly. A tape is smaller, faster to read, and keeps the
reading that --format, --radix and --unit chose.

Examples:
  pagetape import gcc.trace.gz -o gcc.tape
  pagetape import drmemtrace.app.1234.dir -o app.tape
  valgrind --tool=lackey --trace-mem=yes --log-fd=3 ls 3>&1 >/dev/null | pagetape import - -o ls.tape";

/// Make a tape of another tool's trace
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Import {
    /// A file, a drmemtrace folder, a URL, or `-` for stdin
    trace: String,
    /// The tape to write, or `-` for stdout
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    input: InputArgs,
}

impl Import {
    pub fn run(self) -> Result<()> {
        let to_stdout = self.output == Path::new("-");
        if to_stdout && stdout().is_terminal() {
            return Err(Invalid("a tape is binary; give -o FILE, or pipe it".into()).into());
        }
        Files::of_traces([&self.trace]).output("-o", &self.output)?;
        let (reading, writing) = (|| shown(&self.trace), || failed(&self.output));
        let trace = self.input.open_once(&self.trace)?;
        let (pending, file): (_, Box<dyn Write + Send>) = if to_stdout {
            (None, Box::new(stdout()))
        } else {
            let (pending, file) = OutFile::create(&self.output)?;
            (Some(pending), Box::new(file))
        };
        let mut writer = TapeWriter::new(file, trace.metadata()).with_context(writing)?;
        for event in WithProgress::new(&*trace, "importing").events().with_context(reading)? {
            writer.push(event.with_context(reading)?).with_context(writing)?;
        }
        let ending = trace.as_tape().and_then(Tape::ending).cloned().unwrap_or_default();
        let tape = writer.finish(ending).with_context(writing)?;
        pending.map_or(Ok(()), OutFile::commit)?;
        let format = trace.metadata().imported_from.as_deref().unwrap_or("a tape");
        say(format_args!(
            "wrote {} ({}) from {format}: {} references to {} pages",
            self.output.display(),
            bytes(tape.bytes),
            count(tape.summary.references),
            count(tape.summary.pages),
        ));
        Ok(())
    }
}
