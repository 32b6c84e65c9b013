//! `pagetape pack`

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use pagetape::Error::Invalid;
use pagetape_formats::bundle::{About, Bundle, BundleWriter, Member};
use pagetape_formats::open::Kind;
use pagetape_formats::tape::{Effort, Tape, TapeWriter};
use pagetape_formats::{EventSink, Redacting, Trace, limits};

use super::named::Named;
use crate::input::{InputArgs, shown};
use crate::outfile::{Files, OutFile};
use crate::progress::WithProgress;
use crate::text::{bytes, say, several};

const EXAMPLES: &str = "\
Every command reads a bundle directly, or one of its tapes as BUNDLE#NAME. A tape is named after
its file.

Examples:
  pagetape pack sort.tape gzip.tape -o course.bundle --title 'Paging lab' --licence CC0-1.0
  pagetape pack server.tape -o public.bundle --best --redact";

/// Put tapes in one file to share, with a manifest that describes them
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Tapes, bundles of tapes, or other tools' traces
    #[arg(required = true, value_name = "TAPE")]
    tapes: Vec<String>,
    /// Where to write the bundle
    #[arg(short, long, value_name = "BUNDLE")]
    output: PathBuf,
    /// Compress harder, and keep every event. Such tapes are slower to read
    #[arg(long)]
    best: bool,
    /// Remove the command and its arguments, paths, the host's name and symbols
    #[arg(long)]
    redact: bool,
    /// A line that names the bundle
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// What it is for, and how it was made
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// The terms on which others may use it, such as CC-BY-4.0
    #[arg(long, value_name = "TEXT", alias = "license")]
    licence: Option<String>,
    #[command(flatten)]
    input: InputArgs,
}

struct Packer<'a> {
    args: &'a Args,
    bundle: BundleWriter<Named>,
    /// In lower case, since some systems tell no cases apart.
    names: HashSet<String>,
    bytes: u64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.tapes.len() > limits::MEMBERS {
            return Err(Invalid("a bundle holds at most 4,096 tapes".into()).into());
        }
        let replaced = Files::in_place(&self.tapes, &self.output, true)?;
        let mut about = About::default();
        about.title = self.title.clone().unwrap_or_default();
        about.description = self.description.clone().unwrap_or_default();
        about.licence = self.licence.clone().unwrap_or_default();
        let (pending, file) = OutFile::create(&self.output)?;
        let bundle = BundleWriter::new(Named::new(file, &self.output), about)?;
        let mut packer = Packer { args: &self, bundle, names: HashSet::new(), bytes: 0 };
        self.tapes.iter().try_for_each(|source| packer.source(source))?;
        packer.bundle.finish()?;
        pending.commit()?;
        replaced.iter().for_each(say);
        let tapes = several(packer.names.len() as u64, "tape");
        say(format_args!("{}: {tapes}, {}", self.output.display(), bytes(packer.bytes)));
        Ok(())
    }
}

impl Packer<'_> {
    fn source(&mut self, source: &str) -> Result<()> {
        let input = self.args.input.find(source)?;
        if input.kind() == Kind::Bundle && input.member().is_none() {
            let bundle =
                input.into_bytes().and_then(Bundle::open).with_context(|| shown(source))?;
            return bundle.manifest().members.iter().try_for_each(|Member { name, .. }| {
                let tape = bundle.member(Some(name)).map_err(Into::into);
                tape.and_then(|tape| self.add(name, &tape))
                    .with_context(|| format!("{source}#{name}"))
            });
        }
        let name = input.member().map_or_else(|| name_of(source), name_of);
        let trace = self.args.input.interpret(source, input)?;
        self.add(&name, &*trace).with_context(|| shown(source))
    }

    fn add(&mut self, wanted: &str, trace: &dyn Trace) -> Result<()> {
        let stem: String = wanted.chars().take(48).collect();
        let (mut name, mut number) = (wanted.to_owned(), 1);
        while !self.names.insert(name.to_lowercase()) {
            number += 1;
            name = format!("{stem}-{number}");
        }
        if number > 1 {
            say(format_args!("another tape is named `{wanted}`, so this one is `{name}`"));
        }
        let tape = match trace.as_tape() {
            // An incomplete tape stays so, for the bundle to refuse.
            Some(tape) if !(self.args.best || self.args.redact) || !tape.is_complete() => {
                tape.clone()
            }
            _ => self.rewrite(trace)?,
        };
        self.bytes += self.bundle.add(&name, &tape)?.bytes;
        Ok(())
    }

    fn rewrite(&self, trace: &dyn Trace) -> Result<Tape> {
        let Args { best, redact, ref output, .. } = *self.args;
        let metadata = if redact { trace.metadata().redact() } else { trace.metadata().clone() };
        let effort = if best { Effort::Best } else { Effort::Fast };
        let mut writer = TapeWriter::with_effort(Named::scratch(output)?, &metadata, effort)?;
        let trace = WithProgress::new(trace, "packing");
        let copy =
            |sink: &mut dyn EventSink| trace.events()?.try_for_each(|event| sink.push(event?));
        if redact {
            let mut redacting = Redacting::new(writer);
            copy(&mut redacting)?;
            writer = redacting.into_inner();
        } else {
            copy(&mut writer)?;
        }
        let ending = trace.as_tape().and_then(Tape::ending).cloned().unwrap_or_default();
        writer.finish(ending)?.out.into_tape()
    }
}

/// The last part of a path or a URL, without `.tape` and with nothing that a name may not hold.
fn name_of(source: &str) -> String {
    let place = if source.contains("://") {
        source.split(['?', '#']).next()
    } else {
        source.split("#sha256=").next()
    };
    let file = place.unwrap_or(source).rsplit(['/', '\\']).find(|part| !part.is_empty());
    let stem = file.map_or("", |file| file.strip_suffix(".tape").unwrap_or(file));
    let mut name = String::new();
    for c in stem.trim_start_matches(['.', ' ', '-']).chars() {
        name.push(if Member::allows(&format!("a{c}")) { c } else { '_' });
        if name.len() > 190 {
            break;
        }
    }
    if name.is_empty() { "trace".into() } else { name }
}
