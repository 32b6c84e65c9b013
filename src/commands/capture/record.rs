//! `pagetape record`

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use pagetape_formats::tape::Finished;
use pagetape_formats::{Ending, ExitStatus};

use super::native;
use super::options::{CaptureArgs, Engine};
use crate::outfile::{Files, failed, inherit_mode, link_target, open_stream};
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

/// A finished tape, whose program may be running on.
pub struct Recorded {
    pub tape: Finished<File>,
    pub ending: Ending,
    pub took: Duration,
    pub wait: Box<dyn FnOnce() -> Option<ExitStatus>>,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let path = self.output.unwrap_or_else(|| default_name(&self.capture));
        claim_tape(&mut self.capture.files(), &path)?;
        let recorded = record_to(&path, &self.capture)?;
        if !self.quiet {
            say(format_args!("{}: {}", path.display(), describe(&recorded, self.capture.engine)));
        }
        Ok(status_of((recorded.wait)(), &self.capture))
    }
}

/// The status to exit with. That of a process that was attached to is its parent's business.
pub fn status_of(status: Option<ExitStatus>, capture: &CaptureArgs) -> u8 {
    status.filter(|_| capture.pid.is_none()).map_or(0, ExitStatus::as_shell)
}

fn partial_path(path: &Path) -> PathBuf {
    link_target(path).with_added_extension("partial")
}

/// Checks both files that [`record_to`] writes.
pub fn claim_tape(files: &mut Files, path: &Path) -> Result<()> {
    if path == "-" {
        bail!("stdout belongs to the program; name a file for the tape");
    }
    files.claim("-o", path).and_then(|()| files.claim("-o", &partial_path(path)))
}

/// Writes `PATH.partial`, which is there for `repair` if the recorder fails or is killed.
pub fn record_to(path: &Path, capture: &CaptureArgs) -> Result<Recorded> {
    if let Some(stream) = open_stream(path)? {
        return native::record(capture, stream)
            .map_err(|error| name_the_file(error, || failed(path)));
    }
    let (partial, path) = (partial_path(path), link_target(path));
    let file = create_partial(&partial)?;
    inherit_mode(&file, &path).with_context(|| failed(&partial))?;
    let recorded = native::record(capture, file).map_err(|error| {
        if !is_write_failure(&error) {
            let _ = fs::remove_file(&partial);
        }
        name_the_file(error, || {
            format!("{} (`pagetape repair` recovers what it holds)", failed(&partial))
        })
    })?;
    if let Err(error) = fs::rename(&partial, &path) {
        (recorded.wait)();
        bail!("{}: {error}; the whole tape is {}", failed(&path), partial.display());
    }
    Ok(recorded)
}

/// A new file, locked. One that was left there is unlinked and not emptied, as it may be a link.
fn create_partial(partial: &Path) -> Result<File> {
    let lock = |file: &File| match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!(
            "{}: another recording is writing it; choose another name with -o",
            failed(partial)
        ),
        _ => Ok(()),
    };
    let old = partial.is_file().then(|| File::open(partial).ok()).flatten();
    old.as_ref().map_or(Ok(()), lock)?;
    let _ = fs::remove_file(partial);
    let file = File::create_new(partial).with_context(|| failed(partial))?;
    lock(&file).map(|()| file)
}

/// Writes a file that vanishes when it is closed.
pub fn record_unnamed(capture: &CaptureArgs) -> Result<Recorded> {
    let failed = || {
        format!(
            "cannot write the tape in {}; set TMPDIR, or give -o",
            std::env::temp_dir().display()
        )
    };
    let file = tempfile::tempfile().with_context(failed)?;
    native::record(capture, file).map_err(|error| name_the_file(error, failed))
}

fn is_write_failure(error: &anyhow::Error) -> bool {
    error.is::<pagetape_formats::Error>()
}

fn name_the_file(error: anyhow::Error, context: impl FnOnce() -> String) -> anyhow::Error {
    if is_write_failure(&error) { error.context(context()) } else { error }
}

fn default_name(capture: &CaptureArgs) -> PathBuf {
    let program = capture.command.first().and_then(|program| Path::new(program).file_name());
    let name = program.map_or_else(|| capture.pid.unwrap_or(0).to_string().into(), PathBuf::from);
    name.with_added_extension("tape")
}

pub fn describe(recorded: &Recorded, engine: Engine) -> String {
    let Finished { summary, bytes: size, .. } = &recorded.tape;
    let (pages, seconds) = (count(summary.pages), recorded.took.as_secs_f64());
    let what = if engine == Engine::Fault { "faults and steps on" } else { "references to" };
    let mut text = format!(
        "{} {what} {pages} pages in {seconds:.2} s, {}",
        count(summary.references),
        bytes(*size)
    );
    let stepped = recorded.ending.stepped_instructions;
    // Each costs as much as thousands of translated ones.
    if engine == Engine::Translate && stepped > summary.instructions / 10_000 + 1000 {
        text += &format!("; {} instructions had to be single-stepped", count(stepped));
    }
    text
}
