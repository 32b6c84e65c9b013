//! `pagetape repair`

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use pagetape_formats::ByteSource;
use pagetape_formats::bundle::{BundleWriter, Remains};
use pagetape_formats::open::Kind;
use pagetape_formats::tape::{self, Repairs};

use super::named::Named;
use crate::input::{InputArgs, shown};
use crate::outfile::{Files, OutFile};
use crate::progress;
use crate::text::{say, several};

const EXAMPLES: &str = "\
It keeps every sound chunk, and puts right those in which one byte is wrong.

Examples:
  pagetape repair sort.tape.partial -o sort.tape
  pagetape repair course.bundle -o mended.bundle";

/// Make a complete tape or bundle of what is left of a damaged or cut one
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a killed recorder's partial file, or a bundle
    trace: String,
    /// Where to write the result
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    input: InputArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let replaced = Files::in_place(std::slice::from_ref(&self.trace), &self.output, false)?;
        let input = self.input.find(&self.trace)?;
        let (kind, member) = (input.kind(), input.member().map(str::to_owned));
        let source = input.into_bytes().with_context(|| shown(&self.trace))?;
        let (pending, file) = OutFile::create(&self.output)?;
        let out = Named::new(file, &self.output);
        // A tape whose first bytes are lost is of no known kind, and is searched all the same.
        match kind {
            Kind::Bundle => self.bundle(source, member.as_deref(), out),
            _ => mend(&*source, &self.output.display().to_string(), out).map(drop),
        }
        .with_context(|| shown(&self.trace))?;
        pending.commit()?;
        replaced.iter().for_each(say);
        Ok(())
    }

    fn bundle(&self, source: Arc<dyn ByteSource>, member: Option<&str>, out: Named) -> Result<()> {
        let remains = Remains::of(source)?;
        if remains.about.is_none() {
            say("the manifest is lost, and with it the title, the licence and the tapes' names");
        }
        if let Some(member) = member {
            let Some((name, source)) = remains.tapes.iter().find(|tape| tape.0 == member) else {
                bail!("no tape named `{member}` is left in it");
            };
            return mend(&**source, name, out).map(drop);
        }
        let mut bundle = BundleWriter::new(out, remains.about.unwrap_or_default())?;
        for (name, source) in &remains.tapes {
            match mend(&**source, name, Named::scratch(&self.output)?) {
                Ok(mended) => _ = bundle.add(name, &mended.into_tape()?)?,
                Err(error)
                    if matches!(error.downcast_ref(), Some(pagetape_formats::Error::Io(_))) =>
                {
                    return Err(error);
                }
                Err(error) => say(format_args!("{name} is left out: {error}")),
            }
        }
        Ok(bundle.finish().map(drop)?)
    }
}

fn mend(source: &dyn ByteSource, name: &str, out: Named) -> Result<Named> {
    let spinner = progress::bar("repairing", None);
    spinner.enable_steady_tick(std::time::Duration::from_millis(200));
    let (finished, repairs) = tape::repair(source, out)?;
    drop(spinner);
    let Repairs { kept_chunks, mended_bytes, lost_instructions, .. } = repairs;
    let kept = [(kept_chunks, "chunk"), (finished.summary.instructions, "instruction")];
    let [chunks, instructions] = kept.map(|(count, noun)| several(count, noun));
    let parts = [
        Some(format!("{name}: kept {chunks} with {instructions}")),
        (mended_bytes > 0).then(|| format!("put right {}", several(mended_bytes, "byte"))),
        (lost_instructions > 0)
            .then(|| format!("lost {}", several(lost_instructions, "instruction"))),
        (repairs.lost_records > 0)
            .then(|| format!("lost {}", several(repairs.lost_records, "record"))),
        repairs.lost_end.then(|| "the end is lost".into()),
        repairs.lost_metadata.then(|| "the description is lost".into()),
    ];
    say(parts.into_iter().flatten().collect::<Vec<_>>().join("; "));
    Ok(finished.out)
}
