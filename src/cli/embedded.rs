//! Commands that give their results to a caller. Arguments do not start with the program's name.

use std::ffi::OsString;

use clap::Parser;
use pagetape_formats::Trace;
use pagetape_replay::policy::PolicySpec;

use super::failure::Failure;
use super::transcript::{Captured, capture};
use crate::commands::{Cli, Command, analyse, simulate};
use crate::input::InputArgs;

#[derive(Parser)]
struct Reader {
    #[command(flatten)]
    input: InputArgs,
}

fn parse<P: Parser>(arguments: impl IntoIterator<Item = OsString>) -> Result<P, clap::Error> {
    P::try_parse_from(["pagetape".into()].into_iter().chain(arguments))
}

/// Opens the trace at `location` with the flags of a reader.
pub fn open(name: String, location: &str, flags: Vec<OsString>) -> Result<crate::Trace, Failure> {
    let trace = crate::open_with(location, &parse::<Reader>(flags)?.input.options())?;
    Ok(trace.renamed(name))
}

/// Runs any command. It needs a process of its own, whose signals it takes over.
pub fn run(arguments: Vec<OsString>) -> Result<Captured, Failure> {
    super::prepare_process();
    let command = parse::<Cli>(arguments)?.command;
    capture(|| command.run().map(drop))
}

/// Runs `replay` or `curve` on an open trace. Any `policies` take the place of `--policy`.
pub fn run_on(
    name: &str,
    trace: &dyn Trace,
    mut arguments: Vec<OsString>,
    policies: Vec<PolicySpec>,
) -> Result<Captured, Failure> {
    arguments.extend(["--json", "--", name].map(OsString::from));
    let command = parse::<Cli>(arguments)?.command;
    capture(|| match command {
        Command::Simulate(simulate::Command::Replay(args)) => args.run_on(name, trace, policies),
        Command::Analyse(analyse::Command::Curve(args)) => args.run_on(name, trace, policies),
        _ => anyhow::bail!("only replay and curve take an open trace"),
    })
}
