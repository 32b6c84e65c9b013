//! `pagetape record`

use std::path::{Path, PathBuf};

use anyhow::Result;
use pagetape::record::{Destination, Recording};
use pagetape_formats::ExitStatus;

use super::hints::{self, Faulting};
use super::native;
use super::options::{CaptureArgs, Engine};
use crate::text::{bytes, count, say};

const EXAMPLES: &str = "\
Examples:
  pagetape record -o sort.tape -- sort words.txt
  pagetape record --skip 1G --limit 200M -- ./solver input
  pagetape record --limit 10M --every 1G -- ./solver input
  pagetape record --engine fault --window 4096 -- xz -k big.tar
  pagetape record --pid 4242 --duration 10s";

/// Record the addresses that a program touches on a tape
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The tape to write [default: the program's name, with .tape]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Say nothing but warnings and errors
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    capture: CaptureArgs,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let path = self.output.unwrap_or_else(|| default_name(&self.capture));
        self.capture.files().recording(&path)?;
        let engine = self.capture.engine();
        let record = || native::record(&self.capture, Destination::File(path.clone()), None);
        let may_suggest = engine == Engine::Translate && !self.quiet;
        let recording = if may_suggest { hints::watch_size(&path, record) } else { record() }?;
        if !self.quiet {
            say(format_args!("{}: {}", path.display(), describe(&recording, engine)));
            if let Some(summary) = recording.summary().filter(|_| engine == Engine::Fault) {
                let faulting =
                    Faulting::measured(summary.references, summary.pages, recording.elapsed());
                faulting.and_then(|it| it.suggestion()).inspect(|it| say(it));
            }
        }
        Ok(status_of(recording.wait(), &self.capture))
    }
}

/// The status to exit with. That of a process that was attached to is its parent's business.
pub fn status_of(status: Option<ExitStatus>, capture: &CaptureArgs) -> u8 {
    status.filter(|_| capture.pid.is_none()).map_or(0, ExitStatus::as_shell)
}

fn default_name(capture: &CaptureArgs) -> PathBuf {
    let program = capture.command.first().and_then(|program| Path::new(program).file_name());
    let name = program.map_or_else(|| capture.pid.unwrap_or(0).to_string().into(), PathBuf::from);
    name.with_added_extension("tape")
}

pub fn describe(recording: &Recording, engine: Engine) -> String {
    let seconds = recording.elapsed().as_secs_f64();
    let Some((summary, size)) = recording.summary().zip(recording.bytes()) else {
        return format!("for {seconds:.2} s");
    };
    let pages = count(summary.pages);
    let what = if engine == Engine::Fault { "faults and steps on" } else { "references to" };
    let mut text = format!(
        "{} {what} {pages} pages in {seconds:.2} s, {}",
        count(summary.references),
        bytes(size)
    );
    let stepped = recording.ending().stepped_instructions;
    // Each costs as much as thousands of translated ones.
    if engine == Engine::Translate && stepped > summary.instructions / 10_000 + 1000 {
        text += &format!("; {} instructions had to be single-stepped", count(stepped));
    }
    text
}
