//! `pagetape unpack`

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use pagetape_formats::bundle::{Bundle, Member};
use pagetape_formats::tape::TapeWriter;
use pagetape_formats::{EventSink, Trace};

use super::named::Named;
use crate::input::{InputArgs, shown};
use crate::outfile::{self, Files, OutFile};
use crate::progress::WithProgress;
use crate::text::say;

const EXAMPLES: &str = "\
Each tape is written as NAME.tape, byte for byte as the bundle holds it unless --fast is given.

Examples:
  pagetape unpack course.bundle -o traces
  pagetape unpack 'https://example.org/course.bundle#sort'";

/// Take the tapes out of a bundle
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A bundle or its URL; BUNDLE#NAME takes out one tape
    bundle: String,
    /// The folder to write them in, which is made if need be
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    /// Undo `pack --best`: store the same events as a recording does, larger but quick to read
    #[arg(long)]
    fast: bool,
    /// Replace files that hold something else
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    input: InputArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (input, name) = (self.input.find(&self.bundle)?, || shown(&self.bundle));
        let chosen = input.member().map(str::to_owned);
        let bundle = input.into_bytes().and_then(Bundle::open).with_context(name)?;
        let members = match &chosen {
            Some(chosen) => {
                std::slice::from_ref(bundle.manifest().find(Some(chosen)).with_context(name)?)
            }
            None => &bundle.manifest().members,
        };
        let (mut files, mut paths) = (Files::of_traces([&self.bundle]), Vec::new());
        for member in members {
            let path = self.output.join(format!("{}.tape", member.name));
            let free = path.symlink_metadata().is_err() || self.force || holds(&path, member);
            ensure!(
                free,
                "{} exists; choose another folder with -o, or pass --force",
                path.display()
            );
            files.claim("-o", &path)?;
            paths.push(path);
        }
        fs::create_dir_all(&self.output).with_context(|| outfile::failed(&self.output))?;
        // No file takes its place until all have passed their checks.
        let mut written = Vec::new();
        for (member, path) in members.iter().zip(paths) {
            let (pending, file) = OutFile::replace(&path)?;
            self.write(&bundle, member, Named::new(file, &path)).with_context(name)?;
            written.push((pending, path));
        }
        for (pending, path) in written {
            pending.commit()?;
            say(format_args!("wrote {}", path.display()));
        }
        Ok(())
    }

    fn write(&self, bundle: &Bundle, member: &Member, mut out: Named) -> Result<()> {
        if !self.fast {
            return Ok(bundle.extract(member, &mut out)?);
        }
        bundle.extract(member, &mut std::io::sink())?;
        let tape = bundle.member(Some(&member.name))?;
        let mut writer = TapeWriter::new(out, tape.metadata())?;
        WithProgress::new(&tape, "unpacking")
            .events()?
            .try_for_each(|event| writer.push(event?))?;
        Ok(writer.finish(tape.ending().cloned().unwrap_or_default()).map(drop)?)
    }
}

/// Whether `path` is already a tape of the member's events, so that replacing it loses nothing.
fn holds(path: &Path, member: &Member) -> bool {
    let file = path.is_file().then(|| File::open(path).ok()).flatten();
    let tape = file.and_then(|file| Named::new(file, path).into_tape().ok());
    tape.is_some_and(|tape| {
        tape.is_complete() && tape.digest().is_ok_and(|digest| digest == member.digest)
    })
}
