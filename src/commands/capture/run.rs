//! `pagetape run`

use std::path::PathBuf;

use anyhow::Result;
use pagetape::record::Destination;

use super::native;
use super::options::CaptureArgs;
use super::record::{describe, status_of};
use crate::commands::explain::SummaryArgs;
use crate::outfile::is_stream;
use crate::text::say;

const EXAMPLES: &str = "\
The program keeps stdin and stdout, and the findings go to stderr.

Examples:
  pagetape run -- python3 -c 'print(6 * 7)'
  pagetape run --report sort.html -o sort.tape -- sort words.txt
  pagetape run --memory 64M --policy lru,arc --tlb zen4 -- ./solver input
  pagetape run --json-file sort.json -- sort words.txt
  pagetape run --pid 4242 --duration 2s";

/// Run a program, and say how much memory it needs and whether huge pages would help
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Keep the tape, under this name
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    summary: SummaryArgs,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let mut files = self.capture.files();
        self.summary.check(&mut files)?;
        let kept = self.output.as_deref().filter(|path| *path != "/dev/null");
        anyhow::ensure!(
            kept.is_none_or(|path| !is_stream(path)),
            "-o must name a plain file, since `run` reads the tape back"
        );
        kept.map_or(Ok(()), |path| files.recording(path))?;
        let destination =
            kept.map_or(Destination::Temporary, |path| Destination::File(path.into()));
        let recording = native::record(&self.capture, destination)?;
        let (description, tape) = (describe(&recording, self.capture.engine), recording.trace());
        let status = status_of(recording.wait(), &self.capture);
        if !self.summary.is_for_scripts() {
            say(format_args!("recorded {description}"));
        }
        self.summary.summarise(&tape?, kept.map(|path| path.to_string_lossy()).as_deref())?;
        Ok(status)
    }
}
