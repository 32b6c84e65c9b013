//! `pagetape run`

use std::path::{Path, PathBuf};

use anyhow::Result;
use pagetape::record::{Destination, Recording};
use pagetape_report::{Options, Study};

use super::hints::Faulting;
use super::native;
use super::options::{CaptureArgs, Engine};
use super::record::{describe, status_of};
use crate::commands::explain::SummaryArgs;
use crate::outfile::is_stream;
use crate::progress::WithProgress;
use crate::text::say;

const EXAMPLES: &str = "\
The program keeps stdin and stdout, and the findings go to stderr. The fast `pages` engine is used
unless -o, JSON, CSV or a replay option needs an exact one.

Examples:
  pagetape run -- python3 -c 'print(6 * 7)'
  pagetape run --report sort.html -- sort words.txt
  pagetape run --engine pages -o solver.tape -- ./solver input
  pagetape run --memory 64M --policy lru,arc --tlb zen4 -- ./solver input
  pagetape run --json-file sort.json -- sort words.txt
  pagetape run --pid 4242 --duration 2s";

/// Run a program, and say how much memory it needs and whether huge pages would help
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Keep the tape, under this name. It is exact unless --engine says otherwise
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    summary: SummaryArgs,
}

impl Args {
    pub fn run(mut self) -> Result<u8> {
        let mut files = self.capture.files();
        self.summary.check(&mut files)?;
        let options = self.summary.options()?;
        self.capture.prefer_heap();
        self.choose_engine(&options)?;
        let kept = self.kept_tape();
        anyhow::ensure!(
            kept.is_none_or(|path| !is_stream(path)),
            "-o must name a plain file, since `run` reads the tape back"
        );
        kept.map_or(Ok(()), |path| files.recording(path))?;
        let name = kept.unwrap_or("".as_ref()).to_string_lossy();
        let tape = kept.map(|path| Destination::File(path.into()));
        // An exact trace is worth a second pass, which compares the policies.
        let is_live = !(self.capture.engine().is_exact()
            || self.summary.has_document()
            || options.need_stored_trace());
        let (status, study) = match is_live {
            true => self.study_live(&name, tape, &options)?,
            false => self.study_afterwards(&name, tape, &options)?,
        };
        self.summary.show(study, &self.capture.engine().to_string())?;
        Ok(status)
    }

    fn kept_tape(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != "/dev/null")
    }

    /// Takes the fastest engine that can give all that was asked, unless one was named.
    fn choose_engine(&mut self, options: &Options) -> Result<()> {
        if self.capture.engine.is_some() {
            return Ok(());
        }
        self.capture.engine = Some(Engine::Pages);
        let need = if self.summary.has_document() {
            "JSON and CSV have every count"
        } else if self.kept_tape().is_some() {
            "any question may be put to a tape that is kept"
        } else if !options.are_answered_by(&native::metadata(&self.capture)?) {
            "the pages engine cannot answer all that these flags ask"
        } else {
            return Ok(());
        };
        self.capture.engine = Some(Engine::Translate);
        if !self.summary.is_for_scripts() && self.capture.window.is_none() {
            say(format_args!("recording exactly, since {need}; --engine pages is faster"));
        }
        Ok(())
    }

    fn study_live(
        &self,
        name: &str,
        tape: Option<Destination>,
        options: &Options,
    ) -> Result<(u8, Study)> {
        // Only a tape has a size to limit.
        let tape = tape.or(self.capture.max_size.map(|_| Destination::Temporary));
        let (destination, metadata) =
            (tape.unwrap_or(Destination::Nowhere), native::metadata(&self.capture)?);
        let (recording, study) = Study::live(name, &metadata, options, |sink| {
            native::record(&self.capture, destination, Some(sink))
        })?;
        let counts = study.as_ref().ok().map(|it| (it.references(), it.footprint_bytes() / 4096));
        Ok((self.wait(recording?, counts), study?))
    }

    fn study_afterwards(
        &self,
        name: &str,
        tape: Option<Destination>,
        options: &Options,
    ) -> Result<(u8, Study)> {
        let recording =
            native::record(&self.capture, tape.unwrap_or(Destination::Temporary), None)?;
        let counts = recording.summary().map(|summary| (summary.references, summary.pages));
        let tape = recording.trace();
        let status = self.wait(recording, counts);
        Ok((status, Study::of(name, &WithProgress::new(&tape?, "analysing"), options)?))
    }

    /// Waits for the program, says how it was recorded, and gives the status to exit with. `counts`
    /// are the references and pages.
    fn wait(&self, recording: Recording, counts: Option<(u64, u64)>) -> u8 {
        let (engine, elapsed) = (self.capture.engine(), recording.elapsed());
        let description = describe(&recording, engine);
        let faulting = (counts.filter(|_| engine == Engine::Fault))
            .and_then(|(faults, pages)| Faulting::measured(faults, pages, elapsed));
        let status = status_of(recording.wait(), &self.capture);
        if !self.summary.is_for_scripts() {
            say(format_args!("the {engine} engine recorded {description}"));
            faulting.and_then(|it| it.suggestion()).inspect(|it| say(it));
        }
        status
    }
}
