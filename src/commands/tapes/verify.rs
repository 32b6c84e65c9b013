//! `pagetape verify`

use anyhow::{Context, Result};
use pagetape_formats::bundle::Bundle;
use pagetape_formats::open::{Input, Kind};
use pagetape_formats::tape::Tape;
use pagetape_formats::{Error, Summary, Trace};
use serde::Serialize;

use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::progress::{WithProgress, meter};
use crate::text::{printable, say, several};

const EXAMPLES: &str = "\
It checks every checksum, the index, the totals and the digest. In a recording, every access must
also lie in a live mapping, and every thread must start once, act only while it lives, and end.
It exits with 1 and names the place if the trace is damaged or incomplete.

Examples:
  pagetape verify sort.tape
  pagetape verify course.bundle --json";

/// Check that a tape or a bundle is whole and makes sense
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL of either, another tool's trace, or `-`
    trace: String,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Default, Serialize)]
struct Verdict {
    ok: bool,
    error: Option<String>,
    offset: Option<u64>,
    results: Vec<Sound>,
}

#[derive(Serialize)]
struct Sound {
    trace: String,
    instructions: u64,
    references: u64,
    digest: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut verdict = Verdict::default();
        let outcome = self.input.find(&self.trace).and_then(|input| {
            self.check(input, &mut |trace, summary| {
                let Summary { instructions, references, digest, .. } = summary;
                verdict.results.push(Sound {
                    trace,
                    instructions,
                    references,
                    digest: digest.to_string(),
                });
            })
        });
        verdict.ok = outcome.is_ok();
        if let Err(error) = &outcome {
            verdict.error = Some(format!("{error:#}"));
            if let Some(Error::Damaged { offset, .. }) = error.downcast_ref() {
                verdict.offset = Some(*offset);
            }
        }
        let line = |sound: &Sound| {
            let (name, references) =
                (printable(&sound.trace), several(sound.references, "reference"));
            format!("{name}: ok, {}, {references}\n", several(sound.instructions, "instruction"))
        };
        if self.output.json || !verdict.results.is_empty() {
            let printed =
                self.output.print(&verdict, || verdict.results.iter().map(line).collect());
            return outcome.and(printed);
        }
        outcome
    }

    fn check(&self, input: Input, sound: &mut dyn FnMut(String, Summary)) -> Result<()> {
        let name = || shown(&self.trace);
        let say_notes = |name: &str, tape: &Tape| {
            tape.notes().iter().for_each(|note| say(format_args!("{name}: {note}")));
        };
        match input.kind() {
            Kind::Tape => {
                let tape = input.into_bytes().and_then(Tape::open).with_context(name)?;
                sound(name(), tape.verify(&mut meter("verifying")).with_context(name)?);
                say_notes(&name(), &tape);
            }
            Kind::Bundle => {
                let chosen = input.member().map(str::to_owned);
                let bundle = input.into_bytes().and_then(Bundle::open).with_context(name)?;
                let members = match &chosen {
                    Some(chosen) => std::slice::from_ref(
                        bundle.manifest().find(Some(chosen)).with_context(name)?,
                    ),
                    None => &bundle.manifest().members,
                };
                for member in members {
                    let name = if chosen.is_some() {
                        name()
                    } else {
                        format!("{}#{}", name(), member.name)
                    };
                    let summary = bundle.verify(member, &mut meter("verifying"));
                    sound(name.clone(), summary.context(name.clone())?);
                    say_notes(&name, &bundle.member(Some(&member.name))?);
                }
            }
            _ => {
                let trace = self.input.interpret(&self.trace, input)?;
                sound(
                    name(),
                    WithProgress::new(&*trace, "verifying").summary().with_context(name)?,
                );
            }
        }
        Ok(())
    }
}
